//! What the sidecar adds to a pod.

use serde_json::{Value, json};

use super::{Sizing, Target};
use crate::{
    names::{self, CERTIFICATES_DIR, CERTIFICATES_VOLUME, INJECTED_ANNOTATION, NODE_PORT, RECORD_KEY},
    objects::{Image, container, probe},
};

const SIDECAR: &str = "terrace-sidecar";
const SOCKET_VOLUME: &str = "terrace-socket";
const SOCKET_DIR: &str = "/run/terrace";
const SOCKET: &str = "/run/terrace/sidecar.sock";
const RECORD_VOLUME: &str = "terrace-topology";
const RECORD_DIR: &str = "/etc/terrace";

/// Adds only what is missing, since the API server calls again after other webhooks have added containers.
pub fn inject(mut pod: Value, image: &Image, target: &Target, sizing: &Sizing) -> Result<Value, String> {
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
    // First, so that it serves the other init containers and is the last to be stopped.
    prepend(spec, "initContainers", sidecar(image, target, sizing));
    prepend(spec, "volumes", json!({"name": SOCKET_VOLUME, "emptyDir": {}}));
    add_credentials(spec, target);
    for name in &image.pull_secrets {
        prepend(spec, "imagePullSecrets", json!({"name": name}));
    }
    pod["metadata"]["annotations"][INJECTED_ANNOTATION] = "true".into();
    Ok(pod)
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

fn sidecar(image: &Image, target: &Target, sizing: &Sizing) -> Value {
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
    mount_record(&mut sidecar, target);
    sidecar["restartPolicy"] = "Always".into();
    // The sidecar itself decides how long to wait, by `connectTimeout`.
    sidecar["startupProbe"] = probe("/readyz", 1, 1_000_000);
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
        inject(json!({"metadata": {}, "spec": spec}), &image, &target, &Sizing::new(&Default::default(), 0)?)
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
    fn a_pod_on_the_host_network_is_refused() {
        assert!(inject_into(json!({"hostNetwork": true}), true).unwrap_err().contains("hostNetwork"));
    }
}
