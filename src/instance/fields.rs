//! The plain fields that `INFO` and the metrics share, under Redis's names.
//!
//! A field that would describe a part of Redis that doesn't exist here is left out.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashSet;

use super::cpu::CpuTime;
use super::stats::{Census, Tally, WorkerStats};
use crate::instance::pubsub::Topic;
use crate::instance::report::{self, Fields, fields};
use crate::instance::{self, Barriers, ClientKind, Instance, REDIS_VERSION};

pub fn server(instance: &Instance) -> Fields {
    let (config, now, system) = (instance.config(), instance::now(), rustix::system::uname());
    let system = [system.sysname(), system.release(), system.machine()];
    let uptime = (now - instance.started).max(0) / 1000;
    fields! {
        "redis_version" => REDIS_VERSION,
        "server_name" => "tombola",
        "tombola_version" => env!("CARGO_PKG_VERSION"),
        "redis_mode" => config.mode(),
        "os" => system.map(|word| word.to_string_lossy()).join(" "),
        "arch_bits" => usize::BITS,
        "multiplexing_api" => "epoll",
        "process_id" => std::process::id(),
        "process_supervised" => config.supervised,
        "run_id" => instance.run_id,
        "tcp_port" => if config.port == 0 { config.tls_port } else { config.port },
        "server_time_usec" => now * 1000,
        "uptime_in_seconds" => uptime,
        "uptime_in_days" => uptime / 86_400,
        "executable" => std::env::current_exe().unwrap_or_default().display(),
        "config_file" => config.file.clone().unwrap_or_default().display(),
        "shards" => config.shards,
        "io_uring_workers" => instance.stats.rings.load(Relaxed),
    }
}

/// O(clients).
pub fn clients(instance: &Instance) -> Fields {
    let (mut connected, mut blocked, mut subscribed, mut watching) = (0, 0, 0, 0);
    let (mut most_input, mut most_output, mut timed) = (0, 0, 0);
    let [mut watched, mut awaited, mut needed] = [(); 3].map(|()| AHashSet::<u64>::new());
    for client in instance.clients.all().iter().filter(|client| !client.is_killed()) {
        most_input = client.input_bytes.load(Relaxed).max(most_input);
        most_output = client.unsent().max(most_output);
        let profile = client.profile.lock();
        connected += usize::from(profile.kind != ClientKind::Replica);
        blocked += usize::from(profile.blocked);
        subscribed += usize::from(profile.kind == ClientKind::PubSub);
        watching += usize::from(!profile.watched.is_empty());
        timed += usize::from(profile.has_timeout);
        watched.extend(&profile.watched);
        awaited.extend(&profile.awaited);
        needed.extend(profile.awaited.iter().filter(|_| profile.needs_keys));
    }
    let paused = match (
        instance.is_paused(Barriers::READS_PAUSED),
        instance.is_paused(Barriers::WRITES_PAUSED),
    ) {
        (true, _) => "all",
        (_, true) => "write",
        _ => "none",
    };
    fields! {
        "connected_clients" => connected,
        "maxclients" => instance.config().maxclients,
        "client_recent_max_input_buffer" => most_input,
        "client_recent_max_output_buffer" => most_output,
        "blocked_clients" => blocked,
        "pubsub_clients" => subscribed,
        "watching_clients" => watching,
        "tracking_clients" => instance.tracking.totals().clients,
        "clients_in_timeout_table" => timed,
        "total_watched_keys" => watched.len(),
        "total_blocking_keys" => awaited.len(),
        "total_blocking_keys_on_nokey" => needed.len(),
        "paused_actions" => paused,
    }
}

pub fn statistics(instance: &Instance, census: &Census) -> Fields {
    let stats = &instance.stats;
    let traffic = |tally: fn(&WorkerStats) -> &Tally| -> u64 {
        stats.workers.iter().map(|worker| tally(worker).get()).sum()
    };
    let commands = stats.commands().map(|(_, totals)| totals.calls).sum();
    let (received, sent) =
        (traffic(|worker| &worker.bytes_received), traffic(|worker| &worker.bytes_sent));
    let [command_rate, input_rate, output_rate] =
        stats.rates.lock().read([commands, received, sent]);
    let shared_reads = traffic(|worker| &worker.shared_reads);
    let (tracking, slow) = (instance.tracking.totals(), *stats.slow.lock());
    let errors: u64 = stats.errors.lock().values().sum();
    let mut fields = fields! {
        "total_connections_received" => stats.connections_received.load(Relaxed),
        "total_commands_processed" => commands,
        "instantaneous_ops_per_sec" => command_rate.round(),
        "total_net_input_bytes" => received,
        "total_net_output_bytes" => sent,
        "total_net_repl_input_bytes" => stats.replication_bytes_received.load(Relaxed),
        "total_net_repl_output_bytes" => stats.replication_bytes_sent.load(Relaxed),
        "instantaneous_input_kbps" => format!("{:.2}", input_rate / 1024.0),
        "instantaneous_output_kbps" => format!("{:.2}", output_rate / 1024.0),
        "rejected_connections" => stats.connections_rejected.load(Relaxed),
        "expired_subkeys" => census.total(|counts| counts.expired_fields),
        "expired_keys" => census.total(|counts| counts.expired_keys),
        "evicted_keys" => census.total(|counts| counts.evicted_keys),
        "evicted_clients" => stats.evicted_clients.load(Relaxed),
        "keyspace_hits" => census.total(|counts| counts.hits) + shared_reads,
        "keyspace_misses" => census.total(|counts| counts.misses),
        "shared_keys" => instance.shared_keys.count(),
        "shared_key_reads" => shared_reads,
        "scripts_on_own_shards" => traffic(|worker| &worker.scripts_on_own_shards),
        "scripts_on_all_shards" => traffic(|worker| &worker.scripts_on_all_shards),
        "evicted_scripts" => instance.scripts.cache.totals().2,
        "pubsub_channels" => instance.pubsub.count(Topic::Channel),
        "pubsub_patterns" => instance.pubsub.count(Topic::Pattern),
        "pubsubshard_channels" => instance.pubsub.count(Topic::ShardChannel),
        "tracking_total_keys" => tracking.keys,
        "tracking_total_items" => tracking.entries,
        "tracking_total_prefixes" => tracking.prefixes,
        "slowlog_commands_count" => slow.count,
        "slowlog_commands_time_ms_max" => format!("{:.2}", slow.most_micros as f64 / 1000.0),
        "slowlog_commands_time_ms_sum" => format!("{:.2}", slow.micros as f64 / 1000.0),
        "total_error_replies" => errors,
        "total_reads_processed" => traffic(|worker| &worker.reads),
        "total_writes_processed" => traffic(|worker| &worker.writes),
        "client_query_buffer_limit_disconnections" => stats.input_limit_disconnections.load(Relaxed),
        "client_output_buffer_limit_disconnections" => stats.output_limit_disconnections.load(Relaxed),
    };
    for (reason, count) in instance.acl_log.lock().denials() {
        fields.push((format!("acl_access_denied_{reason}"), count.to_string()));
    }
    fields.extend(report::statistics(instance));
    fields
}

/// Seconds of processor time. Empty on a system without `/proc`.
pub fn cpu() -> Fields {
    let seconds = |time: Duration| format!("{:.6}", time.as_secs_f64());
    CpuTime::used().map_or_else(Fields::new, |used| {
        fields!["used_cpu_user" => seconds(used.user), "used_cpu_sys" => seconds(used.system)]
    })
}

/// Empty unless `HOTKEYS` has results.
pub fn hotkeys(instance: &Instance) -> Fields {
    let Some((is_active, totals)) = instance.hotkeys.status(&instance.stats) else {
        return Fields::new();
    };
    fields! {
        "hotkeys-tracking-active" => u8::from(is_active),
        "hotkeys-cmd-cpu-time" => totals.overhead_nanos / 1_000_000,
    }
}
