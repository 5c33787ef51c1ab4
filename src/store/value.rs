//! What a key can hold.

use std::ops::{Deref, DerefMut};

use super::expiry::deadline::{Clock, Deadline};
use super::expiry::keys::FieldSpan;
use super::list::List;
use super::memory::size_class::allocated;
use super::sorted_set::SortedSet;
use super::stream::Stream;
use super::string::Str;
use super::table::{Shape, Table};
use crate::config::KeyspaceEvents;

/// A table of members.
#[derive(Clone)]
pub struct Set(Table);

/// A table of fields and their values. Fields may have deadlines.
#[derive(Clone)]
pub struct Hash(Table);

#[derive(Clone)]
pub enum Value {
    Str(Str),
    Set(Set),
    Hash(Hash),
    List(Box<List>),
    SortedSet(SortedSet),
    Stream(Box<Stream>),
}

// Every key pays for this.
const _: () = assert!(size_of::<Value>() <= 32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Str,
    Set,
    Hash,
    List,
    SortedSet,
    Stream,
}

/// A set of types. Only [`ANY`](Self::ANY) includes a missing key.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Kinds(u8);

impl Kinds {
    pub const NONE: Self = Self(0);
    pub const ANY: Self = Self(u8::MAX);

    pub fn or(self, other: impl Into<Self>) -> Self {
        Self(self.0 | other.into().0)
    }

    pub fn has(self, held: Option<Kind>) -> bool {
        held.map_or(self == Self::ANY, |kind| self.0 & Self::from(kind).0 != 0)
    }
}

impl From<Kind> for Kinds {
    fn from(kind: Kind) -> Self {
        Self(1 << kind as u8)
    }
}

impl Kind {
    /// As `TYPE` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Str => "string",
            Self::Set => "set",
            Self::Hash => "hash",
            Self::List => "list",
            Self::SortedSet => "zset",
            Self::Stream => "stream",
        }
    }

    /// The class of the notifications about its commands.
    #[inline]
    pub fn events(self) -> KeyspaceEvents {
        match self {
            Self::Str => KeyspaceEvents::STRING,
            Self::Set => KeyspaceEvents::SET,
            Self::Hash => KeyspaceEvents::HASH,
            Self::List => KeyspaceEvents::LIST,
            Self::SortedSet => KeyspaceEvents::SORTED_SET,
            Self::Stream => KeyspaceEvents::STREAM,
        }
    }
}

impl Value {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Str(_) => Kind::Str,
            Self::Set(_) => Kind::Set,
            Self::Hash(_) => Kind::Hash,
            Self::List(_) => Kind::List,
            Self::SortedSet(_) => Kind::SortedSet,
            Self::Stream(_) => Kind::Stream,
        }
    }

    /// How many elements it has; a string is one, and so is an empty stream. No key holds a value
    /// with none.
    #[inline]
    pub fn elements(&self) -> usize {
        match self {
            Self::Str(_) => 1,
            Self::Set(set) => set.len(),
            Self::Hash(hash) => hash.len(),
            Self::List(list) => list.len(),
            Self::SortedSet(sorted) => sorted.len(),
            Self::Stream(stream) => stream.log.len().max(1),
        }
    }

    /// O(1).
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Str(text) => text.heap_bytes(),
            Self::Set(set) => set.heap_bytes(),
            Self::Hash(hash) => hash.heap_bytes(),
            Self::List(list) => allocated(size_of::<List>()) + list.heap_bytes(),
            Self::SortedSet(sorted) => sorted.heap_bytes(),
            Self::Stream(stream) => allocated(size_of::<Stream>()) + stream.heap_bytes(),
        }
    }

    /// The table that holds the elements, for the types that have one.
    #[inline]
    pub fn table(&self) -> Option<&Table> {
        match self {
            Self::Set(set) => Some(set),
            Self::Hash(hash) => Some(hash),
            Self::SortedSet(sorted) => Some(sorted.table()),
            Self::Str(_) | Self::List(_) | Self::Stream(_) => None,
        }
    }

    /// Whether it is a hash with a field that has a deadline.
    #[inline(always)]
    pub fn has_deadlines(&self) -> bool {
        Hash::of(self).is_some_and(|hash| hash.has_deadlines())
    }

    #[inline(always)]
    pub(super) fn field_span(&self) -> Option<FieldSpan> {
        Hash::of(self).filter(|hash| hash.has_deadlines())?.span()
    }
}

/// One of the types that a key can hold.
pub trait Typed: Default + Into<Value> {
    const KIND: Kind;

    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

macro_rules! typed {
    ($($name:ident),*) => {$(
        impl From<$name> for Value {
            fn from(typed: $name) -> Self {
                Self::$name(typed.into())
            }
        }

        impl Typed for $name {
            const KIND: Kind = Kind::$name;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$name(typed) = value { Some(typed) } else { None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$name(typed) = value { Some(typed) } else { None }
            }
        }
    )*};
}

typed!(Str, Set, Hash, List, SortedSet, Stream);

macro_rules! table_of {
    ($name:ident, $shape:expr) => {
        impl Default for $name {
            fn default() -> Self {
                Self(Table::new($shape))
            }
        }

        impl Deref for $name {
            type Target = Table;

            #[inline]
            fn deref(&self) -> &Table {
                &self.0
            }
        }

        impl DerefMut for $name {
            #[inline]
            fn deref_mut(&mut self) -> &mut Table {
                &mut self.0
            }
        }
    };
}

table_of!(Set, Shape::Keys);
table_of!(Hash, Shape::Pairs);

impl Set {
    /// An empty set whose index won't have to grow for `members`.
    pub fn with_capacity(members: usize) -> Self {
        Self(Table::with_capacity(Shape::Keys, members))
    }

    /// Returns how many of the members are new. O(members).
    pub fn add_all<'m>(
        &mut self,
        members: impl ExactSizeIterator<Item = &'m [u8]> + Clone,
    ) -> usize {
        self.change_each(members, false, |table, member| table.insert(member, b"").is_none())
    }

    /// Returns whether the member is new. O(1).
    #[inline]
    pub fn add(&mut self, member: &[u8]) -> bool {
        self.insert(member, b"").is_none()
    }
}

impl Hash {
    /// An empty hash whose index won't have to grow for `fields`.
    pub fn with_capacity(fields: usize) -> Self {
        Self(Table::with_capacity(Shape::Pairs, fields))
    }

    /// A copy without the fields that have expired, if there are any. O(the others).
    pub fn without_expired(&self, clock: Clock) -> Option<Self> {
        let live = Some(self.live(clock)).filter(|live| !live.is_all())?;
        let mut copy = Self::with_capacity(live.len());
        for position in live.iter() {
            let copied = copy.put_record(self.get(position));
            copy.set_deadline(copied, self.deadline(position));
        }
        Some(copy)
    }

    /// Sets a field and keeps its deadline. Returns its position. O(1).
    #[inline]
    pub fn update(&mut self, field: &[u8], value: &[u8]) -> usize {
        let Some(position) = self.insert(field, value) else { return self.len() - 1 };
        self.replace(position, field, value);
        position
    }

    /// Sets a field and its deadline. Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, field: &[u8], value: &[u8], deadline: Option<Deadline>) -> bool {
        let before = self.len();
        let position = self.update(field, value);
        self.set_deadline(position, deadline);
        self.len() > before
    }
}
