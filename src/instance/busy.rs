//! What a script that runs for long does to the server: it makes that busy, is killed, or is left
//! behind by a stop.
//!
//! Busy is the whole server. Whoever waits for one shard holds others meanwhile, so none can be promised.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tracing::warn;

use super::barriers::Barriers;
use super::persistence::{Job, Stop};
use super::scripts::{Running, Stopping};
use super::state::Instance;

/// How long a script may have run before a stop no longer waits for it.
const GRACE: Duration = Duration::from_secs(5);

/// Keeps a script among those that are shown as running.
pub struct Registration<'a> {
    instance: &'a Instance,
    pub running: Arc<Running>,
}

impl Registration<'_> {
    /// Call at each pause. `threshold` is in milliseconds.
    pub fn review(&self, threshold: u64) {
        let (Self { instance, running }, scripts) = (self, &self.instance.scripts);
        let (elapsed, stopping) = (running.started.elapsed(), *scripts.stopping.lock());
        let is_busy = threshold > 0 && elapsed >= Duration::from_millis(threshold)
            || stopping > Stopping::No && elapsed >= GRACE;
        if is_busy && !running.is_busy.swap(true, SeqCst) {
            warn!("A script has been running for {} ms, so clients get BUSY", elapsed.as_millis());
            instance.update_busy();
        }
        if is_busy
            && stopping > Stopping::No
            && !running.kill()
            && stopping > Stopping::UnlessDataIsLost
        {
            scripts.abandoned.send_replace(true);
        }
    }
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.instance.scripts.running.lock().retain(|other| !Arc::ptr_eq(other, &self.running));
        self.instance.update_busy();
    }
}

impl Instance {
    pub fn register_script(&self, running: Running) -> Registration<'_> {
        let running = Arc::new(running);
        self.scripts.running.lock().push(running.clone());
        Registration { instance: self, running }
    }

    fn update_busy(&self) {
        let running = self.scripts.running.lock();
        let is_busy = running.iter().any(|running| running.is_busy());
        self.set_barrier(Barriers::BUSY, is_busy);
        if is_busy {
            self.scripts.became_busy.notify_waiters();
        }
    }

    /// Ends the script that has run longest. Fails with the error reply.
    pub fn kill_script(&self, is_function: bool) -> Result<(), &'static str> {
        match self.scripts.longest_running() {
            None => Err("NOTBUSY No scripts in execution right now."),
            Some(running) if running.is_function != is_function => {
                Err(Running::busy_error(running.is_function))
            }
            Some(running) if running.kill() => {
                self.update_busy();
                Ok(())
            }
            Some(_) => Err(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            ),
        }
    }

    /// Drops `work` if it has to wait while the server is busy.
    pub async fn unless_busy<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let until_busy = async {
            while let became_busy = self.scripts.became_busy.notified()
                && !self.barriers().contains(Barriers::BUSY)
            {
                became_busy.await;
            }
        };
        tokio::select! {
            biased;
            done = work => Some(done),
            () = until_busy => None,
        }
    }

    /// Running scripts hear of it directly, since the task that stops may be waiting for a shard.
    pub fn request_stop(&self, stop: Stop) {
        let asked = match stop {
            Stop { save: Some(false), .. } => Stopping::WithoutSaving,
            Stop { force: true, .. } => Stopping::ByForce,
            _ => Stopping::UnlessDataIsLost,
        };
        let mut stopping = self.scripts.stopping.lock();
        *stopping = asked.max(*stopping);
        self.persistence.request(Job::Stop(stop));
    }
}
