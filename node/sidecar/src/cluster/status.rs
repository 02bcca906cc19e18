//! Describes the cluster to people.

use terrace_proto::{
    internal::{Member, Stripe},
    v1::{MemberStatus, Resharding, Role, StatusResponse, StripeStatus},
};
use terrace_sidecar_core::Error;

use super::{Cluster, discovery};

impl Cluster {
    /// Asks the members for the newest topology, and describes it.
    pub async fn status(&self) -> Result<StatusResponse, Error> {
        self.view(None).await?;
        let usage = discovery::refresh(&self.shared).await;
        let view = self.view(None).await?;
        let topology = &view.topology;
        let describe = |(index, stripe): (u32, &Stripe)| {
            let in_sync = |member: &Member| MemberStatus {
                name: member.name.clone(),
                role: if stripe.has_active(member) { Role::Active } else { Role::Mirror }.into(),
                in_sync: true,
                machine: member.machine.clone(),
                usage: usage.get(&member.name).cloned(),
            };
            let joining = stripe.wanted.iter().filter(|&name| !stripe.in_sync().any(|it| it.name == *name));
            let joining = joining.map(|name| MemberStatus {
                name: name.clone(),
                role: Role::Mirror.into(),
                ..MemberStatus::default()
            });
            StripeStatus {
                index,
                epoch: stripe.epoch,
                generation: stripe.generation,
                connected: view.sessions.is_attached(index),
                members: stripe.in_sync().map(in_sync).chain(joining).collect(),
                slots: topology.slots_of(index).len(),
            }
        };
        Ok(StatusResponse {
            cluster: self.shared.finder.cluster_name(),
            caches: topology.caches.iter().map(|cache| cache.name.clone()).collect(),
            stripes: (0..).zip(&topology.stripes).map(describe).collect(),
            losses: topology.losses(),
            resharding: topology.is_resharding().then(|| Resharding {
                stripes: topology.wanted_stripes,
                slots_moved: topology.slots_moved,
                slots_left: topology.slots_to_move(),
            }),
        })
    }
}
