//! `CLUSTER`: with `cluster-enabled`, the server appears as a cluster of one node that has all slots.
//!
//! Nothing else changes with that: keys of several slots may be used together, and so may databases.

mod slots;
mod topology;

use super::introspection::{ANYTIME, help_for};
use crate::command::prelude::*;

const fn about(name: &'static str, arity: i32, handler: SessionHandler) -> Command {
    Command::session(name, arity, handler).with(ANYTIME)
}

/// These are for operators, as in Redis.
const fn about_peers(name: &'static str, handler: SessionHandler) -> Command {
    Command::session(name, 3, handler).with(Flags::ADMIN.union(ANYTIME))
}

const fn by_slot(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::data(name, arity, handler).with(Flags::ALL_SHARDS.union(Flags::STALE))
}

pub const FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::data("asking", 1, asking)
            .fast()
            .category(Category::CONNECTION)
            .doc("", "Has no effect, since no slot ever moves."),
        Command::session("cluster", -2, refuse).doc(
            "subcommand",
            "Describes the server as a cluster of one node, if `cluster-enabled` is set.",
        ),
        about_peers("cluster|count-failure-reports", topology::count_failure_reports)
            .doc("node-id", "Returns 0."),
        by_slot("cluster|countkeysinslot", 3, slots::count_keys)
            .doc("slot", "Counts the keys of a slot, by looking at all keys."),
        by_slot("cluster|getkeysinslot", 4, slots::get_keys)
            .with(Flags::BULKY)
            .doc("slot count", "Lists keys of a slot, by looking at all keys."),
        help_for!("cluster"),
        about("cluster|info", 2, topology::info).doc("", "Gives the state of the cluster."),
        Command::data("cluster|keyslot", 3, slots::keyslot)
            .with(ANYTIME)
            .doc("name", "Returns the slot of a key."),
        about("cluster|links", 2, topology::links).doc("", "Returns an empty list."),
        about("cluster|myid", 2, topology::id)
            .doc("", "Returns the node's id, which is its `run_id`."),
        about("cluster|myshardid", 2, topology::id).doc("", "Returns the same id."),
        about("cluster|nodes", 2, topology::nodes).doc("", "Describes the node in a line of text."),
        about_peers("cluster|replicas", topology::replicas)
            .doc("node-id", "Returns an empty list."),
        about("cluster|shards", 2, topology::shards).doc("", "Describes the node and its slots."),
        about_peers("cluster|slaves", topology::replicas)
            .doc("node-id", "The same as `CLUSTER REPLICAS`."),
        about("cluster|slots", 2, topology::slots).doc("", "Maps all slots to the node."),
    ],
};

/// `ASKING`.
fn asking(cx: &mut Context, _: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    reply.ok();
    Ok(())
}

/// Gets the subcommands that are absent on purpose.
fn refuse(_: &mut Session, cx: &mut Context, mut args: Args, _: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    Err(Error::quoting(
        "ERR CLUSTER ",
        args.bytes()?,
        " is not supported: tombola is one node that has all slots, and joins no others. See \
         docs/scaling.md",
    ))
}
