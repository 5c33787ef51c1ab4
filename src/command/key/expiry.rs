//! Keys that expire, and the ways to state a time that strings and hash fields share.
//!
//! A deadline is always recorded as an absolute time, and one that has passed as a deletion.

use crate::command::prelude::*;
use crate::store::{Clock, Deadline};

const fn setting(name: &'static str, handler: DataHandler) -> Command {
    Command::write(name, -3, handler).fast()
}

const fn asking(name: &'static str, handler: DataHandler) -> Command {
    Command::read(name, 2, handler).fast().with(Flags::NO_TOUCH)
}

pub const FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        setting("expire", |cx, args, reply| expire("expire", TimeForm::EX, cx, args, reply))
            .doc("key seconds [NX | XX | GT | LT]", "Makes a key expire after some seconds."),
        setting("expireat", |cx, args, reply| expire("expireat", TimeForm::EXAT, cx, args, reply))
            .doc("key unix-seconds [NX | XX | GT | LT]", "Makes a key expire at a given second."),
        asking("expiretime", |cx, args, reply| ttl(TimeForm::EXAT, cx, args, reply))
            .doc("key", "Returns the second at which a key expires."),
        Command::write("persist", 2, |cx, mut args, reply| {
            reply.flag(persist(cx, args.key()?));
            Ok(())
        })
        .fast()
        .doc("key", "Keeps a key from expiring."),
        setting("pexpire", |cx, args, reply| expire("pexpire", TimeForm::PX, cx, args, reply)).doc(
            "key milliseconds [NX | XX | GT | LT]",
            "Makes a key expire after some milliseconds.",
        ),
        setting("pexpireat", |cx, args, reply| {
            expire("pexpireat", TimeForm::PXAT, cx, args, reply)
        })
        .plain_if(|request| request.len() == 3)
        .doc(
            "key unix-milliseconds [NX | XX | GT | LT]",
            "Makes a key expire at a given millisecond.",
        ),
        asking("pexpiretime", |cx, args, reply| ttl(TimeForm::PXAT, cx, args, reply))
            .doc("key", "Returns the millisecond at which a key expires."),
        asking("pttl", |cx, args, reply| ttl(TimeForm::PX, cx, args, reply))
            .doc("key", "Returns the milliseconds until a key expires."),
        asking("ttl", |cx, args, reply| ttl(TimeForm::EX, cx, args, reply))
            .doc("key", "Returns the seconds until a key expires."),
    ],
};

/// The reply for a key or a field that doesn't exist.
pub(in crate::command) const MISSING: i64 = -2;
/// The reply for a key or a field that has no deadline.
pub(in crate::command) const PERSISTENT: i64 = -1;

/// How a number states an instant. The forms are named for the options of `SET`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::command) struct TimeForm {
    /// In milliseconds.
    unit: i64,
    from_now: bool,
}

impl TimeForm {
    pub const EX: Self = Self { unit: 1000, from_now: true };
    pub const PX: Self = Self { unit: 1, from_now: true };
    pub const EXAT: Self = Self { unit: 1000, from_now: false };
    pub const PXAT: Self = Self { unit: 1, from_now: false };

    /// The form that an option in upper case calls for.
    pub fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(Self::EX),
            b"PX" => Some(Self::PX),
            b"EXAT" => Some(Self::EXAT),
            b"PXAT" => Some(Self::PXAT),
            _ => None,
        }
    }

    fn origin(self, clock: Clock) -> i64 {
        if self.from_now { clock.now } else { 0 }
    }

    /// The instant that `time` states, unless that overflows.
    pub fn deadline(self, time: i64, clock: Clock) -> Option<Deadline> {
        time.checked_mul(self.unit)?.checked_add(self.origin(clock)).map(Deadline::at)
    }

    /// States a deadline to the nearest unit, as Redis does for keys.
    fn nearest(self, deadline: Deadline, clock: Clock) -> i64 {
        self.state(deadline, clock, self.unit / 2)
    }

    /// States a deadline rounded up, as Redis does for fields.
    pub fn rounded_up(self, deadline: Deadline, clock: Clock) -> i64 {
        self.state(deadline, clock, self.unit - 1)
    }

    fn state(self, deadline: Deadline, clock: Clock, bias: i64) -> i64 {
        let millis = (deadline.millis() - self.origin(clock)).max(0);
        millis / self.unit + (millis % self.unit + bias) / self.unit
    }
}

pub(in crate::command) fn invalid_time(command: &str) -> Error {
    format!("ERR invalid expire time in '{command}' command").into()
}

bitflags::bitflags! {
    /// What must hold for a deadline to be replaced.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(in crate::command) struct Condition: u8 {
        /// There is none yet.
        const NX = 1;
        /// There is one.
        const XX = 1 << 1;
        /// The new one is later.
        const GT = 1 << 2;
        /// The new one is earlier.
        const LT = 1 << 3;
    }
}

impl Condition {
    /// The condition that an option in any letter case names.
    pub fn named(option: &[u8]) -> Option<Self> {
        let mut all = Self::all().iter_names();
        all.find(|(name, _)| option.eq_ignore_ascii_case(name.as_bytes())).map(|(_, found)| found)
    }

    fn parse(args: Args) -> Result<Self, Error> {
        let named = |option| {
            Self::named(option).ok_or_else(|| Error::quoting("ERR Unsupported option ", option, ""))
        };
        let all = args.iter().map(named).collect::<Result<Self, _>>()?;
        if all.contains(Self::NX) && all != Self::NX {
            Err(Error::new("ERR NX and XX, GT or LT options at the same time are not compatible"))
        } else if all.contains(Self::GT | Self::LT) {
            Err(Error::new("ERR GT and LT options at the same time are not compatible"))
        } else {
            Ok(all)
        }
    }

    /// Having no deadline counts as having an infinitely late one.
    pub fn allows(self, before: Option<Deadline>, after: Deadline) -> bool {
        let holding = match before {
            None => Self::NX | Self::LT,
            Some(before) if after > before => Self::XX | Self::GT,
            Some(before) if after < before => Self::XX | Self::LT,
            Some(_) => Self::XX,
        };
        holding.contains(self)
    }
}

/// `EXPIRE`, `PEXPIRE`, `EXPIREAT` and `PEXPIREAT`: `key time [NX | XX | GT | LT]`. O(log n).
fn expire(
    command: &str,
    form: TimeForm,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (key, time, condition) = (args.key()?, args.bytes()?, Condition::parse(args)?);
    let deadline = form.deadline(i64::parse(time)?, cx.keys.clock);
    let deadline = deadline.ok_or_else(|| invalid_time(command))?;
    let allowed = cx.keys.deadline(key).is_some_and(|before| condition.allows(before, deadline));
    if allowed {
        expire_at(cx, key, deadline);
    }
    reply.flag(allowed);
    Ok(())
}

/// Gives an existing key a deadline, or deletes it if that has passed.
pub(in crate::command) fn expire_at(cx: &mut Context, key: &[u8], deadline: Deadline) {
    if cx.keys.clock.has_passed(deadline) {
        cx.delete_key(key);
        cx.keys.record(&[b"DEL"], [key]);
    } else {
        cx.keys.set_deadline(key, Some(deadline));
        cx.keys.notify(KeyspaceEvents::GENERIC, "expire", key);
        cx.keys.record(&[b"PEXPIREAT", key], [itoa::Buffer::new().format(deadline.millis())]);
    }
}

/// `PERSIST key`: clears a key's deadline, and returns whether it had one. O(log n).
pub(in crate::command) fn persist(cx: &mut Context, key: &[u8]) -> bool {
    let expiring = cx.keys.deadline(key).flatten().is_some();
    if expiring {
        cx.keys.set_deadline(key, None);
        cx.keys.notify(KeyspaceEvents::GENERIC, "persist", key);
        cx.keys.record(&[b"PERSIST"], [key]);
    }
    expiring
}

/// `TTL`, `PTTL`, `EXPIRETIME` and `PEXPIRETIME`: `key`. O(1).
fn ttl(form: TimeForm, cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let clock = cx.keys.clock;
    reply.integer(match cx.keys.probe(args.key()?) {
        Some((_, Some(deadline))) => form.nearest(deadline, clock),
        Some((_, None)) => PERSISTENT,
        None => MISSING,
    });
    Ok(())
}
