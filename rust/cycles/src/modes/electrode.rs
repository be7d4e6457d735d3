//! The potential of an electrode: one material or a blend of two, evenly lithiated or not.

use fastica_numerics::least_squares::Bounds;

use super::half_cell::{HalfCell, extrapolate};

/// Each material of a blend gives it this many knots, evenly spaced in its own lithiation.
const KNOTS_PER_MATERIAL: usize = 1024;
/// The slope of a blend spans this many knots to each side, to average the noise of its tables.
const SLOPE_REACH: usize = 2;
/// A potential that moves by less than this, in volts, is a plateau.
pub(super) const PLATEAU_V: f64 = 0.025;
/// A normal distribution as seven points (the binomial one): standard deviations, and weights.
const NORMAL: [(f64, f64); 7] = {
    let step = 0.816_496_580_927_726; // √(2/3)
    [
        (-3.0 * step, 1.0 / 64.0),
        (-2.0 * step, 6.0 / 64.0),
        (-step, 15.0 / 64.0),
        (0.0, 20.0 / 64.0),
        (step, 15.0 / 64.0),
        (2.0 * step, 6.0 / 64.0),
        (3.0 * step, 1.0 / 64.0),
    ]
};

/// An electrode's potential in volts, and its derivatives.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Potential {
    pub value: f64,
    pub by_lithiation: f64,
    pub by_share: f64,
    pub by_spread: f64,
}

/// The state of a blend at one potential.
#[derive(Debug, Clone, Copy)]
struct Knot {
    potential: f64,
    /// The lithiation of the first material.
    first: f64,
    /// The lithiation of the second material, minus that of the first.
    difference: f64,
}

impl Knot {
    fn lithiation(&self, share: f64) -> f64 {
        self.first + share * self.difference
    }
}

#[derive(Debug, Clone)]
enum Materials {
    One(HalfCell),
    /// By falling potential.
    Blend(Vec<Knot>),
}

/// An electrode, in one direction of the current.
#[derive(Debug, Clone)]
pub struct Electrode {
    materials: Materials,
    bounds: Bounds,
}

impl Electrode {
    /// An electrode of one material.
    pub fn new(material: HalfCell) -> Self {
        Self {
            bounds: material.bounds(),
            materials: Materials::One(material),
        }
    }

    /// Two materials side by side. They are at the same potential, and their charges add up.
    pub fn blend(first: &HalfCell, second: &HalfCell) -> Self {
        let mut potentials = Vec::with_capacity(2 * KNOTS_PER_MATERIAL + 2);
        for material in [first, second] {
            let [low, high] = material.bounds();
            let step = (high - low) / KNOTS_PER_MATERIAL as f64;
            let potential = |k: usize| material.at(low + step * k as f64)[0];
            potentials.extend((0..=KNOTS_PER_MATERIAL).map(potential));
        }
        potentials.sort_by(|a, b| b.total_cmp(a));
        potentials.dedup();
        let knot = |potential: f64| {
            let lithiation = first.lithiation_at(potential);
            Knot {
                potential,
                first: lithiation,
                difference: second.lithiation_at(potential) - lithiation,
            }
        };
        let (a, b) = (first.bounds(), second.bounds());
        Self {
            materials: Materials::Blend(potentials.into_iter().map(knot).collect()),
            bounds: [a[0].min(b[0]), a[1].max(b[1])],
        }
    }

    /// The potential in volts. `share` is the second material's part of a blend's capacity, and
    /// `spread` is the standard deviation of the local lithiation when the electrode is half full.
    pub fn potential(&self, lithiation: f64, share: f64, spread: f64) -> f64 {
        self.at(lithiation, share, spread).value
    }

    pub(super) fn is_blend(&self) -> bool {
        matches!(self.materials, Materials::Blend(_))
    }

    /// The least and the greatest lithiation in the tables.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// The lithiation at a `fraction` of that range.
    pub(super) fn lithiation(&self, fraction: f64) -> f64 {
        self.bounds[0] + fraction * (self.bounds[1] - self.bounds[0])
    }

    /// The potential and its derivatives. With a `spread` it is the mean over the electrode.
    #[inline]
    pub(super) fn at(&self, lithiation: f64, share: f64, spread: f64) -> Potential {
        if spread == 0.0 {
            return self.local(lithiation, share);
        }
        // The spread narrows to nothing at both ends, where all parts are full or all are empty.
        let [low, high] = self.bounds;
        let filled = ((lithiation - low) / (high - low)).clamp(0.0, 1.0);
        let width = 4.0 * filled * (1.0 - filled);
        let widening = (4.0 - 8.0 * filled) / (high - low);
        let mut mean = Potential::default();
        for (deviation, weight) in NORMAL {
            let local = self.local(lithiation + deviation * spread * width, share);
            let slope = weight * local.by_lithiation;
            mean.value += weight * local.value;
            mean.by_lithiation += slope * (1.0 + deviation * spread * widening);
            mean.by_share += weight * local.by_share;
            mean.by_spread += slope * deviation * width;
        }
        mean
    }

    #[inline]
    fn local(&self, lithiation: f64, share: f64) -> Potential {
        let ([value, slope], difference) = match &self.materials {
            Materials::One(material) => (material.at(lithiation), 0.0),
            Materials::Blend(knots) => interpolate(knots, lithiation, share),
        };
        Potential {
            value,
            by_lithiation: slope,
            by_share: -slope * difference,
            by_spread: 0.0,
        }
    }

    /// Whether the curve between two lithiations has the two features that fix its scale.
    /// A single plateau has them only if both of its ends are in view.
    pub(super) fn has_scale(&self, [from, to]: [f64; 2], share: f64) -> bool {
        let at = |part: f64| self.potential(from + part * (to - from), share, 0.0);
        let moves = |a: f64, b: f64| (at(a) - at(b)).abs() > PLATEAU_V;
        moves(0.15, 0.85) || moves(0.0, 0.5) && moves(0.5, 1.0)
    }
}

/// A blend's potential with its slope, and the difference of its materials' lithiations there.
fn interpolate(knots: &[Knot], lithiation: f64, share: f64) -> ([f64; 2], f64) {
    let last = knots.len() - 1;
    let at = |k: usize| knots[k].lithiation(share);
    let inside = lithiation.max(at(0)).min(at(last));
    let below = knots.partition_point(|knot| knot.lithiation(share) <= inside);
    let k = below.clamp(1, last) - 1;
    // Where only a material with no share is active, the lithiation does not move between knots.
    let span = |from: usize, to: usize| (at(to) - at(from)).max(1e-9);
    let (left, right, part) = (knots[k], knots[k + 1], (inside - at(k)) / span(k, k + 1));
    let (from, to) = (
        k.saturating_sub(SLOPE_REACH),
        (k + 1 + SLOPE_REACH).min(last),
    );
    let slope = (knots[to].potential - knots[from].potential) / span(from, to);
    let potential = left.potential + part * (right.potential - left.potential);
    (
        extrapolate([potential, slope], lithiation - inside),
        left.difference + part * (right.difference - left.difference),
    )
}
