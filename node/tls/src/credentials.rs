//! A certificate with its key and the authorities to trust.

use std::{fs, io, io::Write, os::unix::fs::OpenOptionsExt, path::Path, sync::Arc, time::Duration};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    client::Resumption,
    pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
    server::{NoServerSessionStorage, WebPkiClientVerifier, danger::ClientCertVerifier},
    version::TLS13,
};
use x509_parser::parse_x509_certificate;

use crate::{BACKDATING, Error, Identity};

/// The files of a Kubernetes TLS Secret.
#[derive(Clone, PartialEq)]
pub struct Pem {
    pub certificate: String,
    pub key: String,
    pub authorities: String,
}

impl Pem {
    pub fn files(&self) -> [(&'static str, &str); 3] {
        [("ca.crt", &self.authorities), ("tls.key", &self.key), ("tls.crt", &self.certificate)]
    }

    pub fn from_files<E>(read: impl Fn(&str) -> Result<String, E>) -> Result<Self, E> {
        Ok(Self { certificate: read("tls.crt")?, key: read("tls.key")?, authorities: read("ca.crt")? })
    }

    pub fn load(dir: &Path) -> Result<Self, Error> {
        Self::from_files(|name| {
            let path = dir.join(name);
            fs::read_to_string(&path).map_err(Error::of(&format!("cannot read {}", path.display())))
        })
    }

    /// Only this user can read the files.
    pub fn save(&self, dir: &Path) -> io::Result<()> {
        fs::create_dir_all(dir)?;
        self.files().into_iter().try_for_each(|(name, text)| write_private(&dir.join(name), text))
    }

    fn chain(&self) -> Result<Vec<CertificateDer<'static>>, Error> {
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.certificate.as_bytes()).collect();
        chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| Error("tls.crt has no certificate in PEM".into()))
    }

    fn trust(&self) -> Result<(Arc<RootCertStore>, Arc<dyn ClientCertVerifier>), Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(self.authorities.as_bytes()).flatten());
        let roots = Arc::new(roots);
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), crate::provider().into());
        Ok((roots, verifier.build().map_err(Error::of("ca.crt cannot be used"))?))
    }

    /// Whether a server with the same authorities would accept it.
    pub(crate) fn verify(&self, now: i64) -> Result<(), Error> {
        let now = UnixTime::since_unix_epoch(Duration::from_secs(now.max(0) as u64));
        let verified = self.trust()?.1.verify_client_cert(&self.chain()?[0], &[], now);
        verified.map(drop).map_err(|error| Error(error.to_string()))
    }
}

/// By renaming, so that a reader never finds half of it.
pub fn write_private(path: &Path, text: &str) -> io::Result<()> {
    let next = path.with_added_extension("next");
    fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&next)?.write_all(text.as_bytes())?;
    fs::rename(next, path)
}

pub struct Credentials {
    pub identity: Identity,
    pub client: Arc<ClientConfig>,
    /// It demands a certificate of every client.
    pub server: Arc<ServerConfig>,
    pub issued: i64,
    pub expires: i64,
}

impl Credentials {
    pub fn new(pem: &Pem) -> Result<Self, Error> {
        let (chain, (roots, verifier)) = (pem.chain()?, pem.trust()?);
        let key = PrivateKeyDer::from_pem_slice(pem.key.as_bytes());
        let key = key.map_err(|_| Error("tls.key has no private key in PEM".into()))?;
        let (_, leaf) = parse_x509_certificate(&chain[0]).map_err(Error::of("tls.crt is damaged"))?;
        let (from, expires) = (leaf.validity().not_before.timestamp(), leaf.validity().not_after.timestamp());
        let identity = Identity::of_certificate(&chain[0]);
        let identity = identity.ok_or_else(|| Error("tls.crt names no cluster and role of Terrace".into()))?;

        let provider = Arc::new(crate::provider());
        let configs = || {
            let client = ClientConfig::builder_with_provider(provider.clone()).with_protocol_versions(&[&TLS13])?;
            let server = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[&TLS13])?;
            let client = client.with_root_certificates(roots).with_client_auth_cert(chain.clone(), key.clone_key())?;
            Ok::<_, rustls::Error>((client, server.with_client_cert_verifier(verifier).with_single_cert(chain, key)?))
        };
        let (mut client, mut server) = configs().map_err(Error::of("tls.key and tls.crt cannot be used together"))?;
        (client.alpn_protocols, server.alpn_protocols) = (vec![b"h2".into()], vec![b"h2".into()]);
        // A resumed session would skip the check of a certificate that has expired since.
        client.resumption = Resumption::disabled();
        (server.session_storage, server.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
        Ok(Self { identity, client: client.into(), server: server.into(), issued: from + BACKDATING, expires })
    }

    pub fn lifetime(&self) -> i64 {
        self.expires - self.issued
    }

    /// Early, so that the operator can be away for most of the lifetime.
    pub fn renew_at(&self) -> i64 {
        self.issued + self.lifetime() / 3
    }
}
