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

/// The integral of `y` over `x` by the trapezoid rule, for two slices of one length.
#[inline(always)]
pub fn trapezoid(y: &[f64], x: &[f64]) -> f64 {
    let area = |y: &[f64], x: &[f64], k: usize| (y[k] + y[k + 1]) * (x[k + 1] - x[k]);
    let (mut sums, mut y, mut x) = ([0.0; 2 * LANES], y, &x[..y.len()]);
    while y.len() > sums.len() && x.len() > sums.len() {
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum += area(y, x, k);
        }
        (y, x) = (&y[sums.len()..], &x[sums.len()..]);
    }
    let rest: f64 = (1..y.len()).map(|k| area(y, x, k - 1)).sum();
    0.5 * (sum(&std::hint::black_box(sums)) + rest)
}

/// Replaces each of `values` by the sum of all up to it.
#[inline(always)]
pub fn accumulate(values: &mut [f64]) {
    // Summing each group apart first takes most additions off the chain of dependent ones.
    let (groups, rest) = values.as_chunks_mut::<4>();
    let mut total = 0.0;
    for group in groups {
        let two = group[0] + group[1];
        let three = two + group[2];
        *group = [group[0], two, three, three + group[3]].map(|sum| total + sum);
        total = group[3];
    }
    for value in rest {
        total += *value;
        *value = total;
    }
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
    let (chunks, rest) = values.as_chunks::<LANES>();
    let (mut low, mut high) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    for chunk in chunks {
        for lane in 0..LANES {
            low[lane] = lesser(chunk[lane], low[lane]);
            high[lane] = greater(chunk[lane], high[lane]);
        }
    }
    // Seeing what follows, the compiler would vectorise across the two and not the lanes.
    let (low, high) = std::hint::black_box((low, high));
    [
        rest.iter()
            .chain(&low)
            .fold(f64::INFINITY, |low, &value| lesser(value, low)),
        rest.iter()
            .chain(&high)
            .fold(f64::NEG_INFINITY, |high, &value| greater(value, high)),
    ]
}

/// The lesser of two, or `b` if either is NaN. One instruction, where `f64::min` takes three.
#[inline(always)]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The greater of two, or `b` if either is NaN.
#[inline(always)]
pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Adding this to a number below 2⁵¹ rounds it to a whole one, which stands in the low bits.
pub(crate) const TO_WHOLE: f64 = 1.5 * (1u64 << 52) as f64;

/// The whole number nearest to `x`, below 2⁵¹. `f64::round` is a call on most CPUs.
#[inline(always)]
pub fn nearest(x: f64) -> f64 {
    (x + TO_WHOLE) - TO_WHOLE
}

/// A `position` from 0 to 2³², as an index and the way from there to the next, from 0 to 1 inclusive.
#[inline(always)]
pub fn index_and_fraction(position: f64) -> (usize, f64) {
    let whole = (position - 0.5) + TO_WHOLE;
    (
        whole.to_bits() as u32 as usize,
        position - (whole - TO_WHOLE),
    )
}

/// Every `i` at which the `N` values from `i` on pass `test`, at the speed of a vector pass if
/// those are rare. `test` must not branch.
#[inline(always)]
pub fn windows_where<const N: usize>(
    values: &[f64],
    test: impl Fn(&[f64; N]) -> bool,
) -> Vec<usize> {
    const BLOCK: usize = 32;
    let count = (values.len() + 1).saturating_sub(N);
    let passes = |values: &[f64], i: usize| values[i..].first_chunk().is_some_and(&test);
    if count < BLOCK {
        return (0..count).filter(|&i| passes(values, i)).collect();
    }
    let mut found = Vec::new();
    crate::vectorised!(for first in (0..count).step_by(BLOCK) {
        // The last block overlaps the one before it.
        let start = first.min(count - BLOCK);
        let block = &values[start..][..BLOCK + N - 1];
        let mut hits = 0u64;
        for k in 0..BLOCK {
            hits |= u64::from(passes(block, k)) << k;
        }
        hits >>= first - start;
        found.reserve(hits.count_ones() as usize);
        while hits != 0 {
            found.push(first + hits.trailing_zeros() as usize);
            hits &= hits - 1;
        }
    });
    found
}

/// `term` of every `N` neighbouring `values`. It must not branch.
#[inline(always)]
pub fn map_windows<const N: usize>(values: &[f64], term: impl Fn(&[f64; N]) -> f64) -> Vec<f64> {
    const BLOCK: usize = 2 * LANES;
    let mut terms = vec![0.0; (values.len() + 1).saturating_sub(N)];
    let at = |values: &[f64], i: usize| values[i..].first_chunk().map_or(0.0, &term);
    let Some(last) = terms.len().checked_sub(BLOCK) else {
        (0..terms.len()).for_each(|i| terms[i] = at(values, i));
        return terms;
    };
    crate::vectorised!(for first in (0..terms.len()).step_by(BLOCK) {
        // The last block overlaps the one before it.
        let start = first.min(last);
        let (near, mut block) = (&values[start..][..BLOCK + N - 1], [0.0; BLOCK]);
        for (k, term) in block.iter_mut().enumerate() {
            *term = at(near, k);
        }
        terms[start..][..BLOCK].copy_from_slice(&block);
    });
    terms
}

/// The sum of the squared steps between neighbouring `values`.
#[inline(always)]
pub fn squared_steps(values: &[f64]) -> f64 {
    sum_of_windows(values, |[a, b]| (b - a) * (b - a))
}

/// The sum of `term` over every `N` neighbouring `values`.
#[inline(always)]
pub fn sum_of_windows<const N: usize>(values: &[f64], term: impl Fn(&[f64; N]) -> f64) -> f64 {
    combine_windows(values, term, |a, b| a + b)
}

/// Zero, and `term` of every `N` neighbouring `values`, all `combine`d.
#[inline(always)]
pub fn combine_windows<const N: usize>(
    values: &[f64],
    term: impl Fn(&[f64; N]) -> f64,
    combine: impl Fn(f64, f64) -> f64,
) -> f64 {
    let at = |values: &[f64], i: usize| values[i..].first_chunk().map_or(0.0, &term);
    let (mut lanes, mut rest) = ([0.0; LANES], values);
    while rest.len() >= LANES + N - 1 {
        for (k, lane) in lanes.iter_mut().enumerate() {
            *lane = combine(at(rest, k), *lane);
        }
        rest = &rest[LANES..];
    }
    let [a, b, c, d] = std::hint::black_box(lanes);
    let last = (0..(rest.len() + 1).saturating_sub(N)).map(|k| at(rest, k));
    last.fold(combine(combine(a, c), combine(b, d)), &combine)
}

/// eˣ to a few units in the last place, without a branch or a call.
///
/// `x` is held within ±708, so the result is never zero, subnormal or infinite. NaN stays NaN.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// Adding this rounds to a whole number and leaves its biased exponent in the low bits.
    const TO_EXPONENT: f64 = TO_WHOLE + 1023.0;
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
        fn windows_are_found_and_summed_as_by_a_plain_loop(values in prop::collection::vec(-3..3i32, 0..150)) {
            let values: Vec<f64> = values.into_iter().map(f64::from).collect();
            let tops = values.windows(3).enumerate().filter(|(_, v)| v[0] < v[1] && v[1] > v[2]);
            let tops: Vec<usize> = tops.map(|(i, _)| i).collect();
            prop_assert_eq!(windows_where(&values, |[a, b, c]| (a < b) & (b > c)), tops);
            let squares = values.windows(2).map(|v| (v[1] - v[0]).powi(2));
            prop_assert_eq!(squared_steps(&values), squares.sum::<f64>());
        }

        #[test]
        fn an_index_and_its_fraction_add_up(quarters in 0..4000u32) {
            let (index, fraction) = index_and_fraction(f64::from(quarters) / 4.0);
            prop_assert!((0.0..=1.0).contains(&fraction));
            prop_assert_eq!(index as f64 + fraction, f64::from(quarters) / 4.0);
        }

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
