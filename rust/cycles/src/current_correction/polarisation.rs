//! The response of the voltage to the current: a resistance in series with four RC pairs.
//!
//! The slowest pair is fitted first, and taken off. The rest is fast. Within a window of some
//! minutes the open-circuit voltage is a cubic in the charge, so what a cubic cannot explain is the
//! response. All windows together give the resistances, each weighted by how well it fits. Then each
//! is refitted with its neighbours, because the resistances change with the state of charge and the
//! temperature.

use std::array::from_fn;
use std::iter::{repeat, repeat_n};

use fastica_numerics::interrupt::poll;
use fastica_numerics::signal::{median, probes};

use super::gram::Gram;
use super::profile::{CurrentProfile, is_main_level};
use super::resistances::Resistances;
use super::slow_relaxation::{SLOW_SECONDS, SlowRelaxation};
use super::window::{COLUMNS, Factors, VOLTAGE, Window, cubic, total};
use crate::Trace;

/// The seconds and the fewest samples in a window, and in a short one that checks it.
const WINDOW: (f64, usize) = (500.0, 16);
const SHORT_WINDOW: (f64, usize) = (250.0, 12);
/// The time constants of the pairs. A slower one could not be told from the cubic.
const LAG_SECONDS: [f64; 3] = [6.25, 25.0, 100.0];
/// The windows on each side that help with a window's own resistances.
const NEIGHBOURS: usize = 5;
/// How far each resistance may vary along the trace, as a share of their sum. A lone step is
/// easily confused with a bend of the voltage, and a train of pulses is not.
const VARIATION_OF_STEPS: f64 = 0.08;
const VARIATION_OF_PULSES: f64 = 0.3;
/// The response is lost in the noise if its error is over this share of the voltage's range.
const TOLERANCE: f64 = 0.1;
/// The error of a resistance that is reported may be this share of it.
const PRECISION: f64 = 0.3;
/// A window and a short window are at most a third and a sixth of the trace.
const MIN_WINDOWS: [usize; 2] = [3, 6];
/// No cubic follows a real voltage more closely than this fraction of its range.
const MIN_MISFIT: f64 = 1e-5;
/// A response is small after this many of its slowest time constant, and gone after the second.
const LAGS_TO_SETTLE: f64 = 2.0;
const LAGS_TO_VANISH: f64 = 12.0;
/// In a short trace, settling counts as at most an eighth of the samples.
const MIN_SETTLINGS: usize = 8;
/// The rounds of weighting in the fit of each window's own resistances.
const LOCAL_ROUNDS: usize = 3;

/// The fitted response.
pub struct Polarisation {
    /// For each sample, the current and its lags less the working current, and the voltage's rise
    /// without the slow relaxation.
    rows: Vec<[f64; COLUMNS]>,
    windows: Vec<Window>,
    overall: Factors,
    pub slow: SlowRelaxation,
    /// For each sample, the current as the slow pair sees it.
    pub slow_current: Vec<f64>,
    /// The standard error of [`Self::resistance`], in ohms.
    pub error: f64,
    /// The usual time between samples, in seconds.
    interval: f64,
}

impl Polarisation {
    /// `None` if the trace does not show the response well enough to correct for it.
    pub fn fit(trace: &Trace, profile: &CurrentProfile) -> Option<Self> {
        let len = trace.voltage.len();
        let intervals = probes(len - 1, 64).map(|i| trace.time[i + 1] - trace.time[i]);
        let interval = median(&mut intervals.collect::<Vec<_>>());
        let weights = profile.weights_of_fit(trace);
        let fits_slow = profile.stepped && !profile.is_pulsed();
        let slow = fits_slow.then(|| SlowRelaxation::fit(trace, profile, &weights));
        let slow = slow.flatten().unwrap_or_default();
        let (rows, slow_current) = rows(trace, profile, slow.resistance);
        let size = |(seconds, fewest): (f64, usize), most: usize| {
            ((seconds / interval) as usize).min(most).max(fewest)
        };
        let cover = |size: usize| Window::cover(trace, size, &rows, &weights, &profile.changes);
        let windows = Some(cover(size(WINDOW, len / MIN_WINDOWS[0])))
            .filter(|windows| !windows.is_empty())?;
        let noise = trace.noise.max(MIN_MISFIT * trace.extent.range());
        let mut overall = Resistances::fit(&windows, noise, profile.stepped);
        if profile.stepped {
            let short = cover(size(SHORT_WINDOW, len / MIN_WINDOWS[1]));
            overall = overall.reconciled(Resistances::fit(&short, noise, true));
        }
        let mut fit = Self {
            rows,
            windows,
            overall: overall.factors,
            error: overall.error,
            slow,
            slow_current,
            interval,
        };
        fit.fit_locally(noise, profile.is_pulsed());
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
        (finite && overall.error_of_size * moved < TOLERANCE * trace.extent.range()).then_some(fit)
    }

    /// The settled response to a step, in ohms.
    pub fn resistance(&self) -> f64 {
        total(self.overall) + self.slow.resistance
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
        let mut variances: Vec<f64> = self.windows.iter().filter_map(Window::scatter).collect();
        (median(&mut variances) - noise * noise).max(0.0).sqrt()
    }

    /// The samples over which the response to a step dies away.
    pub fn settling(&self) -> usize {
        ((LAGS_TO_SETTLE * LAG_SECONDS[2] / self.interval) as usize)
            .min(self.rows.len() / MIN_SETTLINGS)
    }

    /// The voltage of each sample, had the magnitude of the current always been `current`.
    pub fn voltage_at(&self, trace: &Trace, profile: &CurrentProfile, current: f64) -> Vec<f64> {
        poll(self.rows.len());
        let shift = self.resistance() * (current - trace.working_current);
        let mut rises = match profile.is_pulsed() {
            true => (self.rows.iter().zip(self.local_factors()))
                .map(|(&row, factors)| unexplained(row, factors))
                .collect(),
            false => self.rises_without_steps(trace, profile),
        };
        poll(rises.len());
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
    /// two steps does not tilt the stage between them. The overall resistances set the level; or, if
    /// there is a main current, its samples do, as they need no correction.
    fn rises_without_steps(&self, trace: &Trace, profile: &CurrentProfile) -> Vec<f64> {
        let (mut rise, mut before) = (0.0, self.rows[0]);
        let (mut excess, mut count) = (0.0, 0.0);
        let advance = |(&row, factors): (&[f64; COLUMNS], Factors)| {
            rise += unexplained(from_fn(|k| row[k] - before[k]), factors);
            if profile.staged || is_main_level(trace, trace.working_current + row[0]) {
                (excess, count) = (excess + rise - unexplained(row, self.overall), count + 1.0);
            }
            before = row;
            rise
        };
        let rises: Vec<f64> = (self.rows.iter().zip(self.local_factors()))
            .map(advance)
            .collect();
        let level = excess / f64::max(count, 1.0);
        rises.into_iter().map(|rise| rise - level).collect()
    }

    /// Takes off the rise after the current is switched on. The fast pairs count as far as the first
    /// window shows them: the cell may have rested before, or the log may begin under load.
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
        let felt = |lag: f64| {
            let is_felt = |&time: &&f64| time - trace.time[0] < LAGS_TO_VANISH * lag;
            0..trace.time.iter().take_while(is_felt).count()
        };
        felt(LAG_SECONDS[2]).for_each(|i| rises[i] += share * lacking(i));
        for i in felt(SLOW_SECONDS).filter(|_| self.slow.resistance > 0.0) {
            let seconds = (trace.time[i] - trace.time[0]).max(0.0);
            rises[i] += self.slow.resistance * start * (-seconds / SLOW_SECONDS).exp();
        }
    }

    /// Refits each window with its neighbours, held loosely to the overall resistances.
    fn fit_locally(&mut self, noise: f64, pulsed: bool) {
        let variation = if pulsed {
            VARIATION_OF_PULSES
        } else {
            VARIATION_OF_STEPS
        };
        self.windows
            .iter_mut()
            .for_each(|window| window.factors = self.overall);
        if total(self.overall) == 0.0 {
            return;
        }
        let mut prior = Gram::EMPTY;
        for k in 0..VOLTAGE {
            let mut row = from_fn(|j| f64::from(j == k));
            row[VOLTAGE] = self.overall[k];
            prior.observe(row, (variation * total(self.overall)).powi(-2));
        }
        for _ in 0..LOCAL_ROUNDS {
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

/// [`Polarisation::rows`] and [`Polarisation::slow_current`], for a slow pair of `slow` ohms.
fn rows(trace: &Trace, profile: &CurrentProfile, slow: f64) -> (Vec<[f64; COLUMNS]>, Vec<f64>) {
    let (working, sign) = (trace.working_current, trace.direction.sign());
    let row = |(i, lags): (usize, [f64; 4])| {
        let [a, b, c, d] = lags.map(|lag| lag - working);
        // At one level, all that the current could explain is its sensor's noise.
        let current = f64::from(profile.stepped) * (profile.current[i] - working);
        let rise = sign * (trace.voltage[i] - trace.voltage[0]) - slow * d;
        ([current, a, b, c, rise], lags[3])
    };
    let [a, b, c] = LAG_SECONDS;
    profile
        .lags(trace, [a, b, c, SLOW_SECONDS])
        .enumerate()
        .map(row)
        .unzip()
}

/// The rise of the voltage, less the response to the current.
fn unexplained(row: [f64; COLUMNS], factors: Factors) -> f64 {
    -row.iter().zip(factors).map(|(a, b)| a * b).sum::<f64>()
}
