//! The fields of `INFO` that describe memory, persistence and replication.

use std::sync::atomic::Ordering::Relaxed;

use super::persistence::Progress;
use super::replication::{LinkState, Stage};
use super::{Barriers, Instance, MemoryReport, now};
use crate::journal::Backlog;
use crate::store::memory::lazy_free;

pub type Fields = Vec<(String, String)>;

macro_rules! fields {
    ($($name:expr => $value:expr),* $(,)?) => {
        vec![$((String::from($name), $value.to_string())),*]
    };
}
pub(super) use fields;

pub fn human(bytes: usize) -> String {
    match (bytes.max(1).ilog2() / 10).min(4) {
        0 => format!("{bytes}B"),
        unit => format!(
            "{:.2}{}",
            bytes as f64 / (1_u64 << (10 * unit)) as f64,
            ["K", "M", "G", "T"][unit as usize - 1]
        ),
    }
}

pub fn memory(instance: &Instance) -> Fields {
    let (config, memory) = (instance.config(), MemoryReport::of(instance));
    let (system, libraries) = (rustix::system::sysinfo(), instance.scripts.libraries());
    let (unfreed, freed) = lazy_free::totals();
    let mut fields = Fields::new();
    for (name, bytes) in [
        ("used_memory", memory.data),
        ("used_memory_rss", memory.resident),
        ("used_memory_peak", memory.peak),
        ("total_system_memory", system.totalram as usize * system.mem_unit as usize),
        ("used_memory_lua", memory.interpreters),
        ("used_memory_vm_total", memory.interpreters),
        ("used_memory_scripts", memory.scripts + memory.libraries),
        ("maxmemory", config.maxmemory),
    ] {
        fields.extend(fields![name => bytes, format!("{name}_human") => human(bytes)]);
    }
    fields.extend(fields![
        "maxmemory_policy" => config.maxmemory_policy,
        "used_memory_peak_time" => memory.peak_at / 1000,
        "used_memory_peak_perc" => format!("{:.2}%", memory.peak_percentage()),
        "used_memory_overhead" => memory.overhead(),
        "used_memory_startup" => memory.at_start,
        "used_memory_dataset" => memory.data,
        "used_memory_dataset_perc" => format!("{:.2}%", memory.data_percentage()),
        "used_memory_scripts_eval" => memory.scripts,
        "used_memory_functions" => memory.libraries,
        "number_of_cached_scripts" => instance.scripts.cache.totals().0,
        "number_of_functions" => libraries.count_functions(),
        "number_of_libraries" => libraries.iter().len(),
        "mem_fragmentation_ratio" => format!("{:.2}", memory.fragmentation()),
        "mem_fragmentation_bytes" => memory.slack(),
        "mem_not_counted_for_evict" => memory.overhead(),
        "mem_replication_backlog" => memory.backlog,
        "mem_total_replication_buffers" => memory.backlog,
        "mem_clients_slaves" => memory.replicas,
        "mem_clients_normal" => memory.clients,
        "mem_aof_buffer" => memory.log_queue,
        "mem_allocator" => "mimalloc",
        "lazyfree_pending_objects" => unfreed,
        "lazyfreed_objects" => freed,
    ]);
    fields
}

pub fn persistence(instance: &Instance) -> Fields {
    let status = instance.persistence.status().clone();
    let logging = instance.config().appendonly;
    let word = |failed: bool| if failed { "err" } else { "ok" };
    let running =
        |progress: &Progress| progress.running_since.map_or(-1, |since| (now() - since) / 1000);
    let is_loading = instance.barriers().contains(Barriers::LOADING);
    let starting = !is_loading && logging && !status.log_complete && !status.rewrite.last_failed();
    let mut fields = fields![
        "loading" => u8::from(is_loading),
        "async_loading" => u8::from(instance.replication.link.lock().state == LinkState::Syncing),
        "rdb_changes_since_last_save" => instance.stats.total(|worker| &worker.changes) - status.changes_saved,
        "rdb_bgsave_in_progress" => u8::from(status.save.is_pending()),
        "rdb_last_save_time" => status.last_save / 1000,
        "rdb_last_bgsave_status" => word(status.save.last_failed()),
        "rdb_last_bgsave_time_sec" => status.save.last_seconds.unwrap_or(-1),
        "rdb_current_bgsave_time_sec" => running(&status.save),
        "rdb_saves" => status.save.succeeded,
        "rdb_saves_consecutive_failures" => status.save.failures,
        "rdb_last_load_keys_loaded" => status.keys_loaded,
        "aof_enabled" => u8::from(logging),
        "aof_rewrite_in_progress" => u8::from(status.rewrite.is_pending() || starting),
        "aof_rewrite_scheduled" => u8::from(status.rewrite.scheduled),
        "aof_last_rewrite_time_sec" => status.rewrite.last_seconds.unwrap_or(-1),
        "aof_current_rewrite_time_sec" => running(&status.rewrite),
        "aof_last_bgrewrite_status" => word(status.rewrite.last_failed()),
        "aof_rewrites" => status.rewrite.succeeded,
        "aof_rewrites_consecutive_failures" => status.rewrite.failures,
        "aof_last_write_status" => word(instance.barriers().contains(Barriers::LOG_FAILING)),
    ];
    if is_loading {
        let (started, loaded, total) = instance.persistence.loading.status();
        let share = loaded as f64 / total.max(1) as f64;
        let seconds = (now() - started) as f64 / 1000.0;
        fields.extend(fields![
            "loading_start_time" => started / 1000,
            "loading_total_bytes" => total,
            "loading_loaded_bytes" => loaded,
            "loading_loaded_perc" => format!("{:.2}", share * 100.0),
            "loading_eta_seconds" => if loaded > 0 { (seconds / share - seconds).ceil() } else { 1.0 },
        ]);
    }
    if logging {
        fields.extend(fields![
            "aof_current_size" => status.log_sizes.1,
            "aof_base_size" => status.log_sizes.0,
            "aof_buffer_length" => instance.journal.tail().log.as_ref().map_or(0, |log| log.queued_bytes()),
        ]);
    }
    fields
}

pub fn replication(instance: &Instance) -> Fields {
    let config = instance.config();
    let mut fields = match &config.replicaof {
        None => fields!["role" => "master"],
        Some((host, port)) => link(instance, host, *port),
    };
    let failover =
        match instance.replication.failover.lock().as_ref().map(|failover| failover.stage) {
            None => "no-failover",
            Some(Stage::WaitingForSync) => "waiting-for-sync",
            Some(Stage::Switching | Stage::Aborting) => "failover-in-progress",
        };
    let stream = instance.journal.tail();
    let backlog = stream.backlog.as_ref();
    let replicas = backlog.map_or(&[][..], |backlog| &backlog.replicas);
    fields.extend(fields!["connected_slaves" => replicas.len()]);
    for (number, replica) in replicas.iter().enumerate() {
        let state = if replica.online.load(Relaxed) { "online" } else { "send_bulk" };
        let (offset, lag) = (replica.applied().unwrap_or(0), replica.silent_seconds());
        let about = format!(
            "ip={},port={},state={state},offset={offset},lag={lag}",
            replica.host, replica.port
        );
        fields.push((format!("slave{number}"), about));
    }
    if config.min_replicas_to_write > 0 {
        fields.extend(
            fields!["min_slaves_good_slaves" => instance.replication.good_replicas.load(Relaxed)],
        );
    }
    let former = backlog.and_then(|backlog| backlog.history.former.as_ref());
    fields.extend(fields![
        "master_failover_state" => failover,
        "master_replid" => backlog.map_or(&instance.replication.first_id, |backlog| &backlog.history.id),
        "master_replid2" => former.map_or("0".repeat(40), |(id, _)| id.clone()),
        "master_repl_offset" => backlog.map_or(0, Backlog::end),
        "second_repl_offset" => former.map_or(-1, |(_, until)| until.cast_signed() + 1),
        "repl_backlog_active" => u8::from(backlog.is_some()),
        "repl_backlog_size" => config.repl_backlog_size,
        "repl_backlog_first_byte_offset" => backlog.map_or(0, |backlog| backlog.start() + 1),
        "repl_backlog_histlen" => backlog.map_or(0, |backlog| backlog.end() - backlog.start()),
    ]);
    fields
}

fn link(instance: &Instance, host: &str, port: u16) -> Fields {
    let link = instance.replication.link.lock().clone();
    let offset = instance.journal.offset();
    let (up, seconds_since) = (link.state == LinkState::Up, |then: i64| (now() - then) / 1000);
    let mut fields = fields![
        "role" => "slave",
        "master_host" => host.escape_debug(),
        "master_port" => port,
        "master_link_status" => if up { "up" } else { "down" },
        "master_last_io_seconds_ago" => if up { seconds_since(link.last_heard) } else { -1 },
        "master_sync_in_progress" => u8::from(link.state == LinkState::Syncing),
        "slave_read_repl_offset" => offset,
        "slave_repl_offset" => offset,
    ];
    if !up {
        fields.extend(fields![
            "master_link_down_since_seconds" => seconds_since(link.down_since),
            "master_link_stopped" => u8::from(link.state == LinkState::Stopped),
            "master_link_error" => link.last_error.replace(char::is_control, " "),
        ]);
    }
    // Sentinel must not promote a replica that has given up on its primary's data.
    let priority =
        if link.state == LinkState::Stopped { 0 } else { instance.config().replica_priority };
    fields.extend(
        fields!["slave_priority" => priority, "slave_read_only" => 1, "replica_announced" => 1],
    );
    fields
}

/// What replication adds to the section `stats`.
pub fn statistics(instance: &Instance) -> Fields {
    let replication = &instance.replication;
    fields![
        "sync_full" => replication.full_syncs.load(Relaxed),
        "sync_partial_ok" => replication.partial_syncs.load(Relaxed),
        "sync_partial_err" => replication.refused_partial_syncs.load(Relaxed),
        "sync_refused_field_deadlines" => replication.unfit_replicas.load(Relaxed),
    ]
}
