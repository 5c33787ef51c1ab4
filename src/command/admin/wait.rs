//! `WAIT` and `WAITAOF`: how many replicas have a client's writes, and how many disks.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::oneshot;

use crate::command::Followup;
use crate::command::prelude::*;
use crate::instance::{Instance, Unblock};
use crate::journal::Replica;
use crate::resp::number::parse_integer;
use crate::store::{Clock, Keyspace};

const fn waiting(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(Flags::BLOCKING).category(Category::CONNECTION)
}

pub const FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        waiting("wait", 3, wait)
            .doc("numreplicas timeout", "Waits until that many replicas have all earlier writes."),
        waiting("waitaof", 4, waitaof).doc(
            "numlocal numreplicas timeout",
            "Waits until all earlier writes are synced to the append-only file here, and on that many replicas.",
        ),
    ],
};

/// Reads a timeout in milliseconds.
pub(in crate::command) fn parse_millis(argument: &[u8], clock: Clock) -> Result<Duration, Error> {
    match parse_integer(argument)
        .ok_or(Error::new("ERR timeout is not an integer or out of range"))?
    {
        ..0 => Err(Error::new("ERR timeout is negative")),
        millis if millis > i64::MAX - clock.now => Err(Error::new("ERR timeout is out of range")),
        millis => Ok(Duration::from_millis(millis.unsigned_abs())),
    }
}

/// `WAIT numreplicas timeout`.
fn wait(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if cx.config.replicaof.is_some() {
        return Err(Error::new(
            "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a \
             replica is configured to be writable (which is not the default) writes to replicas are just \
             local and are not propagated.",
        ));
    }
    let replicas = usize::try_from(args.parse::<i64>()?).unwrap_or(0);
    let timeout = parse_millis(args.bytes()?, cx.keys.clock)?;
    Writes::of(session, cx, false).await_copies(session, cx, (false, replicas), timeout, reply);
    Ok(())
}

/// `WAITAOF numlocal numreplicas timeout`.
fn waitaof(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let local = match args.parse::<i64>()? {
        local @ 0..=1 => local == 1,
        _ => return Err(Error::new("ERR value is out of range, value must between 0 and 1")),
    };
    let replicas = args.at_least(0, Error::NOT_POSITIVE)?;
    let timeout = parse_millis(args.bytes()?, cx.keys.clock)?;
    if cx.config.replicaof.is_some() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas \
             are just local and are not propagated.",
        ));
    }
    if local && !cx.config.appendonly {
        return Err(Error::new(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    Writes::of(session, cx, true).await_copies(session, cx, (local, replicas), timeout, reply);
    Ok(())
}

/// All that a client has written.
struct Writes {
    instance: Arc<Instance>,
    /// Where they end in the replicas' stream, and in the log.
    offset: u64,
    logged: u64,
    /// A copy counts only once it is synced to disk.
    must_be_synced: bool,
    /// Some are of the running transaction, and so are nowhere yet.
    are_pending: bool,
}

impl Writes {
    fn of(session: &Session, cx: &Context, must_be_synced: bool) -> Self {
        let (instance, journal) = (session.instance.clone(), &session.instance.journal);
        // The offset may be of a history that has been dropped since.
        let offset = session.client.write_offset.load(SeqCst).min(journal.offset());
        let are_pending = !cx.keys.effects.records.as_bytes().is_empty();
        Self { instance, offset, logged: journal.logged(), must_be_synced, are_pending }
    }

    /// Whether the log here has them, and how many replicas do.
    fn copies(&self) -> (bool, usize) {
        let (instance, journal) = (&self.instance, &self.instance.journal);
        let reached = if self.must_be_synced { Replica::synced } else { Replica::applied };
        let replicas = journal.online_replicas();
        let replicas = replicas.iter().filter(|replica| reached(replica) >= Some(self.offset));
        let is_local = instance.persistence.status().log_complete && journal.is_synced(self.logged);
        if self.are_pending { (false, 0) } else { (is_local, replicas.count()) }
    }

    fn answer(&self, reply: &mut Reply) {
        let (is_local, replicas) = self.copies();
        if self.must_be_synced {
            reply.array(2);
            reply.flag(is_local);
        }
        reply.count(replicas);
    }

    /// Answers once there are the `wanted` copies. A `timeout` of zero is none.
    fn await_copies(
        self,
        session: &mut Session,
        cx: &Context,
        wanted: (bool, usize),
        timeout: Duration,
        reply: &mut Reply,
    ) {
        if cx.in_transaction {
            return self.answer(reply);
        }
        let (interrupt, interrupted) = oneshot::channel();
        session.client.on_unblock(move |how| interrupt.send(how).is_ok());
        session.client.profile.lock().has_timeout = !timeout.is_zero();
        let (mut reply, demotions) =
            (Reply::new(reply.protocol), self.instance.replication.demotions.load(SeqCst));
        session.followup = Some(Followup::Reply(Box::pin(async move {
            // As a replica the server may take on another history, where the offset means nothing.
            let demoted = || self.instance.replication.demotions.load(SeqCst) != demotions;
            let how = tokio::select! {
                biased;
                Ok(how) = interrupted => how,
                () = self.reach(wanted, demoted) => Unblock::Timeout,
                () = tokio::time::sleep(timeout), if !timeout.is_zero() => Unblock::Timeout,
            };
            match how {
                _ if demoted() => reply.error(Keyspace::DEMOTED.as_bytes()),
                Unblock::Error => reply.error(Unblock::ERROR),
                Unblock::Timeout => self.answer(&mut reply),
            }
            reply
        })));
    }

    async fn reach(&self, (local, replicas): (bool, usize), give_up: impl Fn() -> bool) {
        /// A log that is being started has no base yet, and nothing rings when it gets one.
        const LOOK_AGAIN: Duration = Duration::from_millis(100);
        let (instance, mut has_asked) = (&self.instance, false);
        loop {
            let (heard, synced) =
                (instance.replication.heard.notified(), instance.journal.next_sync());
            let (is_local, count) = self.copies();
            let lacks_local = local && !is_local;
            if give_up() || !lacks_local && count >= replicas {
                return;
            }
            if count < replicas && !std::mem::replace(&mut has_asked, true) {
                instance.journal.ask_replicas_to_report();
            }
            if lacks_local {
                instance.journal.ask_for_sync(self.logged);
            }
            tokio::select! {
                () = heard => {}
                _ = tokio::time::timeout(LOOK_AGAIN, synced), if lacks_local => {}
            }
        }
    }
}
