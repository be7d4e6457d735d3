//! The range of a signal and of its steps, in one vectorised pass.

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
        let (mut min, mut max) = ([first; LANES], [first; LANES]);
        let (mut min_step, mut max_step) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
        // Zero times a value stays zero unless the value is NaN or infinite.
        let mut poison = [first * 0.0; LANES];
        vectorised!({
            let (earlier, _) = values[..values.len() - 1].as_chunks::<LANES>();
            let (later, rest) = values[1..].as_chunks::<LANES>();
            for (earlier, later) in earlier.iter().zip(later) {
                let steps: [f64; LANES] = std::array::from_fn(|lane| later[lane] - earlier[lane]);
                min = std::array::from_fn(|lane| lesser(min[lane], later[lane]));
                max = std::array::from_fn(|lane| greater(max[lane], later[lane]));
                min_step = std::array::from_fn(|lane| lesser(min_step[lane], steps[lane]));
                max_step = std::array::from_fn(|lane| greater(max_step[lane], steps[lane]));
                poison = std::array::from_fn(|lane| poison[lane] + later[lane] * 0.0);
            }
            for pair in values[values.len() - rest.len() - 1..].windows(2) {
                min[0] = lesser(min[0], pair[1]);
                max[0] = greater(max[0], pair[1]);
                min_step[0] = lesser(min_step[0], pair[1] - pair[0]);
                max_step[0] = greater(max_step[0], pair[1] - pair[0]);
                poison[0] += pair[1] * 0.0;
            }
        });
        let least = |lanes: [f64; LANES]| lanes.into_iter().fold(f64::INFINITY, lesser);
        let most = |lanes: [f64; LANES]| lanes.into_iter().fold(f64::NEG_INFINITY, greater);
        (poison == [0.0; LANES]).then(|| Self {
            min: least(min),
            max: most(max),
            min_step: least(min_step),
            max_step: most(max_step),
        })
    }

    /// The distance from the lowest value to the highest.
    pub fn range(self) -> f64 {
        self.max - self.min
    }

    /// The largest magnitude.
    pub fn magnitude(self) -> f64 {
        self.max.max(-self.min)
    }
}

// `f64::min` and `f64::max` handle NaN, which costs three instructions where these take one.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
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
