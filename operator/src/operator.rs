//! What the parts of the operator share.

use std::{
    fmt::Debug,
    sync::atomic::{AtomicBool, Ordering},
};

use futures::{StreamExt, stream::BoxStream};
use k8s_openapi::api::{
    apps::v1::StatefulSet,
    core::v1::{ConfigMap, Pod, Service},
};
use kube::{Api, Client, Resource, ResourceExt};
use kube_runtime::{
    WatchStreamExt,
    reflector::{self, ObjectRef, Store},
    watcher,
};
use serde::de::DeserializeOwned;
use terrace_crds::CacheCluster;

use crate::{
    arbiters::Arbiters, installation::Installation, metrics::Metrics, names::OWNER_LABEL, reconcile::Applied,
    sentinel::Kubelets,
};

pub type Changes<K> = BoxStream<'static, Result<K, watcher::Error>>;

pub struct Operator {
    pub client: Client,
    pub installation: Installation,
    pub clusters: Store<CacheCluster>,
    pub records: Store<ConfigMap>,
    pub services: Store<Service>,
    pub stateful_sets: Store<StatefulSet>,
    /// The members' pods.
    pub pods: Store<Pod>,
    pub arbiters: Arbiters,
    pub applied: Applied,
    pub kubelets: Kubelets,
    pub metrics: Metrics,
    pub leading: AtomicBool,
}

/// The streams that fill the operator's stores. They do so only while they are polled.
pub struct Watches {
    pub clusters: Changes<CacheCluster>,
    pub records: Changes<ConfigMap>,
    pub services: Changes<Service>,
    pub stateful_sets: Changes<StatefulSet>,
    pub pods: Changes<Pod>,
}

impl Operator {
    pub fn new(client: Client, installation: Installation) -> (Self, Watches) {
        let (clusters, cluster_changes) = watch(&client, "");
        let (records, record_changes) = watch(&client, OWNER_LABEL);
        let (services, service_changes) = watch(&client, OWNER_LABEL);
        let (stateful_sets, stateful_set_changes) = watch(&client, OWNER_LABEL);
        let (pods, pod_changes) = watch(&client, OWNER_LABEL);
        let operator = Self {
            client,
            installation,
            clusters,
            records,
            services,
            stateful_sets,
            pods,
            arbiters: Arbiters::default(),
            applied: Applied::default(),
            kubelets: Kubelets::default(),
            metrics: Metrics::default(),
            leading: AtomicBool::new(false),
        };
        let watches = Watches {
            clusters: cluster_changes,
            records: record_changes,
            services: service_changes,
            stateful_sets: stateful_set_changes,
            pods: pod_changes,
        };
        (operator, watches)
    }

    pub fn is_leading(&self) -> bool {
        self.leading.load(Ordering::Relaxed)
    }

    /// What a sidecar's near caches take by the cluster's spec, if there is one.
    pub fn near_memory(&self, namespace: &str, name: &str) -> Option<u64> {
        let plan = self.clusters.get(&ObjectRef::new(name).within(namespace))?.plan().ok()?;
        Some(plan.caches.iter().map(|cache| cache.near_bytes).sum())
    }

    pub fn has_cluster(&self, namespace: &str, name: &str) -> bool {
        self.clusters.get(&ObjectRef::new(name).within(namespace)).is_some()
    }
}

/// Watches the objects that match a label selector, in all namespaces.
pub fn watch<K>(client: &Client, selector: &str) -> (Store<K>, Changes<K>)
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
{
    let (store, writer) = reflector::store();
    let events = watcher(Api::<K>::all(client.clone()), watcher::Config::default().labels(selector));
    let events = events.default_backoff().modify(|object| object.managed_fields_mut().clear());
    (store, events.reflect(writer).touched_objects().boxed())
}
