//! Turns the public API's requests into operations, and outcomes into its responses.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use terrace_proto::{
    Slot,
    internal::{Operation, Outcome, ScanPage, Scanned, Topology, Verdict, operation::Kind},
    limits::{BATCH_CALLS, KEY_BYTES, LIFETIME_MS, VALUE_BYTES},
    v1::{self, ErrorCode, call::Request, reply::Response},
};

use crate::Error;

const DEFAULT_PAGE_SIZE: u32 = 1000;

/// A checked request.
pub struct Call {
    pub operation: Operation,
    pub route: Route,
    pub timeout: Duration,
}

/// Where an operation goes, and what is needed to make sense of its outcome.
#[derive(Clone, Copy)]
pub struct Route {
    pub kind: Kind,
    /// None for every stripe.
    pub stripe: Option<u32>,
    stripes: u32,
}

impl Call {
    pub fn new(topology: &Topology, request: Request) -> Result<Self, Error> {
        let keyed = |key| Operation { key, ..Operation::default() };
        let mut scanned_stripe = None;
        let (kind, cache, operation) = match request {
            Request::Get(get) => (Kind::Get, get.cache, keyed(get.key)),
            Request::Remove(remove) => (Kind::Remove, remove.cache, keyed(remove.key)),
            Request::Contains(contains) => (Kind::Contains, contains.cache, keyed(contains.key)),
            Request::Clear(clear) => (Kind::Clear, clear.cache, Operation::default()),
            Request::Size(size) => (Kind::Size, size.cache, Operation::default()),
            Request::Put(put) => {
                let time_to_live_ms = put.time_to_live.map(|it| lifetime_ms("time to live", it)).transpose()?;
                let time_to_idle_ms = put.time_to_idle.map(|it| lifetime_ms("time to idle", it)).transpose()?;
                let operation = Operation { value: put.value, time_to_live_ms, time_to_idle_ms, ..keyed(put.key) };
                (Kind::Put, put.cache, operation)
            }
            Request::Scan(scan) => {
                let token = PageToken::decode(scan.page_token, topology.stripes.len())?;
                let (shard, resumes, keys_only) = (token.shard, token.after.is_some(), scan.keys_only);
                let page = Some(ScanPage { shard, resumes, limit: page_size(scan.page_size)?, keys_only });
                scanned_stripe = Some(token.stripe);
                (Kind::Scan, scan.cache, Operation { page, ..keyed(token.after.unwrap_or_default()) })
            }
        };
        if operation.key.len() > KEY_BYTES {
            return Err(Error::too_large("key", KEY_BYTES));
        }
        if operation.value.len() > VALUE_BYTES {
            return Err(Error::too_large("value", VALUE_BYTES));
        }
        let settings = topology.cache(&cache).ok_or_else(|| unknown_cache(topology, &cache))?;
        let stripe = match kind {
            Kind::Clear | Kind::Size | Kind::Scan => scanned_stripe,
            _ => Some(topology.stripe_of(Slot::of(&operation.key))),
        };
        let timeout_ms = if kind.is_write() { settings.write_timeout_ms } else { settings.read_timeout_ms };
        Ok(Self {
            operation: Operation { kind: kind.into(), cache: settings.id, ..operation },
            route: Route { kind, stripe, stripes: topology.stripes.len() as u32 },
            timeout: Duration::from_millis(timeout_ms),
        })
    }
}

impl Route {
    pub fn respond(self, outcome: Outcome) -> Response {
        let found = outcome.verdict() == Verdict::Done;
        match self.kind {
            Kind::Get => {
                let entry =
                    found.then(|| v1::Entry { key: Bytes::new(), value: outcome.value, version: outcome.number });
                Response::Get(v1::GetResponse { entry })
            }
            Kind::Put => Response::Put(v1::PutResponse { version: outcome.number }),
            Kind::Remove => Response::Remove(v1::RemoveResponse { removed: found }),
            Kind::Contains => Response::Contains(v1::ContainsResponse { present: found }),
            Kind::Size => Response::Size(v1::SizeResponse { entries: outcome.number }),
            Kind::Scan => Response::Scan(self.page(*outcome.scanned.unwrap_or_default())),
            Kind::Clear | Kind::Unspecified => Response::Clear(v1::ClearResponse {}),
        }
    }

    fn page(self, scanned: Scanned) -> v1::ScanResponse {
        let stripe = self.stripe.unwrap_or(0);
        let next = match scanned.next_shard {
            Some(shard) => Some(PageToken { stripe, shard, after: scanned.next_after }),
            None => (stripe + 1 < self.stripes).then(|| PageToken { stripe: stripe + 1, ..PageToken::default() }),
        };
        let entries = scanned.entries.into_iter();
        v1::ScanResponse {
            entries: entries.map(|it| v1::Entry { key: it.key, value: it.value, version: it.version }).collect(),
            next_page_token: next.map(PageToken::encode).unwrap_or_default(),
        }
    }
}

/// Separates the outcomes that are errors from those that are answers.
pub fn check(stripe: u32, outcome: Outcome) -> Result<Outcome, Error> {
    match outcome.verdict() {
        Verdict::Done | Verdict::Miss | Verdict::ConditionFailed => Ok(outcome),
        Verdict::Full => Err(Error::new(
            ErrorCode::CacheFull,
            format!(
                "stripe {stripe} is full of entries that it may not evict (eviction: None); \
                 remove some, or raise the cluster's memory"
            ),
        )),
        Verdict::UnknownCache => {
            Err(Error::new(ErrorCode::UnknownCache, "the cache is being added to the cluster, or removed from it"))
        }
        Verdict::Invalid | Verdict::Forgotten => Err(Error::invalid(format!("stripe {stripe} refused the request"))),
    }
}

fn unknown_cache(topology: &Topology, name: &str) -> Error {
    let name: String = name.chars().take(100).collect();
    let known: Vec<_> = topology.caches.iter().map(|cache| cache.name.as_str()).collect();
    Error::new(ErrorCode::UnknownCache, format!("there is no cache named {name:?}; there is: {}", known.join(", ")))
}

/// Rounds up, since zero would mean no limit.
fn lifetime_ms(what: &str, duration: prost_types::Duration) -> Result<u64, Error> {
    let (Ok(seconds), Ok(nanos)) = (u64::try_from(duration.seconds), u64::try_from(duration.nanos)) else {
        return Err(Error::invalid(format!("the {what} is negative")));
    };
    let ms = seconds.saturating_mul(1000).saturating_add(nanos.div_ceil(1_000_000));
    let too_long = || Error::new(ErrorCode::LimitExceeded, format!("the {what} is longer than the limit of 100 years"));
    (ms <= LIFETIME_MS).then_some(ms).ok_or_else(too_long)
}

fn page_size(asked: u32) -> Result<u32, Error> {
    match asked {
        0 => Ok(DEFAULT_PAGE_SIZE),
        _ if asked as usize <= BATCH_CALLS => Ok(asked),
        _ => Err(Error::new(ErrorCode::LimitExceeded, format!("the page size is over the limit of {BATCH_CALLS}"))),
    }
}

#[derive(Default)]
struct PageToken {
    stripe: u32,
    shard: u32,
    after: Option<Bytes>,
}

impl PageToken {
    const AT_SHARD: u8 = 1;
    const AFTER_KEY: u8 = 2;

    fn encode(self) -> Bytes {
        let mut token = BytesMut::new();
        token.put_u8(if self.after.is_some() { Self::AFTER_KEY } else { Self::AT_SHARD });
        token.put_u32(self.stripe);
        token.put_u32(self.shard);
        token.put(self.after.unwrap_or_default());
        token.freeze()
    }

    fn decode(mut token: Bytes, stripes: usize) -> Result<Self, Error> {
        if token.is_empty() {
            return Ok(Self::default());
        }
        match (token.try_get_u8(), token.try_get_u32(), token.try_get_u32()) {
            (Ok(form @ (Self::AT_SHARD | Self::AFTER_KEY)), Ok(stripe), Ok(shard)) if (stripe as usize) < stripes => {
                Ok(Self { stripe, shard, after: (form == Self::AFTER_KEY).then_some(token) })
            }
            _ => Err(Error::invalid("the page token is not one that a scan of this cluster returned")),
        }
    }
}
