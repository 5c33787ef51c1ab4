//! The server as one running script sees it.

use std::time::{Duration, Instant};

use crate::command::plan::ScriptRules;
use crate::command::table::{Command, Flags, Handler, Naming, Role};
use crate::command::{Context, Error, Session};
use crate::instance::{Observers, Registration, Running};
use crate::resp::{Reply, Request};
use crate::script::{Host, KILLED, Propagation, fiber};
use crate::store::Withheld;

/// How long a script runs before its thread's other tasks get a turn.
const SLICE: Duration = Duration::from_millis(1);
/// A brief script can't pause, so nobody could kill it. Only huge values make one take this long.
const LONGEST_BRIEF: Duration = Duration::from_secs(5);
const TOO_LONG: &str =
    "ERR a script without loops can't be killed, so it may compute for 5 seconds at most";
const TOO_MANY_MESSAGES: Error =
    Error::new("ERR the script's messages, which wait for its end, exceed max-script-memory");
/// About what a waiting message takes beside its words.
const MESSAGE_BYTES: usize = 64;
/// Past this many, notifications and invalidations leave before the script's end. Whoever acts on
/// them still waits for its shards.
const MOST_WAITING_EVENTS: usize = 4096;

pub(super) struct ScriptHost<'h, 'c> {
    cx: &'h mut Context<'c>,
    session: Option<&'h mut Session>,
    rules: ScriptRules,
    /// The command that runs the script, and its arguments.
    runner: (&'h Command, Request<'h>),
    propagation: Propagation,
    published_bytes: usize,
    /// Since when it has run, and since when without a pause. Most scripts end before they look.
    times: Option<(Instant, Instant)>,
    registration: Option<Registration<'c>>,
}

impl<'h, 'c> ScriptHost<'h, 'c> {
    #[inline]
    pub fn new(
        cx: &'h mut Context<'c>,
        session: Option<&'h mut Session>,
        rules: ScriptRules,
        runner: (&'h Command, Request<'h>),
    ) -> Self {
        Self {
            cx,
            session,
            rules,
            runner,
            propagation: Propagation::ALL,
            published_bytes: 0,
            times: None,
            registration: None,
        }
    }

    fn prepare_write(&mut self, command: &Command, request: Request) -> Result<(), Error> {
        if self.registration.as_ref().is_some_and(|entry| !entry.running.begin_writing()) {
            return Err(Error::new(KILLED));
        }
        self.rules.has_written = true;
        self.cx
            .meter
            .instance
            .shared_keys
            .withdraw_for(command.has(Flags::ALL_SHARDS), command.keys.of(request));
        Ok(())
    }

    fn execute(
        &mut self,
        command: &Command,
        request: Request,
        reply: &mut Reply,
    ) -> Result<(), Error> {
        if command.has(Flags::WRITE) {
            self.prepare_write(command, request)?;
        } else if command.role == Role::Publish {
            self.published_bytes += MESSAGE_BYTES + request.iter().map(<[u8]>::len).sum::<usize>();
            if self.published_bytes > self.cx.config.max_script_memory {
                return Err(TOO_MANY_MESSAGES);
            }
        }
        // A slow command's time is not the script's own.
        if command.has(Flags::SLOW) && !fiber::can_pause() {
            self.times = None;
        }
        let (cx, Propagation { log, replicas }) = (&mut *self.cx, self.propagation);
        let recorded = cx.keys.effects.records.as_bytes().len();
        cx.meter.lap(cx.meter.mark);
        let result = cx.apply(self.session.as_deref_mut(), command, request, reply);
        let nanos = cx.meter.lap(cx.meter.mark);
        cx.meter.count(command, request, nanos);
        cx.wait = None;
        if cx.meter.observers.intersects(Observers::OF_COMMANDS) {
            cx.show(command, request, Some("lua"));
        }
        if cx.keys.effects.events.len() > MOST_WAITING_EVENTS {
            cx.deliver_invalidations(cx.meter.client.map(|client| client.id));
            if !cx.keys.effects.notified.is_empty() {
                cx.deliver_messages();
            }
        }
        if self.propagation != Propagation::ALL {
            let records = &mut cx.keys.effects.records;
            let bytes = recorded..records.as_bytes().len();
            records.withhold(Withheld { bytes, from_log: !log, from_replicas: !replicas });
        }
        result.map_err(|error| error.for_request(request))
    }

    #[cold]
    fn pause(&mut self, started: Instant) {
        let (instance, (command, words)) = (self.cx.meter.instance, self.runner);
        let registration = self.registration.get_or_insert_with(|| {
            let is_function = matches!(command.handler, Some(Handler::Script(Naming::Function)));
            // `FUNCTION STATS` shows it.
            let name = command.name.to_uppercase();
            let request = [name.as_bytes()].into_iter().chain(words.iter()).filter(|_| is_function);
            let running = Running::new(request.collect(), is_function, started);
            if self.rules.has_written {
                running.begin_writing();
            }
            instance.register_script(running)
        });
        registration.review(self.cx.config.busy_reply_threshold);
        fiber::pause();
        self.times = Some((started, Instant::now()));
    }
}

impl Host for ScriptHost<'_, '_> {
    fn call(&mut self, request: Request, reply: &mut Reply) {
        let stats = self.cx.meter.stats;
        let error = match self.rules.admit_call(
            request,
            &self.cx.config.renames,
            self.session.as_deref(),
        ) {
            Ok(command) => {
                let Err(error) = self.execute(command, request, reply) else { return };
                stats.commands[command.id].failed.add(1);
                error
            }
            Err((command, error)) => {
                command.inspect(|command| stats.commands[command.id].rejected.add(1));
                error
            }
        };
        self.cx.meter.instance.stats.count_error(error.text());
        reply.truncate(0);
        reply.error(error.text());
    }

    fn may_call(&mut self, request: Request) -> Result<bool, &'static str> {
        ScriptRules::is_permitted(request, &self.cx.config.renames, self.session.as_deref())
    }

    fn propagate(&mut self, to: Propagation) {
        self.propagation = to;
    }

    fn random_below(&mut self, bound: usize) -> usize {
        self.cx.sampler.one(bound)
    }

    fn go_on(&mut self) -> Result<(), &'static str> {
        let now = Instant::now();
        let (started, resumed) = *self.times.get_or_insert((now, now));
        if !fiber::can_pause() {
            let goes_on = self.rules.has_written || now - started < LONGEST_BRIEF;
            return if goes_on { Ok(()) } else { Err(TOO_LONG) };
        }
        if now - resumed >= SLICE {
            self.pause(started);
        }
        let is_killed = self.registration.as_ref().is_some_and(|entry| entry.running.is_killed());
        if is_killed { Err(KILLED) } else { Ok(()) }
    }
}
