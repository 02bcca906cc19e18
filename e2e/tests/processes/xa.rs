use std::time::Duration;

use futures::future::try_join_all;
use terrace_e2e::{Client, Dev, eventually, process::Signal, terrace};
use terrace_proto::v1::{
    self, XaCode as Xa, Xid, xa_end_request::Flag as End, xa_service_client::XaServiceClient,
    xa_start_request::Flag as Start,
};
use tonic::{Code, Request, transport::Channel};

use crate::{
    assert_error,
    transactions::{no_soft_locks, spec, two_keys},
};

/// One branch, as a transaction manager drives it through one sidecar.
pub struct Branch {
    client: Client,
    xid: Option<Xid>,
    timeout: Option<Duration>,
}

impl Branch {
    pub async fn new(dev: &Dev, sidecar: u16, name: &'static str) -> Self {
        let client =
            eventually("the sidecar listens", async || Client::connect(&dev.grpc(sidecar), "money").await.ok());
        let xid = Xid { format_id: 7, global_transaction_id: name.into(), branch_qualifier: "q".into() };
        Self { client: client.await, xid: Some(xid), timeout: None }
    }

    fn xa(&self) -> XaServiceClient<Channel> {
        XaServiceClient::new(self.client.channel.clone())
    }

    async fn start(&mut self, flag: Start) -> Xa {
        let timeout = self.timeout.map(|it| it.try_into().unwrap());
        let request = v1::XaStartRequest { xid: self.xid.clone(), flag: flag.into(), timeout };
        let response = self.xa().xa_start(request).await.unwrap().into_inner();
        let code = response.result.unwrap().code();
        if code == Xa::Ok {
            self.client = self.client.inside(&response.transaction);
        }
        code
    }

    async fn end(&self, flag: End) -> Xa {
        self.xa()
            .xa_end(v1::XaEndRequest { xid: self.xid.clone(), flag: flag.into() })
            .await
            .unwrap()
            .into_inner()
            .result
            .unwrap()
            .code()
    }

    pub async fn prepare(&self) -> Xa {
        self.xa()
            .xa_prepare(v1::XaPrepareRequest { xid: self.xid.clone() })
            .await
            .unwrap()
            .into_inner()
            .result
            .unwrap()
            .code()
    }

    pub async fn commit(&self, one_phase: bool) -> Xa {
        let request = v1::XaCommitRequest { xid: self.xid.clone(), one_phase, heuristic: false };
        self.xa().xa_commit(request).await.unwrap().into_inner().result.unwrap().code()
    }

    async fn roll_back(&self) -> Xa {
        let request = v1::XaRollbackRequest { xid: self.xid.clone(), heuristic: false };
        self.xa().xa_rollback(request).await.unwrap().into_inner().result.unwrap().code()
    }

    async fn forget(&self) -> Xa {
        self.xa()
            .xa_forget(v1::XaForgetRequest { xid: self.xid.clone() })
            .await
            .unwrap()
            .into_inner()
            .result
            .unwrap()
            .code()
    }

    /// Its state, if recovery lists it.
    pub async fn listed(&self) -> Option<Xa> {
        let response = self.xa().xa_recover(v1::XaRecoverRequest {}).await.unwrap().into_inner();
        assert_eq!(response.result.unwrap().code(), Xa::Ok);
        response.branches.iter().find(|branch| branch.xid == self.xid).map(|branch| branch.state())
    }

    /// Writes on both stripes, and ends.
    pub async fn work(&mut self, value: &str) {
        assert_eq!(self.start(Start::Unspecified).await, Xa::Ok);
        try_join_all(two_keys().map(|key| self.client.put(key, value))).await.unwrap();
        assert_eq!(self.end(End::Unspecified).await, Xa::Ok);
    }

    pub async fn values(&self) -> Vec<bytes::Bytes> {
        let values = try_join_all(two_keys().map(|key| self.client.committed(key))).await.unwrap();
        values.into_iter().map(Option::unwrap_or_default).collect()
    }
}

#[tokio::test]
async fn each_call_answers_with_the_code_of_the_specification() {
    let dev = Dev::start(&spec(""), 1).await;
    let mut it = Branch::new(&dev, 0, "branch").await;
    let unknown = [it.start(Start::Join).await, it.end(End::Fail).await, it.prepare().await, it.forget().await];
    assert_eq!((unknown, it.commit(false).await, it.roll_back().await), ([Xa::Nota; 4], Xa::Nota, Xa::Nota));
    assert_eq!(Branch::new(&dev, 0, "").await.start(Start::Unspecified).await, Xa::Inval);

    assert_eq!([it.start(Start::Unspecified).await, it.start(Start::Unspecified).await], [Xa::Ok, Xa::Dupid]);
    assert_eq!([it.start(Start::Resume).await, it.prepare().await, it.commit(true).await], [Xa::Proto; 3]);
    assert_error(it.client.on("stock").get("key").await, Code::FailedPrecondition, "TRANSACTION_REFUSED", "XaStrict");
    assert_error(it.client.commit().await, Code::FailedPrecondition, "TRANSACTION_REFUSED", "Xa service");
    it.client.get_for_update("key").await.unwrap();
    assert_eq!([it.end(End::Suspend).await, it.prepare().await], [Xa::Ok, Xa::Proto]);
    assert_error(it.client.get("key").await, Code::FailedPrecondition, "TRANSACTION_REFUSED", "suspended");
    assert_eq!([it.start(Start::Resume).await, it.end(End::Unspecified).await], [Xa::Ok; 2]);
    assert_eq!([it.end(End::Unspecified).await, it.commit(false).await], [Xa::Proto; 2]);
    assert_eq!([it.prepare().await, it.commit(false).await], [Xa::Rdonly, Xa::Nota]);

    it.work("one phase").await;
    assert_eq!((it.commit(true).await, it.values().await), (Xa::Ok, vec!["one phase".into(); 2]));

    it.work("failed").await;
    assert_eq!([it.start(Start::Join).await, it.end(End::Fail).await], [Xa::Ok; 2]);
    assert_eq!([it.start(Start::Join).await, it.prepare().await], [Xa::Rbrollback; 2]);

    it.work("rolled back").await;
    assert_eq!((it.prepare().await, it.listed().await), (Xa::Ok, Some(Xa::Ok)));
    let late = [it.prepare().await, it.commit(true).await, it.start(Start::Join).await, it.forget().await];
    assert_eq!((late, it.roll_back().await, it.listed().await), ([Xa::Proto; 4], Xa::Ok, None));

    it.timeout = Some(Duration::from_secs(1));
    it.work("late").await;
    eventually("it times out", async || {
        (it.client.outcome().await.unwrap() != v1::TransactionOutcome::Pending).then_some(())
    })
    .await;
    assert_eq!((it.prepare().await, it.values().await), (Xa::Rbtimeout, vec!["one phase".into(); 2]));
    no_soft_locks(&dev).await;
}

fn hurried<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.set_timeout(Duration::from_secs(1));
    request
}

#[tokio::test]
async fn a_manager_that_gave_up_on_a_call_can_roll_back_or_ask_again() {
    let dev = Dev::start(&spec("mirrors: 0"), 1).await;
    let mut it = Branch::new(&dev, 0, "branch").await;
    let thaw = async || {
        eventually("the sidecar has had its turn", async || dev.admin("sidecar-0", "/livez").await).await;
        dev.signal_members(Signal::SIGCONT);
    };

    it.work("committed").await;
    dev.signal_members(Signal::SIGSTOP);
    let commit = hurried(v1::XaCommitRequest { xid: it.xid.clone(), one_phase: true, heuristic: false });
    assert_eq!(it.xa().xa_commit(commit).await.unwrap().into_inner().result.unwrap().code(), Xa::Rmfail);
    assert_eq!(tokio::join!(it.commit(true), thaw()).0, Xa::Ok);

    it.work("rolled back").await;
    dev.signal_members(Signal::SIGSTOP);
    let prepare = hurried(v1::XaPrepareRequest { xid: it.xid.clone() });
    assert_eq!(it.xa().xa_prepare(prepare).await.unwrap().into_inner().result.unwrap().code(), Xa::Rmfail);
    assert_eq!(tokio::join!(it.roll_back(), thaw()).0, Xa::Ok);
    assert_eq!((it.listed().await, it.values().await), (None, vec!["committed".into(); 2]));
    no_soft_locks(&dev).await;
}

#[tokio::test]
async fn a_prepared_branch_outlives_its_timeout_its_sidecar_and_both_actives() {
    let dev = Dev::start(&spec("transactionTimeout: 2s"), 2).await;
    let (mut first, second) = (Branch::new(&dev, 0, "branch").await, Branch::new(&dev, 1, "branch").await);
    first.work("prepared").await;
    assert_eq!(first.prepare().await, Xa::Ok);
    dev.signal("sidecar-0", Signal::SIGKILL);
    // Twice, so that the branch is also on members that have copied it.
    for stripe in [0, 1, 0, 1] {
        let (active, epoch) = dev.active(stripe).await;
        dev.signal(&active, Signal::SIGKILL);
        dev.whole_after(stripe, epoch).await;
    }
    let age = async || dev.metric("shop-0-0", "terrace_node_oldest_prepared_seconds").await.filter(|&age| age > 3.0);
    eventually("the branch is older than its timeout", age).await;
    assert_eq!((second.listed().await, second.values().await), (Some(Xa::Ok), vec!["".into(); 2]));
    assert_eq!((second.commit(false).await, second.values().await), (Xa::Ok, vec!["prepared".into(); 2]));
    assert_eq!((second.listed().await, second.commit(false).await), (None, Xa::Nota));
    no_soft_locks(&dev).await;
}

#[tokio::test]
async fn an_administrators_decision_is_reported_to_the_manager_until_it_is_forgotten() {
    let dev = Dev::start(&spec(""), 2).await;
    let xa = |arguments: &[&str]| {
        let output = terrace().env("TERRACE_ADDR", dev.grpc(1)).arg("xa").args(arguments).output().unwrap();
        (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    let mut it = Branch::new(&dev, 0, "ab").await;
    for (command, state, code) in [("commit", "Committed", Xa::Heurcom), ("rollback", "RolledBack", Xa::Heurrb)] {
        it.work(command).await;
        assert_eq!(it.prepare().await, Xa::Ok);
        let listed = xa(&["list"]).1;
        assert!(listed.contains("Prepared") && listed.ends_with(" 7:6162:71\n"), "{listed}");
        assert!(xa(&[command, "7:6162:71"]).0 && xa(&["list"]).1.contains(state));
        assert_eq!((it.commit(false).await, it.roll_back().await, it.listed().await), (code, code, Some(code)));
        assert_eq!(it.values().await, ["commit"; 2]);
        assert!(xa(&["forget", "7:6162:71"]).0);
        assert_eq!(xa(&["list"]), (true, "no branch is prepared\n".into()));
    }
    for (xid, names) in [("7:00:", "no such branch"), ("seven", "FORMAT:GLOBAL:QUALIFIER")] {
        let (succeeded, output) = xa(&["commit", xid]);
        assert!(!succeeded && output.contains(names), "{output}");
    }
}

#[tokio::test]
async fn the_loss_of_a_stripe_releases_the_locks_and_is_a_heuristic_outcome() {
    let dev = Dev::start(&spec("mirrors: 0, lease: 500ms"), 1).await;
    let mut it = Branch::new(&dev, 0, "branch").await;
    for code in [Xa::Heurmix, Xa::Heurhaz] {
        it.work("value").await;
        // The random part of the id picks the home.
        let home = u64::from_str_radix(it.client.transaction.split('-').nth(1).unwrap(), 16).unwrap() as usize % 2;
        let lost = if code == Xa::Heurhaz { home } else { 1 - home };
        assert_eq!(it.prepare().await, Xa::Ok);
        let (active, epoch) = dev.active(lost).await;
        dev.signal(&active, Signal::SIGKILL);
        dev.whole_after(lost, epoch).await;
        if code == Xa::Heurhaz {
            no_soft_locks(&dev).await;
        }
        assert_eq!((it.commit(false).await, it.listed().await), (code, Some(code)));
        assert_eq!(it.client.outcome().await.unwrap(), v1::TransactionOutcome::Heuristic);
        assert!(dev.metric(&format!("shop-{home}-0"), "terrace_node_heuristic_outcomes_total").await >= Some(1.0));
        assert_eq!((it.forget().await, it.listed().await), (Xa::Ok, None));
        no_soft_locks(&dev).await;
    }
}
