//! `terrace status`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde_json::{Value, json};
use terrace_proto::v1::{
    MemberStatus, Role, StatusRequest, StatusResponse, StripeStatus, cluster_client::ClusterClient,
};

use crate::client::{Sidecar, print};

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub struct Options {
    /// The form of the output
    #[arg(short, long, default_value = "text")]
    output: Format,
    #[command(flatten)]
    sidecar: Sidecar,
}

pub async fn fetch(sidecar: &Sidecar) -> Result<StatusResponse> {
    let response = ClusterClient::new(sidecar.connect().await?).status(StatusRequest {}).await;
    Ok(response.map_err(|status| sidecar.explain(status))?.into_inner())
}

pub async fn show(options: Options) -> Result<()> {
    let status = fetch(&options.sidecar).await?;
    let text = match options.output {
        Format::Text => table(&status),
        Format::Json => format!("{:#}\n", to_json(&status)),
    };
    Ok(print(text.as_bytes())?)
}

fn role(member: &MemberStatus) -> &'static str {
    if member.role() == Role::Active { "Active" } else { "Mirror" }
}

fn to_json(status: &StatusResponse) -> Value {
    let member = |member: &MemberStatus| json!({"name": member.name, "role": role(member), "inSync": member.in_sync});
    let stripe = |stripe: &StripeStatus| {
        json!({
            "index": stripe.index,
            "epoch": stripe.epoch,
            "generation": stripe.generation,
            "connected": stripe.connected,
            "members": stripe.members.iter().map(member).collect::<Value>(),
        })
    };
    json!({"cluster": status.cluster, "caches": status.caches, "stripes": status.stripes.iter().map(stripe).collect::<Value>()})
}

fn table(status: &StatusResponse) -> String {
    let names = status.stripes.iter().flat_map(|stripe| &stripe.members).map(|member| member.name.len());
    let width = names.max().unwrap_or(0).max("MEMBER".len());
    let mut text = format!("Cluster: {}\nCaches:  {}\n\n", status.cluster, status.caches.join(", "));
    text += &format!("STRIPE  EPOCH  {:width$}  ROLE    STATE\n", "MEMBER");
    for stripe in &status.stripes {
        for member in &stripe.members {
            let state = match member.role() {
                Role::Active if stripe.connected => "serving",
                Role::Active => "unreachable",
                _ if member.in_sync => "in sync",
                _ => "not in sync",
            };
            text += &format!(
                "{:<6}  {:<5}  {:width$}  {}  {state}\n",
                stripe.index,
                stripe.epoch,
                member.name,
                role(member)
            );
        }
    }
    text
}
