use std::time::Duration;

use terrace_proto::v1;
use tokio::runtime::Handle;

use crate::{Client, Error, Result, TransactionOutcome, cache::duration, connection::Effect};

/// A local transaction, for [`crate::Cache::within`]. Dropping it rolls it back.
pub struct Transaction {
    client: Client,
    id: String,
    is_open: bool,
}

impl Client {
    /// Without a timeout it has the cluster's `transactionTimeout`.
    pub async fn begin(&self, timeout: Option<Duration>) -> Result<Transaction> {
        let (link, request) = (self.connection(), v1::BeginRequest { timeout: timeout.and_then(duration) });
        let begun = link.unary(Effect::None, request, async |it| link.transactions().begin(it).await).await?;
        Ok(Transaction { client: self.clone(), id: begun.transaction, is_open: true })
    }

    /// Commits unless `work` fails. It does not try again.
    pub async fn transaction<T, E: From<Error>>(
        &self,
        work: impl AsyncFnOnce(&Transaction) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let transaction = self.begin(None).await?;
        match work(&transaction).await {
            Ok(value) => Ok(transaction.commit().await.map(|()| value)?),
            Err(error) => {
                // If this fails too, the timeout rolls it back.
                let _ = transaction.rollback().await;
                Err(error)
            }
        }
    }

    /// What became of a transaction, as after a commit whose outcome is unknown.
    pub async fn outcome(&self, id: &str) -> Result<TransactionOutcome> {
        let (link, request) = (self.connection(), v1::GetOutcomeRequest { transaction: id.into() });
        Ok(link.unary(Effect::None, request, async |it| link.transactions().get_outcome(it).await).await?.outcome())
    }
}

impl Transaction {
    pub fn id(&self) -> &str {
        &self.id
    }

    /// A write whose outcome was unknown may or may not be part of it, so roll back after one.
    pub async fn commit(mut self) -> Result<()> {
        self.is_open = false;
        let (link, request) = (self.client.connection(), v1::CommitRequest { transaction: self.id.clone() });
        link.unary(Effect::Repeatable, request, async |it| link.transactions().commit(it).await).await.map(drop)
    }

    pub async fn rollback(mut self) -> Result<()> {
        self.is_open = false;
        roll_back(self.client.clone(), self.id.clone()).await
    }
}

async fn roll_back(client: Client, transaction: String) -> Result<()> {
    let (link, request) = (client.connection(), v1::RollbackRequest { transaction });
    link.unary(Effect::Repeatable, request, async |it| link.transactions().rollback(it).await).await.map(drop)
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let (true, Ok(runtime)) = (self.is_open, Handle::try_current()) {
            runtime.spawn(roll_back(self.client.clone(), std::mem::take(&mut self.id)));
        }
    }
}
