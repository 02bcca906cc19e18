//! The checks of the parts that several requests have.

use bytes::Bytes;
use terrace_model::{KeyPattern, Lifetime};
use terrace_proto::{
    internal::{CacheSettings, Topology, TransactionId},
    limits::{GLOB_BYTES, GROUP_BYTES, GROUPS, KEY_BYTES, LIFETIME_MS},
    v1::{self, ErrorCode, key_pattern::Pattern},
};

use crate::Error;

/// The message must fit a gRPC trailer.
const LISTED_CACHES: usize = 8;

pub fn find_cache<'a>(topology: &'a Topology, name: &str) -> Result<&'a CacheSettings, Error> {
    topology.cache(name).ok_or_else(|| {
        let name: String = name.chars().take(100).collect();
        let known: Vec<_> = topology.caches.iter().take(LISTED_CACHES).map(|cache| cache.name.as_str()).collect();
        let more = if topology.caches.len() > LISTED_CACHES { ", …" } else { "" };
        Error::new(
            ErrorCode::UnknownCache,
            format!("there is no cache named {name:?}; there is: {}{more}", known.join(", ")),
        )
    })
}

pub fn check_group(group: &str) -> Result<(), Error> {
    match group.len() {
        0 => Err(Error::invalid("a group's name is empty")),
        1..=GROUP_BYTES => Ok(()),
        _ => Err(Error::new(
            ErrorCode::LimitExceeded,
            format!("a group's name is over the limit of {GROUP_BYTES} bytes"),
        )),
    }
}

pub fn checked_groups(mut groups: Vec<String>) -> Result<Vec<String>, Error> {
    if groups.len() > GROUPS {
        return Err(Error::new(
            ErrorCode::LimitExceeded,
            format!("the entry has more groups than the limit of {GROUPS}"),
        ));
    }
    groups.sort();
    groups.dedup();
    groups.iter().try_for_each(|group| check_group(group)).map(|()| groups)
}

pub fn transaction_for(cache: &CacheSettings, transaction: &str) -> Result<Option<TransactionId>, Error> {
    match (cache.is_transactional(), transaction.is_empty()) {
        (false, true) => Ok(None),
        (true, false) => transaction.parse().map(Some).map_err(Error::invalid),
        (true, true) => {
            let message = format!("the cache {:?} has transactions, and this call is not inside one", cache.name);
            Err(Error::new(ErrorCode::TransactionRequired, message))
        }
        (false, false) => {
            let message = format!("the cache {:?} has transactions: None, and cannot take part in one", cache.name);
            Err(Error::new(ErrorCode::TransactionRefused, message))
        }
    }
}

type MaybeDuration = Option<prost_types::Duration>;

pub fn lifetime(time_to_live: MaybeDuration, time_to_idle: MaybeDuration) -> Result<Lifetime, Error> {
    Ok(Lifetime {
        to_live_ms: milliseconds("time to live", time_to_live)?,
        to_idle_ms: milliseconds("time to idle", time_to_idle)?,
    })
}

/// Rounds up, since zero may mean no limit.
pub fn milliseconds(what: &str, duration: MaybeDuration) -> Result<Option<u64>, Error> {
    let Some(duration) = duration else { return Ok(None) };
    let (Ok(seconds), Ok(nanos)) = (u64::try_from(duration.seconds), u64::try_from(duration.nanos)) else {
        return Err(Error::invalid(format!("the {what} is negative")));
    };
    let ms = seconds.saturating_mul(1000).saturating_add(nanos.div_ceil(1_000_000));
    let too_long = || Error::new(ErrorCode::LimitExceeded, format!("the {what} is longer than the limit of 100 years"));
    (ms <= LIFETIME_MS).then_some(Some(ms)).ok_or_else(too_long)
}

pub(super) fn checked_pattern(matching: v1::KeyPattern) -> Result<Box<KeyPattern>, Error> {
    // A slice would keep its whole request in memory.
    let own = |text: &[u8]| Bytes::copy_from_slice(text);
    match matching.pattern {
        Some(Pattern::Prefix(prefix)) if prefix.len() > KEY_BYTES => Err(Error::too_large("prefix", KEY_BYTES)),
        Some(Pattern::Prefix(prefix)) => Ok(Box::new(KeyPattern::Prefix(own(&prefix)))),
        Some(Pattern::Glob(glob)) if glob.len() > GLOB_BYTES => {
            Err(Error::new(ErrorCode::LimitExceeded, format!("the glob is over the limit of {GLOB_BYTES} bytes")))
        }
        Some(Pattern::Glob(glob)) => {
            let glob = Box::new(KeyPattern::Glob(own(&glob)));
            glob.mistake().map_or(Ok(glob), |mistake| Err(Error::invalid(mistake)))
        }
        None => Err(Error::invalid("the pattern is none that this sidecar knows")),
    }
}
