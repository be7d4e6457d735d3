//! The response of the voltage to the current: a resistance in series with three RC pairs.
//!
//! Within a window of some minutes the open-circuit voltage is a cubic in the charge, so what a
//! cubic cannot explain is the response. All windows together give the resistances, each counting
//! by how well it fits; then each is refitted with its neighbours, as the resistances change with
//! the state of charge and the temperature.

use std::array::from_fn;
use std::iter::{repeat, repeat_n};
use std::ops::Range;

use fastica_numerics::signal::{median, probes};
use fastica_numerics::vectorised;

use super::gram::Gram;
use super::profile::Profile;
use crate::Trace;

const WINDOW_SECONDS: f64 = 500.0;
/// The time constants of the pairs. A slower one could not be told from the cubic.
const LAG_SECONDS: [f64; 3] = [6.25, 25.0, 100.0];
const FEWEST_IN_WINDOW: usize = 16;
/// Each sample lies in this many windows.
const OVERLAP: usize = 4;
/// The windows on each side that help with a window's own resistances.
const NEIGHBOURS: usize = 5;
/// Where data cannot tell, the slowest pair has this share of the resistance of the other two...
const SLOWEST_SHARE: f64 = 0.35;
/// ...give or take this share of the whole resistance.
const SLOWEST_SPREAD: f64 = 0.05;
/// How far each resistance may stray along the trace, as a share of their sum. A lone step is
/// easily confused with a bend of the voltage, and a train of pulses is not.
const STRAY_OF_STEPS: f64 = 0.08;
const STRAY_OF_PULSES: f64 = 0.3;
/// The error of the correction may be this share of the voltage's range.
const TOLERANCE: f64 = 0.1;
/// The error of a resistance that is reported may be this share of it.
const PRECISION: f64 = 0.3;

/// The current, its three lags and the voltage.
const COLUMNS: usize = 5;
const VOLTAGE: usize = COLUMNS - 1;
/// The four resistances in ohms, and −1 for the voltage.
type Factors = [f64; COLUMNS];

/// The fitted response.
pub struct Polarisation {
    /// For each sample, the current and its lags less the working current, and the voltage's rise.
    rows: Vec<[f64; COLUMNS]>,
    windows: Vec<Window>,
    overall: Factors,
    /// The standard error of the sum of the overall resistances.
    error: f64,
    /// The usual time between samples, in seconds.
    interval: f64,
}

struct Window {
    samples: Range<usize>,
    /// The products of what the cubic leaves of each column.
    gram: Gram<COLUMNS>,
    /// The samples less the cubic's coefficients.
    freedom: f64,
    /// Whether it has both sides of a change. The mere tail of a response looks like any bend.
    sees_change: bool,
    factors: Factors,
}

impl Polarisation {
    /// `None` if the trace does not show the response well enough to correct for it.
    pub fn fit(trace: &Trace, profile: &Profile) -> Option<Self> {
        let len = trace.voltage.len();
        let intervals = probes(len - 1, 64).map(|i| trace.time[i + 1] - trace.time[i]);
        let interval = median(&mut intervals.collect::<Vec<_>>());
        let size = ((WINDOW_SECONDS / interval) as usize)
            .min(len / 3)
            .max(FEWEST_IN_WINDOW);
        let hops = OVERLAP * len.checked_sub(size)? / size + 1;
        let (rows, weights) = (rows(trace, profile), profile.weights());
        let changes = &profile.changes;
        let window = |k: usize| {
            let first = k * (len - size) / hops;
            let from = if k == 0 { 0 } else { first + size / 8 };
            let to = if k == hops {
                len
            } else {
                first + size - size / 8
            };
            let next = changes.get(changes.partition_point(|&i| i < from));
            let sees_change = next.is_some_and(|&i| i < to);
            Window::new(trace, first..first + size, &rows, &weights, sees_change)
        };
        let mut fit = Self {
            windows: (0..=hops).map(window).collect(),
            overall: from_fn(|k| if k == VOLTAGE { -1.0 } else { 0.0 }),
            error: f64::INFINITY,
            rows,
            interval,
        };
        let noise = trace.noise.max(1e-5 * trace.extent.range());
        fit.error = fit.fit_overall(noise, profile.stepped);
        fit.fit_locally(
            noise,
            if profile.is_pulsed() {
                STRAY_OF_PULSES
            } else {
                STRAY_OF_STEPS
            },
        );
        let swing = fit.rows.iter().fold(0.0, |most: f64, row| {
            most.max(row[0].abs()).max(row[2].abs())
        });
        let moved = if profile.staged {
            swing.max(trace.working_current)
        } else {
            swing
        };
        let finite = fit
            .windows
            .iter()
            .all(|window| total(window.factors).is_finite());
        (finite && fit.error * moved < TOLERANCE * trace.extent.range()).then_some(fit)
    }

    /// The settled response to a step, in ohms.
    pub fn resistance(&self) -> f64 {
        total(self.overall)
    }

    /// The resistance if it is known well enough to report, and else NaN.
    pub fn measured_resistance(&self) -> f64 {
        match self.error < PRECISION * self.resistance() {
            true => self.resistance(),
            false => f64::NAN,
        }
    }

    /// The root mean square of what the usual window leaves unexplained beyond `noise`, in volts.
    pub fn misfit(&self, noise: f64) -> f64 {
        let filled = self.windows.iter().filter(|window| window.freedom > 0.0);
        let mut variances: Vec<f64> = filled
            .map(|window| window.gram.square(window.factors) / window.freedom)
            .collect();
        (median(&mut variances) - noise * noise).max(0.0).sqrt()
    }

    /// The samples over which the response to a step dies away.
    pub fn settling(&self) -> usize {
        ((2.0 * LAG_SECONDS[2] / self.interval) as usize).min(self.rows.len() / 8)
    }

    /// The voltage of each sample, had the magnitude of the current always been `current`.
    pub fn voltage_at(&self, trace: &Trace, profile: &Profile, current: f64) -> Vec<f64> {
        let shift = self.resistance() * (current - trace.working_current);
        let mut rises = match profile.is_pulsed() {
            true => (self.rows.iter().zip(self.local_factors()))
                .map(|(&row, factors)| unexplained(row, factors))
                .collect(),
            false => self.rises_without_steps(),
        };
        if current == 0.0 {
            self.undo_switching_on(trace, &mut rises);
        }
        let volts = |rise: f64| trace.voltage[0] + trace.direction.sign() * (rise + shift);
        rises.into_iter().map(volts).collect()
    }

    /// The factors at each sample, on straight lines between the centres of the windows.
    fn local_factors(&self) -> impl Iterator<Item = Factors> {
        let (first, last) = (&self.windows[0], &self.windows[self.windows.len() - 1]);
        let between = self.windows.windows(2).flat_map(|pair| {
            let (from, to, count) = (
                pair[0].factors,
                pair[1].factors,
                pair[1].centre() - pair[0].centre(),
            );
            (0..count)
                .map(move |i| from_fn(|k| from[k] + i as f64 / count as f64 * (to[k] - from[k])))
        });
        repeat_n(first.factors, first.centre())
            .chain(between)
            .chain(repeat(last.factors))
    }

    /// Takes each change off with the resistances where it happens, so that a difference between
    /// two steps does not tilt the stage between them. The overall resistances set the level.
    fn rises_without_steps(&self) -> Vec<f64> {
        let (mut rise, mut before, mut excess) = (0.0, self.rows[0], 0.0);
        let advance = |(&row, factors): (&[f64; COLUMNS], Factors)| {
            rise += unexplained(from_fn(|k| row[k] - before[k]), factors);
            excess += rise - unexplained(row, self.overall);
            before = row;
            rise
        };
        let rises: Vec<f64> = self
            .rows
            .iter()
            .zip(self.local_factors())
            .map(advance)
            .collect();
        rises
            .into_iter()
            .map(|rise| rise - excess / self.rows.len() as f64)
            .collect()
    }

    /// Takes off the slow rise after the start, as far as the first window shows one: the cell may
    /// have rested before, or the log may begin under load.
    fn undo_switching_on(&self, trace: &Trace, rises: &mut [f64]) {
        let (window, start) = (&self.windows[0], trace.current[0].abs());
        let lacking = |i: usize| {
            let seconds = (trace.time[i] - trace.time[0]).max(0.0);
            let pairs = LAG_SECONDS.iter().zip(&window.factors[1..]);
            start
                * pairs
                    .map(|(lag, ohms)| ohms * (-seconds / lag).exp())
                    .sum::<f64>()
        };
        let mut gram = Gram::<6>::EMPTY;
        for i in window.samples.clone() {
            let [a, b, c, d] = cubic(trace, &window.samples)(i);
            gram.observe([a, b, c, d, -lacking(i), rises[i]], 1.0);
        }
        let share = gram.solve([true; 6])[4].clamp(0.0, 1.0);
        let felt = trace
            .time
            .iter()
            .take_while(|&time| time - trace.time[0] < 12.0 * LAG_SECONDS[2]);
        (0..felt.count()).for_each(|i| rises[i] += share * lacking(i));
    }

    /// Fits one set of resistances, none negative, and returns the standard error of their sum.
    fn fit_overall(&mut self, noise: f64, stepped: bool) -> f64 {
        let mut gram = Gram::EMPTY;
        for _ in 0..8 {
            gram = Gram::EMPTY;
            for window in &self.windows {
                gram.merge(&window.gram, window.weight(self.overall, noise));
            }
            if stepped && self.resistance() > 0.0 {
                let excess = [0.0, -SLOWEST_SHARE, -SLOWEST_SHARE, 1.0, 0.0];
                gram.observe(excess, (SLOWEST_SPREAD * self.resistance()).powi(-2));
            }
            let mut used = [true; COLUMNS];
            self.overall = loop {
                let factors = gram.solve(used);
                let negative = (0..VOLTAGE).filter(|&k| factors[k] < 0.0);
                match negative.min_by(|&a, &b| factors[a].total_cmp(&factors[b])) {
                    Some(k) => used[k] = false,
                    None => break factors,
                }
            };
        }
        let (resistance, even) = (self.resistance(), 1.0 / VOLTAGE as f64);
        let share = |k: usize| {
            if resistance > 0.0 {
                self.overall[k] / resistance
            } else {
                even
            }
        };
        let shares = from_fn(|k| if k == VOLTAGE { 0.0 } else { share(k) });
        gram.square(shares).sqrt().recip()
    }

    /// Refits each window with its neighbours, held loosely to the overall resistances.
    fn fit_locally(&mut self, noise: f64, stray: f64) {
        self.windows
            .iter_mut()
            .for_each(|window| window.factors = self.overall);
        if self.resistance() == 0.0 {
            return;
        }
        let mut prior = Gram::EMPTY;
        for k in 0..VOLTAGE {
            let mut row = from_fn(|j| f64::from(j == k));
            row[VOLTAGE] = self.overall[k];
            prior.observe(row, (stray * self.resistance()).powi(-2));
        }
        for _ in 0..3 {
            let weights: Vec<f64> = self
                .windows
                .iter()
                .map(|w| w.weight(w.factors, noise))
                .collect();
            for k in 0..weights.len() {
                let mut gram = prior;
                let near = k.saturating_sub(NEIGHBOURS)..weights.len().min(k + NEIGHBOURS + 1);
                for (j, weight) in near.clone().zip(&weights[near]) {
                    let nearness = 1.0 - k.abs_diff(j) as f64 / (NEIGHBOURS + 1) as f64;
                    gram.merge(&self.windows[j].gram, nearness * weight);
                }
                self.windows[k].factors = gram.solve([true; COLUMNS]);
            }
        }
    }
}

impl Window {
    fn new(
        trace: &Trace,
        samples: Range<usize>,
        rows: &[[f64; COLUMNS]],
        weights: &[f64],
        sees_change: bool,
    ) -> Self {
        let (mut gram, powers) = (Gram::<9>::EMPTY, cubic(trace, &samples));
        let origin = rows[samples.start];
        vectorised!(for i in samples.clone() {
            let [a, b, c, d] = powers(i);
            let [e, f, g, h, v] = from_fn(|k| rows[i][k] - origin[k]);
            gram.observe([a, b, c, d, e, f, g, h, v], weights[i]);
        });
        Self {
            freedom: gram.0[0][0] - 4.0,
            gram: gram.beyond(),
            factors: [0.0; COLUMNS],
            samples,
            sees_change,
        }
    }

    fn centre(&self) -> usize {
        self.samples.start.midpoint(self.samples.end)
    }

    /// The reciprocal of a sample's variance. A misfit beyond the noise is smooth, so that it
    /// averages out only as if the window had a few samples.
    fn weight(&self, factors: Factors, noise: f64) -> f64 {
        if self.freedom < 4.0 || !self.sees_change {
            return 0.0;
        }
        let misfit = self.gram.square(factors) / self.freedom - 1.3 * noise * noise;
        let variance = noise * noise + misfit.max(0.0) * (self.freedom / 8.0).max(1.0);
        (OVERLAP as f64 * variance).recip()
    }
}

/// The powers of a sample's charge, scaled to the window.
fn cubic<'a>(trace: &Trace<'a>, samples: &Range<usize>) -> impl Fn(usize) -> [f64; 4] + use<'a> {
    let charge = trace.charge;
    let (low, high) = (charge[samples.start], charge[samples.end - 1]);
    let scale = if high > low { 2.0 / (high - low) } else { 0.0 };
    move |i| {
        let x = (charge[i] - low) * scale - 1.0;
        [1.0, x, x * x, x * x * x]
    }
}

fn rows(trace: &Trace, profile: &Profile) -> Vec<[f64; COLUMNS]> {
    let (working, sign) = (trace.working_current, trace.direction.sign());
    let mut lags = [profile.current[0] - working; 3];
    let (mut seconds, mut kept) = (0.0, [1.0; 3]);
    let row = |i: usize| {
        if i > 0 {
            let interval = (trace.time[i] - trace.time[i - 1]).max(0.0);
            if interval != seconds {
                (seconds, kept) = (interval, LAG_SECONDS.map(|lag| (-interval / lag).exp()));
            }
            let drive = profile.mean_current[i - 1] - working;
            lags = from_fn(|k| drive + kept[k] * (lags[k] - drive));
        }
        // At one level, all that the current could explain is its sensor's noise.
        let current = if profile.stepped {
            profile.current[i] - working
        } else {
            0.0
        };
        [
            current,
            lags[0],
            lags[1],
            lags[2],
            sign * (trace.voltage[i] - trace.voltage[0]),
        ]
    };
    (0..trace.voltage.len()).map(row).collect()
}

fn total(factors: Factors) -> f64 {
    factors[..VOLTAGE].iter().sum()
}

/// The rise of the voltage, less the response to the current.
fn unexplained(row: [f64; COLUMNS], factors: Factors) -> f64 {
    -row.iter().zip(factors).map(|(a, b)| a * b).sum::<f64>()
}
