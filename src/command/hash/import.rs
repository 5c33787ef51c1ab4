//! `HIMPORT`: many hashes with the same fields, whose names a connection sends only once.

use crate::command::handler::fieldsets::Fieldset;
use crate::command::prelude::*;
use crate::store::{Expiry, Hash};

pub const FAMILY: Family = Family {
    group: "hash",
    category: Category::HASH,
    commands: &[
        Command::container("himport")
            .category(Category::HASH)
            .doc("", "Makes hashes from values alone, for field names that were sent before."),
        Command::session("himport|discard", 3, discard)
            .doc("fieldset", "Forgets one of the connection's fieldsets."),
        Command::session("himport|discardall", 2, discard_all)
            .doc("", "Forgets all of the connection's fieldsets."),
        Command::session("himport|prepare", -4, prepare)
            .with(Flags::DENYOOM)
            .doc("fieldset field [field ...]", "Names a list of fields, for this connection."),
        Command::session("himport|set", -5, set)
            .with(Flags::WRITE.union(Flags::DENYOOM).union(Flags::AMPLIFIES))
            .keys(Keys::range(2, 2))
            .access(Access::OVERWRITE)
            .doc(
                "key fieldset value [value ...]",
                "Replaces a hash by a fieldset's fields with these values.",
            ),
    ],
};

/// `HIMPORT PREPARE fieldset field [field ...]`. O(fields × log fields).
fn prepare(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (name, fieldset) = (args.bytes()?, Fieldset::of(args.iter())?);
    session.fieldsets.insert(name, fieldset, cx.config.client_query_buffer_limit)?;
    reply.ok();
    Ok(())
}

/// `HIMPORT SET key fieldset value [value ...]`. O(fields).
fn set(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (key, name) = (args.key()?, args.bytes()?);
    let replaces = cx.keys.inspect_fields(key)?.is_some();
    let fields = session.fieldsets.get(name).ok_or(Error::new("ERR no such fieldset"))?.iter();
    if fields.len() != args.len() {
        return Err(Error::new("ERR value count does not match fieldset field count"));
    }
    let values: Vec<_> = args.iter().collect();
    let pairs: Vec<_> = fields.map(|(field, place)| [field, values[place]]).collect();
    let mut hash = Hash::default();
    pairs.iter().for_each(|[field, value]| _ = hash.insert(field, value));
    cx.keys.set(key, hash, Expiry::Never);
    cx.keys.notify_fields("hset", key, pairs.iter().map(|[field, _]| field));
    if replaces {
        cx.keys.record(&[b"DEL"], [key]);
    }
    cx.keys.record(&[b"HSET", key], pairs.as_flattened());
    reply.ok();
    Ok(())
}

/// `HIMPORT DISCARD fieldset`. O(fields).
fn discard(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.flag(session.fieldsets.remove(args.bytes()?));
    Ok(())
}

/// `HIMPORT DISCARDALL`. O(all fields).
fn discard_all(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.count(session.fieldsets.clear());
    Ok(())
}
