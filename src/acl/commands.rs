//! The command table as access control sees it, and which commands a rule's name stands for.

use super::rule::RuleError;
use super::{Category, absent};

/// A command. Its position in the table is its id.
#[derive(Clone, Copy, Debug)]
pub struct CommandInfo {
    /// In lower case: `get`, or `config|get` for a subcommand.
    pub name: &'static str,
    pub categories: Category,
}

impl CommandInfo {
    /// No rule withholds the commands by which a client becomes another user or leaves.
    pub(super) fn is_always_allowed(&self) -> bool {
        matches!(self.name, "auth" | "hello" | "quit" | "reset")
    }
}

/// What follows the `+` or `-` of a rule.
pub enum Target<'a> {
    Category(Category),
    /// A command with all its subcommands, or one subcommand.
    Command(&'a str),
    /// A command that has no subcommands, but only with this first argument.
    FirstArgument(&'a str, &'a [u8]),
}

impl<'a> Target<'a> {
    /// Reads `name`, which is in lower case.
    pub fn parse(name: &'a [u8], allow: bool, table: &[CommandInfo]) -> Result<Self, RuleError> {
        if let [b'@', category @ ..] = name {
            let of_module = absent::is_category(category).then_some(Category::empty());
            let category = Category::named(category).or(of_module);
            return category.map(Self::Category).ok_or(RuleError::UnknownCommand);
        }
        let bar = name.iter().rposition(|&byte| byte == b'|');
        let Some(bar) = bar.filter(|_| allow) else {
            return known(name, table).map(Self::Command);
        };
        let (command, argument) = (known(&name[..bar], table)?, &name[bar + 1..]);
        let is_subcommand = |info: &CommandInfo| is_below(info.name.as_bytes(), command.as_bytes());
        if command.contains('|') {
            Err(RuleError::FirstArgumentOfSubcommand)
        } else if argument.is_empty() {
            Err(RuleError::Syntax)
        } else if absent::is_container(command) || table.iter().any(is_subcommand) {
            known(name, table).map(Self::Command)
        } else {
            Ok(Self::FirstArgument(command, argument))
        }
    }

    pub fn covers(&self, info: &CommandInfo, allow: bool) -> bool {
        const TYPES: Category = Category::SET.union(Category::HASH).union(Category::SORTEDSET);
        match *self {
            // A command on several types is withheld with any of them, and granted by none.
            Self::Category(category)
                if allow && !category.is_empty() && TYPES.contains(category) =>
            {
                info.categories & TYPES == category
            }
            Self::Category(category) => info.categories.intersects(category),
            Self::Command(name) => is_within(info.name.as_bytes(), name.as_bytes()),
            Self::FirstArgument(name, _) => info.name == name,
        }
    }
}

/// Whether `name` is `outer` itself or `outer|something`.
pub fn is_within(name: &[u8], outer: &[u8]) -> bool {
    name == outer || is_below(name, outer)
}

fn is_below(name: &[u8], outer: &[u8]) -> bool {
    matches!(name.strip_prefix(outer), Some([b'|', ..]))
}

fn known<'a>(name: &'a [u8], table: &[CommandInfo]) -> Result<&'a str, RuleError> {
    let is_ours = table.iter().any(|c| is_within(c.name.as_bytes(), name));
    str::from_utf8(name)
        .ok()
        .filter(|name| is_ours || absent::contains(name))
        .ok_or(RuleError::UnknownCommand)
}
