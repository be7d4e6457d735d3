//! The slope of a polynomial in a moving window (Savitzky and Golay, 1964).

use fastica_numerics::check;
use fastica_numerics::savgol::{MAX_ORDER, savgol};
use serde::{Deserialize, Serialize};

use super::Differentiate;
use super::fitting::{Fitting, Smoother};
use crate::{Curve, Result, Trace};

/// The window that passes as much noise as a spline, in bandwidths of that spline: a constant, and
/// the increase for each two orders.
const WINDOW_PER_BANDWIDTH: [f64; 2] = [0.8, 4.3];

/// The settings of the Savitzky-Golay filter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavitzkyGolay {
    /// The samples in the window, an odd number; `None` asks for an automatic choice.
    pub window: Option<usize>,
    /// The order of the polynomial.
    pub order: usize,
}

impl SavitzkyGolay {
    /// The window that lets through as much noise as a spline whose bandwidth is so many `samples`.
    fn window_like(&self, samples: f64, available: usize) -> usize {
        // An even order adds nothing to the slope at the centre.
        let per_bandwidth =
            WINDOW_PER_BANDWIDTH[0] + WINDOW_PER_BANDWIDTH[1] * self.order.div_ceil(2) as f64;
        let window = ((per_bandwidth * samples) as usize).min(available / 2);
        window.max(self.order + 1) | 1
    }
}

impl Differentiate for SavitzkyGolay {
    fn validate(&self) -> Result<()> {
        let (order, orders) = (self.order, format!("from 1 to {MAX_ORDER}"));
        check::that("order", order, (1..=MAX_ORDER).contains(&order), &orders)?;
        if let Some(window) = self.window {
            let valid = window % 2 == 1 && window > order;
            check::that("window", window, valid, "odd and more than the order")?;
        }
        Ok(())
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let fitting = Fitting::new(trace)?;
        let voltage = fitting.even_samples();
        let steps = (trace.voltage.len() - 1) as f64;
        let attempt = |window: usize| {
            let what = "samples between the steep ends for this window";
            check::at_least(what, voltage.len(), window)?;
            let at_samples = savgol(&voltage, window, self.order, 1)?;
            let between = at_samples.windows(2).map(|s| s[0].midpoint(s[1]) * steps);
            let remedy = "use a wider window or a lower order";
            let curve = fitting.curve_of_slopes(&between.collect::<Vec<_>>(), remedy)?;
            let window = Some(window);
            Ok((curve, Self { window, ..*self }))
        };
        match self.window {
            Some(window) => attempt(window),
            None => Smoother::new(&fitting).least_smoothed(|bandwidth| {
                attempt(self.window_like(bandwidth * steps, voltage.len()))
            }),
        }
    }
}
