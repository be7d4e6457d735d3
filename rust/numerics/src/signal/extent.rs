//! The range of a signal and of its steps, in one vectorised pass.

use crate::vector::{greater, lesser};
use crate::vectorised;

const LANES: usize = 4;

/// The extremes of a signal and of the steps between its neighbouring samples.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Extent {
    /// The lowest value.
    pub min: f64,
    /// The highest value.
    pub max: f64,
    /// The most negative step; infinite for a single sample.
    pub min_step: f64,
    /// The most positive step; infinite for a single sample.
    pub max_step: f64,
}

impl Extent {
    /// The extent of `values`, or `None` if there are none or one is NaN or infinite.
    pub fn of(values: &[f64]) -> Option<Self> {
        let &first = values.first()?;
        let (earlier, _) = values[..values.len() - 1].as_chunks::<LANES>();
        let (later, rest) = values[1..].as_chunks::<LANES>();
        let mut lanes = vectorised!({
            let mut lanes = Lanes::new(first);
            for (earlier, later) in earlier.iter().zip(later) {
                for lane in 0..LANES {
                    lanes.take_in(lane, earlier[lane], later[lane]);
                }
            }
            // Seeing what follows, the compiler would vectorise across the fields and not the lanes.
            std::hint::black_box(lanes)
        });
        for pair in values[values.len() - rest.len() - 1..].windows(2) {
            lanes.take_in(0, pair[0], pair[1]);
        }
        let least = |lanes: [f64; LANES]| lanes.into_iter().fold(f64::INFINITY, lesser);
        let most = |lanes: [f64; LANES]| lanes.into_iter().fold(f64::NEG_INFINITY, greater);
        let extent = Self {
            min: least(lanes.min),
            max: most(lanes.max),
            min_step: least(lanes.min_step),
            max_step: most(lanes.max_step),
        };
        (first.is_finite() && lanes.not_a_number == [0; LANES] && extent.magnitude().is_finite())
            .then_some(extent)
    }

    /// The distance from the lowest value to the highest.
    pub fn range(self) -> f64 {
        self.max - self.min
    }

    /// The largest step against the way that `sign`, which is 1 or -1, points.
    pub fn worst_setback(self, sign: f64) -> f64 {
        if sign > 0.0 {
            -self.min_step
        } else {
            self.max_step
        }
    }

    /// The largest magnitude.
    pub fn magnitude(self) -> f64 {
        self.max.max(-self.min)
    }
}

struct Lanes {
    min: [f64; LANES],
    max: [f64; LANES],
    min_step: [f64; LANES],
    max_step: [f64; LANES],
    not_a_number: [u64; LANES],
}

impl Lanes {
    #[inline(always)]
    fn new(first: f64) -> Self {
        Self {
            min: [first; LANES],
            max: [first; LANES],
            min_step: [f64::INFINITY; LANES],
            max_step: [f64::NEG_INFINITY; LANES],
            not_a_number: [0; LANES],
        }
    }

    #[inline(always)]
    fn take_in(&mut self, lane: usize, earlier: f64, later: f64) {
        self.min[lane] = lesser(self.min[lane], later);
        self.max[lane] = greater(self.max[lane], later);
        self.min_step[lane] = lesser(self.min_step[lane], later - earlier);
        self.max_step[lane] = greater(self.max_step[lane], later - earlier);
        self.not_a_number[lane] += u64::from(later.is_nan());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn equals_the_naive_extremes(values in prop::collection::vec(-9.0..9.0f64, 2..40)) {
            let steps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let least = |values: &[f64]| values.iter().copied().reduce(f64::min).unwrap();
            let most = |values: &[f64]| values.iter().copied().reduce(f64::max).unwrap();
            let naive = Extent { min: least(&values), max: most(&values), min_step: least(&steps), max_step: most(&steps) };
            prop_assert_eq!(Extent::of(&values), Some(naive));
        }

        #[test]
        fn sees_a_nan_anywhere(index in 0..11usize) {
            let mut values = [1.0; 11];
            values[index] = f64::NAN;
            prop_assert_eq!(Extent::of(&values), None);
        }
    }
}
