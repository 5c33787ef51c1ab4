//! What `compare` has measured: a figure for each workload, layout and
//! quantity, holding every server's value in every round.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::Serialize;
use statrs::statistics::{Data, Median};

use super::{
    layout::{Layout, Mode},
    servers::Contender,
    workloads::Workload,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Quantity {
    #[serde(rename = "replies_per_second")]
    Replies,
    #[serde(rename = "replies_per_server_cpu_second")]
    RepliesPerCpu,
    #[serde(rename = "server_cpu_ns_per_reply")]
    ServerCpu,
    #[serde(rename = "client_cpu_ns_per_reply")]
    ClientCpu,
    #[serde(rename = "latency_us")]
    Latency,
    #[serde(rename = "hit_rate_percent")]
    HitRate,
    #[serde(rename = "resident_bytes_per_entry")]
    BytesPerEntry,
    #[serde(rename = "used_memory_bytes_per_entry")]
    UsedPerEntry,
    #[serde(rename = "resident_mb")]
    Resident,
    #[serde(rename = "used_memory_mb")]
    Used,
    #[serde(rename = "longest_stall_ms")]
    Stall,
    #[serde(rename = "server_cpu_ns_per_member")]
    MemberCpu,
    #[serde(rename = "draws_per_second")]
    Draws,
    #[serde(rename = "server_cpu_ns_per_draw")]
    DrawCpu,
    #[serde(rename = "large_over_small")]
    CostGrowth,
    #[serde(rename = "idle_cpu_ms_per_second")]
    IdleCpu,
    #[serde(rename = "slowdown")]
    Slowdown,
    #[serde(rename = "snapshot_ms")]
    Snapshot,
    #[serde(rename = "time_ms")]
    Time,
    #[serde(rename = "memory_growth_percent")]
    MemoryGrowth,
    #[serde(rename = "replica_lag_us")]
    Lag,
    #[serde(rename = "reclaim_ms")]
    Reclaim,
    #[serde(rename = "refused_writes")]
    Refused,
    #[serde(rename = "replica_cpu_ms")]
    ReplicaCpu,
    #[serde(rename = "server_cpu_ns_per_pair")]
    PairCpu,
    #[serde(rename = "hard_over_plain")]
    CostRatio,
    #[serde(rename = "keys_held")]
    KeysHeld,
    #[serde(rename = "cache_requests_per_second")]
    CacheRequests,
}

impl Quantity {
    pub fn title(self) -> &'static str {
        match self {
            Self::Replies => "Replies per second",
            Self::RepliesPerCpu => "Replies per second of server CPU",
            Self::ServerCpu => "Server CPU per reply, ns",
            Self::ClientCpu => "Client CPU per reply, ns",
            Self::Latency => "Latency at half of Redis's top rate, µs",
            Self::HitRate => "Hit rate at equal resident memory, %",
            Self::BytesPerEntry => "Resident bytes per entry",
            Self::UsedPerEntry => "Bytes of used_memory per entry",
            Self::Resident => "Resident memory, MB",
            Self::Used => "Growth of used_memory, MB",
            Self::Stall => "Longest wait of another client, ms",
            Self::MemberCpu => "Server CPU per member, ns",
            Self::Draws => "Draws per second",
            Self::DrawCpu => "Server CPU per draw, ns",
            Self::CostGrowth => "Server CPU per draw, large set over small",
            Self::IdleCpu => "Server CPU in an idle second, ms",
            Self::Slowdown => "Time per reply, over that without waiters",
            Self::Snapshot => "Time to save and to load, ms",
            Self::Time => "Time of one command, ms",
            Self::MemoryGrowth => "Peak growth of memory during BGSAVE, %",
            Self::Lag => "From a write to its showing on the replica, µs",
            Self::Reclaim => "Time until all is expired or evicted, ms",
            Self::Refused => "Writes refused for lack of memory",
            Self::ReplicaCpu => "CPU time of the replica, ms",
            Self::PairCpu => "Server CPU to add and remove one member, ns",
            Self::CostRatio => "Server CPU, the hard case over the plain one",
            Self::KeysHeld => "Keys held",
            Self::CacheRequests => "Requests per second for one cache-aside client",
        }
    }

    /// Replies per second, by the clock or by the server's CPU time.
    pub fn is_rate(self) -> bool {
        matches!(self, Self::Replies | Self::RepliesPerCpu)
    }

    pub fn more_is_better(self) -> bool {
        self.is_rate()
            || matches!(self, Self::Draws | Self::HitRate | Self::KeysHeld | Self::CacheRequests)
    }
}

/// One measurement of one server.
pub struct Sample {
    quantity: Quantity,
    /// Tells apart a workload's samples of one quantity.
    detail: String,
    value: f64,
    client_is_limit: bool,
}

impl Sample {
    pub fn new(quantity: Quantity, detail: impl Into<String>, value: f64) -> Self {
        Self { quantity, detail: detail.into(), value, client_is_limit: false }
    }

    pub fn millis(quantity: Quantity, detail: impl Into<String>, time: Duration) -> Self {
        Self::new(quantity, detail, time.as_secs_f64() * 1e3)
    }

    pub fn limited(self, client_is_limit: bool) -> Self {
        Self { client_is_limit, ..self }
    }
}

#[derive(Serialize)]
pub struct Figure {
    pub workload: &'static str,
    pub detail: String,
    pub mode: Mode,
    pub shards: Option<usize>,
    pub quantity: Quantity,
    pub goal: Option<f64>,
    pub rounds: BTreeMap<Contender, Vec<f64>>,
    /// Servers that the client held back in some round.
    pub client_limited: BTreeSet<Contender>,
}

/// One server's value over another's, taken round by round.
#[derive(Debug, PartialEq, Serialize)]
pub struct Ratio {
    pub over: Contender,
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Figure {
    pub fn label(&self) -> String {
        format!("{} {}", self.workload, self.detail).trim_end().to_owned()
    }

    pub fn mode_label(&self) -> String {
        match (self.mode, self.shards) {
            (Mode::Pinned, None | Some(1)) => "pinned".to_owned(),
            (Mode::Pinned, Some(shards)) => format!("pinned, {shards} shards"),
            (Mode::Default, None) => "default".to_owned(),
            (Mode::Default, Some(1)) => "unpinned, 1 shard".to_owned(),
            (Mode::Default, Some(shards)) => format!("unpinned, {shards} shards"),
        }
    }

    pub fn is_scaling(&self) -> bool {
        let one_shard = [Contender::OneShard, Contender::BaselineOneShard];
        one_shard.iter().any(|contender| self.rounds.contains_key(contender))
    }

    pub fn median(&self, contender: Contender) -> Option<f64> {
        self.rounds.get(&contender).map(|values| Data::new(values.clone()).median())
    }

    /// The peer to beat: the one with the best median.
    /// In a scaling row it is tombola with one shard.
    pub fn peer(&self) -> Option<Contender> {
        if self.rounds.contains_key(&Contender::OneShard) {
            return Some(Contender::OneShard);
        }
        let sign = if self.quantity.more_is_better() { 1.0 } else { -1.0 };
        let merits = Contender::PEERS.into_iter().filter_map(|p| Some((p, sign * self.median(p)?)));
        merits.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(peer, _)| peer)
    }

    pub fn ratio(&self) -> Option<Ratio> {
        self.ratio_over(self.peer()?)
    }

    pub fn ratio_over(&self, over: Contender) -> Option<Ratio> {
        self.ratio_between(Contender::Tombola, over)
    }

    /// The baseline's own ratio in a scaling row.
    pub fn baseline_scaling(&self) -> Option<Ratio> {
        self.ratio_between(Contender::Baseline, Contender::BaselineOneShard)
    }

    fn ratio_between(&self, of: Contender, over: Contender) -> Option<Ratio> {
        // The counts may well be zero.
        if matches!(self.quantity, Quantity::ClientCpu | Quantity::Refused | Quantity::KeysHeld) {
            return None;
        }
        let pairs = self.rounds.get(&of)?.iter().zip(self.rounds.get(&over)?);
        let ratios: Vec<f64> = pairs.map(|(ours, theirs)| ours / theirs).collect();
        Some(Ratio {
            over,
            min: ratios.iter().copied().reduce(f64::min)?,
            max: ratios.iter().copied().reduce(f64::max)?,
            median: Data::new(ratios).median(),
        })
    }
}

#[derive(Default)]
pub struct Figures(Vec<Figure>);

impl Figures {
    pub fn record(&mut self, workload: &Workload, layout: &Layout, of: Contender, sample: Sample) {
        let Sample { quantity, detail, value, client_is_limit } = sample;
        let key = (workload.name, layout.mode, layout.shards, quantity, &detail);
        let found = self
            .0
            .iter()
            .position(|f| (f.workload, f.mode, f.shards, f.quantity, &f.detail) == key);
        let at = found.unwrap_or_else(|| {
            self.0.push(Figure {
                workload: workload.name,
                detail,
                mode: layout.mode,
                shards: layout.shards,
                quantity,
                goal: workload.goal_for(layout, quantity),
                rounds: BTreeMap::new(),
                client_limited: BTreeSet::new(),
            });
            self.0.len() - 1
        });
        self.0[at].rounds.entry(of).or_default().push(value);
        self.0[at].client_limited.extend(client_is_limit.then_some(of));
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Figure> {
        self.0.iter()
    }

    pub fn by_quantity(&self) -> BTreeMap<Quantity, Vec<&Figure>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        self.iter().for_each(|figure| groups.entry(figure.quantity).or_default().push(figure));
        groups
    }
}

#[cfg(test)]
mod tests;
