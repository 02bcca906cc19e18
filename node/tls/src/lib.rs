//! Mutual TLS between Terrace's processes.
//!
//! A cluster's [`Keyring`] issues certificates, each for an [`Identity`]. They travel as [`Pem`] files, which a process
//! follows with a [`Folder`] and uses as [`Credentials`]. Times are Unix seconds.

mod authority;
mod credentials;
mod folder;
mod identity;
mod keyring;

pub use authority::Authority;
pub use credentials::{Credentials, Pem, write_private};
pub use folder::Folder;
pub use identity::{Identity, Role};
pub use keyring::Keyring;

/// Certificates are valid from this long before they are issued, for clocks that are behind.
const BACKDATING: i64 = 3600;

/// It never holds a key.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn of<E: std::fmt::Display>(what: &str) -> impl FnOnce(E) -> Self {
        move |cause| Self(format!("{what}: {cause}"))
    }
}

/// The Kubernetes client and the certificate generator use ring too, and it builds with a C compiler alone.
#[allow(deprecated, reason = "for its lack of post-quantum key exchange, which docs/security.md states")]
fn provider() -> rustls::crypto::CryptoProvider {
    use rustls::crypto::ring::{default_provider, kx_group};
    // Given the choice, a server takes P-384 whatever the order here, and that costs milliseconds.
    rustls::crypto::CryptoProvider { kx_groups: vec![kx_group::X25519], ..default_provider() }
}
