//! Medians and quantiles. A segment needs dozens, of few values each, so they avoid branches.

use std::hint::black_box;

use crate::vector::{extent, greater, lesser};
use crate::vectorised;

/// A rough median compares this many keys at a time. Each is the upper half of an `f32`
/// from 0 to 1.
const KEY_LANES: usize = 64;
const HIGHEST_KEY_BIT: i16 = 1 << 13;
/// Of more values than this, the exact median is as quick.
const MAX_ROUGH: usize = 256;

/// The value that `fraction` of `values` lie below; zero for no values. May reorder `values`.
pub fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    let rank = ((values.len() as f64 * fraction) as usize).min(values.len().saturating_sub(1));
    let found = match values.len() {
        0 => 0.0,
        1..=4 => sorted::<4>(values)[rank],
        5..=16 => sorted::<16>(values)[rank],
        _ => f64::INFINITY,
    };
    if found < f64::INFINITY {
        return found;
    }
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The middle value, the upper one of an even number. May reorder `values`.
pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// Up to `N` `values` in ascending order, by Batcher's sorting network. The rest is infinity, and
/// so is each NaN.
#[inline(never)]
pub(super) fn sorted<const N: usize>(values: &[f64]) -> [f64; N] {
    const { assert!(N <= 16) };
    let mut sorted = [f64::INFINITY; N];
    for (slot, &value) in sorted.iter_mut().zip(values) {
        *slot = lesser(value, f64::INFINITY);
    }
    // With constant indices, the compiler unrolls each layer and keeps the values in registers.
    macro_rules! merge {
        ($($run:literal by $($distance:literal)+,)+) => {
            $($(merge_layer::<N, $run, $distance>(&mut sorted);)+)+
        };
    }
    merge!(1 by 1, 2 by 2 1, 4 by 4 2 1, 8 by 8 4 2 1,);
    sorted
}

/// One layer of merging sorted runs of `RUN` values: it orders pairs that are `DISTANCE` apart.
#[inline(always)]
fn merge_layer<const N: usize, const RUN: usize, const DISTANCE: usize>(values: &mut [f64; N]) {
    for pair in 0..N / 2 {
        let low = DISTANCE % RUN + pair + pair / DISTANCE * DISTANCE;
        let high = low + DISTANCE;
        if high < N && low / (2 * RUN) == high / (2 * RUN) {
            let (a, b) = (values[low], values[high]);
            (values[low], values[high]) = (lesser(a, b), greater(b, a));
        }
    }
}

/// One of the `magnitudes` that is their median, or at most 1 % above it. None may be negative.
pub fn rough_median(magnitudes: &[f64]) -> f64 {
    if magnitudes.len() > MAX_ROUGH {
        return median(&mut magnitudes.to_vec());
    }
    vectorised!({
        // Keys relative to the largest value do not depend on the unit.
        let largest = extent(magnitudes)[1].max(f64::MIN_POSITIVE);
        let scale = largest.recip();
        let mut keys = [i16::MAX; MAX_ROUGH];
        for (key, value) in keys.iter_mut().zip(magnitudes) {
            *key = (((value * scale) as f32).to_bits() >> 16) as i16;
        }
        let keys = &keys[..magnitudes.len().next_multiple_of(KEY_LANES)];
        // The median's key is found bit by bit, by counting the keys below a trial.
        let (mut found, mut bit) = (0, HIGHEST_KEY_BIT);
        while bit > 0 {
            let below: i16 = keys.iter().map(|&key| i16::from(key < found | bit)).sum();
            found |= bit * i16::from(below as usize <= magnitudes.len() / 2);
            // Unrolled, this loop would be kilobytes long.
            bit = black_box(bit >> 1);
        }
        let bound = largest * f64::from(f32::from_bits((found as u32 + 1) << 16));
        // The bits of magnitudes are in the same order as they are.
        let within = |value: &f64| {
            if *value < bound {
                value.to_bits() as i64
            } else {
                0
            }
        };
        f64::from_bits(magnitudes.iter().map(within).fold(0, i64::max) as u64)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn a_quantile_is_that_of_the_sorted_values(
            values in prop::collection::vec(-20..20i32, 1..50),
            fraction in 0.0..1.0f64,
        ) {
            let mut values: Vec<f64> = values.into_iter().map(|value| f64::from(value) / 3.0).collect();
            let found = quantile(&mut values, fraction);
            values.sort_by(f64::total_cmp);
            prop_assert_eq!(found, values[(values.len() as f64 * fraction) as usize]);
        }

        #[test]
        fn a_rough_median_is_a_value_just_above_the_median(
            mut values in prop::collection::vec(prop_oneof![Just(0.0), 0.0..1e-3, 1.0..1e9f64], 1..300),
        ) {
            let (found, exact) = (rough_median(&values), median(&mut values));
            prop_assert!(values.contains(&found));
            prop_assert!((exact * (1.0 - 1e-12)..=exact * 1.01).contains(&found), "{found} {exact}");
        }
    }
}
