//! The keys that match a pattern.

use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use terrace_proto::v1::{self, key_pattern};

use crate::{Answer, Cache, Error, ErrorCode, Result, cache::key_bytes, connection::Effect};

#[derive(Clone, Debug)]
pub struct Pattern(key_pattern::Pattern);

impl Pattern {
    pub fn prefix(prefix: impl AsRef<[u8]>) -> Self {
        Self(key_pattern::Pattern::Prefix(key_bytes(prefix)))
    }

    /// `*` is any bytes, `?` one byte, `[a-c]` one of these and `[^a-c]` any other. A backslash escapes.
    pub fn glob(glob: impl AsRef<[u8]>) -> Self {
        Self(key_pattern::Pattern::Glob(key_bytes(glob)))
    }

    fn encode(&self) -> Option<v1::KeyPattern> {
        Some(v1::KeyPattern { pattern: Some(self.0.clone()) })
    }
}

/// Any other code would say that nothing has changed.
fn after(removed: u64, error: Error) -> Error {
    if removed == 0 || error.is_rolled_back() {
        return error;
    }
    Error::new(ErrorCode::OutcomeUnknown, format!("{removed} entries were removed, and then: {error}"))
}

impl<V: 'static> Cache<V> {
    /// As [`Cache::keys`]. The stripes do the matching.
    pub fn keys_matching(&self, pattern: Pattern) -> BoxStream<'_, Result<Bytes>> {
        let matching = pattern.encode();
        let next = move |page_token: Option<Bytes>| {
            let (link, (cache, transaction), matching) = (self.client.connection(), self.scope(), matching.clone());
            async move {
                let Some(page_token) = page_token else { return Ok(None) };
                let request = v1::ListKeysRequest { cache, transaction, matching, page_token, page_size: 0 };
                let page = link.unary(Effect::None, request, async |it| link.cache().list_keys(it).await).await?;
                if page.degraded {
                    return Err(Error::new(
                        ErrorCode::Unavailable,
                        "a stripe does not answer, so the list is incomplete",
                    ));
                }
                Ok(Some((stream::iter(page.keys).map(Ok), Some(page.next_page_token).filter(|it| !it.is_empty()))))
            }
        };
        stream::try_unfold(Some(Bytes::new()), next).try_flatten().boxed()
    }

    /// Removes the entries one by one, and calls no writer. The answer is their number.
    pub async fn remove_matching(&self, pattern: Pattern) -> Result<Answer<u64>> {
        let (link, (cache, transaction)) = (self.client.connection(), self.scope());
        let mut request =
            v1::RemoveMatchingRequest { cache, transaction, matching: pattern.encode(), ..Default::default() };
        let mut total = Answer { value: 0, degraded: false };
        loop {
            self.begin_write();
            let page =
                link.unary(Effect::Once, request.clone(), async |it| link.cache().remove_matching(it).await).await;
            let page = self.end_write(page.map_err(|error| after(total.value, error)))?;
            total = Answer { value: total.value + page.removed, degraded: total.degraded || page.degraded };
            if page.next_page_token.is_empty() {
                return Ok(total);
            }
            request.page_token = page.next_page_token;
        }
    }
}
