//! The description of one command, from which routing, access checks, `COMMAND`, statistics and
//! the command reference all follow.

use std::ops::Range;

use super::flags::Flags;
use super::keys::{Access, Keys};
use super::names::Names;
use crate::acl::Category;
use crate::command::{Args, Context, Error, Session};
use crate::instance::pubsub::Topic;
use crate::resp::{Reply, Request};

/// A handler that works on data alone, and so can run on any thread.
pub type DataHandler = fn(&mut Context, Args, &mut Reply) -> Result<(), Error>;
/// A handler that needs the client's state or the server's. It runs on the connection's thread,
/// in a batch of its own, with a loan of the shards that its keys and flags call for.
pub type SessionHandler = fn(&mut Session, &mut Context, Args, &mut Reply) -> Result<(), Error>;
/// A session handler that tells of other commands.
pub type TableHandler = fn(&CommandTable, &mut Session, Args, &mut Reply) -> Result<(), Error>;

#[derive(Clone, Copy)]
pub enum Handler {
    Data(DataHandler),
    Session(SessionHandler),
    Table(TableHandler),
    /// The executor runs it, since it calls other commands.
    Script(Naming),
}

/// What the first argument of a command that runs a script is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Source,
    Sha,
    Function,
}

/// How the shards' replies to a split command make up one. An error from any stands for all.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Merge {
    /// They are integers.
    Sum,
    /// They are arrays.
    Concatenate,
    /// They are all the same.
    Same,
}

/// The part that a command plays in the protocol, where more than its handler must know it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Plain,
    Multi,
    Exec,
    Select,
    /// Monitors take its reply for the server's health.
    Ping,
    /// In a primary's stream, it asks how far the replica is.
    Replconf,
    /// It changes the cache of scripts. Redis 6 records it, but only the effects of scripts count.
    ScriptCache,
    /// Its first argument is a channel. It changes no data, but is passed on to replicas.
    Publish,
    /// Its arguments are channels or patterns.
    Subscribe(Topic),
}

/// What a command that costs O(1) for each argument and each member returned touches first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Touch {
    Unknown,
    /// Its key's value.
    Value,
    /// The member or field that follows its key.
    Member,
    /// Without a count, one random member.
    Draw,
}

/// A form of a command that is cheaper to plan, for requests that lack some of its options.
#[derive(Clone, Copy)]
pub struct Narrowing {
    pub suits: fn(Request) -> bool,
    pub form: fn(Command) -> Command,
}

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case; a subcommand is written `config|get`.
    pub name: &'static str,
    /// The number of words with the name, or minus the least such number.
    pub arity: i32,
    /// `None` for a command that is nothing without a subcommand.
    pub handler: Option<Handler>,
    pub flags: Flags,
    pub keys: Keys,
    /// What the command does to its first key, and to the others.
    pub access: [Access; 2],
    /// If that depends on the options: what a request does to its first key.
    pub access_of: Option<fn(Request) -> Access>,
    /// Its reply holds nothing but numbers, whatever it reads.
    pub is_numeric: bool,
    pub categories: Category,
    pub touches: Touch,
    pub role: Role,
    /// Each shard may run it for its own keys, without the others.
    pub split: Option<Merge>,
    /// For a slow command: whether a request leaves out all that makes it so.
    pub quick_if: Option<fn(Request) -> bool>,
    /// For a write: whether a request that has worked on a primary has one key, and is sure to work
    /// here on the same data. Such requests are replayed beside later ones, which can't be taken back.
    pub plain_if: Option<fn(Request) -> bool>,
    /// With [`Flags::SECRET`]: which words are hidden, if not all arguments.
    pub secrets: Option<fn(Request) -> Range<usize>>,
    /// The option, if any, by which a request reads keys that it doesn't name. It then needs every
    /// shard, and the right to read every key.
    pub reads_any_key: Option<fn(Request) -> Option<&'static str>>,
    pub narrowing: Option<Narrowing>,
    /// The arguments, as a manual writes them.
    pub syntax: &'static str,
    pub summary: &'static str,
    /// The table fills in this and the fields below.
    pub group: &'static str,
    /// The command's place in the table.
    pub id: usize,
    /// How many words name the command: two for a subcommand.
    pub name_words: usize,
    pub has_subcommands: bool,
    /// Its first argument is its only key.
    pub has_one_key: bool,
}

impl Command {
    /// A command that is nothing without a subcommand.
    pub const fn container(name: &'static str) -> Self {
        Self {
            name,
            arity: -2,
            handler: None,
            flags: Flags::empty(),
            keys: Keys::None,
            access: [Access::NONE; 2],
            access_of: None,
            is_numeric: false,
            categories: Category::empty(),
            touches: Touch::Unknown,
            syntax: "",
            summary: "",
            group: "",
            id: 0,
            name_words: 1,
            has_subcommands: false,
            has_one_key: false,
            role: Role::Plain,
            split: None,
            quick_if: None,
            plain_if: None,
            secrets: None,
            reads_any_key: None,
            narrowing: None,
        }
    }

    /// A command without keys or flags, until those are added.
    pub const fn data(name: &'static str, arity: i32, handler: DataHandler) -> Self {
        Self { arity, handler: Some(Handler::Data(handler)), ..Self::container(name) }
    }

    pub const fn session(name: &'static str, arity: i32, handler: SessionHandler) -> Self {
        Self { arity, handler: Some(Handler::Session(handler)), ..Self::container(name) }
    }

    pub const fn table(name: &'static str, arity: i32, handler: TableHandler) -> Self {
        Self { arity, handler: Some(Handler::Table(handler)), ..Self::container(name) }
    }

    pub const fn script(name: &'static str, naming: Naming) -> Self {
        Self { arity: -3, handler: Some(Handler::Script(naming)), ..Self::container(name) }
            .keys(Keys::counted(2))
    }

    /// A command that reads the key in its first argument.
    pub const fn read(name: &'static str, arity: i32, handler: DataHandler) -> Self {
        Self::data(name, arity, handler)
            .with(Flags::READONLY)
            .keys(Keys::FIRST)
            .access(Access::READ)
    }

    /// A command that changes the key in its first argument, and adds no data.
    pub const fn write(name: &'static str, arity: i32, handler: DataHandler) -> Self {
        Self::data(name, arity, handler).with(Flags::WRITE).keys(Keys::FIRST).access(Access::UPDATE)
    }

    /// A command that may add data to the key in its first argument.
    pub const fn grow(name: &'static str, arity: i32, handler: DataHandler) -> Self {
        Self::write(name, arity, handler).with(Flags::DENYOOM)
    }

    pub const fn with(self, flags: Flags) -> Self {
        Self { flags: self.flags.union(flags), ..self }
    }

    pub const fn fast(self) -> Self {
        self.with(Flags::FAST)
    }

    pub const fn keys(self, keys: Keys) -> Self {
        Self { keys, ..self }
    }

    pub const fn access(self, access: Access) -> Self {
        self.access_by_key(access, access)
    }

    pub const fn access_by_key(self, first: Access, others: Access) -> Self {
        Self { access: [first, others], ..self }
    }

    pub const fn access_by_options(self, access_of: fn(Request) -> Access) -> Self {
        Self { access_of: Some(access_of), ..self }
    }

    pub const fn numeric(self) -> Self {
        Self { is_numeric: true, ..self }
    }

    /// Adds ACL categories to those that the family and the flags imply.
    pub const fn category(self, categories: Category) -> Self {
        Self { categories: self.categories.union(categories), ..self }
    }

    pub const fn touches(self, touches: Touch) -> Self {
        Self { touches, ..self }
    }

    pub const fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub const fn split(self, merge: Merge) -> Self {
        Self { split: Some(merge), ..self }
    }

    pub const fn quick_if(self, test: fn(Request) -> bool) -> Self {
        Self { quick_if: Some(test), ..self }
    }

    pub const fn plain_if(self, test: fn(Request) -> bool) -> Self {
        Self { plain_if: Some(test), ..self }
    }

    /// For a write with no options, whose arguments are strings and integers.
    pub const fn plain(self) -> Self {
        self.plain_if(|_| true)
    }

    pub const fn secrets(self, find: fn(Request) -> Range<usize>) -> Self {
        Self { secrets: Some(find), ..self.with(Flags::SECRET) }
    }

    pub const fn reads_any_key(self, option: fn(Request) -> Option<&'static str>) -> Self {
        Self { reads_any_key: Some(option), ..self }
    }

    pub const fn narrows(self, suits: fn(Request) -> bool, form: fn(Self) -> Self) -> Self {
        Self { narrowing: Some(Narrowing { suits, form }), ..self.with(Flags::NARROWS) }
    }

    pub const fn doc(self, syntax: &'static str, summary: &'static str) -> Self {
        Self { syntax, summary, ..self }
    }

    #[inline]
    pub fn has(&self, any_of: Flags) -> bool {
        self.flags.intersects(any_of)
    }

    #[inline(always)]
    pub fn is_quick(&self, request: Request) -> bool {
        !self.has(Flags::SLOW) || self.quick_if.is_some_and(|test| test(request))
    }

    #[inline]
    pub fn needs_session(&self) -> bool {
        !matches!(self.handler, Some(Handler::Data(_) | Handler::Script(_)))
    }

    #[inline]
    pub fn needs_all_shards(&self, request: Request) -> bool {
        self.has(Flags::ALL_SHARDS)
            || self.reads_any_key.is_some_and(|find| find(request).is_some())
    }

    /// A request's words as logs and monitors may show them.
    pub fn redacted<'a>(
        &self,
        request: Request<'a>,
    ) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        let hidden = match self.secrets {
            Some(find) => find(request),
            None if self.has(Flags::SECRET) => self.name_words..request.len(),
            None => 0..0,
        };
        let shown = move |(at, word)| if hidden.contains(&at) { &b"(redacted)"[..] } else { word };
        request.iter().enumerate().map(shown)
    }

    /// The command that this is a subcommand of.
    pub fn parent(&self) -> Option<&'static str> {
        self.name.split_once('|').map(|(parent, _)| parent)
    }

    /// The keys of a request that has this command's arity, each with what is done to it.
    pub(in crate::command) fn accesses<'a>(
        &self,
        request: Request<'a>,
    ) -> impl Iterator<Item = (&'a [u8], Access)> + Clone + use<'a> {
        let [first, others] = self.access;
        let first = self.access_of.map_or(first, |access_of| access_of(request));
        let [second, third] = match self.keys {
            Keys::FirstAndOptions(find) => find(request).map(|key| key.map_or(others, |key| key.1)),
            _ => [others; 2],
        };
        self.keys.of(request).zip([first, second].into_iter().chain(std::iter::repeat(third)))
    }

    #[inline]
    pub fn takes(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || self.arity < 0 && words > arity
    }
}

/// Commands that belong together, with the ACL category that they share.
pub struct Family {
    /// The group, as `COMMAND DOCS` names it.
    pub group: &'static str,
    pub category: Category,
    pub commands: &'static [Command],
}

/// Every command and subcommand, at its id.
pub struct CommandTable {
    pub(super) commands: Vec<Command>,
    /// The narrow forms of those that have one.
    pub(super) narrow: Vec<Command>,
    pub(super) names: Names,
}
