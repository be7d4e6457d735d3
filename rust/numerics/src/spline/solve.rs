//! The pieces of a spline, by elimination from both ends at once.
//!
//! Each step waits on the one before it, so a second sweep in the other lane of a vector comes
//! almost free. The two meet in the middle, and substitute back from there to their own ends. Each
//! lane sees slopes as they are on the way inwards.

use std::ops::Range;

use wide::f64x2 as Pair;

use super::information::{Information, bending};
use super::samples::{Samples, Scaled};
use super::{CubicPiece, out_of_range};
use crate::interrupt::poll;
use crate::{Result, vectorised};

/// Steps between two polls. A call in the inner loop would spill its registers.
const STRETCH: usize = 1 << 13;

/// Solves in scaled units, where `flexibility` is `1 / λ`.
pub(super) fn solve(samples: &Samples, flexibility: f64) -> Result<Vec<CubicPiece>> {
    let per_x = samples.span.recip();
    let unit = |(power, factorial): (i32, f64)| samples.y_scale * per_x.powi(power) / factorial;
    let sweep = Sweep {
        x: &samples.x,
        sample: samples.scaled(),
        flexibility,
        per_x,
        units: [(0, 1.0), (1, 1.0), (2, 2.0), (3, 6.0)].map(unit),
        y_offset: samples.y_offset,
    };
    let last = samples.x.len() - 1;
    let middle = last / 2;
    let stretches = || {
        (0..middle)
            .step_by(STRETCH)
            .map(|first| first..middle.min(first + STRETCH))
    };
    // A knot's slot first holds the information from its own end, and then its piece.
    let mut slots = vec![[0.0; 5]; last + 1];

    let mut information = Information::NONE.map(Pair::from);
    for depths in stretches() {
        poll(depths.len());
        information = sweep.inwards(information, depths, &mut slots);
    }
    // The lanes are now at one knot, or at the two ends of one gap.
    let with_own = sweep.with_samples(information, middle);
    let has_gap = last > 2 * middle;
    let opposite = if has_gap {
        with_own.carried(sweep.gaps(middle), flexibility)
    } else {
        information
    };
    let opposite = opposite.map(|pair| Pair::new([right(pair), left(pair)]));
    let (value, slope) = with_own.joined(opposite).best();
    if has_gap {
        let (second, third) = bending(opposite.pack(), value, -slope, flexibility);
        slots[middle] = sweep.piece(middle, [value, slope, second, -third].map(left));
    }

    let (second, third) = bending(information.pack(), value, slope, flexibility);
    let mut shape = [value, slope, second, third];
    for depths in stretches().rev() {
        poll(depths.len());
        shape = sweep.outwards(shape, depths, &mut slots);
    }
    slots[last] = sweep.piece(last, [right(shape[0]), -right(shape[1]), 0.0, 0.0]);
    let coefficients = slots.as_flattened();
    let is_finite = vectorised!(coefficients.iter().fold(true, |all, c| all & c.is_finite()));
    (is_finite && sweep.units[3].is_normal())
        .then_some(slots)
        .ok_or_else(out_of_range)
}

#[inline(always)]
fn left(pair: Pair) -> f64 {
    pair.to_array()[0]
}

#[inline(always)]
fn right(pair: Pair) -> f64 {
    pair.to_array()[1]
}

/// The value and three derivatives at the two knots of one depth, on their outer sides.
type Shape = [Pair; 4];

/// A knot's *depth* is its distance in knots from its own end.
#[derive(Clone, Copy)]
struct Sweep<'a, S> {
    x: &'a [f64],
    sample: S,
    flexibility: f64,
    per_x: f64,
    /// From each scaled derivative to its coefficient.
    units: [f64; 4],
    y_offset: f64,
}

impl<S: Fn(usize) -> Scaled + Copy> Sweep<'_, S> {
    /// Carries `information` past the knots at these `depths`, noting it in their slots.
    // Inlined in the loop that polls, it is a fifth slower.
    #[inline(never)]
    fn inwards(
        self,
        information: Information<Pair>,
        depths: Range<usize>,
        slots: &mut [CubicPiece],
    ) -> Information<Pair> {
        vectorised!({
            let (sweep, mut information) = (self, information);
            for depth in depths {
                slots[depth] = information.pack().map(left);
                slots[sweep.mirrored(depth)] = information.pack().map(right);
                information = sweep
                    .with_samples(information, depth)
                    .carried(sweep.gaps(depth), sweep.flexibility);
            }
            information
        })
    }

    /// Goes on to the knots at these `depths`, the deepest first, and makes the pieces between.
    #[inline(never)]
    fn outwards(self, from: Shape, depths: Range<usize>, slots: &mut [CubicPiece]) -> Shape {
        vectorised!({
            let (sweep, [mut value, mut slope, mut second, mut third]) = (self, from);
            for depth in depths.rev() {
                let (h, mirrored) = (sweep.gaps(depth), sweep.mirrored(depth));
                let beyond =
                    std::array::from_fn(|k| Pair::new([slots[depth][k], slots[mirrored][k]]));
                // A piece is told from its left end: where one lane sets out, and the other arrives.
                slots[mirrored - 1] =
                    sweep.piece(mirrored - 1, [value, -slope, second, -third].map(right));
                value =
                    (value - h * slope) + (h * h * 0.5 * second - h * h * h * (1.0 / 6.0) * third);
                slope = (slope - h * second) + h * h * 0.5 * third;
                slots[depth] =
                    sweep.piece(depth, [value, slope, second - h * third, third].map(left));
                (second, third) = bending(beyond, value, slope, sweep.flexibility);
            }
            [value, slope, second, third]
        })
    }

    #[inline(always)]
    fn mirrored(self, depth: usize) -> usize {
        self.x.len() - 1 - depth
    }

    #[inline(always)]
    fn with_samples(self, information: Information<Pair>, depth: usize) -> Information<Pair> {
        let (left, right) = ((self.sample)(depth), (self.sample)(self.mirrored(depth)));
        information.with(
            Pair::new([left.y, right.y]),
            Pair::new([left.weight, right.weight]),
        )
    }

    /// The gaps on the inner side of the knots at `depth`.
    #[inline(always)]
    fn gaps(self, depth: usize) -> Pair {
        let (x, mirrored) = (self.x, self.mirrored(depth));
        Pair::new([x[depth + 1] - x[depth], x[mirrored] - x[mirrored - 1]]) * self.per_x
    }

    #[inline(always)]
    fn piece(self, knot: usize, derivatives: [f64; 4]) -> CubicPiece {
        let [a, b, c, d] = std::array::from_fn(|k| derivatives[k] * self.units[k]);
        [self.x[knot], a + self.y_offset, b, c, d]
    }
}
