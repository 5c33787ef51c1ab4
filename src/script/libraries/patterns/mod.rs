//! The functions of `string` that take patterns.
//!
//! Lua's own can overflow the stack, and can backtrack for years with no chance to stop them. These
//! give the same results, count their steps, and limit their depth.

mod matcher;

use std::ops::Range;

use self::matcher::{Capture, Matcher};
use crate::script::lua::{Kind, Native, Raise, Stack};
use crate::text::before_nul;

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("find", |stack| find(stack, true)),
    ("match", |stack| find(stack, false)),
    ("gmatch", gmatch),
    ("gfind", gmatch),
    ("gsub", gsub),
];

impl Matcher<'_> {
    /// The first match from `start` on, or with `is_anchored` just there.
    fn search(
        &mut self,
        stack: &mut Stack,
        start: usize,
        (pattern, is_anchored): (&[u8], bool),
    ) -> Result<Option<Range<usize>>, Raise> {
        for at in (start..=self.text.len()).take(if is_anchored { 1 } else { usize::MAX }) {
            if let Some(end) = self.match_at(stack, at, pattern)? {
                return Ok(Some(at..end));
            }
        }
        Ok(None)
    }

    /// Without captures, the first one is the `whole` match.
    fn push_capture(
        &self,
        stack: &mut Stack,
        number: usize,
        whole: &Range<usize>,
    ) -> Result<(), Raise> {
        match self.captures.get(number) {
            Some(Capture::Text(range)) => stack.push_string(&self.text[range.clone()]),
            Some(Capture::Position(at)) => stack.push_number((at + 1) as f64),
            Some(Capture::Open(_)) => Err("unfinished capture".into()),
            None if number == 0 => stack.push_string(&self.text[whole.clone()]),
            None => Err("invalid capture index".into()),
        }
    }

    /// Pushes all captures, but at least `least`, and returns how many.
    fn push_captures(
        &self,
        stack: &mut Stack,
        least: usize,
        whole: &Range<usize>,
    ) -> Result<usize, Raise> {
        let count = self.captures.len().max(least);
        (0..count).try_for_each(|number| self.push_capture(stack, number, whole)).map(|()| count)
    }
}

fn split_anchor(pattern: &[u8]) -> (&[u8], bool) {
    pattern.strip_prefix(b"^").map_or((pattern, false), |rest| (rest, true))
}

/// `string.find` if it `gives_place`, and else `string.match`.
fn find(stack: &mut Stack, gives_place: bool) -> Result<usize, Raise> {
    let (text, literal) = (stack.string_argument(1)?, stack.string_argument(2)?);
    let start = match stack.integer_argument_or(3, 1)? {
        from_end @ ..0 => text.len().saturating_sub(from_end.unsigned_abs() as usize),
        position => (position as usize).saturating_sub(1).min(text.len()),
    };
    let (pattern, mut matcher) = (before_nul(literal), Matcher::new(text));
    let is_plain = || stack.is_true(4) || !pattern.iter().any(|byte| b"^$*+?.([%-".contains(byte));
    let found = if gives_place && is_plain() {
        let offset = memchr::memmem::find(&text[start..], literal);
        stack.spend((offset.unwrap_or(text.len()) + literal.len()) / 16)?;
        offset.map(|offset| start + offset..start + offset + literal.len())
    } else {
        matcher.search(stack, start, split_anchor(pattern))?
    };
    match found {
        None => stack.push_nil().map(|()| 1),
        Some(whole) if gives_place => {
            stack.push_number((whole.start + 1) as f64)?;
            stack.push_number(whole.end as f64)?;
            Ok(2 + matcher.push_captures(stack, 0, &whole)?)
        }
        Some(whole) => matcher.push_captures(stack, 1, &whole),
    }
}

/// The iterator's state is a table of the text, the pattern and the next place.
fn gmatch(stack: &mut Stack) -> Result<usize, Raise> {
    stack.string_argument(1)?;
    stack.string_argument(2)?;
    let state = stack.push_table(3)?;
    (1..=2).try_for_each(|at| stack.push_copy(at).and_then(|()| stack.set_item(state, at)))?;
    stack.push_closure(next_match).map(|()| 1)
}

fn next_match(stack: &mut Stack) -> Result<usize, Raise> {
    let state = stack.push_state()?;
    (1..=3).try_for_each(|index| stack.push_item(state, index).map(drop))?;
    stack.pin();
    let mut matcher = Matcher::new(stack.string_argument(state + 1)?);
    let (pattern, start) = (stack.c_string_argument(state + 2)?, stack.number(state + 3));
    let start = start.unwrap_or_default() as usize;
    let Some(whole) = matcher.search(stack, start, (pattern, false))? else { return Ok(0) };
    stack.push_number((whole.end + usize::from(whole.is_empty())) as f64)?;
    stack.set_item(state, 3)?;
    matcher.push_captures(stack, 1, &whole)
}

fn gsub(stack: &mut Stack) -> Result<usize, Raise> {
    let (text, pattern) = (stack.string_argument(1)?, split_anchor(stack.c_string_argument(2)?));
    let most = stack.int_argument_or(4, i32::MAX)?;
    if !matches!(stack.kind(3), Kind::Number | Kind::String | Kind::Function | Kind::Table) {
        return Err(Raise::argument(3, "string/function/table expected"));
    }
    let most = if pattern.1 { most.min(1) } else { most };
    let (mut matcher, mut out) = (Matcher::new(text), Vec::new());
    let (mut count, mut copied, mut next) = (0, 0, 0);
    while count < most
        && let Some(whole) = matcher.search(stack, next, pattern)?
    {
        out.extend_from_slice(&text[copied..whole.start]);
        replace(stack, &matcher, &whole, &mut out)?;
        (count, copied, next) = (count + 1, whole.end, whole.end + usize::from(whole.is_empty()));
        stack.admit(out.len())?;
    }
    out.extend_from_slice(&text[copied..]);
    stack.push_string(out)?;
    stack.push_number(count.into()).map(|()| 2)
}

/// Appends what the third argument makes of a match.
fn replace(
    stack: &mut Stack,
    matcher: &Matcher,
    whole: &Range<usize>,
    out: &mut Vec<u8>,
) -> Result<(), Raise> {
    match stack.kind(3) {
        Kind::Function | Kind::Table => stack.holding(out.len(), |stack| {
            if stack.kind(3) == Kind::Table {
                return matcher.push_capture(stack, 0, whole).and_then(|()| stack.index(3));
            }
            stack.push_copy(3)?;
            let arguments = matcher.push_captures(stack, 1, whole)?;
            stack.call(arguments, None)
        })?,
        _ => return expand(stack, matcher, whole, out),
    }
    let (kind, is_true) = (stack.kind(stack.top()), stack.is_true(stack.top()));
    match stack.text(stack.top()) {
        Some(text) => out.extend_from_slice(text),
        None if !is_true => out.extend_from_slice(&matcher.text[whole.clone()]),
        None => return Err(format!("invalid replacement value (a {})", kind.name()).into()),
    }
    stack.pop(1);
    Ok(())
}

fn expand(
    stack: &mut Stack,
    matcher: &Matcher,
    whole: &Range<usize>,
    out: &mut Vec<u8>,
) -> Result<(), Raise> {
    let mut template = stack.string_argument(3)?;
    stack.spend(template.len() / 8)?;
    while let Some(&byte) = template.split_off_first() {
        // At the end of the template, C finds a NUL.
        match (byte == b'%').then(|| template.split_off_first().copied().unwrap_or(0)) {
            Some(b'0') => out.extend_from_slice(&matcher.text[whole.clone()]),
            Some(digit @ b'1'..=b'9') => {
                matcher.push_capture(stack, usize::from(digit - b'1'), whole)?;
                out.extend_from_slice(stack.text(stack.top()).unwrap_or_default());
                stack.pop(1);
            }
            escaped => out.push(escaped.unwrap_or(byte)),
        }
        stack.admit(out.len())?;
    }
    Ok(())
}
