//! A [`Client`] inside a transaction, and transfers made of those.

use std::time::Duration;

use anyhow::ensure;
use bytes::Bytes;
use terrace_proto::{
    SLOTS, Slot,
    v1::{self, TransactionOutcome, transactions_service_client::TransactionsServiceClient},
};
use tonic::{Status, transport::Channel};

use crate::Client;

/// Keys on one stripe of a cluster with two.
pub fn keys_on(stripe: u32) -> impl Iterator<Item = String> {
    (0..)
        .map(|number| format!("key:{number:012}"))
        .filter(move |key| Slot::of(key.as_bytes()).number() * 2 / SLOTS == stripe)
}

impl Client {
    pub fn transactions(&self) -> TransactionsServiceClient<Channel> {
        TransactionsServiceClient::new(self.channel.clone())
    }

    pub async fn begin(&self) -> Result<Self, Status> {
        self.begin_for(None).await
    }

    pub async fn begin_for(&self, timeout: Option<Duration>) -> Result<Self, Status> {
        let request = v1::BeginRequest { timeout: timeout.and_then(|it| it.try_into().ok()) };
        Ok(self.inside(&self.transactions().begin(request).await?.into_inner().transaction))
    }

    pub fn inside(&self, transaction: &str) -> Self {
        Self { transaction: transaction.into(), ..self.clone() }
    }

    pub fn on(&self, cache: &str) -> Self {
        Self { cache: cache.into(), ..self.clone() }
    }

    pub async fn get_for_update(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>, Status> {
        let request = v1::GetRequest { for_update: true, ..self.get_request(key) };
        Ok(self.grpc().get(request).await?.into_inner().entry.map(|entry| entry.value))
    }

    pub async fn commit(&self) -> Result<(), Status> {
        self.transactions().commit(v1::CommitRequest { transaction: self.transaction.clone() }).await.map(drop)
    }

    pub async fn roll_back(&self) -> Result<(), Status> {
        self.transactions().rollback(v1::RollbackRequest { transaction: self.transaction.clone() }).await.map(drop)
    }

    pub async fn outcome(&self) -> Result<TransactionOutcome, Status> {
        let request = v1::GetOutcomeRequest { transaction: self.transaction.clone() };
        Ok(self.transactions().get_outcome(request).await?.into_inner().outcome())
    }

    /// Reads a key in a transaction of its own.
    pub async fn committed(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>, Status> {
        let reader = self.begin().await?;
        let value = reader.get(key).await?;
        reader.commit().await.map(|()| value)
    }

    /// Moves 1 from a counter on the first stripe to one on the second, and commits once `pause` has ended. Returns
    /// how much has moved in all.
    pub async fn transfer(&self, pause: impl Future) -> anyhow::Result<i64> {
        let (inside, [from, to]) =
            (self.begin().await?, [0, 1].map(|stripe| keys_on(stripe).take(1).collect::<String>()));
        let (left, moved) = (inside.increment(from, -1).await?, inside.increment(to, 1).await?);
        ensure!(left + moved == 0, "the counters {left} and {moved} do not add up");
        pause.await;
        inside.commit().await?;
        Ok(moved)
    }
}
