//! The commands by which a connection changes how its own requests are treated.

use crate::command::Modes;
use crate::command::prelude::*;

/// `ON` or `OFF`.
pub struct Switch(pub bool);

impl Parse for Switch {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        match Keyword::new(argument).as_bytes() {
            b"ON" => Ok(Self(true)),
            b"OFF" => Ok(Self(false)),
            _ => Err(Error::SYNTAX),
        }
    }
}

/// `CLIENT REPLY <ON | OFF | SKIP>`.
pub fn replies(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.flag("SKIP") {
        session.modes |= Modes::SKIPS_NEXT;
    } else if args.parse::<Switch>()?.0 {
        session.modes -= Modes::MUTED;
    } else {
        session.modes |= Modes::REPLY_OFF;
    }
    // It is dropped if the connection is still muted when the unit ends.
    reply.ok();
    Ok(())
}

/// `CLIENT NO-EVICT <ON | OFF>`.
pub fn no_evict(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    session.client.profile.lock().no_evict = args.parse::<Switch>()?.0;
    reply.ok();
    Ok(())
}

/// `CLIENT NO-TOUCH <ON | OFF>`.
pub fn no_touch(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (Switch(is_on), instance) = (args.parse()?, &session.instance);
    instance.clients.set_no_touch(&session.client, is_on, &instance.stats);
    session.modes.set(Modes::NO_TOUCH, is_on);
    cx.review_observers();
    reply.ok();
    Ok(())
}

/// `CLIENT CAPA capability [capability ...]`. A client may have some that no server knows yet.
pub fn capa(
    session: &mut Session,
    _: &mut Context,
    args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if args.iter().any(|capability| capability.eq_ignore_ascii_case(b"redirect")) {
        session.modes |= Modes::REDIRECTS;
        session.client.profile.lock().follows_redirects = true;
    }
    reply.ok();
    Ok(())
}

/// `CLIENT IMPORT-SOURCE <ON | OFF>`, as Valkey answers it while `import-mode` is off.
pub fn import_source(
    _: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if !args.flag("OFF") {
        return Err(Error::new("ERR Server is not in import mode"));
    }
    reply.ok();
    Ok(())
}

/// `MONITOR`. A second one gets no reply.
pub fn monitor(
    session: &mut Session,
    cx: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    if cx.in_transaction {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if !session.modes.contains(Modes::MONITOR) {
        session.modes |= Modes::MONITOR;
        session.instance.set_monitoring(&session.client, true);
        reply.ok();
    }
    Ok(())
}
