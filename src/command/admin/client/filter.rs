//! The filters by which `CLIENT KILL` and `CLIENT LIST` choose connections.

use std::sync::atomic::Ordering::Relaxed;

use crate::command::prelude::*;
use crate::instance::clients::Profile;
use crate::instance::tracking::Scope;
use crate::instance::{self, Client, ClientKind};
use crate::resp::number::parse_integer;

/// The filters as a manual writes them, between `$open` and `$close`.
macro_rules! syntax {
    ($open:literal, $close:literal) => {
        concat!(
            $open,
            "ID id [id ...] | TYPE <NORMAL | MASTER | PRIMARY | SLAVE | REPLICA | PUBSUB> | USER username | \
             ADDR address | LADDR address | IP ip | NAME name | LIB-NAME name | LIB-VER version | DB db | \
             FLAGS flags | CAPA capabilities | MAXAGE seconds | IDLE seconds | SKIPME <YES | NO> | \
             NOT-ID id [id ...] | NOT-TYPE type | NOT-USER username | NOT-ADDR address | \
             NOT-LADDR address | NOT-IP ip | NOT-NAME name | NOT-LIB-NAME name | NOT-LIB-VER version | \
             NOT-DB db | NOT-FLAGS flags | NOT-CAPA capabilities",
            $close,
            " [filter value [filter value ...]]"
        )
    };
}
pub(super) use syntax;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Kill,
    List,
}

type Test<'a> = Box<dyn Fn(&Client, &Profile) -> bool + 'a>;

#[derive(Default)]
pub struct Filter<'a> {
    /// In the order in which they were given.
    pub ids: Option<Vec<i64>>,
    spared: Option<u64>,
    /// By their filters' names, since a later one replaces an earlier. Each has its wanted outcome.
    tests: Vec<(Vec<u8>, Test<'a>, bool)>,
}

impl<'a> Filter<'a> {
    pub fn of_address(address: &'a [u8]) -> Self {
        let test: Test = Box::new(move |client, _| client.endpoints.remote.as_bytes() == address);
        Self { tests: vec![(Vec::new(), test, true)], ..Self::default() }
    }

    pub fn parse(session: &Session, mut args: Args<'a>, purpose: Purpose) -> Result<Self, Error> {
        let own = Some(session.client.id);
        let mut filter =
            Self { spared: own.filter(|_| purpose == Purpose::Kill), ..Self::default() };
        while let Some(name) = args.keyword() {
            args.peek().ok_or(Error::SYNTAX)?;
            match name.as_bytes() {
                b"ID" => filter.ids = Some(ids(&mut args, purpose)?),
                b"SKIPME" if args.flag("YES") => filter.spared = own,
                b"SKIPME" if args.flag("NO") => filter.spared = None,
                name => {
                    let (test, wanted) = match name.strip_prefix(b"NOT-") {
                        Some(b"MAXAGE" | b"IDLE") => return Err(Error::SYNTAX),
                        Some(name) => (test(session, name, &mut args, purpose)?, false),
                        None => (test(session, name, &mut args, purpose)?, true),
                    };
                    filter.tests.retain(|(earlier, ..)| earlier != name);
                    filter.tests.push((name.into(), test, wanted));
                }
            }
        }
        Ok(filter)
    }

    pub fn passes(&self, client: &Client) -> bool {
        let profile = client.profile.lock();
        self.spared != Some(client.id)
            && self.ids.as_ref().is_none_or(|ids| ids.contains(&client.id.cast_signed()))
            && self.tests.iter().all(|(_, test, wanted)| test(client, &profile) == *wanted)
    }
}

/// One id or more, up to the next filter.
fn ids(args: &mut Args, purpose: Purpose) -> Result<Vec<i64>, Error> {
    let mut ids = Vec::new();
    while let Some(id) = args.peek().and_then(parse_integer) {
        ids.push(id);
        args.next();
    }
    match purpose {
        Purpose::Kill if ids.is_empty() || ids.iter().any(|&id| id < 1) => {
            Err(Error::new("ERR client-id should be greater than 0"))
        }
        // A filter would have a value after it.
        Purpose::List if ids.is_empty() || args.len() == 1 => {
            Err(Error::new("ERR Invalid client ID"))
        }
        _ => Ok(ids),
    }
}

fn test<'a>(
    session: &Session,
    name: &[u8],
    args: &mut Args<'a>,
    purpose: Purpose,
) -> Result<Test<'a>, Error> {
    if name == b"ID" {
        let ids = ids(args, purpose)?;
        return Ok(Box::new(move |client, _| ids.contains(&client.id.cast_signed())));
    }
    let value = args.bytes()?;
    let is_past = |since: i64, seconds: i64| (instance::now() - since) / 1000 >= seconds;
    Ok(match name {
        b"TYPE" => {
            let kind = ClientKind::parse(value)?;
            Box::new(move |_, profile| profile.kind == kind)
        }
        b"USER" if session.instance.users().get(value).is_none() => {
            return Err(Error::quoting("ERR No such user '", value, "'"));
        }
        b"USER" => Box::new(move |_, profile| profile.user == value),
        b"ADDR" => Box::new(move |client, _| client.endpoints.remote.as_bytes() == value),
        b"LADDR" => Box::new(move |client, _| client.endpoints.local.as_bytes() == value),
        b"IP" => Box::new(move |client, _| {
            client.endpoints.peer.is_some_and(|peer| peer.ip().to_string().as_bytes() == value)
        }),
        b"NAME" => Box::new(move |_, profile| profile.name == value),
        b"LIB-NAME" => Box::new(move |_, profile| profile.library_name == value),
        b"LIB-VER" => Box::new(move |_, profile| profile.library_version == value),
        b"DB" => {
            let db = parse_integer(value)
                .ok_or(Error::new("ERR DB is not an integer or out of range"))?;
            let last = session.config.databases - 1;
            let db = usize::try_from(db).ok().filter(|&db| db <= last);
            let db = db.ok_or_else(|| format!("ERR DB number should be between 0 and {last}"))?;
            Box::new(move |_, profile| profile.db == db)
        }
        b"FLAGS" if !value.iter().all(|flag| b"OSMPxbtRBdcuAUreTIiEN".contains(flag)) => {
            return Err(Error::quoting(
                "ERR Unknown flags found in the provided filter: ",
                value,
                "",
            ));
        }
        b"FLAGS" => Box::new(move |client, profile| {
            let flags = flags_of(client, profile);
            value.iter().all(|flag| flags.as_bytes().contains(flag))
        }),
        b"CAPA" if value.iter().any(|&capability| capability != b'r') => {
            return Err(Error::quoting(
                "ERR Unknown capa found in the provided filter: ",
                value,
                "",
            ));
        }
        b"CAPA" => Box::new(move |_, profile| value.is_empty() || profile.follows_redirects),
        b"MAXAGE" => {
            let seconds = seconds(value, "maxage")?;
            Box::new(move |client, _| is_past(client.created, seconds))
        }
        b"IDLE" => {
            let seconds = seconds(value, "idle")?;
            Box::new(move |client, _| is_past(client.last_active.load(Relaxed), seconds))
        }
        _ => return Err(Error::SYNTAX),
    })
}

fn seconds(value: &[u8], filter: &str) -> Result<i64, Error> {
    match parse_integer(value) {
        Some(seconds @ 1..) => Ok(seconds),
        Some(_) => Err(format!("ERR {filter} should be greater than 0").into()),
        None => Err(format!("ERR {filter} is not an integer or out of range").into()),
    }
}

impl Parse for ClientKind {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        match Keyword::new(argument).as_bytes() {
            b"NORMAL" => Ok(Self::Normal),
            b"PUBSUB" => Ok(Self::PubSub),
            b"REPLICA" | b"SLAVE" => Ok(Self::Replica),
            b"MASTER" | b"PRIMARY" => Ok(Self::Primary),
            _ => Err(Error::quoting("ERR Unknown client type '", argument, "'")),
        }
    }
}

/// The field `flags` of `CLIENT LIST`.
pub fn flags_of(client: &Client, profile: &Profile) -> String {
    let tracking = profile.tracking.as_ref();
    let flags = [
        (profile.is_monitor, 'O'),
        (profile.kind == ClientKind::Replica, 'S'),
        (profile.kind == ClientKind::Primary, 'M'),
        (profile.kind == ClientKind::PubSub, 'P'),
        (profile.queued.is_some(), 'x'),
        (profile.blocked, 'b'),
        (tracking.is_some(), 't'),
        (tracking.is_some_and(|mode| mode.is_broken), 'R'),
        (tracking.is_some_and(|mode| mode.scope == Scope::Broadcast), 'B'),
        (client.endpoints.peer.is_none(), 'U'),
        (profile.reads_replicas, 'r'),
        (profile.no_evict, 'e'),
        (profile.no_touch, 'T'),
    ];
    let flags: String = flags.into_iter().filter_map(|(set, flag)| set.then_some(flag)).collect();
    if flags.is_empty() { "N".into() } else { flags }
}
