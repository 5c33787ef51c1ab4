//! Applies recorded commands, from the log or from a primary.
//!
//! They go through the same handlers as clients' commands, but nothing expires meanwhile. A
//! transaction is held back until its `EXEC`, and a command that can't be applied is an error:
//! carrying on would leave other data than the original had.

mod rehearsal;

use std::sync::{Arc, LazyLock};

use self::rehearsal::Stage;
use crate::command::plan::{Batch, Origin};
use crate::command::table::{Access, Command, Flags, Handler, Role};
use crate::command::{COMMANDS, Context, Error};
use crate::config::Renames;
use crate::instance::{Barriers, Observers};
use crate::resp::{Input, Limits, Reply, Request};
use crate::shard::{Loan, Worker};

/// How many commands are applied in one step, unless a transaction has more.
const COMMANDS_PER_STEP: usize = 512;
/// Fewer commands than this are applied sooner than they could be sent to their shards.
const WORTH_SENDING: usize = 64;

pub struct Replayer {
    /// The input, and its parsed requests. The shards share it while a step runs on them.
    batch: Arc<Batch>,
    /// The primary has asked how far the replica is.
    pub acknowledgement_due: bool,
    /// How many of the parsed requests lie before any open transaction.
    complete: usize,
    /// How many plain commands those end with.
    run: usize,
    in_transaction: bool,
    stage: Stage,
}

impl Replayer {
    /// For commands from `origin` that begin in database `db`.
    pub fn new(origin: Origin, db: usize) -> Self {
        Self {
            batch: Arc::new(Batch { origin, db, ..Batch::default() }),
            acknowledgement_due: false,
            complete: 0,
            run: 0,
            in_transaction: false,
            stage: Stage::default(),
        }
    }

    pub fn input(&mut self) -> &mut Input {
        &mut exclusive(&mut self.batch).input
    }

    /// Clients can see the data, and go on seeing it after an error.
    fn is_live(&self) -> bool {
        self.batch.origin == Origin::Primary
    }

    /// Applies some of the complete commands in the input, and returns whether there were any. A
    /// primary's bytes are passed on to the backlog in the same step.
    pub async fn advance(&mut self, worker: &Worker) -> Result<bool, String> {
        let planned = self.parse(worker);
        let count = std::mem::take(&mut self.complete);
        if count == 0 {
            return planned.map(|()| false);
        }
        let is_observed =
            self.is_live() && worker.instance().barriers().intersects(Barriers::OBSERVED);
        let is_one_run = std::mem::take(&mut self.run) == count && !is_observed;
        let plan = &mut exclusive(&mut self.batch).plan;
        plan.keep_first(count);
        let is_worth_sending = is_one_run && count >= WORTH_SENDING && plan.shards.len() > 1;
        let is_applied = is_worth_sending && self.apply_apart(worker).await?;
        if !is_applied {
            self.apply_under_loan(worker, count).await?;
        }
        let Batch { plan, input, .. } = exclusive(&mut self.batch);
        input.release(count);
        plan.clear();
        self.in_transaction = false;
        Ok(true)
    }

    /// Has each shard apply its own calls. They take one place in the order, so that clients and the
    /// journal see them in the stream's. Returns false if they need a loan after all.
    async fn apply_apart(&self, worker: &Worker) -> Result<bool, String> {
        match worker.replay_apart(&self.batch).await {
            Some(Err((call, error))) => {
                let reason = cannot_apply(self.batch.input.request(call), &error.into());
                Err(reason + "; some later commands on other keys may have been applied")
            }
            outcome => Ok(outcome.is_some()),
        }
    }

    async fn apply_under_loan(&mut self, worker: &Worker, count: usize) -> Result<(), String> {
        let mut loan = worker.borrow_for(&self.batch).await;
        loan.clock.expiring = false;
        let outcome = loan.run(self.batch.db, None, |cx| self.apply_first(count, cx));
        if self.is_live() {
            let applied = outcome.is_ok().then(|| self.batch.input.source(count));
            worker.instance().journal.relay(applied, self.batch.db);
        }
        let Err(Failure { mut reason, is_torn }) = outcome else { return Ok(()) };
        if is_torn && self.is_live() {
            drop_all_data(loan);
            drop_all_data(worker.borrow(worker.router.placement.all()).await);
            reason += ", in the middle of a transaction; all data has been dropped";
        }
        Err(reason)
    }

    /// Parses on, up to where a long run of plain commands begins or ends. After an error, the
    /// commands before it can still be applied.
    fn parse(&mut self, worker: &Worker) -> Result<(), String> {
        let (Batch { plan, input, .. }, config) =
            (exclusive(&mut self.batch), worker.instance().config());
        while self.complete < COMMANDS_PER_STEP
            && let number = plan.calls.len()
            && input.has(number, Limits::NONE).map_err(|error| error.to_string())?
        {
            let request = input.request(number);
            let command = classify(request, &config.renames)
                .map_err(|error| cannot_apply(request, &error))?;
            let is_plain =
                !self.in_transaction && command.plain_if.is_some_and(|test| test(request));
            if !is_plain && self.run >= WORTH_SENDING {
                break;
            }
            self.run = if is_plain { self.run + 1 } else { 0 };
            let before_run = number + 1 - self.run;
            if self.run == WORTH_SENDING && before_run > 0 {
                (self.complete, self.run) = (before_run, 0);
                break;
            }
            plan.add(command, request, number, &worker.router.placement);
            match command.role {
                Role::Multi => self.in_transaction = true,
                Role::Exec => self.in_transaction = false,
                _ => {}
            }
            if !self.in_transaction {
                self.complete = number + 1;
            }
        }
        Ok(())
    }

    fn apply_first(&mut self, count: usize, cx: &mut Context) -> Result<(), Failure> {
        let (Batch { plan, input, .. }, is_live) = (&*self.batch, self.is_live());
        let (calls, mut reply) = (&plan.calls[..count], Reply::default());
        cx.begin_replay(self.batch.origin);
        let mut unit_start = cx.keys.effects.changes;
        for (index, call) in calls.iter().enumerate() {
            let request = input.request(call.request);
            let result = match call.command.role {
                Role::Multi if is_live && !cx.in_transaction => {
                    cx.in_transaction = true;
                    let calls =
                        calls[index..].iter().take_while(|call| call.command.role != Role::Exec);
                    let requests = calls.map(|call| (call.command, input.request(call.request)));
                    self.stage.rehearse(requests, cx)
                }
                role @ (Role::Multi | Role::Exec) => {
                    cx.in_transaction = role == Role::Multi;
                    Ok(())
                }
                // Subscribers may be there already, and it is no news.
                Role::Publish if !is_live => Ok(()),
                Role::Replconf => {
                    self.acknowledgement_due = true;
                    Ok(())
                }
                _ => cx.replay(call.command, request, &mut reply).map_err(|error| (request, error)),
            };
            if let Err((request, error)) = result {
                let is_torn = cx.keys.effects.changes != unit_start;
                cx.keys.effects.events.clear();
                return Err(Failure { reason: cannot_apply(request, &error), is_torn });
            }
            if cx.meter.observers.contains(Observers::MONITORS) {
                cx.show(call.command, request, None);
            }
            if !cx.in_transaction {
                cx.end_unit();
                unit_start = cx.keys.effects.changes;
            }
        }
        exclusive(&mut self.batch).db = cx.keys.db;
        Ok(())
    }
}

fn exclusive(batch: &mut Arc<Batch>) -> &mut Batch {
    Arc::get_mut(batch).expect("every part has come back")
}

struct Failure {
    reason: String,
    /// Earlier commands of its transaction have changed the data.
    is_torn: bool,
}

/// The last resort against showing half of a transaction, where its rehearsal went well.
fn drop_all_data(mut loan: Loan) {
    let mut keys = loan.keyspace(0);
    keys.effects.records.reset(0);
    (0..keys.databases()).for_each(|db| keys.flush(db));
    keys.record(&[], ["FLUSHALL"]);
}

fn classify(request: Request, renames: &Renames) -> Result<&'static Command, Error> {
    // tombola records a renamed command by its original name, and Redis by the new one.
    let command = COMMANDS.find(request).or_else(|_| COMMANDS.find_renamed(renames, request));
    let command = command.map_err(|_| Error::new("tombola has no such command"))?;
    if !command.takes(request.len()) {
        return Err(Error::arity(command.name));
    }
    let is_write = command.has(Flags::WRITE) && matches!(command.handler, Some(Handler::Data(_)));
    match command.role {
        _ if command.has(Flags::SCRIPT) => Err(Error::new(
            "only the effects of scripts can be replayed, as Redis 5 and later record them",
        )),
        Role::Plain | Role::Subscribe(_) if !is_write => {
            as_write(command).ok_or(Error::new("it is not a change to the data"))
        }
        _ => Ok(command),
    }
}

/// Redis passes on a read that has changed how a value is stored, as `PFCOUNT` does. Here only a
/// write may do that, so it is planned and run as one.
fn as_write(read: &Command) -> Option<&'static Command> {
    static VARIANTS: LazyLock<Vec<Command>> = LazyLock::new(|| {
        let variant = |read: &Command| Command {
            flags: (read.flags - Flags::READONLY - Flags::READS_ONE_KEY) | Flags::WRITE,
            ..*read
        };
        let rewrites = |command: &&Command| command.access[0].contains(Access::REWRITES);
        COMMANDS.iter().filter(rewrites).map(variant).collect()
    });
    VARIANTS.iter().find(|variant| variant.id == read.id)
}

fn cannot_apply(request: Request, error: &Error) -> String {
    let name = request.name();
    format!(
        "can't apply {}: {error}",
        name[..name.len().min(64)].to_ascii_uppercase().escape_ascii()
    )
}
