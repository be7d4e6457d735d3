//! Thermal curves: dT/dV (Feng et al., 2020) and dT/dt (Tian et al., 2020) against voltage.
//!
//! Each bucket of a curve stands for a stretch of the segment's charge. The thermal curves are the
//! signed change of temperature over that stretch, so noise on the voltage is never divided by.

mod sensor;

use std::f64::consts::FRAC_1_SQRT_2;

use fastica_numerics::signal::white_noise;
use fastica_numerics::vector::extent;
use fastica_numerics::{interrupt, kalman};

use crate::segment::SECONDS_PER_HOUR;
use crate::{Curve, Direction, Trace};
use sensor::Sensor;
pub(crate) use sensor::is_temperature;

/// The span of the finite difference, in seconds (Tian et al., Eq. 2).
const SPAN_S: f64 = 20.0;
/// The smoothing leaves noise of about this fraction of the usual rate.
const RATE_NOISE: f64 = 0.02;
/// The smoother's time constant is within these fractions of the segment.
const SMOOTHING: [f64; 2] = [0.005, 0.2];
/// An interval that passes under this fraction of the charge that its current implies is a pause.
const PAUSE: f64 = 0.5;
/// The voltage crossed a bucket in an instant if it holds under this fraction of the charge.
const EMPTY: f64 = 1e-7;
/// A bucket has a value if the temperature is known for more than this fraction of its charge.
const MIN_KNOWN: f64 = 0.5;
/// A rounded temperature is smooth once the filter reaches this fraction of the way between steps.
const ROUNDING_REACH: f64 = 0.7;
/// Rows that are sampled for the sensor's noise.
const NOISE_PROBES: usize = 256;

/// Temperature against voltage, on the buckets of a segment's [`Curve`]. NaN where unknown.
#[derive(Debug, Clone, PartialEq)]
pub struct Thermal {
    /// dT/dV in K/V, signed.
    pub dtdv: Vec<f64>,
    /// dT/dt in K/s.
    pub dtdt: Vec<f64>,
    /// How many readings were missing, a logger's mark for none, or part of a spike.
    pub rejected: usize,
}

impl Thermal {
    /// The thermal curves of `trace`; `None` if it has no usable temperature.
    pub(crate) fn new(trace: &Trace, curve: &Curve) -> Option<Self> {
        if trace.temperature.is_empty() {
            return None;
        }
        let sensor = Sensor::new(trace.temperature);
        let rates = WarmingRates::new(trace, &sensor)?;
        let mut dqdv = curve.dqdv.clone();
        let in_time_order = |values: &mut [f64]| {
            if trace.direction == Direction::Discharge {
                values.reverse();
            }
        };
        in_time_order(&mut dqdv);

        let (mut dtdv, mut dtdt) = (Vec::new(), Vec::new());
        let (mut interval, mut from) = (0, 0.0);
        for height in dqdv {
            let to = from + height * curve.step;
            let [per_charge, per_time] = rates.slopes(trace.charge, [from, to], &mut interval);
            dtdv.push(trace.direction.sign() * height * per_charge);
            dtdt.push(if trace.time.is_empty() {
                f64::NAN
            } else {
                per_time
            });
            from = to;
        }
        in_time_order(&mut dtdv);
        in_time_order(&mut dtdt);
        Some(Self {
            dtdv,
            dtdt,
            rejected: sensor.rejected,
        })
    }
}

/// The smoothed rate of warming in each interval between two samples.
///
/// Where time is not logged, the charge is the clock.
struct WarmingRates {
    /// Zero for a pause, and where the temperature is unknown.
    durations: Vec<f64>,
    rates: Vec<f64>,
}

impl WarmingRates {
    fn new(trace: &Trace, sensor: &Sensor) -> Option<Self> {
        let (clock, span) = match trace.time {
            [] => (trace.charge, 0.0),
            time => (time, SPAN_S),
        };
        let under_load = |i: usize, duration: f64| {
            trace.current.is_empty() || {
                let current = trace.current[i].abs().min(trace.current[i + 1].abs());
                SECONDS_PER_HOUR * (trace.charge[i + 1] - trace.charge[i])
                    >= PAUSE * current * duration
            }
        };
        // Time and temperature as they would run with the pauses and the faults cut out.
        let (mut elapsed, mut warmed) = (vec![0.0], vec![0.0]);
        for i in 0..clock.len() - 1 {
            interrupt::poll_at(i);
            let duration = clock[i + 1] - clock[i];
            let rise = sensor.readings[i + 1] - sensor.readings[i];
            let counts = duration >= 0.0 && rise.abs() <= sensor.jump && under_load(i, duration);
            elapsed.push(elapsed[i] + if counts { duration } else { 0.0 });
            warmed.push(warmed[i] + if counts { rise } else { 0.0 });
        }
        let durations: Vec<f64> = elapsed.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let intervals = durations.iter().filter(|&&duration| duration > 0.0).count();
        if intervals + 1 < Trace::MIN_SAMPLES {
            return None;
        }
        let mut rates = differences(&elapsed, &warmed, span);
        let smoothing = smoothing(&warmed, intervals, sensor.resolution);
        let total = elapsed[elapsed.len() - 1];
        // One pass leaves a cusp at each step of a rounded temperature. Two shorter ones reach as far.
        for _ in 0..2 {
            interrupt::poll_now();
            kalman::smooth(&mut rates, &durations, FRAC_1_SQRT_2 * smoothing * total);
        }
        Some(Self { durations, rates })
    }

    /// The change in temperature for each unit of charge, and of time, between two values of
    /// `charge`. The search starts at `interval`, and leaves it where the next stretch starts.
    fn slopes(&self, charge: &[f64], [from, to]: [f64; 2], interval: &mut usize) -> [f64; 2] {
        let (mut known, mut time, mut rise) = (0.0, 0.0, 0.0);
        loop {
            let (start, end) = (charge[*interval], charge[*interval + 1]);
            let (overlap, duration) = (end.min(to) - start.max(from), self.durations[*interval]);
            if overlap > 0.0 && duration > 0.0 {
                let spent = duration * overlap / (end - start);
                known += overlap;
                time += spent;
                rise += spent * self.rates[*interval];
            }
            if end > to || *interval + 1 == self.durations.len() {
                break;
            }
            *interval += 1;
        }
        if known > MIN_KNOWN * (to - from) {
            [rise / known, rise / time]
        } else if to - from <= EMPTY * to && self.durations[*interval] > 0.0 {
            [0.0, self.rates[*interval]]
        } else {
            [f64::NAN; 2]
        }
    }
}

/// The slope of `values` over each interval, widened to the samples within `span` centred on it.
fn differences(time: &[f64], values: &[f64], span: f64) -> Vec<f64> {
    let (mut first, mut last) = (0, 0);
    let slope = |i: usize| {
        let middle = 0.5 * (time[i] + time[i + 1]);
        while first < i && time[first] < middle - 0.5 * span {
            first += 1;
        }
        while last <= i
            || time
                .get(last + 1)
                .is_some_and(|&t| t <= middle + 0.5 * span)
        {
            last += 1;
        }
        (values[last] - values[first]) / (time[last] - time[first])
    };
    (0..time.len() - 1).map(slope).collect()
}

/// The time constant that the sensor's noise and rounding call for, as a fraction of the segment.
fn smoothing(warmed: &[f64], intervals: usize, resolution: f64) -> f64 {
    let [lowest, highest] = extent(warmed);
    let range = (highest - lowest).max(resolution);
    let noise = white_noise(warmed, NOISE_PROBES, resolution) / (RATE_NOISE * range);
    // White noise of variance s² leaves s² / (4 n f³) on the smoothed slope, for a fraction f.
    let for_noise = (noise * noise / (4 * intervals) as f64).cbrt();

    let for_rounding = ROUNDING_REACH * resolution / range;
    for_noise
        .max(for_rounding)
        .clamp(SMOOTHING[0], SMOOTHING[1])
}
