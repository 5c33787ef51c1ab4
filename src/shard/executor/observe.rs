//! Counts commands that have run, and shows them to whoever observes: the slow log, `COMMANDLOG`,
//! `LATENCY`, `HOTKEYS`, monitors and the table of cached keys.

use std::time::Duration;

use crate::command::Context;
use crate::command::table::{Command, Flags};
use crate::instance::hotkeys::recorder::Cost;
use crate::instance::{Meter, Observers};
use crate::resp::{Reply, Request};

impl Context<'_> {
    /// Counts and shows a command whose answer is all of `reply` from `start` on.
    #[inline(always)]
    pub(super) fn count_answered(
        &mut self,
        command: &Command,
        request: Request,
        nanos: u64,
        reply: &Reply,
        start: usize,
    ) {
        self.meter.count(command, request, nanos);
        if self.meter.observers.intersects(Observers::OF_COMMANDS) {
            self.meter.weigh(command, request, nanos, reply, start);
            self.show(command, request, None);
        }
    }

    /// For those who follow the data in its order. Without a `source`, that is the client.
    #[cold]
    #[inline(never)]
    pub fn show(&self, command: &Command, request: Request, source: Option<&str>) {
        // A script has been shown before its calls, and has read only what those have.
        if command.has(Flags::SCRIPT) {
            return;
        }
        if !command.has(Flags::ADMIN) {
            self.show_to_monitors(command.redacted(request), source);
        }
        if self.meter.observers.contains(Observers::READS)
            && command.has(Flags::READONLY)
            && let Some(client) = self.meter.client
        {
            self.meter.instance.remember_reads(client, command.keys.of(request));
        }
    }

    pub(super) fn show_to_monitors<'w>(
        &self,
        words: impl Iterator<Item = &'w [u8]>,
        source: Option<&str>,
    ) {
        if !self.meter.observers.contains(Observers::MONITORS) {
            return;
        }
        let source = match (source, self.meter.client, &self.config.replicaof) {
            (Some(source), ..) => source.into(),
            (_, Some(client), _) if client.endpoints.peer.is_some() => {
                client.endpoints.remote.clone()
            }
            (_, Some(client), _) => {
                format!("unix:{}", client.endpoints.local.trim_end_matches(":0"))
            }
            (.., Some((host, port))) => format!("{host}:{port}"),
            _ => return,
        };
        self.meter.instance.feed_monitors(self.keys.db, &source, words);
    }
}

impl Meter<'_> {
    /// Counts a command that has taken `nanos`, and puts it in the slow log if that is long.
    #[inline(always)]
    pub fn count(&mut self, command: &Command, request: Request, nanos: u64) {
        let slow = self.called(command.id, nanos);
        self.log_if_slow(command, request, slow);
    }

    #[inline(always)]
    pub(super) fn log_if_slow(&self, command: &Command, request: Request, slow: Option<u64>) {
        if let Some(micros) = slow {
            self.log_slow(command, request, micros);
        }
    }

    #[cold]
    #[inline(never)]
    fn log_slow(&self, command: &Command, request: Request, micros: u64) {
        // The command itself may have changed the settings.
        let (instance, config) = (self.instance, self.instance.config());
        let event = if command.has(Flags::FAST) { "fast-command" } else { "command" };
        instance.note_latency(event, Duration::from_micros(micros));
        if micros >= config.slowlog_log_slower_than.cast_unsigned()
            && !command.has(Flags::SKIP_SLOWLOG)
        {
            instance.stats.count_slow(micros);
            let log = &instance.command_logs.slow;
            log.record(
                command.redacted(request),
                micros,
                self.client,
                config.slowlog_max_len,
                &config,
            );
        }
    }

    /// For those who want to know what a command has cost, if there are any.
    #[cold]
    #[inline(never)]
    pub(super) fn weigh(
        &mut self,
        command: &Command,
        request: Request,
        nanos: u64,
        reply: &Reply,
        start: usize,
    ) {
        let (received, sent) = (request.encoded_len() as u64, reply.size_from(start) as u64);
        let (logs, config) = (&self.instance.command_logs, self.config);
        for (log, size, threshold, max_len) in [
            (
                &logs.large_requests,
                received,
                config.commandlog_request_larger_than,
                config.commandlog_large_request_max_len,
            ),
            (
                &logs.large_replies,
                sent,
                config.commandlog_reply_larger_than,
                config.commandlog_large_reply_max_len,
            ),
        ] {
            if size > threshold.cast_unsigned() && !command.has(Flags::SKIP_SLOWLOG) {
                log.record(command.redacted(request), size, self.client, max_len, self.config);
            }
        }
        if self.observers.contains(Observers::HOTKEYS) {
            self.charge(command.keys.of(request), Cost { nanos, bytes: received + sent });
        }
    }
}
