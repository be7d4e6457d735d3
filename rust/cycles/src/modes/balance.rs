//! The balance of two electrodes: V = U⁺(y) − U⁻(x), with both lithiations linear in the charge.
//!
//! A balance is the first [`SIZE`] parameters of a fit. The *state* runs from 0 (empty) to 1 (full).

use super::Electrode;
use super::fitting::Parameter;

/// The negative electrode, then the positive.
pub type Pair<'a> = [&'a Electrode; 2];

// Where the parameters of the negative and of the positive electrode are.
/// The lithiation at state 0.
pub(super) const EMPTY: [usize; 2] = [0, 2];
/// The lithiation at state 1.
pub(super) const FULL: [usize; 2] = [1, 3];
/// The second material's part of the capacity of a blend.
pub(super) const SHARE: [usize; 2] = [4, 5];
/// The spread of the lithiation.
pub(super) const SPREAD: [usize; 2] = [6, 7];
pub(super) const SIZE: usize = 8;

/// The least window of lithiation that makes an electrode's capacity meaningful.
const MIN_WINDOW: f64 = 0.01;

/// The names of the [`amounts`], as columns.
pub const AMOUNTS: [&str; 7] = [
    "lithium_ah",
    "negative_ah",
    "positive_ah",
    "negative_first_ah",
    "negative_second_ah",
    "positive_first_ah",
    "positive_second_ah",
];

/// A fitted amount of charge in ampere-hours.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quantity {
    /// The best fit.
    pub value: f64,
    /// Its standard error; infinite if the data do not determine it.
    pub error: f64,
}

impl Quantity {
    pub(super) fn known_if(self, is_known: bool) -> Self {
        let error = if is_known { self.error } else { f64::INFINITY };
        Self { error, ..self }
    }
}

/// The open-circuit voltage of the cell, and its derivatives.
pub(super) struct Voltage {
    pub value: f64,
    pub by_balance: [f64; SIZE],
    pub by_state: f64,
}

#[inline]
pub(super) fn voltage(pair: Pair, p: &[f64], state: f64) -> Voltage {
    let mut voltage = Voltage {
        value: 0.0,
        by_balance: [0.0; SIZE],
        by_state: 0.0,
    };
    for (side, sign) in [(0, -1.0), (1, 1.0)] {
        let window = p[FULL[side]] - p[EMPTY[side]];
        let lithiation = p[EMPTY[side]] + state * window;
        let potential = pair[side].at(lithiation, p[SHARE[side]], p[SPREAD[side]]);
        let slope = sign * potential.by_lithiation;
        voltage.value += sign * potential.value;
        voltage.by_balance[EMPTY[side]] = slope * (1.0 - state);
        voltage.by_balance[FULL[side]] = slope * state;
        voltage.by_balance[SHARE[side]] = sign * potential.by_share;
        voltage.by_balance[SPREAD[side]] = sign * potential.by_spread;
        voltage.by_state += slope * window;
    }
    voltage
}

/// A balance with these windows (empty, full) and shares, and with no spread.
pub(super) fn parameters(pair: Pair, windows: [[f64; 2]; 2], shares: [f64; 2]) -> Vec<Parameter> {
    let mut parameters = vec![Parameter::fixed(0.0); SIZE];
    for (side, electrode) in pair.into_iter().enumerate() {
        parameters[EMPTY[side]] = Parameter::within(windows[side][0], electrode.bounds());
        parameters[FULL[side]] = Parameter::within(windows[side][1], electrode.bounds());
        if electrode.is_blend() {
            parameters[SHARE[side]] = Parameter::within(shares[side], [0.0, 1.0]);
        }
    }
    parameters
}

/// Whether charging fills the negative electrode and empties the positive.
pub(super) fn runs_forwards(p: &[f64]) -> bool {
    p[FULL[0]] - p[EMPTY[0]] > MIN_WINDOW && p[EMPTY[1]] - p[FULL[1]] > MIN_WINDOW
}

/// The [`AMOUNTS`], as multiples of the charge from state 0 to state 1.
pub(super) fn amounts(p: &[f64]) -> [f64; AMOUNTS.len()] {
    let [negative, positive] = [0, 1].map(|side| (p[FULL[side]] - p[EMPTY[side]]).abs().recip());
    [
        p[EMPTY[0]] * negative + p[EMPTY[1]] * positive,
        negative,
        positive,
        negative * (1.0 - p[SHARE[0]]),
        negative * p[SHARE[0]],
        positive * (1.0 - p[SHARE[1]]),
        positive * p[SHARE[1]],
    ]
}

/// Which of the [`AMOUNTS`] the curve between two `states` can show at all.
pub(super) fn visible(pair: Pair, p: &[f64], states: [f64; 2]) -> [bool; AMOUNTS.len()] {
    let [negative, positive] = [0, 1].map(|side| {
        let (empty, full) = (p[EMPTY[side]], p[FULL[side]]);
        let window = states.map(|state| empty + state * (full - empty));
        pair[side].has_scale(window, p[SHARE[side]])
    });
    [
        true, negative, positive, negative, negative, positive, positive,
    ]
}
