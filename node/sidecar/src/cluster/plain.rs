//! The short way for gets and puts that have no option, in caches that add nothing to them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use terrace_model::{Access, KeyOp};
use terrace_proto::{
    internal::CacheSettings,
    limits::KIB,
    packed::{Packed, PackedCall, PackedReply, Plain},
    v1::{Entry, GetRequest, GetResponse},
};
use terrace_sidecar_core::{
    call::{Call, CallKind},
    session::Hit,
};

use super::{Caller, Cluster, Pending, Recipient, View};
use crate::spans::Span;

/// A shorter value is copied sooner than it is shared.
const COPIED_VALUE: usize = KIB;
const MOST_WRITTEN: usize = 128 * KIB;

/// The replies to near hits.
#[derive(Default)]
pub struct Hits {
    pub count: usize,
    /// Those that are not `shared`, as a `PipelineResponse`.
    pub written: Vec<u8>,
    pub shared: Vec<PackedReply<Bytes>>,
}

impl Hits {
    #[inline]
    fn add(&mut self, id: u64, hit: &Hit, calls: usize) {
        let (value, version) = (hit.value(), hit.version());
        self.count += 1;
        if value.len() >= COPIED_VALUE || self.written.len() >= MOST_WRITTEN {
            return self.shared.push(PackedReply::Found { id, value: hit.share_value(), version });
        }
        if self.written.is_empty() {
            self.written.reserve(MOST_WRITTEN.min(calls * (value.len() + 32)));
        }
        PackedReply::Found { id, value, version }.write(&mut self.written);
    }
}

impl View {
    fn plain_cache(&self, name: &str) -> Option<&CacheSettings> {
        self.named(name).filter(|it| !it.is_transactional() && !it.is_multi_step() && it.writer.is_none())
    }
}

impl Cluster {
    /// The answer to a get, if a near copy gives it at once. Otherwise the get is for [`Self::call`].
    pub fn near_hit(&self, get: &GetRequest) -> Option<GetResponse> {
        // Every field is named, so that a new option cannot be passed over.
        let GetRequest {
            cache,
            key,
            transaction,
            quiet: false,
            fencing_token: 0,
            for_update: false,
            with_lifetimes: false,
            context,
            unlocked: _,
            bypass_loader: _,
        } = get
        else {
            return None;
        };
        let view = self.shared.view.borrow();
        let view = view.as_deref().filter(|_| transaction.is_empty() && context.is_empty())?;
        let (cache, now) = (view.plain_cache(cache).filter(|it| it.near_bytes > 0)?.id, view.sessions.now());
        let entry = |hit: Hit| Entry { key: Bytes::new(), value: hit.share_value(), version: hit.version() };
        let entry = view.sessions.state.lock().router.near_hit(now, cache, key).map(entry)?;
        self.metrics().hit(1, Duration::ZERO);
        Span::current().inspect(|span| span.note_near_hit(&get.cache));
        Some(GetResponse { entry: Some(entry), ..GetResponse::default() })
    }

    /// Takes calls, under one lock, up to the first that is not plain or finds no room. Returns how many, and the
    /// replies to the near hits among them. The other outcomes go to `recipient`.
    pub(crate) fn submit_plain(
        &self,
        view: &View,
        (batch, calls): (&Packed, &[PackedCall]),
        started: Instant,
        recipient: &Arc<impl Recipient + 'static>,
    ) -> (usize, Hits) {
        let (mut taken, mut hits, mut puts, mut latest) = (0, Hits::default(), 0, None);
        view.sessions.with_many(started, |router, now, changed| {
            for call in calls {
                let &PackedCall::Plain(Plain { id, cache, key, value }) = call else { break };
                latest = latest.filter(|it: &&CacheSettings| it.name == cache).or_else(|| view.plain_cache(cache));
                let Some(cache) = latest else { break };
                if value.is_none()
                    && cache.near_bytes > 0
                    && let Some(hit) = router.near_hit(now, cache.id, key)
                {
                    hits.add(id, &hit, calls.len() - taken);
                } else {
                    let (kind, op) = match value {
                        Some(value) => (CallKind::Put, KeyOp::put(batch.0.slice_ref(value))),
                        None => (CallKind::Get, KeyOp::GET),
                    };
                    let Ok(call) = Call::on_key(cache, kind, batch.0.slice_ref(key), op, Access::Plain) else { break };
                    let caller = Caller::Streaming { recipient: recipient.clone(), id, kind, span: None };
                    let pending = Pending::new(caller, started, &call.operation);
                    let Ok(stripe) = router.submit(now, None, call.operation, Duration::MAX, pending) else { break };
                    changed.note(stripe, router.settle(stripe, || view.sessions.now()));
                    puts += u64::from(kind == CallKind::Put);
                }
                taken += 1;
            }
        });
        // The room for hits that did not come would be held uncounted.
        hits.written.shrink_to(2 * hits.written.len());
        self.metrics().called(CallKind::Put, puts);
        self.metrics().called(CallKind::Get, (taken - hits.count) as u64 - puts);
        if hits.count > 0 {
            self.metrics().hit(hits.count as u64, started.elapsed());
        }
        (taken, hits)
    }
}
