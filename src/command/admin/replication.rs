//! The commands of replication. The work is done in `replicate`.

use super::introspection::{ADMIN, ANYTIME};
use crate::command::prelude::*;
use crate::command::{Attachment, Followup, Make};
use crate::instance::Barriers;
use crate::instance::replication::LinkState;
use crate::resp::number::parse_integer;
use crate::store::now;

const ATTACHING: Flags = ADMIN.union(Flags::NO_MULTI);

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::session("psync", -3, psync).with(ATTACHING).doc(
            "replicationid offset [FAILOVER]",
            "Makes the connection a replica's, from where that left off if possible.",
        ),
        Command::session("replconf", -1, replconf)
            .role(Role::Replconf)
            .with(ADMIN)
            .with(ANYTIME)
            .with(Flags::ALLOW_BUSY)
            .doc("[option value [option value ...]]", "Describes a replica to its primary."),
        Command::session("replicaof", 3, replicaof)
            .with(ADMIN)
            .with(Flags::STALE)
            .doc("<host port | NO ONE>", "Follows a primary, or stops following."),
        Command::session("role", 1, role)
            .fast()
            .with(ANYTIME)
            .with(Flags::NOSCRIPT)
            .category(Category::ADMIN.union(Category::DANGEROUS))
            .doc("", "Says whether the server is a primary or a replica, and how far it is."),
        Command::session("slaveof", 3, replicaof)
            .with(ADMIN)
            .with(Flags::STALE)
            .doc("<host port | NO ONE>", "The older name of `REPLICAOF`."),
        Command::session("sync", 1, |session, _, _, _| attach(session, None, false))
            .with(ATTACHING)
            .doc("", "Makes the connection a replica's, in the older protocol."),
    ],
};

/// `REPLICAOF host port` and `REPLICAOF NO ONE`.
fn replicaof(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (host, port) = (args.bytes()?, args.bytes()?);
    if session.instance.replication.failover.lock().is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let primary = if host.eq_ignore_ascii_case(b"NO") && port.eq_ignore_ascii_case(b"ONE") {
        None
    } else {
        let port = parse_integer(port)
            .and_then(|port| u16::try_from(port).ok())
            .ok_or(Error::new("ERR Invalid master port"))?;
        Some((host_name(host).ok_or(Error::new("ERR Invalid master host"))?, port))
    };
    let instance = session.instance.clone();
    let stopped = {
        let mut link = instance.replication.link.lock();
        let stopped = link.state == LinkState::Stopped;
        if stopped {
            link.state = LinkState::Connecting;
        }
        stopped
    };
    if primary.is_some() && primary == instance.config().replicaof && !stopped {
        reply.simple("OK Already connected to specified master");
        return Ok(());
    }
    instance.reconfigure(|config, _| {
        // `INFO` shows the new role at once, and must have a time to count from.
        if config.replicaof.is_none() {
            instance.replication.link.lock().down_since = now();
        }
        config.replicaof = primary;
        Ok::<_, Error>(())
    })?;
    let (generation, mut settled) =
        (instance.generation(), instance.replication.role_settled.subscribe());
    // Whoever sees the reply may count on the new role, on any connection.
    session.answer_after(cx.in_transaction, reply, async move {
        drop(settled.wait_for(|&settled| settled >= generation).await);
        Ok(())
    });
    Ok(())
}

/// A host that can be shown in `INFO` as it is.
fn host_name(text: &[u8]) -> Option<String> {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    (matches!(text.len(), 1..=255) && text.iter().all(plain))
        .then(|| String::from_utf8_lossy(text).into())
}

/// `REPLCONF [option value ...]`.
fn replconf(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let mut attachment = session.attachment.clone().unwrap_or_default();
    for (option, value) in args.pairs().ok_or(Error::SYNTAX)? {
        match Keyword::new(option).as_bytes() {
            b"LISTENING-PORT" => {
                attachment.address.1 =
                    i64::parse(value)?.try_into().map_err(|_| Error::OUT_OF_RANGE)?
            }
            b"IP-ADDRESS" => {
                attachment.address.0 =
                    host_name(value).ok_or(Error::new("ERR Invalid ip-address"))?
            }
            b"RDB-ONLY" => attachment.snapshot_only = i64::parse(value)? != 0,
            b"VERSION" => {
                let major = value.split(|&byte| byte == b'.').next().and_then(parse_integer);
                match major {
                    Some(9..) => attachment.show(Make::Valkey9),
                    Some(8) => attachment.show(Make::Redis72),
                    _ => {}
                }
            }
            // Redis doesn't announce its version, but has made this offer since 8.0.
            b"CAPA" if value.eq_ignore_ascii_case(b"rdb-channel-repl") => {
                attachment.show(Make::Redis8);
            }
            b"CAPA" if value.eq_ignore_ascii_case(b"tombola-streams") => {
                attachment.show(Make::Tombola);
            }
            // Offers that a primary is free not to take up.
            b"CAPA" => {}
            // Only a replica's link has a use for these, and they get no reply anywhere.
            b"ACK" | b"GETACK" if session.transaction.is_none() => return Ok(()),
            _ => return Err(Error::quoting("ERR Unrecognized REPLCONF option: ", option, "")),
        }
    }
    session.attachment = Some(attachment);
    reply.ok();
    Ok(())
}

/// `PSYNC replicationid offset [FAILOVER]`. The offset is that of the first byte wanted, from 1.
fn psync(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    _: &mut Reply,
) -> Result<(), Error> {
    let (id, next) = (args.bytes()?, args.parse::<i64>()?);
    let takes_over = args.flag("FAILOVER");
    args.end()?;
    if takes_over {
        take_over(session, id)?;
    }
    let offset = u64::try_from(next).ok().and_then(|next| next.checked_sub(1));
    attach(session, offset.filter(|_| id != b"?").map(|offset| (id.to_vec(), offset)), true)
}

/// Becomes a primary, at the wish of the one whose history is `id`.
fn take_over(session: &mut Session, id: &[u8]) -> Result<(), Error> {
    let instance = &session.instance;
    let is_ours = instance
        .journal
        .tail()
        .backlog
        .as_ref()
        .is_some_and(|backlog| backlog.history.id.as_bytes() == id);
    instance.reconfigure(|config, _| match config.replicaof.take() {
        None => Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master.")),
        Some(_) if !is_ours => Err(Error::new("ERR PSYNC FAILOVER replid must match my replid.")),
        Some(_) => Ok(()),
    })?;
    session.attachment.get_or_insert_default().promoted_at = instance.generation();
    Ok(())
}

fn attach(
    session: &mut Session,
    known: Option<(Vec<u8>, u64)>,
    reports: bool,
) -> Result<(), Error> {
    let instance = &session.instance;
    if instance.barriers().contains(Barriers::PRIMARY_DOWN) && instance.config().replicaof.is_some()
    {
        return Err(Error::new("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let assumed = session.config.repl_oldest_redis.into();
    let mut attachment =
        Attachment { known, reports, assumed, ..*session.attachment.take().unwrap_or_default() };
    if attachment.address.0.is_empty() {
        attachment.address.0 =
            session.client.endpoints.peer.map_or("?".into(), |peer| peer.ip().to_string());
    }
    session.followup = Some(Followup::Feed(Box::new(attachment)));
    Ok(())
}

/// `ROLE`.
fn role(session: &mut Session, cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    let instance = &session.instance;
    let offset = instance.journal.offset().cast_signed();
    if let Some((host, port)) = &cx.config.replicaof {
        let state = instance.replication.link.lock().state;
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(host);
        reply.integer((*port).into());
        reply.bulk(match state {
            LinkState::Connecting | LinkState::Stopped => "connect",
            LinkState::Syncing => "sync",
            LinkState::Up => "connected",
        });
        reply.integer(if state == LinkState::Up { offset } else { -1 });
        return Ok(());
    }
    let replicas = instance.journal.online_replicas();
    reply.array(3);
    reply.bulk("master");
    reply.integer(offset);
    reply.array(replicas.len());
    for replica in replicas {
        reply.bulks([
            replica.host.clone(),
            replica.port.to_string(),
            replica.applied().unwrap_or(0).to_string(),
        ]);
    }
    Ok(())
}
