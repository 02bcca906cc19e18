use std::collections::BTreeMap;

use terrace_e2e::{Dev, eventually, process::Signal, rounds};
use tokio::process::{Child, Command};
use tokio_postgres::NoTls;

fn app(dev: &Dev, sidecar: u16) -> Child {
    Command::new(env!("CARGO_BIN_EXE_terrace-orders"))
        .args(["--addr", &dev.grpc(sidecar)])
        .kill_on_drop(true)
        .spawn()
        .unwrap()
}

#[tokio::test]
async fn every_acknowledged_write_reaches_the_table_when_the_active_and_the_delivering_app_are_killed() {
    let url = std::env::var("DATABASE_URL").expect("`make orders` starts the database");
    let (database, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
    tokio::spawn(connection);
    let dev = Dev::start(include_str!("../cluster.yaml").split_once("spec:").unwrap().1, 3).await;
    let shop = dev.client(0, "orders").await;
    let table = async || {
        let rows = database.query("SELECT id, body FROM orders", &[]).await.ok()?;
        Some(rows.iter().map(|row| (row.get(0), row.get(1))).collect::<BTreeMap<Vec<u8>, Option<Vec<u8>>>>())
    };
    let (mut acknowledged, mut writes) = (BTreeMap::new(), 0);
    let mut take_orders = async |count| {
        for _ in 0..count {
            writes += 1;
            // One in five changes an earlier order, or cancels it.
            let id = format!("order-{}", if writes % 5 == 0 { writes - 3 } else { writes });
            let body = (writes % 15 != 0).then(|| format!("write {writes}").into_bytes());
            match &body {
                Some(body) => _ = shop.put(&id, body).await.unwrap(),
                None => _ = shop.remove(&id).await.unwrap(),
            }
            acknowledged.insert(id.into_bytes(), body);
        }
    };

    let mut delivering = app(&dev, 1);
    eventually("the table exists", table).await;
    for round in 0..rounds(2, 10) {
        take_orders(200).await;
        // The app is then in the middle of a batch when it dies.
        database.batch_execute("BEGIN; LOCK TABLE orders").await.unwrap();
        take_orders(100).await;
        let waiting = "SELECT FROM pg_locks WHERE NOT granted";
        eventually("a batch is under way", async || database.query(waiting, &[]).await.unwrap().pop()).await;
        let (active, epoch) = dev.active(0).await;
        dev.signal(&active, Signal::SIGKILL);
        delivering.kill().await.unwrap();
        println!("killed the active {active}, and the app while it was writing a batch");
        let end_batch = "SELECT pg_terminate_backend(pid, 10000) FROM pg_locks WHERE NOT granted; ROLLBACK";
        database.batch_execute(end_batch).await.unwrap();
        take_orders(200).await;
        dev.whole_after(0, epoch).await;
        delivering = app(&dev, 2 - round as u16 % 2);
    }
    eventually("the table has every write", async || table().await.filter(|rows| *rows == acknowledged)).await;
    println!("the table has the outcome of all {writes} acknowledged writes, in {} rows", acknowledged.len());

    shop.clear().await.unwrap();
    let reader = dev.client(1, "orders").await;
    for (id, body) in acknowledged.iter().take(50) {
        assert_eq!(reader.get(id).await.unwrap().map(Vec::from), *body);
    }
    println!("after a clear, gets read through from the table");
}
