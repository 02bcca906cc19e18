//! Clients that make one call at a time.

use anyhow::{Result, ensure};
use bytes::Bytes;
use terrace_e2e::Client;
use terrace_load::{Key, Link, Load, Target, Work, sign};

pub trait Caller: Clone {
    async fn get(&self, key: &Key) -> Result<Option<Bytes>>;
    async fn put(&self, key: &Key, value: Bytes) -> Result<()>;
}

/// Unary gRPC.
impl Caller for Client {
    async fn get(&self, key: &Key) -> Result<Option<Bytes>> {
        Ok(self.get(key).await?)
    }

    async fn put(&self, key: &Key, value: Bytes) -> Result<()> {
        Ok(self.put(key, value).await.map(drop)?)
    }
}

impl Caller for terrace_client::Cache<Bytes> {
    async fn get(&self, key: &Key) -> Result<Option<Bytes>> {
        Ok(self.get(key).await?)
    }

    async fn put(&self, key: &Key, value: Bytes) -> Result<()> {
        ensure!(self.put(key, &value).await?.applied, "a put was not applied");
        Ok(())
    }
}

impl Caller for moka::sync::Cache<Vec<u8>, Bytes> {
    async fn get(&self, key: &Key) -> Result<Option<Bytes>> {
        Ok(self.get(&key[..]))
    }

    async fn put(&self, key: &Key, value: Bytes) -> Result<()> {
        self.insert(key.into(), value);
        Ok(())
    }
}

pub struct OneByOne<C>(pub C);

pub struct CallerLink<C> {
    caller: C,
    value: Vec<u8>,
}

impl<C: Caller> Target for OneByOne<C> {
    type Link = CallerLink<C>;

    async fn open(&self, load: &Load) -> Result<Self::Link> {
        Ok(CallerLink { caller: self.0.clone(), value: load.blank_value() })
    }
}

impl<C: Caller> Link for CallerLink<C> {
    async fn exchange(&mut self, _: &Load, work: Work, keys: &[Key]) -> Result<()> {
        for key in keys {
            let value = sign(&mut self.value, key);
            match work {
                Work::Put => self.caller.put(key, Bytes::copy_from_slice(value)).await?,
                Work::Get => ensure!(self.caller.get(key).await?.is_some_and(|it| it == value), "a get is wrong"),
            }
        }
        Ok(())
    }
}
