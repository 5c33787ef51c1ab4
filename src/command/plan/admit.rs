//! Decides whether a session may run a request at all, in the order in which Redis decides it.

use std::sync::atomic::Ordering;

use crate::acl;
use crate::command::admin::acl::guard::check_permissions;
use crate::command::table::{Command, Flags, Role};
use crate::command::{COMMANDS, Error, Modes, Session};
use crate::config::Enabled;
use crate::instance::Barriers;
use crate::resp::{Reply, Request};
use crate::store::ShardId;

/// A request that will not run, and its command if it has one.
pub struct Refusal(Option<&'static Command>, Error);

impl Session {
    /// Whether [`admit`](Self::admit) would check nothing but a command's name, its arity, and
    /// whether a transaction may hold it, and nothing else has a say in the plan.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.modes.is_empty() && self.is_free_of(Barriers::all())
    }

    /// Whether a command that has been admitted could call any other.
    pub fn is_unhindered(&self) -> bool {
        self.is_free_of(!Barriers::OBSERVED)
    }

    #[inline]
    fn is_free_of(&self, barriers: Barriers) -> bool {
        self.authenticated
            && self.user.is_unrestricted()
            && !self.is_subscribed_in_resp2()
            && !self.out_of_memory
            && !self.instance.barriers().intersects(barriers)
    }

    /// The barrier of a pause that `command` has to wait for.
    pub(super) fn pause_before(&self, command: &'static Command) -> Option<Barriers> {
        if !self.instance.is_paused(Barriers::PAUSED) {
            return None;
        }
        // Nothing is known yet of a script that is queued.
        let may_write = |queued: &Command| {
            queued.has(Flags::WRITE | Flags::PUBLISHES)
                || queued.has(Flags::SCRIPT)
                    && !queued.has(Flags::READONLY)
                    && command.role == Role::Exec
        };
        let writes = self.commands_run_by(command).any(may_write);
        let barrier = if writes { Barriers::WRITES_PAUSED } else { Barriers::READS_PAUSED };
        self.instance.is_paused(barrier).then_some(barrier)
    }

    /// Whether somebody could tell if `command` ran apart from its batch, or on a shared key.
    pub(super) fn is_observed(&self, command: &'static Command) -> bool {
        let barriers = self.instance.barriers();
        self.modes.intersects(Modes::TRACKING | Modes::NO_TOUCH)
            || barriers.intersects(Barriers::MONITORED | Barriers::MISSES_NOTIFIED)
            || barriers.contains(Barriers::WRITES_NOTIFIED)
                && (command.has(Flags::WRITE) || command.role == Role::Exec)
    }

    /// The command, after those that it runs if it is `EXEC`.
    fn commands_run_by(&self, command: &'static Command) -> impl Iterator<Item = &'static Command> {
        let transaction = self.transaction.iter().filter(|_| command.role == Role::Exec);
        let queued = transaction.flat_map(|transaction| &transaction.queued);
        queued.map(|queued| &COMMANDS[queued.command]).chain([command])
    }

    /// Finds a request's command, and checks all that doesn't depend on the data.
    pub fn admit(&self, request: Request) -> Result<&'static Command, Refusal> {
        let command = COMMANDS
            .find_renamed(&self.config.renames, request)
            .map_err(|error| Refusal(None, error))?;
        let context =
            if self.transaction.is_some() { acl::Context::Multi } else { acl::Context::Toplevel };
        self.allows(command, request, context).map_err(|error| Refusal(Some(command), error))?;
        Ok(command)
    }

    #[inline]
    fn allows(
        &self,
        command: &'static Command,
        request: Request,
        context: acl::Context,
    ) -> Result<(), Error> {
        if !command.takes(request.len()) {
            return Err(Error::arity(command.name));
        }
        if command.has(Flags::DEBUG) && !self.may_debug() {
            return Err(Error::new(
                "ERR DEBUG command not allowed. The setting enable-debug-command must be \"yes\", or \
                 \"local\" for a client on this machine, when the server starts.",
            ));
        }
        if !self.authenticated && !command.has(Flags::NO_AUTH) {
            return Err(Error::new("NOAUTH Authentication required."));
        }
        if self.transaction.is_some() && command.has(Flags::NO_MULTI) {
            return Err(Error::new("ERR Command not allowed inside a transaction"));
        }
        if !self.user.is_unrestricted() {
            self.client.last_command.store(command.id, Ordering::Relaxed);
            check_permissions(self, command, request, context)?;
        }
        let mut barriers = self.instance.barriers() - Barriers::OBSERVED;
        // The role is open until a failover has ended, and writes wait for that.
        if barriers.contains(Barriers::WRITES_PAUSED)
            && self.instance.replication.failover.lock().is_some()
        {
            barriers -= Barriers::REPLICA | Barriers::PRIMARY_DOWN;
        }
        if !barriers.is_empty() || self.out_of_memory {
            self.check_barriers(barriers, command)?;
        }
        let uses_data =
            command.has(Flags::WRITE | Flags::READONLY | Flags::SCRIPT | Flags::PUBLISHES);
        if self.modes.contains(Modes::MONITOR) && uses_data {
            return Err(Error::new("ERR Replica can't interact with the keyspace"));
        }
        if self.is_subscribed_in_resp2() && !command.has(Flags::SUBSCRIBED) {
            let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
            let name = command.name;
            return Err(format!(
                "ERR Can't execute '{name}': only {allowed} are allowed in this context"
            )
            .into());
        }
        Ok(())
    }

    fn may_debug(&self) -> bool {
        match self.config.enable_debug_command {
            Enabled::Local => {
                self.client.endpoints.peer.is_none_or(|peer| peer.ip().to_canonical().is_loopback())
            }
            enabled => enabled == Enabled::Yes,
        }
    }

    /// Refuses what the state of the server rules out.
    fn check_barriers(&self, barriers: Barriers, command: &'static Command) -> Result<(), Error> {
        if barriers.contains(Barriers::BUSY) && !command.has(Flags::ALLOW_BUSY) {
            return Err(Error::new(self.instance.scripts.busy_error()));
        }
        if barriers.contains(Barriers::LOADING)
            && (!command.has(Flags::LOADING) || command.has(Flags::DEBUG))
        {
            return Err(Error::new("LOADING Redis is loading the dataset in memory"));
        }
        let stale = self.is_stale(barriers);
        for command in self.commands_run_by(command) {
            if self.modes.contains(Modes::REDIRECTS)
                && barriers.contains(Barriers::REPLICA)
                && let Some((host, port)) = &self.config.replicaof
                && (command.has(Flags::WRITE)
                    || command.has(Flags::READONLY | Flags::SCRIPT)
                        && !self.client.profile.lock().reads_replicas)
            {
                return Err(format!("REDIRECT {host}:{port}").into());
            }
            if command.has(Flags::WRITE) {
                self.check_write(barriers, command.flags)?;
            } else if command.role == Role::Ping {
                self.check_disk(barriers)?;
            }
            if stale && !command.has(Flags::STALE) {
                return Err(Error::PRIMARY_DOWN);
            }
        }
        Ok(())
    }

    pub(super) fn is_stale(&self, barriers: Barriers) -> bool {
        barriers.contains(Barriers::PRIMARY_DOWN) && !self.config.replica_serve_stale_data
    }

    pub(super) fn check_write(&self, barriers: Barriers, flags: Flags) -> Result<(), Error> {
        let Self { config, instance, .. } = self;
        if barriers.contains(Barriers::REPLICA) {
            return Err(Error::READ_ONLY);
        }
        if self.out_of_memory && flags.contains(Flags::DENYOOM) {
            return Err(Error::new("OOM command not allowed when used memory > 'maxmemory'."));
        }
        self.check_disk(barriers)?;
        if instance.has_enough_replicas(config) {
            Ok(())
        } else if !instance.replication.is_turning_replica_away() {
            Err(Error::new("NOREPLICAS Not enough good replicas to write."))
        } else if flags.contains(Flags::READMITS_REPLICAS) {
            Ok(())
        } else {
            Err(Error::new(
                "NOREPLICAS Not enough good replicas to write. One is too old for the data: the log \
                 says why, and HPERSIST is allowed.",
            ))
        }
    }

    fn check_disk(&self, barriers: Barriers) -> Result<(), Error> {
        let Self { config, instance, .. } = self;
        if barriers.contains(Barriers::LOG_FAILING) {
            let reason = &instance.persistence.status().log_error;
            return Err(format!("MISCONF Errors writing to the AOF file: {reason}").into());
        }
        if barriers.is_stopped_by_save(config) {
            return Err(Error::new(
                "MISCONF The last snapshot could not be saved, so writes are refused until one can \
                 (stop-writes-on-bgsave-error). The log has the reason.",
            ));
        }
        Ok(())
    }

    /// Answers a unit that has given up waiting for its shards.
    pub fn refuse_as_busy(
        &mut self,
        command: &'static Command,
        worker: ShardId,
        reply: &mut Reply,
    ) {
        self.visit = None;
        self.refuse(
            Refusal(Some(command), Error::new(self.instance.scripts.busy_error())),
            worker,
            reply,
        );
    }

    /// Answers a refused request, which also dooms an open transaction.
    pub fn refuse(
        &mut self,
        Refusal(command, mut error): Refusal,
        worker: ShardId,
        reply: &mut Reply,
    ) {
        if let Some(transaction) = &mut self.transaction {
            transaction.failed = true;
        }
        if let Some(command) = command {
            self.instance.stats.workers[worker.index()].commands[command.id].rejected.add(1);
            self.client.last_command.store(command.id, Ordering::Relaxed);
            if command.role == Role::Exec {
                let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
                error = [b"EXECABORT Transaction discarded because of: ", reason].concat().into();
                self.end_transaction();
            }
        }
        self.instance.stats.count_error(error.text());
        if !self.is_muted() {
            reply.error(error.text());
        }
    }
}
