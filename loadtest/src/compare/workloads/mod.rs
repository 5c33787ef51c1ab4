//! What a workload of `compare` is, and choosing among those of the table.

mod table;

use anyhow::{Result, ensure};
use indicatif::HumanCount;

pub use self::table::WORKLOADS;
use super::{
    expiry::{Expiring, REPLICA_FIELDS},
    figures::Quantity,
    layout::{Layout, Mode},
    memory::SHORT_VALUE,
    probes::Probe,
};
use crate::data::{
    Dataset,
    Kind::{self, Hash, Set, Zset},
};

const DEFAULT_GROUPS: [&str; 4] = ["speed", "extra", "memory", "growth"];

pub struct Workload {
    pub group: &'static str,
    pub name: &'static str,
    pub method: Method,
    /// The ratio that tombola aims at on one core.
    pinned_goal: Option<f64>,
    /// The ratio that it aims at with nothing pinned.
    default_goal: Option<f64>,
    /// In place of --connections.
    pub connections: Option<u16>,
    /// In place of --shards. When pinned, they get no more cores for it.
    pub shards: Option<usize>,
    pub server_args: &'static str,
    /// It is loaded first, and `{sha}` in the templates stands for it.
    pub script: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub struct Traffic {
    pub data: Dataset,
    pub pipeline: usize,
    pub templates: &'static [&'static str],
}

#[derive(Clone, Copy)]
pub enum Method {
    Throughput(Traffic),
    /// Throughput in rounds of a bounded size, with refills between them.
    Pops(Traffic),
    /// tombola with so many shards over itself with one. When pinned, all share one core.
    Scaling(Traffic, usize, Mode),
    Latency(Traffic),
    StockDraw(Dataset),
    StockSuite,
    Footprint(Dataset),
    /// Hashes whose values of this many bytes are replaced by a short one.
    Rewritten(Dataset, usize),
    Release(Dataset),
    Churn(Dataset),
    Stall(Kind),
    Cost,
    /// All with one deadline.
    Expire(Expiring, &'static [Probe]),
    ExpireOnReplica,
    EvictLowered,
    EvictNothing(Dataset),
    Boundary,
    HitRate,
    /// Throughput, with other templates for Redis and Valkey.
    Rivals(Traffic, &'static [&'static str]),
    /// In sets of this size, or else in one set.
    Save(Option<u64>),
    ChangingWeights(Dataset),
    DrawCost,
    Leases(Dataset),
    BesideWaiters(Traffic),
    Seeded,
    Replicated(Traffic),
    /// Under this many writes a second.
    Lag(Dataset, u32),
}

const fn traffic(data: Dataset, pipeline: usize, templates: &'static [&'static str]) -> Traffic {
    Traffic { data, pipeline, templates }
}

const fn row(group: &'static str, name: &'static str, method: Method) -> Workload {
    Workload {
        group,
        name,
        method,
        pinned_goal: None,
        default_goal: None,
        connections: None,
        shards: None,
        server_args: "",
        script: None,
    }
}

const fn speed(
    group: &'static str,
    name: &'static str,
    data: Dataset,
    pipeline: usize,
    templates: &'static [&'static str],
) -> Workload {
    row(group, name, Method::Throughput(traffic(data, pipeline, templates)))
}

impl Workload {
    const fn goal(self, pinned: f64, default: f64) -> Self {
        self.pinned_goal(pinned).default_goal(default)
    }

    const fn pinned_goal(self, goal: f64) -> Self {
        Self { pinned_goal: Some(goal), ..self }
    }

    const fn connections(self, connections: u16) -> Self {
        Self { connections: Some(connections), ..self }
    }

    const fn shards(self, shards: usize) -> Self {
        Self { shards: Some(shards), ..self }
    }

    const fn default_goal(self, goal: f64) -> Self {
        Self { default_goal: Some(goal), ..self }
    }

    const fn server_args(self, server_args: &'static str) -> Self {
        Self { server_args, ..self }
    }

    const fn script(self, source: &'static str) -> Self {
        Self { script: Some(source), ..self }
    }

    /// A goal for speed is by the clock. On one core it is by server CPU as well, and for
    /// pops, whose rounds are short, by that alone.
    pub fn goal_for(&self, layout: &Layout, quantity: Quantity) -> Option<f64> {
        let applies = match quantity {
            Quantity::Replies => !matches!(self.method, Method::Pops(_)),
            Quantity::RepliesPerCpu => layout.mode == Mode::Pinned,
            Quantity::BytesPerEntry | Quantity::HitRate | Quantity::Draws | Quantity::Snapshot => {
                true
            }
            _ => false,
        };
        match (layout.mode, layout.shards, self.is_scaling()) {
            _ if !applies => None,
            (Mode::Pinned, Some(1), _) | (Mode::Pinned, _, true) => self.pinned_goal,
            (Mode::Default, None, _) | (Mode::Default, _, true) => self.default_goal,
            _ => None,
        }
    }

    pub fn is_scaling(&self) -> bool {
        matches!(self.method, Method::Scaling(..))
    }

    /// Whether it runs in interleaved rounds, or else in new processes and in one mode only.
    pub fn is_interleaved(&self) -> bool {
        use Method::*;
        !matches!(
            self.method,
            Footprint(_)
                | Rewritten(..)
                | Release(_)
                | Churn(_)
                | Stall(_)
                | Cost
                | Expire(..)
                | ExpireOnReplica
                | EvictLowered
                | EvictNothing(_)
                | Boundary
                | HitRate
                | Save(_)
        )
    }

    pub fn describe(&self) -> String {
        let traffic = |Traffic { data, pipeline, templates }| {
            format!("`{}`, P{pipeline}, {data}", templates.join("`, `"))
        };
        let work = match self.method {
            Method::Throughput(work) => traffic(work),
            Method::Pops(work) => format!("{}, refilled between rounds", traffic(work)),
            Method::Scaling(work, shards, mode) => {
                let place = if mode == Mode::Pinned { "on one core" } else { "unpinned" };
                format!("{shards} shards over 1, {place}: {}", traffic(work))
            }
            Method::Latency(work) => format!("{}, at half of Redis's top rate", traffic(work)),
            Method::StockDraw(data) => format!("redis-benchmark `SRANDMEMBER k 10`, P16, {data}"),
            Method::StockSuite => "redis-benchmark's default suite, P16".to_owned(),
            Method::Footprint(data) => format!("memory for {data}"),
            Method::Rewritten(data, width) => {
                format!("memory after `{SHORT_VALUE}` replaces {width}-byte values in {data}")
            }
            Method::Release(data) => format!("memory after removing 99% of {data}"),
            Method::Churn(data) => format!("memory under add and pop on {data}"),
            Method::Stall(kind) => format!(
                "stalls while growing and deleting {}",
                match kind {
                    Set => "a set",
                    Hash => "a hash",
                    Zset | Kind::Geo => "a sorted set",
                    Kind::String | Kind::None => "the keyspace",
                }
            ),
            Method::Cost => {
                "`SRANDMEMBER k 100` and `SPOP k 100` as a set grows and shrinks".into()
            }
            Method::Expire(expiring, probes) => {
                let entries = match expiring {
                    Expiring::Keys => "keys",
                    Expiring::Fields => "the fields of a hash",
                };
                let commands: Vec<_> = probes.iter().map(|probe| probe.command()).collect();
                format!("stalls of `{}` while {entries} expire at once", commands.join("`, `"))
            }
            Method::ExpireOnReplica => {
                format!(
                    "`HGET` on a replica while up to {} fields expire",
                    HumanCount(REPLICA_FIELDS)
                )
            }
            Method::EvictLowered => "stalls after `maxmemory` is cut to a twentieth".into(),
            Method::EvictNothing(data) => format!("`PING` over `maxmemory`, {data}"),
            Method::Boundary => "adding and removing one entry at a power of two".into(),
            Method::HitRate => "`GET`, and `SET` on a miss, of keys in a Zipf distribution".into(),
            Method::Rivals(work, theirs) => {
                format!("{}; in the peers `{}`", traffic(work), theirs.join("`, `"))
            }
            Method::Save(None) => "saving and loading one set; `BGSAVE` while it is popped".into(),
            Method::Save(Some(size)) => {
                format!("saving and loading sets of {size}; `BGSAVE` under writes all over them")
            }
            Method::ChangingWeights(data) => {
                format!("`ZADD` and `DRAW k 1 WEIGHTED`, {data}; in the peers a scan in Lua")
            }
            Method::DrawCost => "`DRAW k 1` from a small and a large sorted set".into(),
            Method::Leases(data) => {
                format!("`DRAWPOP k 16 LEASE` and `ZREM`, P16, {data}; in the peers a Lua script")
            }
            Method::BesideWaiters(work) => format!("{}, beside 9,900 waiters", traffic(work)),
            Method::Seeded => "`DRAW k 1 SEED text` from a large set".into(),
            Method::Replicated(work) => format!("{}, with a replica", traffic(work)),
            Method::Lag(data, rate) => {
                format!("a replica's lag under {} `SET`s a second, {data}", HumanCount(rate.into()))
            }
        };
        let work = match self.connections {
            None => work,
            Some(1) => format!("{work}, 1 connection"),
            Some(count) => format!("{work}, {count} connections"),
        };
        let work = self.script.map_or(work.clone(), |source| format!("{work}, for `{source}`"));
        match self.server_args {
            "" => work,
            args => format!("{work}, `{args}`"),
        }
    }
}

/// The workloads that `names` pick by name or group, in the table's order.
pub fn select(names: &[String]) -> Result<Vec<&'static Workload>> {
    let names: Vec<&str> = match names {
        [] => DEFAULT_GROUPS.to_vec(),
        _ => names.iter().map(String::as_str).collect(),
    };
    let picks = |name: &str, row: &Workload| [row.name, row.group, "all"].contains(&name);
    for name in &names {
        let known = WORKLOADS.iter().any(|row| picks(name, row));
        ensure!(known, "no workload or group is called `{name}`; see --list");
    }
    Ok(WORKLOADS.iter().filter(|row| names.iter().any(|name| picks(name, row))).collect())
}

#[cfg(test)]
mod tests;
