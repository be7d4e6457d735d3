//! Curves on one voltage axis.

use super::{Integral, StoredCurve};

/// In buckets: a grid edge this close to the end of a curve differs from it only by rounding.
const ROUNDING: f64 = 1e-6;

/// Evenly spaced voltages.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    /// The lowest voltage.
    pub low: f64,
    /// Volts from one point to the next.
    pub step: f64,
}

/// What is given at each voltage of a [`Grid`].
#[derive(Debug, Clone, Copy)]
pub enum GridValues {
    /// The mean dQ/dV over one step around the voltage, so that charge is conserved.
    Dqdv,
    /// The charge that had passed at the voltage.
    Capacity,
}

impl Grid {
    /// Fills `out` with the curve's values at the first points of the grid; NaN outside its range.
    pub fn resample(self, curve: StoredCurve, values: GridValues, out: &mut [f64]) {
        let integral = Integral::of(curve);
        let (first, width) = (
            (self.low - curve.start) / curve.step,
            self.step / curve.step,
        );
        let (lowest, highest) = (-0.5, curve.dqdv.len() as f64 - 0.5);
        for (k, value) in out.iter_mut().enumerate() {
            let centre = first + k as f64 * width;
            let (left, right) = (centre - 0.5 * width, centre + 0.5 * width);
            *value = match values {
                GridValues::Dqdv if right > lowest + ROUNDING && left < highest - ROUNDING => {
                    (integral.below(right) - integral.below(left)).max(0.0) / self.step
                }
                GridValues::Capacity
                    if (lowest - ROUNDING..=highest + ROUNDING).contains(&centre) =>
                {
                    integral.passed(centre)
                }
                _ => f64::NAN,
            };
        }
    }
}
