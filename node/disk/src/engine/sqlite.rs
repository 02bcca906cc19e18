//! One table in SQLite, with its write-ahead log.

use std::path::Path;

use rusqlite::{Connection, ErrorCode, OptionalExtension};
use terrace_store::disk::Fault;

use super::Engine;

const SET_UP: &str = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA cache_size = -8192;
    PRAGMA journal_size_limit = 16777216; PRAGMA temp_store = MEMORY;
    CREATE TABLE IF NOT EXISTS rows (key BLOB NOT NULL UNIQUE, value BLOB NOT NULL)";

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn open(folder: &Path) -> Result<Self, Fault> {
        let connection = Connection::open(folder.join("rows.db")).map_err(fault)?;
        connection.execute_batch(SET_UP).map_err(fault)?;
        Ok(Self(connection))
    }
}

fn fault(error: rusqlite::Error) -> Fault {
    use ErrorCode::{CannotOpen, DatabaseBusy, DiskFull, OutOfMemory, PermissionDenied, ReadOnly, SystemIoFailure};
    match error.sqlite_error_code() {
        Some(CannotOpen | DatabaseBusy | DiskFull | OutOfMemory | PermissionDenied | ReadOnly | SystemIoFailure) => {
            Fault::Failing(error.to_string())
        }
        _ => Fault::Damaged(error.to_string()),
    }
}

impl Engine for Sqlite {
    fn write(&mut self, rows: &mut dyn Iterator<Item = (&[u8], Option<Vec<u8>>)>, sync: bool) -> Result<(), Fault> {
        let write = || {
            self.0.pragma_update(None, "synchronous", if sync { "FULL" } else { "NORMAL" })?;
            let transaction = self.0.transaction()?;
            for (key, value) in rows {
                match value {
                    Some(value) => {
                        transaction.prepare_cached("REPLACE INTO rows VALUES (?1, ?2)")?.execute((key, value))?
                    }
                    None => transaction.prepare_cached("DELETE FROM rows WHERE key = ?1")?.execute([key])?,
                };
            }
            transaction.commit()
        };
        write().map_err(fault)
    }

    fn read(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        let mut query = self.0.prepare_cached("SELECT value FROM rows WHERE key = ?1").map_err(fault)?;
        query.query_row([key], |row| row.get(0)).optional().map_err(fault)
    }

    fn scan(&mut self, from: &[u8], take: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), Fault> {
        let mut scan = || {
            let mut query = self.0.prepare_cached("SELECT key, value FROM rows WHERE key >= ?1 ORDER BY key")?;
            let mut rows = query.query([from])?;
            while let Some(row) = rows.next()?
                && take(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?)
            {}
            Ok(())
        };
        scan().map_err(fault)
    }
}
