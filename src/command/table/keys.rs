//! Which of a request's words are keys.

use std::ops::Range;

use crate::resp::Request;
use crate::resp::number::parse_integer;

bitflags::bitflags! {
    /// What a command does to a key, in the terms of Redis's key specifications. An ACL must allow
    /// reading for `READ`, and writing for any of `WRITES`. With neither, any pattern will do.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Access: u8 {
        /// The reply shows, or the command copies, what the key holds.
        const READ = 1;
        const UPDATE = 1 << 1;
        /// It only adds.
        const INSERT = 1 << 2;
        /// It only takes away.
        const DELETE = 1 << 3;
        /// With one of those three: it writes without a look at what the key held.
        const BLIND = 1 << 4;
        /// It may change how the value is stored, but not what that means.
        const REWRITES = 1 << 5;
    }
}

impl Access {
    pub const NONE: Self = Self::empty();
    pub const WRITES: Self = Self::UPDATE.union(Self::INSERT).union(Self::DELETE);
    pub const READ_UPDATE: Self = Self::READ.union(Self::UPDATE);
    pub const READ_DELETE: Self = Self::READ.union(Self::DELETE);
    pub const OVERWRITE: Self = Self::BLIND.union(Self::UPDATE);
}

/// The positions of keys in ascending order, each with what is done to it.
pub type OptionKeys = [Option<(usize, Access)>; 2];

/// Positions count from the command's name, which is 0.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    /// Every `step`th word from `first` to `last`. A negative `last` counts from the end.
    Range {
        first: usize,
        last: isize,
        step: usize,
    },
    /// The word at `count_at` says how many keys follow it, at every `step`th word. With
    /// `destination`, word 1 is one too.
    Counted {
        count_at: usize,
        step: usize,
        destination: bool,
    },
    /// Word 1, and another that only the options reveal.
    FirstAnd(fn(Request) -> Option<usize>),
    /// Word 1, and up to two others that only the options reveal.
    FirstAndOptions(fn(Request) -> OptionKeys),
    /// Some words in a row, whose place only the options reveal.
    Found {
        find: fn(Request) -> Range<usize>,
        /// Where the one key is of a request without options, if that is fixed.
        usually: Option<usize>,
    },
}

impl Keys {
    pub const FIRST: Self = Self::range(1, 1);
    pub const FIRST_TWO: Self = Self::range(1, 2);
    pub const ALL: Self = Self::range(1, -1);

    pub const fn range(first: usize, last: isize) -> Self {
        Self::Range { first, last, step: 1 }
    }

    pub const fn counted(count_at: usize) -> Self {
        Self::Counted { count_at, step: 1, destination: false }
    }

    /// The keys of a request. A count that is malformed or too large yields none of its keys, so
    /// the handler must refuse it before it touches any.
    #[inline]
    pub fn of<'a>(&self, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> + Clone + use<'a> {
        let (leading, range, step) = self.positions(request);
        let mut next = if leading { 1 } else { range.start };
        // A chain of the standard adapters costs several times as much for each key.
        std::iter::from_fn(move || {
            let at = next;
            next = if at < range.start { range.start } else { at + step };
            request.get(at).filter(|_| at < range.start || at < range.end)
        })
    }

    #[inline]
    fn positions(&self, request: Request) -> (bool, Range<usize>, usize) {
        match *self {
            Self::None => (false, 0..0, 1),
            Self::Range { first, last, step } => {
                let base = if last < 0 { request.len() } else { 0 };
                (false, first..(base + 1).saturating_add_signed(last), step)
            }
            Self::Counted { count_at, step, destination } => {
                let first = count_at + 1;
                let count = request.get(count_at).and_then(parse_integer);
                let count = count.and_then(|count| usize::try_from(count).ok());
                let count = count.filter(|&count| count <= (request.len() - first) / step);
                (destination, first..first + count.unwrap_or(0) * step, step)
            }
            Self::FirstAnd(other) => (true, other(request).map_or(2..2, |at| at..at + 1), 1),
            Self::FirstAndOptions(others) => match others(request) {
                [Some((one, _)), Some((other, _))] => (true, one..other + 1, other - one),
                [Some((at, _)), None] => (true, at..at + 1, 1),
                [None, _] => (true, 2..2, 1),
            },
            Self::Found { find, .. } => (false, find(request), 1),
        }
    }
}
