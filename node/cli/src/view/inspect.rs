//! `terrace inspect`.

use std::{os::unix::ffi::OsStringExt, time::Duration};

use anyhow::Result;
use clap::Args;
use terrace_proto::v1::{
    Absence, InspectRequest, InspectResponse, InspectedEntry, InspectedLock, absence::Cause,
    cluster_service_client::ClusterServiceClient, inspect_response::State,
};
use terrace_sidecar::front::inspected_json;

use super::{
    Format,
    table::{facts, rounded},
};
use crate::client::{Entry, print};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    entry: Entry,
    /// The form of the output
    #[arg(short, long, default_value = "text")]
    output: Format,
}

pub async fn run(Options { entry: Entry { cache, key, sidecar }, output }: Options) -> Result<()> {
    let mut client = ClusterServiceClient::new(sidecar.connect().await?);
    let response = client.inspect(InspectRequest { cache, key: key.into_vec().into() }).await;
    let inspected = response.map_err(|status| sidecar.explain(status))?.into_inner();
    let text = match output {
        Format::Text => to_text(&inspected),
        Format::Json => format!("{:#}\n", inspected_json(&inspected)),
    };
    Ok(print(text.as_bytes())?)
}

fn time(duration: Option<impl TryInto<Duration>>) -> Option<String> {
    duration?.try_into().ok().map(rounded)
}

fn to_text(InspectResponse { stripe, state, lock, soft_locked }: &InspectResponse) -> String {
    let of_state = match state {
        Some(State::Entry(entry)) => of_entry(entry),
        Some(State::Absence(absence)) => of_absence(absence),
        None => Vec::new(),
    };
    let soft_lock = soft_locked.then(|| "a transaction has the key, and its writes do not show here".into());
    let rest = [
        ("Lock:", lock.as_ref().map(of_lock).or(soft_lock).or(Some("none".into()))),
        ("Stripe:", Some(stripe.to_string())),
    ];
    facts(of_state.into_iter().chain(rest))
}

fn of_entry(entry: &InspectedEntry) -> Vec<(&'static str, Option<String>)> {
    let idling = time(entry.time_to_idle).zip(time(entry.expires_in));
    let groups: Vec<_> = entry.groups.iter().map(|group| format!("{group:?}")).collect();
    vec![
        (
            "Value:",
            Some(format!("{} bytes, {}", entry.value_bytes, if entry.on_disk { "on disk" } else { "in memory" })),
        ),
        ("Version:", Some(entry.version.to_string())),
        ("Time to live:", Some(time(entry.time_to_live).map_or("no limit".into(), |left| format!("{left} left")))),
        (
            "Time to idle:",
            Some(idling.map_or("no limit".into(), |(idle, left)| format!("{idle}; unread, it expires in {left}"))),
        ),
        ("Groups:", (!groups.is_empty()).then(|| groups.join(", "))),
    ]
}

fn of_absence(absence: &Absence) -> Vec<(&'static str, Option<String>)> {
    let ago = time(absence.ago).unwrap_or_default();
    let why = match absence.cause() {
        Cause::Expired => format!("it expired {ago} ago"),
        Cause::Evicted => format!("it was evicted {ago} ago"),
        Cause::Removed => format!("it was removed {ago} ago"),
        Cause::Cleared => format!("the cache was cleared {ago} ago, and the key has had no entry since"),
        Cause::Lost => format!("the stripe lost its data {ago} ago, and the key has had no entry since"),
        Cause::Unspecified => "unknown: the key never had an entry, or the stripe no longer remembers".into(),
    };
    let beside = |ago| time(ago).filter(|_| absence.cause() == Cause::Unspecified).map(|ago| format!("{ago} ago"));
    vec![
        ("Value:", Some("none".into())),
        ("Why:", Some(why)),
        ("Last clear:", beside(absence.cleared_ago)),
        ("Data lost:", beside(absence.lost_ago)),
    ]
}

fn of_lock(&InspectedLock { write, holders, waiters, fencing_token, held_here }: &InspectedLock) -> String {
    let held = match (holders, write) {
        (0, _) => "being granted".into(),
        (_, true) => format!("held for writing, with the token {fencing_token}"),
        (_, false) => format!("held for reading by {holders}"),
    };
    format!("{held}{}; {waiters} waiting", if held_here { ", through this sidecar" } else { "" })
}
