//! Members in sync have the same state at the same log position.

use std::collections::{BTreeMap, btree_map::Entry};

use terrace_stripe::{Digest, Inspection};

use crate::{member::Member, network::Host};

#[derive(Default)]
pub struct Digests {
    /// By stripe, epoch and position, with the first member that had it. A new epoch may write a position anew.
    seen: BTreeMap<(u32, u64, u64), (Digest, Host)>,
    /// The epoch and position at which each incarnation was last looked at.
    last: BTreeMap<u64, (u64, u64)>,
    pub compared: u64,
}

impl Digests {
    pub fn check(&mut self, member: &Member, inside: Inspection) {
        let Some(position) = inside.position().filter(|_| member.node.in_sync()) else { return };
        let epoch = inside.role_epoch();
        if self.last.insert(member.me.incarnation, (epoch, position)) == Some((epoch, position)) {
            return;
        }
        let (digest, host) = (inside.digest(), member.host);
        let (first, other) = match self.seen.entry((member.node.config().stripe, epoch, position)) {
            Entry::Vacant(place) => {
                place.insert((digest, host));
                return;
            }
            Entry::Occupied(seen) => seen.into_mut(),
        };
        self.compared += u64::from(*other != host);
        let tables = first.differing_tables(&digest);
        assert!(
            tables.is_empty(),
            "the state differs in {tables:?} between m{other} and m{host}, at position {position}"
        );
    }
}
