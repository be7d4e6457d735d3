//! Banded smoothing filters and their inverse (Feng et al., 2020, Eq. 24 to 26).

use crate::banded::LeastSquares;
use crate::vector::add_scaled;
use crate::{Error, Result, check, vectorised};

/// The most weights a filter may have.
pub const MAX_WEIGHTS: usize = (1 << 16) - 1;
/// The names that [`named`] knows, as a phrase for messages.
pub const NAMES: &str = "'binomial', 'gauss5', 'gauss7' or 'averageN' with N odd";
/// Past this condition number, an inverse would have fewer than six correct digits.
const MAX_CONDITION: f64 = 1e10;
/// A few seconds' work, and the entries of a 1 GiB factor.
const MAX_PRODUCTS: usize = u32::MAX as usize;
const MAX_FACTOR_ENTRIES: usize = 1 << 27;

/// What becomes of the part that a filter of `2w + 1` weights spreads past the ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ends {
    /// It is kept, in `w` more buckets on each side: no area is lost, and no filter is singular.
    Full,
    /// It is dropped, as in Eq. 26: the length stays, and some lengths cannot be inverted.
    Square,
}

impl Ends {
    /// The zeros to put on each side of the values, so that every output has a whole window.
    fn padding(self, weights: &[f64]) -> usize {
        match self {
            Self::Full => weights.len() - 1,
            Self::Square => weights.len() / 2,
        }
    }
}

/// The weights of a filter of the paper's Table 3, by one of the [`NAMES`].
pub fn named(name: &str) -> Option<Vec<f64>> {
    match name {
        "binomial" => Some(vec![0.25, 0.5, 0.25]),
        "gauss5" => Some(vec![0.0668, 0.2417, 0.3830, 0.2417, 0.0668]),
        "gauss7" => Some(vec![0.1059, 0.121, 0.1745, 0.1972, 0.1745, 0.121, 0.1059]),
        _ => {
            let count: usize = name.strip_prefix("average")?.parse().ok()?;
            let valid = count % 2 == 1 && count <= MAX_WEIGHTS && name == format!("average{count}");
            valid.then(|| vec![1.0 / count as f64; count])
        }
    }
}

/// Smooths by Eq. 24: output `k` is `weights` times the values centred on `k`, zero past the ends.
///
/// The weights are used as given: they keep the area only if they sum to one.
///
/// # Errors
/// If there is no value, the number of weights is even, or a number is not finite.
pub fn smooth(values: &[f64], weights: &[f64], ends: Ends) -> Result<Vec<f64>> {
    check_weights(weights)?;
    check::at_least("values", values.len(), 1)?;
    check::finite("values", values)?;
    let padding = ends.padding(weights);
    let length = values.len() + 2 * padding;
    check_products(length.saturating_mul(weights.len()))?;
    let mut padded = vec![0.0; length];
    padded[padding..][..values.len()].copy_from_slice(values);
    in_range(correlate(&padded, weights))
}

/// Recovers what [`smooth`] was given, by least squares, to at least six digits of its norm.
///
/// # Errors
/// As [`smooth`], and [`Error::Unsolvable`] if the filter is singular or nearly so at this length.
pub fn unsmooth(smoothed: &[f64], weights: &[f64], ends: Ends) -> Result<Vec<f64>> {
    check_weights(weights)?;
    let (width, padding) = (weights.len(), ends.padding(weights));
    let added = 2 * padding + 1 - width;
    check::at_least("smoothed values", smoothed.len(), added + 1)?;
    check::finite("smoothed", smoothed)?;
    let length = smoothed.len() - added;
    let entries = length.saturating_mul(width);
    check::at_most("values times weights", entries, MAX_FACTOR_ENTRIES, SHORTER)?;
    check_products(smoothed.len().saturating_mul(width * width))?;

    // The gain bounds the largest singular value, so this scale makes that at most one.
    let gain: f64 = weights.iter().map(|w| w.abs()).sum();
    let mut problem = LeastSquares::new(length, width);
    let mut row = Vec::with_capacity(width);
    for (k, &target) in smoothed.iter().enumerate() {
        let first = k.saturating_sub(padding);
        let inside = weights[padding.saturating_sub(k)..].iter();
        row.clear();
        row.extend(inside.take(length - first).map(|w| w / gain));
        problem.add_row(first, &mut row, target / gain);
    }
    if problem.smallest_singular_value() * MAX_CONDITION < 1.0 {
        let (form, remedy) = match ends {
            Ends::Full => ("full", "use a milder filter or fewer values"),
            Ends::Square => ("square", "smooth with ends='full' instead"),
        };
        return Err(Error::Unsolvable(format!(
            "the {form} form of this filter is singular, or nearly so, for {length} values; {remedy}"
        )));
    }
    in_range(problem.solve())
}

/// The sum of `weights` times each whole window of `values`. There must be at least one.
pub(crate) fn correlate(values: &[f64], weights: &[f64]) -> Vec<f64> {
    /// Outputs whose sums stay in registers together.
    const BLOCK: usize = 32;
    let mut sums = vec![0.0; values.len() + 1 - weights.len()];
    vectorised!(match sums.len().checked_sub(BLOCK) {
        Some(last) => {
            // The last block overlaps the one before it.
            for first in (0..sums.len()).step_by(BLOCK).map(|first| first.min(last)) {
                let mut totals = [0.0; BLOCK];
                for (window, &weight) in values[first..].windows(BLOCK).zip(weights) {
                    add_scaled(&mut totals, weight, window);
                }
                sums[first..][..BLOCK].copy_from_slice(&totals);
            }
        }
        None => {
            for (shift, &weight) in weights.iter().enumerate() {
                add_scaled(&mut sums, weight, &values[shift..]);
            }
        }
    });
    sums
}

const SHORTER: &str = "use a shorter filter";

fn check_weights(weights: &[f64]) -> Result<()> {
    let count = weights.len();
    check::that("the number of weights", count, count % 2 == 1, "odd")?;
    check::at_most("weights", count, MAX_WEIGHTS, SHORTER)?;
    check::finite("weights", weights)
}

fn check_products(products: usize) -> Result<()> {
    check::at_most("multiplications", products, MAX_PRODUCTS, SHORTER)
}

/// Refuses a result that overflowed.
pub(crate) fn in_range(result: Vec<f64>) -> Result<Vec<f64>> {
    match check::finite("result", &result) {
        Ok(()) => Ok(result),
        Err(_) => Err(Error::Unsolvable(
            "the result overflows floating point; rescale the input".into(),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn weights_apply_in_the_order_of_equation_24() {
        let (values, weights) = ([1.0, 10.0], [1.0, 2.0, 3.0]);
        let smoothed = |ends| smooth(&values, &weights, ends).unwrap();
        assert_eq!(smoothed(Ends::Full), [3.0, 32.0, 21.0, 10.0]);
        assert_eq!(smoothed(Ends::Square), [32.0, 21.0]);
    }

    #[test]
    fn the_square_average_of_three_is_refused_exactly_where_it_is_singular() {
        let weights = named("average3").unwrap();
        for length in (1..60).chain(20_000..20_003) {
            let result = unsmooth(&vec![1.0; length], &weights, Ends::Square);
            assert_eq!(result.is_err(), length % 3 == 2, "{length} values");
        }
    }

    #[test]
    fn only_odd_averages_of_a_sane_length_have_names() {
        for name in ["average", "average4", "average+3", "average99999999999"] {
            assert_eq!(named(name), None);
        }
    }

    proptest! {
        #[test]
        fn the_full_form_keeps_the_area_and_inverts(
            name in prop::sample::select(vec!["binomial", "gauss5", "gauss7", "average9"]),
            values in prop::collection::vec(0.0..1.0f64, 1..400),
        ) {
            let weights = named(name).unwrap();
            let smoothed = smooth(&values, &weights, Ends::Full).unwrap();
            let lost = values.iter().sum::<f64>() - smoothed.iter().sum::<f64>();
            prop_assert!(lost.abs() < 1e-11);
            let recovered = unsmooth(&smoothed, &weights, Ends::Full).unwrap();
            prop_assert_eq!(recovered.len(), values.len());
            prop_assert!(recovered.iter().zip(&values).all(|(a, b)| (a - b).abs() < 1e-10));
        }
    }
}
