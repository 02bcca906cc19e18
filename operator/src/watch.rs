//! One store for the objects of all namespaces, or of several.

use std::fmt::Debug;

use futures::{
    Stream, StreamExt, TryStreamExt,
    future::ready,
    stream::{self, BoxStream},
};
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource, ResourceExt};
use kube_runtime::{
    WatchStreamExt,
    reflector::{self, Store},
    watcher::{self, Event, watcher},
};
use serde::de::DeserializeOwned;

pub type Changes<K> = BoxStream<'static, Result<K, watcher::Error>>;

/// Watches the objects that match a label selector. With no `namespaces`, in all.
pub fn watch<K>(client: &Client, namespaces: &[String], selector: &str) -> (Store<K>, Changes<K>)
where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>,
    K: Clone + Debug + DeserializeOwned + Send + Sync + 'static,
{
    let events = |api: Api<K>| {
        let events = watcher(api, watcher::Config::default().labels(selector));
        events.default_backoff().modify(|object| object.managed_fields_mut().clear()).boxed()
    };
    let (store, writer) = reflector::store();
    if namespaces.is_empty() {
        return (store, without_errors(events(Api::all(client.clone())).reflect(writer).touched_objects()));
    }
    let each = namespaces
        .iter()
        .enumerate()
        .map(|(place, namespace)| events(Api::namespaced(client.clone(), namespace)).map(move |event| (place, event)));
    let mut merger = Merger::new(namespaces.len());
    let merged = stream::select_all(each).flat_map(move |(place, event)| stream::iter(merger.merge(place, event)));
    (store, without_errors(merged.reflect(writer).touched_objects()))
}

/// Each watch backs off by itself. The controller, if it saw an error, would hold up all of them.
fn without_errors<K: Send + 'static>(changes: impl Stream<Item = watcher::Result<K>> + Send + 'static) -> Changes<K> {
    changes.inspect_err(|error| tracing::warn!(%error, "a watch failed")).filter(|change| ready(change.is_ok())).boxed()
}

/// A listing replaces all that a store has. So one of a single namespace is passed on with the others' objects.
struct Merger<K: Resource<DynamicType = ()> + Clone + 'static>(Vec<(reflector::store::Writer<K>, bool)>);

impl<K: Resource<DynamicType = ()> + Clone> Merger<K> {
    fn new(namespaces: usize) -> Self {
        Self((0..namespaces).map(|_| (reflector::store::Writer::default(), false)).collect())
    }

    fn merge(&mut self, place: usize, event: watcher::Result<Event<K>>) -> Vec<watcher::Result<Event<K>>> {
        let (part, is_listed) = &mut self.0[place];
        event.iter().for_each(|event| part.apply_watcher_event(event));
        let mut merged = match event {
            Ok(Event::Init | Event::InitApply(_)) => return Vec::new(),
            Ok(Event::InitDone) => Vec::new(),
            // As for a namespace that was deleted with its Role. It must not stop failover in the others.
            Err(watcher::Error::InitialListFailed(kube::Error::Api(ref status)))
                if status.is_forbidden() && !*is_listed =>
            {
                vec![event]
            }
            other => return vec![other],
        };
        *is_listed = true;
        if self.0.iter().all(|&(_, is_listed)| is_listed) {
            let objects = self.0.iter().flat_map(|(part, _)| part.as_reader().state());
            let listing = objects.map(|object| Event::InitApply(K::clone(&object)));
            merged.extend([Event::Init].into_iter().chain(listing).chain([Event::InitDone]).map(Ok));
        }
        merged
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use k8s_openapi::api::core::v1::Pod;

    use super::*;

    #[test]
    fn listing_one_namespace_again_keeps_the_others() {
        let (mut merger, (store, mut writer)) = (Merger::new(2), reflector::store::<Pod>());
        let mut list = |place, name: &str| {
            let mut pod = Pod::default();
            pod.metadata.name = Some(name.into());
            for event in [Event::Init, Event::InitApply(pod), Event::InitDone] {
                merger.merge(place, Ok(event)).iter().flatten().for_each(|event| writer.apply_watcher_event(event));
            }
            let mut names: Vec<_> = store.state().iter().map(|pod| pod.name_any()).collect();
            names.sort();
            store.wait_until_ready().now_or_never().map(|_| names.concat())
        };
        assert_eq!([list(0, "a"), list(1, "b"), list(0, "c")], [None, Some("ab".into()), Some("bc".into())]);
    }
}
