//! What the sidecar adds to a pod.

use serde_json::{Value, json};
use terrace_crds::SidecarSettings;

use super::{Sizing, Target, mesh::Proxy};
use crate::{
    names::{self, CERTIFICATES_DIR, CERTIFICATES_VOLUME, INJECTED_ANNOTATION, NODE_PORT, RECORD_KEY},
    objects::{IMAGE_USER, Image, container},
};

pub const SIDECAR: &str = "terrace-sidecar";
const SOCKET_VOLUME: &str = "terrace-socket";
const SOCKET_DIR: &str = "/run/terrace";
const SOCKET: &str = "/run/terrace/sidecar.sock";
const RECORD_VOLUME: &str = "terrace-topology";
const RECORD_DIR: &str = "/etc/terrace";

/// Adds only what is missing, since the API server calls again after other webhooks have added containers.
pub fn inject(
    mut pod: Value,
    image: &Image,
    target: &Target,
    sizing: &Sizing,
    settings: &SidecarSettings,
) -> Result<Value, String> {
    let spec = spec_of(&mut pod)?;
    if spec["hostNetwork"] == true {
        return Err("a pod with hostNetwork cannot have the sidecar: its loopback ports would be the machine's".into());
    }
    for_each_app(spec, |app| {
        // First, so that the app's own variables can refer to them.
        prepend(app, "env", json!({"name": "TERRACE_SOCKET", "value": SOCKET}));
        prepend(app, "env", json!({"name": "TERRACE_ADDR", "value": "127.0.0.1:7420"}));
        prepend(app, "volumeMounts", json!({"name": SOCKET_VOLUME, "mountPath": SOCKET_DIR, "readOnly": true}));
    });
    place(spec, sidecar(image, target, sizing, settings), image);
    // In memory, since the cluster autoscaler keeps the machine of a pod that has files on its disk.
    prepend(spec, "volumes", json!({"name": SOCKET_VOLUME, "emptyDir": {"medium": "Memory", "sizeLimit": "16Mi"}}));
    add_credentials(spec, target);
    for name in &image.pull_secrets {
        prepend(spec, "imagePullSecrets", json!({"name": name}));
    }
    pod["metadata"]["annotations"][INJECTED_ANNOTATION] = "true".into();
    Ok(pod)
}

/// A sidecar from an earlier call keeps what others have set on it, but makes way for a proxy that has come since.
fn place(spec: &mut Value, mut fresh: Value, image: &Image) {
    // It would inherit the user, and then be refused for running as root.
    if spec["securityContext"]["runAsUser"] == 0 {
        fresh["securityContext"]["runAsUser"] = IMAGE_USER.into();
    }
    let mut containers = spec["initContainers"].as_array().cloned().unwrap_or_default();
    let earlier = containers.iter().position(|it| it["name"] == SIDECAR).map(|place| (place, containers.remove(place)));
    spec["initContainers"] = containers.clone().into();
    let proxy = Proxy::of(spec);
    let (place, mut sidecar) = earlier.unwrap_or((0, fresh));
    // An image without the command keeps the probes that a mesh has rewritten.
    if sidecar["startupProbe"].is_null() || (proxy != Proxy::None && image.has_probe()) {
        proxy.set_probes(&mut sidecar, image);
    }
    containers.insert(place.max(proxy.place_of_sidecar()), sidecar);
    spec["initContainers"] = containers.into();
}

/// Gives the app itself what the sidecar would have had.
pub fn embed(mut pod: Value, target: &Target) -> Result<Value, String> {
    let spec = spec_of(&mut pod)?;
    for_each_app(spec, |app| {
        for (name, value) in [
            ("TERRACE_CERTIFICATES", CERTIFICATES_DIR),
            ("TERRACE_TOPOLOGY_FILE", &topology_file(target)),
            ("TERRACE_MEMBERS", &members(target)),
            ("TERRACE_NAMESPACE", &target.namespace),
            ("TERRACE_CLUSTER", &target.name),
        ] {
            prepend(app, "env", json!({"name": name, "value": value}));
        }
        let mount = json!({"name": CERTIFICATES_VOLUME, "mountPath": CERTIFICATES_DIR, "readOnly": true});
        prepend(app, "volumeMounts", mount);
        mount_record(app, target);
    });
    add_credentials(spec, target);
    pod["metadata"]["annotations"][INJECTED_ANNOTATION] = "true".into();
    Ok(pod)
}

fn spec_of(pod: &mut Value) -> Result<&mut Value, &'static str> {
    pod.get_mut("spec").filter(|spec| spec.is_object()).ok_or("the pod has no spec")
}

fn for_each_app(spec: &mut Value, change: impl Fn(&mut Value)) {
    for list in ["containers", "initContainers"] {
        let containers = spec.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        containers.filter(|container| container.is_object() && container["name"] != SIDECAR).for_each(&change);
    }
}

fn add_credentials(spec: &mut Value, target: &Target) {
    // Optional, so that the pod starts before its cluster exists.
    prepend(
        spec,
        "volumes",
        json!({"name": CERTIFICATES_VOLUME, "secret": {"secretName": target.secret(), "optional": true}}),
    );
    if target.is_local {
        let record = json!({"name": names::record(&target.name), "optional": true});
        prepend(spec, "volumes", json!({"name": RECORD_VOLUME, "configMap": record}));
    }
}

fn mount_record(container: &mut Value, target: &Target) {
    if target.is_local {
        prepend(container, "volumeMounts", json!({"name": RECORD_VOLUME, "mountPath": RECORD_DIR, "readOnly": true}));
    }
}

fn members(Target { namespace, name, .. }: &Target) -> String {
    format!("{}.{namespace}.svc:{NODE_PORT}", names::members(name))
}

fn topology_file(target: &Target) -> String {
    format!("{}/{RECORD_KEY}", if target.is_local { RECORD_DIR } else { CERTIFICATES_DIR })
}

fn sidecar(image: &Image, target: &Target, sizing: &Sizing, settings: &SidecarSettings) -> Value {
    let Target { namespace, name, .. } = target;
    let args = vec![
        "sidecar".into(),
        format!("--cluster={name}"),
        format!("--namespace={namespace}"),
        format!("--members={}", members(target)),
        format!("--socket={SOCKET}"),
        format!("--near-memory={}", sizing.near_bytes),
        format!("--topology-file={}", topology_file(target)),
    ];
    let mut sidecar = container(image, SIDECAR, args, &[]);
    prepend(&mut sidecar, "volumeMounts", json!({"name": SOCKET_VOLUME, "mountPath": SOCKET_DIR}));
    // Not a flag, which an earlier release would refuse.
    prepend(&mut sidecar, "env", json!({"name": "TERRACE_SIDECAR_MEMORY", "value": sizing.limit.to_string()}));
    for (name, value) in settings.environment() {
        prepend(&mut sidecar, "env", json!({"name": name, "value": value}));
    }
    mount_record(&mut sidecar, target);
    sidecar["restartPolicy"] = "Always".into();
    sidecar["resources"] = sizing.resources.clone();
    sidecar
}

/// Puts an item at the front of a list, unless the list has one of that name.
fn prepend(object: &mut Value, field: &str, item: Value) {
    match object[field].as_array_mut() {
        Some(items) if items.iter().any(|other| other["name"] == item["name"]) => {}
        Some(items) => items.insert(0, item),
        None => object[field] = json!([item]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inject_into(spec: Value, is_local: bool) -> Result<Value, String> {
        let target = Target { namespace: "retail".into(), name: "shop".into(), is_local };
        let image = Image::of_sidecar(&crate::installation::Installation::example(), None, is_local);
        inject(
            json!({"metadata": {}, "spec": spec}),
            &image,
            &target,
            &Sizing::new(&Default::default(), &Default::default())?,
            &SidecarSettings::default(),
        )
    }

    #[test]
    fn a_pod_gets_the_sidecar_once_and_keeps_its_own_settings() {
        let spec = json!({
            "initContainers": [{"name": "migrate"}],
            "containers": [{"name": "app", "env": [{"name": "TERRACE_ADDR", "value": "own"}]}],
            "fieldFromTheFuture": 1,
        });
        let pod = inject_into(spec, true).unwrap();
        insta::assert_yaml_snapshot!(pod);
        assert_eq!(inject_into(pod["spec"].clone(), true).unwrap(), pod);
    }

    #[test]
    fn a_pod_in_another_namespace_gets_its_own_certificate_in_the_sidecar_only() {
        let spec = inject_into(json!({"containers": [{"name": "app"}]}), false).unwrap()["spec"].take();
        assert_eq!(spec["volumes"][0]["secret"]["secretName"], "shop-terrace-sidecar.retail");
        assert!(
            !spec.to_string().contains("configMap") && !spec["containers"].to_string().contains(CERTIFICATES_VOLUME)
        );
        assert_eq!(spec["imagePullSecrets"], json!([{"name": "registry"}]));
    }

    #[test]
    fn the_sidecar_follows_a_meshs_proxy_whichever_webhook_comes_first() {
        let names = |spec: &Value| {
            spec["initContainers"].as_array().unwrap().iter().map(|it| it["name"].clone()).collect::<Value>()
        };
        let mesh = [json!({"name": "istio-init"}), json!({"name": "istio-proxy"})];
        let mesh_first = inject_into(json!({"initContainers": mesh}), true).unwrap()["spec"].take();
        let mut mesh_last = inject_into(json!({}), true).unwrap()["spec"].take();
        mesh_last["initContainers"].as_array_mut().unwrap().extend(mesh);
        let mesh_last = inject_into(mesh_last, true).unwrap()["spec"].take();
        for spec in [mesh_first, mesh_last] {
            assert_eq!(names(&spec), json!(["istio-init", "istio-proxy", SIDECAR]));
            let sidecar = &spec["initContainers"][2];
            assert_eq!(sidecar["startupProbe"]["exec"]["command"], json!(["terrace", "probe", "ready"]));
            assert!(!sidecar.to_string().contains("httpGet"));
        }
    }

    #[test]
    fn the_sidecar_does_not_wait_for_a_cluster_that_only_a_later_proxy_reaches() {
        let pod = inject_into(json!({"containers": [{"name": "linkerd-proxy"}]}), true).unwrap();
        assert_eq!(pod["spec"]["initContainers"][0]["startupProbe"]["exec"]["command"][2], "live");
    }

    #[test]
    fn the_sidecar_has_a_user_of_its_own_only_in_a_pod_that_runs_as_root() {
        let user = |id| {
            let pod = inject_into(json!({"securityContext": {"runAsUser": id}}), true).unwrap();
            pod["spec"]["initContainers"][0]["securityContext"]["runAsUser"].as_u64()
        };
        assert_eq!([user(0), user(1_000_680_000)], [Some(65532), None]);
    }

    #[test]
    fn a_pod_on_the_host_network_is_refused() {
        assert!(inject_into(json!({"hostNetwork": true}), true).unwrap_err().contains("hostNetwork"));
    }
}
