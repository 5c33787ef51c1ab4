//! `cjson.decode`.

use super::number::{self, starts_with};
use super::settings::{ARRAY_MARK, Setting, Settings};
use crate::script::lua::{Raise, Stack};
use crate::text::before_nul;

pub(super) fn decode(stack: &mut Stack) -> Result<usize, Raise> {
    if stack.top() != 1 {
        return Err(Raise::argument(1, "expected 1 argument"));
    }
    let text = stack.string_argument(1)?;
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err("JSON parser does not support UTF-16 or UTF-32".into());
    }
    stack.spend(text.len() / 4)?;
    let (text, settings) = (before_nul(text), Settings::current(stack)?);
    let mut decoder = Decoder { text, at: 0, start: 0, string: Vec::new(), settings };
    let token = decoder.next();
    decoder.value(stack, token, 0)?;
    match decoder.next() {
        Token::End => Ok(1),
        token => Err(decoder.unexpected("the end", token)),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    /// One of `{}[]:,`.
    Mark(u8),
    /// Its bytes are in the decoder.
    String,
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Decoder<'t> {
    text: &'t [u8],
    at: usize,
    /// Where the last token began, or where it went wrong.
    start: usize,
    string: Vec<u8>,
    settings: Settings,
}

impl Decoder<'_> {
    fn value(&mut self, stack: &mut Stack, token: Token, depth: usize) -> Result<(), Raise> {
        stack.spend(4)?;
        match token {
            Token::String => stack.push_string(&self.string),
            Token::Number(number) => stack.push_number(number),
            Token::Boolean(value) => stack.push_boolean(value),
            Token::Null => stack.push_null(),
            Token::Mark(b'{' | b'[') if depth >= self.settings.depth(Setting::DecodeDepth) => {
                let (depth, at) = (depth + 1, self.at);
                Err(format!("Found too many nested data structures ({depth}) at character {at}")
                    .into())
            }
            Token::Mark(b'{') => self.object(stack, depth + 1),
            Token::Mark(b'[') => self.array(stack, depth + 1),
            _ => Err(self.unexpected("value", token)),
        }
    }

    fn object(&mut self, stack: &mut Stack, depth: usize) -> Result<(), Raise> {
        let (table, mut token) = (stack.push_table(0)?, self.next());
        if token == Token::Mark(b'}') {
            return Ok(());
        }
        loop {
            if token != Token::String {
                return Err(self.unexpected("object key string", token));
            }
            stack.push_string(&self.string)?;
            token = match self.next() {
                Token::Mark(b':') => self.next(),
                token => return Err(self.unexpected("colon", token)),
            };
            self.value(stack, token, depth)?;
            stack.set(table)?;
            token = match self.next() {
                Token::Mark(b'}') => return Ok(()),
                Token::Mark(b',') => self.next(),
                token => return Err(self.unexpected("comma or object end", token)),
            };
        }
    }

    fn array(&mut self, stack: &mut Stack, depth: usize) -> Result<(), Raise> {
        let (table, mut token, mut index) = (stack.push_table(0)?, self.next(), 0);
        if self.settings[Setting::MarkArrays] == 1 {
            stack.push_wrapped(ARRAY_MARK, |stack| stack.push_boolean(true))?;
            stack.set_metatable(table);
        }
        if token == Token::Mark(b']') {
            return Ok(());
        }
        loop {
            index += 1;
            self.value(stack, token, depth)?;
            stack.set_item(table, index)?;
            token = match self.next() {
                Token::Mark(b']') => return Ok(()),
                Token::Mark(b',') => self.next(),
                token => return Err(self.unexpected("comma or array end", token)),
            };
        }
    }

    fn unexpected(&self, expected: &str, token: Token) -> Raise {
        let found = match token {
            Token::Mark(b'{') => "T_OBJ_BEGIN",
            Token::Mark(b'}') => "T_OBJ_END",
            Token::Mark(b'[') => "T_ARR_BEGIN",
            Token::Mark(b']') => "T_ARR_END",
            Token::Mark(b':') => "T_COLON",
            Token::Mark(_) => "T_COMMA",
            Token::String => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Boolean(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(problem) => problem,
        };
        format!("Expected {expected} but found {found} at character {}", self.start + 1).into()
    }

    fn next(&mut self) -> Token {
        let is_space = |byte: &&u8| matches!(byte, b' ' | b'\t' | b'\n' | b'\r');
        self.start = self.at + self.text[self.at..].iter().take_while(is_space).count();
        let rest = &self.text[self.start..];
        let (token, len) = match rest {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(*mark), 1),
            [b'"', ..] => return self.string(),
            _ if rest.starts_with(b"true") => (Token::Boolean(true), 4),
            _ if rest.starts_with(b"false") => (Token::Boolean(false), 5),
            _ if rest.starts_with(b"null") => (Token::Null, 4),
            _ => self.number(rest),
        };
        self.at = self.start + len;
        token
    }

    /// Unless that is turned off, all that C reads as a number counts, if it starts with no point.
    fn number(&self, text: &[u8]) -> (Token, usize) {
        let is_lenient = self.settings[Setting::DecodeInvalid] == 1;
        let is_foreign = match text.strip_prefix(b"-").unwrap_or(text) {
            [b'0', b'x' | b'X' | b'0'..=b'9', ..] => true,
            rest => text[0] == b'+' || starts_with(rest, "inf") || starts_with(rest, "nan"),
        };
        let looks_numeric = matches!(text[0], b'-' | b'0'..=b'9');
        if !(looks_numeric || is_lenient && is_foreign) {
            return (Token::Invalid("invalid token"), 0);
        }
        match number::read(text).filter(|_| is_lenient || !is_foreign) {
            Some((number, len)) => (Token::Number(number), len),
            None => (Token::Invalid("invalid number"), 0),
        }
    }

    fn string(&mut self) -> Token {
        self.string.clear();
        let mut rest = &self.text[self.start + 1..];
        let problem = loop {
            let plain = memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len());
            self.string.extend_from_slice(rest.split_off(..plain).unwrap_or_default());
            let (character, len) = match rest {
                [] => break "unexpected end of string",
                [b'"', ..] => {
                    self.at = self.text.len() - rest.len() + 1;
                    return Token::String;
                }
                [_, b'u', ..] => match unicode_escape(rest) {
                    Some(found) => found,
                    None => break "invalid unicode escape code",
                },
                [_, same @ (b'"' | b'\\' | b'/'), ..] => (char::from(*same), 2),
                [_, b'b', ..] => ('\x08', 2),
                [_, b'f', ..] => ('\x0c', 2),
                [_, b'n', ..] => ('\n', 2),
                [_, b'r', ..] => ('\r', 2),
                [_, b't', ..] => ('\t', 2),
                _ => break "invalid escape code",
            };
            self.string.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[len..];
        };
        self.start = self.text.len() - rest.len();
        Token::Invalid(problem)
    }
}

/// The character of one `\uXXXX` or of a surrogate pair, and the length of those.
fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |escape: &[u8; 6]| {
        let mut digits =
            escape.strip_prefix(b"\\u")?.iter().map(|&byte| char::from(byte).to_digit(16));
        digits.try_fold(0, |unit: u16, digit| Some(unit << 4 | digit? as u16))
    };
    let character = char::decode_utf16(text.as_chunks().0.iter().map_while(unit)).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}
