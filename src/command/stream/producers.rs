//! Idempotent adds: the messages that a stream remembers for each producer.

use std::borrow::Cow;

use xxhash_rust::xxh3::Xxh3Default;

use crate::command::prelude::*;
use crate::config::Config;
use crate::store::stream::{Idempotency, Pairs, Retention, Stream, StreamId};

/// What `IDMP producer message` or `IDMPAUTO producer` says.
pub struct Message<'a> {
    producer: &'a [u8],
    name: Option<&'a [u8]>,
}

impl<'a> Message<'a> {
    pub fn parse(option: &Keyword, args: &mut Args<'a>) -> Result<Self, Error> {
        let is_named = option.as_bytes() == b"IDMP";
        let option = if is_named { "IDMP" } else { "IDMPAUTO" };
        let mut next = |what: &str| match args.bytes()? {
            [] => Err(format!("ERR syntax error, {option} requires a non-empty {what} ID").into()),
            word => Ok::<_, Error>(word),
        };
        let producer = next("producer")?;
        Ok(Self { producer, name: is_named.then(|| next("idempotent")).transpose()? })
    }

    /// The producer, and its id for the message: the given one, or else a hash of the `fields`.
    pub fn identify(self, fields: impl Pairs<'a>) -> (&'a [u8], Cow<'a, [u8]>) {
        (self.producer, self.name.map_or_else(|| fingerprint(fields).to_vec().into(), Cow::from))
    }
}

/// The same in whatever order the fields come. It is also Redis's, so that a message is still
/// known after a migration.
fn fingerprint<'a>(fields: impl Pairs<'a>) -> [u8; 16] {
    let (mut low_sum, mut high_sum, mut parity) = (0_u64, 0_u64, 0_u128);
    for (name, value) in fields {
        let mut hasher = Xxh3Default::new();
        hasher.update(name);
        hasher.update(&(name.len() as u64).to_le_bytes());
        hasher.update(value);
        let hash = hasher.digest128();
        low_sum = low_sum.wrapping_add(hash as u64);
        high_sum = high_sum.wrapping_add((hash >> 64) as u64);
        parity ^= hash;
    }
    let low = low_sum ^ ((parity >> 64) as u64).rotate_left(1);
    let high = high_sum ^ (parity as u64).rotate_left(1);
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}

/// The settings apply until a stream is first asked to remember anything.
pub fn retention_of(stream: &Stream, config: &Config) -> Retention {
    let (seconds, messages) = (config.stream_idmp_duration, config.stream_idmp_maxsize as u64);
    stream.idempotency.as_ref().map_or(Retention { seconds, messages }, |state| state.retention())
}

pub fn state_of<'s>(stream: &'s mut Stream, config: &Config) -> &'s mut Idempotency {
    let retention = retention_of(stream, config);
    stream.idempotency.get_or_insert_with(|| Box::new(Idempotency::new(retention)))
}

/// It is a statistic of this server's, and not recorded.
pub fn count_duplicate(cx: &mut Context, key: &[u8]) -> Result<(), Error> {
    if let Some(mut stream) = cx.keys.edit::<Stream>(key)? {
        if let Some(state) = &mut stream.idempotency {
            state.duplicates = state.duplicates.saturating_add(1);
        }
        stream.changed(0);
    }
    Ok(())
}

/// `XCFGSET key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]`. O(messages).
pub fn xcfgset(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, config) = (args.key()?, cx.config);
    let mut stream = cx.keys.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let (mut seconds, mut messages) = (None, None);
    while let Some(option) = args.keyword() {
        let (name, given, max, unit) = match option.as_bytes() {
            _ if args.is_empty() => return Err(Error::SYNTAX),
            b"IDMP-DURATION" => ("IDMP-DURATION", &mut seconds, Retention::MAX.seconds, "seconds"),
            b"IDMP-MAXSIZE" => ("IDMP-MAXSIZE", &mut messages, Retention::MAX.messages, "entries"),
            _ => return Err(Error::SYNTAX),
        };
        if given.is_some() {
            return Err(format!("ERR {name} specified multiple times").into());
        }
        let value = u64::try_from(args.parse::<i64>()?).ok().filter(|it| (1..=max).contains(it));
        *given =
            Some(value.ok_or_else(|| format!("ERR {name} must be between 1 and {max} {unit}"))?);
    }
    if seconds.or(messages).is_none() {
        return Err(Error::new("ERR At least one parameter must be specified"));
    }
    let before = retention_of(&stream, config);
    let after = Retention {
        seconds: seconds.unwrap_or(before.seconds),
        messages: messages.unwrap_or(before.messages),
    };
    if after != before {
        state_of(&mut stream, config).set_retention(after);
        stream.keep_quiet();
    }
    reply.ok();
    Ok(())
}

/// `XIDMPRECORD key producer message id`. O(log n).
pub fn xidmprecord(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, producer, message) = (args.key()?, args.bytes()?, args.bytes()?);
    let id = args.parse::<StreamId>()?;
    if producer.is_empty() {
        return Err(Error::new("ERR producer ID must be non-empty"));
    }
    if message.is_empty() {
        return Err(Error::new("ERR idempotent ID must be non-empty"));
    }
    let (config, clock) = (cx.config, cx.keys.clock);
    let mut stream = cx.keys.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    stream.log.get(id).ok_or(Error::new("ERR No such message in stream"))?;
    match stream.idempotency.as_ref().and_then(|state| state.find(producer, message, clock.now)) {
        Some(known) if known == id => {}
        // Whoever recorded this had forgotten the other, by its own clock.
        Some(_) if clock.expiring => {
            return Err(Error::new(
                "ERR IID already exists for this producer with a different stream ID",
            ));
        }
        _ => {
            let state = state_of(&mut stream, config);
            state.purge(clock.now);
            state.remember(producer, message, id);
            stream.keep_quiet();
        }
    }
    reply.ok();
    Ok(())
}
