//! Requests, and the sequences that are made of them.

use std::fmt;

use crate::words::Word;

#[derive(Clone, PartialEq)]
pub struct Request(pub Vec<Word>);

impl Request {
    pub fn new<T: AsRef<[u8]>>(words: impl IntoIterator<Item = T>) -> Self {
        Self(words.into_iter().map(|word| word.as_ref().into()).collect())
    }

    /// `command key arguments`, where the arguments are words between spaces.
    pub fn on(command: &str, key: &[u8], arguments: &str) -> Self {
        let arguments = arguments.split_whitespace().map(str::as_bytes);
        Self::new([command.as_bytes(), key].into_iter().chain(arguments))
    }

    /// In upper case.
    pub fn name(&self) -> String {
        String::from_utf8_lossy(&self.0[0]).to_uppercase()
    }

    /// Empty if there is none at that position.
    pub fn word(&self, at: usize) -> &[u8] {
        self.0.get(at).map_or(&[], Vec::as_slice)
    }

    pub fn integer(&self, at: usize) -> Option<i64> {
        str::from_utf8(self.word(at)).ok()?.parse().ok()
    }

    /// The positions of the arguments that spell `option`.
    pub fn positions(&self, option: &str) -> impl Iterator<Item = usize> {
        (1..self.0.len()).filter(|&at| self.0[at].eq_ignore_ascii_case(option.as_bytes()))
    }

    /// The same request from a script, if one can make it. Half of those declare all its words as
    /// keys, and can be proven.
    pub fn scripted(&self, resp3: bool) -> Option<Self> {
        let (name, count) = (self.name(), self.0.len() - 1);
        if ["DISCARD", "EXEC", "MULTI", "RESET", "SELECT", "UNWATCH", "WATCH"]
            .contains(&name.as_str())
        {
            return None;
        }
        let (list, keys) =
            if self.0.concat().len().is_multiple_of(2) { ("KEYS", count) } else { ("ARGV", 0) };
        let script = format!(
            "redis.setresp({}) return redis.pcall('{name}', unpack({list}))",
            2 + u8::from(resp3)
        );
        Some(Self(
            [&["EVAL".into(), script.into(), keys.to_string().into()], &self.0[1..]].concat(),
        ))
    }

    pub fn has(&self, option: &str) -> bool {
        self.positions(option).next().is_some()
    }
}

/// As redis-cli reads it.
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
        let quoted = self.0.iter().map(|word| match word.escape_ascii() {
            text if !word.is_empty() && word.iter().all(plain) => text.to_string(),
            text => format!("\"{text}\""),
        });
        f.write_str(&quoted.collect::<Vec<_>>().join(" "))
    }
}

#[derive(Clone)]
pub struct Step {
    /// Which of the connections sends it.
    pub client: usize,
    pub request: Request,
}

/// Starts from empty databases and new connections.
#[derive(Clone)]
pub struct Sequence {
    pub resp3: bool,
    /// The most requests that are written before a reply is read.
    pub pipeline: usize,
    /// Each request that a script can make is made by one.
    pub scripted: bool,
    /// Keyspace notifications are on, and are compared.
    pub notified: bool,
    pub steps: Vec<Step>,
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (protocol, manner) =
            (2 + u8::from(self.resp3), if self.scripted { ", in scripts" } else { "" });
        let notified = if self.notified { ", with notifications" } else { "" };
        writeln!(f, "RESP{protocol}, pipelines of {}{manner}{notified}:", self.pipeline)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "  {}> {}", step.client, step.request))
    }
}
