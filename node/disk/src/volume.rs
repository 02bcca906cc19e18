//! A member's folder. docs/storage.md describes its files.

use std::{
    collections::VecDeque,
    fs::{self, File, TryLockError},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use bytes::Bytes;
use terrace_store::disk::{Done, Fault, Job};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{Engine, EngineKind};

pub const FORMAT: u32 = 1;
const MAGIC: &str = "terrace-volume";
/// The row that counts synced writes. It comes after all others.
const SYNCS: &[u8] = &[u8::MAX];
const SCAN_BYTES: usize = 1 << 20;
const SCAN_ROWS: usize = 4096;
/// After this many, a row counts as lost, so that one bad block does not stop all other work.
const READ_ATTEMPTS: u32 = 10;

#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("another process is using it")]
    InUse,
    #[error("it has format {0}, and this build reads format {FORMAT}")]
    Format(u32),
    #[error("it was made with the engine {0}; go back to that engine, or delete the volume to start empty")]
    Engine(EngineKind),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct Volume {
    /// Lasts as long as the volume does.
    pub id: u64,
    folder: PathBuf,
    kind: EngineKind,
    /// None until the first job, and after a fault.
    engine: Option<Box<dyn Engine>>,
    /// It is locked, and has the count of synced writes once more. An engine cannot tell a torn tail from a log that
    /// has lost its end, but this is never ahead of what it has synced.
    lock: File,
    syncs: u64,
    failed_reads: u32,
    /// Each prefix, with the key from which rows may be left.
    discards: VecDeque<(Bytes, Vec<u8>)>,
}

fn failing(error: io::Error) -> Fault {
    Fault::Failing(error.to_string())
}

fn with_checksum(key: &[u8], value: &[u8]) -> Vec<u8> {
    [value, &xxh3_64_with_seed(value, xxh3_64(key)).to_le_bytes()].concat()
}

fn checked<'a>(key: &[u8], row: &'a [u8]) -> Option<&'a [u8]> {
    let (value, sum) = row.split_last_chunk()?;
    (xxh3_64_with_seed(value, xxh3_64(key)) == u64::from_le_bytes(*sum)).then_some(value)
}

fn count_in(row: &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(checked(SYNCS, row)?.try_into().ok()?))
}

impl Volume {
    /// `new_id` is for a volume that has none, and must not be zero.
    pub fn claim(folder: &Path, kind: EngineKind, new_id: u64) -> Result<Self, Unusable> {
        fs::create_dir_all(folder)?;
        let lock = File::options().read(true).write(true).create(true).truncate(false).open(folder.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Unusable::InUse,
            TryLockError::Error(error) => Unusable::Io(error),
        })?;
        let id = identify(folder, kind, new_id)?;
        Ok(Self {
            id,
            folder: folder.into(),
            kind,
            engine: None,
            lock,
            syncs: 0,
            failed_reads: 0,
            discards: VecDeque::new(),
        })
    }

    pub fn run(&mut self, job: &Job) -> Result<Done, Fault> {
        if job.wipe {
            self.wipe().map_err(failing)?;
        }
        let mut engine = self.engine.take().map_or_else(|| self.open(), Ok)?;
        let mut done = Done { values_before: self.read(&mut *engine, &job.reads_before)?, ..Done::default() };
        if !job.writes.is_empty() || job.sync {
            self.write(&mut *engine, job)?;
        }
        self.discards.extend(job.discards.iter().map(|prefix| (prefix.clone(), prefix.to_vec())));
        done.values = self.read(&mut *engine, &job.reads)?;
        if let Some(from) = &job.scan_from {
            done.rows = scan(&mut *engine, from)?;
        }
        (self.engine, self.failed_reads) = (Some(engine), 0);
        Ok(done)
    }

    fn read(&mut self, engine: &mut dyn Engine, keys: &[Bytes]) -> Result<Vec<Option<Bytes>>, Fault> {
        let read = |key: &Bytes| {
            let row = match engine.read(key) {
                Err(Fault::Failing(cause)) if self.failed_reads < READ_ATTEMPTS => {
                    self.failed_reads += 1;
                    return Err(Fault::Failing(cause));
                }
                row => row.unwrap_or(None),
            };
            let len = row.as_ref().and_then(|row| checked(key, row)).map(<[u8]>::len);
            Ok(row.zip(len).map(|(row, len)| Bytes::from(row).slice(..len)))
        };
        keys.iter().map(read).collect()
    }

    /// Removes some discarded rows. False if there is no more to do.
    pub fn tidy(&mut self) -> bool {
        let Some((engine, (prefix, from))) = self.engine.as_mut().zip(self.discards.front_mut()) else { return false };
        let (mut keys, mut bytes) = (Vec::new(), 0);
        let found = engine.scan(from, &mut |key, value| {
            keys.extend(key.starts_with(prefix).then(|| key.to_vec()));
            bytes += value.len();
            key.starts_with(prefix) && keys.len() < SCAN_ROWS && bytes < SCAN_BYTES
        });
        // What is left after a fault is found again by the next recovery, or goes with the next wipe.
        match found
            .and_then(|()| engine.write(&mut keys.iter().map(|key| (&key[..], None)), false))
            .ok()
            .and(keys.pop())
        {
            Some(last) => *from = last,
            None => _ = self.discards.pop_front(),
        }
        true
    }

    fn open(&mut self) -> Result<Box<dyn Engine>, Fault> {
        let mut engine = self.kind.open(&self.folder.join("rows"))?;
        let syncs = engine.read(SYNCS)?.map_or(Some(0), |row| count_in(&row));
        self.syncs = syncs.ok_or_else(|| Fault::Damaged("a row fails its checksum".into()))?;
        let noted = count_in(&fs::read(self.folder.join("lock")).map_err(failing)?).unwrap_or(0);
        match noted.saturating_sub(self.syncs) {
            0 => Ok(engine),
            lost => Err(Fault::Damaged(format!("its last {lost} synced writes are missing"))),
        }
    }

    fn write(&mut self, engine: &mut dyn Engine, job: &Job) -> Result<(), Fault> {
        let count = with_checksum(SYNCS, &(self.syncs + 1).to_le_bytes());
        let rows =
            job.writes.iter().map(|(key, value)| (&key[..], value.as_ref().map(|value| with_checksum(key, value))));
        engine.write(&mut rows.chain(job.sync.then(|| (SYNCS, Some(count.clone())))), job.sync)?;
        if job.sync {
            self.syncs += 1;
            self.lock.write_all_at(&count, 0).map_err(failing)?;
        }
        Ok(())
    }

    fn wipe(&mut self) -> io::Result<()> {
        self.engine = None;
        self.discards.clear();
        match fs::remove_dir_all(self.folder.join("rows")) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            removed => removed?,
        }
        self.lock.set_len(0)?;
        self.lock.sync_all()?;
        fs::create_dir(self.folder.join("rows"))?;
        File::open(&self.folder)?.sync_all()
    }
}

fn scan(engine: &mut dyn Engine, from: &[u8]) -> Result<Vec<(Bytes, Bytes)>, Fault> {
    let (mut rows, mut bytes, mut is_sound) = (Vec::new(), 0, true);
    engine.scan(from, &mut |key, row| {
        let value = checked(key, row).filter(|_| key >= from);
        rows.extend(
            value.filter(|_| key != SYNCS).map(|value| (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value))),
        );
        (bytes, is_sound) = (bytes + row.len(), value.is_some());
        is_sound && rows.len() < SCAN_ROWS && bytes < SCAN_BYTES
    })?;
    if is_sound { Ok(rows) } else { Err(Fault::Damaged("a row fails its checksum".into())) }
}

fn identify(folder: &Path, kind: EngineKind, new_id: u64) -> Result<u64, Unusable> {
    let path = folder.join("volume");
    let text = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
        bytes => String::from_utf8_lossy(&bytes?).into_owned(),
    };
    let words: Vec<_> = text.split_whitespace().collect();
    match words[..] {
        [MAGIC, format, ..] if let Some(format) = format.parse().ok().filter(|&it| it != FORMAT) => {
            return Err(Unusable::Format(format));
        }
        [MAGIC, _, engine, id] if let (Ok(engine), Ok(id @ 1..)) = (engine.parse(), u64::from_str_radix(id, 16)) => {
            return if engine == kind { Ok(id) } else { Err(Unusable::Engine(engine)) };
        }
        [] => {}
        _ => tracing::error!(file = %path.display(), "the file is damaged, and is written anew"),
    }
    let mut file = File::create(folder.join("volume.next"))?;
    writeln!(file, "{MAGIC} {FORMAT} {kind} {new_id:016x}")?;
    file.sync_all()?;
    fs::rename(folder.join("volume.next"), path)?;
    File::open(folder)?.sync_all()?;
    Ok(new_id)
}
