//! The data that a load works on: its keys, its members, and putting it in and
//! taking it out. Every key lies under a prefix that is new for each run.

use std::{fmt, ops::Range, str::FromStr};

use anyhow::{Context, Error, Result, ensure};
use indicatif::HumanCount;

use crate::{
    deadlines::Deadlines,
    interrupt,
    resp::client::{Client, Target},
};

/// Entries in a pipeline while filling or removing: few enough that the
/// pipeline itself is no stall worth measuring.
const PIPELINE_ENTRIES: u64 = 1000;
const COMMAND_ENTRIES: u64 = 100;

#[derive(Clone)]
pub struct Prefix {
    start: String,
    /// Follows the number of each key.
    suffix: &'static str,
}

impl Prefix {
    /// The random part keeps cleaning up from touching keys that were already there.
    pub fn under(stem: &str) -> Result<Self> {
        ensure!(
            stem.chars().all(|c| c.is_ascii_alphanumeric() || ":-_.".contains(c)),
            "a prefix may hold only letters, digits and `:-_.`"
        );
        Ok(Self { start: format!("{stem}:{:08x}:", rand::random::<u32>()), suffix: "" })
    }

    pub fn with_suffix(&self, suffix: &'static str) -> Self {
        Self { start: self.start.clone(), suffix }
    }

    pub fn as_str(&self) -> &str {
        &self.start
    }

    pub fn key(&self, index: u64) -> String {
        format!("{}{index}{}", self.start, self.suffix)
    }

    /// Runs `work`, then deletes every key under the prefix, whatever the outcome.
    pub fn clean_up_after<T>(
        &self,
        target: &Target,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let result = work();
        let cleaned = self
            .delete_keys(target)
            .with_context(|| format!("keys may be left under {}", self.start));
        if let (Err(_), Err(error)) = (&result, &cleaned) {
            eprintln!("warning: {error:#}");
        }
        result.and_then(|value| cleaned.map(|()| value))
    }

    fn delete_keys(&self, target: &Target) -> Result<()> {
        let mut client = target.connect()?;
        let pattern = format!("{}*", self.start);
        let mut cursor = String::from("0");
        loop {
            let page = client.call(&["SCAN", &cursor, "MATCH", &pattern, "COUNT", "1000"])?;
            let page = page.into_strings();
            let (next, keys) = page
                .split_first()
                .filter(|(next, _)| next.iter().all(u8::is_ascii_digit))
                .context("SCAN gave no cursor")?;
            for key in keys.iter().filter(|key| key.starts_with(self.start.as_bytes())) {
                client.queue(&[b"DEL", key.as_slice()]);
            }
            client.flush()?;
            if next == b"0" {
                return Ok(());
            }
            cursor = String::from_utf8(next.clone())?;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// Create nothing
    None,
    String,
    Set,
    Hash,
    Zset,
    /// Sorted sets of places, spread evenly over one degree each way
    Geo,
}

/// What members, fields and values look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Text of this many bytes.
    Text(usize),
    /// Decimal integers of mixed lengths.
    Integer,
    Uuid,
    /// URLs of 100 bytes.
    Url,
}

impl Shape {
    const MAX_TEXT: usize = 1 << 20;

    /// Member number `index`. Different numbers give different members.
    pub fn member(self, index: u64) -> String {
        match self {
            Self::Text(width) => {
                let digits = index.to_string();
                "m".repeat(width.saturating_sub(digits.len())) + &digits
            }
            Self::Integer => (index * 104_729).to_string(),
            Self::Uuid => {
                let noise = index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let (a, b, c) = (noise >> 32, noise >> 16 & 0xffff, noise & 0xfff);
                format!("{a:08x}-{b:04x}-4{c:03x}-8000-{index:012x}")
            }
            Self::Url => format!("https://example.com/catalogue/items/{index:064}"),
        }
    }

    pub fn width(self) -> Option<usize> {
        (self != Self::Integer).then(|| self.member(0).len())
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "integer" => Ok(Self::Integer),
            "uuid" => Ok(Self::Uuid),
            "url" => Ok(Self::Url),
            _ => text
                .parse()
                .ok()
                .filter(|width| (1..=Self::MAX_TEXT).contains(width))
                .map(Self::Text)
                .context("use integer, uuid, url, or a length in bytes from 1 to 1048576"),
        }
    }
}

/// `keys` keys that each hold the same `members` members.
#[derive(Clone, Copy, Debug)]
pub struct Dataset {
    pub kind: Kind,
    pub keys: u64,
    pub members: u64,
    pub shape: Shape,
    /// Beside each key lies a hash, `KEY:hash`, whose fields are the key's members.
    pub has_hashes: bool,
    /// Beside each key lie the [`SUBSETS`], each with another thousand of its members.
    pub has_subsets: bool,
    /// Of string keys, or of the fields of hashes. Fields that are added in one command share one.
    pub deadlines: Option<Deadlines>,
}

const SUBSETS: [&str; 6] = [":a", ":b", ":c", ":d", ":e", ":f"];

impl Dataset {
    pub const fn new(kind: Kind, keys: u64, members: u64) -> Self {
        Self {
            kind,
            keys,
            members,
            shape: Shape::Text(16),
            has_hashes: false,
            has_subsets: false,
            deadlines: None,
        }
    }

    pub const fn shaped(self, shape: Shape) -> Self {
        Self { shape, ..self }
    }

    pub const fn with_hashes(self) -> Self {
        Self { has_hashes: true, ..self }
    }

    pub const fn with_subsets(self) -> Self {
        Self { has_subsets: true, ..self }
    }

    pub const fn expiring(self, deadlines: Deadlines) -> Self {
        Self { deadlines: Some(deadlines), ..self }
    }

    /// Whether the server has the commands to fill it. Redis 7.0 has no deadlines for fields.
    pub fn is_supported(&self, client: &mut Client) -> Result<bool> {
        if self.kind != Kind::Hash || self.deadlines.is_none() {
            return Ok(true);
        }
        Ok(!client.call(&["COMMAND", "INFO", "HPEXPIREAT"])?.into_strings().is_empty())
    }

    pub fn entries(&self) -> u64 {
        match self.kind {
            Kind::None => 0,
            Kind::String => self.keys,
            _ => self.keys * self.members,
        }
    }

    pub fn fill(&self, client: &mut Client, prefix: &Prefix) -> Result<()> {
        if self.has_hashes {
            let hashes = Self { kind: Kind::Hash, ..*self };
            hashes.add(client, &prefix.with_suffix(":hash"), 0..self.members)?;
        }
        for (first, suffix) in (0..).step_by(1000).zip(SUBSETS).filter(|_| self.has_subsets) {
            self.add(client, &prefix.with_suffix(suffix), first..first + 1000)?;
        }
        self.add(client, prefix, 0..self.members)
    }

    /// Adds the members numbered `members` to every key.
    pub fn add(&self, client: &mut Client, prefix: &Prefix, members: Range<u64>) -> Result<()> {
        let member = |index| self.shape.member(index);
        match self.kind {
            Kind::None => Ok(()),
            Kind::String => self.send(client, prefix, "SET", 0..1, |i| [member(i)]),
            Kind::Set => self.send(client, prefix, "SADD", members, |i| [member(i)]),
            Kind::Hash => self.send(client, prefix, "HSET", members, |i| [member(i), member(i)]),
            Kind::Zset => {
                self.send(client, prefix, "ZADD", members, |i| [i.to_string(), member(i)])
            }
            Kind::Geo => self.send(client, prefix, "GEOADD", members, |i| {
                // The inverse powers of the plastic number leave neither clumps nor gaps.
                let degrees = |from: f64, step: f64| (from + (i as f64 * step).fract()).to_string();
                [degrees(11.0, 0.754_877_666_2), degrees(42.0, 0.569_840_291), member(i)]
            }),
        }
    }

    /// Removes the members numbered `members` from every key; for strings, the keys.
    pub fn remove(&self, client: &mut Client, prefix: &Prefix, members: Range<u64>) -> Result<()> {
        let command = match self.kind {
            Kind::None | Kind::String => return self.delete(client, prefix),
            Kind::Set => "SREM",
            Kind::Hash => "HDEL",
            Kind::Zset | Kind::Geo => "ZREM",
        };
        self.send(client, prefix, command, members, |i| [self.shape.member(i)])
    }

    /// Deletes every key.
    pub fn delete(&self, client: &mut Client, prefix: &Prefix) -> Result<()> {
        self.send(client, prefix, "DEL", 0..1, |_| [])
    }

    /// Gives the fields numbered `fields` of every hash one value.
    pub fn set_fields(
        &self,
        client: &mut Client,
        prefix: &Prefix,
        fields: Range<u64>,
        value: &str,
    ) -> Result<()> {
        self.send(client, prefix, "HSET", fields, |i| [self.shape.member(i), value.to_owned()])
    }

    fn send<const N: usize>(
        &self,
        client: &mut Client,
        prefix: &Prefix,
        command: &str,
        members: Range<u64>,
        entry: impl Fn(u64) -> [String; N],
    ) -> Result<()> {
        let mut queued = 0;
        for key in 0..self.keys {
            for start in members.clone().step_by(COMMAND_ENTRIES as usize) {
                let end = members.end.min(start + COMMAND_ENTRIES);
                let mut args = vec![command.to_owned(), prefix.key(key)];
                args.extend((start..end).flat_map(&entry));
                match (self.deadlines, command) {
                    (Some(deadlines), "SET") => {
                        args.extend(["PXAT".to_owned(), deadlines.of(key).to_string()]);
                        client.queue(&args);
                    }
                    (Some(deadlines), "HSET") => {
                        client.queue(&args);
                        let deadline = deadlines.of(key * self.members + start);
                        client.queue(&self.expire_fields(prefix.key(key), deadline, start..end));
                    }
                    _ => client.queue(&args),
                }
                queued += end - start;
                if queued >= PIPELINE_ENTRIES {
                    client.flush()?;
                    interrupt::check()?;
                    queued = 0;
                }
            }
        }
        client.flush().map(drop)
    }

    fn expire_fields(&self, key: String, deadline: u64, fields: Range<u64>) -> Vec<String> {
        let count = (fields.end - fields.start).to_string();
        let head = ["HPEXPIREAT".to_owned(), key, deadline.to_string(), "FIELDS".to_owned(), count];
        head.into_iter().chain(fields.map(|index| self.shape.member(index))).collect()
    }
}

impl fmt::Display for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (keys, members) = (HumanCount(self.keys), HumanCount(self.members));
        match self.kind {
            Kind::None => return f.write_str("no data"),
            Kind::String => write!(f, "{keys} × string of"),
            Kind::Set => write!(f, "{keys} × set of {members} ×"),
            Kind::Hash => write!(f, "{keys} × hash of {members} ×"),
            Kind::Zset => write!(f, "{keys} × sorted set of {members} ×"),
            Kind::Geo => write!(f, "{keys} × sorted set of {members} places, named in"),
        }?;
        match self.shape {
            Shape::Text(width) => write!(f, " {width} bytes"),
            Shape::Integer => f.write_str(" integer"),
            Shape::Uuid => f.write_str(" UUID"),
            Shape::Url => f.write_str(" URL"),
        }?;
        if self.deadlines.is_some() {
            f.write_str(", with deadlines")?;
        }
        if self.has_subsets {
            f.write_str(", with subsets of 1,000")?;
        }
        if self.has_hashes { f.write_str(", each with a hash") } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_have_the_stated_widths() {
        for (shape, width) in [(Shape::Text(16), 16), (Shape::Uuid, 36), (Shape::Url, 100)] {
            assert_eq!(shape.width(), Some(width));
            assert_eq!(shape.member(9_999_999).len(), width);
        }
    }

    #[test]
    fn a_prefix_cannot_be_a_pattern() {
        assert!(Prefix::under("app:*").is_err());
        assert!(Prefix::under("app:load").unwrap().as_str().starts_with("app:load:"));
    }
}
