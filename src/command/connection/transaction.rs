//! `MULTI` and the commands around it.
//!
//! A transaction that can run is planned and run as any other unit is, so `EXEC`'s own handler
//! sees only those that can't.

use crate::command::admin::introspection::service;
use crate::command::handler::session::Transaction;
use crate::command::prelude::*;

const fn quick(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    service(name, arity, handler).fast().with(Flags::ALLOW_BUSY)
}

pub const FAMILY: Family = Family {
    group: "transactions",
    category: Category::TRANSACTION,
    commands: &[
        quick("discard", 1, discard).with(Flags::UNQUEUED).doc("", "Drops the queued commands."),
        service("exec", 1, exec)
            .role(Role::Exec)
            .with(Flags::UNQUEUED.union(Flags::SKIP_SLOWLOG))
            .doc("", "Runs the queued commands as one step, unless a watched key has changed."),
        quick("multi", 1, multi)
            .role(Role::Multi)
            .with(Flags::UNQUEUED)
            .doc("", "Starts to queue commands."),
        quick("unwatch", 1, unwatch).doc("", "Forgets all watched keys."),
        quick("watch", -2, watch).with(Flags::UNQUEUED).keys(Keys::ALL).doc(
            "key [key ...]",
            "Makes the next `EXEC` fail if any of the keys changes before it.",
        ),
    ],
};

/// `MULTI`.
fn multi(session: &mut Session, _: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    if session.transaction.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    session.transaction = Some(Transaction::default());
    reply.ok();
    Ok(())
}

/// `DISCARD`.
fn discard(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.transaction.as_ref().ok_or(Error::new("ERR DISCARD without MULTI"))?;
    session.end_transaction();
    reply.ok();
    Ok(())
}

/// `WATCH key [key ...]`.
fn watch(
    session: &mut Session,
    cx: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if session.transaction.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    for key in args.iter() {
        session.watch(key, || cx.keys.watch(key));
    }
    reply.ok();
    Ok(())
}

/// `UNWATCH`.
fn unwatch(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.watched.clear();
    reply.ok();
    Ok(())
}

/// `EXEC`, without a transaction or with one that has failed.
fn exec(session: &mut Session, _: &mut Context, _: Args, _: &mut Reply) -> Result<(), Error> {
    session.transaction.as_ref().ok_or(Error::new("ERR EXEC without MULTI"))?;
    session.end_transaction();
    Err(Error::new("EXECABORT Transaction discarded because of previous errors."))
}
