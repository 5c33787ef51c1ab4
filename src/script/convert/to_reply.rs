//! A script's result as a reply. No metamethod is consulted, so no Lua code runs.

use crate::resp::{Protocol, Reply};
use crate::script::lua::{Kind, Raise, Stack};
use crate::text::before_nul;

const MAX_DEPTH: usize = 1000;

/// Writes the value in a slot, unless that takes more than `limit` bytes. The error is a whole reply.
#[inline]
pub fn write_reply(
    stack: &mut Stack,
    at: usize,
    limit: usize,
    reply: &mut Reply,
) -> Result<(), Raise> {
    let has_booleans = stack.local() == Some(Protocol::Resp3);
    Writer { end: reply.size().saturating_add(limit), reply, has_booleans }.value(stack, at, 0)
}

pub fn trim_line_ends(mut text: &[u8]) -> &[u8] {
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}

struct Writer<'r> {
    reply: &'r mut Reply,
    end: usize,
    /// The script has chosen RESP3, in which `false` is not null.
    has_booleans: bool,
}

impl Writer<'_> {
    fn value(&mut self, stack: &mut Stack, at: usize, depth: usize) -> Result<(), Raise> {
        match stack.kind(at) {
            Kind::String => self.reply.bulk(stack.string(at).unwrap_or_default()),
            Kind::Number => self.reply.integer(stack.number(at).map_or(0, Stack::truncate)),
            Kind::Boolean if self.has_booleans => self.reply.boolean(stack.is_true(at)),
            Kind::Boolean if stack.is_true(at) => self.reply.count(1),
            Kind::Table if depth == MAX_DEPTH => {
                return Err(Raise::Bare(
                    "ERR the script's reply is nested deeper than 1000 levels",
                ));
            }
            Kind::Table => {
                let top = stack.top();
                stack.spend(16)?;
                if !self.tagged(stack, at, depth + 1)? {
                    self.array(stack, at, depth + 1)?;
                }
                stack.pop(stack.top() - top);
            }
            _ => self.reply.null(),
        }
        let too_large = Raise::Bare("ERR the reply would be larger than max-reply-size");
        if self.reply.size() > self.end { Err(too_large) } else { Ok(()) }
    }

    /// Writes a table that stands for another type than an array, if it does.
    fn tagged(&mut self, stack: &mut Stack, table: usize, depth: usize) -> Result<bool, Raise> {
        const TAGS: [(&str, Kind); 7] = [
            ("err", Kind::String),
            ("ok", Kind::String),
            ("double", Kind::Number),
            ("big_number", Kind::String),
            ("verbatim_string", Kind::Table),
            ("map", Kind::Table),
            ("set", Kind::Table),
        ];
        let (at, top) = (stack.top() + 1, stack.top());
        for (tag, kind) in TAGS {
            if stack.push_field(table, tag)? == kind && self.tag(stack, tag, at, depth)? {
                return Ok(true);
            }
            stack.pop(stack.top() - top);
        }
        Ok(false)
    }

    fn tag(
        &mut self,
        stack: &mut Stack,
        tag: &str,
        at: usize,
        depth: usize,
    ) -> Result<bool, Raise> {
        let text = stack.string(at).unwrap_or_default();
        match tag {
            "err" => self.reply.error(trim_line_ends(before_nul(text))),
            "ok" => self.reply.status(before_nul(text)),
            "double" => self.reply.double(stack.number(at).unwrap_or_default()),
            "big_number" => self.reply.big_number(text),
            "verbatim_string" => {
                stack.push_field(at, "format")?;
                stack.push_field(at, "string")?;
                let (Some(format), Some(text)) = (stack.string(at + 1), stack.string(at + 2))
                else {
                    return Ok(false);
                };
                self.reply.verbatim_in(before_nul(format), text);
            }
            _ => {
                let (mut len, is_map) = (0, tag == "map");
                stack.each(at, |_, _, _| {
                    len += 1;
                    Ok(true)
                })?;
                if is_map {
                    self.reply.map(len)
                } else {
                    self.reply.set(len)
                }
                stack.each(at, |stack, key, value| {
                    self.value(stack, key, depth)?;
                    if is_map { self.value(stack, value, depth) } else { Ok(()) }.map(|()| true)
                })?;
            }
        }
        Ok(true)
    }

    /// It ends before its first nil.
    fn array(&mut self, stack: &mut Stack, table: usize, depth: usize) -> Result<(), Raise> {
        let mut len = 0;
        while stack.push_item(table, len + 1)? != Kind::Nil {
            stack.pop(1);
            len += 1;
        }
        stack.pop(1);
        stack.spend(len)?;
        self.reply.array(len);
        for index in 1..=len {
            stack.push_item(table, index)?;
            self.value(stack, stack.top(), depth)?;
            stack.pop(1);
        }
        Ok(())
    }
}
