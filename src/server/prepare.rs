//! What a server needs of its settings before it opens a socket or a file of data.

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
