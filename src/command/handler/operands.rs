//! The keys that a command combines.

use crate::command::{Args, Context, Error};
use crate::config::KeyspaceEvents;
use crate::store::Value;

/// What `operand` makes of each key's value, if all that exist are of a type that `fits`.
pub fn operands<'a, T>(
    cx: &'a mut Context,
    keys: Args,
    fits: fn(&Value) -> bool,
    operand: impl Fn(Option<&'a Value>) -> T,
) -> Result<Vec<T>, Error> {
    // No key after one of a wrong type is reported as missed.
    let mut looked_at = keys.len();
    if cx.keys.effects.notified.contains(KeyspaceEvents::MISS) {
        let misfit = keys.iter().position(|key| !cx.keys.peek(key).is_none_or(fits));
        looked_at = misfit.map_or(looked_at, |position| position + 1);
    }
    let values = cx.keys.get_all(keys.iter().take(looked_at));
    if !values.iter().flatten().all(|value| fits(value)) {
        return Err(Error::WRONG_TYPE);
    }
    Ok(values.into_iter().map(operand).collect())
}
