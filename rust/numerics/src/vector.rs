//! Building blocks for hot loops, written so that the compiler vectorises them.
//!
//! Call them inside [`crate::vectorised!`]. Sums run in a fixed order, the same on every CPU.

use std::f64::consts::LOG2_E;

/// Numbers in one AVX2 register.
const LANES: usize = 4;

/// The dot product of two slices of one length.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<{ 2 * LANES }>();
    let (b, b_rest) = b.as_chunks::<{ 2 * LANES }>();
    let mut sums = [0.0; 2 * LANES];
    for (a, b) in a.iter().zip(b) {
        add_products(&mut sums, a, b);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let [a, b, c, d, e, f, g, h] = sums;
    total([a + e, b + f, c + g, d + h]) + rest
}

/// The dot product of each of `a` with each of `b`, reading every slice once.
#[inline(always)]
pub fn dots<const N: usize>(a: [&[f64]; N], b: [&[f64]; N]) -> [[f64; N]; N] {
    let length = a[0].len();
    let chunks = length / LANES;
    let mut sums = [[[0.0; LANES]; N]; N];
    let left = a.map(|a| &a.as_chunks::<LANES>().0[..chunks]);
    let right = b.map(|b| &b.as_chunks::<LANES>().0[..chunks]);
    for chunk in 0..chunks {
        for i in 0..N {
            for j in 0..N {
                add_products(&mut sums[i][j], &left[i][chunk], &right[j][chunk]);
            }
        }
    }
    // Seeing the totals, the compiler would vectorise across the products and not along them.
    let sums = std::hint::black_box(sums);
    let mut totals = [[0.0; N]; N];
    for i in 0..N {
        for j in 0..N {
            let rest: f64 = (chunks * LANES..length).map(|k| a[i][k] * b[j][k]).sum();
            totals[i][j] = total(sums[i][j]) + rest;
        }
    }
    totals
}

#[inline(always)]
fn add_products<const N: usize>(sums: &mut [f64; N], a: &[f64; N], b: &[f64; N]) {
    for lane in 0..N {
        sums[lane] += a[lane] * b[lane];
    }
}

#[inline(always)]
fn total(lanes: [f64; LANES]) -> f64 {
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

/// The sum of `values`.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (mut sums, mut rest) = ([0.0; LANES], values);
    while let Some((chunk, after)) = rest.split_first_chunk::<LANES>() {
        sums = [0, 1, 2, 3].map(|lane| sums[lane] + chunk[lane]);
        rest = after;
    }
    rest.iter().fold(total(sums), |sum, value| sum + value)
}

/// Adds `factor * values` to `sums`.
#[inline(always)]
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

/// The least and the greatest of `values`, ignoring NaN; `[∞, −∞]` if there are none.
#[inline(always)]
pub fn extent(values: &[f64]) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], &value: &f64| [low.min(value), high.max(value)];
    values.iter().fold([f64::INFINITY, -f64::INFINITY], widen)
}

/// eˣ to a few units in the last place, without a branch or a call.
///
/// `x` is held within ±708, so the result is never zero, subnormal or infinite. NaN stays NaN.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// Adding this rounds to a whole number and leaves its biased exponent in the low bits.
    const TO_EXPONENT: f64 = 1.5 * (1u64 << 52) as f64 + 1023.0;
    /// ln 2 in two parts; the first is short, so its product with an exponent is exact.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };

    let x = x.clamp(-708.0, 708.0);
    let rounded = x * LOG2_E + TO_EXPONENT;
    let exponent = rounded - TO_EXPONENT;
    let r = (x - exponent * LN_2[0]) - exponent * LN_2[1];
    // Estrin's scheme: its chains of dependent operations are shorter than Horner's.
    let (r2, c) = (r * r, TAYLOR);
    let r4 = r2 * r2;
    let four = |k: usize| (c[k] + c[k + 1] * r) + (c[k + 2] + c[k + 3] * r) * r2;
    let series = 1.0 + r * (four(1) + r4 * (four(5) + r4 * four(9)));
    series * f64::from_bits(rounded.to_bits() << 52)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn exp_is_exact_at_zero_and_tame_at_the_extremes() {
        assert_eq!(exp(0.0), 1.0);
        assert!(exp(f64::NEG_INFINITY).is_normal() && exp(f64::INFINITY).is_normal());
        assert!(exp(f64::NAN).is_nan());
    }

    proptest! {
        #[test]
        fn exp_matches_the_standard_library(x in prop_oneof![-708.0..708.0f64, -2.0..2.0f64]) {
            prop_assert!((exp(x) / x.exp() - 1.0).abs() <= 3.0 * f64::EPSILON);
        }

        #[test]
        fn products_of_whole_numbers_are_exact(
            pairs in prop::collection::vec((-99..99i32, -99..99i32), 0..70),
        ) {
            let (a, b): (Vec<f64>, Vec<f64>) =
                pairs.iter().map(|&(a, b)| (f64::from(a), f64::from(b))).unzip();
            let ab = f64::from(pairs.iter().map(|(a, b)| a * b).sum::<i32>());
            prop_assert_eq!(dot(&a, &b), ab);
            prop_assert_eq!(dots([&a, &b], [&b, &a]), [[ab, dot(&a, &a)], [dot(&b, &b), ab]]);
        }
    }
}
