//! The search for the best balance. The misfit has false minima, so it takes many starts.

use fastica_numerics::least_squares::Options;

use super::SlowCurve;
use super::model::Checkup;
use crate::Result;
use crate::modes::balance;
use crate::modes::fitting::{Fitted, Parameter, fit};

/// The search uses one in this many points.
pub(super) const STRIDE: usize = 5;
const ROUGH: Options = Options {
    max_iterations: 25,
    tolerance: 1e-3,
};
/// The windows to start from, as fractions of an electrode's table, from least to most lithiated.
const NEGATIVE_STARTS: [[f64; 2]; 3] = [[0.01, 0.9], [0.01, 0.6], [0.3, 0.8]];
const POSITIVE_STARTS: [[f64; 2]; 3] = [[0.02, 0.95], [0.02, 0.7], [0.3, 0.85]];
/// The shares that a blend starts from. Either of its materials may be the minor one.
const SHARE_STARTS: [f64; 3] = [0.15, 0.5, 0.85];
/// The best of those fits may be a local one if fewer starts than this lead to it, or if the curve
/// spans fewer volts than this, as a partial one does.
const AGREEING_STARTS: usize = 4;
const WHOLE_SPAN_V: f64 = 0.7;
/// Then every window between two of these fractions is tried too.
const WINDOW_ENDS: [f64; 5] = [0.01, 0.25, 0.5, 0.75, 0.97];
/// Two fits are the same if no parameter differs by more than this.
const SAME_FIT: f64 = 0.01;

/// The parameters of a check-up: the balance, then each curve's start and offset.
pub(super) fn parameters(
    curves: &[SlowCurve],
    windows: [[f64; 2]; 2],
    shares: [f64; 2],
) -> Vec<Parameter> {
    let mut parameters = balance::parameters(curves[0].pair, windows, shares);
    for (index, curve) in curves.iter().enumerate() {
        parameters.push(match index {
            0 => Parameter::fixed(0.0),
            _ => Parameter::free(0.0),
        });
        parameters.push(Parameter::within(0.0, curve.offset_bounds()));
    }
    parameters
}

/// Rough fits from many starts, the best first. In all of them both electrodes run the right way.
/// They fit only the voltage, because the term on dV/dQ adds false minima.
pub(super) fn search(curves: &[SlowCurve]) -> Result<Vec<Fitted>> {
    let (model, pair) = (Checkup::new(curves, STRIDE, 0.0), curves[0].pair);
    let mut found: Vec<Fitted> = Vec::new();
    let try_all = |found: &mut Vec<Fitted>, negative: &[_], positive: &[_], shares: &[_]| {
        for (negative, positive) in combinations(negative, positive) {
            let windows = [(0, negative), (1, positive)]
                .map(|(side, ends): (usize, [f64; 2])| ends.map(|end| pair[side].lithiation(end)));
            let windows = [windows[0], [windows[1][1], windows[1][0]]];
            for &shares in shares {
                found.push(fit(&model, &parameters(curves, windows, shares), ROUGH)?);
            }
        }
        found.retain(|one| balance::runs_forwards(&one.values));
        found.sort_by(|a, b| a.cost().total_cmp(&b.cost()));
        Result::Ok(())
    };
    let [negative, positive] = pair.map(|one| &SHARE_STARTS[..if one.is_blend() { 3 } else { 1 }]);
    let shares: Vec<[f64; 2]> = combinations(negative, positive).map(Into::into).collect();
    try_all(&mut found, &NEGATIVE_STARTS, &POSITIVE_STARTS, &shares)?;

    let agreeing = found.iter().filter(|one| same_fit(one, &found[0])).count();
    let voltage = curves[0].voltage;
    if agreeing < AGREEING_STARTS || voltage[voltage.len() - 1] - voltage[0] < WHOLE_SPAN_V {
        let all = combinations(&WINDOW_ENDS, &WINDOW_ENDS);
        let windows: Vec<[f64; 2]> = all.filter(|(from, to)| from < to).map(Into::into).collect();
        let best_shares = |best: &Fitted| balance::SHARE.map(|j| best.values[j]);
        let shares = found.first().map_or(shares[0], best_shares);
        try_all(&mut found, &windows, &windows, &[shares])?;
    }
    Ok(found)
}

pub(super) fn same_fit(a: &Fitted, b: &Fitted) -> bool {
    let mut pairs = a.values.iter().zip(&b.values);
    pairs.all(|(a, b)| (a - b).abs() <= SAME_FIT)
}

fn combinations<T: Copy>(first: &[T], second: &[T]) -> impl Iterator<Item = (T, T)> {
    let with = |&a: &T| second.iter().map(move |&b| (a, b));
    first.iter().flat_map(with)
}
