//! The admission webhook that gives labelled pods their sidecar.

mod audit;
mod bounds;
mod certificate;
mod mesh;
mod patch;
mod resources;

use std::{
    collections::BTreeMap,
    ops::Deref,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use axum::{Json, Router, extract::State, routing::post};
use k8s_openapi::api::core::v1::LimitRange;
use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams},
    core::admission::{AdmissionRequest, AdmissionResponse, AdmissionReview},
};
use tokio::{
    net::TcpListener,
    time::{sleep, timeout},
};

pub use self::{audit::audit, resources::check_defaults};
use self::{
    certificate::Keeper,
    resources::{Sizing, Surroundings},
};
use crate::{
    names::{self, CLUSTER_LABEL, EMBEDDED_ANNOTATION, INJECTED_ANNOTATION, NAMESPACE_LABEL},
    objects::{Image, is_name},
    operator::Operator,
};

/// For each of two waits. The API server gives the webhook five seconds.
const PATIENCE: Duration = Duration::from_secs(2);

/// The cluster that a pod's labels name.
pub struct Target {
    pub namespace: String,
    pub name: String,
    /// Whether it is in the pod's own namespace.
    pub is_local: bool,
}

impl Target {
    pub fn of(labels: &BTreeMap<String, String>, pod_namespace: &str) -> Result<Self, String> {
        let name = labels.get(CLUSTER_LABEL).map_or("", String::as_str);
        let namespace = labels.get(NAMESPACE_LABEL).map_or(pod_namespace, String::as_str);
        if !is_name(name) {
            return Err(format!(
                "the label {CLUSTER_LABEL} must be the name of a CacheCluster, and {name:?} cannot be one"
            ));
        }
        if !is_name(namespace) {
            return Err(format!("the label {NAMESPACE_LABEL} must be a namespace, and {namespace:?} cannot be one"));
        }
        Ok(Self { namespace: namespace.into(), name: name.into(), is_local: namespace == pod_namespace })
    }

    /// The Secret, in the pod's namespace, with its sidecar's certificate.
    pub fn secret(&self) -> String {
        names::sidecar_secret(&self.name, (!self.is_local).then_some(&self.namespace))
    }

    /// The reason and the message of an Event.
    fn complaint(&self, operator: &Operator, pod_namespace: &str) -> Option<(&'static str, String)> {
        let Self { namespace, name, is_local } = self;
        match operator.cluster(namespace, name) {
            None if !operator.installation.watches(namespace) => {
                Some(("CacheClusterNotFound", format!("the operator does not serve namespace {namespace:?}")))
            }
            None => Some((
                "CacheClusterNotFound",
                format!("there is no CacheCluster {name:?} in namespace {namespace:?}; calls fail until it is created"),
            )),
            Some(cluster) if *is_local || cluster.spec.allowed_namespaces.iter().any(|it| it == pod_namespace) => None,
            Some(_) => Some((
                "NamespaceNotAllowed",
                format!(
                    "CacheCluster {name:?} in namespace {namespace:?} does not have {pod_namespace:?} in its \
                     spec.allowedNamespaces; calls fail until it has"
                ),
            )),
        }
    }
}

pub async fn serve(listener: TcpListener, operator: Arc<Operator>) -> anyhow::Result<()> {
    let mut keeper = Keeper::new(&operator);
    let tls = keeper.first().await;
    let routes = Router::new().route("/inject", post(review)).with_state(operator.clone());
    let server = axum_server::from_tcp_rustls(listener.into_std()?, tls.clone())?;
    tokio::select! {
        served = server.serve(routes.into_make_service()) => Ok(served?),
        () = keeper.keep_fresh(&tls) => Ok(()),
    }
}

type Review = AdmissionReview<DynamicObject>;

async fn review(State(operator): State<Arc<Operator>>, Json(review): Json<Review>) -> Json<Review> {
    let response = match review.try_into() {
        Ok(request) => {
            admit(&operator, &request).await.unwrap_or_else(|reason| AdmissionResponse::from(&request).deny(reason))
        }
        Err(error) => AdmissionResponse::invalid(error),
    };
    Json(response.into_review())
}

/// A pod that starts before its Secret exists gets the files only with its kubelet's next round, a minute or two later.
/// So one that was applied together with its cluster waits a moment here.
async fn await_certificate(operator: &Operator, target: &Target) {
    let issued = async {
        while operator.secret(&target.namespace, &target.secret()).is_none() {
            sleep(Duration::from_millis(50)).await;
        }
    };
    let _ = timeout(PATIENCE, issued).await;
}

/// If they cannot be read, the API server's own check has the last word.
async fn limit_ranges(operator: &Operator, namespace: &str) -> Vec<LimitRange> {
    let api = Api::<LimitRange>::namespaced(operator.client.clone(), namespace);
    // Any version will do, which the API server answers from its memory.
    let listed = timeout(PATIENCE, api.list(&ListParams::default().match_any())).await;
    listed.ok().and_then(Result::ok).map(|ranges| ranges.items).unwrap_or_default()
}

/// The pod stays untyped, so that fields from a newer Kubernetes pass through.
async fn admit(operator: &Operator, request: &AdmissionRequest<DynamicObject>) -> Result<AdmissionResponse, String> {
    let pod = request.object.as_ref().ok_or("the request has no pod")?;
    let namespace = request.namespace.as_deref().unwrap_or_default();
    let target = Target::of(pod.labels(), namespace)?;
    let before = serde_json::to_value(pod).map_err(|error| error.to_string())?;
    let is_first_call = !pod.annotations().contains_key(INJECTED_ANNOTATION);
    if target.is_local && is_first_call && !request.dry_run {
        await_certificate(operator, &target).await;
    }
    // A cluster that does not allow the namespace has no say in its pods.
    let complaint = target.complaint(operator, namespace);
    let cluster = operator.cluster(&target.namespace, &target.name).filter(|_| complaint.is_none());
    let plan = cluster.as_ref().and_then(|cluster| cluster.checked_plan().ok()).unwrap_or_default();
    let settings = cluster.as_ref().and_then(|cluster| cluster.spec.sidecar.clone()).unwrap_or_default();
    let image = Image::of_sidecar(&operator.installation, cluster.as_deref().map(Deref::deref), target.is_local);
    let surroundings = Surroundings {
        defaults: settings.resources.iter().chain([&operator.installation.sidecar_resources]).collect(),
        limit_ranges: &limit_ranges(operator, namespace).await,
        near_wanted: resources::near_wanted(&plan),
        may_pass_limit: !image.keeps_memory_limit(),
    };
    let sizing = Sizing::new(&before, &surroundings)?;
    let after = match pod.annotations().get(EMBEDDED_ANNOTATION).map(String::as_str) {
        None | Some("false") => patch::inject(before.clone(), &image, &target, &sizing, &settings)?,
        Some("true") => patch::embed(before.clone(), &target)?,
        Some(other) => {
            return Err(format!("the annotation {EMBEDDED_ANNOTATION} must be true or false, not {other:?}"));
        }
    };
    let patch = json_patch::diff(&before, &after);
    operator.metrics.injections.fetch_add((!patch.is_empty() && !request.dry_run).into(), Ordering::Relaxed);

    let mut response = AdmissionResponse::from(request).with_patch(patch).map_err(|error| error.to_string())?;
    // Not a refusal: the cluster may be the next object in the same file.
    response.warnings = complaint.map(|(_, message)| vec![message]);
    Ok(response)
}
