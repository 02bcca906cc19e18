use std::{collections::BTreeMap, time::Duration};

use bytes::Bytes;
use terrace_proto::{
    limits::BATCH_BYTES,
    v1::{self, cache_service_client::CacheServiceClient, condition::Test},
};
use tonic::{
    Status,
    transport::{Channel, Endpoint},
};

/// Unary calls on one cache.
#[derive(Clone)]
pub struct Client {
    pub channel: Channel,
    pub cache: String,
    /// Empty outside one.
    pub transaction: String,
}

fn bytes(bytes: impl AsRef<[u8]>) -> Bytes {
    Bytes::copy_from_slice(bytes.as_ref())
}

impl Client {
    /// `address` is `HOST:PORT` or `unix://PATH`.
    pub async fn connect(address: &str, cache: &str) -> anyhow::Result<Self> {
        let uri = if address.starts_with("unix://") { address.into() } else { format!("http://{address}") };
        Ok(Self {
            channel: Endpoint::from_shared(uri)?.max_frame_size(256 << 10).connect().await?,
            cache: cache.into(),
            transaction: String::new(),
        })
    }

    pub fn grpc(&self) -> CacheServiceClient<Channel> {
        CacheServiceClient::new(self.channel.clone()).max_decoding_message_size(BATCH_BYTES)
    }

    pub fn get_request(&self, key: impl AsRef<[u8]>) -> v1::GetRequest {
        let Self { cache, transaction, .. } = self.clone();
        v1::GetRequest { cache, transaction, key: bytes(key), ..v1::GetRequest::default() }
    }

    pub fn put_request(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> v1::PutRequest {
        let Self { cache, transaction, .. } = self.clone();
        v1::PutRequest { cache, transaction, key: bytes(key), value: bytes(value), ..v1::PutRequest::default() }
    }

    pub fn remove_request(&self, key: impl AsRef<[u8]>) -> v1::RemoveRequest {
        let Self { cache, transaction, .. } = self.clone();
        v1::RemoveRequest { cache, transaction, key: bytes(key), ..v1::RemoveRequest::default() }
    }

    pub async fn increment(&self, key: impl AsRef<[u8]>, delta: i64) -> Result<i64, Status> {
        let Self { cache, transaction, .. } = self.clone();
        let request = v1::IncrementRequest { cache, transaction, key: bytes(key), delta, ..Default::default() };
        Ok(self.grpc().increment(request).await?.into_inner().value)
    }

    pub async fn put_if(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        test: Test,
    ) -> Result<v1::PutResponse, Status> {
        let condition = Some(Box::new(v1::Condition { test: Some(test) }));
        Ok(self.grpc().put(v1::PutRequest { condition, ..self.put_request(key, value) }).await?.into_inner())
    }

    pub async fn entry(&self, key: impl AsRef<[u8]>) -> Result<Option<v1::Entry>, Status> {
        Ok(self.grpc().get(self.get_request(key)).await?.into_inner().entry)
    }

    pub async fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>, Status> {
        Ok(self.entry(key).await?.map(|entry| entry.value))
    }

    /// Returns the entry's version.
    pub async fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<u64, Status> {
        Ok(self.grpc().put(self.put_request(key, value)).await?.into_inner().version)
    }

    pub async fn put_expiring(&self, key: &str, live: Option<Duration>, idle: Option<Duration>) -> Result<(), Status> {
        let [time_to_live, time_to_idle] = [live, idle].map(|duration| duration.and_then(|it| it.try_into().ok()));
        let request = v1::PutRequest { time_to_live, time_to_idle, ..self.put_request(key, "value") };
        self.grpc().put(request).await.map(drop)
    }

    pub async fn remove(&self, key: impl AsRef<[u8]>) -> Result<bool, Status> {
        Ok(self.grpc().remove(self.remove_request(key)).await?.into_inner().removed)
    }

    pub async fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool, Status> {
        let Self { cache, transaction, .. } = self.clone();
        let request = v1::ContainsRequest { cache, transaction, key: bytes(key) };
        Ok(self.grpc().contains(request).await?.into_inner().present)
    }

    pub async fn clear(&self) -> Result<(), Status> {
        let Self { cache, transaction, .. } = self.clone();
        self.grpc().clear(v1::ClearRequest { cache, transaction }).await.map(drop)
    }

    /// Every entry with its details, by key.
    pub async fn contents(&self) -> Result<BTreeMap<Bytes, (Bytes, v1::EntryDetails)>, Status> {
        let (Self { cache, transaction, .. }, mut all) = (self.clone(), BTreeMap::new());
        let mut request = v1::ScanRequest { cache, transaction, with_details: true, ..Default::default() };
        loop {
            let page = self.grpc().scan(request.clone()).await?.into_inner();
            all.extend(page.entries.into_iter().zip(page.details).map(|(it, details)| (it.key, (it.value, details))));
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(all);
            }
        }
    }

    pub async fn size(&self) -> Result<u64, Status> {
        let Self { cache, transaction, .. } = self.clone();
        Ok(self.grpc().size(v1::SizeRequest { cache, transaction }).await?.into_inner().entries)
    }
}
