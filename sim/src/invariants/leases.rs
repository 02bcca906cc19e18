//! Whatever a sidecar may answer under its lease for a Strong key, the stripe and every other sidecar answer too.

use terrace_model::Read;
use terrace_store::NEVER;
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
        let active = actives.iter().find(|(slots, _)| slots.has(*slot)).map(|(_, active)| active);
        let answers = answers.inspect(|answer| check_lifetimes(answer, active.copied(), *cache, key));
        let mut versions = answers.map(|answer| answer.version.map(|version| version.0));
        let Some(shown) = versions.next() else { continue };
        if let Some(other) = versions.find(|&other| other != shown) {
            panic!("one sidecar would show {shown:?} for {key:?} of cache {cache}, and another {other:?}");
        }
        let Some(active) = active else { continue };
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

/// The clocks differ, so of the time to live it compares only whether there is one.
fn check_lifetimes(answer: &Read, active: Option<&Inspection>, cache: u64, key: &[u8]) {
    let Some((told, expiry)) = answer.lifetimes.as_deref().and_then(|told| Some((told, active?.expiry(cache, key)?)))
    else {
        return;
    };
    let end = if expiry.idle == 0 { expiry.at } else { expiry.idle_until };
    let is_true = (told.to_live_ms > 0, told.to_idle_ms) == (end < NEVER, expiry.idle);
    assert!(is_true, "a sidecar would tell {told:?} for {key:?} of cache {cache}, and the stripe has {expiry:?}");
}
