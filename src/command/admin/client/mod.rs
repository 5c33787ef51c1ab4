//! `CLIENT` and `MONITOR`: naming a connection, and seeing and closing the others.

mod control;
mod filter;
mod modes;
mod tracking;

use std::sync::atomic::Ordering::Relaxed;

use self::filter::{Filter, Purpose};
use super::introspection::{admin, help_for, service};
use crate::command::Followup;
use crate::command::prelude::*;
use crate::instance::{self, Client, Instance, Signals};
use crate::resp::Protocol;

pub const FAMILY: Family = Family {
    group: "connection",
    category: Category::empty(),
    commands: &[
        Command::container("client").doc("", "Commands about connections."),
        own("client|caching", 3, tracking::caching)
            .doc("<YES | NO>", "Says whether the next command's keys are cached, under `OPTIN` or `OPTOUT`."),
        own("client|capa", -3, modes::capa)
            .doc("capability [capability ...]", "With `redirect`, has a replica send commands on to its primary."),
        own("client|getname", 2, getname).doc("", "Returns the connection's name."),
        own("client|getredir", 2, tracking::getredir)
            .doc("", "Returns the id of the connection that gets the invalidations: 0 for this one, -1 for none."),
        help_for!("client").category(Category::CONNECTION),
        own("client|id", 2, id).doc("", "Returns the connection's id."),
        own("client|import-source", 3, modes::import_source)
            .doc("<ON | OFF>", "Takes only `OFF`, since there is no import mode."),
        own("client|info", 2, info).doc("", "Describes the connection."),
        others("client|kill", -3, kill)
            .doc(filter::syntax!("<address | ", ">"), "Closes the connections that pass all the filters."),
        others("client|list", -2, list)
            .doc(filter::syntax!("[", "]"), "Describes the connections that pass all the filters, one to a line."),
        others("client|no-evict", 3, modes::no_evict)
            .doc("<ON | OFF>", "Exempts the connection from `maxmemory-clients`."),
        own("client|no-touch", 3, modes::no_touch)
            .doc("<ON | OFF>", "Keeps the connection's commands from counting as uses of their keys."),
        others("client|pause", -3, control::pause)
            .with(Flags::VISITS_SHARDS)
            .doc("timeout [WRITE | ALL]", "Holds back all commands, or writes, for some milliseconds."),
        own("client|reply", 3, modes::replies)
            .doc("<ON | OFF | SKIP>", "Turns replies on or off, or skips the next."),
        own("client|setinfo", 4, setinfo).doc(
            "<LIB-NAME name | LIB-VER version>",
            "Says which library the connection comes from.",
        ),
        own("client|setname", 3, setname).doc("name", "Names the connection."),
        own("client|tracking", -3, tracking::tracking).doc(
            "<ON | OFF> [REDIRECT id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
            "Has the server say when keys that the client caches change.",
        ),
        own("client|trackinginfo", 2, tracking::trackinginfo).doc("", "Describes the connection's tracking."),
        others("client|unblock", -3, control::unblock)
            .doc("id [TIMEOUT | ERROR]", "Ends the wait of a blocked connection."),
        others("client|unpause", 2, control::unpause).doc("", "Ends a `CLIENT PAUSE`."),
        admin("monitor", 1, modes::monitor).doc("", "Shows every command that runs from now on."),
    ],
};

const fn own(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    service(name, arity, handler).with(Flags::KEEPS_CACHING).category(Category::CONNECTION)
}

const fn others(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    own(name, arity, handler).with(Flags::ADMIN)
}

/// A name that `CLIENT LIST` can show as one word.
pub(in crate::command) fn checked_name(name: &[u8]) -> Result<&[u8], Error> {
    let refusal =
        Error::new("ERR Client names cannot contain spaces, newlines or special characters.");
    if name.iter().all(u8::is_ascii_graphic) { Ok(name) } else { Err(refusal) }
}

/// A client's line in `CLIENT LIST`, without its end. No value holds a space or a line end.
pub(in crate::command) fn describe(instance: &Instance, client: &Client) -> String {
    let (now, unsent) = (instance::now(), client.unsent());
    let seconds_since = |instant: i64| (now - instant).max(0) / 1000;
    let received = client.input_bytes.load(Relaxed);
    let traffic = &client.traffic;
    let command = instance.stats.command_names.get(client.last_command.load(Relaxed));
    let profile = client.profile.lock();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).replace(char::is_whitespace, "_");
    let fields = [
        ("id", client.id.to_string()),
        ("addr", text(client.endpoints.remote.as_bytes())),
        ("laddr", text(client.endpoints.local.as_bytes())),
        ("fd", client.endpoints.fd.to_string()),
        ("name", text(&profile.name)),
        ("age", seconds_since(client.created).to_string()),
        ("idle", seconds_since(client.last_active.load(Relaxed)).to_string()),
        ("flags", filter::flags_of(client, &profile)),
        ("db", profile.db.to_string()),
        ("sub", profile.channels.to_string()),
        ("psub", profile.patterns.to_string()),
        ("ssub", profile.shard_channels.to_string()),
        ("multi", profile.queued.map_or("-1".into(), |queued| queued.to_string())),
        ("watch", profile.watched.len().to_string()),
        // Redis's fixed buffers and lists don't exist here, but clients look their fields up.
        ("qbuf", received.to_string()),
        ("qbuf-free", "0".into()),
        ("argv-mem", "0".into()),
        // Queued requests stay in the input, and output has a buffer only while it waits.
        ("multi-mem", profile.queued.map_or(0, |_| received).to_string()),
        ("rbs", unsent.to_string()),
        ("rbp", traffic.most_unsent.get().max(unsent as u64).to_string()),
        ("obl", "0".into()),
        ("oll", usize::from(unsent > 0).to_string()),
        ("omem", unsent.to_string()),
        ("omem-shared", "0".into()),
        ("omem-unshared", unsent.to_string()),
        ("tot-mem", (size_of::<Client>() + size_of::<Session>() + received + unsent).to_string()),
        ("events", if unsent > 0 { "rw" } else { "r" }.into()),
        ("cmd", command.map_or("NULL", |name| name).into()),
        ("user", text(&profile.user)),
        ("redir", tracking::redirect_of(profile.tracking.as_ref()).to_string()),
        ("resp", if profile.protocol == Protocol::Resp3 { "3" } else { "2" }.into()),
        ("lib-name", text(&profile.library_name)),
        ("lib-ver", text(&profile.library_version)),
        ("capa", if profile.follows_redirects { "r" } else { "" }.into()),
        ("io-thread", profile.worker.to_string()),
        ("tot-net-in", traffic.bytes_received.get().to_string()),
        ("tot-net-out", traffic.bytes_sent.get().to_string()),
        ("tot-cmds", traffic.requests.get().to_string()),
        ("read-events", traffic.reads.get().to_string()),
        ("avg-pipeline-len-sum", traffic.requests.get().to_string()),
        ("avg-pipeline-len-cnt", traffic.reads.get().to_string()),
    ];
    fields.map(|(name, value)| format!("{name}={value}")).join(" ")
}

/// `CLIENT ID`.
fn id(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.integer(session.client.id.cast_signed());
    Ok(())
}

/// `CLIENT GETNAME`.
fn getname(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let profile = session.client.profile.lock();
    reply.optional_bulk(Some(&profile.name[..]).filter(|name| !name.is_empty()));
    Ok(())
}

/// `CLIENT SETNAME name`.
fn setname(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.client.profile.lock().name = checked_name(args.bytes()?)?.into();
    reply.ok();
    Ok(())
}

/// `CLIENT SETINFO <LIB-NAME name | LIB-VER version>`.
fn setinfo(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (attribute, value) = (args.bytes()?, args.bytes()?);
    let mut profile = session.client.profile.lock();
    let field = match Keyword::new(attribute).as_bytes() {
        b"LIB-NAME" => &mut profile.library_name,
        b"LIB-VER" => &mut profile.library_version,
        _ => return Err(Error::quoting("ERR Unrecognized option '", attribute, "'")),
    };
    let problem = " cannot contain spaces, newlines or special characters.";
    *field = checked_name(value).map_err(|_| Error::quoting("ERR ", attribute, problem))?.into();
    reply.ok();
    Ok(())
}

/// `CLIENT INFO`.
fn info(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.update_profile();
    reply.verbatim(&(describe(&session.instance, &session.client) + "\n"));
    Ok(())
}

/// `CLIENT KILL address` and `CLIENT KILL filter value [filter value ...]`. O(clients).
fn kill(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let address = args.peek().filter(|_| args.len() == 1);
    let filter = match address {
        Some(address) => Filter::of_address(address),
        None => Filter::parse(session, args, Purpose::Kill)?,
    };
    match session.close_clients(|client| filter.passes(client)) {
        0 if address.is_some() => return Err(Error::new("ERR No such client")),
        _ if address.is_some() => reply.ok(),
        closed => reply.count(closed),
    }
    Ok(())
}

impl Session {
    /// Closes the chosen connections: the others at once, and this one after its reply. Returns
    /// how many there were. O(clients).
    pub(in crate::command) fn close_clients(&mut self, chosen: impl Fn(&Client) -> bool) -> usize {
        let mut clients = self.instance.clients.all();
        clients.retain(|client| !client.is_killed() && chosen(client));
        for client in &clients {
            if client.id == self.client.id {
                self.followup = Some(Followup::Close);
            } else {
                client.signal(Signals::KILL);
            }
        }
        clients.len()
    }
}

/// `CLIENT LIST [filter value ...]`. O(clients).
fn list(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.update_profile();
    let (clients, filter) =
        (&session.instance.clients, Filter::parse(session, args, Purpose::List)?);
    let listed = match &filter.ids {
        Some(ids) => ids.iter().filter_map(|&id| clients.get(id.try_into().ok()?)).collect(),
        None => clients.all(),
    };
    let mut text = String::new();
    for client in listed.iter().filter(|client| !client.is_killed() && filter.passes(client)) {
        text.extend([&describe(&session.instance, client), "\n"]);
        ReplyLimit::new(cx.config.max_reply_size, reply).admit_bytes(text.len())?;
    }
    reply.verbatim(&text);
    Ok(())
}
