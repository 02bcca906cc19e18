//! Serves watchers. They pull, so one that is slow holds up nobody.

use terrace_proto::{
    internal::{Detail, Journal, Outcome, Verdict, record::Effect},
    limits::{MESSAGE_TARGET, MIB},
    v1::{WatchEvent, watch_event::Kind},
};

use super::{Executor, Request};
use crate::replica::event_bytes;

/// A journal that nobody has asked about for between half of this and all of it is dropped.
const KEPT_MS: u64 = 120_000;
/// The events that one call looks at.
const PAGE_EVENTS: usize = 8192;

impl Executor<'_> {
    pub(super) fn changes(&mut self, request: &Request) -> Result<Outcome, Verdict> {
        let (operation, _) = (&request.operation, request.strong()?);
        let extra = operation.extra.as_deref().ok_or(Verdict::Invalid)?;
        let from = extra.journal.unwrap_or_default();
        let head = self.keep_journal(operation.cache, from.has_values)?;
        let answer = |events, serial| Outcome {
            is_final: serial == head.serial,
            ..Outcome::default().with(Detail { events, journal: Some(Journal { serial, ..head }), ..Detail::default() })
        };
        let journal = self.replica.journals.get(operation.cache, from.has_values).filter(|_| from.id == head.id);
        let Some(events) = journal.and_then(|journal| journal.after(from.serial)) else {
            let gap = (from.id != 0).then(|| WatchEvent { kind: Kind::Gap.into(), ..WatchEvent::default() });
            return Ok(answer(gap.into_iter().collect(), head.serial));
        };
        if from.serial == head.serial {
            return Err(Verdict::Pending);
        }
        let (mut page, mut serial, mut bytes) = (Vec::new(), from.serial, 0);
        for event in events.take(PAGE_EVENTS) {
            let matches =
                if extra.is_prefix { event.key.starts_with(&operation.key) } else { event.key == operation.key };
            if matches || event.kind() == Kind::Cleared {
                bytes += event_bytes(event);
                page.push(event.clone());
            }
            serial += 1;
            if bytes >= MESSAGE_TARGET {
                break;
            }
        }
        Ok(answer(page, serial))
    }

    fn keep_journal(&mut self, cache: u64, has_values: bool) -> Result<Journal, Verdict> {
        let known = self.replica.journals.get(cache, has_values).map(|events| events.journal);
        if let Some(known) = known.filter(|known| known.until > self.time + KEPT_MS / 2) {
            return Ok(known);
        }
        let (capacity, reserved) = ((self.memory / 16).min(64 * MIB), self.replica.journals.bytes());
        // Entries make way tick by tick.
        let has_room = capacity <= reserved || self.replica.pinned() + capacity - reserved <= self.budget;
        if !has_room && reserved == 0 {
            return Err(Verdict::Full);
        }
        let journal =
            known.unwrap_or_else(|| Journal { cache, has_values, id: self.versions.draw(), ..Journal::default() });
        let capacity = if has_room { capacity } else { reserved } as u64;
        let journal = Journal { until: self.time + KEPT_MS, capacity, ..journal };
        self.replica.record_effect(Effect::SetJournal(journal));
        Ok(journal)
    }

    pub(super) fn expire_journals(&mut self) {
        for journal in self.replica.journals.iter().filter(|it| it.until <= self.time).collect::<Vec<_>>() {
            self.replica.record_effect(Effect::SetJournal(Journal { until: 0, ..journal }));
        }
    }
}
