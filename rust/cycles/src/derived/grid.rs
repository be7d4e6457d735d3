//! Curves on one voltage axis.

use std::mem::replace;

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
        let first = (self.low - curve.start) / curve.step;
        let width = self.step / curve.step;
        // In buckets from the curve's end, how far outside it a point still has a value.
        let reach = match values {
            GridValues::Dqdv => 0.5 * width - ROUNDING,
            GridValues::Capacity => ROUNDING,
        };
        let covered = -0.5 - reach..=curve.dqdv.len() as f64 - 0.5 + reach;
        let (mut below_left, per_step) = (integral.below(first - 0.5 * width), self.step.recip());
        for (value, k) in out.iter_mut().zip(0..u32::MAX) {
            let centre = first + f64::from(k) * width;
            *value = match values {
                _ if !covered.contains(&centre) => f64::NAN,
                GridValues::Capacity => integral.passed(centre),
                GridValues::Dqdv => {
                    let below_right = integral.below(centre + 0.5 * width);
                    let charge = below_right - replace(&mut below_left, below_right);
                    charge.max(0.0) * per_step
                }
            };
        }
    }
}
