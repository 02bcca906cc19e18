//! Server-side apply that writes nothing while nothing changes.

use std::{collections::HashMap, fmt::Debug, sync::Arc};

use k8s_openapi::NamespaceResourceScope;
use kube::{
    Api, Resource, ResourceExt,
    api::{DeleteParams, Patch, PatchParams},
};
use kube_runtime::reflector::{ObjectRef, Store};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use terrace_crds::CacheCluster;
use terrace_proto::key_hash;
use terrace_server::arbiter::StoreError;

use crate::{
    names::{OPERATOR, OWNER_LABEL},
    operator::Operator,
};

#[derive(PartialEq, Eq, Hash)]
struct Key {
    cluster_uid: String,
    kind: String,
    name: String,
}

/// For each object, a hash of what was last applied and the resource version that resulted. Comparing the objects
/// themselves would take the server's defaults for differences.
#[derive(Default)]
pub struct Applied(Mutex<HashMap<Key, (u64, Option<String>)>>);

impl Applied {
    pub fn forget_deleted(&self, clusters: &Store<CacheCluster>) {
        let live: Vec<_> = clusters.state().iter().filter_map(|cluster| cluster.uid()).collect();
        self.0.lock().retain(|key, _| live.contains(&key.cluster_uid));
    }
}

/// `live` is the object as last seen. Returns it as it is now.
pub async fn apply<K>(
    operator: &Operator,
    cluster: &CacheCluster,
    live: Option<Arc<K>>,
    desired: &K,
) -> Result<Arc<K>, StoreError>
where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + Serialize + DeserializeOwned,
{
    let (kind, name) = (K::kind(&()), desired.name_any());
    let key = Key { cluster_uid: cluster.uid().unwrap_or_default(), kind: kind.to_string(), name: name.clone() };
    let hash = key_hash(&serde_json::to_vec(desired)?);
    let api = Api::<K>::namespaced(operator.client.clone(), &cluster.namespace().unwrap_or_default());
    let live = match live {
        Some(live) if operator.applied.0.lock().get(&key) == Some(&(hash, live.resource_version())) => return Ok(live),
        Some(live) => Some(live),
        None => api.get_opt(&name).await?.map(Arc::new),
    };
    if live.is_some_and(|live| !live.labels().contains_key(OWNER_LABEL)) {
        return Err(format!("the name of {kind} {name} is taken by an object that Terrace did not make").into());
    }
    // A manager for each cluster, so that the clusters that share an object each keep their owner reference.
    let params = PatchParams::apply(&format!("{OPERATOR}/{}", cluster.name_any())).force();
    let applied = api.patch(&name, &params, &Patch::Apply(desired)).await.map_err(|error| match error {
        kube::Error::Api(status) => format!("cannot apply {kind} {name}: {}", status.message),
        other => format!("cannot apply {kind} {name}: {other}"),
    })?;
    operator.applied.0.lock().insert(key, (hash, applied.resource_version()));
    Ok(Arc::new(applied))
}

/// Applies an object if it is wanted, and deletes it if not.
pub async fn apply_if<K>(
    is_wanted: bool,
    operator: &Operator,
    cluster: &CacheCluster,
    store: &Store<K>,
    desired: &K,
) -> Result<(), StoreError>
where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + Serialize + DeserializeOwned,
{
    let live = store.get(&ObjectRef::from_obj(desired));
    if is_wanted {
        return apply(operator, cluster, live, desired).await.map(drop);
    }
    let Some(live) = live else { return Ok(()) };
    let api = Api::<K>::namespaced(operator.client.clone(), &cluster.namespace().unwrap_or_default());
    match api.delete(&live.name_any(), &DeleteParams::default()).await {
        Err(kube::Error::Api(status)) if status.is_not_found() => Ok(()),
        deleted => Ok(deleted.map(drop)?),
    }
}
