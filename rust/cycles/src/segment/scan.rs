//! Searching long columns for rare places, at the speed of a vector pass.

use std::ops::Range;

use fastica_numerics::vector::windows_where;

/// A fall is smooth if a step beside it falls by between this fraction and its inverse as much.
const SMOOTH_FALL: f64 = 0.4;

/// Every `i` for which `test(values[i], values[i + 1])` holds. `test` must not branch.
#[inline(always)]
pub fn steps_where(values: &[f64], test: impl Fn(f64, f64) -> bool) -> Vec<usize> {
    windows_where(values, |&[a, b]| test(a, b))
}

/// The ranges that `0..len` falls into if it is cut after each of the ascending indices `cuts`.
pub fn ranges_between(
    len: usize,
    cuts: impl IntoIterator<Item = usize>,
) -> impl Iterator<Item = Range<usize>> {
    let ends = cuts.into_iter().map(|cut| cut + 1).chain([len]);
    ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end))
        .filter(|range| !range.is_empty())
}

/// Whether the step from `i` to `i + 1`, which goes against `sign`, is one of several similar ones.
pub fn falls_smoothly(values: &[f64], i: usize, sign: f64) -> bool {
    let fall = |i: usize| {
        values
            .get(i + 1)
            .map_or(0.0, |next| sign * (values[i] - next))
    };
    let similar = SMOOTH_FALL * fall(i)..fall(i) / SMOOTH_FALL;
    i.checked_sub(1)
        .into_iter()
        .chain([i + 1])
        .any(|beside| similar.contains(&fall(beside)))
}
