//! Builds the command table, and finds commands in it.

use std::ops::Deref;

use super::flags::Flags;
use super::keys::{Access, Keys};
use super::names::{Names, Packed, pack};
use super::spec::{Command, CommandTable, Family, Handler, Role, Touch};
use crate::acl::{Category, absent};
use crate::command::Error;
use crate::command::handler::error::quotable;
use crate::config::Renames;
use crate::resp::Request;

impl CommandTable {
    pub(in crate::command) fn of(families: &[Family]) -> Self {
        let declared = || {
            families
                .iter()
                .flat_map(|family| family.commands.iter().map(move |command| (family, command)))
        };
        let complete = |(id, (family, command)): (usize, (&Family, &Command))| Command {
            id,
            group: family.group,
            flags: command.flags | derived_flags(command),
            categories: command.categories
                | command.handler.map_or(Category::empty(), |_| family.category)
                | implied_categories(command),
            name_words: command.name.split('|').count(),
            has_subcommands: declared().any(|(_, other)| other.parent() == Some(command.name)),
            has_one_key: has_one_key(command),
            ..*command
        };
        let commands: Vec<_> = declared().enumerate().map(complete).collect();
        let narrow = declared().enumerate().filter_map(|(id, (family, command))| {
            Some(complete((id, (family, &(command.narrowing?.form)(*command)))))
        });
        let names = Names::of(commands.iter().map(|command| command.name));
        Self { commands, narrow: narrow.collect(), names }
    }

    /// The form of `command` that is cheapest to plan for this request.
    #[inline]
    pub fn narrowed<'t>(&'t self, command: &'t Command, request: Request) -> &'t Command {
        match command.narrowing {
            Some(narrowing) if (narrowing.suits)(request) => {
                self.narrow.iter().find(|narrow| narrow.id == command.id).unwrap_or(command)
            }
            _ => command,
        }
    }

    /// By command id.
    pub fn names(&self) -> Vec<&'static str> {
        self.iter().map(|command| command.name).collect()
    }

    /// The command called `name`. A subcommand is called `config|get`.
    pub fn named(&self, name: &[u8]) -> Option<&Command> {
        self.names.id_of(name).map(|id| &self[id])
    }

    pub fn subcommands(&self, parent: &str) -> Vec<&Command> {
        self.iter().filter(|command| command.parent() == Some(parent)).collect()
    }

    /// The command that a request calls by its original name. Its arity is not checked yet.
    #[inline]
    pub fn find(&self, request: Request) -> Result<&Command, Error> {
        self.descend(self.top_level(request), request)
    }

    /// The same by the name that clients have to use.
    #[inline]
    pub fn find_renamed(&self, renames: &Renames, request: Request) -> Result<&Command, Error> {
        let command = match self.top_level(request) {
            Some(command) if !renames.has_moved(command.name) => Some(command),
            _ => renames.original_of(request.name()).and_then(|original| self.named(original)),
        };
        self.descend(command, request)
    }

    /// What is wrong with the `rename-command` lines.
    pub fn check_renames(&self, renames: &Renames) -> Vec<String> {
        let is_known = |name: &[u8]| {
            !name.contains(&b'|')
                && (self.named(name).is_some() || str::from_utf8(name).is_ok_and(absent::contains))
        };
        let mut errors = Vec::new();
        for rename in renames.iter() {
            let reason = if !is_known(&rename.original) {
                "there is no such command"
            } else if self.named(&rename.name).is_some() && rename.name != rename.original {
                "the new name is that of another command"
            } else {
                continue;
            };
            errors.push(rename.origin.locate(format!("rename-command: {reason}")));
        }
        errors
    }

    #[inline]
    fn top_level(&self, request: Request) -> Option<&Command> {
        let quickly = pack(request.padded_name()).and_then(|name| self.by_packed(name));
        quickly.or_else(|| self.named(request.name()).filter(|command| command.name_words == 1))
    }

    #[inline]
    fn descend<'t>(
        &'t self,
        command: Option<&'t Command>,
        request: Request,
    ) -> Result<&'t Command, Error> {
        let command = command.ok_or_else(|| unknown(request))?;
        match request.get(1) {
            Some(word) if command.has_subcommands => self.subcommand(command, word),
            _ => Ok(command),
        }
    }

    #[inline]
    fn by_packed(&self, name: Packed) -> Option<&Command> {
        self.names.id_of_packed(name).map(|id| &self[id])
    }

    /// A parent that has a handler gets those that are absent on purpose.
    fn subcommand<'t>(&'t self, parent: &'t Command, word: &[u8]) -> Result<&'t Command, Error> {
        let name = [parent.name.as_bytes(), &word[..word.len().min(64)]].join(&b'|');
        let refuses =
            || parent.handler.is_some() && str::from_utf8(&name).is_ok_and(absent::contains);
        self.named(&name).or_else(|| refuses().then_some(parent)).ok_or_else(|| {
            let advice = format!("'. Try {} HELP.", parent.name.to_uppercase());
            Error::quoting("ERR unknown subcommand '", word, &advice)
        })
    }
}

impl Deref for CommandTable {
    type Target = [Command];

    #[inline]
    fn deref(&self) -> &[Command] {
        &self.commands
    }
}

/// Finds the commands of a run of requests, which mostly call the same one.
#[derive(Default)]
pub struct Finder<'t>(Option<(Packed, &'t Command)>);

impl<'t> Finder<'t> {
    /// The request's command, if it is a plain one with a plain name. Else ask the table.
    #[inline(always)]
    pub fn find(
        &mut self,
        table: &'t CommandTable,
        renames: &Renames,
        request: Request,
    ) -> Option<&'t Command> {
        let name = pack(request.padded_name())?;
        match self.0 {
            Some((last, command)) if last == name => Some(command),
            _ => {
                let command = table.by_packed(name).filter(|command| {
                    !command.has_subcommands && !renames.has_moved(command.name)
                })?;
                self.0 = Some((name, command));
                Some(command)
            }
        }
    }
}

fn has_one_key(command: &Command) -> bool {
    matches!(command.keys, Keys::Range { first: 1, last: 1, .. })
}

fn derived_flags(command: &Command) -> Flags {
    let is_quick =
        command.has(Flags::FAST) || command.touches != Touch::Unknown || command.split.is_some();
    let is_data = matches!(command.handler, Some(Handler::Data(_)));
    let mut flags = Flags::empty();
    flags.set(Flags::SLOW, !is_quick || command.has(Flags::ALL_SHARDS | Flags::AMPLIFIES));
    // Where it takes an option to show a value, most requests don't.
    let shows_values = command.access[0].contains(Access::READ) && command.access_of.is_none();
    flags.set(Flags::SHOWS_VALUES, shows_values && !command.is_numeric);
    flags.set(Flags::ALONE, command.needs_session() || command.has(Flags::BLOCKING));
    flags.set(Flags::PUBLISHES, command.role == Role::Publish);
    flags.set(Flags::SCRIPT, matches!(command.handler, Some(Handler::Script(_))));
    flags
        .set(Flags::READS_ONE_KEY, is_data && command.has(Flags::READONLY) && has_one_key(command));
    flags
}

fn implied_categories(command: &Command) -> Category {
    // The right to read gives none to run scripts.
    let is_script = matches!(command.handler, Some(Handler::Script(_)));
    let flags = if is_script { Flags::empty() } else { command.flags };
    // Nor does the right to read or write give any to debug.
    let flags = if flags.contains(Flags::DEBUG) { Flags::ADMIN } else { flags };
    let implied = [
        (Flags::WRITE, Category::WRITE),
        (Flags::READONLY, Category::READ),
        (Flags::ADMIN, Category::ADMIN | Category::DANGEROUS),
        (Flags::PUBSUB, Category::PUBSUB),
        (Flags::BLOCKING, Category::BLOCKING),
    ];
    let speed = if flags.contains(Flags::FAST) { Category::FAST } else { Category::SLOW };
    implied
        .into_iter()
        .filter(|(flag, _)| flags.contains(*flag))
        .fold(speed, |all, (_, one)| all | one)
}

#[cold]
fn unknown(request: Request) -> Error {
    const QUOTED: usize = 128;
    let mut arguments = Vec::new();
    for argument in request.iter().skip(1) {
        let Some(room @ 1..) = QUOTED.checked_sub(arguments.len()) else { break };
        arguments.extend([b"'", quotable(argument, room), b"' "].concat());
    }
    let name = quotable(request.name(), QUOTED);
    let mut text = [b"ERR unknown command '", name, b"'"].concat();
    if !arguments.is_empty() {
        text.extend([b", with args beginning with: ", &arguments[..]].concat());
    }
    if let Some(note) = absent::note(request.name()) {
        text = [text.trim_ascii_end(), b" ", note.as_bytes()].concat();
    }
    text.into()
}
