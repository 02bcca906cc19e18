//! Shoppers race for limited stock through several sidecars. Kill members and sidecars meanwhile.

mod stock;

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use futures::future::try_join_all;
use terrace_proto::v1::{cache_service_client::CacheServiceClient, condition::Test};
use tokio::time::sleep;

use self::stock::{Item, Stock};

#[derive(Parser)]
struct Options {
    /// The sidecars, as HOST:PORT
    #[arg(default_value = "127.0.0.1:7420")]
    sidecars: Vec<String>,
    /// How many there are to sell
    #[arg(long, default_value_t = 100)]
    stock: u32,
    /// How many shoppers want one
    #[arg(long, default_value_t = 150)]
    shoppers: u32,
    /// The shoppers come in ten rushes over this many seconds
    #[arg(long, default_value_t = 10)]
    seconds: u32,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let name = format!("ticket-{:08x}", fastrand::u32(..));
    let mut items = Vec::new();
    for address in &options.sidecars {
        let client = CacheServiceClient::connect(format!("http://{address}")).await;
        items.push(Item {
            client: client.with_context(|| format!("no sidecar answers at {address}"))?,
            name: name.clone(),
        });
    }
    let stock = Stock { left: options.stock, carts: BTreeSet::new() };
    let created = items[0].write(&stock, Test::Present(false)).await;
    ensure!(created.context("cannot stock up; does the cluster run examples/cart/cluster.yaml?")?, "{name} exists");
    println!("{} of {name} on sale to {} shoppers", options.stock, options.shoppers);

    let shoppers = (0..options.shoppers).zip(items.iter().cloned().cycle()).map(async |(cart, mut item)| {
        sleep(Duration::from_secs(options.seconds.into()) * (cart % 10) / 10).await;
        anyhow::Ok(item.reserve(cart).await?.then_some(cart))
    });
    let told_yes: BTreeSet<_> = try_join_all(shoppers).await?.into_iter().flatten().collect();

    let (stock, _) = items[0].read().await?;
    println!(
        "{} sold, {} left, {} turned away",
        told_yes.len(),
        stock.left,
        options.shoppers as usize - told_yes.len()
    );
    ensure!(
        told_yes == stock.carts && told_yes.len() + stock.left as usize == options.stock as usize,
        "the books differ"
    );
    Ok(())
}
