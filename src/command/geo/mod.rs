//! Commands on places: members of a sorted set whose scores are geohashes.

mod cell;
mod point;
mod query;
mod search;
mod shape;
mod sort;

use smallvec::SmallVec;

use self::cell::{Cell, locate};
use self::point::{Point, Unit};
use self::query::Form;
use self::search::search;
use crate::command::prelude::*;
use crate::resp::OwnedRequest;
use crate::store::SortedSet;

const fn finding(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::read(name, arity, handler).with(Flags::BULKY)
}

/// A search that an option can turn into a write of another key.
const fn finding_or_storing(name: &'static str, arity: i32, handler: DataHandler) -> Command {
    Command::grow(name, arity, handler)
        .with(Flags::BULKY.union(Flags::AMPLIFIES))
        .keys(Keys::FirstAnd(query::destination_at))
        .access_by_key(Access::READ, Access::OVERWRITE)
}

pub const FAMILY: Family = Family {
    group: "geo",
    category: Category::GEO,
    commands: &[
        Command::grow("geoadd", -5, geoadd).quick_if(|_| true).doc(
            "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
            "Adds places to a sorted set, or moves them.",
        ),
        Command::read("geodist", -4, geodist)
            .numeric()
            .quick_if(|_| true)
            .doc("key member1 member2 [M | KM | FT | MI]", "Returns the distance between two places."),
        Command::read("geohash", -2, |cx, args, reply| describe(write_hash, cx, args, reply))
            .quick_if(|_| true)
            .doc("key [member ...]", "Returns the standard geohashes of places."),
        Command::read("geopos", -2, |cx, args, reply| describe(write_position, cx, args, reply))
            .numeric()
            .quick_if(|_| true)
            .doc("key [member ...]", "Returns the longitudes and latitudes of places."),
        finding_or_storing("georadius", -6, |cx, args, reply| search(Form::Radius, cx, args, reply))
            .doc(
                "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
                "Finds the places around a point, or stores them.",
            ),
        finding("georadius_ro", -6, |cx, args, reply| search(Form::Radius, cx, args, reply)).doc(
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC]",
            "Finds the places around a point.",
        ),
        finding_or_storing("georadiusbymember", -5, |cx, args, reply| {
            search(Form::RadiusByMember, cx, args, reply)
        })
        .doc(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
            "Finds the places around another, or stores them.",
        ),
        finding("georadiusbymember_ro", -5, |cx, args, reply| {
            search(Form::RadiusByMember, cx, args, reply)
        })
        .doc(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC]",
            "Finds the places around another.",
        ),
        finding("geosearch", -7, |cx, args, reply| search(Form::Search, cx, args, reply)).doc(
            "key <<FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI>> | BYPOLYGON num-vertices longitude latitude longitude latitude longitude latitude [longitude latitude ...]> [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
            "Finds the places in a circle, a box or a polygon.",
        ),
        Command::grow("geosearchstore", -8, |cx, args, reply| {
            search(Form::SearchStore, cx, args, reply)
        })
        .with(Flags::AMPLIFIES)
        .keys(Keys::FIRST_TWO)
        .access_by_key(Access::OVERWRITE, Access::READ)
        .doc(
            "destination source <<FROMMEMBER member | FROMLONLAT longitude latitude> <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI>> | BYPOLYGON num-vertices longitude latitude longitude latitude longitude latitude [longitude latitude ...]> [ASC | DESC] [COUNT count [ANY]] [STOREDIST]",
            "Stores the places in a circle, a box or a polygon.",
        ),
    ],
};

/// `GEOADD key [NX | XX] [CH] longitude latitude member [...]`. O(members · log n).
fn geoadd(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let (mut only_new, mut only_present, mut counts_moves) = (false, false, false);
    while let Some(option) = args.peek().map(Keyword::new) {
        match option.as_bytes() {
            b"NX" => only_new = true,
            b"XX" => only_present = true,
            b"CH" => counts_moves = true,
            _ => break,
        }
        args.next();
    }
    if args.is_empty() || !args.len().is_multiple_of(3) || only_new && only_present {
        return Err(Error::SYNTAX);
    }
    let mut places = SmallVec::<[_; 4]>::with_capacity(args.len() / 3);
    while !args.is_empty() {
        places.push((Cell::of(Point::parse(&mut args)?).hash(), args.bytes()?));
    }

    let is_recording = cx.keys.effects.is_recording();
    let mut set = cx.keys.edit_or_create::<SortedSet>(key)?;
    let (mut added, mut moved, mut record) = (0, 0, OwnedRequest::default());
    for (hash, member) in places {
        let score = hash as f64;
        match if only_present { set.table().find(member) } else { set.add(member, score) } {
            None if !only_present => added += 1,
            Some(position) if !only_new && set.rescore(position, member, score) => moved += 1,
            _ => continue,
        }
        if is_recording {
            record.push(itoa::Buffer::new().format(hash).as_bytes());
            record.push(member);
        }
    }
    set.changed(added + moved);
    set.notify("zadd");
    drop(set);
    if added + moved > 0 {
        cx.keys.record(&[b"ZADD", key], record.as_request().iter());
    }
    reply.count(if counts_moves { added + moved } else { added });
    Ok(())
}

/// `GEODIST key member1 member2 [M | KM | FT | MI]`. O(1).
fn geodist(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, from, to, unit) = (args.key()?, args.bytes()?, args.bytes()?, args.next());
    args.end()?;
    let unit = unit.map_or(Ok(Unit::METRE), Unit::parse)?;
    let set = cx.keys.read::<SortedSet>(key)?;
    match set.and_then(|set| locate(set, from).zip(locate(set, to))) {
        Some((from, to)) => unit.write(from.distance_to(to), reply),
        None => reply.null(),
    }
    Ok(())
}

/// `GEOHASH` and `GEOPOS`: `key [member ...]`. O(members).
fn describe(
    write: fn(Option<Point>, &mut Reply),
    cx: &mut Context,
    mut args: Args,
    reply: &mut Reply,
) -> Result<(), Error> {
    let set = cx.keys.read::<SortedSet>(args.key()?)?;
    reply.array(args.len());
    args.iter().for_each(|member| write(set.and_then(|set| locate(set, member)), reply));
    Ok(())
}

fn write_hash(point: Option<Point>, reply: &mut Reply) {
    reply.optional_bulk(point.map(cell::standard_name).as_ref().map(|name| &name[..]));
}

fn write_position(point: Option<Point>, reply: &mut Reply) {
    match point {
        Some(point) => point.write(reply),
        None => reply.null_array(),
    }
}
