//! What a transaction of two writes costs, beside the same writes without one.

use std::time::Instant;

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use terrace_e2e::{Client, Dev, transaction::keys_on};
use terrace_proto::v1::{self, Xid, xa_service_client::XaServiceClient};

use crate::{
    Size,
    report::{Results, median},
};

const CALLERS: usize = 32;
const SPEC: &str = "{stripes: 2, caches: [{name: plain, consistency: Strong}, \
                    {name: money, consistency: Strong, transactions: XaStrict}]}";

#[derive(Clone, Copy)]
enum Mode {
    Plain,
    Local,
    Xa,
}

/// Each with the stripe of its second key.
const KINDS: [(&str, Mode, usize); 5] = [
    ("No transaction, two stripes", Mode::Plain, 1),
    ("Local, one stripe", Mode::Local, 0),
    ("Local, two stripes", Mode::Local, 1),
    ("`XaStrict` in two phases, one stripe", Mode::Xa, 0),
    ("`XaStrict` in two phases, two stripes", Mode::Xa, 1),
];

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let dev = Dev::start(SPEC, 1).await;
    let client = dev.client(0, "money").await;
    let keys = [0, 1].map(|stripe| keys_on(stripe).take(2 * CALLERS).collect::<Vec<_>>());
    // Of many callers, and of one.
    let mut rates = KINDS.map(|_| [Vec::new(), Vec::new()]);
    for round in 0..=size.rounds {
        for ((_, mode, second), rates) in KINDS.into_iter().zip(&mut rates) {
            for (callers, rates) in [CALLERS, 1].into_iter().zip(rates) {
                let started = Instant::now();
                let work = async |caller: usize| {
                    let mut count = 0;
                    while started.elapsed() < size.round / 2 {
                        count += write(&client, mode, [&keys[0][caller], &keys[second][CALLERS + caller]])
                            .await
                            .map(|()| 1)?;
                    }
                    anyhow::Ok(count)
                };
                let count: u64 = try_join_all((0..callers).map(work)).await?.iter().sum();
                rates.extend((round > 0).then(|| count as f64 / started.elapsed().as_secs_f64()));
            }
        }
    }
    let plain = median(&rates[0][0]);
    for ((name, ..), [many, one]) in KINDS.iter().zip(rates) {
        let (mut row, ratio) = (results.row("transactions", name, ""), median(&many) / plain);
        row.spread("A second, 32 callers", many).value("Ratio", ratio).value("One caller, ms", 1000.0 / median(&one));
    }
    Ok(())
}

async fn write(client: &Client, mode: Mode, keys: [&String; 2]) -> Result<()> {
    let put = async |client: &Client| {
        let entry = |key: &String| v1::NewEntry {
            key: key.clone().into(),
            value: vec![b'v'; 100].into(),
            ..Default::default()
        };
        let Client { cache, transaction, .. } = client.clone();
        let response = client
            .grpc()
            .put_all(v1::PutAllRequest { cache, transaction, entries: keys.map(entry).into(), ..Default::default() })
            .await?;
        let is_applied =
            |it: &v1::KeyResult| matches!(&it.response, Some(v1::key_result::Response::Put(put)) if put.applied);
        ensure!(response.get_ref().results.iter().all(is_applied), "a put failed: {response:?}");
        Ok(())
    };
    match mode {
        Mode::Plain => put(&client.on("plain")).await,
        Mode::Local => {
            let inside = client.begin().await?;
            put(&inside).await?;
            Ok(inside.commit().await?)
        }
        Mode::Xa => {
            let global_transaction_id = fastrand::u128(..).to_be_bytes().to_vec().into();
            let (mut xa, xid) =
                (XaServiceClient::new(client.channel.clone()), Some(Xid { global_transaction_id, ..Xid::default() }));
            let started = xa.xa_start(v1::XaStartRequest { xid: xid.clone(), ..Default::default() }).await?;
            put(&client.inside(&started.get_ref().transaction)).await?;
            let responses = [
                xa.xa_end(v1::XaEndRequest { xid: xid.clone(), flag: 0 }).await?.into_inner().result,
                xa.xa_prepare(v1::XaPrepareRequest { xid: xid.clone() }).await?.into_inner().result,
                xa.xa_commit(v1::XaCommitRequest { xid, ..Default::default() }).await?.into_inner().result,
            ];
            ensure!(
                responses.iter().all(|it| it.as_ref().is_some_and(|it| it.code == 0)),
                "a branch failed: {responses:?}"
            );
            Ok(())
        }
    }
}
