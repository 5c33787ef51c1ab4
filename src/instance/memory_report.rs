//! What the data takes, and what takes memory beside it, in bytes.

use super::clients::ClientKind;
use super::state::Instance;
use crate::script::Vm;
use crate::store::{Millis, Store};

pub struct MemoryReport {
    /// What `maxmemory` limits: now, at its most, and without any key.
    pub data: usize,
    pub peak: usize,
    pub peak_at: Millis,
    pub at_start: usize,
    pub clients: usize,
    /// The part of the backlog that the slowest replica has yet to be sent.
    pub replicas: usize,
    pub backlog: usize,
    pub log_queue: usize,
    pub scripts: usize,
    pub libraries: usize,
    pub interpreters: usize,
    pub resident: usize,
}

impl MemoryReport {
    /// O(clients).
    pub fn of(instance: &Instance) -> Self {
        let (mut clients, mut replicas) = (0, 0);
        for client in instance.clients.all() {
            let kind = client.profile.lock().kind;
            match kind {
                ClientKind::Replica => replicas = client.buffered().max(replicas),
                _ => clients += client.buffered(),
            }
        }
        let (backlog, log_queue) = {
            let tail = instance.journal.tail();
            let backlog =
                tail.backlog.as_ref().map_or(0, |backlog| backlog.end() - backlog.start());
            (backlog as usize, tail.log.as_ref().map_or(0, |log| log.queued_bytes()))
        };
        let (config, data) = (instance.config(), instance.used_memory());
        let (peak, peak_at) = instance.note_peak(data);
        Self {
            data,
            peak,
            peak_at,
            at_start: config.shards * Store::bytes_when_empty(config.databases),
            clients,
            replicas,
            backlog,
            log_queue,
            scripts: instance.scripts.cache.totals().1,
            libraries: instance.scripts.libraries().bytes(),
            interpreters: Vm::total_memory(),
            resident: resident_bytes(),
        }
    }

    /// All that is counted beside the data.
    pub fn overhead(&self) -> usize {
        self.clients
            + self.backlog
            + self.log_queue
            + self.scripts
            + self.libraries
            + self.interpreters
    }

    /// What the process holds beyond all that is counted.
    pub fn slack(&self) -> usize {
        self.resident.saturating_sub(self.data + self.overhead())
    }

    pub fn fragmentation(&self) -> f64 {
        ratio(self.resident, self.data)
    }

    pub fn data_percentage(&self) -> f64 {
        100.0 * ratio(self.data, self.data + self.overhead())
    }

    pub fn peak_percentage(&self) -> f64 {
        100.0 * ratio(self.data, self.peak)
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

fn resident_bytes() -> usize {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages = statm.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0);
    rustix::param::page_size() * pages
}
