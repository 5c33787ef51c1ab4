//! The draws that Redis lacks: by weight, by score, by seed, into another key, and of many keys.
//! `docs/draw.md` describes them.

mod drawn;
mod keys;
mod options;
mod pool;
mod seeded;
#[cfg(test)]
mod tests;

use self::drawn::Drawn;
use self::options::{Options, Verb};
use self::pool::Pool;
use crate::command::prelude::*;
use crate::store::Value;

/// A rule that withholds any of these types withholds the commands that work on all three.
const COLLECTIONS: Category = Category::SET.union(Category::HASH).union(Category::SORTEDSET);

pub const FAMILY: Family = Family {
    group: "draw",
    category: Category::empty(),
    commands: &[
        Command::read("draw", -3, draw).with(Flags::COUNTED).quick_if(options::lacks_seed).category(COLLECTIONS).doc(
            "key count [WEIGHTED] [BYSCORE min max] [SEED text [OFFSET n]] [WITHVALUES]",
            "Draws from a set, a hash or a sorted set: uniformly, by weight or by a seed.",
        ),
        Command::session("drawkeys", -2, keys::drawkeys)
            .with(Flags::READONLY)
            .with(Flags::ALL_SHARDS)
            .with(Flags::BULKY)
            .category(Category::KEYSPACE)
            .doc(
                "count [MATCH pattern] [TYPE type]",
                "Draws keys uniformly: distinct ones, or with repeats if the count is negative.",
            ),
        Command::write("drawpop", -3, drawpop).with(Flags::CONSUMES)
            .with(Flags::COUNTED)
            .category(COLLECTIONS)
            .keys(Keys::FirstAnd(options::destination_at))
            .access_by_key(Access::READ_DELETE, Access::UPDATE)
            .doc(
                "key count [WEIGHTED] [BYSCORE min max] [SEED text] [WITHVALUES] [INTO destination]",
                "Draws distinct members, and removes them or moves them to another key.",
            ),
    ],
};

/// `DRAW key count [option ...]`. O(count), times log n by weight or score. A seed makes it O(n).
fn draw(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (options, clock) = (Options::parse(Verb::Draw, args)?, cx.keys.clock);
    let Some(value) = cx.keys.get(options.key) else {
        reply.array(0);
        return Ok(());
    };
    Pool::new(value, &options, clock)?.draw(cx.sampler, cx.config.max_reply_size, reply, |_| ())
}

/// `DRAWPOP key count [option ...]`. As `DRAW`, and then the cost of removing and adding.
fn drawpop(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (options, clock) = (Options::parse(Verb::Pop, args)?, cx.keys.clock);
    let destination = options.into.map(|into| into.key);
    let destination_kind = destination.and_then(|key| cx.keys.peek(key)).map(Value::kind);
    let Some(value) = cx.keys.peek(options.key) else {
        reply.array(0);
        return Ok(());
    };
    let pool = Pool::new(value, &options, clock)?;
    if destination_kind.is_some_and(|kind| kind != value.kind()) {
        return Err(Error::new("WRONGTYPE INTO needs a destination of the source's type"));
    }
    let mut drawn = Vec::new();
    pool.draw(cx.sampler, cx.config.max_reply_size, reply, |positions| drawn.extend(positions))?;
    if drawn.is_empty() {
        return Ok(());
    }
    let taken = Drawn::copy(value.kind(), pool.table, &drawn);
    taken.remove_from(&mut cx.keys, options.key)?;
    if let Some(destination) = destination {
        taken.add_to(&mut cx.keys, destination)?;
    }
    Ok(())
}
