use std::collections::BTreeSet;

use futures::{StreamExt, stream::FuturesUnordered};
use terrace_e2e::{Client, Dev, eventually, process::Signal, terrace};
use terrace_proto::v1::{KeyPattern, ListKeysRequest, NewEntry, PutAllRequest, PutRequest, key_pattern::Pattern};

use super::{printed, run};

const SPEC: &str = "{stripes: 2, caches: [{name: c, consistency: Strong}, {name: money, consistency: Strong, transactions: Local}, \
    {name: everywhere, mode: Replicated}, {name: hashes, mode: Invalidation}]}";

async fn fill(client: &Client, kind: &str, count: usize) {
    let entry = |number| NewEntry { key: format!("{kind}:{number}").into(), ..Default::default() };
    let (cache, transaction) = (client.cache.clone(), client.transaction.clone());
    let put = PutAllRequest { cache, transaction, entries: (0..count).map(entry).collect(), ..Default::default() };
    client.grpc().put_all(put).await.unwrap();
}

fn keys(dev: &Dev, arguments: &str) -> Vec<String> {
    let mut keys: Vec<_> = printed(dev, &format!("keys {arguments}")).lines().map(String::from).collect();
    keys.sort();
    keys
}

#[tokio::test]
async fn the_stripes_find_the_keys_that_match_each_once() {
    let dev = Dev::start(SPEC, 1).await;
    let client = dev.client(0, "c").await;
    for (kind, count) in [("user", 2500), ("cart", 10_000), ("order", 10_000)] {
        fill(&client, kind, count).await;
    }
    client.put(b"odd\n\xff", "").await.unwrap();

    let matching = Some(KeyPattern { pattern: Some(Pattern::Prefix("user:".into())) });
    let mut request = ListKeysRequest { cache: "c".into(), matching, ..Default::default() };
    let (mut found, mut progress) = (Vec::new(), Vec::new());
    while progress.is_empty() || !request.page_token.is_empty() {
        let page = client.grpc().list_keys(request.clone()).await.unwrap().into_inner();
        found.extend(page.keys);
        progress.push(page.progress);
        request.page_token = page.next_page_token;
        if progress.len() == 1 {
            dev.fail_over().await;
        }
    }
    assert_eq!(
        (found.len(), found.iter().filter(|key| key.starts_with(b"user:")).collect::<BTreeSet<_>>().len()),
        (2500, 2500)
    );
    assert!(progress.len() < 10 && progress.is_sorted() && progress.last() == Some(&1.0), "{progress:?}");

    assert_eq!(keys(&dev, "c --match *r:99[8-9]?"), (9980..10_000).map(|it| format!("order:{it}")).collect::<Vec<_>>());
    assert_eq!(keys(&dev, "c --prefix odd"), [r"$'odd\n\xff'"]);
    assert_eq!(keys(&dev, "c --limit 1500").len(), 1500);
    assert_eq!([printed(&dev, "size c"), printed(&dev, "size c --prefix user:1")], ["22501\n", "1111\n"]);
}

#[tokio::test]
async fn clear_removes_what_was_named_and_no_more_in_every_kind_of_cache() {
    let dev = Dev::start(SPEC, 2).await;
    for cache in ["c", "money", "everywhere", "hashes"] {
        let plain = dev.client(0, cache).await;
        let client = if cache == "money" { plain.begin().await.unwrap() } else { plain };
        fill(&client, "user", 1200).await;
        fill(&client, "cart", 3).await;
        client.grpc().put(PutRequest { groups: vec!["sale".into()], ..client.put_request("item", "") }).await.unwrap();
        if cache == "money" {
            client.commit().await.unwrap();
        }
    }
    dev.fail_over().await;
    let other = dev.client(1, "c").await;
    dev.warm(1, &other, "user:7").await;

    for cache in ["c", "money", "everywhere", "hashes"] {
        assert_eq!(run(&dev, &format!("clear {cache} --prefix user:")).2, "removed 1200 entries\n");
        assert_eq!(other.get("user:7").await.unwrap(), None);
        assert_eq!(run(&dev, &format!("clear {cache} --match cart:[01]")).2, "removed 2 entries\n");
        assert_eq!(run(&dev, &format!("clear {cache} --group sale")).2, "removed 1 entries\n");
        let (code, _, error) = run(&dev, &format!("clear {cache} --prefix="));
        assert!(code == 2 && error.contains("is empty"), "{error}");
        assert_eq!(keys(&dev, cache), ["cart:2"]);
        assert_eq!((run(&dev, &format!("clear {cache}")).0, keys(&dev, cache)), (0, vec![]));
    }
}

#[tokio::test]
async fn clear_asks_first_on_a_terminal() {
    let dev = Dev::start(SPEC, 1).await;
    fill(&dev.client(0, "c").await, "user", 3).await;
    for (answer, code, left) in [("\n", 2, 3), ("no\n", 2, 3), ("y\n", 0, 0)] {
        let terminal = nix::pty::openpty(None, None).unwrap();
        nix::unistd::write(&terminal.master, answer.as_bytes()).unwrap();
        let output = terrace().args(["clear", "c", "--addr", &dev.grpc(0)]).stdin(terminal.slave).output().unwrap();
        let asked = String::from_utf8(output.stderr).unwrap();
        assert!(asked.starts_with("Remove all 3 entries from the cache \"c\" of default/shop? [y/N]"), "{asked}");
        assert_eq!((output.status.code(), keys(&dev, "c").len()), (Some(code), left));
    }
}

#[tokio::test]
async fn costly_searches_hold_up_no_other_caller_and_cost_the_active_nothing() {
    let dev = Dev::start(&SPEC.replace("stripes: 2", "stripes: 1"), 1).await;
    let (client, active) = (dev.client(0, "c").await, dev.active(0).await);
    let long = "a".repeat(4080);
    fill(&client, &long, 1).await;
    let transaction = dev.client(0, "money").await.begin().await.unwrap();
    fill(&transaction, &long, 200).await;
    transaction.put(format!("{long}b"), "").await.unwrap();
    let search = async |client: &Client| {
        let (cache, transaction) = (client.cache.clone(), client.transaction.clone());
        let matching = Some(KeyPattern { pattern: Some(Pattern::Glob(format!("*{}b", &long[..254]).into())) });
        let mut request = ListKeysRequest { cache, transaction, matching, ..Default::default() };
        let (mut found, mut pages) = (0, 0);
        while pages == 0 || !request.page_token.is_empty() {
            let page = client.grpc().list_keys(request.clone()).await.unwrap().into_inner();
            (found, pages, request.page_token) = (found + page.keys.len(), pages + 1, page.next_page_token);
        }
        (found, pages)
    };
    assert_eq!(search(&transaction).await, (1, 201));

    let mut searches: FuturesUnordered<_> = (0..200).map(|_| search(&client)).collect();
    searches.next().await;
    let mut put = std::pin::pin!(client.put("small", ""));
    loop {
        tokio::select! {
            put = &mut put => break assert!(put.is_ok(), "{put:?}"),
            _ = searches.next() => assert!(searches.len() > 20, "the put has waited for the searches"),
        }
    }
    searches.count().await;
    assert_eq!(dev.active(0).await, active);
}

#[tokio::test]
async fn a_removal_that_would_mislead_is_refused() {
    let cache = "{name: c, nonstop: {behavior: LocalReads, readTimeout: 300ms}}";
    let dev = Dev::start(&format!("{{mirrors: 0, cacheTemplate: {{}}, caches: [{cache}]}}"), 1).await;
    fill(&dev.client(0, "c").await, "user", 10).await;
    let (code, _, error) = run(&dev, "clear c --match user:[!0-8]");
    assert!(code == 2 && error.contains("[^a]"), "{error}");
    assert_eq!(dev.http("PUT /v1/caches/made", "").await.status, 201);
    assert_eq!(dev.http("DELETE /v1/caches/made?prefix=user", "").await.status, 400);

    dev.signal_members(Signal::SIGSTOP);
    assert_eq!(dev.http("DELETE /v1/caches/c/keys?prefix=user", "").await.status, 503);
    dev.signal_members(Signal::SIGCONT);
    let size = async || Some(run(&dev, "size c")).filter(|it| it.0 == 0);
    assert_eq!(eventually("the stripe answers", size).await.1, "10\n");
}
