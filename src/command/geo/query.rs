//! The arguments of the six commands that search.

use super::cell;
use super::point::{Point, Unit};
use super::shape::{Area, Shape};
use crate::command::prelude::*;
use crate::resp::Request;
use crate::resp::number::{parse_double, parse_integer};
use crate::store::SortedSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Radius,
    RadiusByMember,
    Search,
    SearchStore,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Nearest,
    Farthest,
}

/// What becomes of the places in the area.
#[derive(Default)]
pub struct Options<'a> {
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The search ends as soon as it has `count` places.
    pub any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_position: bool,
    pub destination: Option<&'a [u8]>,
    /// Distances are stored in place of hashes.
    pub stores_distances: bool,
}

/// Which word of a `GEORADIUS` or `GEORADIUSBYMEMBER` is the key to store in. The last one counts.
pub fn destination_at(request: Request) -> Option<usize> {
    const FIRST_OPTION: usize = 5;
    let (mut args, mut found) = (Args::new(request.split_at(FIRST_OPTION).1), None);
    while args.len() > 1 {
        if args.flag("STORE") || args.flag("STOREDIST") {
            found = Some(request.len() - args.len());
        }
        args.next();
    }
    found
}

pub struct Parser<'a, 's> {
    form: Form,
    source: Option<&'s SortedSet>,
    options: Options<'a>,
    /// In a missing key, a member is nowhere.
    from_member: Option<Option<Point>>,
    from_point: Option<Point>,
    shape: Option<(Shape, Unit)>,
}

impl<'a, 's> Parser<'a, 's> {
    pub fn new(form: Form, source: Option<&'s SortedSet>, destination: Option<&'a [u8]>) -> Self {
        let options = Options { destination, ..Options::default() };
        Self { form, source, options, from_member: None, from_point: None, shape: None }
    }

    /// Reads what follows the source's key. There is an area whenever that key exists.
    pub fn parse(
        mut self,
        mut args: Args<'a>,
        may_store: bool,
    ) -> Result<(Option<Area>, Options<'a>), Error> {
        match self.form {
            Form::Radius => {
                self.from_point = Some(Point::parse(&mut args)?);
                self.shape = Some(circle(&mut args)?);
            }
            Form::RadiusByMember if self.source.is_none() => _ = args.take(3),
            Form::RadiusByMember => {
                self.from_member = Some(self.locate(args.bytes()?)?);
                self.shape = Some(circle(&mut args)?);
            }
            Form::Search | Form::SearchStore => {}
        }
        while let Some(option) = args.keyword() {
            self.option(option.as_bytes(), &mut args, may_store)?;
        }
        self.check()?;
        let centre = self.from_point.or(self.from_member.flatten());
        let area = self.shape.and_then(|(shape, unit)| match shape {
            Shape::Polygon(vertices) => Some(Area::polygon(vertices)),
            shape => centre.map(|centre| Area { shape, centre, unit }),
        });
        Ok((area, self.options))
    }

    fn is_search(&self) -> bool {
        matches!(self.form, Form::Search | Form::SearchStore)
    }

    fn option(&mut self, name: &[u8], args: &mut Args<'a>, may_store: bool) -> Result<(), Error> {
        let (is_search, options) = (self.is_search(), &mut self.options);
        match name {
            b"WITHDIST" => options.with_distance = true,
            b"WITHHASH" => options.with_hash = true,
            b"WITHCOORD" => options.with_position = true,
            b"ANY" => options.any = true,
            b"ASC" => options.order = Some(Order::Nearest),
            b"DESC" => options.order = Some(Order::Farthest),
            b"COUNT" => match args.parse::<i64>()? {
                ..=0 => return Err(Error::new("ERR COUNT must be > 0")),
                count => options.count = Some(count as usize),
            },
            b"STORE" | b"STOREDIST" if may_store && !is_search => {
                options.destination = Some(args.key()?);
                options.stores_distances = name == b"STOREDIST";
            }
            b"STOREDIST" if may_store => options.stores_distances = true,
            _ if is_search => self.area_option(name, args)?,
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    /// An option may be repeated, but not mixed with its rivals.
    fn area_option(&mut self, name: &[u8], args: &mut Args) -> Result<(), Error> {
        let shape = self.shape.as_ref().map(|(shape, _)| shape);
        let is_polygon = matches!(shape, Some(Shape::Polygon(_)));
        let (has_member, has_point) = (self.from_member.is_some(), self.from_point.is_some());
        match (name, args.len(), shape) {
            (b"FROMMEMBER", 1.., _) if !has_point && !is_polygon => {
                self.from_member = Some(self.locate(args.bytes()?)?);
            }
            (b"FROMLONLAT", 2.., _) if !has_member && !is_polygon => {
                self.from_point = Some(Point::parse(args)?);
            }
            (b"BYRADIUS", 2.., None | Some(Shape::Circle { .. })) => {
                self.shape = Some(circle(args)?)
            }
            (b"BYBOX", 3.., None | Some(Shape::Box { .. })) => self.shape = Some(rectangle(args)?),
            (b"BYPOLYGON", 2.., None | Some(Shape::Polygon(_))) if !has_member && !has_point => {
                self.shape = Some((polygon(args)?, Unit::METRE));
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn locate(&self, member: &[u8]) -> Result<Option<Point>, Error> {
        let Some(set) = self.source else { return Ok(None) };
        let unknown = Error::new("ERR could not decode requested zset member");
        cell::locate(set, member).map(Some).ok_or(unknown)
    }

    fn check(&self) -> Result<(), Error> {
        let Options { with_distance, with_hash, with_position, any, count, .. } = self.options;
        let is_store = self.form == Form::SearchStore;
        let name = if is_store { "geosearchstore" } else { "geosearch" };
        let has_centre = self.from_member.is_some()
            || self.from_point.is_some()
            || matches!(self.shape, Some((Shape::Polygon(_), _)));
        let problem = if self.options.destination.is_some()
            && (with_distance || with_hash || with_position)
        {
            let storing = if is_store { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            format!("{storing} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
        } else if self.is_search() && !has_centre {
            format!("exactly one of FROMMEMBER or FROMLONLAT can be specified for {name}")
        } else if self.is_search() && self.shape.is_none() {
            format!("exactly one of BYRADIUS and BYBOX can be specified for {name}")
        } else if any && count.is_none() {
            "the ANY argument requires COUNT argument".into()
        } else {
            return Ok(());
        };
        Err(format!("ERR {problem}").into())
    }
}

fn length(args: &mut Args, name: &str) -> Result<f64, Error> {
    parse_double(args.bytes()?).ok_or_else(|| format!("ERR need numeric {name}").into())
}

fn circle(args: &mut Args) -> Result<(Shape, Unit), Error> {
    let radius = length(args, "radius")?;
    if radius < 0.0 {
        return Err(Error::new("ERR radius cannot be negative"));
    }
    Ok((Shape::Circle { radius }, args.parse()?))
}

fn rectangle(args: &mut Args) -> Result<(Shape, Unit), Error> {
    let (width, height) = (length(args, "width")?, length(args, "height")?);
    if width < 0.0 || height < 0.0 {
        return Err(Error::new("ERR height or width cannot be negative"));
    }
    Ok((Shape::Box { width, height }, args.parse()?))
}

fn polygon(args: &mut Args) -> Result<Shape, Error> {
    let count = parse_integer(args.bytes()?).and_then(|count| i32::try_from(count).ok());
    let count = count.ok_or(Error::new("ERR invalid number of vertices"))?;
    if count < 3 || count as usize > args.len() / 2 {
        return Err(Error::new("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
    }
    (0..count).map(|_| Point::parse(args)).collect::<Result<_, _>>().map(Shape::Polygon)
}
