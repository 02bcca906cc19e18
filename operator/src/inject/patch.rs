//! What the sidecar adds to a pod.

use serde_json::{Value, json};

use super::Target;
use crate::{
    installation::Installation,
    names::{self, INJECTED_ANNOTATION, NODE_PORT, PULL_SECRET, RECORD_KEY},
    objects::{container, probe},
};

const SIDECAR: &str = "terrace-sidecar";
const SOCKET_VOLUME: &str = "terrace-socket";
const SOCKET_DIR: &str = "/run/terrace";
const SOCKET: &str = "/run/terrace/sidecar.sock";
const RECORD_VOLUME: &str = "terrace-topology";
const RECORD_DIR: &str = "/etc/terrace";
/// For the program and its buffers.
const BASE_MEBIBYTES: u64 = 416;
/// Leaves room for a cluster or caches that are created after the pod.
const LEAST_NEAR_MEBIBYTES: u64 = 128;

/// Adds only what is missing, since the API server calls again after other webhooks have added containers.
pub fn inject(
    mut pod: Value,
    installation: &Installation,
    target: &Target,
    near_memory: Option<u64>,
) -> Result<Value, String> {
    let spec = pod.get_mut("spec").filter(|spec| spec.is_object()).ok_or("the pod has no spec")?;
    if spec["hostNetwork"] == true {
        return Err("a pod with hostNetwork cannot have the sidecar: its loopback ports would be the machine's".into());
    }
    for list in ["containers", "initContainers"] {
        let containers = spec.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        for app in containers.filter(|container| container.is_object() && container["name"] != SIDECAR) {
            // First, so that the app's own variables can refer to them.
            prepend(app, "env", json!({"name": "TERRACE_SOCKET", "value": SOCKET}));
            prepend(app, "env", json!({"name": "TERRACE_ADDR", "value": "127.0.0.1:7420"}));
            prepend(app, "volumeMounts", json!({"name": SOCKET_VOLUME, "mountPath": SOCKET_DIR, "readOnly": true}));
        }
    }
    // First, so that it serves the other init containers and is the last to be stopped.
    prepend(spec, "initContainers", sidecar(installation, target, near_memory));
    prepend(spec, "volumes", json!({"name": SOCKET_VOLUME, "emptyDir": {}}));
    if target.is_local {
        // Optional, so that the pod starts before its cluster exists.
        let record = json!({"name": names::record(&target.name), "optional": true});
        prepend(spec, "volumes", json!({"name": RECORD_VOLUME, "configMap": record}));
    }
    for name in &installation.pull_secrets {
        // The operator copies its secrets only to where a cluster is.
        prepend(spec, "imagePullSecrets", json!({"name": if target.is_local { PULL_SECRET } else { name }}));
    }
    pod["metadata"]["annotations"][INJECTED_ANNOTATION] = "true".into();
    Ok(pod)
}

fn sidecar(installation: &Installation, target: &Target, near_memory: Option<u64>) -> Value {
    let near_mebibytes = near_memory.unwrap_or(0).div_ceil(1 << 20).max(LEAST_NEAR_MEBIBYTES);
    let Target { namespace, name, is_local } = target;
    let mut args = vec![
        "sidecar".into(),
        format!("--cluster={name}"),
        format!("--namespace={namespace}"),
        format!("--members={}.{namespace}.svc:{NODE_PORT}", names::members(name)),
        format!("--socket={SOCKET}"),
        format!("--near-memory={}", near_mebibytes << 20),
    ];
    let mut mounts = vec![json!({"name": SOCKET_VOLUME, "mountPath": SOCKET_DIR})];
    if *is_local {
        args.push(format!("--topology-file={RECORD_DIR}/{RECORD_KEY}"));
        mounts.push(json!({"name": RECORD_VOLUME, "mountPath": RECORD_DIR, "readOnly": true}));
    }
    let mut sidecar = container(installation, SIDECAR, args, &[]);
    sidecar["restartPolicy"] = "Always".into();
    sidecar["volumeMounts"] = mounts.into();
    // The sidecar itself decides how long to wait, by `connectTimeout`.
    sidecar["startupProbe"] = probe("/readyz", 1, 1_000_000);
    let limit = format!("{}Mi", BASE_MEBIBYTES + near_mebibytes + near_mebibytes / 4);
    sidecar["resources"] = json!({"requests": {"cpu": "10m", "memory": "32Mi"}, "limits": {"memory": limit}});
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
        inject(json!({"metadata": {}, "spec": spec}), &Installation::example(), &target, None)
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
    fn a_pod_in_another_namespace_mounts_nothing_of_the_cluster() {
        let pod = inject_into(json!({"containers": [{"name": "app"}]}), false).unwrap();
        assert!(!pod.to_string().contains("topology"));
        assert_eq!(pod["spec"]["imagePullSecrets"], json!([{"name": "registry"}]));
    }

    #[test]
    fn the_memory_limit_has_room_for_the_near_caches() {
        let target = Target { namespace: "retail".into(), name: "shop".into(), is_local: true };
        let sidecar = sidecar(&Installation::example(), &target, Some(1 << 30));
        assert_eq!(sidecar["resources"]["limits"]["memory"], "1696Mi");
        assert!(sidecar["args"].as_array().unwrap().contains(&json!("--near-memory=1073741824")));
    }

    #[test]
    fn a_pod_on_the_host_network_is_refused() {
        assert!(inject_into(json!({"hostNetwork": true}), true).unwrap_err().contains("hostNetwork"));
    }
}
