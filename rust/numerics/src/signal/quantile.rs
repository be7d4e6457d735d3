//! Medians and quantiles. A segment needs dozens, of few values each, so they avoid branches.

use std::hint::black_box;

use crate::vector::extent;
use crate::vectorised;

/// The low bits of a sort key hold an index, so that no two keys are equal.
const INDEX_BITS: u32 = 5;
/// A rough median compares this many keys at a time. Each is the upper half of an `f32`
/// from 0 to 1.
const KEY_LANES: usize = 64;
const HIGHEST_KEY_BIT: i16 = 1 << 13;
/// Of more values than this, the exact median is as quick.
const MAX_ROUGH: usize = 256;

/// The value that `fraction` of `values` lie below; zero for no values. May reorder `values`.
pub fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    let rank = ((values.len() as f64 * fraction) as usize).min(values.len().saturating_sub(1));
    match *values {
        [] => 0.0,
        [only] => only,
        _ if values.len() <= 4 => sorted::<4>(values)[rank],
        _ if values.len() <= 12 => sorted::<12>(values)[rank],
        _ if values.len() <= 32 => sorted::<32>(values)[rank],
        _ => *values.select_nth_unstable_by(rank, f64::total_cmp).1,
    }
}

/// The middle value, the upper one of an even number. May reorder `values`.
pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// Up to `N` `values` in ascending order, then zeros. Values that differ only in their last five
/// bits stay in the order in which they came.
pub(super) fn sorted<const N: usize>(values: &[f64]) -> [f64; N] {
    const { assert!(N <= 1 << INDEX_BITS) };
    let mut keys = [0; N];
    for (index, (key, value)) in keys.iter_mut().zip(values).enumerate() {
        let bits = value.to_bits() as i64;
        let ordered = bits ^ ((bits >> 63) as u64 >> 1) as i64;
        *key = (ordered >> INDEX_BITS << INDEX_BITS) | index as i64;
    }
    let mut ranks = [0u64; N];
    vectorised!(for &other in &keys[..values.len()] {
        // Otherwise the compiler would vectorise across the others, and not the ranks.
        let other = black_box(other);
        for k in 0..N {
            ranks[k] += u64::from(other < keys[k]);
        }
    });
    let mut sorted = [0.0; N];
    for (&rank, &value) in ranks.iter().zip(values) {
        sorted[rank as usize] = value;
    }
    sorted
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
