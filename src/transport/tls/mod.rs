//! TLS under Redis's `tls-*` settings: for clients, and for the link to a primary.
//!
//! As in Redis, a peer is whoever holds a certificate from a trusted authority. Names aren't
//! compared, since Sentinel hands out addresses.

mod files;
mod verify;

use std::sync::Arc;
use std::{fmt, io};

use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::ServerName;
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use self::files::{Identity, authorities, own_identity};
use self::verify::Verifier;
use super::stream::Stream;
use crate::config::{Config, TlsAuthClients, TlsVersion};

/// Makes outgoing connections speak TLS.
#[derive(Clone)]
pub struct Connector(TlsConnector);

impl Connector {
    /// Shakes hands over `stream`, which is connected to `host`.
    pub async fn connect(&self, host: &str, stream: TcpStream) -> io::Result<Stream> {
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        Ok(Stream::Tls(Box::new(self.0.connect(name, stream).await?.into())))
    }
}

/// Reads the files for `tls-port`, if that is set.
pub fn acceptor(config: &Config) -> Result<Option<TlsAcceptor>, String> {
    if config.tls_port == 0 {
        return Ok(None);
    }
    let identity = own_identity(config)?.ok_or("tls-port needs tls-cert-file and tls-key-file")?;
    let verifier = if config.tls_auth_clients == TlsAuthClients::No {
        WebPkiClientVerifier::no_client_auth()
    } else {
        verifier(config, "tls-auth-clients")?
    };
    let server = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config))
        .map_err(unusable)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(identity.chain, identity.key)
        .map_err(|error| format!("tls-cert-file and tls-key-file can't be used: {error}"))?;
    Ok(Some(Arc::new(server).into()))
}

/// The same for a running server, whose links to a primary must go on working too.
pub fn reload(config: &Config) -> Result<Option<TlsAcceptor>, String> {
    files::check_ordinary(config)?;
    if config.tls_replication {
        connector(config)?;
    }
    acceptor(config)
}

/// Reads the files for `tls-replication`.
pub fn connector(config: &Config) -> Result<Connector, String> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config))
        .map_err(unusable)?
        .dangerous()
        .with_custom_certificate_verifier(verifier(config, "tls-replication")?);
    let (chain, key) = (&config.tls_client_cert_file, &config.tls_client_key_file);
    let identity = match Identity::read(config, "tls-client", chain, key)? {
        None => own_identity(config)?,
        identity => identity,
    };
    let client = match identity {
        Some(Identity { chain, key }) => {
            builder.with_client_auth_cert(chain, key).map_err(unusable)?
        }
        None => builder.with_no_client_auth(),
    };
    Ok(Connector(Arc::new(client).into()))
}

fn verifier(config: &Config, needed_by: &str) -> Result<Arc<Verifier>, String> {
    let is_mandatory = config.tls_auth_clients == TlsAuthClients::Yes;
    let verifier = Verifier::new(authorities(config, needed_by)?, is_mandatory, provider());
    verifier.map(Arc::new).map_err(unusable)
}

fn unusable(error: impl fmt::Display) -> String {
    format!("can't set up TLS: {error}")
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is far lighter to build")]
fn provider() -> Arc<CryptoProvider> {
    crypto::ring::default_provider().into()
}

fn versions(config: &Config) -> Vec<&'static SupportedProtocolVersion> {
    let version = |version: &TlsVersion| match version {
        TlsVersion::Tls12 => &rustls::version::TLS12,
        TlsVersion::Tls13 => &rustls::version::TLS13,
    };
    match &config.tls_protocols[..] {
        [] => rustls::ALL_VERSIONS.into(),
        chosen => chosen.iter().map(version).collect(),
    }
}
