//! Runs one call: its handler, its error reply and its record. Ends units.

use std::collections::BTreeMap;

use crate::command::plan::{Batch, Call, Origin, Step};
use crate::command::table::{Command, Flags, Handler, Role, Touch};
use crate::command::{Args, COMMANDS, Context, Error, Session};
use crate::config::KeyspaceEvents;
use crate::resp::{Reply, Request};
use crate::store::Event;

const UNDECLARED_KEY: Error = Error::new("ERR the command has used a key that it doesn't declare");

impl Context<'_> {
    /// Runs a client's call and counts it. The `next` calls run after it.
    #[inline(always)]
    pub(super) fn call<'n>(
        &mut self,
        session: Option<&mut Session>,
        call: &Call,
        request: Request,
        next: impl Iterator<Item = &'n Call>,
        reply: &mut Reply,
    ) {
        if call.is_repeat {
            return self.repeat(call, request, reply);
        }
        let (command, start, started) = (call.command, reply.len(), self.meter.mark);
        self.attempt(session, call, request, reply);
        let recurs = |next: &&Call| {
            std::ptr::eq(next.command, command)
                && matches!(next.step, Step::Local(_))
                && !next.is_repeat
        };
        let is_small = command.touches != Touch::Unknown;
        if self.meter.is_in_run(
            command.id,
            #[inline(always)]
            |most| if is_small { next.take(most).take_while(recurs).count() } else { 0 },
        ) {
            let slow = self.meter.called_in_run(request.len() > 4 || reply.len() - start > 512);
            self.meter.log_if_slow(command, request, slow);
        } else {
            let nanos = self.meter.lap(started);
            self.count_answered(command, request, nanos, reply, start);
        }
    }

    /// Runs a client's call, and answers it even if it fails.
    #[inline(always)]
    pub(super) fn attempt(
        &mut self,
        session: Option<&mut Session>,
        call: &Call,
        request: Request,
        reply: &mut Reply,
    ) {
        let (command, start) = (call.command, reply.len());
        if let Step::Local(shard) = call.step {
            let key = request.get(1).filter(|_| command.has_one_key);
            self.keys.begin_local(shard, key);
        }
        let result = match self.check_role(command) {
            Ok(()) => self.apply(session, command, request, reply),
            refused => refused,
        };
        if let Err(error) = result {
            let error = error.for_request(request);
            reply.truncate(start);
            reply.error(error.text());
            self.meter.failed(command.id, error.text());
        }
    }

    /// The server may have become a replica since the command was admitted.
    #[inline(always)]
    pub(super) fn check_role(&self, command: &Command) -> Result<(), Error> {
        if command.has(Flags::WRITE) && self.keys.is_following() {
            Err(Error::READ_ONLY)
        } else {
            Ok(())
        }
    }

    /// Runs a read that has been counted already.
    #[cold]
    fn repeat(&mut self, call: &Call, request: Request, reply: &mut Reply) {
        let (counts, start) = (self.keys.stores.first().map(|store| store.counts), reply.len());
        if let Err(error) = self.apply(None, call.command, request, reply) {
            reply.truncate(start);
            reply.error(error.text());
        }
        if let (Some(store), Some(counts)) = (self.keys.stores.first_mut(), counts) {
            (store.counts.hits, store.counts.misses) = (counts.hits, counts.misses);
        }
        self.meter.lap(self.meter.mark);
    }

    /// What the log holds is no news to anybody.
    pub fn begin_replay(&mut self, origin: Origin) {
        if origin == Origin::Log {
            self.keys.effects.notified = KeyspaceEvents::empty();
            self.keys.effects.invalidates = false;
        }
    }

    /// Runs a recorded command, whose reply nobody reads. `scratch` is for that.
    pub fn replay(
        &mut self,
        command: &Command,
        request: Request,
        scratch: &mut Reply,
    ) -> Result<(), Error> {
        scratch.truncate(0);
        match command.role {
            Role::Select => {
                self.database(request.get(1).unwrap_or_default()).map(|db| self.keys.db = db)
            }
            Role::Ping | Role::ScriptCache => Ok(()),
            _ => self.apply(None, command, request, scratch),
        }
    }

    /// Runs a handler, and records the request if it changed something and gave no better account.
    #[inline(always)]
    pub(in crate::shard) fn apply(
        &mut self,
        session: Option<&mut Session>,
        command: &Command,
        request: Request,
        reply: &mut Reply,
    ) -> Result<(), Error> {
        let changes = self.keys.effects.changes;
        let result = self.handle(session, command, request.split_at(command.name_words).1, reply);
        let effects = &self.keys.effects;
        if effects.is_recording() && effects.changes != changes && !effects.described {
            if self.config.renames.is_empty() {
                self.keys.record(&[], request.iter());
            } else {
                let name = command.parent().unwrap_or(command.name);
                self.keys.record(&[name.as_bytes()], request.iter().skip(1));
            }
        }
        result
    }

    #[inline(always)]
    pub(super) fn handle(
        &mut self,
        session: Option<&mut Session>,
        command: &Command,
        arguments: Request,
        reply: &mut Reply,
    ) -> Result<(), Error> {
        (self.command, self.keys.writing) = (command.id, command.has(Flags::WRITE));
        (self.keys.effects.described, self.keys.effects.last_used) = (false, 0);
        let result = match command.handler {
            Some(Handler::Data(handler)) => handler(self, Args::new(arguments), reply),
            _ => self.handle_with_session(session, command, arguments, reply),
        };
        if self.keys.has_strayed() {
            // Repeated elsewhere, the request would find the key, and do something else.
            self.keys.effects.described = true;
            return Err(UNDECLARED_KEY);
        }
        result
    }

    #[inline(never)]
    fn handle_with_session(
        &mut self,
        session: Option<&mut Session>,
        command: &Command,
        arguments: Request,
        reply: &mut Reply,
    ) -> Result<(), Error> {
        let args = Args::new(arguments);
        match (command.handler, session) {
            (Some(Handler::Session(handler)), Some(session)) => handler(session, self, args, reply),
            (Some(Handler::Table(handler)), Some(session)) => {
                handler(&COMMANDS, session, args, reply)
            }
            (Some(Handler::Script(naming)), session) => {
                self.run_script(session, (command, naming), arguments, reply)
            }
            _ => Err(Error::new("ERR this command can only be sent by a client")),
        }
    }

    /// Ends a command or a transaction: from here on, others may learn of what it did.
    #[inline(always)]
    pub fn end_unit(&mut self) {
        self.keys.effects.end_unit();
        if !self.keys.effects.events.is_empty() {
            self.follow_events();
        }
    }

    /// After a batch that may have added data: purges up to twice as many expired entries as it has
    /// changed, so that no load of writes can outrun the purge.
    #[inline(always)]
    pub(super) fn keep_pace_with_expiry(&mut self, batch: &Batch) {
        /// Fewer than any argument takes. A flush changes far more than it adds.
        const BYTES_PER_ENTRY: usize = 4;
        if batch.plan.has(Flags::DENYOOM)
            && self.keys.effects.changes > 0
            && self.meter.instance.purges_expired()
        {
            let changes = self.keys.effects.changes as usize;
            self.keys.purge(&mut (2 * changes).min(batch.request_bytes() / BYTES_PER_ENTRY));
            self.end_unit();
        }
    }

    pub(in crate::shard) fn follow_events(&mut self) {
        self.deliver_invalidations(self.meter.client.map(|client| client.id));
        self.deliver_messages();
        // The count of changes at which each key was last served. Without another, that is enough.
        let mut served = BTreeMap::new();
        while let Some(event) = self.keys.effects.events.pop_front() {
            // Clients that are served here cause the other kinds.
            match event {
                Event::Ready { db, key } => {
                    let changes = self.keys.effects.changes;
                    if served.insert((db, key.clone()), changes) != Some(changes) {
                        self.serve_waiters(db, &key);
                    }
                }
                Event::Published(message) => _ = self.meter.instance.publish([&message]),
                Event::Changed { key, .. } => {
                    self.meter.instance.invalidate([(&*key, None)].into_iter())
                }
                Event::Flushed => self.meter.instance.invalidate_all(),
            }
        }
    }
}
