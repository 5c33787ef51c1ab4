//! Runs `EVAL`, `EVALSHA` and `FCALL`. A script is a transaction whose commands come one by one.

mod host;

use self::host::ScriptHost;
use crate::command::plan::ScriptRules;
use crate::command::table::{Command, Flags, Naming};
use crate::command::{Context, Error, Session, add_script, script_arguments};
use crate::instance::Observers;
use crate::resp::{Reply, Request};
use crate::script::{Failure, Limits, ScriptFlags, Sha, Vm};

const NO_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

impl Context<'_> {
    /// `words` are those after the command's name.
    pub(super) fn run_script(
        &mut self,
        session: Option<&mut Session>,
        (command, naming): (&Command, Naming),
        words: Request,
        reply: &mut Reply,
    ) -> Result<(), Error> {
        if self.meter.observers.contains(Observers::MONITORS) {
            let name = command.name.to_uppercase();
            self.show_to_monitors([name.as_bytes()].into_iter().chain(words.iter()), None);
        }
        let (name, rest, scripts) =
            (words.name(), words.split_at(1).1, &self.meter.instance.scripts);
        let limits =
            Limits { memory: self.config.max_script_memory, reply: self.config.max_reply_size };
        if naming == Naming::Function {
            let libraries = scripts.libraries();
            let (library, number) =
                libraries.function(name).ok_or(Error::new("ERR Function not found"))?;
            let (arguments, flags) =
                (script_arguments(naming, rest)?, library.functions[*number].flags);
            return self.host(session, (command, words), Some(flags), reply, |host, reply| {
                scripts.with_function_vm(|vm| {
                    vm.fcall((library, *number), arguments, host, limits, reply)
                })
            });
        }
        if naming == Naming::Sha && name.len() != Sha::DIGITS {
            return Err(NO_SCRIPT);
        }
        let arguments = script_arguments(naming, rest)?;
        let sha =
            if naming == Naming::Sha { Sha::parse(name).ok_or(NO_SCRIPT)? } else { Sha::of(name) };
        Vm::lend(|vm| {
            let cached = scripts.cache.with(sha, |script| {
                (script.flags, (!vm.has_compiled(sha)).then(|| script.clone()))
            });
            let flags = match cached {
                Some((flags, None)) => flags,
                Some((flags, Some(script))) => {
                    vm.compile(&script, limits.memory).map(|()| flags)?
                }
                None if naming == Naming::Sha => return Err(NO_SCRIPT),
                None => add_script(self, vm, name, false)?.flags,
            };
            self.host(session, (command, words), flags, reply, |host, reply| {
                vm.eval(sha, arguments, host, limits, reply)
            })
        })
    }

    /// Lets `run` call commands, and answers for it. Fails only if it may not start.
    #[inline(always)]
    fn host(
        &mut self,
        mut session: Option<&mut Session>,
        (command, words): (&Command, Request),
        flags: Option<ScriptFlags>,
        reply: &mut Reply,
        run: impl FnOnce(&mut ScriptHost, &mut Reply) -> Result<(), Failure>,
    ) -> Result<(), Error> {
        let (rules, stats) =
            (ScriptRules::admit(command, flags, session.as_deref())?, self.meter.stats);
        if command.has(Flags::ALL_SHARDS) {
            &stats.scripts_on_all_shards
        } else {
            &stats.scripts_on_own_shards
        }
        .add(1);

        let (db, start) = (self.keys.db, reply.len());
        let in_transaction = std::mem::replace(&mut self.in_transaction, true);
        self.in_script = true;
        // A script prepares its own fieldsets, which end with it.
        let fieldsets = session.as_mut().map(|session| std::mem::take(&mut session.fieldsets));
        let outcome =
            run(&mut ScriptHost::new(self, session.as_deref_mut(), rules, (command, words)), reply);
        (self.keys.db, self.in_transaction, self.keys.effects.described) =
            (db, in_transaction, true);
        self.in_script = false;
        if let Some((session, fieldsets)) = session.zip(fieldsets) {
            (session.db, session.fieldsets) = (db, fieldsets);
        }

        if let Err(Failure { text, .. }) = &outcome {
            reply.truncate(start);
            reply.error(text);
        }
        if let [b'-', error @ ..] = reply.written(start..reply.len()) {
            match outcome {
                Err(Failure { is_counted: true, .. }) => stats.commands[command.id].failed.add(1),
                _ => self.meter.failed(command.id, error),
            }
        }
        Ok(())
    }
}
