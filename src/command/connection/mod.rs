//! Commands about the connection itself.

pub(super) mod pubsub;
pub(super) mod transaction;

use std::ops::Range;

use super::Followup;
use super::admin::acl::guard::authenticate;
use super::admin::client::checked_name;
use super::admin::introspection::{ANYTIME, service};
use crate::command::prelude::*;
use crate::instance::REDIS_VERSION;
use crate::resp::number::parse_integer;
use crate::resp::{Protocol, Request};

/// A command that any client may send at any time.
const fn handshake(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    service(name, arity, handler).fast().with(Flags::ALLOW_BUSY).with(Flags::NO_AUTH)
}

const fn standalone(name: &'static str, handler: SessionHandler) -> Command {
    Command::session(name, 1, handler).fast().with(ANYTIME)
}

const IMMEDIATE: Flags = Flags::UNQUEUED.union(Flags::SUBSCRIBED);

pub const FAMILY: Family = Family {
    group: "connection",
    category: Category::CONNECTION,
    commands: &[
        handshake("auth", -2, auth).with(Flags::SECRET).doc("[username] password", "Logs in."),
        Command::data("echo", 2, echo).fast().with(ANYTIME).doc("message", "Returns the message."),
        handshake("hello", -1, hello).secrets(secrets_of_hello).doc(
            "[protover [AUTH username password] [SETNAME name]]",
            "Chooses RESP2 or RESP3, and describes the server.",
        ),
        Command::data("ping", -1, ping)
            .role(Role::Ping)
            .fast()
            .with(Flags::SUBSCRIBED)
            .doc("[message]", "Returns PONG, or the message."),
        handshake("quit", -1, quit).with(IMMEDIATE).doc("", "Closes the connection."),
        standalone("readonly", |session, _, _, reply| read_replicas(session, true, reply))
            .doc("", "After `CLIENT CAPA redirect`, has a replica answer reads itself. Cluster clients may send it too."),
        standalone("readwrite", |session, _, _, reply| read_replicas(session, false, reply))
            .doc("", "Undoes `READONLY`."),
        handshake("reset", 1, reset)
            .with(IMMEDIATE)
            .doc("", "Returns the connection to its first state."),
        Command::session("select", 2, select)
            .role(Role::Select)
            .fast()
            .with(ANYTIME)
            .doc("index", "Chooses the database."),
    ],
};

/// `PING [message]`.
fn ping(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    match args.next() {
        _ if !args.is_empty() => return Err(Error::arity("ping")),
        message if cx.subscribed_in_resp2 => reply.bulks([b"pong", message.unwrap_or_default()]),
        Some(message) => reply.bulk(message),
        None => reply.raw(b"+PONG\r\n"),
    }
    Ok(())
}

/// `ECHO message`.
fn echo(_: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.bulk(args.bytes()?);
    Ok(())
}

/// `QUIT`.
fn quit(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.followup = Some(Followup::Close);
    reply.ok();
    Ok(())
}

/// `READONLY` and `READWRITE`. To any other client they are commands of a cluster.
fn read_replicas(session: &Session, is_on: bool, reply: &mut Reply) -> Result<(), Error> {
    let mut profile = session.client.profile.lock();
    if !profile.follows_redirects && !session.config.cluster_enabled {
        return Err(Error::NO_CLUSTER);
    }
    profile.reads_replicas = is_on;
    reply.ok();
    Ok(())
}

/// `RESET`.
fn reset(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    session.reset();
    // After this reply, the client would take a message for the answer to a command.
    reply.raw(&session.client.take_messages());
    reply.protocol = session.protocol;
    reply.simple("RESET");
    Ok(())
}

/// `SELECT index`.
fn select(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.db = cx.database(args.bytes()?)?;
    cx.keys.db = session.db;
    reply.ok();
    Ok(())
}

/// `AUTH [username] password`.
fn auth(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (first, second) = (args.bytes()?, args.next());
    args.end()?;
    match second {
        Some(password) => authenticate(session, "AUTH", first, password)?,
        None if session.instance.users().default_user().is_nopass() => {
            return Err(Error::new(
                "ERR AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        None => authenticate(session, "AUTH", b"default", first)?,
    }
    reply.ok();
    Ok(())
}

/// All but the version, a name, and the word `AUTH`. A misspelt one is followed by a password too.
fn secrets_of_hello(request: Request) -> Range<usize> {
    let is =
        |at, word: &[u8]| request.get(at).is_some_and(|given| given.eq_ignore_ascii_case(word));
    let mut start = usize::from(request.get(1).and_then(parse_integer).is_some()) + 1;
    start += 2 * usize::from(is(start, b"SETNAME"));
    start += usize::from(is(start, b"AUTH"));
    let ends_in_name = request.len() == start + 4 && is(start + 2, b"SETNAME");
    start..if ends_in_name { start + 2 } else { request.len() }
}

/// `HELLO [protover [AUTH username password] [SETNAME name]]`.
fn hello(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let protocol = match args.next().map(parse_integer) {
        None => session.protocol,
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(Error::new("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Error::new("ERR Protocol version is not an integer or out of range"));
        }
    };
    let (mut login, mut name) = (None, None);
    while let Some(option) = args.next() {
        match Keyword::new(option).as_bytes() {
            b"AUTH" if args.len() >= 2 => login = Some((args.bytes()?, args.bytes()?)),
            b"SETNAME" if !args.is_empty() => name = Some(checked_name(args.bytes()?)?),
            _ => return Err(Error::quoting("ERR Syntax error in HELLO option '", option, "'")),
        }
    }
    if let Some((user, password)) = login {
        authenticate(session, "HELLO", user, password)?;
    }
    if !session.authenticated {
        return Err(Error::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        session.client.profile.lock().name = name.to_vec();
    }
    (session.protocol, reply.protocol) = (protocol, protocol);
    describe_server(session, reply);
    Ok(())
}

fn describe_server(session: &Session, reply: &mut Reply) {
    let text = |reply: &mut Reply, field: &str, value: &str| {
        reply.bulk(field);
        reply.bulk(value);
    };
    reply.map(7);
    // Clients compare these two with fixed words; `INFO` has the server's own name and version.
    text(reply, "server", "redis");
    text(reply, "version", REDIS_VERSION);
    reply.bulk("proto");
    reply.integer(if session.protocol == Protocol::Resp3 { 3 } else { 2 });
    reply.bulk("id");
    reply.integer(session.client.id.cast_signed());
    text(reply, "mode", session.config.mode());
    text(reply, "role", if session.config.replicaof.is_some() { "replica" } else { "master" });
    reply.bulk("modules");
    reply.array(0);
}
