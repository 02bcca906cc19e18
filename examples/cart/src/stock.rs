//! An item's stock, and the reservation that cannot oversell it.

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use terrace_proto::v1::{Condition, GetRequest, PutRequest, cache_service_client::CacheServiceClient, condition::Test};
use tokio::time::sleep;
use tonic::{Code, Status, transport::Channel};

const CACHE: &str = "stock";

/// The carts are in the same entry as the count, so one swap changes both.
#[derive(Serialize, Deserialize)]
pub struct Stock {
    pub left: u32,
    pub carts: BTreeSet<u32>,
}

#[derive(Clone)]
pub struct Item {
    pub client: CacheServiceClient<Channel>,
    pub name: String,
}

impl Item {
    /// Puts one into a cart, if one is left. However often it is called for a cart, the cart gets one.
    pub async fn reserve(&mut self, cart: u32) -> Result<bool> {
        loop {
            match self.try_to_reserve(cart).await {
                Ok(Some(reserved)) => return Ok(reserved),
                Ok(None) => {}
                // The swap may have been applied. The next read finds the cart if it was, and if it is applied
                // later still, then only one of it and the next swap can find the version that both expect.
                Err(error) if error.downcast_ref().is_some_and(is_passing) => sleep(Duration::from_millis(100)).await,
                Err(error) => return Err(error),
            }
        }
    }

    /// None if another shopper came first.
    async fn try_to_reserve(&mut self, cart: u32) -> Result<Option<bool>> {
        let (mut stock, version) = self.read().await?;
        if stock.carts.contains(&cart) || stock.left == 0 {
            return Ok(Some(stock.carts.contains(&cart)));
        }
        stock.left -= 1;
        stock.carts.insert(cart);
        Ok(self.write(&stock, Test::Version(version)).await?.then_some(true))
    }

    pub async fn read(&mut self) -> Result<(Stock, u64)> {
        let request = GetRequest { cache: CACHE.into(), key: self.name.clone().into(), ..GetRequest::default() };
        let entry = self.client.get(request).await?.into_inner().entry.context("the item has no stock entry")?;
        Ok((serde_json::from_slice(&entry.value)?, entry.version))
    }

    /// Returns whether the test held.
    pub async fn write(&mut self, stock: &Stock, test: Test) -> Result<bool> {
        let request = PutRequest {
            cache: CACHE.into(),
            key: self.name.clone().into(),
            value: serde_json::to_vec(stock)?.into(),
            condition: Some(Box::new(Condition { test: Some(test) })),
            ..PutRequest::default()
        };
        Ok(self.client.put(request).await?.into_inner().applied)
    }
}

/// A stripe that does not answer, or a sidecar that restarts.
fn is_passing(status: &Status) -> bool {
    matches!(
        status.code(),
        Code::Unavailable | Code::DeadlineExceeded | Code::Unknown | Code::Cancelled | Code::Internal
    )
}
