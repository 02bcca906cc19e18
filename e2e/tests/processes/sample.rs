//! Entries of every kind, which have to come whole through a move, a restart or an export.
//!
//! The fixtures hold them too, so what `store` puts must not change.

use std::time::Duration;

use terrace_e2e::Client;
use terrace_proto::v1::{PutRequest, RemoveGroupRequest};

const YEAR: u64 = 365 * 86_400;
const ENTRIES: usize = 300;

fn request(client: &Client, number: usize) -> PutRequest {
    let years = |count| Some(Duration::from_secs(count * YEAR).try_into().unwrap());
    let key = if number == 0 { vec![] } else { [b"\0\xff", number.to_string().as_bytes()].concat() };
    let value = vec![number as u8; if number == 7 { 20_000 } else { number % 100 }];
    PutRequest {
        time_to_live: years(if number.is_multiple_of(2) { 90 } else { 0 }),
        time_to_idle: years(if number.is_multiple_of(3) { 80 } else { 0 }),
        groups: if number.is_multiple_of(5) { vec!["fives".into(), format!("größe {number}")] } else { vec![] },
        ..client.put_request(key, value)
    }
}

pub async fn store(client: &Client) {
    for number in 0..ENTRIES {
        client.grpc().put(request(client, number)).await.unwrap();
    }
}

/// Ends by removing a group.
pub async fn check(client: &Client) {
    let mut found = client.contents().await.unwrap();
    for put in (0..ENTRIES).map(|number| request(client, number)) {
        let (value, details) = found.remove(&put.key).unwrap_or_else(|| panic!("{:?} is missing", put.key));
        let [live, idle] = [put.time_to_live, put.time_to_idle].map(|it| it.filter(|it| it.seconds > 0));
        assert_eq!((value, details.groups, details.time_to_idle), (put.value, put.groups, idle));
        match (details.time_to_live, live) {
            (Some(left), Some(set)) => assert!((set.seconds / 2..set.seconds).contains(&left.seconds), "{left}"),
            (left, set) => assert_eq!(left, set),
        }
    }
    assert!(found.is_empty(), "{found:?}");
    let Client { cache, transaction, .. } = client.clone();
    let removed = client.grpc().remove_group(RemoveGroupRequest { cache, transaction, group: "fives".into() }).await;
    assert_eq!(removed.unwrap().get_ref().removed, ENTRIES as u64 / 5);
}

pub fn fixture(name: &str) -> String {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}
