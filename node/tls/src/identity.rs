//! Whom a certificate is for. That is its one DNS name, so ordinary TLS checks it, and a caller names it in SNI.

use std::fmt;

use terrace_proto::internal::ClusterId;
use x509_parser::{extensions::GeneralName, parse_x509_certificate};

const DOMAIN: &str = ".terrace.internal";

#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    Member,
    Arbiter,
    /// With the namespace of its pod.
    Sidecar(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub cluster: ClusterId,
    pub role: Role,
}

impl Identity {
    pub fn dns_name(&self) -> String {
        let ClusterId { namespace, name, uid } = &self.cluster;
        let role = match &self.role {
            Role::Member => "member".into(),
            Role::Arbiter => "arbiter".into(),
            Role::Sidecar(namespace) => format!("{namespace}.sidecar"),
        };
        format!("{role}.{uid}.{name}.{namespace}{DOMAIN}")
    }

    pub fn from_dns_name(name: &str) -> Option<Self> {
        let labels: Vec<_> = name.strip_suffix(DOMAIN)?.split('.').collect();
        let (role, &[uid, name, namespace]) = labels.split_last_chunk()?;
        let role = match role {
            ["member"] => Role::Member,
            ["arbiter"] => Role::Arbiter,
            [namespace, "sidecar"] => Role::Sidecar((*namespace).into()),
            _ => return None,
        };
        Some(Self { cluster: ClusterId { namespace: namespace.into(), name: name.into(), uid: uid.into() }, role })
    }

    /// Reads the certificate without verifying it.
    pub fn of_certificate(der: &[u8]) -> Option<Self> {
        let (_, certificate) = parse_x509_certificate(der).ok()?;
        match certificate.subject_alternative_name().ok()??.value.general_names[..] {
            [GeneralName::DNSName(name)] => Self::from_dns_name(name),
            _ => None,
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.role {
            Role::Member => write!(f, "a member"),
            Role::Arbiter => write!(f, "an arbiter"),
            Role::Sidecar(namespace) => write!(f, "a sidecar in namespace {namespace}"),
        }?;
        write!(f, " of cluster {} with UID {}", self.cluster, self.cluster.uid)
    }
}
