//! The calls that change nothing.

use bytes::Bytes;
use futures::{
    FutureExt, StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use terrace_proto::v1;

use crate::{
    Answer, Cache, Entry, Error, ErrorCode, Lifetimes, Lock, Result,
    cache::{call, key_bytes},
};

/// A read. Awaiting it gives the value, and [`Get::entry`] more.
#[must_use]
pub struct Get<'a, V> {
    cache: &'a Cache<V>,
    request: v1::GetRequest,
}

impl<V: 'static> Get<'_, V> {
    /// Counts as no use of the entry, for its idle time and for eviction.
    pub fn quiet(mut self) -> Self {
        self.request.quiet = true;
        self
    }

    /// Does not wait for another owner's write lock.
    pub fn unlocked(mut self) -> Self {
        self.request.unlocked = true;
        self
    }

    /// As the holder of the key's lock.
    pub fn fenced(mut self, lock: &Lock) -> Self {
        self.request.fencing_token = lock.fencing_token();
        self
    }

    /// Nobody else changes the key until the transaction ends.
    pub fn for_update(mut self) -> Self {
        self.request.for_update = true;
        self
    }

    pub fn bypass_loader(mut self) -> Self {
        self.request.bypass_loader = true;
        self
    }

    /// For the loader, if this read calls it.
    pub fn context(mut self, context: impl Into<Bytes>) -> Self {
        self.request.context = context.into();
        self
    }

    /// With the version, and whether the answer is degraded.
    pub async fn entry(self) -> Result<Answer<Option<Entry<V>>>> {
        self.cache.found(call!(self.cache, Get, self.request))
    }

    /// The entry with its lifetimes. Those are absent for a value that this get has loaded, and if the sidecar or the
    /// stripe is too old to tell.
    pub async fn with_lifetimes(mut self) -> Result<Answer<Option<(Entry<V>, Option<Lifetimes>)>>> {
        self.request.with_lifetimes = true;
        let response = call!(self.cache, Get, self.request);
        let lifetimes = response.lifetimes.as_deref().copied().map(Lifetimes::of);
        let Answer { value, degraded } = self.cache.found(response)?;
        Ok(Answer { value: value.map(|entry| (entry, lifetimes)), degraded })
    }

    /// In an Invalidation cache: the hash of the latest put, whether or not this pod has its value.
    pub async fn hash(self) -> Result<Answer<Option<Bytes>>> {
        let response = call!(self.cache, Get, self.request);
        Ok(Answer { value: Some(response.value_hash).filter(|hash| !hash.is_empty()), degraded: response.degraded })
    }
}

impl<'a, V: 'static> IntoFuture for Get<'a, V> {
    type Output = Result<Option<V>>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        self.entry().map(|answer| Ok(answer?.value.map(|entry| entry.value))).boxed()
    }
}

impl<V: 'static> Cache<V> {
    pub fn get(&self, key: impl AsRef<[u8]>) -> Get<'_, V> {
        let (cache, transaction) = self.scope();
        Get { cache: self, request: v1::GetRequest { cache, transaction, key: key_bytes(key), ..Default::default() } }
    }

    pub async fn contains(&self, key: impl AsRef<[u8]>) -> Result<Answer<bool>> {
        let (cache, transaction) = self.scope();
        let response = call!(self, Contains, v1::ContainsRequest { cache, transaction, key: key_bytes(key) });
        Ok(Answer { value: response.present, degraded: response.degraded })
    }

    pub async fn size(&self) -> Result<Answer<u64>> {
        let (cache, transaction) = self.scope();
        let response = call!(self, Size, v1::SizeRequest { cache, transaction });
        Ok(Answer { value: response.entries, degraded: response.degraded })
    }

    /// Each entry that is present throughout appears exactly once. A page size of zero means 1,000. A stripe that
    /// does not answer is an error under every nonstop behaviour.
    pub fn scan(&self, page_size: u32) -> BoxStream<'_, Result<(Bytes, Entry<V>)>> {
        self.pages(page_size, false).map(|it| it.and_then(|it| Ok((it.key.clone(), self.entry(it)?)))).boxed()
    }

    /// The same without the values.
    pub fn keys(&self, page_size: u32) -> BoxStream<'_, Result<Bytes>> {
        self.pages(page_size, true).map_ok(|entry| entry.key).boxed()
    }

    fn pages(&self, page_size: u32, keys_only: bool) -> BoxStream<'_, Result<v1::Entry>> {
        let next = move |page_token: Option<Bytes>| async move {
            let ((cache, transaction), Some(page_token)) = (self.scope(), page_token) else { return Ok(None) };
            let request = v1::ScanRequest { cache, transaction, page_token, page_size, keys_only, with_details: false };
            let page = call!(self, Scan, request);
            if page.degraded {
                return Err(Error::new(ErrorCode::Unavailable, "a stripe does not answer, so the scan is incomplete"));
            }
            Ok(Some((stream::iter(page.entries).map(Ok), Some(page.next_page_token).filter(|it| !it.is_empty()))))
        };
        stream::try_unfold(Some(Bytes::new()), next).try_flatten().boxed()
    }
}
