//! Evaluation of a piecewise cubic.

use crate::filter::in_range;
use crate::interrupt::poll_at;
use crate::{Result, check};

/// `[knot, a, b, c, d]`: from `knot` on, the cubic `a + b t + c t² + d t³` in `t = x − knot`.
pub type CubicPiece = [f64; 5];

/// The `derivative`-th derivative, at each `x`, of the spline with these pieces.
///
/// # Errors
/// If there are under two pieces, or an `x` is not finite or so far out that the result overflows.
pub fn evaluate(pieces: &[CubicPiece], x: &[f64], derivative: usize) -> Result<Vec<f64>> {
    check::at_least("pieces", pieces.len(), 2)?;
    check::finite("x", x)?;
    in_range(match derivative {
        0 => map(pieces, x, |t, [a, b, c, d]| a + t * (b + t * (c + t * d))),
        1 => map(pieces, x, |t, [_, b, c, d]| {
            b + t * (2.0 * c + t * (3.0 * d))
        }),
        2 => map(pieces, x, |t, [_, _, c, d]| 2.0 * c + t * (6.0 * d)),
        3 => map(pieces, x, |_, [_, _, _, d]| 6.0 * d),
        _ => vec![0.0; x.len()],
    })
}

fn map(pieces: &[CubicPiece], x: &[f64], formula: impl Fn(f64, [f64; 4]) -> f64) -> Vec<f64> {
    let (first, last) = (pieces[0], pieces[pieces.len() - 1]);
    let cubics = &pieces[..pieces.len() - 1];
    let holds = |i: usize, x| matches!(pieces.get(i..i + 2), Some([a, b]) if a[0] <= x && x < b[0]);
    let mut index = 0;
    let at = |(turn, &x): (usize, &f64)| {
        poll_at(turn);
        if holds(index + 1, x) {
            index += 1;
        } else if x < first[0] || x > last[0] {
            let [knot, value, slope, ..] = if x < first[0] { first } else { last };
            return formula(x - knot, [value, slope, 0.0, 0.0]);
        } else if !holds(index, x) {
            index = cubics[1..].partition_point(|piece| piece[0] <= x);
        }
        let [knot, cubic @ ..] = pieces[index];
        formula(x - knot, cubic)
    };
    x.iter().enumerate().map(at).collect()
}
