//! What a cache holds and how it is used.

use std::time::Duration;

use terrace_proto::v1;

use crate::{Cache, Client, Error, ErrorCode, HotKeys, Inspection, Result, cache::key_bytes, connection::Effect};

/// None is no limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lifetimes {
    /// What is left of it.
    pub time_to_live: Option<Duration>,
    /// As it was set.
    pub time_to_idle: Option<Duration>,
}

impl Lifetimes {
    pub(crate) fn of(lifetimes: v1::Lifetimes) -> Self {
        let [time_to_live, time_to_idle] =
            [lifetimes.time_to_live, lifetimes.time_to_idle].map(|it| it.map(|it| it.try_into().unwrap_or_default()));
        Self { time_to_live, time_to_idle }
    }
}

/// Over all apps, since each stripe's active started.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// Near hits included.
    pub hits: u64,
    pub misses: u64,
    /// The gets that sidecars have answered themselves.
    pub near_gets: u64,
    pub evictions: u64,
    pub expirations: u64,
}

impl Statistics {
    /// None before the first get.
    pub fn hit_ratio(&self) -> Option<f64> {
        let gets = self.hits + self.misses;
        (gets > 0).then(|| self.hits as f64 / gets as f64)
    }
}

impl<V: 'static> Cache<V> {
    /// Describes the key's entry and lock, or tells why it has no entry. It counts as no use of the entry.
    pub async fn inspect(&self, key: impl AsRef<[u8]>) -> Result<Inspection> {
        let (link, request) =
            (self.client.connection(), v1::InspectRequest { cache: self.name.clone(), key: key_bytes(key) });
        link.unary(Effect::None, request, async |it| link.cluster().inspect(it).await).await
    }

    /// Up to `limit` keys in each list, which may be 100 at most.
    pub async fn hot_keys(&self, limit: u32) -> Result<HotKeys> {
        self.client.hot_keys_of(self.name.clone(), limit).await
    }

    pub async fn statistics(&self) -> Result<Statistics> {
        // An unknown name is an error, not a cache that nobody uses.
        self.describe().await?;
        let mut sum = Statistics::default();
        for stripe in self.client.status().await?.stripes {
            let active = stripe.members.into_iter().find(|member| member.role() == v1::Role::Active);
            let silent = || Error::new(ErrorCode::Unavailable, format!("stripe {} does not answer", stripe.index));
            let usage = active.and_then(|active| active.usage).ok_or_else(silent)?;
            for cache in usage.caches.iter().filter(|cache| cache.name == self.name) {
                // Members and sidecars of an earlier release count only the gets that reach the stripe.
                let is_reported = !cache.latency_counts.is_empty();
                sum.hits += if is_reported { cache.app_hits } else { cache.hits };
                sum.misses += if is_reported { cache.app_misses } else { cache.misses };
                sum.near_gets += cache.near_gets;
                sum.evictions += cache.evictions;
                sum.expirations += cache.expirations;
            }
        }
        Ok(sum)
    }
}

impl Client {
    /// The keys that stand out in all caches.
    pub async fn hot_keys(&self, limit: u32) -> Result<HotKeys> {
        self.hot_keys_of(String::new(), limit).await
    }

    async fn hot_keys_of(&self, cache: String, limit: u32) -> Result<HotKeys> {
        let (link, request) = (self.connection(), v1::HotKeysRequest { cache, limit });
        link.unary(Effect::None, request, async |it| link.cluster().hot_keys(it).await).await
    }
}
