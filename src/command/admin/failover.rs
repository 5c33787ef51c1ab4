//! `FAILOVER`: a primary and one of its replicas change places, and no write is lost. The work is
//! done in `replicate`.

use std::time::{Duration, Instant};

use super::introspection::ADMIN;
use crate::command::prelude::*;
use crate::instance::replication::{Failover, Stage};
use crate::instance::{Barriers, Instance, Pauser};

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[Command::session("failover", -1, failover).with(ADMIN).with(Flags::STALE).doc(
        "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
        "Pauses writes until a replica has them all, and then changes places with it.",
    )],
};

/// `FAILOVER [TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]`.
fn failover(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.len() == 1 && args.flag("ABORT") {
        return abort(session, cx, reply);
    }
    let (mut target, mut timeout, mut force) = (None, None, false);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"TIMEOUT" if timeout.is_none() => match args.parse::<i64>()? {
                ..=0 => return Err(Error::new("ERR FAILOVER timeout must be greater than 0")),
                millis => timeout = Some(Duration::from_millis(millis.unsigned_abs())),
            },
            b"TO" if target.is_none() => target = Some((args.bytes()?, args.parse::<i64>()?)),
            b"FORCE" if !force => force = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let instance = &session.instance;
    let (replicas, mut failover) =
        (instance.journal.online_replicas(), instance.replication.failover.lock());
    let refusals = [
        (failover.is_some(), "ERR FAILOVER already in progress."),
        (
            instance.config().replicaof.is_some(),
            "ERR FAILOVER is not valid when server is a replica.",
        ),
        (replicas.is_empty(), "ERR FAILOVER requires connected replicas."),
        (
            force && (timeout.is_none() || target.is_none()),
            "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
        ),
    ];
    if let Some((_, refusal)) = refusals.into_iter().find(|(applies, _)| *applies) {
        return Err(Error::new(refusal));
    }
    let find = |(host, port): (&[u8], i64)| {
        let found = replicas
            .iter()
            .find(|one| host.eq_ignore_ascii_case(one.host.as_bytes()) && port == one.port.into());
        let stranger = Error::new("ERR FAILOVER target HOST and PORT is not a replica.");
        found.map(|replica| (replica.host.clone(), replica.port)).ok_or(stranger)
    };
    let (target, until) =
        (target.map(find).transpose()?, timeout.and_then(|long| Instant::now().checked_add(long)));
    instance.pause(Pauser::Failover, Barriers::WRITES_PAUSED, Duration::MAX);
    *failover = Some(Failover { stage: Stage::WaitingForSync, target, until, force });
    instance.replication.heard.notify_waiters();
    reply.ok();
    Ok(())
}

/// Replies once the server is a primary that takes writes again.
fn abort(session: &mut Session, cx: &Context, reply: &mut Reply) -> Result<(), Error> {
    let instance = session.instance.clone();
    if !instance.replication.abort_failover() {
        return Err(Error::new("ERR No failover in progress."));
    }
    session.answer_after(cx.in_transaction, reply, async move {
        ended(&instance).await;
        Ok(())
    });
    Ok(())
}

async fn ended(instance: &Instance) {
    while let heard = instance.replication.heard.notified()
        && instance.replication.is_failover_at(Stage::Aborting)
    {
        heard.await;
    }
}
