//! The area of a search, and the cells that cover it.

use smallvec::SmallVec;

use super::cell::{Bounds, Cell, FINEST};
use super::point::{EARTH_RADIUS, Point, Unit, degrees};

/// Lengths are in the area's unit.
pub enum Shape {
    Circle {
        radius: f64,
    },
    Box {
        width: f64,
        height: f64,
    },
    /// Its edges are straight in degrees.
    Polygon(Vec<Point>),
}

pub struct Area {
    pub shape: Shape,
    /// Distances are measured from here.
    pub centre: Point,
    pub unit: Unit,
}

impl Area {
    /// Its centre lies in the mean direction of its vertices, as seen from the Earth's.
    pub fn polygon(vertices: Vec<Point>) -> Self {
        let [x, y, z] = vertices.iter().fold([0.0; 3], |[x, y, z], vertex| {
            let (east, north) = (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            [x + north.cos() * east.cos(), y + north.cos() * east.sin(), z + north.sin()]
        });
        let latitude = degrees(z.atan2((x * x + y * y).sqrt()));
        let centre = Point { longitude: degrees(y.atan2(x)), latitude };
        Self { shape: Shape::Polygon(vertices), centre, unit: Unit::METRE }
    }

    /// The metres from the centre to `point`, if that lies inside.
    #[inline]
    pub fn distance_within(&self, point: Point) -> Option<f64> {
        let (centre, metres) = (self.centre, self.unit.metres);
        let is_inside = match self.shape {
            Shape::Circle { radius } => {
                // This spares the sines for many. The margin is far more than any rounding.
                let may_be_inside = centre.north_south_distance_to(point) <= radius * metres + 1.0;
                let distance = may_be_inside.then(|| centre.distance_to(point));
                return distance.filter(|&distance| distance <= radius * metres);
            }
            Shape::Box { width, height } => {
                let abreast = Point { longitude: centre.longitude, ..point };
                centre.north_south_distance_to(point) <= height * metres / 2.0
                    && point.distance_to(abreast) <= width * metres / 2.0
            }
            Shape::Polygon(ref vertices) => encloses(vertices, point),
        };
        is_inside.then(|| centre.distance_to(point))
    }

    /// The centre's cell and up to eight around it. They are the ones that Redis takes, in its
    /// order, since that is the order of an unsorted reply, and decides what `ANY` finds.
    pub fn cells(&self) -> SmallVec<[Cell; 9]> {
        const STEPS_EAST_AND_NORTH: [(i32, i32); 9] =
            [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
        let (wanted, reach) = self.extent();
        let centre = self.centre.on_map();
        let mut level = level_for(reach, centre.latitude);
        let beside = |east, north| Cell::at_level(centre, level).neighbour(east, north).bounds();
        let falls_short = beside(0, 1).north < wanted.north
            || beside(0, -1).south > wanted.south
            || beside(1, 0).east < wanted.east
            || beside(-1, 0).west > wanted.west;
        if falls_short && level > 1 {
            level -= 1;
        }
        let middle = Cell::at_level(centre, level);
        let covered = middle.bounds();
        let is_needless = |(east, north): (i32, i32)| {
            north > 0 && covered.north > wanted.north
                || north < 0 && covered.south < wanted.south
                || east > 0 && covered.east > wanted.east
                || east < 0 && covered.west < wanted.west
        };
        let steps = STEPS_EAST_AND_NORTH.into_iter().filter(|&to| level == 1 || !is_needless(to));
        let mut cells: SmallVec<_> =
            steps.map(|(east, north)| middle.neighbour(east, north)).collect();
        // With only four cells, opposite neighbours are the same one.
        cells.dedup();
        cells
    }

    /// What it spans, and how many metres it reaches from its centre.
    fn extent(&self) -> (Bounds, f64) {
        let (half_width, half_height, reach) = match self.shape {
            Shape::Circle { radius } => (radius, radius, radius),
            Shape::Box { width, height } => {
                let (across, along) = (width / 2.0, height / 2.0);
                (across, along, (across * across + along * along).sqrt())
            }
            Shape::Polygon(ref vertices) => return extent_of_polygon(vertices, self.centre),
        };
        let (Point { longitude, latitude }, metres) = (self.centre, self.unit.metres);
        let along = degrees(half_height * metres / EARTH_RADIUS);
        // It spans the most meridians on the side of the nearer pole.
        let poleward = if latitude < 0.0 { latitude - along } else { latitude + along };
        let across = degrees(half_width * metres / EARTH_RADIUS / poleward.to_radians().cos());
        let (west, east) = (longitude - across, longitude + across);
        (Bounds { west, east, south: latitude - along, north: latitude + along }, reach * metres)
    }
}

fn extent_of_polygon(vertices: &[Point], centre: Point) -> (Bounds, f64) {
    let span = |of: fn(&Point) -> f64| {
        let all = vertices.iter().map(of);
        [all.clone().fold(f64::MAX, f64::min), all.fold(f64::MIN, f64::max)]
    };
    let ([west, east], [south, north]) = (span(|at| at.longitude), span(|at| at.latitude));
    let reach = [(west, south), (west, north), (east, south), (east, north)]
        .map(|(longitude, latitude)| centre.distance_to(Point { longitude, latitude }));
    (Bounds { west, east, south, north }, reach.into_iter().fold(0.0, f64::max))
}

/// The level whose cells are mostly wider than `reach` at this latitude.
fn level_for(reach: f64, latitude: f64) -> u32 {
    const HALF_THE_EQUATOR: f64 = 20_037_726.37;
    if reach == 0.0 {
        return FINEST;
    }
    let doubled = std::iter::successors(Some(reach), |reach| Some(reach * 2.0));
    let doublings = doubled.take(32).take_while(|&reach| reach < HALF_THE_EQUATOR).count() as u32;
    let narrowing = u32::from(latitude.abs() > 66.0) + u32::from(latitude.abs() > 80.0);
    doublings.saturating_sub(1 + narrowing).clamp(1, FINEST)
}

/// Whether a line due east from `point` crosses an odd number of edges.
fn encloses(vertices: &[Point], point: Point) -> bool {
    let crosses = |(from, to): &(&Point, &Point)| {
        let (run, rise) = (to.longitude - from.longitude, to.latitude - from.latitude);
        (from.latitude > point.latitude) != (to.latitude > point.latitude)
            && point.longitude < run * (point.latitude - from.latitude) / rise + from.longitude
    };
    let previous = vertices.last().into_iter().chain(vertices);
    vertices.iter().zip(previous).filter(crosses).count() % 2 == 1
}
