//! What a handler is given to work with.

use std::time::Duration;

use crate::command::{Error, Parse};
use crate::config::Config;
use crate::instance::{Meter, Observers};
use crate::resp::OwnedRequest;
use crate::sample::Sampler;
use crate::store::{Concern, Effects, Event, Keyspace, Kinds, Millis};

pub struct Context<'a> {
    pub keys: Keyspace<'a>,
    pub sampler: &'a mut Sampler,
    pub config: &'a Config,
    pub meter: Meter<'a>,
    /// Changes the shape of `PING`'s reply.
    pub subscribed_in_resp2: bool,
    /// The command is one of those that `EXEC` runs, and so can't wait for anything.
    pub in_transaction: bool,
    pub in_script: bool,
    /// A replica tries the command on small stand-ins for the values. If it might fail on the real
    /// ones, it must fail here.
    pub on_stand_ins: bool,
    /// The id of the running command.
    pub command: usize,
    /// Set by a blocking command that found nothing to pop.
    pub wait: Option<Wait>,
}

/// What a blocking command waits for.
pub struct Wait {
    pub keys: Vec<(Box<[u8]>, Concern)>,
    /// It takes from its first key alone, and the others only filter.
    pub has_source: bool,
    /// Those of its keys that hide all that the first holds.
    pub hidden_by: Vec<Box<[u8]>>,
    /// `None` waits for ever.
    pub timeout: Option<Duration>,
    /// What is to run in place of the request, if that would mean something else by then.
    pub request: Option<OwnedRequest>,
    /// It fails once one of its keys is gone.
    pub needs_key: bool,
    /// When it may find something without any change. Its last key must take [`Kinds::ANY`].
    pub retry_at: Option<Millis>,
    /// Its reply at a timeout is an empty array, and not a null.
    pub ends_empty: bool,
}

#[inline(always)]
fn heed(observers: Observers, effects: &mut Effects) {
    effects.invalidates = observers.contains(Observers::CACHES);
    effects.is_no_touch = observers.contains(Observers::NO_TOUCH);
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub fn new(
        keys: Keyspace<'a>,
        sampler: &'a mut Sampler,
        config: &'a Config,
        meter: Meter<'a>,
    ) -> Self {
        keys.effects.notified = config.notify_keyspace_events;
        heed(meter.observers, keys.effects);
        Self {
            keys,
            sampler,
            config,
            meter,
            subscribed_in_resp2: false,
            in_transaction: false,
            in_script: false,
            command: 0,
            on_stand_ins: false,
            wait: None,
        }
    }

    /// For the rest of a transaction, after a command that has switched an observer on or off.
    pub fn review_observers(&mut self) {
        self.meter.review_observers();
        heed(self.meter.observers, self.keys.effects);
        self.keys.effects.notified = self.meter.instance.config().notify_keyspace_events;
    }

    /// Tells caches of the changes so far. `writer` is the client whose commands have made them.
    pub fn deliver_invalidations(&mut self, writer: Option<u64>) {
        if !self.keys.effects.invalidates {
            return;
        }
        let (instance, events) = (self.meter.instance, &mut self.keys.effects.events);
        // A read after the flush is forgotten with all others, and its client drops it with them.
        if events.iter().any(|event| matches!(event, Event::Flushed)) {
            instance.invalidate_all();
        }
        instance.invalidate(events.iter().filter_map(|event| match event {
            Event::Changed { key, is_asked_for } => {
                Some((&**key, writer.filter(|_| *is_asked_for)))
            }
            _ => None,
        }));
        events.retain(|event| !matches!(event, Event::Changed { .. } | Event::Flushed));
    }

    /// Delivers the messages that the running unit has published so far, with no others between.
    pub fn deliver_messages(&mut self) {
        let events = &mut self.keys.effects.events;
        if events.iter().any(|event| event.message().is_some()) {
            self.meter.instance.publish(events.iter().filter_map(Event::message));
            events.retain(|event| event.message().is_none());
        }
    }

    /// What the data takes, with all that the running unit has added. `None` if `maxmemory` doesn't
    /// limit this command.
    pub fn limited_memory(&self) -> Option<usize> {
        (self.config.maxmemory > 0 && self.keys.clock.expiring).then(|| {
            self.keys.stores.iter().for_each(|store| _ = self.meter.instance.note_size(store));
            self.meter.instance.used_memory()
        })
    }

    /// For the commands that only a cluster has.
    pub fn check_cluster(&self) -> Result<(), Error> {
        if self.config.cluster_enabled { Ok(()) } else { Err(Error::NO_CLUSTER) }
    }

    /// Reads an argument as the number of a database.
    pub fn database(&self, argument: &[u8]) -> Result<usize, Error> {
        let number = i32::try_from(i64::parse(argument)?).map_err(|_| {
            Error::new("ERR value is out of range, value must between -2147483648 and 2147483647")
        })?;
        let number = usize::try_from(number).ok().filter(|&number| number < self.config.databases);
        number.ok_or(Error::new("ERR DB index is out of range"))
    }

    /// Asks to wait until one of `keys` holds one of the `kinds`. The handler still writes the reply for
    /// finding nothing, which stands where waiting is not possible, as in a transaction.
    ///
    /// It runs again after each change to those keys, and goes on waiting if it asks to.
    pub fn block<'k>(
        &mut self,
        keys: impl IntoIterator<Item = &'k [u8]>,
        kinds: impl Into<Kinds>,
        timeout: Option<Duration>,
    ) -> &mut Wait {
        let concern = Concern { kinds: kinds.into(), filter: None };
        let keys = keys.into_iter().map(|key| (key.into(), concern)).collect();
        self.wait.insert(Wait {
            keys,
            timeout,
            request: None,
            needs_key: false,
            retry_at: None,
            has_source: false,
            hidden_by: Vec::new(),
            ends_empty: false,
        })
    }
}
