//! From the rows of a charge to the few points that are fitted.

use std::ops::Range;

/// The voltage follows the current with delays. Two are modelled, with these time constants in
/// seconds: one for the electrolyte, and one for diffusion in the particles.
const DELAYS_S: [f64; 2] = [60.0, 400.0];
/// The log is read for this many seconds before and after a charge, for the current that still acts
/// on the voltage, and for rest voltages.
const SURROUNDINGS_S: f64 = 3600.0;
/// An interval is a gap if it is longer than this many seconds, and this many mean intervals.
const MIN_GAP_S: f64 = 120.0;
const MIN_GAP_INTERVALS: f64 = 5.0;
/// A current under this fraction of the charge's mean current is a rest.
const REST_CURRENT: f64 = 0.03;
/// A change of current by this fraction of the mean current, from one row to the next, is a step.
const STEP_CURRENT: f64 = 0.15;
/// Rows are left out for this many seconds after a step, while faster processes settle.
const SETTLING_S: f64 = 60.0;
/// A point averages rows over at most this many volts, so that it follows a steep end.
const MAX_POINT_SPAN_V: f64 = 0.04;
/// Readings outside these ranges are a logger's marks for no reading.
const VOLTAGE_V: Range<f64> = 0.5..5.5;
const TEMPERATURE_C: Range<f64> = -39.0..100.0;
/// A stretch of a charge with fewer points than this tells only its own position.
const MIN_POINTS: usize = 4;

/// The records of one cell, in time order. The temperature may be NaN.
#[derive(Debug, Clone, Copy)]
pub struct Log<'a> {
    /// In seconds.
    pub time: &'a [f64],
    /// In volts.
    pub voltage: &'a [f64],
    /// In amperes, positive on charge.
    pub current: &'a [f64],
    /// In degrees Celsius.
    pub temperature: &'a [f64],
}

/// The mean of some neighbouring rows, or the last row of a rest.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Point {
    /// Ampere-hours since the start of its stretch.
    pub charge: f64,
    pub voltage: f64,
    pub current: f64,
    /// The current, smoothed over each of the delays.
    pub delayed: [f64; 2],
    /// NaN if it is not known.
    pub temperature: f64,
    pub at_rest: bool,
}

/// The points of a part of a charge that has no gap, so that the charge between them is known.
type Stretch = Vec<Point>;

/// Cuts the `rows` of a charge at its gaps, and averages each part in steps of `step_ah`.
pub(super) fn stretches(log: Log, rows: Range<usize>, step_ah: f64) -> Vec<Stretch> {
    let usable = |&i: &usize| VOLTAGE_V.contains(&log.voltage[i]) && log.current[i].is_finite();
    let inside = rows.clone().filter(usable);
    let mean_current = inside.clone().map(|i| log.current[i]).sum::<f64>() / inside.count() as f64;
    if rows.is_empty() || !(mean_current > 0.0 && step_ah > 0.0) {
        return Vec::new();
    }
    let (start_s, end_s) = (log.time[rows.start], log.time[rows.end - 1]);
    let gap_s = MIN_GAP_S.max(MIN_GAP_INTERVALS * (end_s - start_s) / rows.len() as f64);
    let first = log.time[..rows.start].partition_point(|&t| t < start_s - SURROUNDINGS_S);
    let last = rows.end + log.time[rows.end..].partition_point(|&t| t <= end_s + SURROUNDINGS_S);

    let mut builder = Builder::default();
    let mut now = Point::default();
    let (mut time, mut settled_at) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
    for i in (first..last).filter(usable) {
        let (interval, current) = (log.time[i] - time, log.current[i]);
        let at_rest = current.abs() < REST_CURRENT * mean_current;
        // A current is logged at the end of the interval in which it flowed. A gap counts as a rest.
        let flowing = if interval > gap_s { 0.0 } else { current };
        if interval > gap_s {
            builder.end_stretch();
            (now.current, settled_at) = (0.0, f64::NEG_INFINITY);
        } else {
            now.charge += current * interval / 3600.0;
        }
        for (delayed, delay_s) in now.delayed.iter_mut().zip(DELAYS_S) {
            *delayed = flowing + (*delayed - flowing) * (-interval / delay_s).exp();
        }
        if (current - now.current).abs() > STEP_CURRENT * mean_current || at_rest != now.at_rest {
            builder.end_point();
            if !(at_rest && interval > gap_s) {
                settled_at = log.time[i] + SETTLING_S;
            }
        }
        if TEMPERATURE_C.contains(&log.temperature[i]) || time.is_infinite() {
            now.temperature = Some(log.temperature[i])
                .filter(|reading| TEMPERATURE_C.contains(reading))
                .unwrap_or(f64::NAN);
        }
        (time, now.voltage, now.current, now.at_rest) =
            (log.time[i], log.voltage[i], current, at_rest);
        match (at_rest || rows.contains(&i), i < rows.start) {
            (true, _) if time >= settled_at && (at_rest || current > 0.0) => {
                builder.add(now, step_ah)
            }
            (true, _) => {}
            // Only the rests next to the charge belong to it.
            (false, true) if current < 0.0 => builder = Builder::default(),
            (false, false) if current < 0.0 => break,
            (false, _) => {}
        }
    }
    builder.end_stretch();
    builder.finished
}

#[derive(Default)]
struct Builder {
    finished: Vec<Stretch>,
    points: Stretch,
    rows: Vec<Point>,
}

impl Builder {
    fn add(&mut self, row: Point, step_ah: f64) {
        if row.at_rest {
            self.rows.clear();
        } else if self.rows.first().is_some_and(|first| {
            row.charge - first.charge >= step_ah
                || self.rows.len() > 1 && (row.voltage - first.voltage).abs() > MAX_POINT_SPAN_V
        }) {
            self.end_point();
        }
        self.rows.push(row);
    }

    fn end_point(&mut self) {
        let Some(first) = self.rows.first() else {
            return;
        };
        let mean = |value: fn(&Point) -> f64| {
            self.rows.iter().map(value).sum::<f64>() / self.rows.len() as f64
        };
        self.points.push(Point {
            charge: mean(|row| row.charge),
            voltage: mean(|row| row.voltage),
            current: mean(|row| row.current),
            delayed: [mean(|row| row.delayed[0]), mean(|row| row.delayed[1])],
            temperature: mean(|row| row.temperature),
            at_rest: first.at_rest,
        });
        self.rows.clear();
    }

    fn end_stretch(&mut self) {
        self.end_point();
        let mut points = std::mem::take(&mut self.points);
        if points.len() >= MIN_POINTS {
            let start = points[0].charge;
            points.iter_mut().for_each(|point| point.charge -= start);
            self.finished.push(points);
        }
    }
}
