use bytes::Bytes;
use terrace_proto::{
    internal::{Outcome, Scanned, ScannedEntry, Turn, Verdict, intent::Change, record::Effect},
    key_hash,
    limits::MESSAGE_TARGET,
};

use super::{Executor, Request};

const PAGE_KEYS: usize = 1000;

pub fn group_bits(groups: &[String]) -> u64 {
    groups.iter().fold(0, |bits, group| bits | 1 << (key_hash(group.as_bytes()) % 64))
}

impl Executor<'_> {
    /// A page of the keys of a group that is being removed.
    pub(super) fn members(&mut self, request: &Request) -> Result<Outcome, Verdict> {
        let (Request { operation, target, .. }, _) = (request, request.strong()?);
        let [group] = operation.groups() else { return Err(Verdict::Invalid) };
        let after = operation.page.as_ref().is_some_and(|page| page.resumes).then(|| operation.key.clone());
        if after.is_none() {
            self.overtake_loads(request);
        }
        let own = self.own_branch(request)?.into_iter().flat_map(|held| held.intents_in(target.cache));
        let own = own.filter_map(|change| match change {
            Change::Put(put) if put.groups.contains(group) && Some(&put.key) > after.as_ref() => Some(&put.key),
            _ => None,
        });
        let stored = self.replica.groups.members(target.cache, group, after.clone());
        let stored = stored.filter(|key| self.slots.has_key(key));
        let mut keys: Vec<&Bytes> = stored.take(PAGE_KEYS + 1).chain(own.take(PAGE_KEYS + 1)).collect();
        keys.sort();
        keys.dedup();

        let mut bytes = 0;
        let fits = |key: &&&Bytes| {
            bytes += key.len();
            bytes <= MESSAGE_TARGET
        };
        let page = keys.iter().take(PAGE_KEYS).take_while(fits);
        let entries: Vec<_> = page.map(|&key| ScannedEntry { key: key.clone(), ..ScannedEntry::default() }).collect();
        let next_after = entries.last().filter(|_| entries.len() < keys.len()).map(|last| last.key.clone());
        Ok(Outcome { scanned: Some(Box::new(Scanned { entries, next_shard: None, next_after })), ..Outcome::default() })
    }

    /// A load tells its groups only when it ends.
    fn overtake_loads(&mut self, request: &Request) {
        let bits = group_bits(request.operation.groups());
        let is_open = |turn: &&Turn| turn.id != 0 && !turn.writes && turn.removed_groups & bits == 0;
        let loads = self.replica.turns.within(request.target).map(|(_, turn)| turn).filter(is_open);
        for turn in loads.cloned().collect::<Vec<_>>() {
            self.replica.record_effect(Effect::SetTurn(Turn { removed_groups: turn.removed_groups | bits, ..turn }));
        }
    }
}
