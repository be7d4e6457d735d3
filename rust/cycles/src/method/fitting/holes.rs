//! Holes in a trace are closed for a fit, which would ring at each jump, and opened again after.

use crate::Trace;

/// Ranges of voltage that hold no sample: apart from each other, and ascending.
#[derive(Debug, Default)]
pub struct Holes(Vec<Hole>);

#[derive(Debug, Clone, Copy)]
struct Hole {
    low: f64,
    high: f64,
    /// The width of the holes below this one.
    below: f64,
}

impl Holes {
    /// The empty range round the middle of each of the trace's holes. Samples may stray into those.
    pub fn of(trace: &Trace) -> Self {
        if trace.holes.is_empty() {
            return Self::default();
        }
        let holes = trace.holes.iter();
        let mut middles: Vec<f64> = holes.map(|&[low, high]| low.midpoint(high)).collect();
        middles.sort_by(f64::total_cmp);
        let mut filled = vec![[f64::INFINITY, f64::NEG_INFINITY]; middles.len() + 1];
        for &voltage in trace.voltage {
            let [low, high] = &mut filled[middles.partition_point(|&middle| middle < voltage)];
            (*low, *high) = (low.min(voltage), high.max(voltage));
        }
        filled.retain(|[low, high]| low <= high);
        let between = filled.windows(2).scan(0.0, |closed, pair| {
            let (low, high, below) = (pair[0][1], pair[1][0], *closed);
            *closed += high - low;
            Some(Hole { low, high, below })
        });
        Self(between.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Where a real voltage lies once the holes are closed.
    pub fn close(&self, voltage: f64) -> f64 {
        let passed = &self.0[..self.0.partition_point(|hole| hole.low < voltage)];
        passed.last().map_or(voltage, |hole| {
            hole.low - hole.below + (voltage - hole.high).max(0.0)
        })
    }

    /// The inverse of [`Holes::close`].
    pub fn open(&self, voltage: f64) -> f64 {
        let is_passed = |hole: &Hole| hole.low - hole.below < voltage;
        let passed = &self.0[..self.0.partition_point(is_passed)];
        passed.last().map_or(voltage, |hole| {
            voltage + hole.below + (hole.high - hole.low)
        })
    }
}
