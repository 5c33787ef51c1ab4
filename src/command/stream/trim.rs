//! Trimming, by `XTRIM` and as an option of `XADD`.

use crate::command::prelude::*;
use crate::store::stream::{References, Stream, StreamId, Threshold, Trim};

/// Reads `KEEPREF`, `DELREF` or `ACKED`.
pub fn references_named(option: &Keyword) -> Option<References> {
    match option.as_bytes() {
        b"KEEPREF" => Some(References::Keep),
        b"DELREF" => Some(References::Delete),
        b"ACKED" => Some(References::Respect),
        _ => None,
    }
}

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Takes the arguments of `option`, if it is one of these. Returns whether it is.
    pub fn accept(&mut self, option: &Keyword, args: &mut Args) -> Result<bool, Error> {
        let natural = |number: i64, error| usize::try_from(number).map_err(|_| Error::new(error));
        match option.as_bytes() {
            name @ (b"MAXLEN" | b"MINID") if !args.is_empty() => {
                if self.threshold.is_some() {
                    return Err(Error::new(
                        "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
                    ));
                }
                self.is_approximate = args.len() > 1 && args.flag("~");
                if !self.is_approximate && args.len() > 1 {
                    args.flag("=");
                }
                self.threshold = Some(if name == b"MINID" {
                    Threshold::MinId(args.parse()?)
                } else {
                    let negative = "ERR The MAXLEN argument must be >= 0.";
                    Threshold::MaxLen(natural(args.parse()?, negative)?)
                });
            }
            b"LIMIT" if !args.is_empty() => {
                self.limit = Some(natural(args.parse()?, "ERR The LIMIT argument must be >= 0.")?);
            }
            _ => match references_named(option) {
                named @ Some(_) if self.references.is_none() => self.references = named,
                _ => return Ok(false),
            },
        }
        Ok(true)
    }

    fn check_limit(&self) -> Result<(), Error> {
        if self.limit.is_some_and(|limit| limit > 0) && self.threshold.is_none() {
            return Err(Error::new(
                "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
            ));
        }
        Ok(())
    }

    /// What they come to, once all are read.
    pub fn finish(self, cx: &Context) -> Result<Option<Trim>, Error> {
        /// Without `LIMIT`, `~` removes at most this many blocks' worth of entries.
        const BLOCKS: usize = 100;

        self.check_limit()?;
        let limit = match self.limit {
            // Redis passes `LIMIT` on beside the exact threshold that its trimming came to.
            _ if !cx.keys.clock.expiring => usize::MAX,
            Some(_) if !self.is_approximate => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without the special ~ option",
                ));
            }
            Some(0) => usize::MAX,
            Some(limit) => limit,
            None if !self.is_approximate => usize::MAX,
            None => match cx.config.stream_node_max_entries {
                0 => BLOCKS * 100,
                entries => BLOCKS * entries.min(10_000),
            },
        };
        let (is_approximate, references) =
            (self.is_approximate, self.references.unwrap_or_default());
        Ok(self.threshold.map(|threshold| Trim { threshold, is_approximate, limit, references }))
    }
}

/// What a trim has done.
pub struct Trimmed {
    pub count: usize,
    left: Threshold,
    references: References,
}

impl Trimmed {
    /// Trims a stream. `None` if nothing has gone.
    pub fn apply(trim: Trim, stream: &mut Stream) -> Option<Self> {
        let (count, last) = stream.trim(trim);
        // Where entries have been passed over, a length wouldn't tell which have gone.
        let left = match last.and_then(StreamId::next) {
            Some(id) => Threshold::MinId(id),
            None if last.is_some() => Threshold::MaxLen(0),
            None => Threshold::MaxLen(stream.log.len()),
        };
        (count > 0).then_some(Self { count, left, references: trim.references })
    }

    /// The options that do the same, however the stream is cut into blocks.
    pub fn options(&self) -> impl Iterator<Item = Vec<u8>> {
        let (strategy, threshold) = match self.left {
            Threshold::MaxLen(len) => ("MAXLEN", len.to_string()),
            Threshold::MinId(id) => ("MINID", id.to_string()),
        };
        let references = match self.references {
            References::Keep => None,
            References::Delete => Some("DELREF".into()),
            References::Respect => Some("ACKED".into()),
        };
        [strategy.into(), threshold.into_bytes()].into_iter().chain(references)
    }

    pub fn record(&self, cx: &mut Context, key: &[u8]) {
        if cx.keys.effects.is_recording() {
            cx.keys.record(&[b"XTRIM", key], Vec::from_iter(self.options()));
        }
    }
}

/// `XTRIM key MAXLEN | MINID [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]`. O(removed).
pub fn xtrim(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, mut options) = (args.key()?, TrimOptions::default());
    while let Some(option) = args.keyword() {
        if !options.accept(&option, &mut args)? {
            return Err(Error::SYNTAX);
        }
    }
    options.check_limit()?;
    let no_strategy = Error::new("ERR syntax error, XTRIM must be called with a trimming strategy");
    options.threshold.ok_or_else(|| no_strategy.clone())?;
    let trim = options.finish(cx)?.ok_or(no_strategy)?;

    let trimmed = cx.keys.edit::<Stream>(key)?.and_then(|mut stream| {
        let trimmed = Trimmed::apply(trim, &mut stream);
        stream.changed(trimmed.as_ref().map_or(0, |trimmed| trimmed.count));
        stream.notify("xtrim");
        trimmed
    });
    reply.count(trimmed.inspect(|trimmed| trimmed.record(cx, key)).map_or(0, |it| it.count));
    Ok(())
}
