//! The voltage of partial charges: the balance of the electrodes, plus an overpotential.
//!
//! The state runs from 0, where the negative electrode is empty, to 1, where the positive is at the
//! top of its range. Currents are in C of a nominal capacity.

use std::array::from_fn;

use super::points::{Point, Stretch};
use crate::modes::balance::{self, EMPTY, FULL, Pair, SHARE};
use crate::modes::fitting::{Model, Parameter, Rows, knob};

// The parameters that follow the balance.
/// The logarithm of the charge from state 0 to 1, over the nominal capacity.
pub(super) const LOG_CAPACITY: usize = balance::SIZE;
/// Hysteresis, and the error of the level of the half cells, in volts.
pub(super) const OFFSET: usize = LOG_CAPACITY + 1;
/// The volts for each of the four [`Sample::loads`].
const RESISTANCE: usize = OFFSET + 1;
/// How far the surface of the negative, then of the positive electrode runs ahead of its mean
/// state, for each of the two delayed currents.
const LEAD: usize = RESISTANCE + 4;
/// How the resistances, then the leads grow for each 10 K of cold (as logarithms).
const ACTIVATION: usize = LEAD + 4;
/// How the resistances change with the state: a slope and a curvature around the middle.
const PROFILE: usize = ACTIVATION + 2;
/// The number of parameters that all stretches share. Each then has two of its own: the state at
/// its start, and the relative error of its overpotential.
pub(super) const SHARED: usize = PROFILE + 2;

// What is expected of a lithium-ion cell without any data: a mean and a standard deviation. They
// are wide, and matter only where the charges say nothing.
/// The part of the negative electrode that is full at state 1.
const NEGATIVE_FULL: [f64; 2] = [0.8, 0.2];
/// The part of the positive electrode's range that is full at state 0.
const POSITIVE_FULL: [f64; 2] = [0.88, 0.12];
const MINOR_SHARE: [f64; 2] = [0.15, 0.2];
const OFFSET_V: [f64; 2] = [0.0, 0.015];
const RESISTANCES_V: [[f64; 2]; 4] = [[0.05, 0.08], [0.015, 0.03], [0.01, 0.04], [0.01, 0.04]];
const LEADS: [f64; 2] = [0.01, 0.06];
const ACTIVATIONS: [[f64; 2]; 2] = [[0.2, 0.2], [0.1, 0.2]];
const PROFILES: [[f64; 2]; 2] = [[0.0, 0.4], [0.3, 0.8]];
const OWN_OVERPOTENTIAL: [f64; 2] = [0.0, 0.1];

const REFERENCE_TEMPERATURE_C: f64 = 25.0;
/// The current, in C, above which the overpotential of the reaction grows only slowly.
const EXCHANGE_CURRENT: f64 = 0.2;

// The error of the model at one point has three parts.
const ERROR_V: f64 = 0.002;
const ERROR_V_PER_C: f64 = 0.008;
/// An error of the state, which matters where the voltage is steep.
const ERROR_OF_STATE: f64 = 0.002;
/// A rest voltage has this further error in volts, since it may lie on the other hysteresis branch.
const ERROR_AT_REST_V: f64 = 0.005;
/// The errors of two points are alike if they are within this much of the state.
const CORRELATED_OVER: f64 = 0.1;
const MAX_CORRELATION: f64 = 0.8;
/// The start of a stretch is first looked for among this many states.
const START_STATES: usize = 25;

/// A point in the units of the model.
struct Sample {
    charge: f64,
    voltage: f64,
    /// What the overpotential is linear in: the current, its effect on the reaction, and the two
    /// delayed currents.
    loads: [f64; 4],
    /// Tens of kelvin below the reference temperature.
    cold: f64,
    /// The reciprocal of the expected error.
    weight: f64,
    /// The correlation of its error with that of the previous point.
    correlation: f64,
}

/// The derivatives of one residual: by the shared parameters, then by the stretch's own.
type Gradient = [f64; SHARED + 2];

/// The charges of one period, for one pair of electrodes.
pub(super) struct Charges<'a> {
    pair: Pair<'a>,
    stretches: Vec<Vec<Sample>>,
}

/// The shared parameters with their priors. `charged_v` is the positive's potential at state 1.
pub(super) fn shared_parameters(pair: Pair, charged_v: f64) -> Vec<Parameter> {
    let prior = |[mean, deviation]: [f64; 2]| Parameter::free(mean).give_or_take(deviation);
    let positive = |prior: Parameter| Parameter {
        bounds: [0.0, f64::INFINITY],
        ..prior
    };
    let [negative_range, positive_range] = pair.map(|electrode| electrode.bounds());
    let charged = bisect([-0.2, positive_range[1]], |y| {
        pair[1].potential(y, MINOR_SHARE[0], 0.0) < charged_v
    });
    let along = |[from, to]: [f64; 2], [mean, deviation]: [f64; 2]| {
        let range = to - from;
        Parameter::within(from + mean * range, [from + 0.2 * range, to + 0.3 * range])
            .give_or_take(deviation * range)
    };
    let mut parameters = balance::parameters(pair, [[0.0; 2]; 2], [MINOR_SHARE[0]; 2]);
    parameters[EMPTY[0]] = Parameter::fixed(negative_range[0]);
    parameters[FULL[0]] = along(negative_range, NEGATIVE_FULL);
    parameters[EMPTY[1]] = along([charged, positive_range[1]], POSITIVE_FULL);
    parameters[FULL[1]] = Parameter::fixed(charged);
    for j in SHARE {
        parameters[j] = parameters[j].give_or_take(MINOR_SHARE[1]);
    }
    parameters.extend([Parameter::within(0.0, [-2.0, 4.0]), prior(OFFSET_V)]);
    parameters.extend(RESISTANCES_V.map(prior).map(positive));
    parameters.extend([positive(prior(LEADS)); 4]);
    parameters.extend(ACTIVATIONS.into_iter().chain(PROFILES).map(prior));
    parameters
}

/// The point of a range where a condition turns true.
pub(super) fn bisect([mut low, mut high]: [f64; 2], is_past: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = 0.5 * (low + high);
        *(if is_past(middle) { &mut high } else { &mut low }) = middle;
    }
    low
}

fn samples(points: &[Point], nominal_ah: f64, error_factor: f64) -> Vec<Sample> {
    let (e0, e1, e2, e3, over) = (
        knob("E0", ERROR_V),
        knob("E1", ERROR_V_PER_C),
        knob("E2", ERROR_OF_STATE),
        knob("E3", ERROR_AT_REST_V),
        knob("OVER", CORRELATED_OVER),
    );
    let sample = |(i, point): (usize, &Point)| {
        let before = points[i.saturating_sub(1)];
        let after = points[(i + 1).min(points.len() - 1)];
        let [fast, slow] = point.delayed.map(|current| current / nominal_ah);
        let current = point.current / nominal_ah;
        let span = ((after.charge - before.charge) / nominal_ah).max(5.0 * ERROR_OF_STATE);
        let steepness = match before.at_rest || after.at_rest {
            true => 0.0,
            false => (after.voltage - before.voltage) / span,
        };
        let load = current.abs().max(slow.abs());
        let error = (e0 + e1 * load + if point.at_rest { e3 } else { 0.0 }).hypot(e2 * steepness);
        let distance = (point.charge - before.charge).abs() / nominal_ah;
        let cold = (REFERENCE_TEMPERATURE_C - point.temperature) / 10.0;
        Sample {
            charge: point.charge / nominal_ah,
            voltage: point.voltage,
            loads: [current, (current / EXCHANGE_CURRENT).asinh(), fast, slow],
            cold: if cold.is_nan() { 0.0 } else { cold },
            weight: (error_factor * error).recip(),
            correlation: match i == 0 || point.at_rest || before.at_rest {
                true => 0.0,
                false => (-distance / over).exp().min(MAX_CORRELATION),
            },
        }
    };
    points.iter().enumerate().map(sample).collect()
}

impl<'a> Charges<'a> {
    /// Each stretch comes with a factor on its expected error.
    pub fn new<'s>(
        pair: Pair<'a>,
        stretches: impl Iterator<Item = (&'s Stretch, f64)>,
        nominal_ah: f64,
    ) -> Self {
        let stretches = stretches.map(|(points, factor)| samples(points, nominal_ah, factor));
        Self {
            pair,
            stretches: stretches.collect(),
        }
    }

    /// Adds the parameters of each stretch to the `shared` ones, and starts it where it fits best.
    pub fn parameters(&self, shared: &[Parameter]) -> Vec<Parameter> {
        let p: Vec<f64> = shared.iter().map(|parameter| parameter.value).collect();
        let mut parameters = shared.to_vec();
        for samples in &self.stretches {
            let span = samples[samples.len() - 1].charge * (-p[LOG_CAPACITY]).exp();
            let cost = |start: f64| -> f64 {
                let some = samples.iter().step_by(samples.len() / 5 + 1);
                some.map(|sample| self.residual(&p, [start, 0.0], sample).0.powi(2))
                    .sum()
            };
            let starts = (0..START_STATES).map(|k| (1.0 - span) * k as f64 / START_STATES as f64);
            let best = starts.map(|start| (cost(start), start));
            let (_, start) = best.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
            let [mean, deviation] = OWN_OVERPOTENTIAL;
            parameters.push(Parameter::within(start, [-0.2, 1.2]));
            parameters.push(Parameter::free(mean).give_or_take(knob("GAIN", deviation)));
        }
        parameters
    }

    /// The lowest and the highest state of any point.
    pub fn states_seen(&self, p: &[f64]) -> [f64; 2] {
        let mut seen = [f64::INFINITY, f64::NEG_INFINITY];
        for (samples, own) in self.stretches.iter().zip(p[SHARED..].chunks(2)) {
            let end = own[0] + samples[samples.len() - 1].charge * (-p[LOG_CAPACITY]).exp();
            seen = [seen[0].min(own[0]), seen[1].max(end)];
        }
        seen
    }

    /// For each stretch, its RMS error in volts, and as a multiple of the expected error.
    pub fn errors(&self, p: &[f64]) -> Vec<[f64; 2]> {
        let of_stretch = |(samples, own): (&Vec<Sample>, &[f64])| {
            let mut sums = [0.0; 2];
            for sample in samples {
                let residual = self.residual(p, [own[0], own[1]], sample).0;
                sums[0] += (residual / sample.weight).powi(2);
                sums[1] += residual.powi(2);
            }
            sums.map(|sum| (sum / samples.len() as f64).sqrt())
        };
        let stretches = self.stretches.iter().zip(p[SHARED..].chunks(2));
        stretches.map(of_stretch).collect()
    }

    /// The error of the voltage at one point, over its expected error.
    #[inline]
    fn residual(&self, p: &[f64], [start, own]: [f64; 2], sample: &Sample) -> (f64, Gradient) {
        let mut gradient = [0.0; SHARED + 2];
        let moved = sample.charge * (-p[LOG_CAPACITY]).exp();
        let state = start + moved;
        let [cold_resistance, cold_lead] = from_fn(|k| (p[ACTIVATION + k] * sample.cold).exp());

        let delayed: [f64; 2] = from_fn(|k| cold_lead * sample.loads[2 + k]);
        let leads: [f64; 2] =
            from_fn(|side| p[LEAD + 2 * side] * delayed[0] + p[LEAD + 2 * side + 1] * delayed[1]);
        let open_circuit = balance::voltage(self.pair, p, leads.map(|lead| state + lead));
        let by_state = open_circuit.by_state;
        gradient[..balance::SIZE].copy_from_slice(&open_circuit.by_balance);
        for k in 0..4 {
            gradient[LEAD + k] = by_state[k / 2] * delayed[k % 2];
        }
        gradient[ACTIVATION + 1] = sample.cold * (by_state[0] * leads[0] + by_state[1] * leads[1]);

        let centred = state - 0.5;
        let profile = 1.0 + centred * (p[PROFILE] + centred * p[PROFILE + 1]);
        let factor = cold_resistance * (1.0 + own);
        let plain: f64 = (0..4).map(|k| p[RESISTANCE + k] * sample.loads[k]).sum();
        let overpotential = plain * factor * profile;
        for k in 0..4 {
            gradient[RESISTANCE + k] = sample.loads[k] * factor * profile;
        }
        gradient[ACTIVATION] = sample.cold * overpotential;
        gradient[PROFILE] = plain * factor * centred;
        gradient[PROFILE + 1] = plain * factor * centred * centred;
        gradient[SHARED + 1] = plain * cold_resistance * profile;

        let profile_slope = p[PROFILE] + 2.0 * centred * p[PROFILE + 1];
        gradient[SHARED] = by_state[0] + by_state[1] + plain * factor * profile_slope;
        gradient[LOG_CAPACITY] = -moved * gradient[SHARED];
        gradient[OFFSET] = 1.0;
        let error = open_circuit.value + p[OFFSET] + overpotential - sample.voltage;
        (
            sample.weight * error,
            gradient.map(|entry| sample.weight * entry),
        )
    }
}

impl Model for Charges<'_> {
    fn row_count(&self) -> usize {
        self.stretches.iter().map(Vec::len).sum()
    }

    fn evaluate(&self, p: &[f64], rows: &mut Rows) {
        for (index, samples) in self.stretches.iter().enumerate() {
            let parameter = |k: usize| k + if k < SHARED { 0 } else { 2 * index };
            let own = [SHARED, SHARED + 1].map(|k| p[parameter(k)]);
            let mut previous = (0.0, [0.0; SHARED + 2]);
            for sample in samples {
                // Only the part of an error that the previous point does not predict is news.
                let now = self.residual(p, own, sample);
                let scale = (1.0 - sample.correlation.powi(2)).sqrt().recip();
                let news = |now: f64, before: f64| scale * (now - sample.correlation * before);
                let entry = |k: usize| (parameter(k), news(now.1[k], previous.1[k]));
                rows.push(news(now.0, previous.0), (0..SHARED + 2).map(entry));
                previous = now;
            }
        }
    }
}
