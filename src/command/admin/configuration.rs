//! `CONFIG`: reading, changing and saving the settings.

use std::collections::BTreeMap;
use std::ops::Range;

use tracing::{info, warn};

use super::introspection::{admin, help_for};
use crate::command::prelude::*;
use crate::config::Config;
use crate::instance::Clients;
use crate::resp::Request;
use crate::store::Counts;
use crate::transport::tls;

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::container("config").doc("", "Commands about the settings."),
        admin("config|get", -3, get)
            .doc("pattern [pattern ...]", "Returns the settings whose names match."),
        help_for!("config"),
        admin("config|resetstat", 2, resetstat)
            .with(Flags::ALL_SHARDS)
            .doc("", "Sets the statistics back to zero."),
        admin("config|rewrite", 2, rewrite)
            .doc("", "Writes the running settings to the configuration file."),
        admin("config|set", -4, set)
            .secrets(secrets)
            .doc("name value [name value ...]", "Changes settings: all of them, or none."),
    ],
};

/// `CONFIG GET pattern [pattern ...]`.
fn get(session: &mut Session, _: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let config = session.instance.config();
    let found: BTreeMap<_, _> = args.iter().flat_map(|pattern| config.matching(pattern)).collect();
    reply.map(found.len());
    for (name, value) in found {
        reply.bulk(name);
        reply.bulk(value);
    }
    Ok(())
}

/// All arguments, unless each name is surely that of a harmless setting.
fn secrets(request: Request) -> Range<usize> {
    if request.iter().skip(2).step_by(2).all(Config::is_public) { 0..0 } else { 2..request.len() }
}

/// `CONFIG SET name value [name value ...]`.
fn set(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let pairs: Vec<_> = args.pairs().ok_or(Error::SYNTAX)?.collect();
    let outcome = session.instance.reconfigure(|config, users| {
        let changed = config.changed(&pairs)?;
        if changed.maxclients > config.maxclients {
            let room = Clients::make_room(changed.maxclients, changed.shards);
            if room < changed.maxclients {
                let reason = format!(
                    "The operating system is not able to handle the specified number of clients, \
                     try with {room}"
                );
                return Err(Config::refusal("maxclients", &reason));
            }
        }
        // The same path too, since the file may have been renewed.
        let is_of_tls = |name: &[u8]| name.to_ascii_lowercase().starts_with(b"tls-");
        if let Some((name, _)) = pairs.iter().find(|(name, _)| is_of_tls(name)) {
            *session.instance.tls.lock() = tls::reload(&changed).map_err(|reason| {
                let reason = reason.replace(char::is_control, " ");
                let reason = format!("Unable to update TLS configuration: {reason}");
                Config::refusal(&String::from_utf8_lossy(name), &reason)
            })?;
        }
        // The same value too: `ACL SETUSER` may have changed the password behind the setting.
        if pairs.iter().any(|(name, _)| name.eq_ignore_ascii_case(b"requirepass")) {
            users.set_requirepass(changed.requirepass.as_deref());
        }
        changed.report_notices(config.notices.len());
        *config = changed;
        Ok(())
    });
    outcome.map_err(|reason| format!("ERR {reason}"))?;
    cx.review_observers();
    reply.ok();
    Ok(())
}

/// `CONFIG RESETSTAT`.
fn resetstat(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.instance.stats.reset();
    session.instance.replication.reset_statistics();
    session.instance.acl_log.lock().reset_denials();
    cx.keys.stores.iter_mut().for_each(|store| store.counts = Counts::default());
    reply.ok();
    Ok(())
}

/// `CONFIG REWRITE`.
fn rewrite(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if session.config.file.is_none() {
        return Err(Error::new("ERR The server is running without a config file"));
    }
    // Taking a turn among the changes keeps an older state from being written over a newer one.
    let outcome =
        session.instance.reconfigure(|config, users| config.rewrite(&users.config_lines(config)));
    if let Err(error) = outcome {
        warn!("Can't rewrite the configuration file: {error}");
        return Err(format!("ERR Rewriting config file: {error}").into());
    }
    info!("Rewrote the configuration file");
    reply.ok();
    Ok(())
}
