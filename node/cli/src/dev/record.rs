//! The topology record as a file, and the arbiter around it.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use terrace_proto::internal::{ClusterId, Topology};
use terrace_runtime::peers::{Host, Refusals};
use terrace_server::arbiter::{Arbiter, Directory, RecordStore, StoreError, Stored};
use terrace_tls::{Credentials, Folder, Identity};

/// Needs no lock of its own: one process has the folder, and nothing here awaits.
pub struct RecordFile(pub PathBuf);

impl RecordFile {
    pub fn load(&self) -> Result<Option<Stored>, StoreError> {
        let topology = match fs::read_to_string(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            json => Topology::from_json(&json?)?,
        };
        Ok(Some(Stored { stamp: topology.revision.to_string(), topology }))
    }

    pub fn save(&self, topology: &Topology) -> io::Result<()> {
        let next = self.0.with_extension("json.next");
        fs::write(&next, topology.to_json())?;
        // It says which disks are current, so it must be as durable as they are.
        let is_durable = topology.caches.iter().any(|cache| cache.is_persistent());
        let sync = |path: &Path| if is_durable { File::open(path)?.sync_all() } else { Ok(()) };
        sync(&next)?;
        fs::rename(next, &self.0)?;
        self.0.parent().map_or(Ok(()), sync)
    }
}

impl RecordStore for RecordFile {
    async fn read(&self) -> Result<Option<Stored>, StoreError> {
        self.load()
    }

    async fn write(&self, topology: &Topology, replaces: Option<&str>) -> Result<Option<String>, StoreError> {
        if self.load()?.as_ref().map(|stored| stored.stamp.as_str()) != replaces {
            return Ok(None);
        }
        self.save(topology)?;
        Ok(Some(topology.revision.to_string()))
    }
}

pub struct OneCluster {
    pub id: ClusterId,
    pub arbiter: Arc<Arbiter<RecordFile>>,
    pub tls: Folder,
    pub refusals: Refusals,
    /// Tells members that there is nobody to hand over to.
    pub closed: AtomicBool,
}

impl Host for OneCluster {
    fn credentials(&self, _: Option<Identity>) -> Result<Arc<Credentials>, String> {
        self.tls.current().map_err(|error| error.to_string())
    }

    fn refusals(&self) -> &Refusals {
        &self.refusals
    }
}

impl Directory for OneCluster {
    type Store = RecordFile;

    async fn find(&self, cluster: &ClusterId) -> Result<Option<Arc<Arbiter<RecordFile>>>, StoreError> {
        Ok((cluster.uid == self.id.uid && !self.closed.load(Ordering::Relaxed)).then(|| self.arbiter.clone()))
    }
}
