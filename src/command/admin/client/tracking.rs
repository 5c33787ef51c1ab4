//! The commands of client-side caching.

use super::modes::Switch;
use crate::command::Modes;
use crate::command::handler::error::quotable;
use crate::command::prelude::*;
use crate::instance::tracking::{Scope, TrackingMode};

#[derive(Default)]
struct Options<'a> {
    redirect: Option<u64>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

impl<'a> Options<'a> {
    fn parse(session: &Session, mut args: Args<'a>) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match option.as_bytes() {
                b"REDIRECT" if options.redirect.is_some() && !args.is_empty() => {
                    return Err(Error::new(
                        "ERR A client can only redirect to a single other client",
                    ));
                }
                b"REDIRECT" => {
                    let target = session.instance.clients.get(args.parse::<i64>()?.cast_unsigned());
                    let absent =
                        Error::new("ERR The client ID you want redirect to does not exist");
                    options.redirect = Some(target.ok_or(absent)?.id);
                }
                b"PREFIX" => options.prefixes.push(args.bytes()?),
                b"BCAST" => options.broadcast = true,
                b"OPTIN" => options.opt_in = true,
                b"OPTOUT" => options.opt_out = true,
                b"NOLOOP" => options.no_loop = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    fn scope(&self, before: Option<Scope>) -> Result<Scope, Error> {
        Err(Error::new(match (self.broadcast, self.opt_in, self.opt_out) {
            (false, ..) if !self.prefixes.is_empty() => {
                "ERR PREFIX option requires BCAST mode to be enabled"
            }
            _ if before.is_some_and(|scope| (scope == Scope::Broadcast) != self.broadcast) => {
                "ERR You can't switch BCAST mode on/off before disabling tracking for this client, and \
                 then re-enabling it with a different mode."
            }
            (true, false, false) => return Ok(Scope::Broadcast),
            (true, ..) => "ERR OPTIN and OPTOUT are not compatible with BCAST",
            (_, true, true) => "ERR You can't specify both OPTIN mode and OPTOUT mode",
            (_, false, false) => return Ok(Scope::Reads),
            (_, true, _) if before != Some(Scope::OptOut) => return Ok(Scope::OptIn),
            (_, _, true) if before != Some(Scope::OptIn) => return Ok(Scope::OptOut),
            _ => {
                "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and \
                 then re-enabling it with a different mode."
            }
        }))
    }

    /// Adds the prefixes to those of `mode`. O(prefixes²).
    fn add_prefixes(&self, mode: &mut TrackingMode) -> Result<(), Error> {
        /// Each write is held against every prefix.
        const MOST_PREFIXES: usize = 4096;
        if mode.prefixes.len() + self.prefixes.len() > MOST_PREFIXES {
            return Err(format!("ERR A client may have at most {MOST_PREFIXES} prefixes").into());
        }
        for (at, &prefix) in self.prefixes.iter().enumerate() {
            let existing = mode.prefixes.iter().map(|other| ("an existing", &**other));
            let provided = self.prefixes[at + 1..].iter().map(|&other| ("another provided", other));
            let overlaps =
                |(_, other): &(_, &[u8])| other.starts_with(prefix) || prefix.starts_with(other);
            if let Some((which, other)) = existing.chain(provided).find(overlaps) {
                let (between, end) = (
                    format!("' overlaps with {which} prefix '"),
                    b"'. Prefixes for a single client must not overlap.",
                );
                let [prefix, other] = [prefix, other].map(|text| quotable(text, 128));
                return Err([b"ERR Prefix '", prefix, between.as_bytes(), other, end]
                    .concat()
                    .into());
            }
        }
        mode.prefixes.extend(self.prefixes.iter().map(|&prefix| prefix.into()));
        mode.prefixes.extend((self.broadcast && self.prefixes.is_empty()).then(Box::default));
        Ok(())
    }
}

/// `CLIENT TRACKING <ON | OFF> [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]`.
pub fn tracking(
    session: &mut Session,
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let (switch, options) = (args.bytes()?, Options::parse(session, args)?);
    let mut mode = None;
    if Switch::parse(switch)?.0 {
        let before = session.client.profile.lock().tracking.clone();
        let scope = options.scope(before.as_ref().map(|mode| mode.scope))?;
        let Options { redirect, no_loop, .. } = options;
        let prefixes = before.unwrap_or_default().prefixes;
        options.add_prefixes(mode.insert(TrackingMode {
            scope,
            redirect,
            no_loop,
            prefixes,
            ..TrackingMode::default()
        }))?;
    }
    session.modes.set(Modes::TRACKING, mode.is_some());
    session.instance.set_tracking(&session.client, mode);
    cx.review_observers();
    reply.ok();
    Ok(())
}

/// `CLIENT CACHING <YES | NO>`.
pub fn caching(
    session: &mut Session,
    _: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let mut profile = session.client.profile.lock();
    let mode = profile.tracking.as_mut().ok_or(Error::new(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT \
         mode enabled",
    ))?;
    let (word, scope, name) = match Keyword::new(args.bytes()?).as_bytes() {
        b"YES" => ("YES", Scope::OptIn, "OPTIN"),
        b"NO" => ("NO", Scope::OptOut, "OPTOUT"),
        _ => return Err(Error::SYNTAX),
    };
    if mode.scope != scope {
        return Err(format!(
            "ERR CLIENT CACHING {word} is only valid when tracking is enabled in {name} mode."
        )
        .into());
    }
    mode.is_excepting = true;
    session.modes |= Modes::CACHING;
    reply.ok();
    Ok(())
}

pub fn redirect_of(mode: Option<&TrackingMode>) -> i64 {
    mode.map_or(-1, |mode| mode.redirect.unwrap_or(0).cast_signed())
}

/// `CLIENT GETREDIR`.
pub fn getredir(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    reply.integer(redirect_of(session.client.profile.lock().tracking.as_ref()));
    Ok(())
}

/// `CLIENT TRACKINGINFO`.
pub fn trackinginfo(
    session: &mut Session,
    _: &mut Context,
    _: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let tracking = session.client.profile.lock().tracking.clone();
    let (is_on, redirect) = (tracking.is_some(), redirect_of(tracking.as_ref()));
    let TrackingMode { scope, is_broken, no_loop, prefixes, is_excepting, .. } =
        tracking.unwrap_or_default();
    let flags = [
        (true, if is_on { "on" } else { "off" }),
        (scope == Scope::Broadcast, "bcast"),
        (scope == Scope::OptIn, "optin"),
        (scope == Scope::OptOut, "optout"),
        (is_excepting, if scope == Scope::OptIn { "caching-yes" } else { "caching-no" }),
        (no_loop, "noloop"),
        (is_broken, "broken_redirect"),
    ];
    let flags: Vec<_> =
        flags.into_iter().filter_map(|(is_set, flag)| is_set.then_some(flag)).collect();
    reply.map(3);
    reply.bulk("flags");
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("redirect");
    reply.integer(redirect);
    reply.bulk("prefixes");
    reply.bulks(&prefixes);
    Ok(())
}
