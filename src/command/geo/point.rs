//! Points on a sphere, and the distances between them.
//!
//! The order of the operations decides the rounding, and must stay for digits to equal Redis's.

use crate::command::prelude::*;
use crate::resp::number::parse_double;

/// In metres: the radius that Redis gives the Earth.
pub const EARTH_RADIUS: f64 = 6_372_797.560_856;
pub const MAX_LONGITUDE: f64 = 180.0;
/// Where the square map of the web Mercator projection ends.
pub const MAX_LATITUDE: f64 = 85.051_128_78;

/// In degrees.
#[derive(Clone, Copy)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn parse(args: &mut Args) -> Result<Self, Error> {
        let mut degrees = || parse_double(args.bytes()?).ok_or(Error::NOT_A_FLOAT);
        let (longitude, latitude) = (degrees()?, degrees()?);
        if longitude.abs() > MAX_LONGITUDE || latitude.abs() > MAX_LATITUDE {
            let pair = format!("{longitude:.6},{latitude:.6}");
            return Err(format!("ERR invalid longitude,latitude pair {pair}").into());
        }
        Ok(Self { longitude, latitude })
    }

    /// The nearest point of the map.
    pub fn on_map(self) -> Self {
        Self {
            longitude: self.longitude.clamp(-MAX_LONGITUDE, MAX_LONGITUDE),
            latitude: self.latitude.clamp(-MAX_LATITUDE, MAX_LATITUDE),
        }
    }

    /// The metres from its parallel to that of `other`.
    #[inline]
    pub fn north_south_distance_to(self, other: Self) -> f64 {
        EARTH_RADIUS * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }

    /// In metres, by the haversine formula.
    #[inline]
    pub fn distance_to(self, other: Self) -> f64 {
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return self.north_south_distance_to(other);
        }
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS * haversine.sqrt().min(1.0).asin()
    }

    pub fn write(self, reply: &mut Reply) {
        reply.array(2);
        reply.double(self.longitude);
        reply.double(self.latitude);
    }
}

/// Rounds otherwise than [`f64::to_degrees`], which multiplies.
pub fn degrees(radians: f64) -> f64 {
    radians / 1_f64.to_radians()
}

/// A unit of length.
#[derive(Clone, Copy)]
pub struct Unit {
    pub metres: f64,
}

impl Unit {
    pub const METRE: Self = Self { metres: 1.0 };

    /// Writes a distance in this unit, with four decimals.
    pub fn write(self, metres: f64, reply: &mut Reply) {
        let scaled = (metres / self.metres * 10_000.0).round_ties_even() as u64;
        let (mut whole, mut decimals) = (itoa::Buffer::new(), itoa::Buffer::new());
        let mut text = smallvec::SmallVec::<[u8; 32]>::new();
        text.extend_from_slice(whole.format(scaled / 10_000).as_bytes());
        text.push(b'.');
        // The leading 1 keeps the zeros after it.
        text.extend_from_slice(&decimals.format(10_000 + scaled % 10_000).as_bytes()[1..]);
        reply.bulk(text);
    }
}

impl Parse for Unit {
    fn parse(argument: &[u8]) -> Result<Self, Error> {
        let metres = match Keyword::new(argument).as_bytes() {
            b"M" => 1.0,
            b"KM" => 1000.0,
            b"FT" => 0.3048,
            b"MI" => 1609.34,
            _ => return Err(Error::new("ERR unsupported unit provided. please use M, KM, FT, MI")),
        };
        Ok(Self { metres })
    }
}
