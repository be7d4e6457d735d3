//! Support vector regression as a linear programme (Feng et al., 2018).

use fastica_numerics::check;
use fastica_numerics::svr::{self, MAX_POINTS, MAX_SIGMAS_IN_RANGE, Settings, Status, Target};
use fastica_numerics::vector::extent;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::fitting::{Fitting, STEPS, centres, edges, interpolate, running_sum};
use super::{Differentiate, rounded};
use crate::{Curve, Result, Trace};

/// Fewer points than this cannot hold a peak.
const MIN_POINTS: usize = 20;
/// The slopes, over the median, from which a step between plateaus is partly and wholly LEAN's.
const STEP: [f64; 2] = [2.0, 4.0];
/// The automatic epsilon is at most this fraction of the lowest slope. A wider one would move the
/// tallest peak.
const MAX_SLOPE_EPSILON: f64 = 0.002;

/// One width of the Gaussians, or two.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Sigma {
    /// The paper's single σ.
    One(f64),
    /// Its double σ.
    Two([f64; 2]),
}

impl Sigma {
    fn widths(&self) -> &[f64] {
        match self {
            Self::One(sigma) => std::slice::from_ref(sigma),
            Self::Two(sigmas) => sigmas,
        }
    }
}

/// What the regression is fitted to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cost {
    /// The voltage: the paper's cost 1.
    Value,
    /// LEAN's slope of the voltage: cost 2.
    Slope,
}

/// The settings of the regression, on a state of charge from 0 to 1.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Svr {
    /// The standard deviation of the Gaussians.
    pub sigma: Sigma,
    /// What is fitted.
    pub fit: Cost,
    /// The largest residual that costs nothing: the paper's ε in volts, or its γ in volts per unit
    /// of state of charge. `None` asks for an automatic choice.
    pub epsilon: Option<f64>,
    /// The cost of a residual beyond that, against the cost of a coefficient.
    pub weight: f64,
    /// The points that the samples are averaged to.
    pub points: usize,
}

impl Svr {
    /// A tube as wide as the error of a point, but too narrow to shift the tallest peak.
    fn automatic_epsilon(&self, trace: &Trace, fitting: &Fitting) -> f64 {
        let narrowest = extent(self.sigma.widths())[0];
        let averaged = (fitting.body_steps as f64 / self.points as f64).max(1.0);
        let error = (trace.noise / averaged.sqrt()).max(trace.resolution() / 12f64.sqrt());
        let least_slope = trace.capacity() / extent(&fitting.lean.dqdv)[1];
        let slope_error = (error / narrowest).min(MAX_SLOPE_EPSILON * least_slope);
        match self.fit {
            Cost::Value => rounded(slope_error * narrowest, 2),
            Cost::Slope => rounded(slope_error, 2),
        }
    }
}

impl Differentiate for Svr {
    fn validate(&self) -> Result<()> {
        let least = MAX_SIGMAS_IN_RANGE.recip();
        let requirement = format!("a fraction of the capacity, from {least} to 1");
        for sigma in self.sigma.widths() {
            check::that("sigma", sigma, (least..=1.0).contains(sigma), &requirement)?;
        }
        let epsilon = self.epsilon.unwrap_or(0.0);
        check::that("epsilon", epsilon, epsilon >= 0.0, "zero or more")?;
        check::positive("weight", self.weight)?;
        check::at_least("points", self.points, MIN_POINTS)?;
        let remedy = "about 450 are enough";
        Ok(check::at_most("points", self.points, MAX_POINTS, remedy)?)
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let fitting = Fitting::new(trace)?;
        let parts = crowded_edges(&fitting, self.points);
        let state: Vec<f64> = parts.windows(2).map(|x| x[0].midpoint(x[1])).collect();
        let (target, data) = match self.fit {
            Cost::Value => (Target::Value, fitting.samples.means(&parts)),
            Cost::Slope => (Target::Slope, fitting.guide.slopes(&parts)),
        };
        let automatic = || self.automatic_epsilon(trace, &fitting);
        let epsilon = self.epsilon.unwrap_or_else(automatic);
        let settings = Settings {
            sigmas: self.sigma.widths(),
            epsilon,
            weight: self.weight,
            target,
        };
        let fit = svr::fit(&state, &data, settings)?;
        let mut slopes = fit.model.slopes(&centres(fitting.body, STEPS));
        if self.fit == Cost::Slope {
            restore_steps(&mut slopes, &fitting);
        }
        let mut curve = fitting.curve_of_slopes(&slopes, "use another sigma, or a spline")?;

        let status = fit.status.name();
        if fit.status != Status::Optimal {
            let message = format!(
                "the SVR did not converge ({status}), so its curve may be wrong; use a wider sigma, a lower weight or fewer points"
            );
            curve.caveats.push(("not_converged", message));
        }
        let support = fit.model.support.iter().map(|term| {
            json!({"state": term.centre, "sigma": term.sigma, "coefficient": term.coefficient})
        });
        let report = curve.fit.get_or_insert_default();
        report["status"] = status.into();
        report["pivots"] = fit.pivots.into();
        report["objective"] = fit.objective.into();
        report["gap"] = fit.gap.into();
        report["support"] = support.collect();
        let mut used = self.clone();
        used.epsilon = Some(epsilon);
        Ok((curve, used))
    }
}

/// The edges of `count` parts of the body, which are shorter where the slope is low.
///
/// The cost then counts errors against the slope, as dQ/dV does. With even parts, the steps
/// between plateaus would set the Gaussians ringing across the peaks.
fn crowded_edges(fitting: &Fitting, count: usize) -> Vec<f64> {
    let steepness = fitting.steepness(&centres(fitting.body, STEPS));
    let crowd = running_sum(steepness.into_iter().map(f64::recip));
    let fractions = edges([0.0, crowd[STEPS]], count);
    interpolate(&crowd, &edges(fitting.body, STEPS), &fractions)
}

/// Fades `slopes` into LEAN's on the steep steps between plateaus.
///
/// Cost 2 takes such a step for outliers, and every peak beyond it would shift by its height.
fn restore_steps(slopes: &mut [f64], fitting: &Fitting) {
    let guide = fitting.guide.slopes(&edges(fitting.body, slopes.len()));
    let steepness = fitting.steepness(&centres(fitting.body, slopes.len()));
    for ((slope, guide), steepness) in slopes.iter_mut().zip(guide).zip(steepness) {
        *slope += (guide - *slope) * ((steepness - STEP[0]) / (STEP[1] - STEP[0])).clamp(0.0, 1.0);
    }
}
