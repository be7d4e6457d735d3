//! A temperature log without what its sensor got wrong.

use fastica_numerics::signal::{probes, quantile};

/// What vehicles' loggers write for "no reading": the two ends of a byte with an offset of 40.
const SENTINELS: [f64; 3] = [-40.0, 215.0, 255.0];
/// No reading of a cell is this far from zero, in any unit.
const MAX_READING: f64 = 1000.0;
/// The coarsest rounding that is not taken for a fault, in kelvin.
const MAX_RESOLUTION: f64 = 1.0;
/// A step is a jump if it is over this many times the larger of the usual steps, and over this
/// many levels of the rounding.
const JUMP_STEPS: f64 = 10.0;
const JUMP_LEVELS: f64 = 2.5;
/// No smaller step is a jump, in kelvin.
const MIN_JUMP: f64 = 0.2;
/// Up to this many readings between two jumps are a spike.
const MAX_SPIKE_ROWS: usize = 5;
/// A straight line bridges a dropout of up to this fraction of the log.
const MAX_DROPOUT: f64 = 0.1;
/// The usual step is this quantile of this many sampled steps.
const USUAL_QUANTILE: f64 = 0.9;
const PROBES: usize = 512;

/// Readings that can be trusted.
pub struct Sensor {
    /// Degrees Celsius; NaN where unknown.
    pub readings: Vec<f64>,
    /// The smallest step between two readings, in kelvin.
    pub resolution: f64,
    /// A larger step between neighbours comes from the sensor, not from the cell.
    pub jump: f64,
    /// How many of the logged values were left out.
    pub rejected: usize,
}

/// Whether one value, judged by itself, can be a temperature.
pub(crate) fn is_temperature(value: f64) -> bool {
    value.abs() < MAX_READING && !SENTINELS.contains(&value)
}

/// Whether the log gets to `value` and leaves it mostly by small steps, as in a chamber at −40 °C.
fn passes_through(logged: &[f64], value: f64) -> bool {
    let ends = logged
        .windows(2)
        .filter(|pair| (pair[0] == value) != (pair[1] == value));
    let vote = |pair: &[f64]| {
        if (pair[1] - pair[0]).abs() <= MAX_RESOLUTION {
            1
        } else {
            -1
        }
    };
    ends.map(vote).sum::<i64>() > 0
}

impl Sensor {
    pub fn new(logged: &[f64]) -> Self {
        let mut sentinels = SENTINELS.to_vec();
        sentinels
            .retain(|&sentinel| logged.contains(&sentinel) && !passes_through(logged, sentinel));
        let plausible =
            |&i: &usize| logged[i].abs() < MAX_READING && !sentinels.contains(&logged[i]);
        let rows: Vec<usize> = (0..logged.len()).filter(plausible).collect();
        let step = |k: usize| (logged[rows[k + 1]] - logged[rows[k]]).abs();
        let steps = rows.len().saturating_sub(1);
        let moves = (0..steps).map(step).filter(|&step| step > 0.0);
        let resolution = moves.fold(MAX_RESOLUTION, f64::min);
        let usual = quantile(
            &mut probes(steps, PROBES).map(step).collect::<Vec<_>>(),
            USUAL_QUANTILE,
        );
        let jump = (JUMP_STEPS * usual.min(MAX_RESOLUTION))
            .max(JUMP_LEVELS * resolution.max(usual))
            .max(MIN_JUMP);

        let sound = |run: &&[usize]| {
            let stuck = run.iter().all(|&i| logged[i] == logged[run[0]]);
            2 * run.len() > rows.len() || run.len() > MAX_SPIKE_ROWS && !stuck
        };
        let runs = rows.chunk_by(|&a, &b| (logged[b] - logged[a]).abs() <= jump);
        let kept: Vec<usize> = runs.filter(sound).flatten().copied().collect();

        let mut readings = vec![f64::NAN; logged.len()];
        kept.iter().for_each(|&i| readings[i] = logged[i]);
        let longest = (MAX_DROPOUT * logged.len() as f64).max(2.0);
        for pair in kept.windows(2).filter(|pair| pair[1] - pair[0] > 1) {
            let (from, span) = (pair[0], (pair[1] - pair[0]) as f64);
            if span <= longest {
                let slope = (logged[pair[1]] - logged[from]) / span;
                (from..pair[1])
                    .for_each(|i| readings[i] = logged[from] + slope * (i - from) as f64);
            }
        }
        Self {
            readings,
            resolution,
            jump,
            rejected: logged.len() - kept.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sentinels_spikes_and_stuck_stretches_are_bridged() {
        let truth: Vec<f64> = (0..400).map(|i| 25.0 + 0.01 * f64::from(i)).collect();
        let mut logged = truth.clone();
        (logged[10], logged[50], logged[90], logged[130]) = (255.0, -40.0, f64::NAN, 31.0);
        logged[200..220].fill(0.0);
        let sensor = Sensor::new(&logged);
        assert_eq!(sensor.rejected, 24);
        let errors = sensor.readings.iter().zip(&truth).map(|(a, b)| a - b);
        assert!(errors.into_iter().all(|error| error.abs() < 1e-9));
    }

    #[test]
    fn whole_degrees_are_not_jumps() {
        let logged: Vec<f64> = (0..400).map(|i| f64::from(25 + i / 100)).collect();
        assert_eq!(Sensor::new(&logged).readings, logged);
    }
}
