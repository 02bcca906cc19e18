//! The results of each sidecar's latest writes, so that a retry is answered and not applied again.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Bound,
};

use terrace_proto::{
    internal::{OpenSession, Outcome, Receipt, Verdict},
    limits::SESSION_WINDOW,
};

struct Kept {
    sequence: u64,
    verdict: Verdict,
    version: u64,
}

struct Session {
    opened: u64,
    highest: u64,
    results: VecDeque<Kept>,
}

impl Session {
    fn bytes(&self) -> usize {
        2 * size_of::<Self>() + self.results.capacity() * size_of::<Kept>()
    }
}

#[derive(Default)]
pub struct Sessions {
    sessions: BTreeMap<u64, Session>,
    bytes: usize,
}

impl Sessions {
    pub fn len(&self) -> usize {
        self.sessions.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn ids(&self) -> impl Iterator<Item = u64> {
        self.sessions.keys().copied()
    }

    pub fn opened(&self, session: u64) -> Option<u64> {
        self.sessions.get(&session).map(|session| session.opened)
    }

    /// The answer to a write that must not be applied, because it or a later one has been.
    pub fn replay(&self, session: u64, sequence: u64) -> Option<Outcome> {
        let results = &self.sessions.get(&session).filter(|session| sequence <= session.highest)?.results;
        Some(match results.binary_search_by_key(&sequence, |kept| kept.sequence) {
            Ok(found) => Outcome::new(results[found].verdict, results[found].version),
            Err(_) => Outcome::new(Verdict::Forgotten, 0),
        })
    }

    pub fn open(&mut self, open: &OpenSession) {
        self.close(open.session);
        let results = open.receipts.iter().take(SESSION_WINDOW + 1).map(kept).collect();
        let session = Session { opened: open.opened, highest: open.highest, results };
        self.bytes += session.bytes();
        self.sessions.insert(open.session, session);
    }

    pub fn close(&mut self, session: u64) {
        self.bytes -= self.sessions.remove(&session).map_or(0, |session| session.bytes());
    }

    pub fn remember(&mut self, receipt: &Receipt) {
        let Some(session) = self.sessions.get_mut(&receipt.session) else { return };
        self.bytes -= session.bytes();
        let results = &mut session.results;
        while results.len() > SESSION_WINDOW || results.front().is_some_and(|kept| kept.sequence < receipt.floor) {
            results.pop_front();
        }
        if receipt.sequence == 0 {
            results.shrink_to_fit();
        } else {
            results.push_back(kept(receipt));
            session.highest = receipt.sequence;
            if results.capacity() > 256.max(8 * results.len()) {
                results.shrink_to(256);
            }
        }
        self.bytes += session.bytes();
    }

    /// The first session after `after`, in the form that opens an equal one.
    pub fn export_after(&self, after: Bound<u64>) -> Option<OpenSession> {
        let (&id, session) = self.sessions.range((after, Bound::Unbounded)).next()?;
        let receipt = |kept: &Kept| Receipt {
            sequence: kept.sequence,
            verdict: kept.verdict.into(),
            version: kept.version,
            ..Receipt::default()
        };
        let receipts = session.results.iter().map(receipt).collect();
        Some(OpenSession { session: id, opened: session.opened, highest: session.highest, receipts })
    }
}

fn kept(receipt: &Receipt) -> Kept {
    Kept { sequence: receipt.sequence, verdict: receipt.verdict(), version: receipt.version }
}
