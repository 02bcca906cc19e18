use std::time::Duration;

use bytes::Bytes;
use terrace_e2e::{Client, Dev, eventually, process::Signal};
use terrace_proto::v1::{
    ErrorCode, GetAllRequest, GetBulkLoadRequest, KeyResult, NewEntry, PutAllRequest, RemoveAllRequest,
    SetBulkLoadRequest, key_result::Response,
};
use tonic::Code;

use crate::assert_error;

fn responses(results: Vec<KeyResult>, keys: &[Bytes]) -> Vec<Response> {
    assert!(results.iter().map(|result| &result.key).eq(keys));
    results.into_iter().map(|result| result.response.unwrap()).collect()
}

async fn set_load(client: &Client, enabled: bool) {
    let status =
        client.grpc().set_bulk_load(SetBulkLoadRequest { cache: client.cache.clone(), enabled }).await.unwrap();
    assert_eq!(status.into_inner().status.unwrap().here, enabled);
}

/// Whether the cache is in bulk-load mode anywhere, and at this sidecar.
async fn loading(client: &Client, wait: Duration) -> (bool, bool) {
    let request = GetBulkLoadRequest { cache: client.cache.clone(), wait: wait.try_into().ok() };
    let status = client.grpc().get_bulk_load(request).await.unwrap().into_inner().status.unwrap();
    (status.anywhere, status.here)
}

#[tokio::test]
async fn each_key_of_a_bulk_call_has_its_own_result() {
    let dev = Dev::start("{stripes: 3, mirrors: 0, caches: [{name: default, nonstop: {readTimeout: 3s}}]}", 1).await;
    let (client, cache) = (dev.client(0, "default").await, || "default".to_owned());
    let mut keys: Vec<Bytes> = (0..300).map(|key| key.to_string().into()).collect();
    keys[7] = vec![b'k'; 5000].into();
    let entry = |key: &Bytes| NewEntry { key: key.clone(), value: key.clone(), ..NewEntry::default() };
    let entries = keys[..200].iter().map(entry).collect();
    let put = client
        .grpc()
        .put_all(PutAllRequest { transaction: String::new(), cache: cache(), entries, ..Default::default() })
        .await;
    for (place, response) in responses(put.unwrap().into_inner().results, &keys[..200]).into_iter().enumerate() {
        match response {
            Response::Error(error) => assert!(place == 7 && error.code() == ErrorCode::LimitExceeded),
            other => assert!(place != 7 && matches!(other, Response::Put(put) if put.applied)),
        }
    }
    keys[7] = "absent".into();
    let removed = client
        .grpc()
        .remove_all(RemoveAllRequest {
            transaction: String::new(),
            cache: cache(),
            keys: keys[150..250].into(),
            ..Default::default()
        })
        .await
        .unwrap();
    for (place, response) in responses(removed.into_inner().results, &keys[150..250]).into_iter().enumerate() {
        assert!(matches!(response, Response::Remove(remove) if remove.removed == (place < 50)));
    }

    dev.signal("shop-1-0", Signal::SIGSTOP);
    let read = client
        .grpc()
        .get_all(GetAllRequest { transaction: String::new(), cache: cache(), keys: keys.clone(), ..Default::default() })
        .await
        .unwrap();
    let record = dev.record();
    for (place, (response, key)) in responses(read.into_inner().results, &keys).into_iter().zip(&keys).enumerate() {
        let is_frozen = record.stripe_of(terrace_proto::Slot::of(key)) == 1;
        let expected = (place < 150 && place != 7).then_some(key);
        match response {
            Response::Get(get) => assert!(!is_frozen && get.entry.map(|entry| entry.value).as_ref() == expected),
            other => assert!(is_frozen && matches!(other, Response::Error(it) if it.code() == ErrorCode::Unavailable)),
        }
    }

    let too_many = GetAllRequest {
        transaction: String::new(),
        cache: cache(),
        keys: vec![Bytes::new(); 10_001],
        ..Default::default()
    };
    assert_error(client.grpc().get_all(too_many).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "10000");
    let nowhere = RemoveAllRequest { transaction: String::new(), cache: "other".into(), keys, ..Default::default() };
    assert_error(client.grpc().remove_all(nowhere).await, Code::NotFound, "UNKNOWN_CACHE", "other");
}

#[tokio::test]
async fn a_response_ends_at_the_limit_and_says_which_keys_are_missing() {
    let dev = Dev::start("{mirrors: 0, caches: [{name: default, nonstop: {readTimeout: 60s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    client.put("large", vec![1; 7 << 20]).await.unwrap();
    let keys = vec![Bytes::from("large"); 10];
    let read = client
        .grpc()
        .get_all(GetAllRequest {
            transaction: String::new(),
            cache: "default".into(),
            keys: keys.clone(),
            ..Default::default()
        })
        .await
        .unwrap();
    let responses = responses(read.into_inner().results, &keys);
    assert!(responses[..9].iter().all(|response| matches!(response, Response::Get(get) if get.entry.is_some())));
    assert!(matches!(&responses[9], Response::Error(error) if error.message.contains("64 MiB")));
}

#[tokio::test]
async fn a_bulk_load_recalls_nothing_until_it_ends_or_its_sidecar_dies() {
    let dev = Dev::start("{stripes: 2, lease: 4s}", 2).await;
    let (loader, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    for dies in [false, true] {
        loader.put("key", "old").await.unwrap();
        set_load(&loader, true).await;
        eventually("the reader has it", async || (dev.warm(1, &reader, "key").await == "old").then_some(())).await;
        loader.put("key", "new").await.unwrap();
        assert_eq!(loader.get("key").await.unwrap().unwrap(), "new");
        assert_eq!(loading(&loader, Duration::ZERO).await, (true, true));
        // Longer than a lease, so the mode has been renewed.
        assert_eq!(loading(&reader, Duration::from_secs(if dies { 0 } else { 5 })).await, (true, false));
        assert_eq!(reader.get("key").await.unwrap().unwrap(), "old");

        if dies {
            dev.signal("sidecar-0", Signal::SIGKILL);
            assert_eq!(loading(&reader, Duration::from_secs(60)).await, (false, false));
        } else {
            set_load(&loader, false).await;
        }
        assert_eq!(reader.get("key").await.unwrap().unwrap(), "new");
        assert_eq!(loading(&reader, Duration::ZERO).await, (false, false));
    }
}

#[tokio::test]
async fn a_strong_cache_has_no_copies_during_a_bulk_load_which_outlives_a_promotion() {
    let dev = Dev::start("{caches: [{name: default, consistency: Strong}]}", 2).await;
    let (loader, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    loader.put("key", "old").await.unwrap();
    dev.warm(1, &reader, "key").await;
    set_load(&loader, true).await;
    let hits = dev.near_hits(1).await;
    for round in 0..20 {
        loader.put("key", round.to_string()).await.unwrap();
        for _ in 0..2 {
            assert_eq!(reader.get("key").await.unwrap().unwrap(), round.to_string());
        }
        if round == 10 {
            assert_eq!(dev.metric("sidecar-1", "terrace_sidecar_recalls_total").await, Some(1.0));
            dev.fail_over().await;
        }
    }
    assert_eq!((dev.near_hits(1).await, loading(&reader, Duration::ZERO).await), (hits, (true, false)));
    set_load(&loader, false).await;
    dev.warm(1, &reader, "key").await;
}
