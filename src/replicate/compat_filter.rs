//! Keeps from a replica what it doesn't know: the deadlines of hash fields, and what Redis 8 has
//! added to streams.
//!
//! Redis 7.0 would skip such a command, and the transaction around it, and go on with its link up
//! and other data. So the stream to such a replica is parsed on its way out, and ends before one.
//! The same goes for a `RESTORE` whose payload is in a later version, or in the other family's.

use crate::command::{Attachment, Keyword, Make};
use crate::rdb::dump;
use crate::resp::{Input, Limits, Request};
use crate::store::stream::Revision;

/// What tombola records, and what it may pass on from a primary of its own.
const DEADLINE_COMMANDS: [&str; 5] = ["HEXPIRE", "HEXPIREAT", "HPERSIST", "HPEXPIRE", "HPEXPIREAT"];
const FIELD_COMMANDS: [&str; 3] = ["HGETDEL", "HGETEX", "HSETEX"];
const UNFIT_FOR_REDIS_6: [&str; 5] = ["FUNCTION", "XADD", "XCLAIM", "XGROUP", "XSETID"];
const STREAM_COMMANDS: [&str; 5] = ["XACKDEL", "XCFGSET", "XDELEX", "XIDMPRECORD", "XNACK"];

pub(super) struct CompatFilter {
    input: Input,
    make: Make,
}

impl CompatFilter {
    /// The filter that a replica needs, if any.
    pub fn for_replica(attachment: &Attachment) -> Option<Self> {
        let make = attachment.make();
        (make != Make::Tombola).then(|| Self { input: Input::default(), make })
    }

    /// Takes in the next `piece` of the stream, and puts in its place the commands that are now
    /// complete. Fails with the name of one that the replica doesn't know. O(bytes).
    pub fn pass(&mut self, piece: &mut Vec<u8>) -> Result<(), String> {
        let Self { input, make } = self;
        input.extend(piece);
        let mut count = 0;
        while input.has(count, Limits::NONE).map_err(|error| error.to_string())? {
            if let Some(name) = lacks(*make, input.request(count)) {
                return Err(name.into());
            }
            count += 1;
        }
        piece.clear();
        piece.extend_from_slice(input.source(count));
        input.release(count);
        Ok(())
    }
}

/// The name of a request, if a replica of this `make` couldn't apply it.
fn lacks(make: Make, request: Request) -> Option<&'static str> {
    let is = |name: &&str| request.name().eq_ignore_ascii_case(name.as_bytes());
    let among = |names: &[&'static str]| names.iter().copied().find(is);
    if is(&"RESTORE") {
        return (!make.reads(dump::version(request.get(3)?)?)).then_some("RESTORE");
    }
    if make == Make::Redis62
        && let Some(name) = among(&UNFIT_FOR_REDIS_6)
    {
        return Some(name);
    }
    let of_streams = || {
        let trimming = among(&["XADD", "XTRIM"]).filter(|_| has_late_option(request));
        trimming.or_else(|| among(&STREAM_COMMANDS))
    };
    let of_fields = match make {
        Make::Redis62 | Make::Redis70 | Make::Redis72 => {
            among(&DEADLINE_COMMANDS).or(among(&FIELD_COMMANDS))
        }
        Make::Redis74 => among(&FIELD_COMMANDS),
        _ => None,
    };
    of_fields.or_else(|| (make.streams() < Revision::LATEST).then(of_streams).flatten())
}

/// Whether an `XADD` or `XTRIM` has an option from Redis 8. Those stand before any id.
fn has_late_option(request: Request) -> bool {
    let mut words = request.iter().skip(2);
    while let Some(word) = words.next() {
        match Keyword::new(word).as_bytes() {
            b"KEEPREF" | b"DELREF" | b"ACKED" | b"IDMP" | b"IDMPAUTO" => return true,
            b"MAXLEN" | b"MINID" | b"LIMIT" => {
                words.find(|word| !matches!(word, [b'=' | b'~']));
            }
            b"NOMKSTREAM" => {}
            _ => break,
        }
    }
    false
}
