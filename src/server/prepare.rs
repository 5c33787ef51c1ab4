//! What a server needs of its settings before it opens a socket or a file of data.

use std::path::Path;

use tokio_rustls::TlsAcceptor;

use crate::acl::{CommandInfo, Users};
use crate::command::COMMANDS;
use crate::config::Config;
use crate::net::listener;
use crate::transport::tls;

pub struct Prepared {
    pub(super) users: Users,
    pub(super) tls: Option<TlsAcceptor>,
}

/// Reads the users and the certificates. Fails with every error, and not only the first.
pub fn prepare(config: &Config) -> Result<Prepared, Vec<String>> {
    let mut errors = COMMANDS.check_renames(&config.renames);
    if !config.dir.is_dir() {
        errors.push(format!("dir {} is not a directory", config.dir.display()));
    }
    errors.extend(listener::resolve(config).err());
    let commands: Vec<_> = COMMANDS
        .iter()
        .map(|command| CommandInfo { name: command.name, categories: command.categories })
        .collect();
    let users = Users::from_config(&commands, config).map_err(|more| errors.extend(more));
    let tls = tls::acceptor(config).map_err(|error| errors.push(error));
    match (users, tls) {
        (Ok(users), Ok(tls)) if errors.is_empty() => Ok(Prepared { users, tls }),
        _ => Err(errors),
    }
}

/// What would fail later, when the sockets are bound or the primary is called.
pub fn foresee(config: &Config) -> Vec<String> {
    let mut errors = Vec::new();
    let ports = [config.port, config.tls_port, config.metrics_port];
    if ports
        .iter()
        .any(|&port| port != 0 && ports.iter().filter(|&&other| other == port).count() > 1)
    {
        errors.push("port, tls-port and metrics-port must differ".into());
    }
    if let Some(path) = config.unixsocket.as_ref().map(|path| config.dir.join(path))
        && !path.parent().is_some_and(Path::is_dir)
    {
        errors.push(format!("can't listen on {}: it is in no directory", path.display()));
    }
    errors.extend(config.tls_replication.then(|| tls::connector(config).err()).flatten());
    errors
}
