//! The app's side: transfers, audits, and a transaction manager whose log is in the books.

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use bytes::Bytes;
use fastrand::Rng;
use futures::future::{join_all, try_join_all};
use terrace_model::{CacheId, CacheOp, KeyOp, Operation, Output, Scan, ScanPosition};
use terrace_proto::{
    Slot,
    internal::{Topology, TransactionId},
    v1::{ErrorCode, TransactionOutcome, XaCode, Xid, xa_end_request, xa_start_request},
};
use terrace_sidecar_core::{Answer, Error, Stripes, call::LocalOptions, transactions::Transactions};

use super::{
    ACCOUNTS, Books,
    books::{Account, Read, Transfer},
    cache_of, key_of,
};

const LONG: Duration = Duration::from_secs(10);

/// What a teller does with an account.
enum Action {
    Get,
    GetForUpdate,
    /// A page that begins at the account's shard.
    Scan,
    Put(Bytes),
    Remove,
    /// Of the account's cache.
    Clear,
}

#[derive(Clone)]
pub struct Teller {
    pub transactions: Arc<Transactions>,
    pub stripes: Arc<dyn Stripes>,
    pub books: Arc<Mutex<Books>>,
    pub record: Arc<Topology>,
    /// The newest that its sidecar knows.
    pub epoch: u64,
    /// What its machine takes for the time of day.
    pub unix_us: u64,
}

fn xid(number: usize) -> Bytes {
    let xid = Xid { global_transaction_id: number.to_string().into(), ..Xid::default() };
    xid.pack().expect("a short id")
}

fn parse(value: &[u8]) -> Account {
    let fields: Vec<i64> = String::from_utf8_lossy(value).split(' ').filter_map(|it| it.parse().ok()).collect();
    let [balance, serial, writer] = fields[..] else { return Account::default() };
    Account { balance, serial: serial as u64, writer: writer as usize }
}

fn value_in(answer: &Answer) -> Bytes {
    answer.read().and_then(|read| read.value.clone()).unwrap_or_default()
}

impl Teller {
    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().expect("a panic ends the run")
    }

    fn begin(&self, rng: &mut Rng, is_xa: bool, timeout: Duration) -> (usize, TransactionId) {
        let id = self.transactions.new_id(self.unix_us, rng.u64(..), self.epoch);
        let number = self.books().transfers.len();
        self.books().transfers.push(Transfer { id, is_xa, ..Transfer::default() });
        if is_xa {
            self.transactions
                .xa_start(xid(number), xa_start_request::Flag::Unspecified, id, timeout)
                .expect("a new XID");
        } else {
            self.transactions.begin(id, timeout).expect("there are few");
        }
        (number, id)
    }

    async fn call(&self, id: TransactionId, action: Action, account: usize) -> Result<Answer, Error> {
        let (cache, key) = (cache_of(&self.record, account), key_of(account));
        let from = ScanPosition { shard: Slot::of(&key).shard(), after: None };
        let on_key = |op| Operation::on_key(CacheId(cache.id), key, op);
        let operation = match action {
            Action::Get => on_key(KeyOp::GET),
            Action::GetForUpdate => on_key(KeyOp::GetForUpdate { is_quiet: false }),
            Action::Put(value) => on_key(KeyOp::put(value)),
            Action::Remove => on_key(KeyOp::remove()),
            Action::Scan => {
                Operation::new(CacheId(cache.id), CacheOp::Scan(Scan { from, limit: 100, ..Scan::default() }))
            }
            Action::Clear => Operation::new(CacheId(cache.id), CacheOp::Clear { slots: None }),
        };
        self.transactions.call(id, cache, None, operation, LocalOptions::default(), Duration::MAX)?.await
    }

    async fn read(&self, id: TransactionId, action: Action, account: usize) -> Result<Account, Error> {
        let started = self.books().moment();
        let answer = self.call(id, action, account).await?;
        let seen = match &answer.reply {
            Ok(Output::Page(page)) => {
                page.entries.iter().find(|it| it.key == key_of(account)).map(|it| parse(&it.value)).unwrap_or_default()
            }
            _ => parse(&value_in(&answer)),
        };
        let mut books = self.books();
        let ended = books.moment();
        books.reads.extend((!answer.is_degraded()).then_some(Read { account, started, ended, seen }));
        Ok(seen)
    }

    /// Locks the accounts in this order, and moves money from the first to the second.
    async fn move_money(&self, rng: &mut Rng, number: usize, accounts: &[usize], clears: bool) -> Result<(), Error> {
        let (id, amount, mut writes) = (self.books().transfers[number].id, rng.i64(1..100), Vec::new());
        for (&account, change) in accounts.iter().zip([-amount, amount].into_iter().chain(std::iter::repeat(0))) {
            let Account { balance, serial, .. } = self.read(id, Action::GetForUpdate, account).await?;
            writes.push((account, Account { balance: balance + change, serial: serial + 1, writer: number }));
        }
        self.books().transfers[number].writes = writes.iter().map(|(account, new)| (*account, new.serial)).collect();
        // All at once, as on a pipeline. Each follows a write that must not be the one that lasts.
        let put = |&(account, new): &(usize, Account)| {
            let value = format!("{} {} {number}", new.balance, new.serial);
            [self.call(id, Action::Remove, account), self.call(id, Action::Put(value.into()), account)]
        };
        let clear = clears.then(|| self.call(id, Action::Clear, accounts[0]));
        try_join_all(clear.into_iter().chain(writes.iter().flat_map(put))).await?;
        if rng.u32(..4) == 0 {
            let own = self.call(id, Action::Get, accounts[0]).await?;
            assert_eq!(parse(&value_in(&own)), writes[0].1, "a transaction did not see its own write");
        }
        Ok(())
    }

    pub async fn transfer(self, mut rng: Rng) {
        let (is_xa, timeout) =
            (rng.u32(..3) == 0, Duration::from_millis([rng.u64(50..400), rng.u64(400..4000)][rng.usize(..2)]));
        let (number, id) = self.begin(&mut rng, is_xa, timeout);
        // One that clears a cache writes all its accounts back.
        let (clears, parity) = (rng.u32(..20) == 0, rng.usize(..2));
        let mut accounts: Vec<_> = (0..ACCOUNTS).filter(|account| !clears || account % 2 == parity).collect();
        rng.shuffle(&mut accounts);
        accounts.truncate(if clears { ACCOUNTS } else { [2, 2, 2, 3][rng.usize(..4)] });
        let moved = self.move_money(&mut rng, number, &accounts, clears).await;
        if moved.as_ref().is_err_and(|error| error.message.contains("deadlock")) {
            self.books().count("deadlocks");
        }
        match rng.u32(..60) {
            0 => return self.books().settle(number, false),
            1..4 => self.stripes.sleep(timeout.min(Duration::from_millis(rng.u64(..600)))).await,
            _ => {}
        }
        let commits = moved.is_ok() && rng.u32(..10) > 0;
        if is_xa {
            self.end_branch(&mut rng, number, commits).await;
        } else if commits {
            self.commit(number, id, rng.u32(..8) == 0).await;
        } else {
            self.transactions.roll_back(id).await.expect("its own sidecar can always roll back");
            self.books().settle(number, false);
        }
    }

    /// Returns false if it has already been given up.
    fn set_out_to_commit(&self, number: usize) -> bool {
        let mut books = self.books();
        let (now, transfer) = (books.moment(), &mut books.transfers[number]);
        transfer.commit_from = (!transfer.rolled_back).then_some(now);
        !transfer.rolled_back
    }

    async fn commit(&self, number: usize, id: TransactionId, is_repeated: bool) {
        self.set_out_to_commit(number);
        let commit = async || match self.transactions.commit(id).await.map_err(|error| error.code) {
            Err(ErrorCode::OutcomeUnknown) if is_repeated => {}
            Err(ErrorCode::OutcomeUnknown) => self.books().count("commits with an unknown outcome"),
            result => self.books().settle(number, result.is_ok()),
        };
        join_all((0..=u8::from(is_repeated)).map(|_| commit())).await;
    }

    async fn end_branch(&self, rng: &mut Rng, number: usize, commits: bool) {
        let is_ended = self.transactions.xa_end(&xid(number), xa_end_request::Flag::Unspecified).is_ok();
        let is_prepared = is_ended && commits && self.transactions.xa_prepare(&xid(number)).await == Ok(true);
        if !(is_prepared && rng.u32(..8) > 0 && self.set_out_to_commit(number)) {
            self.books().settle(number, false);
        }
        // Otherwise the manager has died, and leaves the branch to recovery.
        if rng.u32(..10) > 0 {
            self.second_phase(number).await;
        }
    }

    async fn second_phase(&self, number: usize) {
        let commits = self.books().transfers[number].commit_from.is_some();
        let result = if commits {
            self.transactions.xa_commit(xid(number), false).await
        } else {
            self.books().settle(number, false);
            self.transactions.xa_roll_back(xid(number), false).await
        };
        match result.map_err(|error| error.code) {
            Ok(()) => self.books().settle(number, commits),
            Err(XaCode::Heurhaz | XaCode::Heurmix) => {
                assert!(self.books().lost_at.is_some(), "a heuristic outcome without the loss of a stripe");
                self.books().count("heuristic outcomes");
                let _ = self.transactions.xa_forget(&xid(number)).await;
            }
            // Recovery and the branch's own manager may meet.
            Err(XaCode::Rmfail | XaCode::Nota) => {}
            Err(code) => panic!("{code:?} in the second phase of {:?}", self.books().transfers[number]),
        }
    }

    /// Returns whether there was nothing to do.
    pub async fn recover(self) -> bool {
        let (branches, failure) = self.transactions.xa_recover().await;
        for xid in branches.iter().filter_map(|branch| branch.xid.as_ref()) {
            self.books().count("branches recovered");
            self.second_phase(String::from_utf8_lossy(&xid.global_transaction_id).parse().expect("a number")).await;
        }
        branches.is_empty() && failure.is_none()
    }

    /// Asks for the outcome of a local transaction that has set out to commit.
    pub async fn look_up(self, number: usize) {
        let transfer = |it: &Transfer| (!it.is_xa && it.commit_from.is_some()).then_some(it.id);
        let Some(id) = self.books().transfers.get(number).and_then(transfer) else { return };
        match self.transactions.outcome(id).await {
            Ok(TransactionOutcome::Committed) => self.books().settle(number, true),
            Ok(TransactionOutcome::RolledBack) => self.books().settle(number, false),
            _ => return,
        }
        self.books().count("outcomes looked up");
    }

    /// Asks any stripe, as a transaction's read may whose slot has moved while it waited.
    async fn read_astray(&self, rng: &mut Rng) {
        let (account, stripes) = (rng.usize(..ACCOUNTS), self.stripes.topology().stripes.len() as u32);
        let get = Operation::on_key(CacheId(cache_of(&self.record, account).id), key_of(account), KeyOp::GET);
        let started = self.books().moment();
        let answer = self.stripes.send(Some(rng.u32(..stripes)), get, LONG).await.await;
        if let Some(answer) = answer.ok().filter(|it| it.read().is_some() && !it.is_degraded()) {
            let mut books = self.books();
            let ended = books.moment();
            books.reads.push(Read { account, started, ended, seen: parse(&value_in(&answer)) });
        }
    }

    pub async fn browse(self, mut rng: Rng) {
        self.read_astray(&mut rng).await;
        let (_, id) = self.begin(&mut rng, false, LONG);
        for _ in 0..rng.u32(2..12) {
            let _ =
                self.read(id, if rng.u32(..6) == 0 { Action::Scan } else { Action::Get }, rng.usize(..ACCOUNTS)).await;
        }
        let _ = self.transactions.roll_back(id).await;
    }

    /// Locks all accounts and adds them up. Returns whether it could.
    pub async fn audit(self, mut rng: Rng) -> bool {
        let (_, id) = self.begin(&mut rng, false, Duration::from_secs(2));
        let accounts = try_join_all((0..ACCOUNTS).map(|account| self.read(id, Action::GetForUpdate, account))).await;
        // A lock that has timed out meanwhile would make the sum meaningless.
        let is_held = try_join_all((0..ACCOUNTS).map(|it| self.call(id, Action::GetForUpdate, it))).await;
        let _ = self.transactions.roll_back(id).await;
        let Ok(accounts) = is_held.and(accounts) else { return false };
        if self.books().lost_at.is_none() {
            assert_eq!(accounts.iter().map(|it| it.balance).sum::<i64>(), 0, "the total has changed: {accounts:?}");
            self.books().count("totals checked");
        }
        true
    }

    /// Commits the first account as it is.
    pub async fn rewrite(self, mut rng: Rng) -> Result<TransactionId, Error> {
        let (_, id) = self.begin(&mut rng, false, LONG);
        let value = value_in(&self.call(id, Action::GetForUpdate, 0).await?);
        self.call(id, Action::Put(value), 0).await?;
        self.transactions.commit(id).await.map(|()| id)
    }

    /// Only before any account has money. Of two stripes, the nonce makes the second its coordinator.
    pub async fn clear(self) -> Result<TransactionId, Error> {
        let id = self.transactions.new_id(self.unix_us, 1, self.epoch);
        self.transactions.begin(id, LONG)?;
        self.call(id, Action::Clear, 0).await?;
        self.transactions.commit(id).await.map(|()| id)
    }

    /// Locks one account, waits for a rival to lock the other, and goes on to that.
    pub async fn cross(self, mut rng: Rng, accounts: [usize; 2]) -> Result<(), Error> {
        let (_, id) = self.begin(&mut rng, false, LONG);
        self.read(id, Action::GetForUpdate, accounts[0]).await?;
        self.stripes.sleep(Duration::from_millis(300)).await;
        self.read(id, Action::GetForUpdate, accounts[1]).await?;
        self.transactions.commit(id).await
    }
}
