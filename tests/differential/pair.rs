//! Plays a sequence to tombola and to a peer, and finds where they disagree.

use std::{fmt, io, iter};

use crate::agreement::{Inquiry, Verdict, judge, leaves};
use crate::exceptions;
use crate::families::FAMILIES;
use crate::notifications::{self, Listener};
use crate::request::{Request, Sequence, Step};
use crate::support::{Client, Program, Server, Value, encode};

/// The connection that clears the data and reads it back. The two before it play the sequence.
const INSPECTOR: usize = 2;
const DATABASES: usize = 16;

pub struct Disagreement {
    pub request: Request,
    pub ours: Value,
    pub theirs: Value,
}

impl Disagreement {
    /// The same for disagreements that are likely to have one cause.
    pub fn kind(&self) -> String {
        let outline = |value: &Value| match value {
            Value::Error(text) => text.chars().take(28).collect(),
            _ => format!("{:?}", std::mem::discriminant(value)),
        };
        format!("{} {} {}", self.request.name(), outline(&self.ours), outline(&self.theirs))
    }
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [ours, theirs] = [&self.ours, &self.theirs].map(|value| format!("{value:?}"));
        // Of two long replies, the part where they begin to differ.
        let common = iter::zip(ours.chars(), theirs.chars()).take_while(|(a, b)| a == b).count();
        let [ours, theirs] = [ours, theirs].map(|text| match common.saturating_sub(80) {
            0 => text,
            skipped => iter::once('…').chain(text.chars().skip(skipped)).collect(),
        });
        write!(f, "  at       {}\n  tombola  {ours:.600}\n  peer     {theirs:.600}", self.request)
    }
}

pub struct Pair {
    tombola: Server,
    peer: Server,
    pub program: Program,
    shards: &'static str,
}

impl Pair {
    pub fn start(program: Program, shards: &'static str) -> Self {
        // The peer notices that a blocking pop has timed out at its next tick.
        let peer = Server::start_program(program, &["--hz", "500"]);
        let (field, expected) = match program {
            Program::Valkey => ("valkey_version", "9."),
            _ => ("redis_version", "8.10."),
        };
        let version = peer.client().info(field);
        assert!(version.starts_with(expected), "the exceptions are for {expected}x, not {version}");
        Self { tombola: Server::start(&["--shards", shards]), peer, program, shards }
    }

    /// The names in tombola's table, in lower case.
    pub fn commands(&self) -> Vec<String> {
        self.tombola.client().call("COMMAND LIST").texts()
    }

    /// The disagreements in the replies or, failing that, in the data that is left. Nothing is
    /// reported past one that may have parted the datasets.
    pub fn play(&mut self, sequence: &Sequence) -> Vec<Disagreement> {
        self.try_play(sequence).unwrap_or_else(|error| {
            let ours = Value::Error(format!("no reply: {error}\n{}", self.tombola.log()));
            self.tombola = Server::start(&["--shards", self.shards]);
            vec![Disagreement { request: Request::new(["(any)"]), ours, theirs: Value::Null }]
        })
    }

    fn try_play(&self, sequence: &Sequence) -> io::Result<Vec<Disagreement>> {
        let mut game = Game {
            ours: Side::open(&self.tombola, sequence, sequence.pipeline)?,
            theirs: Side::open(&self.peer, sequence, usize::MAX).unwrap(),
            peer: self.program,
            found: Vec::new(),
        };
        let listeners = match sequence.notified {
            true => Some([Listener::start(&self.tombola)?, Listener::start(&self.peer)?]),
            false => None,
        };
        if game.compare(&sequence.steps, listeners)? {
            let inspection = game.theirs.inspection();
            game.ours.pipeline = usize::MAX;
            game.compare(&inspection, None)?;
        }
        Ok(game.found)
    }
}

struct Game {
    ours: Side,
    theirs: Side,
    peer: Program,
    found: Vec<Disagreement>,
}

impl Game {
    /// Returns whether the datasets should still be equal.
    fn compare(&mut self, steps: &[Step], listeners: Option<[Listener; 2]>) -> io::Result<bool> {
        let (steps, ours): (Vec<_>, Vec<_>) = iter::zip(steps, self.ours.send(steps)?)
            .filter(|(_, ours)| !exceptions::is_unasked(self.peer, ours))
            .unzip();
        let (mut asked, mut places) = (Vec::new(), Vec::new());
        for (number, (step, ours)) in steps.iter().zip(&ours).enumerate() {
            let Inquiry { population, before, request, after } = Inquiry::new(&step.request, ours);
            let mark = |number| listeners.as_ref().map(|_| notifications::mark(number));
            let with_client = |request| Step { client: step.client, request };
            asked.extend(mark(None).map(with_client));
            let first = asked.len();
            asked.extend(
                population.into_iter().chain(before).chain(mark(Some(number))).map(with_client),
            );
            places.push((first, asked.len()));
            let aside = mark(None).filter(|_| !after.is_empty());
            asked.extend(iter::once(request).chain(aside).chain(after).map(with_client));
        }
        let replies = self.theirs.send(&asked).expect("the peer answers");

        for ((Step { request, .. }, ours), (population, at)) in steps.iter().zip(ours).zip(places) {
            let [ours, theirs, population] =
                [ours, replies[at].clone(), replies[population].clone()]
                    .map(|reply| exceptions::with_plain_scores(request, reply));
            match judge(self.peer, request, &ours, &theirs, &population) {
                Verdict::Agree => {}
                Verdict::Unspecified => return Ok(false),
                Verdict::Differ => {
                    let both_refuse =
                        matches!((&ours, &theirs), (Value::Error(_), Value::Error(_)));
                    self.found.push(Disagreement { request: request.clone(), ours, theirs });
                    if !both_refuse {
                        return Ok(false);
                    }
                }
            }
        }
        if let Some([ours, theirs]) = listeners {
            let requests: Vec<_> = steps.iter().map(|step| &step.request).collect();
            self.found.extend(notifications::compare(&requests, ours.finish()?, theirs.finish()?));
        }
        Ok(true)
    }
}

/// The connections to one server.
struct Side {
    clients: Vec<Client>,
    pipeline: usize,
    resp3: bool,
    scripted: bool,
}

impl Side {
    fn open(
        server: &Server,
        &Sequence { resp3, scripted, notified, .. }: &Sequence,
        pipeline: usize,
    ) -> io::Result<Self> {
        let mut clients = Vec::new();
        for _ in 0..=INSPECTOR {
            let mut client = Client::connect(server.port)?;
            client.try_pipeline([if resp3 { "HELLO 3" } else { "PING" }])?;
            clients.push(client);
        }
        clients[INSPECTOR].check("FLUSHALL", "OK");
        let events = if notified { notifications::ALL } else { "" };
        clients[INSPECTOR].check(&format!("CONFIG SET notify-keyspace-events {events}"), "OK");
        Ok(Self { clients, pipeline, resp3, scripted })
    }

    /// The reply to each step. What `EXEC` returns is handed out to the steps that it ran.
    fn send(&mut self, steps: &[Step]) -> io::Result<Vec<Value>> {
        let mut replies = Vec::new();
        let turns = steps.chunk_by(|a, b| a.client == b.client);
        for batch in turns.flat_map(|turn| turn.chunks(self.pipeline)) {
            let client = &mut self.clients[batch[0].client];
            let encoded = |Step { request, .. }: &Step| {
                let scripted = self.scripted.then(|| request.scripted(self.resp3)).flatten();
                encode(&scripted.as_ref().unwrap_or(request).0)
            };
            let bytes: Vec<_> = batch.iter().map(encoded).collect();
            io::Write::write_all(client.stream(), &bytes.concat())?;
            for _ in batch {
                replies.push(client.try_read()?);
            }
        }

        let mut queues = vec![Vec::new(); self.clients.len()];
        for (at, step) in steps.iter().enumerate() {
            let queue = &mut queues[step.client];
            match (&mut replies[at], step.request.name().as_str()) {
                (Value::Simple(status), _) if status == "QUEUED" => queue.push(at),
                (Value::Simple(_), "MULTI") => queue.clear(),
                (Value::Array(results), "EXEC") if results.len() == queue.len() => {
                    for (result, &queued) in std::mem::take(results).into_iter().zip(&*queue) {
                        replies[queued] = result;
                    }
                }
                _ => {}
            }
        }
        Ok(replies)
    }

    /// The steps that read everything that this server holds.
    fn inspection(&mut self) -> Vec<Step> {
        let client = &mut self.clients[INSPECTOR];
        let mut requests = Vec::new();
        for database in 0..DATABASES {
            let select = format!("SELECT {database}");
            let keys = client.pipeline([&select, "KEYS *"]).remove(1);
            requests
                .extend([&select, "KEYS *", "DBSIZE"].map(|text| Request::new(text.split(' '))));
            for key in keys.items().iter().map(bytes) {
                requests.push(Request::on("PEXPIRETIME", key, ""));
                let kind = client.call_with([b"TYPE", key]).text();
                requests.extend(FAMILIES.iter().flat_map(|family| (family.inspect)(&kind, key)));
                requests.push(match kind.as_str() {
                    "string" => Request::on("GET", key, ""),
                    "list" => Request::on("LRANGE", key, "0 -1"),
                    "set" => Request::on("SMEMBERS", key, ""),
                    "zset" => Request::on("ZRANGE", key, "0 -1 WITHSCORES"),
                    "hash" => Request::on("HGETALL", key, ""),
                    _ => Request::on("TYPE", key, ""),
                });
                if requests.last().unwrap().name() == "HGETALL" {
                    let fields = client.call_with([b"HKEYS", key]);
                    let count = format!("FIELDS {}", fields.items().len());
                    let mut deadlines = Request::on("HPEXPIRETIME", key, &count);
                    deadlines.0.extend(leaves(&fields).into_iter().map(|name| bytes(name).into()));
                    requests.push(deadlines);
                }
            }
        }
        requests.into_iter().map(|request| Step { client: INSPECTOR, request }).collect()
    }
}

fn bytes(value: &Value) -> &[u8] {
    let Value::Bulk(bytes) = value else { panic!("not a bulk string: {value:?}") };
    bytes
}
