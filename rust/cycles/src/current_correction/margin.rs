//! How far the error of the resistance may have moved a corrected curve.

use crate::method::rounded;
use crate::{Peak, Trace};

/// The error matters if it is over both these shares of a peak's voltage and of its width...
const OF_VOLTAGE: f64 = 0.0015;
const OF_WIDTH: f64 = 0.25;
/// ...or over this share of the voltage's rise in the middle four fifths of the charge.
const OF_RISE: f64 = 0.1;

#[derive(Debug, Clone, Copy, Default)]
pub struct Margin {
    /// The standard error of the voltage, in volts.
    error: f64,
    rise: f64,
}

impl Margin {
    /// For the corrected `voltage` of `trace`, with its standard `error`.
    pub fn new(trace: &Trace, voltage: &[f64], error: f64) -> Self {
        let at = |share: f64| {
            voltage[trace
                .charge
                .partition_point(|&q| q < share * trace.capacity())]
        };
        Self {
            error,
            rise: (at(0.9) - at(0.1)).abs(),
        }
    }

    /// The reason to doubt a curve with these `peaks`, if there is one.
    pub fn caveat(self, peaks: &[Peak]) -> Option<(&'static str, String)> {
        let misplaced =
            |peak: &Peak| self.error > (OF_VOLTAGE * peak.voltage.abs()).max(OF_WIDTH * peak.width);
        (self.error > OF_RISE * self.rise || peaks.iter().any(misplaced)).then(|| {
            let shift = match self.error.is_finite() {
                true => format!("about {} V", rounded(self.error, 1)),
                false => "the whole voltage drop".into(),
            };
            let message = format!("the resistance is uncertain, so the curve may be shifted by {shift}. The current steps where the voltage bends, or there are too few samples; log more often, or compare with a constant current");
            ("unsure_resistance", message)
        })
    }
}
