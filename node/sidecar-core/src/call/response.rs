//! Turns answers into the public API's responses.

use std::time::Duration;

use bytes::Bytes;
use terrace_model::{Counter, Output, Page, Previous, Read, Version, WriteStatus, Written};
use terrace_proto::{
    SHARDS,
    packed::PackedReply,
    v1::{self, reply::Response},
};

use super::{CallKind, page_token};
use crate::{Answer, Error, Origin};

impl CallKind {
    /// For a `Pipeline`.
    #[inline]
    pub fn reply(self, id: u64, answer: Answer) -> Result<PackedReply<Bytes>, Error> {
        let is_plain = answer.origin == Origin::Stripe && answer.value_hash.is_empty();
        Ok(match (self, answer.reply) {
            (Self::Get, Ok(Output::Read(Read { value: Some(value), version, lifetimes: None, .. }))) if is_plain => {
                PackedReply::Found { id, value, version: Version::or_zero(version) }
            }
            (Self::Put, Ok(Output::Written(Written { status: WriteStatus::Applied, version, previous: None })))
                if is_plain =>
            {
                PackedReply::Applied { id, version: Version::or_zero(version) }
            }
            (_, reply) => {
                let response = Some(self.respond(Answer { reply, ..answer })?);
                PackedReply::Other(Box::new(v1::Reply { id, response }))
            }
        })
    }

    pub fn respond(self, answer: Answer) -> Result<Response, Error> {
        let degraded = answer.is_degraded();
        let write_id = if let Origin::Backlog { write_id } = answer.origin { write_id } else { 0 };
        Ok(match (self, answer.reply.map_err(|_| Error::misfit())?) {
            (Self::Get, Output::Read(Read { value, version, lifetimes, .. })) => {
                let entry = value.map(|value| entry(value, version));
                let lifetimes = lifetimes.filter(|_| entry.is_some()).map(|it| {
                    Box::new(v1::Lifetimes { time_to_live: limit(it.to_live_ms), time_to_idle: limit(it.to_idle_ms) })
                });
                Response::Get(v1::GetResponse { entry, degraded, value_hash: answer.value_hash, lifetimes })
            }
            (Self::Contains, Output::Read(read)) => {
                Response::Contains(v1::ContainsResponse { present: read.version.is_some(), degraded })
            }
            (Self::Put, Output::Written(written)) => {
                let (applied, version) = (written.is_applied(), Version::or_zero(written.version));
                Response::Put(v1::PutResponse { version, applied, previous: previous(written), degraded, write_id })
            }
            (Self::Remove, Output::Written(written)) => {
                let removed = written.is_applied();
                Response::Remove(v1::RemoveResponse { removed, previous: previous(written), degraded, write_id })
            }
            (Self::SetExpiry, Output::Written(written)) => {
                Response::SetExpiry(v1::SetExpiryResponse { applied: written.is_applied(), degraded })
            }
            (Self::Increment, Output::Counter(Counter { count, version })) => {
                Response::Increment(v1::IncrementResponse {
                    value: count,
                    version: Version::or_zero(version),
                    degraded,
                })
            }
            (Self::Clear, Output::Nothing) => Response::Clear(v1::ClearResponse { degraded }),
            (Self::Size, Output::Count(entries)) => Response::Size(v1::SizeResponse { entries, degraded }),
            (Self::Scan, Output::Page(page)) => Response::Scan(scanned(*page, degraded)),
            (Self::Get | Self::Contains | Self::Put | Self::Remove | Self::SetExpiry, _)
            | (Self::Increment | Self::Clear | Self::Size | Self::Scan, _) => return Err(Error::misfit()),
        })
    }
}

/// For [`super::Call::list_keys`].
pub fn keys_of(answer: Answer) -> Result<v1::ListKeysResponse, Error> {
    let degraded = answer.is_degraded();
    let Page { entries, next } = *answer.into_output::<Box<Page>>()?;
    Ok(v1::ListKeysResponse {
        keys: entries.into_iter().map(|entry| entry.key).collect(),
        progress: next.as_ref().map_or(1.0, |next| f64::from(next.shard) / f64::from(SHARDS)),
        next_page_token: next.map(page_token::encode).unwrap_or_default(),
        degraded,
    })
}

/// Zero is none.
fn limit(ms: u64) -> Option<prost_types::Duration> {
    Duration::from_millis(ms).try_into().ok().filter(|_| ms > 0)
}

fn entry(value: Bytes, version: Option<Version>) -> v1::Entry {
    v1::Entry { key: Bytes::new(), value, version: Version::or_zero(version) }
}

fn previous(written: Written) -> Option<Box<v1::Entry>> {
    let Previous { value, version } = *written.previous?;
    Some(Box::new(entry(value, Some(version))))
}

fn scanned(Page { mut entries, next }: Page, degraded: bool) -> v1::ScanResponse {
    let details = entries.iter_mut().filter_map(|entry| entry.details.take()).map(|details| {
        let [time_to_live, time_to_idle] = [details.time_to_live_ms, details.time_to_idle_ms].map(limit);
        v1::EntryDetails { time_to_live, time_to_idle, groups: details.groups }
    });
    v1::ScanResponse {
        details: details.collect(),
        entries: entries
            .into_iter()
            .map(|it| v1::Entry { key: it.key, value: it.value, version: it.version })
            .collect(),
        next_page_token: next.map(page_token::encode).unwrap_or_default(),
        degraded,
    }
}
