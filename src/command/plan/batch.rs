//! Gathers a connection's next requests into a batch.

use std::collections::VecDeque;
use std::sync::Arc;

use super::admit::Refusal;
use super::calls::{Call, Plan};
use super::script;
use super::step::Step;
use crate::command::admin::acl::guard;
use crate::command::handler::session::{Queued, Watched};
use crate::command::table::{Command, Finder, Flags, Role};
use crate::command::{COMMANDS, Modes, Session};
use crate::instance::{Barriers, Client};
use crate::resp::{Input, Protocol, ProtocolError, Reply, Request};
use crate::store::Placement;

/// The connection's input travels with the batch, so shards read arguments where they arrived.
#[derive(Default)]
pub struct Batch {
    pub input: Input,
    pub plan: Plan,
    pub db: usize,
    pub protocol: Protocol,
    pub client: Option<Arc<Client>>,
    /// The watches that decide whether the plan's transaction runs.
    pub watched: Watched,
    /// The keys of the plan's blocking command have been announced.
    pub is_announced: bool,
    pub origin: Origin,
    /// For each of the next requests, which an earlier batch had to put off: whether it ran there.
    pub put_off: VecDeque<bool>,
}

/// Whose requests a batch has. For replayed ones nothing expires, and none of them may fail.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Client,
    Log,
    Primary,
}

/// What follows a batch in the input.
pub enum Next {
    Nothing,
    Batch,
    /// It has to wait for the end of a pause, which holds this barrier up.
    Paused(Barriers),
    Refused(Refusal),
    Malformed(ProtocolError),
}

impl Batch {
    #[inline(always)]
    pub fn request(&self, call: &Call) -> Request<'_> {
        self.input.request(call.request)
    }

    pub fn requests(&self) -> impl Iterator<Item = (&'static Command, Request<'_>)> {
        self.plan.calls.iter().map(|call| (call.command, self.request(call)))
    }

    /// How many requests it answers.
    #[inline]
    pub fn units(&self) -> usize {
        if self.plan.exec.is_some() { 1 } else { self.plan.calls.len() }
    }

    /// How many bytes its requests came in.
    #[inline]
    pub fn request_bytes(&self) -> usize {
        let (Some(first), Some(last)) = (self.plan.calls.first(), self.plan.calls.last()) else {
            return 0;
        };
        self.input.source(last.request + 1).len() - self.input.source(first.request).len()
    }

    /// About the most that it can add to the data, unless a command's size says nothing of that.
    pub fn most_growth(&self) -> Option<usize> {
        const GROWTH_PER_BYTE: usize = 4;
        (!self.plan.has(Flags::AMPLIFIES)).then(|| self.request_bytes() * GROWTH_PER_BYTE)
    }

    /// Takes note that `answered` requests are done with, and of which of the next have run in vain.
    pub fn note_put_off(&mut self, answered: usize, ran: Vec<bool>) {
        self.put_off.drain(..answered.min(self.put_off.len()));
        if self.put_off.is_empty() {
            self.put_off = ran.into();
        }
    }

    /// Plans as many requests as can run together, from number `next` of the input on. Those that
    /// a transaction queues first are answered in `output` instead, and move `next` on.
    #[inline(never)]
    pub fn fill(
        &mut self,
        next: &mut usize,
        session: &mut Session,
        placement: &Placement,
        output: &mut Reply,
    ) -> Next {
        self.begin(session);
        let (limits, table, mut finder) = (session.limits(), &*COMMANDS, Finder::default());
        let is_plain = session.is_plain();
        // `PING` has another reply then, which takes the session to know.
        self.plan.needs_session = !is_plain && session.is_subscribed_in_resp2();
        loop {
            let number = *next + self.plan.calls.len();
            match self.input.has(number, limits) {
                Ok(true) => {}
                Ok(false) => return Next::Nothing,
                Err(error) => return Next::Malformed(error),
            }
            let request = self.input.request(number);
            let command = match finder.find(table, &session.config.renames, request) {
                Some(command)
                    if is_plain
                        && command.takes(request.len())
                        && !command.has(Flags::NO_MULTI | Flags::SCRIPT | Flags::NARROWS) =>
                {
                    command
                }
                Some(command)
                    if is_plain && command.has(Flags::NARROWS) && command.takes(request.len()) =>
                {
                    table.narrowed(command, request)
                }
                // The writes so far may make room for it.
                Some(command)
                    if session.out_of_memory && self.plan.writes && command.has(Flags::DENYOOM) =>
                {
                    return Next::Batch;
                }
                _ => match admit_with_care(&mut self.plan, request, session) {
                    Ok(command) => command,
                    Err(next) => return next,
                },
            };
            if let Some(transaction) = &mut session.transaction {
                if !command.has(Flags::UNQUEUED) {
                    if !transaction.failed {
                        transaction.queued.push(Queued { command: command.id, request: number });
                    }
                    if !session.is_muted() {
                        output.raw(b"+QUEUED\r\n");
                    } else {
                        session.end_request(true);
                    }
                    *next += 1;
                    continue;
                }
                if command.role == Role::Exec && !transaction.failed {
                    self.plan_transaction(command, number, session, placement);
                    return Next::Batch;
                }
            }
            if !self.plan.offer(command, request, number, placement) {
                return Next::Batch;
            }
            if self.plan.stays_together
                && let Some(call) = self.plan.calls.last_mut()
            {
                call.is_repeat = self.put_off.get(number - *next) == Some(&true);
            }
            if self.plan.needs_session {
                return Next::Batch;
            }
        }
    }

    #[inline]
    fn begin(&mut self, session: &Session) {
        self.plan.clear();
        self.plan.stays_together = !self.put_off.is_empty();
        (self.db, self.protocol, self.is_announced) = (session.db, session.protocol, false);
        if !self.client.as_ref().is_some_and(|client| Arc::ptr_eq(client, &session.client)) {
            self.client = Some(session.client.clone());
        }
        if !self.watched.is_empty() {
            self.watched.clear();
        }
    }

    fn plan_transaction(
        &mut self,
        exec: &'static Command,
        number: usize,
        session: &Session,
        placement: &Placement,
    ) {
        let Self { plan, input, .. } = self;
        plan.exec = Some(Call::new(exec, number, Step::Anywhere));
        for queued in session.transaction.iter().flat_map(|transaction| &transaction.queued) {
            let (mut command, request) = (&COMMANDS[queued.command], input.request(queued.request));
            if command.has(Flags::SCRIPT) {
                command = script::variant(command, request, session);
            }
            command = COMMANDS.narrowed(command, request);
            plan.add(command, request, queued.request, placement);
            // The user's rules may have changed since. Refusing it then takes the session.
            plan.needs_session |= !session.user.is_unrestricted()
                && (guard::check(&session.user, command, request).is_err()
                    || guard::check_patterns(&session.user, command, request).is_err());
        }
        if !session.watched.is_empty() {
            self.watched.clone_from(&session.watched);
            self.watched.keys().for_each(|(_, key)| plan.shards.insert(placement.shard_of(key)));
            plan.is_joint |= plan.shards.len() > 1;
        }
    }
}

/// Finds the command of a request that is to join `plan`, or else says what follows that.
#[inline(never)]
fn admit_with_care(
    plan: &mut Plan,
    request: Request,
    session: &Session,
) -> Result<&'static Command, Next> {
    if session.modes.intersects(Modes::SKIPS_THIS | Modes::CACHING) && !plan.calls.is_empty() {
        return Err(Next::Batch);
    }
    let mut command = COMMANDS.narrowed(session.admit(request).map_err(Next::Refused)?, request);
    if command.has(Flags::SCRIPT) && session.transaction.is_none() {
        command = script::variant(command, request, session);
    }
    if let Some(barrier) = session.pause_before(command) {
        return Err(Next::Paused(barrier));
    }
    plan.is_observed |= session.is_observed(command);
    Ok(command)
}
