//! The one executor: it runs the calls of plans, for pipelines, transactions, blocked clients, the
//! log's replay and replicas. It knows no thread and no socket.
//!
//! With all its shards in one hand, a batch runs in order and can stop between any two units.
//! Otherwise it is split into a segment for each shard, and their replies and records are merged.

mod apart;
mod call;
mod hand_in;
mod in_order;
mod lookahead;
mod merge;
mod observe;
mod part;
mod script;

pub(super) use self::apart::{Executor, Scratch};
pub(super) use self::hand_in::HandIn;
pub(super) use self::merge::{Results, merge_replies};
pub(super) use self::part::{Part, Segment};
