//! Holding other connections back, and ending their waits.

use crate::command::admin::wait::parse_millis;
use crate::command::prelude::*;
use crate::instance::{Barriers, Pauser, Unblock};
use crate::store::ShardId;

/// `CLIENT PAUSE timeout [WRITE | ALL]`. It replies once the writes that were under way have ended.
pub fn pause(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let visited = match session.resume() {
        Some(visited) => visited,
        None if args.len() > 2 => return Err(Error::SURPLUS),
        None => {
            let long = args.bytes()?;
            let barriers = match args.keyword().as_ref().map(Keyword::as_bytes) {
                Some(b"WRITE") => Barriers::WRITES_PAUSED,
                Some(b"ALL") | None => Barriers::PAUSED,
                Some(_) => return Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")),
            };
            session.instance.pause(Pauser::Client, barriers, parse_millis(long, cx.keys.clock)?);
            0
        }
    };
    if visited < cx.config.shards && !cx.in_transaction {
        session.continue_on(ShardId::new(visited), visited + 1);
    } else {
        reply.ok();
    }
    Ok(())
}

/// `CLIENT UNPAUSE`.
pub fn unpause(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.instance.unpause(Pauser::Client);
    reply.ok();
    Ok(())
}

/// `CLIENT UNBLOCK id [TIMEOUT | ERROR]`.
pub fn unblock(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let id = args.bytes()?;
    let how = match args.keyword().as_ref().map(Keyword::as_bytes) {
        _ if !args.is_empty() => return Err(Error::SURPLUS),
        Some(b"TIMEOUT") | None => Unblock::Timeout,
        Some(b"ERROR") => Unblock::Error,
        Some(_) => return Err(Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
    };
    let client = session.instance.clients.get(i64::parse(id)?.cast_unsigned());
    reply.flag(client.is_some_and(|client| client.unblock(how)));
    Ok(())
}
