//! The settings of Redis and Valkey that tombola doesn't act on.
//!
//! A setting may be ignored only if an operator who relies on it loses no data and exposes
//! nothing. The rest are refused, unless they ask for what tombola does anyway.

use super::row::{Change, Effect, Kind};
use super::table::{Config, Setting};

/// Accepted without effect, each with Redis's default.
pub static IGNORED: &[Setting] = &[
    number("active-defrag-cycle-max", "25"),
    number("active-defrag-cycle-min", "1"),
    number("active-defrag-cycle-us", "500"),
    size("active-defrag-ignore-bytes", "104857600"),
    number("active-defrag-max-scan-fields", "1000"),
    number("active-defrag-threshold-lower", "10"),
    number("active-defrag-threshold-upper", "100"),
    number("active-expire-effort", "1"),
    flag("activedefrag", "no"),
    flag("activerehashing", "yes"),
    flag("always-show-logo", "no"),
    flag("aof-disable-auto-gc", "no"),
    size("aof-load-corrupt-tail-max-size", "0"),
    text("aof-rewrite-cpulist", "").or(&["aof_rewrite_cpulist"]),
    flag("aof-rewrite-incremental-fsync", "yes"),
    flag("aof-timestamp-enabled", "no"),
    flag("aof-use-rdb-preamble", "yes"),
    number("array-slice-size", "4096"),
    number("array-sparse-kmax", "10"),
    number("array-sparse-kmin", "5"),
    text("availability-zone", ""),
    number("backup-sealed-ttl", "0"),
    text("backupdirname", "backupdir"),
    text("bgsave-cpulist", "").or(&["bgsave_cpulist"]),
    text("bio-cpulist", "").or(&["bio_cpulist"]),
    flag("cluster-allow-pubsubshard-when-down", "yes"),
    flag("cluster-allow-reads-when-down", "no"),
    flag("cluster-allow-replica-migration", "yes"),
    number("cluster-announce-bus-port", "0"),
    text("cluster-announce-human-nodename", ""),
    number("cluster-blacklist-ttl", "60"),
    flag("cluster-bus-port-protected-mode", "no"),
    number("cluster-compatibility-sample-ratio", "0"),
    text("cluster-config-file", "nodes.conf"),
    text("cluster-config-save-behavior", "sync"),
    number("cluster-databases", "1"),
    size("cluster-link-sendbuf-limit", "0"),
    number("cluster-manual-failover-timeout", "5000"),
    number("cluster-message-gossip-perc", "10"),
    number("cluster-migration-barrier", "1"),
    number("cluster-node-timeout", "15000"),
    number("cluster-ping-interval", "0"),
    number("cluster-port", "0"),
    flag("cluster-replica-no-failover", "no").or(&["cluster-slave-no-failover"]),
    number("cluster-replica-validity-factor", "10").or(&["cluster-slave-validity-factor"]),
    flag("cluster-require-full-coverage", "yes"),
    size("cluster-slot-migration-handoff-max-lag-bytes", "1048576"),
    number("cluster-slot-migration-log-max-len", "1000"),
    number("cluster-slot-migration-max-archived-tasks", "32"),
    number("cluster-slot-migration-sync-buffer-drain-timeout", "60000"),
    number("cluster-slot-migration-write-pause-timeout", "10000"),
    flag("cluster-slot-stats-enabled", "no"),
    flag("crash-log-enabled", "yes"),
    flag("crash-memcheck-enabled", "yes"),
    text("debug-context", ""),
    flag("disable-thp", "yes"),
    flag("dual-channel-replication-enabled", "no"),
    flag("dynamic-hz", "yes"),
    text("enable-module-command", "no"),
    text("enable-protected-configs", "no"),
    number("events-per-io-thread", "2"),
    flag("extended-redis-compatibility", "no"),
    number("hash-max-listpack-entries", "512").or(&["hash-max-ziplist-entries"]),
    size("hash-max-listpack-value", "64").or(&["hash-max-ziplist-value"]),
    number("hash-max-template-entries", "0"),
    number("hash-min-template-entries", "0"),
    number("hash-rdb-load-max-template-entries", "0"),
    number("hash-rdb-load-min-template-entries", "0"),
    number("hash-rdb-load-template-disassembly-threshold", "0"),
    text("hash-seed", ""),
    flag("hide-user-data-from-log", "no"),
    number("hz", "10"),
    text("ignore-warnings", ""),
    number("io-threads", "1"),
    flag("io-threads-always-active", "no"),
    flag("io-threads-do-reads", "no"),
    flag("jemalloc-bg-thread", "yes"),
    number("key-load-delay", "0"),
    flag("key-memory-histograms", "no"),
    text("latency-tracking-info-percentiles", "50 99 99.9").list(),
    flag("lazyexpire-nested-arbitrary-keys", "yes"),
    flag("lazyfree-lazy-eviction", "no"),
    flag("lazyfree-lazy-expire", "no"),
    flag("lazyfree-lazy-server-del", "no"),
    flag("lazyfree-lazy-user-del", "no"),
    flag("lazyfree-lazy-user-flush", "no"),
    number("list-compress-depth", "0"),
    number("list-max-listpack-size", "-2").or(&["list-max-ziplist-size"]),
    number("list-max-ziplist-entries", "512"),
    size("list-max-ziplist-value", "64"),
    size("loading-process-events-interval-bytes", "2097152"),
    text("locale-collate", ""),
    text("log-format", "legacy"),
    text("log-timestamp-format", "legacy"),
    number("lookahead", "16"),
    flag("lua-replicate-commands", "yes"),
    number("max-new-connections-per-cycle", "10"),
    number("max-new-tls-connections-per-cycle", "1"),
    number("maxmemory-eviction-tenacity", "10"),
    number("min-io-threads-avoid-copy-reply", "7"),
    size("min-string-size-avoid-copy-reply", "16384"),
    size("min-string-size-avoid-copy-reply-threaded", "65536"),
    flag("mptcp", "no"),
    flag("no-appendfsync-on-rewrite", "no"),
    text("oom-score-adj", "no"),
    text("oom-score-adj-values", "0 200 800").list(),
    number("prefetch-batch-max-size", "16"),
    text("proc-title-template", "{title} {listen-addr} {server-mode}"),
    text("propagation-error-behavior", "ignore"),
    number("rdb-key-save-delay", "0"),
    flag("rdb-save-incremental-fsync", "yes"),
    text("rdb-version-check", "strict"),
    flag("rdbchecksum", "yes"),
    flag("rdbcompression", "yes"),
    text("rdma-bind", "").list(),
    number("rdma-completion-vector", "-1"),
    number("rdma-rx-size", "1048576"),
    number("repl-backlog-ttl", "3600"),
    flag("repl-disable-tcp-nodelay", "no"),
    text("repl-diskless-load", "disabled"),
    flag("repl-diskless-sync", "yes"),
    number("repl-diskless-sync-delay", "5"),
    number("repl-diskless-sync-max-replicas", "0"),
    flag("repl-mptcp", "no"),
    flag("repl-rdb-channel", "yes"),
    size("replica-full-sync-buffer-limit", "0"),
    flag("replica-ignore-disk-write-errors", "no"),
    flag("replica-ignore-maxmemory", "yes").or(&["slave-ignore-maxmemory"]),
    flag("replica-lazy-flush", "no").or(&["slave-lazy-flush"]),
    text("sanitize-dump-payload", "no"),
    text("server-cpulist", "").or(&["server_cpulist"]),
    number("set-max-intset-entries", "512"),
    number("set-max-listpack-entries", "128"),
    size("set-max-listpack-value", "64"),
    flag("set-proc-title", "yes"),
    number("shutdown-timeout", "10"),
    size("slot-migration-max-failover-repl-bytes", "0"),
    flag("syslog-enabled", "no"),
    text("syslog-facility", "local0"),
    text("syslog-ident", "redis"),
    text("tls-dh-params-file", ""),
    flag("tls-prefer-server-ciphers", "no"),
    number("tls-session-cache-size", "20480"),
    number("tls-session-cache-timeout", "300"),
    flag("tls-session-caching", "yes"),
    flag("use-exit-on-panic", "no"),
    flag("vset-force-single-threaded-execution", "no"),
    number("watchdog-period", "0"),
    number("zset-max-listpack-entries", "128").or(&["zset-max-ziplist-entries"]),
    size("zset-max-listpack-value", "64").or(&["zset-max-ziplist-value"]),
];

/// Refused, each with the one value, if any, that is harmless.
#[rustfmt::skip]
pub static REFUSED: &[Setting] = &[
    refused("bind-source-addr", Some(""), "The system chooses the source address."),
    refused("gopher-enabled", Some("no"), "There is no Gopher."),
    refused("import-mode", Some("no"), "Expiry and eviction can't be suspended."),
    refused("loadmodule", None, "There are no modules."),
    refused("lua-enable-deprecated-api", Some("no"), "The sandbox has no getfenv or setfenv.")
        .or(&["lua-enable-insecure-api"]),
    refused("preload-file", Some(""), "Put the file in `dir`, and name it with `dbfilename`."),
    refused("rdb-del-sync-files", Some("no"), "Snapshots are never deleted after a transfer."),
    refused("rdma-port", Some("0"), "There is no RDMA."),
    refused("replica-announced", Some("yes"), "A replica can't hide from Sentinel's clients."),
    refused("replica-read-only", Some("yes"), "A replica never takes writes from clients.")
        .or(&["slave-read-only"]),
    refused("sentinel", None, "Run Redis's own Sentinel beside tombola."),
    refused("shutdown-on-sigint", Some("default"), "A signal always acts as a plain SHUTDOWN."),
    refused("shutdown-on-sigterm", Some("default"), "A signal always acts as a plain SHUTDOWN."),
    refused("socket-mark-id", Some("0"), "Sockets aren't marked for the firewall."),
    refused("tls-auth-clients-user", Some("off"), "A certificate doesn't log a user in."),
    refused("tls-auto-reload-interval", Some("0"), "CONFIG SET tls-cert-file reads a renewed one."),
    refused("tls-ciphers", Some(""), "The cipher suites are rustls's, and can't be chosen."),
    refused("tls-ciphersuites", Some(""), "The cipher suites are rustls's, and can't be chosen."),
    refused("tls-client-key-file-pass", Some(""), "Private keys must not be encrypted.").secret(),
    refused("tls-expected-peer-name", Some(""), "Any name from a trusted authority is accepted."),
    refused("tls-key-file-pass", Some(""), "Private keys must not be encrypted.").secret(),
    refused("unixsocketgroup", Some(""), "The socket keeps the group it is made with."),
];

const fn flag(name: &'static str, default: &'static str) -> Setting {
    ignored(name, Kind::Flag, default)
}

const fn number(name: &'static str, default: &'static str) -> Setting {
    ignored(name, Kind::Number, default)
}

const fn size(name: &'static str, default: &'static str) -> Setting {
    ignored(name, Kind::Size, default)
}

const fn text(name: &'static str, default: &'static str) -> Setting {
    ignored(name, Kind::Text, default)
}

const fn ignored(name: &'static str, kind: Kind, default: &'static str) -> Setting {
    Setting::foreign(name, "", Effect::Ignored { kind, default })
}

const fn refused(name: &'static str, harmless: Option<&'static str>, why: &'static str) -> Setting {
    // However many words it is given, the complaint should be that it isn't supported.
    Setting::foreign(name, why, Effect::Refused { harmless }).list()
}

impl Setting {
    const fn foreign(name: &'static str, help: &'static str, effect: Effect<Config>) -> Self {
        Self {
            name,
            aliases: &[],
            help,
            change: Change::Live,
            secret: false,
            is_list: false,
            effect,
        }
    }

    const fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    const fn list(self) -> Self {
        Self { is_list: true, ..self }
    }

    const fn secret(self) -> Self {
        Self { secret: true, ..self }
    }
}
