//! An administrator's requests. They are annotations on the CacheCluster, so they need the right to patch it.
//!
//! The operator removes one when it has carried it out, or else replaces its value with the refusal.

use kube::ResourceExt;

use crate::CacheCluster;

const PROMOTE: &str = "promote.terrace.dev/";
const GONE: &str = "gone.terrace.dev/";
const LOSE_DATA: &str = ",lose-data";
pub const REFUSED: &str = "refused: ";

/// Each names what its sender saw, so one that comes late, or from a backup, does nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Promote { member: String, epoch: u64 },
    Gone { member: String, pod_uid: String, lose_data: bool },
}

impl Request {
    pub fn key(&self) -> String {
        match self {
            Self::Promote { member, .. } => format!("{PROMOTE}{member}"),
            Self::Gone { member, .. } => format!("{GONE}{member}"),
        }
    }

    pub fn value(&self) -> String {
        match self {
            Self::Promote { epoch, .. } => epoch.to_string(),
            Self::Gone { pod_uid, lose_data, .. } => format!("{pod_uid}{}", if *lose_data { LOSE_DATA } else { "" }),
        }
    }
}

impl CacheCluster {
    /// Those that the operator has yet to answer.
    pub fn requests(&self) -> impl Iterator<Item = Request> {
        let open = self.annotations().iter().filter(|(_, value)| !value.starts_with(REFUSED));
        open.filter_map(|(key, value)| match key.strip_prefix(PROMOTE) {
            // No stripe with a mirror has epoch zero, so a value that is no number gets a refusal.
            Some(member) => Some(Request::Promote { member: member.into(), epoch: value.parse().unwrap_or(0) }),
            None => Some(Request::Gone {
                member: key.strip_prefix(GONE)?.into(),
                pod_uid: value.trim_end_matches(LOSE_DATA).into(),
                lose_data: value.ends_with(LOSE_DATA),
            }),
        })
    }
}
