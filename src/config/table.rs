//! The settings that act. Each entry is at once a field of [`Config`], its default, its syntax
//! and its documentation, so adding a setting takes one entry here and nothing else.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::thread;

use super::keyspace_events::{EventLetters, KeyspaceEvents};
use super::renames::Renames;
use super::row::{Change, Effect, Row, is_list, settings};
use super::structured::*;
use super::syntax::*;
use super::types::*;

pub type Setting = Row<Config>;

const MB: usize = 1 << 20;
const MOST_SHARDS: usize = 1024;

settings! {
    /// All that a server can be told. Start from the default and [`set`](Self::set) the rest.
    #[derive(Clone)]
    pub struct Config {
        /// The `user` lines, in order.
        pub(crate) users: Vec<UserLine>,
        pub(crate) renames: Renames,
        /// The names of the settings without effect that were given, each once.
        pub(crate) notices: Vec<String>,
        /// What is doubtful about lines that were accepted, for the log.
        pub(crate) warnings: Vec<String>,
        /// The absolute path of the file that the server was started with.
        pub(crate) file: Option<PathBuf>,
        /// The values of the settings without effect that were given.
        pub(super) ignored: BTreeMap<&'static str, Vec<u8>>,
    }

    "Network" {
        /// The TCP port to listen on. 0 is none if there is a `unixsocket` or a `tls-port`, and
        /// else any free one.
        "port" => port: u16 = 6379, PORT, Startup;
        /// The addresses or host names to listen on. `*` is all of IPv4 and `::*` all of IPv6. A `-` before an
        /// address lets the server start without it.
        "bind" => bind: Vec<Bind> = loopback(), Addresses, Startup;
        /// How many connections may wait to be accepted.
        "tcp-backlog" => tcp_backlog: u32 = 511, Number(0, INT), Startup;
        /// Seconds of silence before TCP probes a client, or 0 for never.
        "tcp-keepalive" => tcp_keepalive: u64 = 300, Number(0, INT), Live;
        /// Send many clients' replies in one system call, where the system allows io_uring.
        "io-uring" => io_uring: bool = true, YesNo, Startup;
        /// The path of a Unix socket to listen on.
        "unixsocket" => unixsocket: Option<PathBuf> = None, Optional(Text), Startup;
        /// The socket's permissions in octal, or 0 to leave them to the umask.
        "unixsocketperm" => unixsocketperm: u32 = 0, Mode, Startup;
        /// Serve only this machine while the default user has no password.
        "protected-mode" => protected_mode: bool = true, YesNo, Live;
        /// Seconds after which an idle client is closed, or 0 for never.
        "timeout" => timeout: u64 = 0, Number(0, INT), Live;
        /// The port on which Prometheus can fetch metrics, or 0 for none.
        "metrics-port" => metrics_port: u16 = 0, PORT, Startup;
    }

    "General" {
        /// How many worker threads share the keys, from 1 to 1024.
        "shards" => shards: usize = cores(), Number(1, MOST_SHARDS as i128), Startup;
        /// A number that makes draws repeatable, and so predictable. For tests only.
        "seed" => seed: Option<u64> = None, Optional(Number(0, UNSIGNED_LONG)), Startup;
        /// How many databases `SELECT` can choose from, up to 65536.
        "databases" => databases: usize = 16, Number(1, 65_536), Startup;
        /// The directory that holds the data.
        "dir" => dir: PathBuf = ".".into(), Directory, Protected;
        /// How much to log: `debug`, `verbose`, `notice`, `warning` or `nothing`.
        "loglevel" => loglevel: LogLevel = LogLevel::Notice, Choice, Live;
        /// The file to log to, in place of the terminal.
        "logfile" => logfile: Option<PathBuf> = None, Optional(Text), Startup;
        /// A file that holds the process id while the server runs.
        "pidfile" => pidfile: Option<PathBuf> = None, Optional(Text), Startup;
        /// Run in the background.
        "daemonize" => daemonize: bool = false, YesNo, Startup;
        /// The service manager to tell of readiness: `systemd`, `upstart`, `auto` or `no`.
        "supervised" => supervised: Supervised = Supervised::No, Choice, Startup;
    }

    "Limits" {
        /// How many clients may be connected at once.
        "maxclients" => maxclients: usize = 10_000, Number(1, UNSIGNED_INT), Live;
        /// The size of the longest argument in a request.
        "proto-max-bulk-len" => proto_max_bulk_len: usize = 512 * MB, Size(MB as i128, LONG), Live;
        /// How much of a client's input may wait to be run.
        "client-query-buffer-limit" => client_query_buffer_limit: usize = 1024 * MB,
            Size(MB as i128, LONG), Live;
        /// `class hard soft seconds`, for the classes `normal`, `replica` and `pubsub`. A client
        /// is closed when its unsent output passes the hard size, or stays over the soft size for
        /// that long. 0 is no limit.
        "client-output-buffer-limit" => client_output_buffer_limit: OutputLimits = output_limits(),
            ClassLimits, Live;
        /// How much the buffers of all clients may take together, as a size or a percentage of
        /// `maxmemory`, or 0 for no limit. Past it, the clients that take most are closed.
        "maxmemory-clients" => maxmemory_clients: Share = Share::Bytes(0), SizeOrPercentage, Live;
        /// How many keys are remembered for clients' caches, or 0 for any number.
        "tracking-table-max-keys" => tracking_table_max_keys: usize = 1_000_000, Number(0, LONG), Live;
        /// A draw, `MGET` or `HMGET` whose reply would pass this size is refused.
        "max-reply-size" => max_reply_size: usize = 512 * MB, Size(1, LONG), Live;
        /// How much memory the data of all shards may take together, or 0 for no limit.
        "maxmemory" => maxmemory: usize = 0, Size(0, UNSIGNED_LONG), Live;
        /// What happens at `maxmemory`. `noeviction` refuses writes. `allkeys-lru`, `allkeys-lfu`
        /// and `allkeys-random` evict any key; `volatile-lru`, `volatile-lfu`, `volatile-random`
        /// and `volatile-ttl` only keys that expire.
        "maxmemory-policy" => maxmemory_policy: MaxmemoryPolicy = MaxmemoryPolicy::NoEviction,
            Choice, Live;
        /// How many keys are sampled for each one that is evicted.
        "maxmemory-samples" => maxmemory_samples: usize = 5, Number(1, 64), Live;
        /// The higher this is, the more uses it takes to raise a key's frequency counter.
        "lfu-log-factor" => lfu_log_factor: u32 = 10, Number(0, INT), Live;
        /// Idle minutes that lower a key's frequency counter by one, or 0 for never.
        "lfu-decay-time" => lfu_decay_time: u32 = 1, Number(0, INT), Live;
    }

    "Types" {
        /// The size up to which a HyperLogLog keeps its sparse form.
        "hll-sparse-max-bytes" => hll_sparse_max_bytes: usize = 3000, Size(0, LONG), Live;
        /// How many entries a block of a stream holds, or 0 for any number. Trimming with `~`
        /// removes whole blocks.
        "stream-node-max-entries" => stream_node_max_entries: usize = 100, Number(0, LONG), Live;
        /// How large such a block gets, or 0 for any size.
        "stream-node-max-bytes" => stream_node_max_bytes: usize = 4096, Size(0, LONG), Live;
        /// Seconds for which a stream remembers an id of `XADD … IDMP`, until `XCFGSET` says otherwise.
        "stream-idmp-duration" => stream_idmp_duration: u64 = 100, Number(1, 86_400), Live;
        /// How many such ids it remembers for each producer.
        "stream-idmp-maxsize" => stream_idmp_maxsize: usize = 100, Number(1, 10_000), Live;
    }

    "Scripts" {
        /// Milliseconds after which a running script makes other clients get `BUSY`, or 0 for never.
        "busy-reply-threshold" | "lua-time-limit"
            => busy_reply_threshold: u64 = 5000, Number(0, LONG), Live;
        /// How much memory one Lua interpreter may take. A script that needs more gets an error.
        "max-script-memory" => max_script_memory: usize = 512 * MB, Size(1 << 20, LONG), Live;
        /// How much the sources of the cached scripts may take, and as much those of the libraries.
        "max-script-cache" => max_script_cache: usize = 64 * MB, Size(1, LONG), Live;
    }

    "Observing" {
        /// Which changes to keys are published, as in `Ex` or `KEA`.
        "notify-keyspace-events" => notify_keyspace_events: KeyspaceEvents = KeyspaceEvents::empty(),
            EventLetters, Live;
        /// Microseconds from which a command enters the slow log, or -1 for never.
        "slowlog-log-slower-than" | "commandlog-execution-slower-than"
            => slowlog_log_slower_than: i64 = 10_000, Number(-1, LONG), Live;
        /// How many entries the slow log keeps.
        "slowlog-max-len" | "commandlog-slow-execution-max-len"
            => slowlog_max_len: usize = 128, Number(0, LONG), Live;
        /// How many words of a command the slow log keeps.
        "slowlog-entry-max-argc" => slowlog_entry_max_argc: usize = 32, Number(2, INT), Live;
        /// How many bytes of each word it keeps.
        "slowlog-entry-max-string-len" => slowlog_entry_max_string_len: usize = 128,
            Size(1, LONG), Live;
        /// The size above which a request enters `COMMANDLOG`, or -1 for never.
        "commandlog-request-larger-than" => commandlog_request_larger_than: i64 = -1,
            Number(-1, LONG), Live;
        /// How many such requests it keeps.
        "commandlog-large-request-max-len" => commandlog_large_request_max_len: usize = 128,
            Number(0, LONG), Live;
        /// The size above which a reply enters `COMMANDLOG`, or -1 for never.
        "commandlog-reply-larger-than" => commandlog_reply_larger_than: i64 = -1,
            Number(-1, LONG), Live;
        /// How many such replies it keeps.
        "commandlog-large-reply-max-len" => commandlog_large_reply_max_len: usize = 128,
            Number(0, LONG), Live;
        /// Milliseconds from which `LATENCY` notes an event, or 0 for never.
        "latency-monitor-threshold" => latency_monitor_threshold: u64 = 0, Number(0, LONG), Live;
        /// Keep a histogram of each command's latency.
        "latency-tracking" => latency_tracking: bool = true, YesNo, Live;
        /// How many entries `ACL LOG` keeps.
        "acllog-max-len" => acllog_max_len: usize = 128, Number(0, LONG), Live;
    }

    "Access" {
        /// The default user's password.
        "requirepass" => requirepass: Option<Vec<u8>> = None, Optional(Text), Live, secret: true;
        /// A file of users, for `ACL LOAD` and `ACL SAVE`. It rules out `user` lines.
        "aclfile" => aclfile: Option<PathBuf> = None, Optional(Text), Startup;
        /// The channels that a new user may use: `resetchannels` for none, or `allchannels`.
        "acl-pubsub-default" => acl_pubsub_default: AclPubsubDefault
            = AclPubsubDefault::ResetChannels, Choice, Live;
        /// Who may send `DEBUG`: `no` one, `local` clients, or with `yes` all.
        "enable-debug-command" => enable_debug_command: Enabled = Enabled::No, Choice, Startup;
    }

    "TLS" {
        /// The port to listen on for TLS, or 0 for none.
        "tls-port" => tls_port: u16 = 0, PORT, Startup;
        /// The server's certificate chain, in PEM. A `CONFIG SET` of any `tls-` setting reads all
        /// the files again.
        "tls-cert-file" => tls_cert_file: Option<PathBuf> = None, Optional(Text), Live;
        /// The server's private key, in PEM.
        "tls-key-file" => tls_key_file: Option<PathBuf> = None, Optional(Text), Live;
        /// The authorities whose certificates are trusted, in PEM.
        "tls-ca-cert-file" => tls_ca_cert_file: Option<PathBuf> = None, Optional(Text), Live;
        /// A directory of such authorities.
        "tls-ca-cert-dir" => tls_ca_cert_dir: Option<PathBuf> = None, Optional(Text), Live;
        /// The certificate to show to a primary, if not the server's own.
        "tls-client-cert-file" => tls_client_cert_file: Option<PathBuf> = None,
            Optional(Text), Live;
        /// The private key of that certificate.
        "tls-client-key-file" => tls_client_key_file: Option<PathBuf> = None,
            Optional(Text), Live;
        /// Whether clients must show a certificate: `yes`, `no` or `optional`.
        "tls-auth-clients" => tls_auth_clients: TlsAuthClients = TlsAuthClients::Yes,
            Choice, Live;
        /// The versions allowed, of `TLSv1.2` and `TLSv1.3`, within one pair of quotes. Empty
        /// allows both.
        "tls-protocols" => tls_protocols: Vec<TlsVersion> = Vec::new(), TlsVersions, Live;
        /// Connect to the primary with TLS.
        "tls-replication" => tls_replication: bool = false, YesNo, Startup;
        /// Have `MIGRATE` connect with TLS.
        "tls-cluster" => tls_cluster: bool = false, YesNo, Live;
    }

    "Persistence" {
        /// Pairs of `seconds changes`: take a snapshot after that long, if there were that many
        /// changes. `""` turns snapshots off.
        "save" => save: Vec<SavePoint> = save_points(), SavePoints, Live;
        /// The snapshot's name within `dir`.
        "dbfilename" => dbfilename: PathBuf = "dump.rdb".into(), FileName, Protected;
        /// Who can read the deadlines of hash fields in snapshots, `DUMP` and `MIGRATE`: `valkey` 9,
        /// or `redis` 7.4 and later. tombola reads both.
        "rdb-dialect" => rdb_dialect: RdbDialect = RdbDialect::Valkey, Choice, Live;
        /// Refuse writes while the latest snapshot has failed.
        "stop-writes-on-bgsave-error" => stop_writes_on_bgsave_error: bool = true, YesNo, Live;
        /// Record every change in the append-only file (AOF).
        "appendonly" => appendonly: bool = false, YesNo, Live;
        /// When to sync the AOF: `always` before replying, `everysec`, or `no` to leave it to the
        /// system.
        "appendfsync" => appendfsync: AppendFsync = AppendFsync::Everysec, Choice, Live;
        /// What the names of the AOF's parts begin with.
        "appendfilename" => appendfilename: PathBuf = "appendonly.aof".into(), FileName, Startup;
        /// The AOF's directory within `dir`.
        "appenddirname" => appenddirname: PathBuf = "appendonlydir".into(), FileName, Startup;
        /// Start even if a crash tore the end of the AOF, and cut that end off.
        "aof-load-truncated" => aof_load_truncated: bool = true, YesNo, Live;
        /// Rewrite the AOF when it has grown by this percentage, or 0 for never.
        "auto-aof-rewrite-percentage" => auto_aof_rewrite_percentage: u64 = 100,
            Number(0, INT), Live;
        /// The size below which the AOF isn't rewritten for its growth.
        "auto-aof-rewrite-min-size" => auto_aof_rewrite_min_size: usize = 64 * MB,
            Size(0, LONG), Live;
        /// When loading, drop keys of types that tombola lacks, such as JSON, and carry on.
        "skip-unsupported-keys" => skip_unsupported_keys: bool = false, YesNo, Live;
    }

    "Replication" {
        /// The `host port` of a primary to follow. The `REPLICAOF` command changes it later.
        "replicaof" | "slaveof" => replicaof: Option<(String, u16)> = None, Primary, Startup;
        /// The password to give the primary.
        "masterauth" | "primaryauth" => masterauth: Option<Vec<u8>> = None,
            Optional(Text), Live, secret: true;
        /// The user to log in to the primary as.
        "masteruser" | "primaryuser" => masteruser: Option<Vec<u8>> = None,
            Optional(Text), Live, secret: true;
        /// As a replica, go on answering while the link to the primary is down.
        "replica-serve-stale-data" | "slave-serve-stale-data"
            => replica_serve_stale_data: bool = true, YesNo, Live;
        /// Sentinel promotes the replica with the lowest priority, and never one with 0.
        "replica-priority" | "slave-priority" => replica_priority: u32 = 100, Number(0, INT), Live;
        /// The address that a replica reports, if not the one that it connects from.
        "replica-announce-ip" | "slave-announce-ip" => replica_announce_ip: Option<String> = None,
            Optional(Host), Live;
        /// The port that a replica reports, or 0 for the one that it listens on.
        "replica-announce-port" | "slave-announce-port" => replica_announce_port: u16 = 0,
            PORT, Live;
        /// Before 8, Redis doesn't tell its primary its version. Such replicas are taken to be this one:
        /// `6.2`, which is sent no streams or functions, `7.0`, `7.2`, or `7.4`, which knows the deadlines
        /// of hash fields.
        "repl-oldest-redis" => repl_oldest_redis: RedisVersion = RedisVersion::V70, Choice, Live;
        /// The size of the recent changes kept for replicas that reconnect.
        "repl-backlog-size" => repl_backlog_size: usize = MB, Size(1, LONG), Live;
        /// Seconds of silence after which a replication link is given up.
        "repl-timeout" => repl_timeout: u64 = 60, Number(1, INT), Live;
        /// Seconds between a primary's pings to its replicas.
        "repl-ping-replica-period" | "repl-ping-slave-period"
            => repl_ping_replica_period: u64 = 10, Number(1, INT), Live;
        /// Refuse writes unless this many replicas are keeping up.
        "min-replicas-to-write" | "min-slaves-to-write"
            => min_replicas_to_write: usize = 0, Number(0, INT), Live;
        /// Seconds since it was last heard for which a replica counts as keeping up.
        "min-replicas-max-lag" | "min-slaves-max-lag"
            => min_replicas_max_lag: u64 = 10, Number(0, INT), Live;
    }

    "Cluster clients" {
        /// Appear as a cluster of one node, which holds all slots.
        "cluster-enabled" => cluster_enabled: bool = false, YesNo, Startup;
        /// The address that clients are told, if not the one that each has connected to.
        "cluster-announce-ip" => cluster_announce_ip: Option<String> = None, Optional(Host), Live;
        /// The same for clients on IPv4 alone. It takes precedence.
        "cluster-announce-client-ipv4" => cluster_announce_client_ipv4: Option<String> = None,
            Optional(Host), Live;
        /// The same for clients on IPv6.
        "cluster-announce-client-ipv6" => cluster_announce_client_ipv6: Option<String> = None,
            Optional(Host), Live;
        /// A host name that clients are told.
        "cluster-announce-hostname" => cluster_announce_hostname: Option<String> = None,
            Optional(Host), Live;
        /// Which of the two clients should connect to: `ip` or `hostname`. With
        /// `unknown-endpoint` they keep the host that they know.
        "cluster-preferred-endpoint-type" => cluster_preferred_endpoint_type: EndpointType
            = EndpointType::Ip, Choice, Live;
        /// The port that clients are told, or 0 for `port`.
        "cluster-announce-port" => cluster_announce_port: u16 = 0, PORT, Live;
        /// The port that TLS clients are told, or 0 for `tls-port`.
        "cluster-announce-tls-port" => cluster_announce_tls_port: u16 = 0, PORT, Live;
        /// Valkey's setting, which takes precedence over `cluster-announce-port`.
        "cluster-announce-client-port" => cluster_announce_client_port: u16 = 0, PORT, Live;
        /// The same for TLS.
        "cluster-announce-client-tls-port" => cluster_announce_client_tls_port: u16 = 0, PORT, Live;
    }
}

pub fn settings() -> impl Iterator<Item = &'static Setting> {
    TOPICS.iter().flat_map(|(_, settings)| *settings)
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_SHARDS))
}

fn loopback() -> Vec<Bind> {
    let bind = |host: &str, optional| Bind { host: host.into(), optional };
    vec![bind("127.0.0.1", false), bind("::1", true)]
}

fn save_points() -> Vec<SavePoint> {
    let point = |seconds, changes| SavePoint { seconds, changes };
    vec![point(3600, 1), point(300, 100), point(60, 10_000)]
}

fn output_limits() -> OutputLimits {
    let limit = |hard, soft| OutputLimit { hard, soft, soft_seconds: 60 };
    OutputLimits {
        normal: OutputLimit::default(),
        replica: limit(256 * MB, 64 * MB),
        pubsub: limit(32 * MB, 8 * MB),
    }
}
