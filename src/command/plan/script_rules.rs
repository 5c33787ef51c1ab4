//! Decides whether a script may start, and whether it may make a call, in Redis's order.
//!
//! A script has no session only if nothing hindered that as the script was planned.

use crate::acl::{self, absent};
use crate::command::admin::acl::guard;
use crate::command::table::{Command, Flags, Role};
use crate::command::{COMMANDS, Error, Session};
use crate::config::Renames;
use crate::resp::Request;
use crate::script::ScriptFlags;

pub struct ScriptRules {
    /// `None` without a shebang.
    flags: Option<ScriptFlags>,
    is_read_only: bool,
    /// Without this, the batch may have no place among the journal's writers.
    is_planned_to_write: bool,
    /// From then on no state of the server stops its writes, which would leave them half done.
    pub has_written: bool,
}

impl ScriptRules {
    /// For a script with these `flags` that `runner` starts.
    #[inline]
    pub fn admit(
        runner: &Command,
        flags: Option<ScriptFlags>,
        session: Option<&Session>,
    ) -> Result<Self, Error> {
        let declares = |flag| flags.is_some_and(|flags| flags.contains(flag));
        let declares_writes = flags.is_some() && !declares(ScriptFlags::NO_WRITES);
        if declares_writes && runner.has(Flags::READONLY) {
            return Err(Error::new(
                "ERR Can not execute a script with write flag using *_ro command.",
            ));
        }
        if let Some(session) = session {
            let barriers = session.instance.barriers();
            if declares_writes {
                let may_grow = !declares(ScriptFlags::ALLOW_OOM);
                session.check_write(
                    barriers,
                    if may_grow { Flags::DENYOOM } else { Flags::empty() },
                )?;
            }
            if session.is_stale(barriers) && !declares(ScriptFlags::ALLOW_STALE) {
                return Err(Error::PRIMARY_DOWN);
            }
        }
        Ok(Self {
            flags,
            is_read_only: runner.has(Flags::READONLY) || declares(ScriptFlags::NO_WRITES),
            is_planned_to_write: runner.has(Flags::WRITE),
            has_written: false,
        })
    }

    /// Fails with the command, if there is one, and the error.
    #[inline]
    pub fn admit_call(
        &self,
        request: Request,
        renames: &Renames,
        session: Option<&Session>,
    ) -> Result<&'static Command, (Option<&'static Command>, Error)> {
        let unknown = |_| {
            let note =
                absent::note(request.name()).map_or_else(String::new, |note| format!(" {note}"));
            (None, format!("ERR Unknown Redis command called from script{note}").into())
        };
        let command = COMMANDS.find_renamed(renames, request).map_err(unknown)?;
        self.allows(command, request, session).map_err(|error| (Some(command), error))?;
        Ok(command)
    }

    #[inline]
    fn allows(
        &self,
        command: &Command,
        request: Request,
        session: Option<&Session>,
    ) -> Result<(), Error> {
        if !command.takes(request.len()) {
            return Err(Error::new("ERR Wrong number of args calling Redis command from script"));
        }
        if command.has(Flags::NOSCRIPT) {
            return Err(Error::new("ERR This Redis command is not allowed from script"));
        }
        if let Some(session) = session {
            if session.is_stale(session.instance.barriers()) && !command.has(Flags::STALE) {
                return Err(Error::new("ERR Can not execute the command on a stale replica"));
            }
            if !session.user.is_unrestricted() {
                guard::check_permissions(session, command, request, acl::Context::Lua).map_err(
                    |error| match error.text().strip_prefix(b"NOPERM ") {
                        Some(reason) => [b"ERR ACL failure in script: ", reason].concat().into(),
                        None => error,
                    },
                )?;
            }
        }
        let writes = command.has(Flags::WRITE);
        if self.is_read_only && (writes || command.role == Role::Publish) {
            return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
        }
        if writes && !self.has_written {
            if let Some(session) = session.filter(|_| self.flags.is_none()) {
                session.check_write(session.instance.barriers(), command.flags)?;
            }
            if !self.is_planned_to_write {
                return Err(Error::READ_ONLY);
            }
        }
        Ok(())
    }

    /// `redis.acl_check_cmd`.
    pub fn is_permitted(
        request: Request,
        renames: &Renames,
        session: Option<&Session>,
    ) -> Result<bool, &'static str> {
        let unknown = |_| "Invalid command passed to redis.acl_check_cmd()";
        let command = COMMANDS.find_renamed(renames, request).map_err(unknown)?;
        if !command.takes(request.len()) {
            return Err("Wrong number of args for redis.acl_check_cmd()");
        }
        Ok(session.is_none_or(|session| guard::check(&session.user, command, request).is_ok()))
    }
}
