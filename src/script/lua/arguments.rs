//! Reads a function's arguments as Lua's own libraries do, and works on tables by field names.

use super::native::Native;
use super::raise::Raise;
use super::stack::{Kind, Stack};
use crate::text::before_nul;

impl Kind {
    /// As `type` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Absent => "no value",
            Self::Nil => "nil",
            Self::Boolean => "boolean",
            Self::Number => "number",
            Self::String => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Userdata => "userdata",
            Self::Thread => "thread",
        }
    }
}

impl<'a> Stack<'a> {
    /// The value of this type that the running script has set, if any.
    #[inline]
    pub fn local<T: Copy + 'static>(&self) -> Option<T> {
        self.runtime.locals.borrow().iter().find_map(|local| local.downcast_ref().copied())
    }

    pub fn take_local<T: 'static>(&mut self) -> Option<T> {
        let mut locals = self.runtime.locals.borrow_mut();
        let at = locals.iter().position(|local| local.is::<T>())?;
        locals.swap_remove(at).downcast().ok().map(|local| *local)
    }

    /// Remembers a value by its type, until the script ends.
    pub fn set_local<T: Send + 'static>(&mut self, value: T) {
        let mut locals = self.runtime.locals.borrow_mut();
        match locals.iter_mut().find_map(|local| local.downcast_mut()) {
            Some(local) => *local = value,
            None => locals.push(Box::new(value)),
        }
    }

    pub fn expected(&self, at: usize, what: &str) -> Raise {
        Raise::argument(at, format!("{what} expected, got {}", self.kind(at).name()))
    }

    pub fn is_missing(&self, at: usize) -> bool {
        matches!(self.kind(at), Kind::Absent | Kind::Nil)
    }

    #[inline]
    pub fn string_argument(&mut self, at: usize) -> Result<&'a [u8], Raise> {
        self.argument_text(at).ok_or_else(|| self.expected(at, "string"))
    }

    /// What C sees of a string argument: all before its first NUL.
    pub fn c_string_argument(&mut self, at: usize) -> Result<&'a [u8], Raise> {
        self.string_argument(at).map(before_nul)
    }

    #[inline]
    pub fn number_argument(&self, at: usize) -> Result<f64, Raise> {
        self.number(at).ok_or_else(|| self.expected(at, "number"))
    }

    pub fn integer_argument(&self, at: usize) -> Result<i64, Raise> {
        self.number_argument(at).map(Self::truncate)
    }

    pub fn integer_argument_or(&self, at: usize, default: i64) -> Result<i64, Raise> {
        if self.is_missing(at) { Ok(default) } else { self.integer_argument(at) }
    }

    /// As Lua's libraries read a C `int`, which drops the high bits.
    pub fn int_argument(&self, at: usize) -> Result<i32, Raise> {
        self.integer_argument(at).map(|number| number as i32)
    }

    pub fn int_argument_or(&self, at: usize, default: i32) -> Result<i32, Raise> {
        if self.is_missing(at) { Ok(default) } else { self.int_argument(at) }
    }

    /// A table's key, if it could be an index of an array.
    pub fn array_index(&self, at: usize) -> Option<f64> {
        let number = self.number(at).filter(|_| self.kind(at) == Kind::Number);
        number.filter(|index| *index >= 1.0 && index.fract() == 0.0)
    }

    /// As C does on x86-64, where all that is out of range becomes the least integer.
    #[inline]
    pub fn truncate(number: f64) -> i64 {
        if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
    }

    #[inline]
    pub fn push_field(&mut self, table: usize, name: &str) -> Result<Kind, Raise> {
        self.push_string(name)?;
        Ok(self.get(table))
    }

    /// Sets a field to what `push` pushes.
    #[inline]
    pub fn set_field<T>(
        &mut self,
        table: usize,
        name: &str,
        push: impl FnOnce(&mut Self) -> Result<T, Raise>,
    ) -> Result<(), Raise> {
        self.push_string(name)?;
        push(self)?;
        self.set(table)
    }

    /// Pushes a table with the one field that `push` pushes, and returns its slot.
    pub fn push_wrapped<T>(
        &mut self,
        name: &str,
        push: impl FnOnce(&mut Self) -> Result<T, Raise>,
    ) -> Result<usize, Raise> {
        let table = self.push_table(0)?;
        self.set_field(table, name, push).map(|()| table)
    }

    pub fn set_natives(&mut self, table: usize, natives: &[(&str, Native)]) -> Result<(), Raise> {
        let set = |&(name, native)| self.set_field(table, name, |stack| stack.push_native(native));
        natives.iter().try_for_each(set)
    }

    /// Pushes a table of functions, and returns its slot.
    pub fn push_library(&mut self, natives: &[(&str, Native)]) -> Result<usize, Raise> {
        let table = self.push_table(0)?;
        self.set_natives(table, natives).map(|()| table)
    }

    /// Pushes an array of strings.
    #[inline]
    pub fn push_strings<'s>(
        &mut self,
        strings: impl ExactSizeIterator<Item = &'s [u8]>,
    ) -> Result<(), Raise> {
        let table = self.push_table(strings.len())?;
        (1..).zip(strings).try_for_each(|(index, string)| {
            self.push_string(string)?;
            self.set_item(table, index)
        })
    }
}
