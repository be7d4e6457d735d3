//! The voltage of a cell under load: the balance of its electrodes, plus an overpotential.

use std::array::from_fn;

use fastica_numerics::least_squares::Bounds;
use fastica_numerics::vector::dot;

use super::Chemistry;
use super::nested::Row;
use super::parameters::*;
use crate::modes::balance::{self, EMPTY, FULL, Pair, SHARE};
use crate::modes::electrode::PLATEAU_V;

/// At state 1 the positive electrode is this many volts above the upper cut-off: about the
/// potential of a charged negative electrode.
const CHARGED_NEGATIVE_V: f64 = 0.09;
/// A full positive electrode takes no more lithium, even if its table ends on a gentle slope. Beyond
/// that end its potential falls by this many more volts for each unit of lithiation.
const FULL_POSITIVE_SLOPE: f64 = 30.0;
/// Where the cut-offs are looked for.
const STATES: Bounds = [-0.5, 1.5];

/// Which of the [`Load::currents`] drives the reaction.
const REACTION: usize = 1;

/// What acts on the cell at one point.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    /// The charge since the start of the stretch, over the nominal capacity.
    pub charge: f64,
    /// What the overpotential is linear in: the current, its effect on the reaction, and the two
    /// delayed currents.
    pub currents: [f64; 4],
    /// Tens of kelvin below the reference temperature.
    pub cold: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub pair: Pair<'a>,
    pub cut_offs: [f64; 2],
    /// The lithiations of each electrode that its fractions refer to.
    ranges: [Bounds; 2],
}

/// A broken line at one place: its value and slope there, and the weights of two of its knots.
struct Correction {
    value: f64,
    slope: f64,
    knot: usize,
    weight: f64,
}

impl Correction {
    /// Line number `line` at a `position` from 0 to 1.
    #[inline]
    fn at(p: &Values, line: usize, position: f64) -> Self {
        let scaled = position.clamp(0.0, 1.0) * (KNOTS - 1) as f64;
        let index = (scaled as usize).min(KNOTS - 2);
        let (knot, weight) = (CORRECTION + line * KNOTS + index, scaled - index as f64);
        let rise = p[knot + 1] - p[knot];
        let is_inside = 0.0 < position && position < 1.0;
        Self {
            value: p[knot] + weight * rise,
            slope: if is_inside {
                rise * (KNOTS - 1) as f64
            } else {
                0.0
            },
            knot,
            weight,
        }
    }

    #[inline]
    fn set_derivatives(&self, row: &mut Row, by_value: f64) {
        row[self.knot] = by_value * (1.0 - self.weight);
        row[self.knot + 1] = by_value * self.weight;
    }
}

/// The [`FITTED`] parameters of the balance in one period, as fractions.
fn fractions(p: &Values) -> [f64; FITTED.len()] {
    from_fn(|k| p[BALANCE + k] + p[AGEING + k] * p[LOG_CAPACITY] + p[DEVIATION + k])
}

/// The point of a range where a condition turns true.
fn bisect([mut low, mut high]: Bounds, is_past: impl Fn(f64) -> bool) -> f64 {
    while high - low > 1e-6 {
        let middle = 0.5 * (low + high);
        *(if is_past(middle) { &mut high } else { &mut low }) = middle;
    }
    low
}

impl<'a> Cell<'a> {
    pub fn new(Chemistry { pair, cut_offs }: Chemistry<'a>) -> Self {
        let [negative, [low, high]] = pair.map(|electrode| electrode.bounds());
        let is_past = |y: f64| pair[1].potential(y, 0.5, 0.0) < cut_offs[1] + CHARGED_NEGATIVE_V;
        Self {
            pair,
            cut_offs,
            ranges: [negative, [bisect([low - 0.2, high - 0.1], is_past), high]],
        }
    }

    /// The parameters of the balance in one period.
    pub fn balance(&self, p: &Values) -> [f64; balance::SIZE] {
        let [negative, positive, first_share, second_share] = fractions(p);
        let lithiation = |[low, high]: Bounds, fraction: f64| low + fraction * (high - low);
        let mut balance = [0.0; balance::SIZE];
        balance[EMPTY[0]] = self.ranges[0][0];
        balance[FULL[0]] = lithiation(self.ranges[0], negative);
        balance[EMPTY[1]] = lithiation(self.ranges[1], positive);
        balance[FULL[1]] = self.ranges[1][0];
        balance[SHARE[0]] = first_share.clamp(0.0, 1.0);
        balance[SHARE[1]] = second_share.clamp(0.0, 1.0);
        balance
    }

    /// The voltage at rest in a `state`, as the last entry after its derivatives.
    pub fn at_rest(&self, p: &Values, state: f64) -> Row {
        let mut p = *p;
        p[START] = state;
        self.voltage(&p, &Load::default())
    }

    /// The states at which the cell rests at its two cut-offs.
    pub fn cut_off_states(&self, p: &Values) -> [f64; 2] {
        let state = |cut_off: f64| bisect(STATES, |state| self.at_rest(p, state)[SIZE] > cut_off);
        self.cut_offs.map(state)
    }

    /// Whether charges over the states `seen` show how far away the full end is. They do not if the
    /// positive electrode stays on one plateau, as LFP does until it is empty.
    pub fn sees_full_end(&self, p: &Values, seen: [f64; 2]) -> bool {
        let balance = self.balance(p);
        let potential = |state: f64| {
            let y = balance[EMPTY[1]] + state * (balance[FULL[1]] - balance[EMPTY[1]]);
            self.pair[1].potential(y, balance[SHARE[1]], 0.0)
        };
        potential(seen[1]) - potential(0.5 * (seen[0] + seen[1])) > PLATEAU_V
    }

    /// The voltage under a `load`, as the last entry after its derivatives.
    #[inline]
    pub fn voltage(&self, p: &Values, load: &Load) -> Row {
        let mut row = [0.0; SIZE + 1];
        let moved = load.charge * (-p[LOG_CAPACITY]).exp();
        let state = p[START] + moved;

        let slowness = (p[ACTIVATION + 2] * load.cold).exp();
        let delayed = [2, 3].map(|k| slowness * load.currents[k]);
        let leads = [LEAD, LEAD + 2].map(|j| p[j] * delayed[0] + p[j + 1] * delayed[1]);
        let (open_circuit, by_state) = self.electrodes(p, leads.map(|lead| state + lead), &mut row);
        for k in 0..4 {
            row[LEAD + k] = by_state[k / 2] * delayed[k % 2];
        }
        row[ACTIVATION + 2] = load.cold * dot(&by_state, &leads);

        let centred = state - 0.5;
        let profile = 1.0 + centred * (p[PROFILE] + centred * p[PROFILE + 1]);
        let gains =
            [0, 1].map(|k| (p[GAIN] + p[PERIOD_GAIN] + p[ACTIVATION + k] * load.cold).exp());
        let mut in_the_middle = 0.0;
        for (k, current) in load.currents.into_iter().enumerate() {
            let kind = usize::from(k != REACTION);
            let volts = gains[kind] * current * p[RESISTANCE + k];
            in_the_middle += volts;
            row[RESISTANCE + k] = gains[kind] * current * profile;
            row[ACTIVATION + kind] += load.cold * volts * profile;
        }
        let overpotential = in_the_middle * profile;
        (row[GAIN], row[PERIOD_GAIN]) = (overpotential, overpotential);
        row[PROFILE] = in_the_middle * centred;
        row[PROFILE + 1] = in_the_middle * centred * centred;

        let profile_slope = p[PROFILE] + 2.0 * centred * p[PROFILE + 1];
        let entropy_slope = p[ENTROPY + 1] * load.cold;
        row[START] = by_state[0] + by_state[1] + in_the_middle * profile_slope + entropy_slope;
        row[LOG_CAPACITY] -= moved * row[START];
        (row[OFFSET], row[ENTROPY], row[ENTROPY + 1]) = (1.0, load.cold, load.cold * centred);
        let level = p[OFFSET] + p[ENTROPY] * load.cold + entropy_slope * centred;
        row[SIZE] = open_circuit + level + overpotential;
        row
    }

    /// U⁺ − U⁻ with each electrode at its own state, and its derivatives by those states. Writes the
    /// other derivatives to `row`.
    #[inline]
    fn electrodes(&self, p: &Values, states: [f64; 2], row: &mut Row) -> (f64, [f64; 2]) {
        let [negative_full, positive_full, shares @ ..] = fractions(p);
        let potential = |side: usize, fraction: f64| {
            let ([low, high], share) = (self.ranges[side], shares[side].clamp(0.0, 1.0));
            let at = self.pair[side].at(low + fraction * (high - low), share, 0.0);
            let by_share = if share == shares[side] {
                at.by_share
            } else {
                0.0
            };
            (at.value, at.by_lithiation * (high - low), by_share)
        };

        let x = states[0] * negative_full;
        let [shift, level] = [0, 1].map(|line| Correction::at(p, line, x));
        let (negative, slope, by_negative_share) = potential(0, x + shift.value);
        let by_x = -slope * (1.0 + shift.slope) + level.slope;
        shift.set_derivatives(row, -slope);
        level.set_derivatives(row, 1.0);

        let y = (1.0 - states[1]) * positive_full;
        let positive_level = Correction::at(p, 2, y);
        let (positive, slope, by_positive_share) = potential(1, y);
        let wall = if y > 1.0 { FULL_POSITIVE_SLOPE } else { 0.0 };
        let positive = positive - wall * (y - 1.0);
        let by_y = slope - wall + positive_level.slope;
        positive_level.set_derivatives(row, 1.0);

        let by_fractions = [
            by_x * states[0],
            by_y * (1.0 - states[1]),
            -by_negative_share,
            by_positive_share,
        ];
        for (k, derivative) in by_fractions.into_iter().enumerate() {
            (row[BALANCE + k], row[DEVIATION + k]) = (derivative, derivative);
            row[AGEING + k] = derivative * p[LOG_CAPACITY];
            row[LOG_CAPACITY] += derivative * p[AGEING + k];
        }
        let voltage = positive + positive_level.value - negative + level.value;
        (voltage, [by_x * negative_full, -by_y * positive_full])
    }
}
