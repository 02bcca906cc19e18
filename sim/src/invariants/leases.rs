//! Whatever a sidecar may answer under its lease for a Strong key, the stripe and every other sidecar answer too.

use terrace_stripe::Inspection;

use super::HotKey;
use crate::{member::Member, network::Time, sidecar::Sidecar};

/// Returns how many answers it has compared with a stripe's.
pub fn check_leased_answers(
    keys: &[HotKey],
    members: &[(&Member, Inspection)],
    sidecars: &[Sidecar],
    now: Time,
) -> u64 {
    let actives = members.iter().filter(|(_, inside)| inside.commit().is_some());
    let actives: Vec<_> = actives.map(|(_, inside)| (inside.served_slots(), inside)).collect();
    let mut compared = 0;
    for HotKey { cache, key, target, slot, .. } in keys.iter().filter(|hot| hot.is_strong) {
        let answers = sidecars.iter().filter_map(|sidecar| sidecar.leased_answer(now, *target, key));
        let mut versions = answers.map(|answer| answer.version.map(|version| version.0));
        let Some(shown) = versions.next() else { continue };
        if let Some(other) = versions.find(|&other| other != shown) {
            panic!("one sidecar would show {shown:?} for {key:?} of cache {cache}, and another {other:?}");
        }
        let Some((_, active)) = actives.iter().find(|(slots, _)| slots.has(*slot)) else { continue };
        let stored = active.live_version(*cache, key);
        // An eviction does not wait for its recall. The stripe's readers do.
        let is_evicted = stored.is_none() && active.is_recalling(*cache, key);
        assert!(
            shown == stored || is_evicted,
            "a sidecar would show {shown:?} for {key:?} of cache {cache}, and the stripe {stored:?}"
        );
        compared += 1;
    }
    compared
}
