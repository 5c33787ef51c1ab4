//! Decides whether a peer's certificate is trusted. Its names aren't looked at.
//!
//! rustls refuses an authority's certificate as a peer's own, and `openssl req -x509` marks every
//! one as an authority's. So such a certificate is accepted here if it is itself a trusted one, byte
//! for byte. Its dates, its purposes and the proof of its key are checked as for any other.

use std::sync::{Arc, Once};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, VerifierBuilderError, WebPkiClientVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};
use tracing::warn;
use x509_cert::der::Decode;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};
use x509_cert::ext::pkix::ExtendedKeyUsage;
use x509_cert::{Certificate, Version};

pub const VERSION_1: &str = "is an X.509 version 1 certificate, and only version 3 is accepted. \
    OpenSSL makes version 1 when it is given no extension: sign the request again, and add \
    `-extfile <(echo basicConstraints=CA:FALSE)` to `openssl x509 -req`";

pub fn is_version_1(certificate: &CertificateDer) -> bool {
    Certificate::from_der(certificate)
        .is_ok_and(|parsed| parsed.tbs_certificate().version() == Version::V1)
}

#[derive(Debug)]
pub struct Verifier {
    trusted: Vec<CertificateDer<'static>>,
    roots: Arc<RootCertStore>,
    of_clients: Arc<dyn ClientCertVerifier>,
    /// Whether a client must show a certificate.
    is_mandatory: bool,
    algorithms: WebPkiSupportedAlgorithms,
    warned: Once,
}

impl Verifier {
    pub fn new(
        trusted: Vec<CertificateDer<'static>>,
        is_mandatory: bool,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, VerifierBuilderError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        let (roots, algorithms) = (Arc::new(roots), provider.signature_verification_algorithms);
        let of_clients =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider).build()?;
        Ok(Self { trusted, roots, of_clients, is_mandatory, algorithms, warned: Once::new() })
    }

    /// Has the last word on a certificate that rustls has refused with `error`.
    fn review(
        &self,
        error: Error,
        certificate: &CertificateDer,
        purpose: ObjectIdentifier,
        now: UnixTime,
    ) -> Result<(), Error> {
        if is_version_1(certificate) {
            let reason = format!("the peer's certificate {VERSION_1}");
            // Other failed handshakes are logged only when verbose, since anybody can cause them.
            self.warned.call_once(|| warn!("Refused a TLS connection: {reason}"));
            return Err(Error::General(reason));
        }
        let is_trusted = self.trusted.iter().any(|trusted| trusted == certificate);
        let parsed = Certificate::from_der(certificate).ok().filter(|_| is_trusted);
        let fields = parsed.as_ref().map(Certificate::tbs_certificate);
        let Some(fields) = fields.filter(|fields| fields.issuer() == fields.subject()) else {
            return Err(error);
        };
        // This refuses critical extensions that aren't understood.
        ParsedCertificate::try_from(certificate)?;
        let (validity, purposes) = (fields.validity(), fields.get_extension::<ExtendedKeyUsage>());
        let fault = match purposes {
            _ if now.as_secs() < validity.not_before.to_unix_duration().as_secs() => {
                CertificateError::NotValidYet
            }
            _ if now.as_secs() > validity.not_after.to_unix_duration().as_secs() => {
                CertificateError::Expired
            }
            Ok(None) => return Ok(()),
            Ok(Some((_, purposes))) if purposes.0.contains(&purpose) => return Ok(()),
            _ => CertificateError::InvalidPurpose,
        };
        Err(fault.into())
    }
}

/// The methods that check a handshake's signature, which both traits have.
macro_rules! check_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verified = ParsedCertificate::try_from(certificate).and_then(|parsed| {
            rustls::client::verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                intermediates,
                now,
                self.algorithms.all,
            )
        });
        verified.or_else(|error| self.review(error, certificate, ID_KP_SERVER_AUTH, now))?;
        Ok(ServerCertVerified::assertion())
    }

    check_signatures!();
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.of_clients.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let verified =
            self.of_clients.verify_client_cert(certificate, intermediates, now).map(drop);
        verified.or_else(|error| self.review(error, certificate, ID_KP_CLIENT_AUTH, now))?;
        Ok(ClientCertVerified::assertion())
    }

    check_signatures!();
}
