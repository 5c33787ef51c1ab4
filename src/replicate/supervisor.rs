//! The setting `replicaof` says which role is wanted. The task here makes it so, in one step across
//! all shards, and looks after the replicas.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::failover;
use super::follow::follow;
use super::link::TICK;
use crate::instance::replication::{LinkState, Stage};
use crate::instance::{self, Barriers, Instance, Signals};
use crate::journal::Backlog;
use crate::shard::{self, Worker};
use crate::store::Millis;

pub struct Supervisor {
    worker: Rc<Worker>,
    primary: Option<(String, u16)>,
    follower: Option<JoinHandle<()>>,
    last_ping: Millis,
    /// Since when each replica, by its client's id, has been past the soft limit.
    lagging: BTreeMap<u64, Millis>,
}

impl Supervisor {
    /// Takes on the role that the settings ask for.
    pub async fn start(worker: Rc<Worker>) -> Self {
        let mut supervisor = Self {
            worker,
            primary: None,
            follower: None,
            last_ping: instance::now(),
            lagging: BTreeMap::new(),
        };
        supervisor.settle_role().await;
        supervisor
    }

    /// Runs until `halt` is closed, and then holds the replication stream where it is: the primary's
    /// is not applied, nothing expires, and no ping is sent. The last snapshot of a server that stops
    /// is then at the very offset that its replicas have.
    pub async fn run(mut self, mut halt: oneshot::Receiver<()>) -> Self {
        let instance = self.worker.instance().clone();
        let mut reconfigurations = instance.reconfigurations();
        let mut asked_at = None;
        loop {
            let heard = instance.replication.heard.notified();
            failover::advance(&self.worker, &mut asked_at).await;
            self.settle_role().await;
            if self.primary.is_none() {
                failover::end_at(&instance, Stage::Aborting);
            }
            let until =
                instance.replication.failover.lock().as_ref().and_then(|failover| failover.until);
            let until =
                until.filter(|_| instance.replication.is_failover_at(Stage::WaitingForSync));
            let time_left = until.map(|until| until.saturating_duration_since(Instant::now()));
            let has_replicas = self.look_after_replicas(&instance);
            let awaits_replicas = awaits_former_replicas(&instance);
            tokio::select! {
                _ = reconfigurations.changed() => {}
                () = heard => {}
                () = tokio::time::sleep(TICK), if has_replicas || awaits_replicas => {}
                () = tokio::time::sleep(time_left.unwrap_or(TICK)), if time_left.is_some() => {}
                _ = &mut halt => break,
            }
        }
        self.stop_following(&instance).await;
        self.hold_expiry(true).await;
        self
    }

    /// Undoes the halt, when the server doesn't stop after all.
    pub async fn resume(&mut self) {
        self.hold_expiry(self.primary.is_some()).await;
        if self.worker.instance().replication.link.lock().state != LinkState::Stopped {
            self.start_following();
        }
    }

    async fn hold_expiry(&self, held: bool) {
        let mut loan = self.worker.borrow(self.worker.router.placement.all()).await;
        loan.keyspace(0).set_following(held);
    }

    fn start_following(&mut self) {
        self.follower =
            self.primary.clone().map(|primary| shard::spawn(follow(self.worker.clone(), primary)));
    }

    async fn stop_following(&mut self, instance: &Instance) {
        let Some(follower) = self.follower.take() else { return };
        follower.abort();
        follower.await.ok();
        // A transfer that is already on disk must reach the shards too. A later one is dropped.
        drop(instance.replication.installing.lock().await);
        instance.set_barrier(Barriers::PRIMARY_DOWN, true);
        let mut link = instance.replication.link.lock();
        if link.state != LinkState::Stopped {
            link.set_down(LinkState::Connecting, String::new());
        }
    }

    async fn settle_role(&mut self) {
        let instance = self.worker.instance().clone();
        let generation = instance.generation();
        let wanted = instance.config().replicaof.clone();
        let idle =
            self.primary.is_some() && self.follower.as_ref().is_none_or(JoinHandle::is_finished);
        let restarted = idle && instance.replication.link.lock().state != LinkState::Stopped;
        if wanted != self.primary || restarted {
            self.stop_following(&instance).await;
            if wanted.is_some() != self.primary.is_some() {
                self.switch_role(&instance, wanted.is_some()).await;
            }
            instance.replication.link.lock().set_down(LinkState::Connecting, String::new());
            instance.set_barrier(Barriers::PRIMARY_DOWN, wanted.is_some());
            match &wanted {
                Some((host, port)) => {
                    info!("Following the primary at {}:{port}", host.escape_debug())
                }
                None => info!("This server is now a primary"),
            }
            self.primary = wanted;
            self.start_following();
        }
        instance.replication.role_settled.send_replace(generation);
    }

    async fn switch_role(&self, instance: &Instance, following: bool) {
        let mut loan = self.worker.borrow_at_end_of_journal().await;
        loan.keyspace(0).set_following(following);
        instance.set_barrier(Barriers::REPLICA, following);
        instance.replication.demotions.fetch_add(following.into(), SeqCst);
        instance.replication.heard.notify_waiters();
        let mut stream = instance.journal.tail();
        stream.following = following;
        stream.restart();
        match &mut stream.backlog {
            Some(backlog) if following => backlog.restore_known_name(),
            // From here the old primary may have gone another way, so the history needs a new name.
            Some(backlog) => {
                backlog.rename(instance::random_id());
                backlog.lacks_keys = false;
            }
            None => {}
        }
    }

    /// Pings the replicas, and drops those that are silent or far behind. Returns whether any are left.
    fn look_after_replicas(&mut self, instance: &Instance) -> bool {
        let (config, now) = (instance.config(), instance::now());
        let seconds_since = |then: Millis| (now - then).max(0).cast_unsigned() / 1000;
        // A failover waits for the replicas to reach the stream's end.
        let is_still = instance.replication.failover.lock().is_some();
        let mut stream = instance.journal.tail();
        let is_still = is_still || stream.following;
        let Some(backlog) = stream.backlog.as_mut().filter(|backlog| !backlog.replicas.is_empty())
        else {
            instance.replication.good_replicas.store(0, SeqCst);
            self.last_ping = now;
            return false;
        };
        if !is_still && seconds_since(self.last_ping) >= config.repl_ping_replica_period {
            backlog.append(b"*1\r\n$4\r\nPING\r\n");
            self.last_ping = now;
        }
        let limit = config.client_output_buffer_limit.replica;
        let (mut good, lagged) = (0, std::mem::take(&mut self.lagging));
        for replica in &backlog.replicas {
            let silent = replica.silent_seconds();
            good +=
                usize::from(replica.applied().is_some() && silent <= config.min_replicas_max_lag);
            let behind = (backlog.end() - replica.sent.load(SeqCst)) as usize;
            let Some(client) = instance.clients.get(replica.client) else { continue };
            client.output_bytes.store(behind, SeqCst);
            if client.is_killed() {
                continue;
            }
            if limit.soft > 0 && behind > limit.soft.max(config.repl_backlog_size) {
                let since = lagged.get(&client.id).copied().unwrap_or(now);
                self.lagging.insert(client.id, since);
                if seconds_since(since) > limit.soft_seconds {
                    client.close_for_output(&instance.stats);
                }
            }
            if replica.reports && replica.online.load(SeqCst) && silent > config.repl_timeout {
                warn!(
                    "Dropping the replica {}, silent for longer than repl-timeout",
                    client.endpoints.remote
                );
                client.signal(Signals::KILL);
            }
        }
        instance.replication.good_replicas.store(good, SeqCst);
        true
    }
}

/// A backlog makes every write dearer, so one that no former replica can use any more is dropped.
fn awaits_former_replicas(instance: &Instance) -> bool {
    let mut stream = instance.journal.tail();
    stream.backlog.take_if(|backlog| backlog.is_of_no_use());
    stream.backlog.as_ref().is_some_and(Backlog::awaits_former_replicas)
}
