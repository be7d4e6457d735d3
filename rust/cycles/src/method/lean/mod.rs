//! LEAN (Feng et al., 2020): dQ/dV is the charge counted at each level of the voltage.

mod average;
mod count;
mod counter;
mod nodes;
mod noise;
mod smooth;
mod tally;

use std::borrow::Cow;

use fastica_numerics::signal::Quantization;
use fastica_numerics::{check, filter};
use serde::{Deserialize, Serialize};

use super::Differentiate;
use crate::{Curve, Result, Trace};
pub use counter::Counter;
use smooth::Spacing;

/// The filter that is fitted to the data; `"auto"` is reported back as this.
const GAUSSIAN: &str = "gaussian";
/// A longer filter costs much time, and does no more than a wider bucket.
const MAX_FILTER_WEIGHTS: usize = 1001;

/// A filter by name, or its weights.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Filter {
    /// `"auto"`, `"gaussian"`, or one of the paper's.
    Named(Cow<'static, str>),
    /// An odd number of weights, which are scaled to sum to one.
    Weights(Vec<f64>),
}

impl Filter {
    fn is_gaussian(&self) -> bool {
        matches!(self, Self::Named(name) if name == "auto" || name == GAUSSIAN)
    }

    /// The weights of a filter other than the Gaussian, summing to one.
    fn weights(&self) -> Result<Vec<f64>> {
        let weights = match self {
            Self::Weights(weights) => weights.clone(),
            Self::Named(name) => {
                let known = filter::named(name);
                let choices = format!("'auto', '{GAUSSIAN}', None, weights, {}", filter::NAMES);
                check::that("filter", name, known.is_some(), &choices)?;
                known.unwrap_or_default()
            }
        };
        let sum: f64 = weights.iter().sum();
        check::that(
            "the number of filter weights",
            weights.len(),
            weights.len() % 2 == 1,
            "odd",
        )?;
        check::at_most(
            "filter weights",
            weights.len(),
            MAX_FILTER_WEIGHTS,
            "use a wider bucket instead",
        )?;
        let valid = weights.iter().all(|&weight| weight >= 0.0) && sum.is_normal();
        check::that(
            "filter weights",
            &weights,
            valid,
            "finite, not negative and not all zero",
        )?;
        Ok(weights.into_iter().map(|weight| weight / sum).collect())
    }
}

/// The settings of LEAN. `None` asks for an automatic choice, except for the filter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lean {
    /// The width of a bucket, in volts.
    pub bucket: Option<f64>,
    /// The filter; `None` leaves the count as it is.
    pub filter: Option<Filter>,
    /// The width of the Gaussian filter, in volts.
    pub width: Option<f64>,
    /// The samples averaged before the Gaussian filter's count.
    pub average: Option<usize>,
    /// The logger's resolution in volts; zero if it has none.
    pub resolution: Option<f64>,
}

impl Default for Lean {
    fn default() -> Self {
        Self {
            bucket: None,
            filter: Some(Filter::Named("auto".into())),
            width: None,
            average: None,
            resolution: None,
        }
    }
}

impl Differentiate for Lean {
    fn validate(&self) -> Result<()> {
        for (name, value) in [
            ("bucket", self.bucket),
            ("width", self.width),
            ("resolution", self.resolution.filter(|&step| step != 0.0)),
        ] {
            value.map_or(Ok(()), |value| check::positive(name, value))?;
        }
        check::that("average", 0, self.average != Some(0), "at least 1")?;
        if !self.filter.as_ref().is_some_and(Filter::is_gaussian) {
            self.filter.as_ref().map(Filter::weights).transpose()?;
            let unused = self.width.is_some() || self.average.is_some();
            check::that(
                "filter",
                "another",
                !unused,
                "'auto' or 'gaussian' if width or average is given",
            )?;
        }
        Ok(())
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        self.spaced_curve(trace, Spacing::STORED)
    }
}

impl Lean {
    /// The default curve in fine buckets, to guide another method.
    pub(crate) fn guide(trace: &Trace) -> Result<(Curve, Self)> {
        Self::default().spaced_curve(trace, Spacing::FINE)
    }

    fn spaced_curve(&self, trace: &Trace, spacing: Spacing) -> Result<(Curve, Self)> {
        let quantization = match self.resolution {
            // Detected levels are kept, because one sample may lie between those of a converter.
            Some(step) if (step - trace.resolution()).abs() > 1e-9 * step => (step > 0.0)
                .then(|| Quantization::through(trace.voltage[trace.voltage.len() / 2], step)),
            _ => trace.quantization,
        };
        if let Some(quantization) = quantization {
            let valid = quantization.step > 1e-9 * trace.extent.magnitude()
                && quantization.step < 2.0 * trace.extent.range();
            check::that(
                "resolution",
                quantization.step,
                valid,
                "in volts and smaller than the range of the voltage, or 0 for none",
            )?;
        }
        let trace = &Trace {
            quantization,
            ..*trace
        };
        self.bucket.map_or(Ok(()), |bucket| {
            let fits = bucket <= trace.extent.range();
            check::that(
                "bucket",
                bucket,
                fits,
                "in volts and smaller than the range of the voltage",
            )?;
            Curve::check_buckets(trace.extent.range(), bucket)
        })?;
        let resolution = Some(trace.resolution());
        let gaussian = self.filter.as_ref().is_some_and(Filter::is_gaussian);
        if gaussian && let Some(mut smoothed) = smooth::curve(self, trace, spacing)? {
            smoothed.curve.scale_to(trace.capacity());
            let (bucket, filter) = (
                Some(smoothed.curve.step),
                Some(Filter::Named(GAUSSIAN.into())),
            );
            let (width, average) = (Some(smoothed.width), Some(smoothed.average));
            return Ok((
                smoothed.curve,
                Self {
                    bucket,
                    filter,
                    width,
                    average,
                    resolution,
                },
            ));
        }
        // With only a handful of buckets there is nothing to smooth, and the count stands.
        let filter = self.filter.clone().filter(|_| !gaussian);
        let weights = filter.as_ref().map(Filter::weights).transpose()?;
        let curve = count::curve(trace, self.bucket, weights.as_deref())?;
        let bucket = Some(curve.step);
        Ok((
            curve,
            Self {
                bucket,
                filter,
                width: None,
                average: None,
                resolution,
            },
        ))
    }
}

/// A step of at most `wanted` volts that is a whole number of levels, though at least one.
fn fair_step(wanted: f64, resolution: f64) -> f64 {
    let level = if resolution > 0.0 {
        resolution
    } else {
        10f64.powf((wanted.log10() + 1e-6).floor())
    };
    level * (wanted / level + 1e-3).floor().max(1.0)
}
