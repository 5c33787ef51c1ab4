//! Keeps from a replica what it doesn't know: the deadlines of hash fields, and what Redis 8 has
//! added to streams.
//!
//! Redis 7.0 would skip such a command, and the transaction around it, and go on with its link up
//! and other data. So the stream to such a replica is parsed on its way out, and ends before one.
//! Redis 8 knows the commands, but not the form in which `RESTORE` carries such a hash.

use crate::command::{Attachment, Keyword};
use crate::rdb::write::Layout;
use crate::rdb::{Dialect, dump};
use crate::resp::{Input, Limits, Request};
use crate::store::stream::Revision;

/// What tombola records, and what it may pass on from a primary of its own.
const FIELD_COMMANDS: [&str; 8] =
    ["HEXPIRE", "HEXPIREAT", "HGETDEL", "HGETEX", "HPERSIST", "HPEXPIRE", "HPEXPIREAT", "HSETEX"];
const STREAM_COMMANDS: [&str; 5] = ["XACKDEL", "XCFGSET", "XDELEX", "XIDMPRECORD", "XNACK"];

pub(super) struct CompatFilter {
    input: Input,
    known: Knowledge,
}

impl CompatFilter {
    /// The filter that a replica needs, if any.
    pub fn for_replica(attachment: &Attachment) -> Option<Self> {
        let (field_deadlines, streams) = (attachment.field_deadlines, attachment.streams());
        (field_deadlines != Some(Dialect::Valkey) || streams < Revision::LATEST).then(|| Self {
            input: Input::default(),
            known: Knowledge { field_deadlines, streams },
        })
    }

    /// Takes in the next `piece` of the stream, and puts in its place the commands that are now
    /// complete. Fails with the name of one that the replica doesn't know. O(bytes).
    pub fn pass(&mut self, piece: &mut Vec<u8>) -> Result<(), String> {
        let Self { input, known } = self;
        input.extend(piece);
        let mut count = 0;
        while input.has(count, Limits::NONE).map_err(|error| error.to_string())? {
            if let Some(name) = known.lacks(input.request(count)) {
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

/// What a replica knows.
#[derive(Clone, Copy)]
struct Knowledge {
    field_deadlines: Option<Dialect>,
    streams: Revision,
}

impl Knowledge {
    /// The name of a request, if the replica couldn't apply it.
    fn lacks(self, request: Request) -> Option<&'static str> {
        let is = |name: &&str| request.name().eq_ignore_ascii_case(name.as_bytes());
        let among = |names: &[&'static str]| names.iter().copied().find(is);
        if is(&"RESTORE") {
            return self.lacks_payload(request.get(3)?).then_some("RESTORE");
        }
        let of_streams = || {
            let trimming = among(&["XADD", "XTRIM"]).filter(|_| has_late_option(request));
            trimming.or_else(|| among(&STREAM_COMMANDS))
        };
        let of_fields = self.field_deadlines.is_none().then(|| among(&FIELD_COMMANDS)).flatten();
        of_fields.or_else(|| (self.streams < Revision::LATEST).then(of_streams).flatten())
    }

    fn lacks_payload(self, payload: &[u8]) -> bool {
        let Ok(opened) = dump::open(payload) else { return false };
        match (opened.stream_revision(), self.field_deadlines) {
            (Some(revision), _) if revision > self.streams => true,
            (_, Some(Dialect::Valkey)) => false,
            (_, Some(Dialect::Redis)) => opened.dialect == Dialect::Valkey,
            // In both dialects, the types of hashes with deadlines start at this number.
            (_, None) => opened.type_byte >= Layout::ExpiringHash.type_byte(),
        }
    }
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
