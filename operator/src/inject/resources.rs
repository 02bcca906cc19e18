//! The sidecar's resources, and the annotations by which a pod sets them.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use terrace_crds::Memory;

const PREFIX: &str = "terrace.dev/sidecar-";
const SETTINGS: [&str; 4] = ["cpu-request", "cpu-limit", "memory-request", "memory-limit"];
const MIB: u64 = 1 << 20;
/// For the program, and its buffers at their fullest.
const BASE: u64 = 832 * MIB;
/// Leaves room for a cluster or caches that are created after the pod.
const LEAST_NEAR: u64 = 128 * MIB;
const LEAST_LIMIT: u64 = 64 * MIB;

pub struct Sizing {
    pub resources: Value,
    /// The most that all near caches may take.
    pub near_bytes: u64,
}

impl Sizing {
    pub fn new(annotations: &BTreeMap<String, String>, near_wanted: u64) -> Result<Self, String> {
        let mut names = annotations.keys().filter_map(|key| key.strip_prefix(PREFIX));
        if let Some(unknown) = names.find(|name| !SETTINGS.contains(name)) {
            return Err(format!("the annotation {PREFIX}{unknown} is unknown; it may end in {}", SETTINGS.join(", ")));
        }
        let read = |name: &str, parse: fn(&str) -> Option<u64>, example: &str| {
            let text = annotations.get(&format!("{PREFIX}{name}"));
            let bad =
                |text| format!("the annotation {PREFIX}{name} must be a quantity such as {example}, not {text:?}");
            text.map(|text| parse(text).ok_or_else(|| bad(text))).transpose()
        };
        let (cpu, cpu_limit) = (read("cpu-request", millicores, "100m")?, read("cpu-limit", millicores, "100m")?);
        let (memory, limit) = (read("memory-request", bytes, "256Mi")?, read("memory-limit", bytes, "256Mi")?);
        if limit.is_some_and(|limit| limit < LEAST_LIMIT) {
            return Err(format!("the annotation {PREFIX}memory-limit must be at least {}Mi", LEAST_LIMIT / MIB));
        }

        let near = near_wanted.next_multiple_of(MIB).max(LEAST_NEAR);
        let limit = limit.unwrap_or((BASE + near + near / 4).max(memory.unwrap_or(0)));
        let near_bytes = near.min((limit.saturating_sub(BASE) / 5 * 4).max(limit / 4).next_multiple_of(MIB));
        let size = |bytes: u64| format!("{}Mi", bytes.div_ceil(MIB));
        let cpu = cpu.unwrap_or(cpu_limit.unwrap_or(10).min(10));
        let mut resources = json!({
            "requests": {"cpu": format!("{cpu}m"), "memory": size(memory.unwrap_or(32 * MIB))},
            "limits": {"memory": size(limit)},
        });
        if let Some(cpu_limit) = cpu_limit {
            resources["limits"]["cpu"] = format!("{cpu_limit}m").into();
        }
        Ok(Self { resources, near_bytes })
    }
}

fn bytes(text: &str) -> Option<u64> {
    Memory::Quantity(text.into()).bytes().ok()
}

fn millicores(text: &str) -> Option<u64> {
    let (number, factor) = text.strip_suffix('m').map_or((text, 1000.0), |number| (number, 1.0));
    number
        .parse::<f64>()
        .ok()
        .filter(|number| (0.0..1e9).contains(number))
        .map(|number| (number * factor).round() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizing(settings: &[(&str, &str)], near_wanted: u64) -> Result<Sizing, String> {
        Sizing::new(
            &settings.iter().map(|(name, text)| (format!("{PREFIX}{name}"), (*text).into())).collect(),
            near_wanted,
        )
    }

    #[test]
    fn the_memory_limit_has_room_for_the_near_caches() {
        let derived = sizing(&[], 1 << 30).unwrap();
        assert_eq!((&derived.resources["limits"], derived.near_bytes), (&json!({"memory": "2112Mi"}), 1 << 30));
        let own = sizing(&[("memory-limit", "128Mi"), ("cpu-request", "0.25"), ("cpu-limit", "2")], 1 << 30).unwrap();
        let expected =
            json!({"requests": {"cpu": "250m", "memory": "32Mi"}, "limits": {"cpu": "2000m", "memory": "128Mi"}});
        assert_eq!((own.resources, own.near_bytes), (expected, 32 * MIB));
    }

    #[test]
    fn a_mistake_is_named() {
        for setting in [("memory", "1Gi"), ("memory-limit", "1Mi"), ("memory-request", "-1"), ("cpu-limit", "fast")] {
            assert!(sizing(&[setting], 0).err().unwrap().contains(&format!("{PREFIX}{}", setting.0)));
        }
    }
}
