//! All families of commands. Each opens its file with its entries in the command table.

use std::sync::LazyLock;

use super::table::{CommandTable, Family};
use super::{
    admin, bitmap, connection, draw, geo, hash, hyperloglog, key, lcs, list, scripting, set,
    sorted_set, stream, string,
};

pub static COMMANDS: LazyLock<CommandTable> = LazyLock::new(|| CommandTable::of(FAMILIES));

/// In the order of the command reference.
pub const FAMILIES: &[Family] = &[
    set::FAMILY,
    set::algebra::FAMILY,
    set::cardinality::FAMILY,
    hash::FAMILY,
    hash::expiry::FAMILY,
    hash::import::FAMILY,
    sorted_set::FAMILY,
    sorted_set::range::FAMILY,
    sorted_set::pop::FAMILY,
    sorted_set::algebra::FAMILY,
    draw::FAMILY,
    string::FAMILY,
    lcs::FAMILY,
    bitmap::FAMILY,
    hyperloglog::FAMILY,
    list::FAMILY,
    list::pop::FAMILY,
    list::moves::FAMILY,
    stream::FAMILY,
    geo::FAMILY,
    key::FAMILY,
    key::expiry::FAMILY,
    key::sort::FAMILY,
    key::migrate::FAMILY,
    key::database::FAMILY,
    connection::transaction::FAMILY,
    scripting::FAMILY,
    scripting::functions::FAMILY,
    connection::pubsub::FAMILY,
    connection::FAMILY,
    admin::client::FAMILY,
    admin::acl::FAMILY,
    admin::configuration::FAMILY,
    admin::introspection::FAMILY,
    admin::info::FAMILY,
    admin::memory::FAMILY,
    admin::command_log::FAMILY,
    admin::latency::FAMILY,
    admin::hotkeys::FAMILY,
    admin::persistence::FAMILY,
    admin::replication::FAMILY,
    admin::failover::FAMILY,
    admin::wait::FAMILY,
    admin::cluster::FAMILY,
    admin::debug::FAMILY,
];
