//! Hash fields that expire, and the commands that read or write fields while they set that.
//!
//! Changes are recorded as `HSET`, `HDEL`, `HPERSIST` and the absolute `HPEXPIREAT`, for just the
//! fields that they reached.

mod options;

use std::collections::BTreeMap;

use smallvec::SmallVec;

use self::options::{Lifetime, Options, condition_and_fields, field_deadline, fields};
use super::write_values;
use crate::command::key::expiry::{MISSING, PERSISTENT, TimeForm};
use crate::command::prelude::*;
use crate::store::table::Element;
use crate::store::{Deadline, Value};

const fn setting(name: &'static str, handler: DataHandler) -> Command {
    Command::write(name, -6, handler).fast()
}

const fn asking(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, -5, handler).fast()
}

const FIELDS: &str = "key FIELDS numfields field [field ...]";

pub const FAMILY: Family = Family {
    group: "hash",
    category: Category::HASH,
    commands: &[
        setting("hexpire", |cx, args, reply| hexpire("hexpire", TimeForm::EX, cx, args, reply)).doc(
            "key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Makes fields expire after some seconds.",
        ),
        setting("hexpireat", |cx, args, reply| {
            hexpire("hexpireat", TimeForm::EXAT, cx, args, reply)
        })
        .doc(
            "key unix-seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Makes fields expire at a given second.",
        ),
        asking("hexpiretime", |cx, args, reply| httl(TimeForm::EXAT, cx, args, reply))
            .doc(FIELDS, "Returns the seconds at which fields expire."),
        Command::write("hgetdel", -5, hgetdel).with(Flags::CONSUMES)
            .fast()
            .access(Access::READ_DELETE)
            .doc(FIELDS, "Returns the values of fields, and removes them."),
        // With a deadline in the past, it removes the fields.
        Command::write("hgetex", -5, hgetex).with(Flags::CONSUMES).fast().access(Access::READ_UPDATE).doc(
            "key [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | PERSIST] FIELDS numfields field [field ...]",
            "Returns the values of fields, and changes when they expire.",
        ),
        Command::write("hpersist", -5, hpersist).with(Flags::READMITS_REPLICAS).fast().doc(FIELDS, "Keeps fields from expiring."),
        setting("hpexpire", |cx, args, reply| hexpire("hpexpire", TimeForm::PX, cx, args, reply))
            .doc(
                "key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
                "Makes fields expire after some milliseconds.",
            ),
        setting("hpexpireat", |cx, args, reply| {
            hexpire("hpexpireat", TimeForm::PXAT, cx, args, reply)
        })
        .doc(
            "key unix-milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Makes fields expire at a given millisecond.",
        ),
        asking("hpexpiretime", |cx, args, reply| httl(TimeForm::PXAT, cx, args, reply))
            .doc(FIELDS, "Returns the milliseconds at which fields expire."),
        asking("hpttl", |cx, args, reply| httl(TimeForm::PX, cx, args, reply))
            .doc(FIELDS, "Returns the milliseconds until fields expire."),
        Command::grow("hsetex", -6, hsetex).fast().doc(
            "key [NX | XX] [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-milliseconds | KEEPTTL] FIELDS numfields field value [field value ...]",
            "Sets fields, and when they expire.",
        ),
        asking("httl", |cx, args, reply| httl(TimeForm::EX, cx, args, reply))
            .doc(FIELDS, "Returns the seconds until fields expire."),
    ],
};

/// What a command does to the fields that it reaches.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Persist,
    Expire(Deadline),
    Delete,
}

impl Fate {
    fn at(deadline: Deadline, cx: &Context) -> Self {
        if cx.keys.clock.has_passed(deadline) { Self::Delete } else { Self::Expire(deadline) }
    }

    /// Offers each of `fields` to `reaches`, with its value and deadline if it exists, and deals
    /// this fate to those that exist and are accepted. O(fields × log n).
    fn deal<'a>(
        self,
        cx: &mut Context,
        key: &[u8],
        fields: impl Iterator<Item = &'a [u8]> + Clone,
        mut reaches: impl FnMut(Option<(Element, Option<Deadline>)>) -> bool,
    ) -> Result<(), Error> {
        let Some(mut hash) = cx.keys.edit_fields(key, fields.clone())? else {
            fields.for_each(|_| _ = reaches(None));
            return Ok(());
        };
        let mut reached = Vec::new();
        for field in fields {
            let position = hash.find(field);
            let found = position.map(|at| (hash.get(at).value_element(), hash.deadline(at)));
            if reaches(found)
                && let Some(position) = position
            {
                match self {
                    Self::Persist => _ = hash.set_deadline(position, None),
                    Self::Expire(deadline) => _ = hash.set_deadline(position, Some(deadline)),
                    Self::Delete => hash.remove_at(position),
                }
                reached.push(field);
            }
        }
        hash.changed(reached.len());
        hash.notify_fields(self.event(), &reached);
        drop(hash);
        if !reached.is_empty() {
            self.record(cx, key, &reached);
        }
        Ok(())
    }

    fn event(self) -> &'static str {
        match self {
            Self::Persist => "hpersist",
            Self::Expire(_) => "hexpire",
            Self::Delete => "hdel",
        }
    }

    fn record(self, cx: &mut Context, key: &[u8], fields: &[&[u8]]) {
        let (mut count, mut millis) = (itoa::Buffer::new(), itoa::Buffer::new());
        let count = count.format(fields.len()).as_bytes();
        match self {
            Self::Persist => cx.keys.record(&[b"HPERSIST", key, b"FIELDS", count], fields),
            Self::Expire(deadline) => {
                let millis = millis.format(deadline.millis()).as_bytes();
                cx.keys.record(&[b"HPEXPIREAT", key, millis, b"FIELDS", count], fields);
            }
            Self::Delete => cx.keys.record(&[b"HDEL", key], fields),
        }
    }
}

/// The fields of a hash that expire, by deadline.
#[derive(Default)]
pub struct FieldDeadlines(BTreeMap<Deadline, Vec<Box<[u8]>>>);

impl FieldDeadlines {
    /// O(fields × log n).
    pub fn of(value: &Value) -> Self {
        let mut all = Self::default();
        let Some(table) = value.table().filter(|_| value.has_deadlines()) else { return all };
        for (position, record) in table.iter().enumerate() {
            if let Some(deadline) = table.deadline(position) {
                all.0.entry(deadline).or_default().push(record.key().into());
            }
        }
        all
    }

    pub fn record(self, cx: &mut Context, key: &[u8]) {
        for (deadline, fields) in self.0 {
            Fate::Expire(deadline).record(cx, key, &Vec::from_iter(fields.iter().map(Box::as_ref)));
        }
    }
}

/// Sets fields and keeps their deadlines, which are recorded too since `HSET` alone would clear them.
pub(super) fn update<'a>(
    event: &str,
    cx: &mut Context,
    key: &[u8],
    pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone,
) -> Result<(), Error> {
    let names = pairs.clone().map(|(field, _)| field);
    let mut hash = cx.keys.edit_or_create_fields(key, names.clone())?;
    let mut deadlines = SmallVec::<[_; 4]>::new();
    for (field, value) in pairs.clone() {
        let position = hash.update(field, value);
        deadlines.push(hash.deadline(position));
    }
    hash.changed(names.len());
    hash.notify_fields(event, names);
    drop(hash);
    for ((field, value), deadline) in pairs.zip(deadlines) {
        cx.keys.record(&[b"HSET", key], [field, value]);
        if let Some(deadline) = deadline {
            Fate::Expire(deadline).record(cx, key, &[field]);
        }
    }
    Ok(())
}

/// Reads the key. Redis refuses a wrong type before it looks at the other arguments.
fn hash_key<'a>(cx: &mut Context, args: &mut Args<'a>) -> Result<&'a [u8], Error> {
    let key = args.key()?;
    cx.keys.inspect_fields(key)?;
    Ok(key)
}

/// `HEXPIRE` and its relatives: `key time [NX | XX | GT | LT] FIELDS numfields field [field ...]`.
/// O(fields × log n).
fn hexpire(
    command: &str,
    form: TimeForm,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let key = hash_key(cx, &mut args)?;
    let deadline = field_deadline(command, form, args.parse()?, cx.keys.clock)?;
    let (condition, fields) = condition_and_fields(args, cx.keys.clock)?;
    let fate = Fate::at(deadline, cx);
    reply.array(fields.len());
    fate.deal(cx, key, fields.iter(), |found| {
        let outcome = match found {
            None => MISSING,
            Some((_, before)) if !condition.allows(before, deadline) => 0,
            Some(_) if fate == Fate::Delete => 2,
            Some(_) => 1,
        };
        reply.integer(outcome);
        outcome > 0
    })
}

/// `HPERSIST key FIELDS numfields field [field ...]`. O(fields × log n).
fn hpersist(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, fields) = (hash_key(cx, &mut args)?, fields(args)?);
    reply.array(fields.len());
    Fate::Persist.deal(cx, key, fields.iter(), |found| {
        let outcome = found.map_or(MISSING, |(_, deadline)| deadline.map_or(PERSISTENT, |_| 1));
        reply.integer(outcome);
        outcome > 0
    })
}

/// `HTTL` and its relatives: `key FIELDS numfields field [field ...]`. O(fields).
fn httl(form: TimeForm, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let clock = cx.keys.clock;
    let (hash, fields) = (cx.keys.read_fields(args.key()?)?, fields(args)?);
    reply.array(fields.len());
    for field in fields.iter() {
        reply.integer(match hash.and_then(|hash| Some(hash.table.deadline(hash.find(field)?))) {
            Some(Some(deadline)) => form.rounded_up(deadline, clock),
            Some(None) => PERSISTENT,
            None => MISSING,
        });
    }
    Ok(())
}

/// `HGETDEL key FIELDS numfields field [field ...]`. O(fields).
fn hgetdel(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = hash_key(cx, &mut args)?;
    take_values(cx, key, fields(args)?, reply)
}

/// Needs no limit on the reply, since no value can appear in it twice.
fn take_values(cx: &mut Context, key: &[u8], fields: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.array(fields.len());
    Fate::Delete.deal(cx, key, fields.iter(), |found| {
        Element::write_optional(found.map(|(value, _)| value), reply);
        true
    })
}

/// `HGETEX key [EX | PX | EXAT | PXAT time | PERSIST] FIELDS numfields field [field ...]`.
/// O(fields × log n).
fn hgetex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = hash_key(cx, &mut args)?;
    let Options { lifetime, fields, .. } = Options::of_hgetex(args, cx.keys.clock)?;
    let fate = match lifetime {
        Lifetime::Unstated => None,
        Lifetime::Word => Some(Fate::Persist),
        Lifetime::Until(deadline) => Some(Fate::at(deadline, cx)),
    };
    if fate == Some(Fate::Delete) {
        return take_values(cx, key, fields, reply);
    }
    let limit = ReplyLimit::new(cx.config.max_reply_size, reply);
    write_values(cx.keys.inspect_fields(key)?, fields, limit, reply)?;
    let Some(fate) = fate else { return Ok(()) };
    fate.deal(cx, key, fields.iter(), |found| {
        fate != Fate::Persist || found.is_some_and(|(_, deadline)| deadline.is_some())
    })
}

/// `HSETEX key [NX | XX] [FNX | FXX] [EX | PX | EXAT | PXAT time | KEEPTTL] FIELDS numfields field
/// value [field value ...]`. O(fields × log n).
fn hsetex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let Options { key_must_exist, must_exist, lifetime, fields } =
        Options::of_hsetex(args, cx.keys.clock)?;
    let pairs = fields.pairs().ok_or(Error::SYNTAX)?;
    let names = pairs.clone().map(|(field, _)| field);
    let hash = cx.keys.inspect_fields(key)?;
    let exists = |field| hash.is_some_and(|hash| hash.find(field).is_some());
    let allowed = key_must_exist.is_none_or(|wanted| hash.is_some() == wanted)
        && must_exist.is_none_or(|wanted| names.clone().all(|name| exists(name) == wanted));
    reply.flag(allowed);
    if !allowed {
        return Ok(());
    }
    let (deadline, fate) = match lifetime {
        Lifetime::Unstated => (None, None),
        Lifetime::Until(deadline) => (Some(deadline), Some(Fate::at(deadline, cx))),
        Lifetime::Word => return update("hset", cx, key, pairs),
    };
    let mut hash = cx.keys.edit_or_create_fields(key, names.clone())?;
    if fate == Some(Fate::Delete) {
        hash.remove_all(names.clone());
    } else {
        pairs.for_each(|(field, value)| _ = hash.set(field, value, deadline));
    }
    hash.changed(names.len());
    hash.notify_fields("hset", names.clone());
    if let Some(fate) = fate {
        hash.notify_fields(fate.event(), names.clone());
    }
    drop(hash);
    if fate != Some(Fate::Delete) {
        cx.keys.record(&[b"HSET", key], fields.iter());
    }
    if let Some(fate) = fate {
        fate.record(cx, key, &names.collect::<Vec<_>>());
    }
    Ok(())
}
