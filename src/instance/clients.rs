//! The connected clients, as other threads see them and reach them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU8, AtomicU64, AtomicUsize, Ordering};
use std::task::{Poll, Waker};

use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::Notify;
use tracing::warn;

use super::observers::Observers;
use super::stats::{Counter, Stats};
use super::tracking::TrackingMode;
use crate::resp::Protocol;

bitflags::bitflags! {
    /// What another thread can tell a connection.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Signals: u8 {
        /// Close now, whatever is unsent.
        const KILL = 1;
        /// Run what has been received, send the replies, and close.
        const FINISH = 2;
        /// There are messages to take.
        const MESSAGES = 4;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientKind {
    #[default]
    Normal,
    /// Has subscriptions.
    PubSub,
    /// A replica that follows this server.
    Replica,
    /// The primary that this server follows.
    Primary,
}

/// The two ends of a connection.
#[derive(Clone, Debug)]
pub struct Endpoints {
    /// `None` on a Unix socket.
    pub peer: Option<SocketAddr>,
    /// The peer's address and our own, as `CLIENT LIST` shows them.
    pub remote: String,
    pub local: String,
    pub fd: i32,
}

/// The part of a session that others may see. Its connection updates it after each change.
#[derive(Clone, Default)]
pub struct Profile {
    pub name: Vec<u8>,
    pub library_name: Vec<u8>,
    pub library_version: Vec<u8>,
    pub user: Vec<u8>,
    pub kind: ClientKind,
    pub db: usize,
    pub protocol: Protocol,
    /// How many commands are queued, inside `MULTI`.
    pub queued: Option<usize>,
    /// The [fingerprints](Profile::fingerprint) of the keys that it watches.
    pub watched: Vec<u64>,
    pub channels: usize,
    pub patterns: usize,
    pub shard_channels: usize,
    pub blocked: bool,
    /// While it is blocked: the keys that it waits for, whether it minds their deletion, and whether
    /// it will give up.
    pub awaited: Vec<u64>,
    pub needs_keys: bool,
    pub has_timeout: bool,
    pub tracking: Option<TrackingMode>,
    pub is_monitor: bool,
    pub no_evict: bool,
    pub no_touch: bool,
    /// It follows `REDIRECT` from a replica to the primary, unless it `reads_replicas`.
    pub follows_redirects: bool,
    pub reads_replicas: bool,
    /// The worker that serves it.
    pub worker: usize,
}

impl Profile {
    /// Tells keys apart well enough to count them.
    pub fn fingerprint(db: usize, key: &[u8]) -> u64 {
        ahash::RandomState::with_seeds(1, 2, 3, 4).hash_one((db, key))
    }
}

/// How `CLIENT UNBLOCK` ends a wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unblock {
    Timeout,
    Error,
}

impl Unblock {
    pub const ERROR: &[u8] = b"UNBLOCKED client unblocked via CLIENT UNBLOCK";
}

/// Ends a wait, and says whether that was still going on.
type Interrupt = Box<dyn FnOnce(Unblock) -> bool + Send>;

/// Only the client's connection raises these.
#[derive(Default)]
pub struct Traffic {
    pub bytes_received: Counter,
    pub bytes_sent: Counter,
    pub reads: Counter,
    pub requests: Counter,
    /// The most output that has had to wait for the socket.
    pub most_unsent: Counter,
}

pub struct Client {
    pub id: u64,
    pub endpoints: Endpoints,
    pub created: i64,
    pub profile: Mutex<Profile>,
    /// When the last batch ran.
    pub last_active: AtomicI64,
    /// The id of the last command, or `usize::MAX`.
    pub last_command: AtomicUsize,
    /// Bytes received and not yet run, and bytes of replies not yet sent.
    pub input_bytes: AtomicUsize,
    pub output_bytes: AtomicUsize,
    /// The offset of the replication stream after its last write.
    pub write_offset: Arc<AtomicU64>,
    pub traffic: Traffic,
    interrupt: Mutex<Option<Interrupt>>,
    signals: AtomicU8,
    waker: Mutex<Option<Waker>>,
    messages: Mutex<Vec<u8>>,
}

impl Client {
    pub fn signal(&self, signals: Signals) {
        let before =
            Signals::from_bits_retain(self.signals.fetch_or(signals.bits(), Ordering::SeqCst));
        if !before.contains(signals)
            && let Some(waker) = &*self.waker.lock()
        {
            waker.wake_by_ref();
        }
    }

    #[inline]
    pub fn signals(&self) -> Signals {
        Signals::from_bits_retain(self.signals.load(Ordering::Acquire))
    }

    /// Whether it has been told to close, and so counts as gone.
    pub fn is_killed(&self) -> bool {
        self.signals().contains(Signals::KILL)
    }

    /// Closes a client whose unsent output has passed its limit.
    pub fn close_for_output(&self, stats: &Stats) {
        let address = &self.endpoints.remote;
        warn!("Closing the connection of {address}, which has passed client-output-buffer-limit");
        stats.output_limit_disconnections.fetch_add(1, Ordering::Relaxed);
        self.signal(Signals::KILL);
    }

    /// Says which task serves this client from now on.
    pub fn attach(&self, waker: Waker) {
        *self.waker.lock() = Some(waker);
    }

    /// Makes the current task the one that serves this client, and waits for one of `signals`.
    pub async fn signalled(&self, signals: Signals) {
        self.attach(std::future::poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
        std::future::poll_fn(|_| {
            if self.signals().intersects(signals) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Says how to end the wait that it is about to begin.
    pub fn on_unblock(&self, interrupt: impl FnOnce(Unblock) -> bool + Send + 'static) {
        *self.interrupt.lock() = Some(Box::new(interrupt));
    }

    /// Returns whether it was waiting.
    pub fn unblock(&self, how: Unblock) -> bool {
        let interrupt = self.interrupt.lock().take();
        interrupt.is_some_and(|interrupt| interrupt(how))
    }

    /// What its input and output take.
    pub fn buffered(&self) -> usize {
        self.input_bytes.load(Ordering::Relaxed) + self.unsent()
    }

    /// Queues an encoded message that answers no request.
    pub fn push(&self, message: &[u8]) {
        self.messages.lock().extend_from_slice(message);
        self.signal(Signals::MESSAGES);
    }

    pub fn take_messages(&self) -> Vec<u8> {
        self.signals.fetch_and(!Signals::MESSAGES.bits(), Ordering::SeqCst);
        std::mem::take(&mut self.messages.lock())
    }

    /// Replies and messages that wait to be sent.
    pub fn unsent(&self) -> usize {
        self.output_bytes.load(Ordering::Relaxed) + self.messages.lock().len()
    }
}

#[derive(Default)]
pub struct Clients {
    by_id: Mutex<BTreeMap<u64, Arc<Client>>>,
    last_id: AtomicU64,
    /// How many have `no_touch`.
    not_touching: Mutex<usize>,
    left: Notify,
    /// Rung for housekeeping when a client is new.
    pub joined: Notify,
    /// Rung for housekeeping when a subscriber is over its soft limit.
    pub backlog: Notify,
}

impl Clients {
    /// Raises the process's limit on file descriptors to suit `wanted` clients, as far as it may.
    /// Returns how many of them fit beside the server's own files.
    pub fn make_room(wanted: usize, shards: usize) -> usize {
        let reserved = 64 + 6 * shards as u64;
        let needed = wanted as u64 + reserved;
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let current = current.unwrap_or(u64::MAX);
        let raised = needed.min(maximum.unwrap_or(u64::MAX));
        let is_raised = raised > current
            && setrlimit(Resource::Nofile, Rlimit { current: Some(raised), maximum }).is_ok();
        let limit = if is_raised { raised } else { current };
        limit.min(needed).saturating_sub(reserved) as usize
    }

    pub fn len(&self) -> usize {
        self.by_id.lock().len()
    }

    pub fn get(&self, id: u64) -> Option<Arc<Client>> {
        self.by_id.lock().get(&id).cloned()
    }

    /// All clients, oldest first.
    pub fn all(&self) -> Vec<Arc<Client>> {
        self.by_id.lock().values().cloned().collect()
    }

    pub fn register(&self, endpoints: Endpoints) -> Arc<Client> {
        let now = super::now();
        let client = Arc::new(Client {
            id: self.last_id.fetch_add(1, Ordering::Relaxed) + 1,
            endpoints,
            created: now,
            profile: Mutex::default(),
            last_active: now.into(),
            last_command: usize::MAX.into(),
            input_bytes: 0.into(),
            output_bytes: 0.into(),
            write_offset: Arc::default(),
            traffic: Traffic::default(),
            interrupt: Mutex::default(),
            signals: 0.into(),
            waker: Mutex::default(),
            messages: Mutex::default(),
        });
        self.by_id.lock().insert(client.id, client.clone());
        self.joined.notify_one();
        client
    }

    pub fn set_no_touch(&self, client: &Client, is_on: bool, stats: &Stats) {
        if std::mem::replace(&mut client.profile.lock().no_touch, is_on) != is_on {
            let mut count = self.not_touching.lock();
            *count = if is_on { *count + 1 } else { *count - 1 };
            stats.observers.set(Observers::NO_TOUCH, *count > 0);
        }
    }

    pub fn remove(&self, client: &Client) {
        self.by_id.lock().remove(&client.id);
        self.left.notify_waiters();
    }

    /// Signals the clients that `chosen` picks, and waits until they have all left.
    pub async fn dismiss(&self, signals: Signals, chosen: impl Fn(&Client) -> bool) {
        self.all().iter().filter(|client| chosen(client)).for_each(|client| client.signal(signals));
        loop {
            let left = self.left.notified();
            if !self.by_id.lock().values().any(|client| chosen(client)) {
                return;
            }
            left.await;
        }
    }
}
