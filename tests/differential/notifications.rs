//! Compares the keyspace notifications that a sequence causes.
//!
//! The peer is also sent requests that tombola isn't. So it publishes a mark before each, which
//! says whose the notifications after it are.

use std::io;

use crate::agreement::COPY;
use crate::families::FAMILIES;
use crate::pair::Disagreement;
use crate::request::{Request, Sequence};
use crate::support::{Client, Server, Value};

/// Every class, on every kind of channel.
pub const ALL: &str = "AnocmKESTIV";
const MARKS: &str = "marks";
const ASIDE: &str = "aside";
const END: &str = "end";

/// A channel and a payload.
type Message = [Vec<u8>; 2];

pub fn switch_on(sequence: &mut Sequence) {
    let is_excused = |request| FAMILIES.iter().any(|family| (family.notifies_otherwise)(request));
    let steps = sequence.steps.iter().filter(|step| !is_excused(&step.request));
    (sequence.steps, sequence.notified) = (steps.cloned().collect(), true);
}

/// Goes before the request of the step with this number, or with `None` before any other.
pub fn mark(step: Option<usize>) -> Request {
    Request::new(["PUBLISH", MARKS, &step.map_or(ASIDE.into(), |step| step.to_string())])
}

pub struct Listener {
    subscriber: Client,
    publisher: Client,
}

impl Listener {
    pub fn start(server: &Server) -> io::Result<Self> {
        let mut subscriber = Client::connect(server.port)?;
        subscriber.try_pipeline(["PSUBSCRIBE *"])?;
        Ok(Self { subscriber, publisher: Client::connect(server.port)? })
    }

    /// All that has been published so far.
    pub fn finish(mut self) -> io::Result<Vec<Message>> {
        self.publisher.try_pipeline([format!("PUBLISH {END} {END}")])?;
        let mut messages = Vec::new();
        loop {
            let message = self.subscriber.try_read()?;
            let [_, _, Value::Bulk(channel), Value::Bulk(payload)] = message.items() else {
                panic!("not a message: {message:?}");
            };
            if channel == END.as_bytes() {
                return Ok(messages);
            }
            messages.push([channel.clone(), payload.clone()]);
        }
    }
}

/// The first notification that differs. The peer's marks hold positions among the `requests`.
pub fn compare(
    requests: &[&Request],
    ours: Vec<Message>,
    theirs: Vec<Message>,
) -> Option<Disagreement> {
    let (mut expected, mut cause) = (Vec::new(), None);
    for message in theirs {
        if message[0] == MARKS.as_bytes() {
            cause = String::from_utf8_lossy(&message[1]).parse().ok().map(|at: usize| requests[at]);
        } else if let Some(request) = cause {
            let of_original = |text: Vec<u8>| match text.strip_suffix(COPY.as_bytes()) {
                Some(start) => [start, request.word(1)].concat(),
                None => text,
            };
            expected.push((message.map(of_original), request));
        }
    }
    let theirs = |at: usize| expected.get(at).map(|(message, _)| message);
    let at = (0..ours.len().max(expected.len())).find(|&at| ours.get(at) != theirs(at))?;
    let show = |message: Option<&Message>| {
        let Some([channel, payload]) = message else { return Value::Null };
        Value::Error(format!("{} on {}", payload.escape_ascii(), channel.escape_ascii()))
    };
    Some(Disagreement {
        request: expected.get(at).map_or(Request::new(["(end)"]), |(_, cause)| (*cause).clone()),
        ours: show(ours.get(at)),
        theirs: show(theirs(at)),
    })
}
