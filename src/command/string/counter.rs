//! Strings as numbers. A missing key counts as zero, and a deadline stays.

use crate::command::handler::extended::Extended;
use crate::command::prelude::*;
use crate::store::{Expiry, Str};

/// `INCR`, `DECR` and `INCRBY`. O(1).
pub fn add(cx: &mut Context, key: &[u8], increment: i64, reply: &mut Reply) -> Result<(), Error> {
    let text = |number: i64| Str::from_slice(itoa::Buffer::new().format(number).as_bytes());
    if let Some(mut counter) = cx.keys.edit::<Str>(key)? {
        let sum = i64::parse(&counter)?.checked_add(increment).ok_or(Error::OVERFLOW)?;
        *counter = text(sum);
        counter.notify("incrby");
        reply.integer(sum);
        return Ok(());
    }
    cx.keys.set(key, text(increment), Expiry::Never);
    cx.keys.notify(KeyspaceEvents::STRING, "incrby", key);
    reply.integer(increment);
    Ok(())
}

/// `DECRBY key decrement`. O(1).
pub fn decrby(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, decrement) = (args.key()?, args.parse::<i64>()?);
    let increment = decrement.checked_neg().ok_or(Error::new("ERR decrement would overflow"))?;
    add(cx, key, increment, reply)
}

/// `INCRBYFLOAT key increment`. O(1).
pub fn incrbyfloat(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let before = cx.keys.inspect::<Str>(key)?;
    let before = before.map_or(Ok(Extended::ZERO), |text| Extended::parse(text))?;
    let after = before.plus(args.parse()?)?.to_string();
    let mut counter = cx.keys.edit_or_create::<Str>(key)?;
    *counter = Str::from_slice(after.as_bytes());
    counter.notify("incrbyfloat");
    drop(counter);
    // Another machine might round differently, so the record holds the result.
    cx.keys.record(&[b"SET", key, after.as_bytes()], ["KEEPTTL"]);
    reply.bulk(after);
    Ok(())
}
