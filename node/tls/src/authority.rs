//! One certificate authority.

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PublicKeyData, SignatureAlgorithm, SigningKey,
};
use rustls::{
    SignatureScheme,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, Signer},
};
use serde::{Deserialize, Serialize};
use terrace_proto::internal::ClusterId;
use time::OffsetDateTime;
use x509_parser::{asn1_rs::Tag, parse_x509_certificate, x509::AttributeTypeAndValue};

use crate::{BACKDATING, Error, Identity, Pem, Role};

const YEAR: i64 = 365 * 24 * 3600;
const END_OF_CERTIFICATE: &str = "-----END CERTIFICATE-----";
const ALGORITHMS: [(SignatureScheme, &SignatureAlgorithm); 4] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, &rcgen::PKCS_ECDSA_P256_SHA256),
    (SignatureScheme::ECDSA_NISTP384_SHA384, &rcgen::PKCS_ECDSA_P384_SHA384),
    (SignatureScheme::ED25519, &rcgen::PKCS_ED25519),
    (SignatureScheme::RSA_PKCS1_SHA256, &rcgen::PKCS_RSA_SHA256),
];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Authority {
    pub(crate) certificate: String,
    key: String,
    /// None for a user's, which Terrace does not renew.
    pub(crate) renew_at: Option<i64>,
}

impl Authority {
    pub(crate) fn generate(cluster: &ClusterId, now: i64) -> Result<Self, Error> {
        // Each has a name of its own, since a verifier picks the authority by name.
        let mut params = params(&format!("Terrace {} {now}", cluster.name), now, 10 * YEAR)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let key = new_key()?;
        let certificate = params.self_signed(&key).map_err(Error::of("cannot make an authority"))?.pem();
        Ok(Self { certificate, key: key.serialize_pem(), renew_at: Some(now + 5 * YEAR) })
    }

    /// A user's authority, from the `tls.crt` and `tls.key` of a Secret. Of a chain, only the first is ever trusted.
    pub fn import(chain: &[u8], key: &[u8], now: i64) -> Result<Self, Error> {
        let chain = String::from_utf8_lossy(chain);
        let first = chain.find("-----BEGIN CERTIFICATE-----").and_then(|at| chain[at..].split_once(END_OF_CERTIFICATE));
        let (first, _) = first.ok_or_else(|| Error("tls.crt has no certificate in PEM".into()))?;
        let certificate = format!("{first}{END_OF_CERTIFICATE}\n");
        let key = String::from_utf8_lossy(key).trim_start_matches('\u{feff}').to_owned();
        let authority = Self { certificate, key, renew_at: None };

        let der = authority.der()?;
        let (_, parsed) = parse_x509_certificate(&der).map_err(Error::of("tls.crt is damaged"))?;
        if !parsed.is_ca() {
            return Err(Error("tls.crt is not the certificate of an authority: it lacks CA:TRUE".into()));
        }
        if parsed.validity().not_after.timestamp() <= now {
            return Err(Error(format!("tls.crt expired on {}", parsed.validity().not_after)));
        }
        authority.issuer()?;
        Ok(authority)
    }

    /// Its `authorities` are this one alone.
    pub(crate) fn issue(&self, identity: &Identity, lifetime: i64, now: i64) -> Result<Pem, Error> {
        let name = identity.dns_name();
        let is_valid = rustls::pki_types::DnsName::try_from(name.as_str()).is_ok() && name == name.to_lowercase();
        if !is_valid || Identity::from_dns_name(&name).as_ref() != Some(identity) {
            return Err(Error(format!("the names in {name:?} are not all DNS labels in lower case")));
        }
        let (common_name, usages) = match identity.role {
            Role::Member => ("member", vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth]),
            Role::Arbiter => ("arbiter", vec![ExtendedKeyUsagePurpose::ServerAuth]),
            Role::Sidecar(_) => ("sidecar", vec![ExtendedKeyUsagePurpose::ClientAuth]),
        };
        let mut params = params(&format!("terrace-{common_name}"), now, lifetime)?;
        params.subject_alt_names = CertificateParams::new([name]).map_err(Error::of("bad name"))?.subject_alt_names;
        params.extended_key_usages = usages;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.use_authority_key_identifier_extension = true;
        let key = new_key()?;
        let leaf = params.signed_by(&key, &self.issuer()?).map_err(Error::of("cannot sign a certificate"))?;
        let authorities = self.certificate.clone();
        Ok(Pem { certificate: leaf.pem() + &self.certificate, key: key.serialize_pem(), authorities })
    }

    fn der(&self) -> Result<CertificateDer<'static>, Error> {
        CertificateDer::from_pem_slice(self.certificate.as_bytes()).map_err(Error::of("tls.crt is damaged"))
    }

    fn issuer(&self) -> Result<Issuer<'static, AnyKey>, Error> {
        let der = self.der()?;
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes());
        let key = key.map_err(|_| Error("tls.key has no unencrypted private key in PEM".into()))?;
        let pair = CertifiedKey::from_der(vec![der.clone()], key, &crate::provider());
        let pair = pair.map_err(Error::of("tls.key is not a usable key of tls.crt"))?;
        let usable = ALGORITHMS.iter().find_map(|&(scheme, its)| Some((pair.key.choose_scheme(&[scheme])?, its)));
        let (signer, algorithm) = usable.ok_or_else(|| Error("tls.key is of a kind that cannot be used".into()))?;
        let (_, parsed) = parse_x509_certificate(&der).map_err(Error::of("tls.crt is damaged"))?;
        // rcgen's encoder panics on these.
        let is_unwritable = |part: &AttributeTypeAndValue| {
            let (oid, value) = (part.attr_type().as_bytes(), part.attr_value());
            oid.first().is_none_or(|&first| first >= 120)
                || (value.tag() == Tag::PrintableString && value.data.contains(&b'?'))
        };
        if parsed.subject().iter_attributes().any(is_unwritable) {
            return Err(Error("the subject of tls.crt has a question mark or an unusual attribute".into()));
        }
        let key = AnyKey { signer, algorithm, public: parsed.public_key().subject_public_key.data.to_vec() };
        Issuer::from_ca_cert_der(&der, key).map_err(Error::of("tls.crt cannot be used to sign"))
    }
}

/// A handshake with the library's default, P-384, costs several times as much, and all sidecars make one in a failover.
fn new_key() -> Result<KeyPair, Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(Error::of("cannot make a key"))
}

fn params(common_name: &str, now: i64, lifetime: i64) -> Result<CertificateParams, Error> {
    let time = |seconds| OffsetDateTime::from_unix_timestamp(seconds).map_err(Error::of("bad time"));
    let mut params = CertificateParams::default();
    (params.not_before, params.not_after) = (time(now - BACKDATING)?, time(now + lifetime)?);
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    Ok(params)
}

/// rcgen's own keys are PKCS #8 only, and cert-manager and OpenSSL also write PKCS #1 and SEC 1.
struct AnyKey {
    signer: Box<dyn Signer>,
    algorithm: &'static SignatureAlgorithm,
    public: Vec<u8>,
}

impl PublicKeyData for AnyKey {
    fn der_bytes(&self) -> &[u8] {
        &self.public
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.algorithm
    }
}

impl SigningKey for AnyKey {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        self.signer.sign(message).map_err(|_| rcgen::Error::RemoteKeyError)
    }
}
