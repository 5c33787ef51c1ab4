//! Sees a `FAILOVER` through. With writes paused, the primary waits for a replica to have its whole
//! stream. Then it becomes that one's replica, and its `PSYNC` asks it to take over.

use std::time::Instant;

use tracing::{info, warn};

use crate::instance::replication::{Failover, Stage};
use crate::instance::{self, Instance, Pauser};
use crate::shard::Worker;

/// Takes the next step, if one is due. The caller then gives the server the role that it is set to.
pub(super) async fn advance(worker: &Worker, asked_at: &mut Option<u64>) {
    let instance = worker.instance();
    if instance.replication.is_failover_at(Stage::WaitingForSync) {
        // From here on no write is under way.
        drop(worker.borrow_at_end_of_journal().await);
        choose_successor(instance, asked_at);
    }
    if instance.replication.is_failover_at(Stage::Aborting) && instance.config().replicaof.is_some()
    {
        set_primary(instance, None);
    }
}

fn choose_successor(instance: &Instance, asked_at: &mut Option<u64>) {
    let journal = &instance.journal;
    let (end, replicas) = (journal.offset(), journal.online_replicas());
    let mut failover = instance.replication.failover.lock();
    let Some(Failover { stage: stage @ Stage::WaitingForSync, target, until, force }) =
        &mut *failover
    else {
        return;
    };
    let caught_up = replicas.iter().filter(|replica| replica.applied() == Some(end));
    let mut addresses = caught_up.map(|replica| (replica.host.clone(), replica.port));
    let is_late = until.is_some_and(|until| until <= Instant::now());
    let successor =
        addresses.find(|address| target.as_ref().is_none_or(|target| target == address));
    if let Some((host, port)) = successor.or(target.clone().filter(|_| is_late && *force)) {
        info!("Handing over to the replica {host}:{port}");
        *stage = Stage::Switching;
        set_primary(instance, Some((host, port)));
    } else if is_late {
        warn!("The failover is given up, since no replica has caught up in time");
        *stage = Stage::Aborting;
    } else if *asked_at != Some(end) {
        journal.ask_replicas_to_report();
        *asked_at = Some(journal.offset());
    }
}

fn set_primary(instance: &Instance, primary: Option<(String, u16)>) {
    instance.replication.link.lock().down_since = instance::now();
    let Ok(()) = instance.reconfigure(|config, _| {
        config.replicaof = primary;
        Ok::<_, std::convert::Infallible>(())
    });
}

/// Lets writes go on, if the failover is at `stage`: they now find the role that it has ended in.
pub(super) fn end_at(instance: &Instance, stage: Stage) {
    let mut failover = instance.replication.failover.lock();
    if failover.take_if(|failover| failover.stage == stage).is_some() {
        instance.unpause(Pauser::Failover);
        instance.replication.heard.notify_waiters();
    }
}
