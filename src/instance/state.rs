//! The state that the threads share, and changes to its settings and users.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use super::barriers::Barriers;
use super::clients::{Client, Clients};
use super::command_log::CommandLogs;
use super::hotkeys::tracker::Tracker;
use super::id::random_id;
use super::latency::LatencyEvents;
use super::observers::Observers;
use super::pause::Pauses;
use super::persistence::Persistence;
use super::pubsub::{Delivery, PubSub};
use super::replication::Replication;
use super::scripts::Scripts;
use super::shared_keys::SharedKeys;
use super::stats::Stats;
use super::tracking::Tracking;
use super::wakeups::Wakeups;
use crate::acl::{self, Users};
use crate::config::{Config, KeyspaceEvents, OutputLimit};
use crate::journal::Journal;
use crate::store::{Message, Millis, now};

pub struct Instance {
    config: ArcSwap<Config>,
    users: ArcSwap<Users>,
    /// Rises with every change to the settings or the users, so that sessions can cache both.
    generation: AtomicU64,
    /// Its lock puts changes in one order, and its receivers hear of them.
    reconfigured: watch::Sender<()>,
    barriers: AtomicU16,
    /// Bytes under the memory limit that are promised to work in progress.
    pub(super) reserved: AtomicUsize,
    /// While eviction catches up: the size up to which writes go on. Otherwise 0.
    pub(super) allowance: AtomicUsize,
    pub(super) peak: Mutex<(usize, Millis)>,
    pub journal: Journal,
    pub shared_keys: SharedKeys,
    pub persistence: Persistence,
    pub replication: Replication,
    pub clients: Clients,
    pub pubsub: PubSub,
    pub wakeups: Wakeups,
    pub scripts: Scripts,
    pub stats: Stats,
    /// The microseconds from which a command is of interest to the slow log or to `LATENCY`.
    pub(super) slow_from: AtomicU64,
    pub command_logs: CommandLogs,
    pub latency: LatencyEvents,
    pub(super) monitors: Mutex<Vec<Arc<Client>>>,
    pub(super) pauses: Pauses,
    pub tracking: Tracking,
    /// `DEBUG SET-ACTIVE-EXPIRE`.
    purges_expired: AtomicBool,
    pub hotkeys: Tracker,
    pub acl_log: Mutex<acl::Log>,
    /// Where the server listens for plain TCP.
    pub addresses: Vec<SocketAddr>,
    /// What new connections to `tls-port` are met with.
    pub tls: Mutex<Option<TlsAcceptor>>,
    pub run_id: String,
    pub started: Millis,
}

impl Instance {
    pub fn new(
        config: Config,
        users: Users,
        commands: Vec<&'static str>,
        addresses: Vec<SocketAddr>,
    ) -> Self {
        let instance = Self {
            stats: Stats::new(config.shards, commands),
            journal: Journal::new(config.shards),
            shared_keys: SharedKeys::new(config.shards),
            reserved: AtomicUsize::new(0),
            allowance: AtomicUsize::new(0),
            peak: Mutex::default(),
            config: ArcSwap::from_pointee(config),
            users: ArcSwap::from_pointee(users),
            generation: AtomicU64::new(0),
            reconfigured: watch::Sender::new(()),
            barriers: AtomicU16::new(0),
            persistence: Persistence::default(),
            replication: Replication::default(),
            clients: Clients::default(),
            pubsub: PubSub::default(),
            wakeups: Wakeups::default(),
            scripts: Scripts::default(),
            slow_from: AtomicU64::new(0),
            command_logs: CommandLogs::default(),
            latency: LatencyEvents::default(),
            monitors: Mutex::default(),
            pauses: Pauses::default(),
            tracking: Tracking::default(),
            purges_expired: AtomicBool::new(true),
            hotkeys: Tracker::default(),
            acl_log: Mutex::default(),
            addresses,
            tls: Mutex::default(),
            run_id: random_id(),
            started: now(),
        };
        instance.derive_from_settings();
        instance
    }

    /// Sums up the settings that every batch would otherwise have to look at.
    fn derive_from_settings(&self) {
        let (config, observers) = (self.config(), &self.stats.observers);
        let (events, miss) = (config.notify_keyspace_events, KeyspaceEvents::MISS);
        // What expiry and eviction remove has no place in a client's order.
        let of_writes =
            !(KeyspaceEvents::CHANNELS | KeyspaceEvents::EXPIRED | KeyspaceEvents::EVICTED | miss);
        self.set_barrier(Barriers::WRITES_NOTIFIED, events.publishes(of_writes));
        self.set_barrier(Barriers::MISSES_NOTIFIED, events.publishes(miss));
        self.set_barrier(Barriers::NEEDS_REPLICAS, config.min_replicas_to_write > 0);
        // A threshold that is off becomes one that nothing reaches.
        let of_latency = Some(config.latency_monitor_threshold).filter(|&millis| millis > 0);
        let of_latency = of_latency.map_or(u64::MAX, |millis| millis.saturating_mul(1000));
        let slow_from = config.slowlog_log_slower_than.cast_unsigned().min(of_latency);
        self.slow_from.store(slow_from, Ordering::Relaxed);
        observers.set(Observers::TIMES, slow_from < 1000);
        let sizes = [config.commandlog_request_larger_than, config.commandlog_reply_larger_than];
        observers.set(Observers::SIZES, sizes.iter().any(|&size| size >= 0));
    }

    /// The current settings. Hold the guard briefly, or clone the `Arc` in it.
    #[inline]
    pub fn config(&self) -> Guard<Arc<Config>> {
        self.config.load()
    }

    pub fn users(&self) -> Guard<Arc<Users>> {
        self.users.load()
    }

    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    #[inline]
    pub fn barriers(&self) -> Barriers {
        Barriers::from_bits_retain(self.barriers.load(Ordering::Acquire))
    }

    pub fn set_barrier(&self, barrier: Barriers, raised: bool) {
        if raised {
            self.barriers.fetch_or(barrier.bits(), Ordering::Release);
        } else if self.barriers().contains(barrier) {
            self.barriers.fetch_and(!barrier.bits(), Ordering::Release);
        }
    }

    pub fn has_enough_replicas(&self, config: &Config) -> bool {
        self.replication.good_replicas.load(Ordering::Relaxed) >= config.min_replicas_to_write
            || config.min_replicas_max_lag == 0
    }

    /// Whether a write could be made as safe as the settings ask.
    pub fn can_keep_writes(&self) -> bool {
        let (config, barriers) = (self.config(), self.barriers());
        !barriers.contains(Barriers::LOG_FAILING)
            && !barriers.is_stopped_by_save(&config)
            && self.has_enough_replicas(&config)
    }

    /// Notes an event for `LATENCY`, if it has taken long enough.
    pub fn note_latency(&self, event: &'static str, took: Duration) {
        let millis = took.as_millis() as u64;
        if millis > 0 && (1..=millis).contains(&self.config().latency_monitor_threshold) {
            self.latency.add(event, millis);
        }
    }

    /// Whether expired entries are purged without anybody naming them.
    #[inline]
    pub fn purges_expired(&self) -> bool {
        self.purges_expired.load(Ordering::Relaxed)
    }

    pub fn set_purges_expired(&self, is_on: bool) {
        self.purges_expired.store(is_on, Ordering::Relaxed);
    }

    /// Delivers messages with no others between them. Returns how many subscriptions took one.
    pub fn publish<'m>(&self, messages: impl IntoIterator<Item = &'m Message>) -> usize {
        let limit = self.config().client_output_buffer_limit.pubsub;
        self.pubsub.publish(messages, self.delivery(limit))
    }

    pub(super) fn delivery(&self, limit: OutputLimit) -> Delivery<'_> {
        Delivery { limit, clients: &self.clients, stats: &self.stats }
    }

    /// Changes the settings and the users in one step, or neither if `change` fails.
    pub fn reconfigure<T, E>(
        &self,
        change: impl FnOnce(&mut Config, &mut Users) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut result = None;
        self.reconfigured.send_if_modified(|()| {
            let (mut config, mut users) =
                (Config::clone(&self.config()), Users::clone(&self.users()));
            let changed = result.insert(change(&mut config, &mut users)).is_ok();
            if changed {
                self.config.store(Arc::new(config));
                self.users.store(Arc::new(users));
                self.derive_from_settings();
                self.journal.configure(|| self.config());
                self.generation.fetch_add(1, Ordering::Release);
            }
            changed
        });
        result.expect("the closure has run")
    }

    /// Wakes a background task after each [`reconfigure`](Self::reconfigure).
    pub fn reconfigurations(&self) -> watch::Receiver<()> {
        self.reconfigured.subscribe()
    }
}
