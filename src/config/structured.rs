//! How values of several words are written: addresses, save points, buffer limits and the like.

use std::net::IpAddr;

use super::syntax::{Host, Named, Syntax, integer, size};
use super::{Bind, OutputLimit, OutputLimits, SavePoint, Share, TlsVersion};

const MOST_ADDRESSES: usize = 16;

fn items(text: &[u8]) -> Vec<&[u8]> {
    let items = text.split(u8::is_ascii_whitespace);
    items.filter(|item| !item.is_empty()).collect()
}

fn joined(items: impl Iterator<Item = String>) -> Vec<u8> {
    items.collect::<Vec<_>>().join(" ").into()
}

/// A count that fits an `i64`, as Redis's do.
fn count(text: &[u8]) -> Option<u64> {
    i64::try_from(integer(text)?).ok()?.try_into().ok()
}

/// `[-]address …`
pub struct Addresses;

impl Syntax<Vec<Bind>> for Addresses {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<Bind>) -> Result<Vec<Bind>, String> {
        let items = items(text);
        if items.len() > MOST_ADDRESSES {
            return Err("Too many bind addresses specified.".into());
        }
        let binds: Option<_> = items.into_iter().map(bind).collect();
        binds.ok_or_else(|| "each address must be an IP address, a host name, * or ::*".into())
    }

    fn show(&self, binds: &Vec<Bind>) -> Vec<u8> {
        joined(binds.iter().map(|bind| {
            let prefix = if bind.optional { "-" } else { "" };
            match bind.host.as_str() {
                "0.0.0.0" => format!("{prefix}*"),
                "::" => format!("{prefix}::*"),
                host => format!("{prefix}{host}"),
            }
        }))
    }
}

fn bind(item: &[u8]) -> Option<Bind> {
    let item = str::from_utf8(item).ok()?.to_ascii_lowercase();
    let host = match item.strip_prefix('-').unwrap_or(&item) {
        "*" => "0.0.0.0".into(),
        "::*" => "::".into(),
        "localhost" => "127.0.0.1".into(),
        host => match host.parse::<IpAddr>() {
            Ok(address) => address.to_string(),
            Err(_) => Host.parse(host.as_bytes(), &String::new()).ok()?,
        },
    };
    Some(Bind { host, optional: item.starts_with('-') })
}

/// `seconds changes …`
pub struct SavePoints;

impl Syntax<Vec<SavePoint>> for SavePoints {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<SavePoint>) -> Result<Vec<SavePoint>, String> {
        let point = |pair: &[&[u8]]| match pair {
            [seconds, changes] => Some(SavePoint {
                seconds: count(seconds).filter(|&seconds| seconds > 0)?,
                changes: count(changes)?,
            }),
            _ => None,
        };
        let points: Option<_> = items(text).chunks(2).map(point).collect();
        points.ok_or_else(|| "Invalid save parameters".into())
    }

    fn show(&self, points: &Vec<SavePoint>) -> Vec<u8> {
        let show = |SavePoint { seconds, changes }: &_| format!("{seconds} {changes}");
        joined(points.iter().map(show))
    }
}

/// `class hard soft seconds …`. Classes that aren't named keep their limits.
pub struct ClassLimits;

impl Syntax<OutputLimits> for ClassLimits {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], current: &OutputLimits) -> Result<OutputLimits, String> {
        let invalid = |what| format!("{what} in buffer limit configuration.");
        let items = items(text);
        let (groups, []) = items.as_chunks() else {
            return Err(invalid("Wrong number of arguments"));
        };
        let mut limits = *current;
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_slice() {
                b"normal" => &mut limits.normal,
                b"replica" | b"slave" => &mut limits.replica,
                b"pubsub" => &mut limits.pubsub,
                _ => return Err(invalid("Invalid client class specified")),
            };
            *limit = output_limit(hard, soft, seconds)
                .ok_or_else(|| invalid("Error in hard, soft or soft_seconds setting"))?;
        }
        Ok(limits)
    }

    fn show(&self, limits: &OutputLimits) -> Vec<u8> {
        let classes =
            [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        joined(classes.iter().map(|(class, limit)| {
            let (hard, soft, seconds) = (limit.hard, limit.soft, limit.soft_seconds);
            format!("{class} {hard} {soft} {seconds}")
        }))
    }
}

fn output_limit(hard: &[u8], soft: &[u8], seconds: &[u8]) -> Option<OutputLimit> {
    Some(OutputLimit {
        hard: size(hard)?.try_into().ok()?,
        soft: size(soft)?.try_into().ok()?,
        soft_seconds: count(seconds)?,
    })
}

/// `host port`, or `no one`.
pub struct Primary;

impl Syntax<Option<(String, u16)>> for Primary {
    const IS_LIST: bool = true;

    fn parse(
        &self,
        text: &[u8],
        _: &Option<(String, u16)>,
    ) -> Result<Option<(String, u16)>, String> {
        match items(text)[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => {
                Ok(None)
            }
            [host, port] => {
                let port = integer(port).and_then(|port| port.try_into().ok());
                let port = port.ok_or("Invalid master port")?;
                Ok(Some((Host.parse(host, &String::new())?, port)))
            }
            _ => Err("arguments must be a host and a port".into()),
        }
    }

    fn show(&self, primary: &Option<(String, u16)>) -> Vec<u8> {
        joined(primary.iter().map(|(host, port)| format!("{host} {port}")))
    }
}

/// `TLSv1.2 TLSv1.3`. Older versions may be listed beside these, but are never spoken.
pub struct TlsVersions;

impl Syntax<Vec<TlsVersion>> for TlsVersions {
    fn parse(&self, text: &[u8], _: &Vec<TlsVersion>) -> Result<Vec<TlsVersion>, String> {
        let is_obsolete = |item: &[u8]| {
            item.eq_ignore_ascii_case(b"TLSv1") || item.eq_ignore_ascii_case(b"TLSv1.1")
        };
        let items = items(text);
        let current = items.iter().copied().filter(|item| !is_obsolete(item));
        let versions: Option<Vec<_>> = current.map(TlsVersion::named).collect();
        versions
            .filter(|versions| items.is_empty() || !versions.is_empty())
            .ok_or_else(|| "argument must be TLSv1.2, TLSv1.3 or both".into())
    }

    fn show(&self, versions: &Vec<TlsVersion>) -> Vec<u8> {
        joined(versions.iter().map(TlsVersion::to_string))
    }
}

/// `size` or `percentage%`
pub struct SizeOrPercentage;

impl Syntax<Share> for SizeOrPercentage {
    fn parse(&self, text: &[u8], _: &Share) -> Result<Share, String> {
        let refusal = "argument must be a memory or percent value";
        let Some(percent) = text.strip_suffix(b"%") else {
            return Ok(Share::Bytes(size(text).ok_or(refusal)? as usize));
        };
        match count(percent).ok_or(refusal)? {
            percent @ ..=100 => Ok(Share::Percent(percent as u8)),
            _ => Err("percentage argument must be less or equal to 100".into()),
        }
    }

    fn show(&self, share: &Share) -> Vec<u8> {
        match share {
            Share::Bytes(bytes) => bytes.to_string().into(),
            Share::Percent(percent) => format!("{percent}%").into(),
        }
    }
}
