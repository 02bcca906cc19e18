//! A cache as the commands on many keys use it: page by page, in transactions if it needs them, and with patience.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use prost::bytes::Bytes;
use terrace_proto::{
    limits::MESSAGE_BYTES,
    v1::{
        BeginRequest, CacheMode, ClearRequest, CommitRequest, DescribeCacheRequest, ERROR_HEADER, ErrorCode,
        KeyPattern, ListKeysRequest, ListKeysResponse, NewEntry, PutAllRequest, RemoveGroupRequest,
        RemoveMatchingRequest, RemoveMatchingResponse, RollbackRequest, ScanRequest, ScanResponse, SizeRequest,
        StatusRequest, StatusResponse, TransactionMode, WriterUse, cache_service_client::CacheServiceClient,
        cluster_service_client::ClusterServiceClient, key_result::Response,
        transactions_service_client::TransactionsServiceClient,
    },
};
use tokio::time::sleep;
use tonic::{Code, Status, transport::Channel};

use crate::sidecar::Sidecar;

const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(500);

enum Failure {
    Passing(anyhow::Error),
    Final(anyhow::Error),
}

impl Failure {
    fn new(code: Option<ErrorCode>, error: anyhow::Error) -> Self {
        use ErrorCode::{
            Locked, OutcomeUnknown, Overloaded, TransactionConflict, TransactionRolledBack, TransactionTimeout,
            Unavailable,
        };
        match code {
            None | Some(Overloaded | Unavailable | OutcomeUnknown | Locked) => Self::Passing(error),
            Some(TransactionTimeout | TransactionConflict | TransactionRolledBack) => Self::Passing(error),
            Some(_) => Self::Final(error),
        }
    }

    fn unless_sound(degraded: bool) -> Result<(), Self> {
        if degraded { Err(Self::Passing(anyhow!("a stripe does not answer"))) } else { Ok(()) }
    }
}

pub struct Cache {
    sidecar: Sidecar,
    channel: Channel,
    pub name: String,
    has_transactions: bool,
    holds_hashes: bool,
}

impl Cache {
    pub async fn open(sidecar: Sidecar, name: String) -> Result<Self> {
        let channel = sidecar.connect().await?;
        let about = ClusterServiceClient::new(channel.clone())
            .describe_cache(DescribeCacheRequest { cache: name.clone() })
            .await;
        let about = about.map_err(|status| sidecar.explain(status))?.into_inner();
        let has_transactions = about.transactions() != TransactionMode::Unspecified;
        Ok(Self { sidecar, channel, name, has_transactions, holds_hashes: about.mode() == CacheMode::Invalidation })
    }

    pub fn with_values(self) -> Result<Self> {
        ensure!(!self.holds_hashes, "the cache {:?} is in Invalidation mode, and has no values", self.name);
        Ok(self)
    }

    pub async fn status(&self) -> Result<StatusResponse> {
        // It has the usage of every cache on every member.
        let client = ClusterServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX);
        let ask = async |_| client.clone().status(StatusRequest {}).await.map_err(|status| self.failure(status));
        Ok(self.insist(ask).await?.into_inner())
    }

    pub async fn keys(&self, matching: &Option<KeyPattern>, token: &Bytes) -> Result<ListKeysResponse> {
        self.insist(async |transaction| {
            let (cache, matching, page_token) = (self.name.clone(), matching.clone(), token.clone());
            let request = ListKeysRequest { cache, matching, page_token, page_size: 0, transaction };
            let page = self.client().list_keys(request).await.map_err(|status| self.failure(status))?.into_inner();
            Failure::unless_sound(page.degraded).map(|()| page)
        })
        .await
    }

    pub async fn remove_matching(&self, matching: &KeyPattern, token: &Bytes) -> Result<RemoveMatchingResponse> {
        self.insist(async |transaction| {
            let (cache, matching, page_token) = (self.name.clone(), Some(matching.clone()), token.clone());
            let request = RemoveMatchingRequest { cache, matching, page_token, transaction };
            let page = self.client().remove_matching(request).await.map_err(|it| self.failure(it))?.into_inner();
            Failure::unless_sound(page.degraded).map(|()| page)
        })
        .await
    }

    pub async fn remove_group(&self, group: &str) -> Result<u64> {
        self.insist(async |transaction| {
            let request = RemoveGroupRequest { cache: self.name.clone(), group: group.into(), transaction };
            let done = self.client().remove_group(request).await.map_err(|status| self.failure(status))?.into_inner();
            Failure::unless_sound(done.degraded).map(|()| done.removed)
        })
        .await
    }

    pub async fn clear(&self) -> Result<()> {
        self.insist(async |transaction| {
            let done = self.client().clear(ClearRequest { cache: self.name.clone(), transaction }).await;
            Failure::unless_sound(done.map_err(|status| self.failure(status))?.get_ref().degraded)
        })
        .await
    }

    pub async fn size(&self) -> Result<u64> {
        self.insist(async |transaction| {
            let size = self.client().size(SizeRequest { cache: self.name.clone(), transaction }).await;
            let size = size.map_err(|status| self.failure(status))?.into_inner();
            Failure::unless_sound(size.degraded).map(|()| size.entries)
        })
        .await
    }

    pub async fn page(&self, token: &Bytes) -> Result<ScanResponse> {
        self.insist(async |transaction| {
            let (cache, page_token) = (self.name.clone(), token.clone());
            let request = ScanRequest { cache, page_token, transaction, with_details: true, ..ScanRequest::default() };
            let page = self.client().scan(request).await.map_err(|status| self.failure(status))?.into_inner();
            Failure::unless_sound(page.degraded).map(|()| page)
        })
        .await
    }

    pub async fn put_all(&self, entries: &[NewEntry]) -> Result<()> {
        self.insist(async |transaction| {
            let (cache, entries, writer) = (self.name.clone(), entries.to_vec(), WriterUse::Bypass.into());
            let response = self.client().put_all(PutAllRequest { cache, entries, transaction, writer }).await;
            let results = response.map_err(|status| self.failure(status))?.into_inner().results;
            results.into_iter().try_for_each(|result| match result.response {
                Some(Response::Error(error)) => Err(Failure::new(Some(error.code()), anyhow!(error.message))),
                Some(Response::Put(put)) => Failure::unless_sound(put.degraded),
                _ => Err(Failure::Final(anyhow!("the sidecar answered a put with something else"))),
            })
        })
        .await
    }

    /// Rides out a failover, or a restart of the sidecar. The call must be safe to repeat.
    async fn insist<T>(&self, call: impl AsyncFn(String) -> Result<T, Failure>) -> Result<T> {
        let mut attempts = 1;
        loop {
            match self.attempt(&call).await {
                Ok(result) => return Ok(result),
                Err(Failure::Passing(_)) if attempts < ATTEMPTS => attempts += 1,
                Err(Failure::Passing(error) | Failure::Final(error)) => return Err(error),
            }
            sleep(PAUSE).await;
        }
    }

    async fn attempt<T>(&self, call: &impl AsyncFn(String) -> Result<T, Failure>) -> Result<T, Failure> {
        if !self.has_transactions {
            return call(String::new()).await;
        }
        let mut transactions = TransactionsServiceClient::new(self.channel.clone());
        let begun = transactions.begin(BeginRequest::default()).await.map_err(|status| self.failure(status))?;
        let transaction = begun.into_inner().transaction;
        let result = call(transaction.clone()).await;
        match result {
            Ok(_) => _ = transactions.commit(CommitRequest { transaction }).await.map_err(|it| self.failure(it))?,
            Err(_) => _ = transactions.rollback(RollbackRequest { transaction }).await,
        }
        result
    }

    fn client(&self) -> CacheServiceClient<Channel> {
        CacheServiceClient::new(self.channel.clone()).max_decoding_message_size(MESSAGE_BYTES)
    }

    fn failure(&self, status: Status) -> Failure {
        if status.code() == Code::Unimplemented {
            return Failure::Final(self.sidecar.explain(status));
        }
        let name = status.metadata().get(ERROR_HEADER).and_then(|name| name.to_str().ok());
        let code = name.and_then(|name| ErrorCode::from_str_name(&format!("ERROR_CODE_{name}")));
        Failure::new(code, self.sidecar.explain(status))
    }
}
