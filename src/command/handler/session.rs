//! What the server remembers about one connection between its commands.

use std::any::Any;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;

use super::attachment::Attachment;
use super::fieldsets::Fieldsets;
use crate::acl::User;
use crate::config::Config;
use crate::instance::clients::Profile;
use crate::instance::{Client, ClientKind, Instance, Signals, Subscriptions};
use crate::resp::{Limits, Protocol, Reply};
use crate::store::{ShardId, Waiter, Watch};

pub struct Session {
    pub instance: Arc<Instance>,
    pub client: Arc<Client>,
    /// The settings and the user as of `generation`.
    pub config: Arc<Config>,
    pub user: Arc<User>,
    generation: u64,
    pub authenticated: bool,
    pub db: usize,
    pub protocol: Protocol,
    pub transaction: Option<Transaction>,
    pub watched: Watched,
    pub subscriptions: Subscriptions,
    pub fieldsets: Fieldsets,
    pub modes: Modes,
    /// The time that the running command has taken before it began to wait. It is counted afterwards.
    pub blocked_nanos: Option<u64>,
    /// Past `maxmemory`, as of the start of the batch.
    pub out_of_memory: bool,
    /// What a would-be replica has said of itself.
    pub attachment: Option<Box<Attachment>>,
    /// What the connection must do once the running command has given its shards back.
    pub followup: Option<Followup>,
    /// The running command is to go on with another shard.
    pub visit: Option<Visit>,
}

bitflags::bitflags! {
    /// What sets a connection's requests apart from the usual. With none, nothing else is looked at.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Modes: u8 {
        const REPLY_OFF = 1;
        /// The running request is `CLIENT REPLY SKIP`, or the one after that.
        const SKIPS_NEXT = 1 << 1;
        const SKIPS_THIS = 1 << 2;
        const MUTED = Self::REPLY_OFF.bits() | Self::SKIPS_NEXT.bits() | Self::SKIPS_THIS.bits();
        const TRACKING = 1 << 3;
        /// `CLIENT CACHING` has spoken of the next command.
        const CACHING = 1 << 4;
        const MONITOR = 1 << 5;
        const NO_TOUCH = 1 << 6;
        const REDIRECTS = 1 << 7;
    }
}

/// The commands queued since `MULTI`. Their requests stay in the connection's input.
#[derive(Default)]
pub struct Transaction {
    pub queued: Vec<Queued>,
    /// A command was refused, so `EXEC` must run none.
    pub failed: bool,
}

#[derive(Clone, Copy)]
pub struct Queued {
    /// The command's id, and the number of its request in the input.
    pub command: usize,
    pub request: usize,
}

/// How far a command has come that visits the shards one after another.
pub struct Visit {
    pub next: ShardId,
    /// The time that it has taken so far.
    pub nanos: u64,
    progress: Box<dyn Any + Send>,
}

/// A command that has been queued at the keys that it waits for.
pub struct Blocked {
    pub waiter: Arc<Waiter>,
    pub answer: oneshot::Receiver<Reply>,
    pub timeout: Option<Duration>,
}

/// The watches of a session, by database and key.
pub type Watched = BTreeMap<(usize, Box<[u8]>), Watch>;

pub enum Followup {
    /// Send the replies so far, and close.
    Close,
    /// The command's reply comes from this future.
    Reply(Pin<Box<dyn Future<Output = Reply> + Send>>),
    /// The command has several keys and would block. It must announce them, and run again.
    Announce,
    Wait(Blocked),
    /// The connection is a replica's from now on.
    Feed(Box<Attachment>),
}

impl Session {
    pub fn new(instance: Arc<Instance>, client: Arc<Client>) -> Self {
        let generation = instance.generation();
        let users = instance.users();
        let session = Self {
            config: instance.config().clone(),
            user: users.default_user().clone(),
            authenticated: !users.needs_authentication(),
            generation,
            instance,
            client,
            db: 0,
            protocol: Protocol::Resp2,
            transaction: None,
            watched: Watched::new(),
            subscriptions: Subscriptions::default(),
            fieldsets: Fieldsets::default(),
            modes: Modes::empty(),
            blocked_nanos: None,
            out_of_memory: false,
            attachment: None,
            followup: None,
            visit: None,
        };
        session.update_profile();
        session
    }

    /// Returns to the state of a new connection.
    pub fn reset(&mut self) {
        self.instance.pubsub.leave(&self.client, &mut self.subscriptions);
        let users = self.instance.users();
        (self.user, self.authenticated) =
            (users.default_user().clone(), !users.needs_authentication());
        (self.db, self.protocol, self.transaction) = (0, Protocol::Resp2, None);
        self.watched.clear();
        self.fieldsets = Fieldsets::default();
        self.stop_observing();
        self.modes &= Modes::REDIRECTS;
        let mut profile = self.client.profile.lock();
        profile.name.clear();
        (profile.no_evict, profile.reads_replicas) = (false, false);
    }

    fn stop_observing(&self) {
        let Self { instance, client, .. } = self;
        instance.set_tracking(client, None);
        instance.set_monitoring(client, false);
        instance.clients.set_no_touch(client, false, &instance.stats);
    }

    #[inline]
    pub fn is_muted(&self) -> bool {
        self.modes.intersects(Modes::MUTED)
    }

    /// Ends the modes that last for one request, but for a `CLIENT CACHING` that it `keeps`.
    #[cold]
    pub fn end_request(&mut self, keeps: bool) {
        self.modes.set(Modes::SKIPS_THIS, self.modes.contains(Modes::SKIPS_NEXT));
        self.modes -= Modes::SKIPS_NEXT;
        let goes_on = self.transaction.is_some() || keeps;
        if self.modes.contains(Modes::CACHING) && !goes_on {
            self.modes -= Modes::CACHING;
            if let Some(mode) = &mut self.client.profile.lock().tracking {
                mode.is_excepting = false;
            }
        }
    }

    /// Keeps the connection's next command from running until `event` has happened.
    pub fn hold_until(&mut self, event: impl Future<Output = ()> + Send + 'static) {
        self.followup = Some(Followup::Reply(Box::pin(async {
            event.await;
            Reply::default()
        })));
    }

    /// Replies `OK` once `work` is done, or with its error. A transaction's reply can't wait, so
    /// there only the next command does.
    pub fn answer_after(
        &mut self,
        in_transaction: bool,
        reply: &mut Reply,
        work: impl Future<Output = Result<(), String>> + Send + 'static,
    ) {
        if in_transaction {
            self.hold_until(async { drop(work.await) });
            return reply.ok();
        }
        let mut reply = Reply::new(reply.protocol);
        self.followup = Some(Followup::Reply(Box::pin(async move {
            match work.await {
                Ok(()) => reply.ok(),
                Err(reason) => reply.error(format!("ERR {reason}").as_bytes()),
            }
            reply
        })));
    }

    /// Has the running command, which writes no reply yet, called again with `shard` in its view.
    pub fn continue_on(&mut self, shard: ShardId, progress: impl Any + Send) {
        self.visit = Some(Visit { next: shard, nanos: 0, progress: Box::new(progress) });
    }

    /// The progress that the running command gave to [`continue_on`](Self::continue_on), if any.
    pub fn resume<T: Any>(&mut self) -> Option<T> {
        self.visit.take()?.progress.downcast().ok().map(|progress| *progress)
    }

    /// Keeps the first watch on a key.
    pub fn watch(&mut self, key: &[u8], watch: impl FnOnce() -> Watch) {
        let (db, count) = (self.db, self.watched.len());
        self.watched.entry((db, key.into())).or_insert_with(|| {
            let shown = &mut self.client.profile.lock().watched;
            shown.truncate(count);
            shown.push(Profile::fingerprint(db, key));
            watch()
        });
    }

    pub fn end_transaction(&mut self) {
        self.transaction = None;
        self.watched.clear();
    }

    /// Catches up with changes to the settings and the users.
    #[inline]
    pub fn refresh(&mut self) {
        let generation = self.instance.generation();
        if generation != self.generation {
            self.reload(generation);
        }
    }

    #[cold]
    fn reload(&mut self, generation: u64) {
        self.generation = generation;
        self.config = self.instance.config().clone();
        let users = self.instance.users();
        match users.get(self.user.name()) {
            Some(user) => self.user = user.clone(),
            None => self.client.signal(Signals::KILL),
        }
        self.authenticated |= !users.needs_authentication();
    }

    #[inline]
    pub fn limits(&self) -> Limits {
        Limits { max_bulk_len: self.config.proto_max_bulk_len, authenticated: self.authenticated }
    }

    /// How much input may wait to be run.
    #[inline]
    pub fn input_limit(&self) -> usize {
        const UNAUTHENTICATED: usize = 1024 * 1024;
        if self.authenticated { self.config.client_query_buffer_limit } else { UNAUTHENTICATED }
    }

    /// Whether messages and replies can be told apart only by their contents.
    #[inline]
    pub fn is_subscribed_in_resp2(&self) -> bool {
        !self.subscriptions.is_empty() && self.protocol == Protocol::Resp2
    }

    /// Shows other threads the session as it is now.
    pub fn update_profile(&self) {
        let mut profile = self.client.profile.lock();
        self.user.name().clone_into(&mut profile.user);
        (profile.db, profile.protocol) = (self.db, self.protocol);
        profile.queued = self.transaction.as_ref().map(|transaction| transaction.queued.len());
        profile.watched.truncate(self.watched.len());
        profile.channels = self.subscriptions.channels.len();
        profile.patterns = self.subscriptions.patterns.len();
        if matches!(profile.kind, ClientKind::Normal | ClientKind::PubSub) {
            profile.kind =
                if self.subscriptions.is_empty() { ClientKind::Normal } else { ClientKind::PubSub };
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.instance.pubsub.leave(&self.client, &mut self.subscriptions);
        self.stop_observing();
        self.instance.clients.remove(&self.client);
    }
}
