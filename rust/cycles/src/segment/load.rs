//! The current of a half cycle: its level, its noise, and whether it varies.

use fastica_numerics::signal::{Extent, median, probes, white_noise};
use fastica_numerics::vector::{dot, squared_steps};
use fastica_numerics::vectorised;

use crate::records::Selection;

/// Below this fraction of the working current, a cell is at rest.
const REST: f64 = 0.02;
/// A noisy sensor raises that limit to `REST_SIGMAS` of its noise, but at most to this fraction.
pub const NOISY_REST: f64 = 0.12;
pub const REST_SIGMAS: f64 = 5.0;
/// A working current below this many standard deviations of its noise is only noise.
const MIN_LOAD_SIGMAS: f64 = 2.5;

/// A current may be this fraction off the working current and still be at that level.
pub const STEADY: f64 = 0.05;
/// How far a charger lets the voltage wander during a hold, as a fraction of that voltage.
pub const WANDER: f64 = 0.003;
/// A lasting change of the current by this fraction of the working current shows in the curve.
pub const MIN_STEP: f64 = 0.007;
/// A current that scatters by more than this fraction of the working current is not just noisy.
pub const MAX_NOISE: f64 = 0.08;
/// The noise of a current whose range is below this fraction of it is not worth measuring.
const NEGLIGIBLE_RANGE: f64 = 1e-3;
/// A probe is off the working current if it is also this many standard deviations away. A few
/// probes may be, by chance or at the two ends.
const OFF_LEVEL_SIGMAS: f64 = 3.0;
const MAX_OFF_LEVEL_PROBES: usize = 2;
/// A shift of the mean current is real if it is this many times its standard error.
const SHIFT_SIGMAS: f64 = 4.0;

/// Whether a log is mostly noise can be judged only from this many rows or more.
const MIN_NOISE_ROWS: usize = 32;
/// The squared steps of noise add up to twice its squares. With under this fraction, a log needs
/// no closer look.
const MIN_NOISE_STEPS: f64 = 0.25;
/// White noise stays within this many standard deviations.
const MAX_NOISE_SIGMAS: f64 = 8.0;
/// The voltage follows the current if the squared correlation of their steps is above this.
const MAX_NOISE_CORRELATION: f64 = 0.15;

/// Rows that are sampled for the noise, for changes of level, and for a log of noise.
const NOISE_PROBES: usize = 32;
const LEVEL_PROBES: usize = 128;
const CORRELATION_PROBES: usize = 256;

/// The current of a half cycle, as magnitudes in amperes.
#[derive(Debug, Clone, Copy)]
pub struct Load {
    /// The current at which the middle of the charge flows; NaN if none was logged.
    pub working: f64,
    /// The standard deviation of its white noise.
    pub noise: f64,
    /// From the lowest to the highest.
    pub range: f64,
    /// Whether every row is close to the working current, so that no search is needed.
    pub constant: bool,
}

impl Load {
    /// For a log without a current.
    pub const UNKNOWN: Self = Self {
        working: f64::NAN,
        noise: 0.0,
        range: 0.0,
        constant: false,
    };

    /// The load of `rows`, whose capacity moves the way of `sign`.
    pub fn of(rows: &Selection, sign: f64) -> Self {
        let Some(range) = Extent::of(&rows.current).map(Extent::range) else {
            return Self::UNKNOWN;
        };
        let mut working = if range == 0.0 {
            rows.current[0].abs()
        } else {
            working_current::<9>(rows, sign)
        };
        let noise = if range < NEGLIGIBLE_RANGE * working {
            0.0
        } else {
            white_noise(&rows.current, NOISE_PROBES, 0.0)
        };
        if (MIN_STEP..MAX_NOISE).contains(&(noise / working)) {
            working = working_current::<99>(rows, sign);
        }
        Self {
            working,
            noise,
            range,
            constant: range < 0.5 * STEADY * working,
        }
    }

    /// The noise if it is small enough to come from a sensor, and zero if the load itself
    /// fluctuates.
    pub fn sensor_noise(self) -> f64 {
        if self.noise <= MAX_NOISE * self.working {
            self.noise
        } else {
            0.0
        }
    }

    /// Whether this is only the sensor's offset or noise, beside a load of `largest` amperes.
    pub fn is_rest_beside(self, largest: f64) -> bool {
        self.working < largest * if self.is_noise() { NOISY_REST } else { REST }
    }

    /// Whether the current is so low or so noisy that it is only a sensor's error at rest.
    pub fn is_noise(self) -> bool {
        self.working < MIN_LOAD_SIGMAS * self.noise && self.noise > 0.0
    }

    /// Whether `current` may have steps, or drift by more than noise explains.
    pub fn varies(self, current: &[f64]) -> bool {
        if self.range <= MIN_STEP * self.working {
            return false;
        }
        let noise = self.sensor_noise();
        let band = (STEADY * self.working).max(OFF_LEVEL_SIGMAS * noise);
        let offsets = probes(current.len(), LEVEL_PROBES).map(|i| current[i].abs() - self.working);
        let offsets: Vec<f64> = offsets.collect();
        // A small step shows in the mean of many probes, before it against after it.
        let (count, total) = (offsets.len() as f64, offsets.iter().sum::<f64>());
        let (mut before, mut sum) = (0.0, 0.0);
        let shifts = |offset: &f64| {
            (before, sum) = (before + 1.0, sum + offset);
            let after = count - before;
            let shift = ((total - sum) * before - sum * after).abs();
            shift > MIN_STEP * self.working * before * after
                && shift * shift > (SHIFT_SIGMAS * noise).powi(2) * count * before * after
        };
        offsets.iter().filter(|offset| offset.abs() > band).count() > MAX_OFF_LEVEL_PROBES
            || offsets[..offsets.len() - 1].iter().any(shifts)
    }

    /// The current in amperes up to which the cell is at rest.
    pub fn rest(self) -> f64 {
        (REST_SIGMAS * self.noise).clamp(REST * self.working, NOISY_REST * self.working)
    }
}

/// The median magnitude of the current at `N` equal shares of the charge.
fn working_current<const N: usize>(rows: &Selection, sign: f64) -> f64 {
    let (net, last) = (&rows.capacity, rows.len() - 1);
    let at_share = |k: usize| {
        let passed = (k as f64 + 0.5) / N as f64 * (net[last] - net[0]).abs();
        let row = net.partition_point(|q| sign * (q - net[0]) < passed);
        rows.current[row.min(last)].abs()
    };
    median(&mut std::array::from_fn::<_, N, _>(at_share))
}

/// Whether the current of a log is mostly noise round zero, which the voltage does not follow.
pub fn is_mostly_noise(rows: &Selection) -> bool {
    let (current, voltage) = (&rows.current, &rows.voltage);
    let is_smooth =
        || vectorised!(squared_steps(current) < MIN_NOISE_STEPS * dot(current, current));
    if current.len() < MIN_NOISE_ROWS || is_smooth() {
        return false;
    }
    let changes = probes(current.len() - 1, CORRELATION_PROBES).map(|i| {
        (
            current[i],
            current[i + 1] - current[i],
            voltage[i + 1] - voltage[i],
        )
    });
    let [mut count, mut sum, mut squares, mut ii, mut iv, mut vv] = [0.0; 6];
    for (value, di, dv) in changes.filter(|change| change.2.is_finite()) {
        (count, sum, squares) = (count + 1.0, sum + value, squares + value * value);
        (ii, iv, vv) = (ii + di * di, iv + di * dv, vv + dv * dv);
    }
    // The steps of white noise have twice its variance; those of a real current, next to none.
    let noise = (0.5 * ii / count).sqrt();
    let is_noise = ii > 0.5 * squares && (sum / count).abs() < noise;
    let bounded =
        || Extent::of(current).is_some_and(|extent| extent.magnitude() < MAX_NOISE_SIGMAS * noise);
    is_noise && iv * iv <= MAX_NOISE_CORRELATION * ii * vv && bounded()
}
