use terrace_e2e::{Client, Dev};
use terrace_proto::v1::{NewEntry, PutAllRequest, PutRequest, RemoveGroupRequest};
use tonic::{Code, Status};

use crate::{assert_error, text, three};

async fn put(client: &Client, key: &str, groups: &[&str]) -> Result<(), Status> {
    let groups = groups.iter().map(ToString::to_string).collect();
    client.grpc().put(PutRequest { groups, ..client.put_request(key, "1") }).await.map(drop)
}

async fn remove(client: &Client, group: &str) -> u64 {
    let Client { cache, transaction, .. } = client.clone();
    client
        .grpc()
        .remove_group(RemoveGroupRequest { cache, transaction, group: group.into() })
        .await
        .unwrap()
        .get_ref()
        .removed
}

#[tokio::test]
async fn a_group_is_removed_from_all_stripes_and_copies_after_promotions() {
    let dev = Dev::start("{stripes: 2, caches: [{name: a, consistency: Strong}]}", 3).await;
    let [writer, reader, remover] = three(&dev, "a").await;
    let entry = |key: u32| NewEntry {
        key: key.to_string().into(),
        groups: vec![format!("class {}", key % 2)],
        ..NewEntry::default()
    };
    writer
        .grpc()
        .put_all(PutAllRequest { cache: "a".into(), entries: (0..5000).map(entry).collect(), ..Default::default() })
        .await
        .unwrap();
    for key in ["both", "left", "counted"] {
        put(&writer, key, &["class 0", "other"]).await.unwrap();
    }
    put(&writer, "left", &["other"]).await.unwrap();
    writer.increment("counted", 1).await.unwrap();
    // The second successor has the groups from a copy.
    dev.fail_over().await;
    dev.fail_over().await;
    dev.warm(1, &reader, "both").await;

    assert_eq!([remove(&remover, "class").await, remove(&remover, "class 0").await], [0, 2502]);
    assert_eq!(
        [text(&reader, "both").await, text(&reader, "0").await, text(&reader, "1").await],
        [None, None, Some("".into())]
    );
    assert_eq!([remove(&remover, "other").await, writer.size().await.unwrap()], [1, 2500]);
    writer.clear().await.unwrap();
    writer.put("1", "value").await.unwrap();
    assert_eq!(remove(&remover, "class 1").await, 0);

    assert_error(put(&writer, "key", &[""]).await, Code::InvalidArgument, "INVALID_REQUEST", "empty");
    assert_error(put(&writer, "key", &["group"; 33]).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "32");
}

#[tokio::test]
async fn groups_work_over_http_and_in_a_transaction() {
    let dev =
        Dev::start("{stripes: 2, caches: [{name: a}, {name: b, consistency: Strong, transactions: Local}]}", 1).await;
    for key in ["x", "y"] {
        let request = format!("PUT /v1/caches/a/entries/{key}\nterrace-groups: {key}, a%2Cb%2F%C3%A9");
        assert_eq!(dev.http(&request, "").await.status, 204);
    }
    assert_eq!(dev.http("DELETE /v1/caches/a/groups/x", "").await.text(), r#"{"removed":1}"#);
    assert_eq!(remove(&dev.client(0, "a").await, "a,b/é").await, 1);

    let client = dev.client(0, "b").await;
    let inside = client.begin().await.unwrap();
    put(&inside, "stored", &["group"]).await.unwrap();
    inside.commit().await.unwrap();
    let inside = client.begin().await.unwrap();
    put(&inside, "own", &["group"]).await.unwrap();
    assert_eq!(remove(&inside, "group").await, 2);
    assert!(client.committed("stored").await.unwrap().is_some());
    inside.commit().await.unwrap();
    assert_eq!(client.begin().await.unwrap().size().await.unwrap(), 0);
}

#[tokio::test]
async fn groups_count_against_memory_and_go_with_their_entries() {
    let dev = Dev::start("{memory: 16Mi, mirrors: 0}", 1).await;
    let (client, active) = (dev.client(0, "default").await, dev.active(0).await.0);
    let groups: Vec<_> = (0..32).map(|number| format!("{number:0>250}")).collect();
    let entries =
        (0..3000).map(|key| NewEntry { key: key.to_string().into(), groups: groups.clone(), ..NewEntry::default() });
    client
        .grpc()
        .put_all(PutAllRequest { cache: "default".into(), entries: entries.collect(), ..Default::default() })
        .await
        .unwrap();
    let used = async || dev.metric(&active, "terrace_node_used_bytes").await.unwrap();
    let size = client.size().await.unwrap();
    assert!((500..1500).contains(&size) && used().await < 16e6, "{size}");
    assert_eq!(remove(&client, &groups[7]).await, size);
    assert!(used().await < 2e6);
}
