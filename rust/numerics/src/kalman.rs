//! The Kalman filter of a scalar random walk (Tian et al., 2020, Table I, with A = H = 1).

use crate::{Result, check};

/// What is known of the state.
#[derive(Debug, Clone, Copy)]
struct Estimate {
    mean: f64,
    variance: f64,
}

impl Estimate {
    const NONE: Self = Self {
        mean: f64::NAN,
        variance: f64::INFINITY,
    };

    /// The belief after the state has wandered by the variance `drift`.
    fn predict(self, drift: f64) -> Self {
        match self.variance + drift {
            f64::INFINITY => Self::NONE,
            variance => Self { variance, ..self },
        }
    }

    /// The belief after a measurement. One that is not finite, or of infinite variance, is skipped.
    fn update(self, mean: f64, variance: f64) -> Self {
        if !(mean.is_finite() && variance.is_finite()) {
            return self;
        }
        if self.variance.is_infinite() {
            return Self { mean, variance };
        }
        let gain = self.variance / (self.variance + variance);
        Self {
            mean: self.mean + gain * (mean - self.mean),
            variance: gain * variance,
        }
    }
}

/// Filters the readings of two sensors, of the given `variances`, into one estimate a step.
///
/// The state wanders by the variance `drift[i]` before step `i`; infinity starts afresh. A reading
/// of NaN is a sensor that is out. The estimate is NaN until there has been a reading.
pub fn fuse(readings: [&[f64]; 2], variances: [f64; 2], drift: &[f64]) -> Result<Vec<f64>> {
    for (sensor, variance) in readings.iter().zip(variances) {
        check::same_length(["readings", "drift"], [sensor.len(), drift.len()])?;
        check::positive("a sensor's variance", variance)?;
    }
    let negative = drift.iter().find(|step| step.is_nan() || **step < 0.0);
    check::that("drift", negative, negative.is_none(), "zero or more")?;
    let step = |belief: &mut Estimate, i: usize| {
        *belief = belief
            .predict(drift[i])
            .update(readings[0][i], variances[0])
            .update(readings[1][i], variances[1]);
        Some(belief.mean)
    };
    Ok((0..drift.len()).scan(Estimate::NONE, step).collect())
}

/// Smooths `readings` in place, each of which stands for a stretch of time of the given length.
///
/// The filter runs forwards and is then corrected backwards (Rauch-Tung-Striebel), so nothing lags:
/// a reading counts for e^(−|t| / `time_constant`) at a distance t. A reading of no duration, or of
/// NaN, takes the value of its surroundings.
///
/// # Panics
/// Unless there is one duration for each reading.
pub fn smooth(readings: &mut [f64], durations: &[f64], time_constant: f64) {
    assert_eq!(readings.len(), durations.len());
    let mut belief = Estimate::NONE;
    let mut variances = Vec::with_capacity(readings.len());
    for (reading, duration) in readings.iter_mut().zip(durations) {
        let drift = duration / time_constant;
        belief = belief.predict(drift).update(*reading, drift.recip());
        *reading = belief.mean;
        variances.push(belief.variance);
    }
    for i in (1..readings.len()).rev() {
        let filtered = Estimate {
            mean: readings[i - 1],
            variance: variances[i - 1],
        };
        readings[i - 1] = filtered
            .update(readings[i], durations[i] / time_constant)
            .mean;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_estimate_weighs_the_sensors_by_their_precision() {
        let fused = fuse([&[90.0], &[96.0]], [1.0, 0.5], &[0.1]).unwrap();
        assert!((fused[0] - 94.0).abs() < 1e-12);
    }

    #[test]
    fn fusion_goes_on_without_a_sensor_and_starts_afresh() {
        let (nan, afresh) = (f64::NAN, f64::INFINITY);
        let readings: [&[f64]; 2] = [&[1.0, nan, nan, nan, 7.0], &[nan, 4.0, nan, nan, nan]];
        let fused = fuse(readings, [1.0, 1.0], &[afresh, 1.0, 1.0, afresh, 1.0]).unwrap();
        assert_eq!(fused[..3], [1.0, 3.0, 3.0]);
        assert!(fused[3].is_nan());
        assert_eq!(fused[4], 7.0);
        assert!(fuse(readings, [1.0, 0.0], &[1.0; 5]).is_err());
        assert!(fuse(readings, [1.0, 1.0], &[nan; 5]).is_err());
    }

    #[test]
    fn the_smoother_spreads_an_impulse_evenly_to_both_sides() {
        let mut values = vec![0.0; 2001];
        values[1000] = 1.0;
        smooth(&mut values, &[0.5; 2001], 20.0);
        for (k, value) in values.iter().enumerate().skip(800).take(400) {
            let expected = (-0.5 * k.abs_diff(1000) as f64 / 20.0).exp() / 80.0;
            assert!((value / expected - 1.0).abs() < 1e-3);
        }
    }

    #[test]
    fn the_smoother_fills_what_was_not_measured() {
        let mut values = [f64::NAN, 9.0, 2.0, f64::NAN, 2.0, 9.0];
        smooth(&mut values, &[1.0, 0.0, 1.0, 1.0, 1.0, 0.0], 3.0);
        assert_eq!(values, [2.0; 6]);
    }
}
