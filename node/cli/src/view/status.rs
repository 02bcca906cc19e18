//! `terrace status`.

use std::time::SystemTime;

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde_json::{Value, json};
use terrace_proto::v1::{DataLoss, MemberStatus, Resharding, Role, StripeStatus};

use super::{
    snapshot::{Snapshot, Source, Target, is_stopped},
    table::{entries, facts, memory, rounded, some_of, table},
};
use crate::client::print;

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub struct Options {
    /// The form of the output
    #[arg(short, long, default_value = "text")]
    output: Format,
    #[command(flatten)]
    target: Target,
}

pub async fn show(options: Options) -> Result<()> {
    let snapshot = Source::of(options.target).await?.snapshot().await?;
    let text = match options.output {
        Format::Text => to_text(&snapshot),
        Format::Json => format!("{:#}\n", to_json(&snapshot)),
    };
    Ok(print(text.as_bytes())?)
}

fn role(member: &MemberStatus) -> &'static str {
    if member.role() == Role::Active { "Active" } else { "Mirror" }
}

fn to_json(Snapshot { status, observed, .. }: &Snapshot) -> Value {
    let member = |member: &MemberStatus| {
        let MemberStatus { name, in_sync, machine, usage, .. } = member;
        json!({"name": name, "role": role(member), "inSync": in_sync, "machine": machine, "usage": usage})
    };
    let stripe = |stripe: &StripeStatus| {
        json!({
            "index": stripe.index,
            "epoch": stripe.epoch,
            "generation": stripe.generation,
            "slots": stripe.slots,
            "connected": stripe.connected,
            "members": stripe.members.iter().map(member).collect::<Value>(),
        })
    };
    let stripes: Value = status.stripes.iter().map(stripe).collect();
    let mut json = json!({"cluster": status.cluster, "caches": status.caches, "stripes": stripes});
    if let Some(Resharding { stripes, slots_moved, slots_left }) = status.resharding {
        json["resharding"] = json!({"stripes": stripes, "slotsMoved": slots_moved, "slotsLeft": slots_left});
    }
    if !status.losses.is_empty() {
        let loss = |it: &DataLoss| json!({"stripe": it.stripe, "epoch": it.epoch, "time": it.time.map(|it| it.to_string()), "sparedCaches": it.spared_caches});
        json["losses"] = status.losses.iter().map(loss).collect();
    }
    if let Some(observed) = observed {
        (json["image"], json["conditions"]) = (json!(observed.image), json!(observed.conditions));
    }
    json
}

fn progress(Resharding { stripes, slots_moved, slots_left }: Resharding) -> String {
    format!("to {stripes} stripes; {slots_moved} of {} slots have moved", slots_moved + slots_left)
}

fn describe_loss(DataLoss { stripe, time, spared_caches, .. }: &DataLoss) -> String {
    let ago = time.and_then(|time| SystemTime::try_from(time).ok()?.elapsed().ok()).unwrap_or_default();
    let spared = some_of(spared_caches.iter().map(String::as_str));
    let except = if spared.is_empty() { String::new() } else { format!(", except for these caches: {spared}") };
    format!("Stripe {stripe} lost data {} ago{except}.", rounded(ago))
}

fn to_text(snapshot: &Snapshot) -> String {
    let Snapshot { status, observed, no_usage } = snapshot;
    let mut conditions = observed.iter().flat_map(|observed| &observed.conditions);
    let condition = conditions.find(|it| it.type_ == "DataLost" && it.status == "True").map(|it| it.message.clone());
    let facts = facts([
        ("Cluster:", Some(status.cluster.clone())),
        ("State:", Some(snapshot.health())),
        ("Resize:", status.resharding.map(progress)),
        ("Lost:", condition.or(status.losses.last().map(describe_loss))),
        ("Image:", observed.as_ref().and_then(|observed| observed.image.clone())),
        ("Caches:", Some(some_of(status.caches.iter().map(String::as_str)))),
        ("Usage:", no_usage.as_ref().map(|reason| format!("unknown: {reason}"))),
    ]);
    let row = |stripe: &StripeStatus, member: &MemberStatus| {
        let state = match member.role() {
            _ if is_stopped(member) => "stopped",
            _ if member.in_sync && member.usage.is_none() && no_usage.is_none() => "unreachable",
            Role::Active if stripe.connected => "serving",
            Role::Active if no_usage.is_none() => "unreachable",
            _ if member.in_sync => "in sync",
            _ => "not in sync",
        };
        [
            stripe.index.to_string(),
            stripe.epoch.to_string(),
            member.name.clone(),
            role(member).into(),
            state.into(),
            member.usage.as_ref().map(entries).unwrap_or_default(),
            member.usage.as_ref().map(memory).unwrap_or_default(),
            member.machine.clone(),
        ]
    };
    let rows = status.stripes.iter().flat_map(|stripe| stripe.members.iter().map(move |member| row(stripe, member)));
    let head = ["STRIPE", "EPOCH", "MEMBER", "ROLE", "STATE", "ENTRIES", "MEMORY", "MACHINE"];
    format!("{}\n{}", facts, table(head, rows.collect()))
}
