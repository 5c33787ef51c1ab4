//! The error reply of a script that has failed.

use super::convert::{COUNTED, trim_line_ends};
use super::lua::{Kind, Position, Raise, Stack};
use crate::text::before_nul;

pub const KILLED: &str = "ERR Script killed by user with SCRIPT KILL...";

pub struct Failure {
    pub text: Vec<u8>,
    /// It is a command's error, which the statistics have counted as that.
    pub is_counted: bool,
}

impl<T: Into<Vec<u8>>> From<T> for Failure {
    fn from(text: T) -> Self {
        Self { text: text.into(), is_counted: false }
    }
}

/// The error handler of every script: it notes where the error was raised.
pub(super) fn note_position(stack: &mut Stack) -> Result<usize, Raise> {
    if let Some(position) = stack.caller() {
        stack.set_local(position);
    }
    Ok(1)
}

impl Failure {
    pub(super) fn of(stack: &mut Stack, raise: Raise) -> Self {
        let exhausted = || "ERR the script has used more memory than max-script-memory".into();
        match raise {
            Raise::Top => Self::of_value(stack, stack.top()).unwrap_or_else(|_| exhausted()),
            Raise::Exhausted => exhausted(),
            Raise::Bare(reply) => reply.into(),
            Raise::Message(text) | Raise::Argument(_, text) => [b"ERR ", &*text].concat().into(),
        }
    }

    fn of_value(stack: &mut Stack, at: usize) -> Result<Self, Raise> {
        let (kind, is_true) = (stack.kind(at), stack.is_true(at));
        if kind == Kind::Table {
            stack.push_field(at, COUNTED)?;
            stack.push_field(at, "err")?;
            let text = stack.text(at + 2).map_or(&b"ERR unknown error"[..], before_nul);
            return Ok(Self {
                text: trim_line_ends(text).into(),
                is_counted: stack.is_true(at + 1),
            });
        }
        let text = match (stack.text(at), kind) {
            (Some(text), _) => before_nul(text),
            (None, Kind::Boolean) => if is_true { "true" } else { "false" }.as_bytes(),
            (None, kind) => kind.name().as_bytes(),
        };
        Ok([b"ERR ", text].concat().into())
    }

    /// Says in which script it happened, and where if that is known.
    pub(super) fn located(mut self, name: &str, position: Option<Position>) -> Self {
        if let Some(Position { source, line }) = position {
            self.text.extend(format!(" script: {name}, on ").bytes());
            self.text.extend(source);
            self.text.extend(format!(":{line}.").bytes());
        }
        self
    }
}
