//! Why a command was refused, in Redis's words.

use std::borrow::Cow;

use crate::resp::Request;
use crate::store::WrongType;
use crate::text::before_nul;

/// An error reply: a code such as `ERR`, a space, and a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_A_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::new("ERR value is out of range, must be positive");
    pub const OUT_OF_RANGE: Self = Self::new("ERR value is out of range");
    pub const NOT_NEGATABLE: Self = Self::new(
        "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807",
    );
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const READ_ONLY: Self = Self::new("READONLY You can't write against a read only replica.");
    pub const PRIMARY_DOWN: Self = Self::new(
        "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
    );
    pub const NO_CLUSTER: Self =
        Self::new("ERR This instance has cluster support disabled; see docs/compatibility.md");
    pub const REPLY_TOO_LARGE: Self =
        Self::new("ERR the reply would be larger than max-reply-size");

    /// For more arguments than a subcommand of variable arity takes. See [`for_request`](Self::for_request).
    pub const SURPLUS: Self = Self::new("ERR unknown subcommand or wrong number of arguments");

    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    pub fn arity(command: &str) -> Self {
        format!("ERR wrong number of arguments for '{command}' command").into()
    }

    /// An error that quotes the start of a client's argument, up to its first NUL as Redis does.
    pub fn quoting(before: &str, argument: &[u8], after: &str) -> Self {
        Self::from([before.as_bytes(), quotable(argument, 128), after.as_bytes()].concat())
    }

    /// Completes [`SURPLUS`](Self::SURPLUS) with the subcommand as it was typed, which no handler sees.
    #[cold]
    pub fn for_request(self, request: Request) -> Self {
        if self != Self::SURPLUS {
            return self;
        }
        let (subcommand, parent) =
            (request.get(1).unwrap_or_default(), request.name().to_ascii_uppercase());
        [self.text(), b" for '", subcommand, b"'. Try ", &parent, b" HELP."].concat().into()
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }
}

/// At most `limit` bytes of `argument`, and none from its first NUL on.
pub(in crate::command) fn quotable(argument: &[u8], limit: usize) -> &[u8] {
    before_nul(&argument[..argument.len().min(limit)])
}

impl From<Vec<u8>> for Error {
    fn from(text: Vec<u8>) -> Self {
        Self(text.into())
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        String::from_utf8_lossy(&self.0).escape_debug().fmt(f)
    }
}
