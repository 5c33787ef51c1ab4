//! Reads certificates and keys from the files that the settings name.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::verify::{VERSION_1, is_version_1};
use crate::config::Config;
use crate::text::file;

/// Far more than the bundle of all public authorities takes.
const LARGEST_FILE: u64 = 16 << 20;

pub struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

pub fn own_identity(config: &Config) -> Result<Option<Identity>, String> {
    Identity::read(config, "tls", &config.tls_cert_file, &config.tls_key_file)
}

impl Identity {
    /// Reads the files of the settings `<prefix>-cert-file` and `<prefix>-key-file`.
    pub fn read(
        config: &Config,
        prefix: &str,
        chain: &Option<PathBuf>,
        key: &Option<PathBuf>,
    ) -> Result<Option<Self>, String> {
        let (path, key) = match (chain, key) {
            (Some(chain), Some(key)) => (config.dir.join(chain), config.dir.join(key)),
            (None, None) => return Ok(None),
            _ => return Err(format!("{prefix}-cert-file and {prefix}-key-file need each other")),
        };
        let chain = certificates(&path).map_err(|error| format!("{prefix}-cert-file: {error}"))?;
        if is_version_1(&chain[0]) {
            return Err(format!("{prefix}-cert-file: {} {VERSION_1}", path.display()));
        }
        let failed =
            |reason: &dyn fmt::Display| format!("{prefix}-key-file: {}: {reason}", key.display());
        let text = file::read(&key).map_err(|error| failed(&error))?;
        let key = PrivateKeyDer::from_pem_slice(&text)
            .map_err(|_| failed(&"it holds no unencrypted private key in PEM"))?;
        Ok(Some(Self { chain, key }))
    }
}

/// At least one.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = file::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let found: Option<Vec<_>> = CertificateDer::pem_slice_iter(&text).map(Result::ok).collect();
    let found = found.filter(|found| !found.is_empty());
    found.ok_or_else(|| format!("{}: it holds no certificates in PEM", path.display()))
}

/// The trusted authorities, which the setting `needed_by` can't do without.
pub fn authorities(
    config: &Config,
    needed_by: &str,
) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut trusted = Vec::new();
    if let Some(path) = &config.tls_ca_cert_file {
        trusted =
            certificates(&config.dir.join(path)).map_err(|e| format!("tls-ca-cert-file: {e}"))?;
    }
    if let Some(path) = &config.tls_ca_cert_dir {
        let entries = fs::read_dir(config.dir.join(path));
        let entries = entries.map_err(|e| format!("tls-ca-cert-dir: {}: {e}", path.display()))?;
        // Such directories hold other files too.
        let paths = entries.flatten().map(|entry| entry.path()).filter(|path| is_ordinary(path));
        trusted.extend(paths.filter_map(|path| certificates(&path).ok()).flatten());
    }
    if trusted.is_empty() {
        return Err(format!(
            "{needed_by} needs an authority in tls-ca-cert-file or tls-ca-cert-dir"
        ));
    }
    Ok(trusted)
}

/// A client may choose these paths, and a pipe or a device would hold up the worker that reads it.
pub fn check_ordinary(config: &Config) -> Result<(), String> {
    let paths = [
        &config.tls_cert_file,
        &config.tls_key_file,
        &config.tls_ca_cert_file,
        &config.tls_client_cert_file,
        &config.tls_client_key_file,
    ];
    let mut paths = paths.into_iter().flatten().map(|path| config.dir.join(path));
    match paths.find(|path| path.exists() && !is_ordinary(path)) {
        Some(path) => Err(format!("{} is empty, huge, or no ordinary file", path.display())),
        None => Ok(()),
    }
}

fn is_ordinary(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && (1..=LARGEST_FILE).contains(&file.len()))
}
