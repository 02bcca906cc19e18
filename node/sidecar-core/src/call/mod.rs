//! Checks the public API's requests, and turns them into operations.

mod checks;
mod page_token;
mod response;

use bytes::Bytes;
use terrace_model::{
    Access, CacheId, CacheOp, Command, Condition, KeyCommand, KeyOp, NewEntry, Operation, Put, Scan, Terms, Version,
    Writer,
};
use terrace_proto::{
    internal::{CacheSettings, Topology, TransactionId},
    limits::{BATCH_CALLS, CONTEXT_BYTES, HASH_BYTES, KEY_BYTES, VALUE_BYTES},
    v1::{self, ErrorCode, WriterUse, call::Request, condition::Test},
};

use self::checks::checked_pattern;
pub use self::checks::{check_group, checked_groups, find_cache, lifetime, milliseconds, transaction_for};
pub use self::response::keys_of;
use crate::Error;

const DEFAULT_PAGE_SIZE: u32 = 1000;

/// A checked request.
#[derive(Clone)]
pub struct Call {
    pub kind: CallKind,
    pub operation: Operation,
    pub options: LocalOptions,
    pub transaction: Option<TransactionId>,
    /// It may take more than its one operation.
    pub is_multi_step: bool,
    pub is_asynchronous: bool,
}

/// Which response a call gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CallKind {
    Get,
    Put,
    Remove,
    Contains,
    Clear,
    Size,
    Scan,
    Increment,
    SetExpiry,
}

/// The options that no stripe sees.
#[derive(Clone, Default)]
pub struct LocalOptions {
    pub bypasses_loader: bool,
    /// For the loader.
    pub context: Bytes,
    /// The put's value is a hash already.
    pub is_hash: bool,
}

impl Call {
    pub fn new(topology: &Topology, request: Request) -> Result<Self, Error> {
        let found = find_cache(topology, request.cache());
        match request {
            Request::Get(get) => Self::get(found?, get),
            Request::Put(put) => Self::put(found?, put),
            Request::Remove(remove) => Self::remove(found?, remove),
            Request::Increment(increment) => Self::increment(found?, increment),
            Request::SetExpiry(set) => Self::set_expiry(found?, set),
            Request::Contains(contains) => Self::contains(found?, contains),
            Request::Clear(clear) => {
                Self::on_cache(found?, CallKind::Clear, CacheOp::Clear { slots: None }, &clear.transaction)
            }
            Request::Size(size) => Self::on_cache(found?, CallKind::Size, CacheOp::Size, &size.transaction),
            Request::Scan(scan) => Self::scan(found?, scan),
            Request::Load(_) | Request::Fill(_) => Err(Error::invalid("`load` and `fill` need a Pipeline")),
        }
    }

    fn contains(cache: &CacheSettings, contains: v1::ContainsRequest) -> Result<Self, Error> {
        let call = Self::on_key(cache, CallKind::Contains, contains.key, KeyOp::Contains, Access::Plain)?;
        call.inside(cache, &contains.transaction)
    }

    fn scan(cache: &CacheSettings, scan: v1::ScanRequest) -> Result<Self, Error> {
        let v1::ScanRequest { cache: _, page_token, page_size, keys_only, with_details, transaction } = scan;
        let scan = Scan {
            from: page_token::decode(page_token)?,
            limit: limit(page_size)?,
            keys_only,
            with_details,
            matching: None,
        };
        Self::on_cache(cache, CallKind::Scan, CacheOp::Scan(scan), &transaction)
    }

    /// Its answer is a page of a scan.
    pub fn list_keys(cache: &CacheSettings, list: v1::ListKeysRequest) -> Result<Self, Error> {
        let v1::ListKeysRequest { cache: _, matching, page_token, page_size, transaction } = list;
        let (from, matching) = (page_token::decode(page_token)?, matching.map(checked_pattern).transpose()?);
        let scan = Scan { from, limit: limit(page_size)?, keys_only: true, with_details: false, matching };
        Self::on_cache(cache, CallKind::Scan, CacheOp::Scan(scan), &transaction)
    }

    fn on_cache(cache: &CacheSettings, kind: CallKind, op: CacheOp, transaction: &str) -> Result<Self, Error> {
        Self::of(cache, kind, op.into()).inside(cache, transaction)
    }

    fn get(cache: &CacheSettings, get: v1::GetRequest) -> Result<Self, Error> {
        let v1::GetRequest {
            cache: _,
            key,
            quiet,
            unlocked,
            fencing_token,
            transaction,
            for_update,
            context,
            bypass_loader,
            with_lifetimes,
        } = get;
        if for_update && transaction.is_empty() {
            return Err(Error::new(ErrorCode::TransactionRequired, "a read for update needs a transaction"));
        }
        if context.len() > CONTEXT_BYTES {
            return Err(Error::too_large("context", CONTEXT_BYTES));
        }
        let op = if for_update {
            KeyOp::GetForUpdate { is_quiet: quiet }
        } else {
            KeyOp::Get { is_quiet: quiet, keep_below: 0, with_lifetimes }
        };
        let access = if unlocked && fencing_token == 0 { Access::Unlocked } else { Access::with_token(fencing_token) };
        // A slice would keep its whole batch in memory during the load.
        let context = Bytes::copy_from_slice(&context);
        let options = LocalOptions { bypasses_loader: bypass_loader, context, is_hash: false };
        Self { options, ..Self::on_key(cache, CallKind::Get, key, op, access)? }.inside(cache, &transaction)
    }

    fn put(cache: &CacheSettings, put: v1::PutRequest) -> Result<Self, Error> {
        let entry = NewEntry {
            value: put.value,
            lifetime: lifetime(put.time_to_live, put.time_to_idle)?,
            groups: checked_groups(put.groups)?,
        };
        let (terms, writer) = (terms(put.condition.map(|it| *it), put.return_previous)?, writer(cache, put.writer)?);
        if put.hash_only {
            check_hash(cache, &entry.value, writer)?;
        }
        let op = KeyOp::Put(Put { entry, keeps_expiry: put.keep_expiry, terms, writer });
        let mut call = Self::on_key(cache, CallKind::Put, put.key, op, Access::with_token(put.fencing_token))?;
        call.options.is_hash = put.hash_only;
        call.inside(cache, &put.transaction)?.asynchronous_if(put.asynchronous)
    }

    fn remove(cache: &CacheSettings, remove: v1::RemoveRequest) -> Result<Self, Error> {
        let terms = terms(remove.condition, remove.return_previous)?;
        let op = KeyOp::Remove { terms, writer: writer(cache, remove.writer)? };
        let call = Self::on_key(cache, CallKind::Remove, remove.key, op, Access::with_token(remove.fencing_token))?;
        call.inside(cache, &remove.transaction)?.asynchronous_if(remove.asynchronous)
    }

    fn increment(cache: &CacheSettings, add: v1::IncrementRequest) -> Result<Self, Error> {
        if cache.holds_hashes() {
            return Err(Error::invalid("a cache in Invalidation mode has no counters"));
        }
        let lifetime = lifetime(add.time_to_live, add.time_to_idle)?;
        let op = KeyOp::Increment { delta: add.delta, lifetime, writer: writer(cache, add.writer)? };
        let call = Self::on_key(cache, CallKind::Increment, add.key, op, Access::with_token(add.fencing_token))?;
        call.inside(cache, &add.transaction)
    }

    fn set_expiry(cache: &CacheSettings, set: v1::SetExpiryRequest) -> Result<Self, Error> {
        if cache.is_transactional() {
            return Err(Error::invalid("in a cache with transactions, only a put sets an entry's expiry"));
        }
        let lifetime = lifetime(set.time_to_live, set.time_to_idle)?;
        let op = KeyOp::Expire { lifetime, if_version: Version::unless_zero(set.version) };
        Self::on_key(cache, CallKind::SetExpiry, set.key, op, Access::with_token(set.fencing_token))
    }

    #[inline]
    pub fn on_key(cache: &CacheSettings, kind: CallKind, key: Bytes, op: KeyOp, access: Access) -> Result<Self, Error> {
        check_key(&key)?;
        if op.entry().is_some_and(|entry| entry.value.len() > VALUE_BYTES) {
            return Err(Error::too_large("value", VALUE_BYTES));
        }
        Ok(Self::of(cache, kind, Command::Key(KeyCommand { key, op, access })))
    }

    #[inline]
    fn of(cache: &CacheSettings, kind: CallKind, command: Command) -> Self {
        Self {
            kind,
            operation: Operation::new(CacheId(cache.id), command),
            options: LocalOptions::default(),
            transaction: None,
            is_multi_step: cache.is_multi_step(),
            is_asynchronous: false,
        }
    }

    fn inside(self, cache: &CacheSettings, transaction: &str) -> Result<Self, Error> {
        let transaction = transaction_for(cache, transaction)?;
        if transaction.is_some() && self.operation.access().is_fenced() {
            return Err(Error::invalid("a cache with transactions has no locks, and so takes no fencing token"));
        }
        Ok(Self { transaction, ..self })
    }

    fn asynchronous_if(self, is_asynchronous: bool) -> Result<Self, Error> {
        let has_terms = self.operation.key_op().and_then(KeyOp::terms).is_some_and(|terms| !terms.is_empty());
        if is_asynchronous && (has_terms || self.transaction.is_some() || self.operation.access().is_fenced()) {
            return Err(Error::invalid(
                "an asynchronous write takes no condition, previous entry, token or transaction",
            ));
        }
        Ok(Self { is_asynchronous, ..self })
    }

    /// Whether it is about one slot, and not about every stripe.
    pub fn has_slot(&self) -> bool {
        match self.kind {
            CallKind::Get | CallKind::Contains | CallKind::Scan => true,
            CallKind::Put | CallKind::Remove | CallKind::Increment | CallKind::SetExpiry => true,
            CallKind::Clear | CallKind::Size => false,
        }
    }

    /// Whether it is one operation on one stripe, and nothing more.
    pub fn is_simple(&self) -> bool {
        self.has_slot() && self.transaction.is_none() && !self.is_multi_step && !self.is_asynchronous
    }
}

#[inline]
pub fn check_key(key: &[u8]) -> Result<(), Error> {
    if key.len() > KEY_BYTES { Err(Error::too_large("key", KEY_BYTES)) } else { Ok(()) }
}

fn writer(cache: &CacheSettings, asked: i32) -> Result<Writer, Error> {
    let asked = WriterUse::try_from(asked).map_err(|_| Error::invalid("`writer` is none that this sidecar knows"))?;
    Ok(match (&cache.writer, asked) {
        (None, WriterUse::Ask) => return Err(Error::invalid(format!("the cache {:?} has no writer", cache.name))),
        (None, _) | (_, WriterUse::Bypass) => Writer::Bypass,
        (Some(writer), WriterUse::Unspecified) if writer.on_request => Writer::Bypass,
        (Some(writer), _) if writer.behind => Writer::Behind,
        (Some(_), _) => Writer::Through,
    })
}

fn check_hash(cache: &CacheSettings, hash: &[u8], writer: Writer) -> Result<(), Error> {
    Err(Error::invalid(if !cache.holds_hashes() {
        format!("the cache {:?} is not in Invalidation mode, and needs the value", cache.name)
    } else if !(1..=HASH_BYTES).contains(&hash.len()) {
        format!("a hash has 1 to {HASH_BYTES} bytes")
    } else if writer != Writer::Bypass {
        "a put of only a hash must bypass the cache's writer".into()
    } else {
        return Ok(());
    }))
}

fn terms(condition: Option<v1::Condition>, returns_previous: bool) -> Result<Terms, Error> {
    let condition = match condition.map(|condition| condition.test) {
        None => None,
        Some(None) => return Err(Error::invalid("the condition has no test that this sidecar knows")),
        Some(Some(Test::Present(present))) => Some(Condition::Present(present)),
        Some(Some(Test::Version(version))) => Some(Condition::Version(Version(version))),
        Some(Some(Test::Value(value))) if value.len() > VALUE_BYTES => {
            return Err(Error::too_large("condition's value", VALUE_BYTES));
        }
        Some(Some(Test::Value(value))) => Some(Condition::Value(value)),
    };
    Ok(Terms { condition: condition.map(Box::new), returns_previous })
}

fn limit(asked: u32) -> Result<u32, Error> {
    match asked {
        0 => Ok(DEFAULT_PAGE_SIZE),
        _ if asked as usize <= BATCH_CALLS => Ok(asked),
        _ => Err(Error::new(ErrorCode::LimitExceeded, format!("the page size is over the limit of {BATCH_CALLS}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    use prost::Message;

    #[test]
    fn fuzz_the_checks_of_a_call() {
        let caches = vec![CacheSettings { name: "c".into(), ..CacheSettings::default() }];
        let topology = Topology { caches, ..Topology::default() };
        let put = v1::PutRequest {
            cache: "c".into(),
            time_to_live: Some(prost_types::Duration { seconds: 1 << 30, nanos: 1 << 29 }),
            condition: Some(Box::new(v1::Condition { test: Some(Test::Version(7)) })),
            groups: vec!["group".into()],
            ..v1::PutRequest::default()
        };
        let page_token = page_token::encode(terrace_model::ScanPosition { shard: 3, after: Some("key".into()) });
        let scan = v1::ScanRequest { cache: "c".into(), page_size: 10, page_token, ..v1::ScanRequest::default() };
        let samples = [Request::Put(put), Request::Scan(scan)]
            .map(|it| v1::Call { id: 1, request: Some(it), ..Default::default() }.encode_to_vec());
        terrace_fuzz::fuzz(&samples, |input| {
            let request = v1::Call::decode(input).ok().and_then(|call| call.request);
            request.is_some_and(|request| Call::new(&topology, request).is_ok())
        });
    }
}
