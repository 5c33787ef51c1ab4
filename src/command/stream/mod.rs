//! Commands on streams.
//!
//! They are recorded in the oldest commands that say exactly what has changed, so that Redis 7.0 and
//! Valkey can follow wherever the client has used nothing that they lack.

mod add;
mod claim;
mod delete;
mod deliveries;
mod groups;
mod ids;
mod info;
mod pending;
mod producers;
mod range;
mod read;
mod read_options;
mod replies;
mod trim;

use super::admin::introspection::help_for;
use crate::command::prelude::*;

const GROUP_KEY: Keys = Keys::range(2, 2);

pub const FAMILY: Family = Family {
    group: "stream",
    category: Category::STREAM,
    commands: &[
        Command::write("xack", -4, pending::xack)
            .plain()
            .fast()
            .doc("key group id [id ...]", "Acknowledges entries that are pending in a group."),
        Command::write("xackdel", -6, delete::xackdel)
            .fast()
            .access(Access::UPDATE.union(Access::DELETE))
            .doc(
                "key group [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
                "Acknowledges entries, and deletes them.",
            ),
        Command::grow("xadd", -5, add::xadd).fast().plain_if(add::has_no_options).doc(
            "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO producer | IDMP producer message] \
             [MAXLEN | MINID [= | ~] threshold [LIMIT count]] * | id field value [field value ...]",
            "Appends an entry to a stream.",
        ),
        Command::write("xautoclaim", -6, claim::xautoclaim)
            .fast()
            .with(Flags::BULKY.union(Flags::CONSUMES))
            .access(Access::DELETE)
            .doc(
                "key group consumer min-idle-time start [COUNT count] [JUSTID]",
                "Gives a consumer the next pending entries that have been idle for long.",
            ),
        Command::write("xcfgset", -2, producers::xcfgset).fast().doc(
            "key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]",
            "Sets how long a stream remembers its producers' messages, and how many.",
        ),
        Command::write("xclaim", -6, claim::xclaim)
            .fast()
            .with(Flags::BULKY.union(Flags::CONSUMES))
            .doc(
                "key group consumer min-idle-time id [id ...] [IDLE ms] \
                 [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
                "Gives pending entries to a consumer.",
            ),
        Command::write("xdel", -3, delete::xdel)
            .plain()
            .fast()
            .access(Access::DELETE)
            .doc("key id [id ...]", "Deletes entries of a stream."),
        Command::write("xdelex", -5, delete::xdelex).fast().access(Access::DELETE).doc(
            "key [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
            "Deletes entries, with regard to the groups that refer to them.",
        ),
        Command::container("xgroup").doc("", "Manages the consumer groups of a stream."),
        Command::grow("xgroup|create", -5, groups::create)
            .keys(GROUP_KEY)
            .access(Access::INSERT)
            .doc("key group id | $ [MKSTREAM] [ENTRIESREAD count]", "Creates a consumer group."),
        Command::grow("xgroup|createconsumer", 5, groups::create_consumer)
            .keys(GROUP_KEY)
            .access(Access::INSERT)
            .doc("key group consumer", "Adds a consumer to a group."),
        Command::write("xgroup|delconsumer", 5, groups::delete_consumer)
            .keys(GROUP_KEY)
            .access(Access::DELETE)
            .doc("key group consumer", "Removes a consumer, with its pending entries."),
        Command::write("xgroup|destroy", 4, groups::destroy)
            .keys(GROUP_KEY)
            .access(Access::DELETE)
            .doc("key group", "Removes a consumer group."),
        help_for!("xgroup"),
        Command::write("xgroup|setid", -5, groups::set_id)
            .keys(GROUP_KEY)
            .doc("key group id | $ [ENTRIESREAD count]", "Sets how far a group has read."),
        Command::grow("xidmprecord", 5, producers::xidmprecord).fast().doc(
            "key producer message id",
            "Remembers that a producer's message has become a certain entry.",
        ),
        Command::container("xinfo").doc("", "Describes streams and their consumer groups."),
        Command::read("xinfo|consumers", 4, info::consumers)
            .keys(GROUP_KEY)
            .with(Flags::BULKY)
            .doc("key group", "Lists the consumers of a group."),
        Command::read("xinfo|groups", 3, info::groups)
            .keys(GROUP_KEY)
            .with(Flags::BULKY)
            .doc("key", "Lists the consumer groups of a stream."),
        help_for!("xinfo"),
        Command::read("xinfo|stream", -3, info::stream)
            .keys(GROUP_KEY)
            .with(Flags::BULKY)
            .doc("key [FULL [COUNT count]]", "Describes a stream."),
        Command::read("xlen", 2, range::xlen)
            .fast()
            .access(Access::NONE)
            .doc("key", "Counts the entries of a stream."),
        Command::write("xnack", -7, pending::xnack).fast().doc(
            "key group SILENT | FAIL | FATAL IDS numids id [id ...] [RETRYCOUNT count] [FORCE]",
            "Releases pending entries, so that any consumer can claim them at once.",
        ),
        Command::read("xpending", -3, pending::xpending).with(Flags::BULKY).doc(
            "key group [[IDLE min-idle-time] start end count [consumer]]",
            "Sums up or lists the entries that are pending in a group.",
        ),
        Command::read("xrange", -4, range::xrange)
            .with(Flags::BULKY)
            .doc("key start end [COUNT count]", "Lists the entries between two ids."),
        Command::read("xread", -4, read::xread)
            .with(Flags::BLOCKING.union(Flags::BULKY))
            .keys(Keys::Found { find: read_options::keys, usually: None })
            .doc(
                "[COUNT count] [MAXCOUNT count] [MAXSIZE bytes] [BLOCK milliseconds] \
                 STREAMS key [key ...] id [id ...]",
                "Lists the entries after an id in each stream, or waits for some.",
            ),
        Command::write("xreadgroup", -7, read::xreadgroup)
            .with(Flags::BLOCKING.union(Flags::BULKY).union(Flags::CONSUMES))
            .keys(Keys::Found { find: read_options::keys, usually: None })
            .access(Access::READ)
            .doc(
                "GROUP group consumer [COUNT count] [MAXCOUNT count] [MAXSIZE bytes] \
                 [BLOCK milliseconds] [CLAIM min-idle-time] [NOACK] STREAMS key [key ...] id [id ...]",
                "Delivers entries to a consumer of a group, or waits for some.",
            ),
        Command::read("xrevrange", -4, range::xrevrange)
            .with(Flags::BULKY)
            .doc("key end start [COUNT count]", "As `XRANGE`, from the highest id down."),
        Command::grow("xsetid", -3, add::xsetid).fast().doc(
            "key last-id [ENTRIESADDED count] [MAXDELETEDID id]",
            "Sets a stream's last id, and its counters.",
        ),
        Command::write("xtrim", -4, trim::xtrim).access(Access::DELETE).doc(
            "key MAXLEN | MINID [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]",
            "Removes the oldest entries of a stream.",
        ),
    ],
};
