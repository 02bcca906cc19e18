//! Who may serve, and what an active may assume of its mirrors.

use terrace_proto::{SlotSet, internal::Topology};
use terrace_stripe::Inspection;

use crate::member::Member;

pub fn check_roles(members: &[(&Member, Inspection)], record: &Topology) {
    let mut served = SlotSet::default();
    for (member, inside) in members {
        let name = &member.me.name;
        assert_eq!(inside.role_epoch(), inside.record_epoch(), "{name} has kept its role in a new epoch");
        let Some(commit) = inside.commit() else { continue };
        let slots = inside.served_slots();
        assert!((served & slots).is_empty(), "two members may serve one slot, and {name} is one: {:?}", record.stripes);
        served = served | slots;

        let Some(stripe) = record.stripe(member.node.config().stripe) else { continue };
        let mirrors =
            members.iter().filter(|(mirror, _)| stripe.epoch == inside.role_epoch() && stripe.has_mirror(&mirror.me));
        for (mirror, end) in mirrors.filter_map(|(mirror, inside)| Some((&mirror.me.name, inside.log_end()?))) {
            assert!(end >= commit, "{name} has committed position {commit}, and its mirror {mirror} holds only {end}");
        }
    }
}
