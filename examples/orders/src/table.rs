use anyhow::Result;
use terrace_proto::v1::Write;
use tokio_postgres::{Client, NoTls};

/// A removed order keeps its row and its version, so that a late put cannot bring it back.
const CREATE: &str = "CREATE TABLE IF NOT EXISTS orders (id bytea PRIMARY KEY, body bytea, version bigint NOT NULL)";
/// A write may come twice, and one that timed out may land after a later one. The version settles both.
const UPSERT: &str = "INSERT INTO orders SELECT * FROM unnest($1::bytea[], $2::bytea[], $3::bigint[]) \
    ON CONFLICT (id) DO UPDATE SET body = excluded.body, version = excluded.version \
    WHERE orders.version < excluded.version";

pub struct Table(Client);

impl Table {
    pub async fn open(database: &str) -> Result<Self> {
        let (client, connection) = tokio_postgres::connect(database, NoTls).await?;
        tokio::spawn(connection);
        client.batch_execute(CREATE).await?;
        Ok(Self(client))
    }

    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub async fn load(&self, id: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.0.query_opt("SELECT body FROM orders WHERE id = $1", &[&id]).await?.and_then(|row| row.get(0)))
    }

    pub async fn write(&self, writes: &[Write]) -> Result<()> {
        let ids: Vec<&[u8]> = writes.iter().map(|write| &write.key[..]).collect();
        let bodies: Vec<Option<&[u8]>> = writes.iter().map(|write| write.value.as_deref()).collect();
        let versions: Vec<i64> = writes.iter().map(|write| write.version as i64).collect();
        self.0.execute(UPSERT, &[&ids, &bodies, &versions]).await?;
        Ok(())
    }
}
