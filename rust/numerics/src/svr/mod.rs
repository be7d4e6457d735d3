//! Support vector regression as a linear programme (Feng et al., 2018).
//!
//! [`fit`] minimises ‖β‖₁ + w Σ max(|residual| − ε, 0) over sums of Gaussians centred on the data.

mod block;
mod breakpoints;
mod design;
mod duals;
mod qr;
mod simplex;
#[cfg(test)]
mod tests;

use block::Block;
use design::{Design, gaussian, gaussian_slope};
use simplex::{Outcome, Simplex};

use crate::interrupt::poll;
use crate::vector::extent;
use crate::{Error, Result, check, vectorised};

/// The most points that are fitted. The paper uses 400 to 500.
pub const MAX_POINTS: usize = 2000;
/// The most times that σ may fit into the range of x; the support vectors grow in step with this.
pub const MAX_SIGMAS_IN_RANGE: f64 = 200.0;
/// The greatest duality gap of an optimal fit, as a fraction of its objective.
const GAP_TOLERANCE: f64 = 1e-7;
/// Multiply-adds, roughly, after which a solve gives up. Counting work keeps it repeatable.
const MAX_WORK: usize = 4_000_000_000;
/// A solve starts from the answer for this many points in each σ, or for [`COARSE_POINTS`] if more.
const COARSE_PER_SIGMA: f64 = 3.0;
const COARSE_POINTS: usize = 40;
/// A start from more than one point in this many would cost what it saves.
const MIN_STRIDE: usize = 3;

/// What the data are samples of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// The function: the paper's cost 1 (Eq. 4).
    Value,
    /// Its first derivative: cost 2 (Eq. 16), which has no offset.
    Slope,
}

/// The linear programme's constants.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settings<'a> {
    /// One or two standard deviations of the Gaussians, in the units of x.
    pub sigmas: &'a [f64],
    /// Half the width of the tube within which a residual costs nothing, in the units of y.
    pub epsilon: f64,
    /// The cost of a residual beyond the tube, against that of a coefficient. The paper has 100.
    pub weight: f64,
    /// What y holds.
    pub target: Target,
}

/// One term: `coefficient` × exp(−(x − `centre`)² / 2`sigma`²).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SupportVector {
    /// The x of one of the fitted points.
    pub centre: f64,
    /// One of [`Settings::sigmas`].
    pub sigma: f64,
    /// β, never zero.
    pub coefficient: f64,
}

/// f(x) = `offset` + the sum of the `support`.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    /// μ. A fit to slopes leaves it at zero, for the caller to set.
    pub offset: f64,
    /// The terms, in order of their centres.
    pub support: Vec<SupportVector>,
}

/// How a solve ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// The gap is within 1e-7 of the objective, or within the rounding of y.
    Optimal,
    /// The fixed allowance of work, about a second's, ran out first.
    PivotLimit,
    /// Rounding errors keep the gap open, as when the weight is enormous.
    Imprecise,
}

impl Status {
    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::PivotLimit => "pivot_limit",
            Self::Imprecise => "imprecise",
        }
    }
}

/// The answer, and the information for it.
#[derive(Debug, Clone, PartialEq)]
pub struct Fit {
    /// The best model found. Check `status` before trusting it.
    pub model: Model,
    /// The objective of `model`.
    pub objective: f64,
    /// The duality gap: no model has an objective below `objective` − `gap`.
    pub gap: f64,
    /// Steps of the simplex method.
    pub pivots: usize,
    /// How the solve ended.
    pub status: Status,
}

/// Fits `y` at `x`, which may be in any order and have ties. The same points give the same bits.
///
/// Takes 8 × points² bytes for each σ, and O(points × support vectors) time a pivot.
///
/// # Errors
/// If an input is not finite, a setting is out of range, or the problem is past [`MAX_POINTS`] or
/// [`MAX_SIGMAS_IN_RANGE`]. A solve that does not converge is no error: see [`Fit::status`].
pub fn fit(x: &[f64], y: &[f64], settings: Settings) -> Result<Fit> {
    validate(x, y, settings)?;
    // Where several models are as good, the order of the points would choose among them.
    let mut points: Vec<[f64; 2]> = x.iter().zip(y).map(|(&x, &y)| [x, y]).collect();
    points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    let x: Vec<f64> = points.iter().map(|[x, _]| *x).collect();
    // The programme is homogeneous in y and ε, and an offset absorbs any shift of y.
    let [low, high] = extent(y);
    let shift = match settings.target {
        Target::Value => 0.5 * low + 0.5 * high,
        Target::Slope => 0.0,
    };
    let scale = (high - shift).max(shift - low).max(f64::MIN_POSITIVE);
    let unit_y: Vec<f64> = points.iter().map(|[_, y]| (y - shift) / scale).collect();
    // A tube that holds all of y gives the same answer as any wider one.
    let epsilon = (settings.epsilon / scale).min(2.0);

    let mut sigmas = settings.sigmas.to_vec();
    sigmas.sort_by(f64::total_cmp);
    let settings = Settings {
        sigmas: &sigmas,
        epsilon,
        ..settings
    };
    let outcome = solve(&x, &unit_y, settings, MAX_WORK);

    let mut model = Model {
        offset: shift,
        support: Vec::new(),
    };
    let block = &outcome.block;
    for (column, coefficient) in block.columns.iter().zip(&block.coefficients) {
        let coefficient = coefficient * scale;
        match settings.sigmas.get(column / x.len()) {
            None => model.offset += coefficient,
            Some(_) if coefficient == 0.0 => {}
            Some(&sigma) => model.support.push(SupportVector {
                centre: x[column % x.len()],
                sigma,
                coefficient,
            }),
        }
    }
    model.support.sort_by(|a, b| a.centre.total_cmp(&b.centre));
    let (objective, gap) = (outcome.objective * scale, outcome.gap * scale);
    if !(objective.is_finite() && gap.is_finite() && model.offset.is_finite()) {
        let message = "the fit overflows; rescale x and y to be nearer 1, or lower the weight";
        return Err(Error::Unsolvable(message.into()));
    }
    Ok(Fit {
        model,
        objective,
        gap,
        pivots: outcome.pivots,
        status: outcome.status,
    })
}

/// Solves from coarse to fine, so that the long way to the answer is walked where pivots are cheap.
///
/// `x` and the sigmas ascend.
fn solve(x: &[f64], y: &[f64], settings: Settings, max_work: usize) -> Outcome {
    let needed = (COARSE_PER_SIGMA * (x[x.len() - 1] - x[0]) / settings.sigmas[0]) as usize;
    let stride = x.len() / needed.max(COARSE_POINTS);
    let coarse = (stride >= MIN_STRIDE).then(|| {
        let picked: Vec<usize> = (stride / 2..x.len()).step_by(stride).collect();
        let [few_x, few_y] = [x, y].map(|all| picked.iter().map(|&i| all[i]).collect::<Vec<_>>());
        let weight = settings.weight * stride as f64;
        let settings = Settings { weight, ..settings };
        let outcome = solve(&few_x, &few_y, settings, max_work / 10);
        (outcome.block.spread(&picked, x.len()), outcome.pivots)
    });
    let design = Design::new(x, settings.sigmas, settings.target);
    let (start, pivots) = coarse.unwrap_or_else(|| (Block::without_kernels(&design), 0));
    let simplex = Simplex::new(&design, start, y, settings.epsilon, settings.weight);
    let mut outcome = simplex.solve(max_work);
    outcome.pivots += pivots;
    outcome
}

fn validate(x: &[f64], y: &[f64], settings: Settings) -> Result<()> {
    check::same_length(["x", "y"], [x.len(), y.len()])?;
    check::at_least("points", x.len(), 2)?;
    let remedy = "downsample to about 500, which is enough";
    check::at_most("points", x.len(), MAX_POINTS, remedy)?;
    check::finite("x", x)?;
    check::finite("y", y)?;
    let (sigmas, epsilon) = (settings.sigmas, settings.epsilon);
    let one_or_two = matches!(sigmas.len(), 1 | 2);
    check::that("sigma", sigmas.len(), one_or_two, "1 or 2 numbers")?;
    let [low, high] = extent(x);
    let least = ((high - low) / MAX_SIGMAS_IN_RANGE).max(f64::MIN_POSITIVE);
    for &sigma in sigmas {
        check::positive("sigma", sigma)?;
        let requirement = format!("at least {least:?} (the range of x / {MAX_SIGMAS_IN_RANGE})");
        check::that("sigma", sigma, sigma >= least, &requirement)?;
    }
    let valid = epsilon.is_finite() && epsilon >= 0.0;
    check::that("epsilon", epsilon, valid, "zero or more, and finite")?;
    check::positive("weight", settings.weight)
}

impl Model {
    /// The function at each of `x`.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = self.sum(x, gaussian);
        sums.iter_mut().for_each(|sum| *sum += self.offset);
        sums
    }

    /// The first derivative at each of `x`.
    pub fn slopes(&self, x: &[f64]) -> Vec<f64> {
        self.sum(x, gaussian_slope)
    }

    fn sum(&self, x: &[f64], kernel: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; x.len()];
        vectorised!(for term in &self.support {
            poll(x.len());
            let rate = term.sigma.recip();
            for (sum, x) in sums.iter_mut().zip(x) {
                *sum += term.coefficient * kernel(x - term.centre, rate);
            }
        });
        sums
    }
}
