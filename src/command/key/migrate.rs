//! `MIGRATE`: moves keys to another server, as one step for the clients of this one.
//!
//! It holds the keys' shards until the target has answered. Another thread does the talking, so
//! that this one can go on serving its other connections.

use std::ops::Range;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use ahash::AHashSet;

use super::object::payload_of;
use crate::command::prelude::*;
use crate::rdb;
use crate::resp::Request;
use crate::resp::number::parse_integer;
use crate::script::fiber;
use crate::transport::outgoing::Outgoing;
use crate::transport::tls::{self, Connector};

pub const FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE.union(Category::DANGEROUS),
    commands: &[Command::write("migrate", -6, migrate)
        .with(Flags::PAUSES)
        .keys(Keys::Found { find: keys_at, usually: Some(KEY_AT) })
        .access(Access::READ_DELETE)
        .secrets(secrets)
        .doc(
            "host port key db timeout [COPY] [REPLACE] [AUTH password | AUTH2 username password] [KEYS key [key ...]]",
            "Moves keys to another server. With `KEYS`, the first `key` is empty.",
        )],
};

const UNWRITTEN: Error = Error::new("IOERR error or timeout writing to target instance");
const UNREAD: Error = Error::new("IOERR error or timeout reading to target instance");

const KEY_AT: usize = 3;
const OPTIONS_AT: usize = 6;

/// The place of `KEYS`, or else the request's end.
fn options_end(request: Request) -> usize {
    let mut at = OPTIONS_AT;
    while let Some(option) = request.get(at).map(Keyword::new) {
        at += match option.as_bytes() {
            b"KEYS" => return at,
            b"AUTH" => 2,
            b"AUTH2" => 3,
            _ => 1,
        };
    }
    request.len()
}

fn keys_at(request: Request) -> Range<usize> {
    match options_end(request) {
        end if end == request.len() => KEY_AT..KEY_AT + 1,
        end if request.get(KEY_AT) == Some(b"") => end + 1..request.len(),
        _ => 0..0,
    }
}

/// The options from the first on that could be followed by a password.
fn secrets(request: Request) -> Range<usize> {
    let is_harmless = |word: &&[u8]| matches!(Keyword::new(word).as_bytes(), b"COPY" | b"REPLACE");
    OPTIONS_AT + request.iter().skip(OPTIONS_AT).take_while(is_harmless).count() + 1
        ..options_end(request)
}

struct Target {
    host: String,
    port: Option<u16>,
    tls: Option<Connector>,
    timeout: Duration,
}

/// Some encoded commands.
#[derive(Default)]
struct Commands {
    bytes: Reply,
    count: usize,
}

impl Commands {
    fn add(&mut self, words: &[&[u8]]) {
        self.bytes.bulks(words);
        self.count += 1;
    }
}

/// `MIGRATE host port key db timeout [COPY] [REPLACE] [AUTH ...] [KEYS key ...]`. O(size).
fn migrate(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (host, port, key, db, timeout) =
        (args.bytes()?, args.bytes()?, args.key()?, args.bytes()?, args.bytes()?);
    let (mut keeps, mut replaces, mut login, mut keys) = (false, false, Vec::new(), vec![key]);
    while let Some(option) = args.keyword() {
        match option.as_bytes() {
            b"COPY" => keeps = true,
            b"REPLACE" => replaces = true,
            b"AUTH" => login = vec![&b"AUTH"[..], args.bytes()?],
            b"AUTH2" => login = vec![&b"AUTH"[..], args.bytes()?, args.bytes()?],
            b"KEYS" if key.is_empty() => keys = std::iter::from_fn(|| args.next()).collect(),
            b"KEYS" => {
                return Err(Error::new(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let millis = u64::try_from(i64::parse(timeout)?).ok().filter(|&millis| millis > 0);
    i64::parse(db)?;

    let (mut opening, mut restores, clock) =
        (Commands::default(), Commands::default(), cx.keys.clock);
    // Each payload is a copy, so a key that is named again must not make another.
    let mut named = AHashSet::new();
    keys.retain(|&key| named.insert(key));
    keys.retain(|&key| {
        let Some(payload) = cx
            .keys
            .get(key)
            .map(|value| payload_of(value, clock, rdb::Target::of_files(cx.config)))
        else {
            return false;
        };
        let lifetime =
            cx.keys.deadline(key).flatten().map_or(0, |at| (at.millis() - clock.now).max(1));
        let lifetime = lifetime.to_string();
        let words = [b"RESTORE", key, lifetime.as_bytes(), &payload, b"REPLACE"];
        restores.add(&words[..4 + usize::from(replaces)]);
        true
    });
    if keys.is_empty() {
        reply.simple("NOKEY");
        return Ok(());
    }
    if !login.is_empty() {
        opening.add(&login);
    }
    opening.add(&[b"SELECT", db]);
    let tls = cx.config.tls_cluster.then(|| tls::connector(cx.config)).transpose();
    let target = Target {
        host: String::from_utf8_lossy(host).into(),
        port: parse_integer(port).and_then(|port| port.try_into().ok()),
        tls: tls.map_err(|reason| format!("ERR {reason}"))?,
        timeout: Duration::from_millis(millis.unwrap_or(1000)),
    };

    let (arrived, outcome) = on_another_thread(target, opening, restores);
    for (&key, _) in keys.iter().zip(arrived).filter(|&(_, has_arrived)| has_arrived && !keeps) {
        cx.delete_and_record(key);
    }
    outcome.map(|()| reply.ok())
}

/// For each key up to some one, whether the target has taken it. And the first failure.
type Outcome = (Vec<bool>, Result<(), Error>);

fn on_another_thread(target: Target, opening: Commands, restores: Commands) -> Outcome {
    /// How long the thread's other connections wait at a time.
    const SLICE: Duration = Duration::from_micros(200);
    let (sender, outcome) = mpsc::channel();
    let work = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        let mut arrived = Vec::new();
        let result = runtime.block_on(transfer(target, &opening, &restores, &mut arrived));
        sender.send((arrived, result)).ok()
    };
    std::thread::Builder::new().name("migrate".into()).spawn(work).ok();
    loop {
        match outcome.recv_timeout(SLICE) {
            Ok(outcome) => return outcome,
            Err(RecvTimeoutError::Timeout) => fiber::pause(),
            Err(RecvTimeoutError::Disconnected) => {
                return (
                    Vec::new(),
                    Err(Error::new("IOERR no thread or file is left to connect with")),
                );
            }
        }
    }
}

async fn transfer(
    target: Target,
    opening: &Commands,
    restores: &Commands,
    arrived: &mut Vec<bool>,
) -> Result<(), Error> {
    let Target { host, port, tls, timeout } = target;
    let connecting = Outgoing::connect(&host, port.ok_or(UNWRITTEN)?, tls, timeout);
    let mut connection = connecting.await.map_err(|_| UNWRITTEN)?;
    // The keys wait for the first replies, or they could land in another database.
    run(&mut connection, opening, &mut Vec::new()).await?;
    run(&mut connection, restores, arrived).await
}

/// Notes which of the commands have `worked`, and fails if any has not.
async fn run(
    connection: &mut Outgoing,
    commands: &Commands,
    worked: &mut Vec<bool>,
) -> Result<(), Error> {
    connection.send(commands.bytes.as_bytes()).await.map_err(|_| UNWRITTEN)?;
    let mut outcome = Ok(());
    for _ in 0..commands.count {
        let line = connection.line().await.map_err(|_| UNREAD)?;
        worked.push(line == b"+OK");
        if line != b"+OK" && outcome.is_ok() {
            let reason = line.strip_prefix(b"-").unwrap_or(&line);
            outcome = Err([b"ERR Target instance replied with error: ", reason].concat().into());
        }
    }
    outcome
}
