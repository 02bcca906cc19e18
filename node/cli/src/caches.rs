//! `terrace caches`.

use anyhow::Result;
use clap::{Args, Subcommand};
use terrace_proto::v1::{
    CreateCacheRequest, DestroyCacheRequest, ListCachesRequest, ListedCache,
    cluster_service_client::ClusterServiceClient,
};

use crate::{client::print, sidecar::Sidecar, view::table};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print each cache, and where it is from
    List(Sidecar),
    /// Create a cache from the template, unless it exists
    Create(Named),
    /// Delete a cache that was created from the template, or is retained after it left the spec, with its entries
    Destroy(Named),
}

#[derive(Args)]
struct Named {
    /// The cache's name
    cache: String,
    #[command(flatten)]
    sidecar: Sidecar,
}

pub async fn run(Options { command }: Options) -> Result<()> {
    let (Command::List(sidecar) | Command::Create(Named { sidecar, .. }) | Command::Destroy(Named { sidecar, .. })) =
        &command;
    let (mut client, failed) = (ClusterServiceClient::new(sidecar.connect().await?), |it| sidecar.explain(it));
    let text = match &command {
        Command::List(_) => {
            let caches = client.list_caches(ListCachesRequest {}).await.map_err(failed)?.into_inner().caches;
            let row = |it: ListedCache| [if it.from_template { "template" } else { "spec" }.into(), it.name];
            table(["FROM", "NAME"], caches.into_iter().map(row).collect())
        }
        Command::Create(Named { cache, .. }) => {
            let response = client.create_cache(CreateCacheRequest { cache: cache.clone() }).await.map_err(failed)?;
            if response.get_ref().created { "created\n" } else { "it exists already\n" }.into()
        }
        Command::Destroy(Named { cache, .. }) => {
            let response = client.destroy_cache(DestroyCacheRequest { cache: cache.clone() }).await.map_err(failed)?;
            if response.get_ref().destroyed { "destroyed\n" } else { "there is no such cache\n" }.into()
        }
    };
    Ok(print(text.as_bytes())?)
}
