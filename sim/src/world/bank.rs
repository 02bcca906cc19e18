//! Gives the sidecars' tellers their work.

use futures::{FutureExt, channel::oneshot};
use terrace_proto::{
    internal::TransactionId,
    v1::{ErrorCode, TransactionOutcome},
};
use terrace_sidecar_core::Error;
use terrace_stripe::BranchStats;

use super::{SECOND, SIDECARS, World};
use crate::bank::{ACCOUNTS, Teller};

impl World<'_> {
    pub(super) fn start<F>(
        &mut self,
        sidecar: usize,
        task: impl FnOnce(Teller, fastrand::Rng) -> F,
    ) -> oneshot::Receiver<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let teller = self.sidecars[sidecar].teller(self.network.now, self.books.clone(), self.layout.clone());
        let (stripes, (sender, result)) = (teller.stripes.clone(), oneshot::channel());
        stripes.spawn(task(teller, self.rng.fork()).map(|output| drop(sender.send(output))).boxed());
        result
    }

    pub(super) fn finish<T>(&mut self, mut result: oneshot::Receiver<T>) -> T {
        let deadline = self.network.now + 20 * SECOND;
        loop {
            if let Some(output) = result.try_recv().expect("no sidecar dies after healing") {
                return output;
            }
            assert!(self.network.now < deadline, "a call hung after healing");
            self.step();
        }
    }

    pub(super) fn bank(&mut self) {
        let (sidecar, transfers) = (self.rng.usize(..SIDECARS), self.books().transfers.len());
        let recent = transfers.saturating_sub(self.rng.usize(..12));
        match self.rng.u32(..80) {
            0..24 => drop(self.start(sidecar, Teller::transfer)),
            24..60 => drop(self.start(sidecar, Teller::browse)),
            60..68 => drop(self.start(sidecar, |teller, _| teller.look_up(recent))),
            68 => drop(self.start(sidecar, Teller::audit)),
            _ => drop(self.start(sidecar, |teller, _| teller.recover())),
        }
    }

    fn has_no_branches(&self) -> bool {
        self.pods.iter().flatten().all(|member| member.node.stats().branches == BranchStats::default())
    }

    /// Only a prepared XA branch needs anyone's help.
    pub(super) fn heal_bank(&mut self) {
        let deadline = self.network.now + 20 * SECOND;
        loop {
            let recovery = self.start(0, |teller, _| teller.recover());
            if self.finish(recovery) && self.has_no_branches() {
                return;
            }
            assert!(self.network.now < deadline, "a soft lock or a branch was left after healing: {}", self.describe());
            self.run_for(SECOND / 4);
        }
    }

    pub(super) fn check_bank(&mut self) {
        // Two that want each other's account.
        let (started, accounts) = (self.network.now, [0, self.rng.usize(1..ACCOUNTS)]);
        let rivals =
            [(0, accounts), (1, [accounts[1], 0])].map(|(at, order)| self.start(at, |it, rng| it.cross(rng, order)));
        let mut codes = rivals.map(|rival| self.finish(rival).err().map(|error| error.code));
        codes.sort();
        assert_eq!(codes, [None, Some(ErrorCode::TransactionConflict)], "a deadlock did not have one victim");
        assert!(self.network.now - started < 3 * SECOND / 2, "a deadlock lasted");

        let transfers = self.books().transfers.len();
        let look_ups: Vec<_> = (0..transfers).map(|number| self.start(2, |teller, _| teller.look_up(number))).collect();
        look_ups.into_iter().for_each(|look_up| self.finish(look_up));
        // The manager has told a commit to every branch that was still listed.
        let mut books = self.books();
        let decided = |number: &usize| books.transfers[*number].is_xa && books.transfers[*number].commit_from.is_some();
        (0..transfers).filter(decided).collect::<Vec<_>>().into_iter().for_each(|number| books.settle(number, true));
        drop(books);
        let audit = self.start(2, Teller::audit);
        assert!(self.finish(audit), "the accounts could not be locked after healing");
        self.books().check();
    }

    /// One sidecar, whose clock is ahead, commits more than a small stripe remembers. Then another commits.
    pub(super) fn commit_behind_a_fast_clock(&mut self) {
        self.sidecars[0].skew = 3600 * SECOND;
        let mut last = None;
        for sidecar in [0; 60].into_iter().chain([1]) {
            let commit = self.start(sidecar, Teller::rewrite);
            last = self.finish(commit).ok();
        }
        // A stripe of this size may be full.
        let Some(id) = last else { return };
        self.run_for(SECOND / 4);
        assert_eq!(self.outcome(1, id), Ok(TransactionOutcome::Committed), "a new commit was forgotten");
        self.books().count("commits behind a fast clock");
    }

    pub(super) fn outcome(&mut self, sidecar: usize, id: TransactionId) -> Result<TransactionOutcome, Error> {
        let outcome = self.start(sidecar, move |teller, _| async move { teller.transactions.outcome(id).await });
        self.finish(outcome)
    }
}
