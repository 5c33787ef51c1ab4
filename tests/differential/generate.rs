//! Random sequences from the grammar. One seed and one choice of commands give one sequence.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::exceptions;
use crate::grammar::{self, Form};
use crate::request::{Request, Sequence, Step};
use crate::support::Program;
use crate::words::{self, FEW, LIFETIME_UNIT, MANY, TIMEOUTS, Word};

pub struct Generator {
    rng: StdRng,
    /// The one server that the requests are for, besides tombola. Without it, they are for all.
    peer: Option<Program>,
    /// A replica must be able to repeat what they do.
    replicated: bool,
    /// Whether the request being made has enough members to leave the packed form.
    large: bool,
    /// What the last `#` said.
    counted: usize,
    fillers: Vec<&'static str>,
}

impl Generator {
    /// Makes requests that have the same effect on every server, and so can be replicated.
    pub fn new(seed: u64) -> Self {
        let (rng, fillers) = (StdRng::seed_from_u64(seed), grammar::fillers().collect());
        Self { rng, peer: None, replicated: true, large: false, counted: 0, fillers }
    }

    /// Makes requests whose effect on `peer`, if it is defined, is the same as on tombola.
    pub fn against(peer: Program, seed: u64) -> Self {
        Self { replicated: false, ..Self::for_primary(peer, seed) }
    }

    /// Makes requests whose effect on `peer` is defined, and the same as on tombola.
    pub fn for_primary(peer: Program, seed: u64) -> Self {
        Self { peer: Some(peer), ..Self::new(seed) }
    }

    fn may_send(&self, request: &Request) -> bool {
        let suits = |peer| may_be_sent_to(peer, request);
        let suits_all = || suits(Program::Redis8) && suits(Program::Valkey);
        self.peer.map_or_else(suits_all, suits)
            && !(self.replicated && exceptions::may_be_undefined(request))
    }

    /// About `length` steps: fillers, and then the commands that are `chosen`.
    pub fn sequence(&mut self, length: usize, chosen: impl Fn(&str) -> bool) -> Sequence {
        let lines = |lines: &[&'static str]| -> Vec<_> {
            lines.iter().copied().filter(|line| chosen(grammar::name(line))).collect()
        };
        let (usual, upheavals) =
            (lines(&Vec::from_iter(grammar::usual())), lines(grammar::UPHEAVALS));
        // A few commands at a time meet each other's effects far more often than all at once.
        let variety = *[8, 30, usize::MAX].choose(&mut self.rng).unwrap();
        let usual: Vec<_> =
            usual.sample(&mut self.rng, variety.min(usual.len())).copied().collect();
        let large_in_8 = *[0, 1, 6].choose(&mut self.rng).unwrap();

        let mut steps = Vec::new();
        for line in self.fillers.repeat(7) {
            steps.push(Step { client: 0, request: self.filler(line, large_in_8) });
        }
        let length = steps.len() + length;
        let mut queueing = 0;
        while steps.len() < length || queueing > 0 {
            let mut send = |request| steps.push(Step { client: 0, request });
            if queueing == 0 && self.rng.random_ratio(1, 25) {
                if self.rng.random() {
                    send(self.request("WATCH +( key )"));
                    send(self.any(&usual, &upheavals, large_in_8));
                }
                send(Request::new(["MULTI"]));
                queueing = self.rng.random_range(1..8);
            }
            let client = usize::from(self.rng.random_ratio(1, 10));
            steps.push(Step { client, request: self.any(&usual, &upheavals, large_in_8) });
            if queueing == 1 {
                steps.push(Step { client: 0, request: Request::new(["EXEC"]) });
            }
            queueing -= queueing.min(1);
        }
        let pipeline = *[1, 7, 1000].choose(&mut self.rng).unwrap();
        Sequence { resp3: self.rng.random(), pipeline, scripted: false, notified: false, steps }
    }

    fn any(&mut self, usual: &[&'static str], rare: &[&'static str], large_in_8: u32) -> Request {
        let lines = match self.rng.random_range(0..100) {
            0..2 if !rare.is_empty() => rare,
            2..10 => {
                let line = *self.fillers.choose(&mut self.rng).unwrap();
                return self.filler(line, large_in_8);
            }
            _ if usual.is_empty() => rare,
            _ => usual,
        };
        // A peer may be sent no request of some line, or of any that has been chosen.
        for _ in 0..100 {
            let line = lines.choose(&mut self.rng).expect("no chosen command has a grammar");
            let mut request = self.request(line);
            while self.rng.random_ratio(1, 7) {
                self.mutate(&mut request.0);
            }
            if self.may_send(&request) {
                return request;
            }
        }
        Request::new(["PING"])
    }

    fn filler(&mut self, line: &'static str, large_in_8: u32) -> Request {
        self.large = self.rng.random_ratio(large_in_8, 8);
        let mut request = self.request(line);
        while !self.may_send(&request) {
            request = self.request(line);
        }
        self.large = false;
        request
    }

    /// A request that follows `line`, though its arguments may be awkward.
    pub fn request(&mut self, line: &'static str) -> Request {
        let mut words = Vec::new();
        self.expand(&grammar::parse(line), &mut words);
        Request(words)
    }

    fn expand(&mut self, forms: &[Form], out: &mut Vec<Word>) {
        for form in forms {
            match form {
                Form::Literal(word) if self.rng.random_ratio(1, 8) => {
                    out.push(word.to_lowercase().into());
                }
                Form::Literal(word) => out.push(word.as_bytes().into()),
                Form::Class(class) => {
                    out.push(words::of(class, if self.large { MANY } else { FEW }, &mut self.rng));
                }
                Form::Group(bracket, alternatives) => {
                    for _ in 0..self.repeats(bracket, out) {
                        let alternative = alternatives.choose(&mut self.rng).unwrap();
                        self.expand(alternative, out);
                    }
                }
            }
        }
    }

    fn repeats(&mut self, bracket: &str, out: &mut Vec<Word>) -> usize {
        match bracket {
            "(" => 1,
            "[" => usize::from(self.rng.random_ratio(2, 3)),
            "{" => *[0, 1, 1, 1, 2, 2, 3].choose(&mut self.rng).unwrap(),
            "+(" if self.large => self.rng.random_range(170..320),
            "+(" => self.rng.random_range(1..5),
            "#(" => {
                self.counted = self.rng.random_range(1..4);
                out.push(self.counted.to_string().into());
                self.counted
            }
            "=(" => self.counted,
            _ => panic!("the grammar has an unknown bracket: {bracket}"),
        }
    }

    /// Drops, doubles, swaps, replaces or adds arguments. The command's name stays.
    fn mutate(&mut self, words: &mut Vec<Word>) {
        if words.len() == 1 {
            return words.push(words::awkward(&mut self.rng));
        }
        let [at, other] = [(); 2].map(|()| self.rng.random_range(1..words.len()));
        match self.rng.random_range(0..6) {
            0 => drop(words.remove(at)),
            1 => words.truncate(at),
            2 => words.insert(at, words[at].clone()),
            3 => words.swap(at, other),
            4 => words[at] = words::awkward(&mut self.rng),
            _ => words.push(words::awkward(&mut self.rng)),
        }
    }
}

pub fn may_be_sent_to(peer: Program, request: &Request) -> bool {
    is_repeatable(request) && !exceptions::is_avoided(peer, request)
}

/// Whether a request ends soon, in little memory, with an effect that doesn't depend on timing.
fn is_repeatable(request: &Request) -> bool {
    let lasts = |at: usize, per_unit: i64| {
        request.integer(at).is_none_or(|lifetime| {
            lifetime <= 0 || lifetime % LIFETIME_UNIT == 0 || lifetime >= i64::MAX / per_unit - 1
        })
    };
    let is_brief = |timeout: &[u8]| {
        TIMEOUTS.iter().any(|brief| brief.as_bytes() == timeout)
            || timeout.first().is_none_or(u8::is_ascii_alphabetic)
    };
    match request.name().as_str() {
        "EXPIRE" | "SETEX" | "HEXPIRE" => lasts(2, 1000),
        "PEXPIRE" | "PSETEX" | "HPEXPIRE" => lasts(2, 1),
        // Redis doesn't check that the deadline fits.
        "RESTORE" => request.has("ABSTTL") || lasts(2, 1) && request.word(2).len() < 18,
        "SET" | "GETEX" | "HGETEX" | "HSETEX" | "INCREX" | "MSETEX" => {
            request.positions("EX").all(|at| lasts(at + 1, 1000))
                && request.positions("PX").all(|at| lasts(at + 1, 1))
        }
        "BLMPOP" | "BZMPOP" => is_brief(request.word(1)),
        "BLMOVEM" => is_brief(request.word(5)),
        "BLPOP" | "BRPOP" | "BLMOVE" | "BRPOPLPUSH" | "BZPOPMIN" | "BZPOPMAX" => {
            is_brief(request.word(request.0.len() - 1))
        }
        "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER" => {
            request.integer(2).is_none_or(|count| count >= -1000 || count == i64::MIN)
        }
        "SETRANGE" => request.integer(2).is_none_or(|at| !(10_000..512 << 20).contains(&at)),
        _ => true,
    }
}
