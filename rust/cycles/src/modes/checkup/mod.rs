//! The balance of the electrodes at a check-up: one slow curve, or a charge and a discharge.

mod model;
mod search;

use fastica_numerics::check;
use fastica_numerics::least_squares::{Bounds, Options};
use fastica_numerics::vector::dot;

use super::balance::{self, AMOUNTS, Pair, Quantity};
use super::fitting::{Fitted, Parameter, fit};
use crate::{Error, Result};
use model::{Checkup, correlation_length, own_parameters};

const FINE: Options = Options {
    max_iterations: 100,
    tolerance: 1e-5,
};
/// A curve needs this many points, so that the search has enough of them.
const MIN_POINTS: usize = 100;
/// A misfit is taken to consist of about this many independent parts along the curve.
const INDEPENDENT_PARTS: f64 = 10.0;
/// A fit that is worse than the best by under this many standard deviations is a rival to it.
const RIVAL_SIGMAS: f64 = 3.0;
/// However well a curve fits, the half-cell curves are trusted to this many volts, no closer.
const MIN_ERROR_V: f64 = 0.0005;
/// The spread of lithiation starts here, and stays within these bounds. At exactly 0 the voltage
/// does not respond to it, and the fit could not leave.
const FIRST_SPREAD: f64 = 0.02;
const SPREAD_BOUNDS: Bounds = [0.001, 0.1];
/// The offset is the overpotential plus the hysteresis, so it has the sign of the current. It may go
/// this many volts the other way, since a half-cell curve includes an overpotential of its own.
const REVERSE_OFFSET_V: f64 = 0.01;
/// Its largest plausible size is this many volts, plus this many for each C of current.
const HYSTERESIS_V: f64 = 0.02;
const OVERPOTENTIAL_V_PER_C: f64 = 0.5;
/// A curve that asks for an offset of this many volts gets no fit.
const MAX_OFFSET_V: f64 = 0.15;

/// One slow charge or discharge.
#[derive(Debug, Clone, Copy)]
pub struct SlowCurve<'a> {
    /// The electrodes, in the direction of this curve.
    pub pair: Pair<'a>,
    /// The voltage in the middle of equal steps of charge, ascending.
    pub voltage: &'a [f64],
    /// In ampere-hours.
    pub capacity: f64,
    /// The current in C, positive on charge. It is infinite if only its sign is known.
    pub c_rate: f64,
}

impl SlowCurve<'_> {
    fn offset_bounds(&self) -> Bounds {
        match self.c_rate.is_sign_positive() {
            true => [-REVERSE_OFFSET_V, MAX_OFFSET_V],
            false => [-MAX_OFFSET_V, REVERSE_OFFSET_V],
        }
    }

    /// By how many volts an offset has the wrong sign or is too large; 0 if it is plausible.
    fn excess(&self, offset: f64) -> f64 {
        let along = offset * self.c_rate.signum();
        let largest = HYSTERESIS_V + OVERPOTENTIAL_V_PER_C * self.c_rate.abs();
        (along - largest).max(-along - REVERSE_OFFSET_V).max(0.0)
    }
}

/// What is fitted besides the level of the voltage.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The weight of the term on dV/dQ; 0 for none.
    pub slope_weight: f64,
    /// Whether each electrode has a spread of lithiation.
    pub inhomogeneity: bool,
}

/// The balance that explains one check-up.
#[derive(Debug, Clone, PartialEq)]
pub struct CheckupFit {
    /// As named by [`AMOUNTS`].
    pub amounts: [Quantity; AMOUNTS.len()],
    /// The lithiation of the negative, then of the positive electrode, at the lowest and the
    /// highest voltage of the first curve.
    pub windows: [[f64; 2]; 2],
    /// For each electrode, the second material's part of its capacity.
    pub shares: [f64; 2],
    /// For each electrode, the spread of its lithiation.
    pub spreads: [f64; 2],
    /// For each curve: where it starts, as a fraction of the first curve's charge, and its offset
    /// in volts.
    pub placements: Vec<[f64; 2]>,
    /// The least plausible of the offsets that the curves would have if their sign were free.
    pub wanted_offset: f64,
    /// By how many volts that one has the wrong sign or is too large.
    pub offset_excess: f64,
    /// The root mean square of the error of the voltage, in volts.
    pub rmse: f64,
    /// The same of what was minimised, which includes the term on dV/dQ.
    pub misfit: f64,
}

/// Fits one balance to all the `curves` of a check-up.
pub fn fit_checkup(curves: &[SlowCurve], settings: Settings) -> Result<CheckupFit> {
    check::at_least("curves", curves.len(), 1)?;
    for curve in curves {
        check::at_least("points", curve.voltage.len(), MIN_POINTS)?;
        if !(curve.capacity > 0.0 && curve.voltage.iter().all(|v| v.is_finite())) {
            return Err(Error::NoCharge);
        }
    }
    let rough = search::search(curves)?;
    let model = Checkup::new(curves, 1, settings.slope_weight);
    let mut parameters = search::parameters(curves, [[0.0; 2]; 2], [0.0; 2]);
    rough.first().ok_or_else(no_match)?.copy_to(&mut parameters);
    if settings.inhomogeneity {
        for j in balance::SPREAD {
            parameters[j] = Parameter::within(FIRST_SPREAD, SPREAD_BOUNDS);
        }
    }
    let best = fit(&model, &parameters, FINE)?;
    let p = &best.values;
    let [wanted_offset, offset_excess] = wanted_offset(&model, curves, &best, parameters)?;
    // With an offset at its limit, the windows would be distorted to make up the rest.
    let is_at_limit = |curve: usize| p[own_parameters(curve)[1]].abs() >= MAX_OFFSET_V;
    if !balance::runs_forwards(p) || (0..curves.len()).any(is_at_limit) {
        return Err(no_match());
    }

    let misfit = model.misfit(p);
    let count = misfit.len() as f64;
    // The solver takes the residuals as independent, but the error of a half cell is not.
    let floor = MIN_ERROR_V.powi(2) * count / best.cost().max(f64::MIN_POSITIVE);
    let inflation = (correlation_length(&misfit) + floor * count / INDEPENDENT_PARTS).sqrt();
    let errors = best.standard_errors(balance::amounts);
    let rivals = rival_errors(&rough, count / search::STRIDE as f64);
    let (values, visible) = (
        balance::amounts(p),
        balance::visible(curves[0].pair, p, [0.0, 1.0]),
    );
    let quantity = |k: usize| {
        let [value, error] = [values[k], rivals[k].max(inflation * errors[k])]
            .map(|multiple| curves[0].capacity * multiple);
        Quantity { value, error }.known_if(visible[k])
    };
    let placement = |curve: usize| own_parameters(curve).map(|j| p[j]);
    Ok(CheckupFit {
        amounts: std::array::from_fn(quantity),
        windows: [0, 1].map(|side| [p[balance::EMPTY[side]], p[balance::FULL[side]]]),
        shares: balance::SHARE.map(|j| p[j]),
        spreads: balance::SPREAD.map(|j| p[j]),
        placements: (0..curves.len()).map(placement).collect(),
        wanted_offset,
        offset_excess,
        rmse: (dot(&misfit, &misfit) / count).sqrt(),
        misfit: (best.cost() / count).sqrt(),
    })
}

/// The least plausible offset, and its excess. An offset that has ended on a bound is freed first.
fn wanted_offset(
    model: &Checkup,
    curves: &[SlowCurve],
    best: &Fitted,
    mut parameters: Vec<Parameter>,
) -> Result<[f64; 2]> {
    let offsets = || (0..curves.len()).map(|curve| own_parameters(curve)[1]);
    let mut values = best.values.clone();
    if offsets().any(|j| parameters[j].bounds.contains(&values[j])) {
        best.copy_to(&mut parameters);
        offsets().for_each(|j| parameters[j].bounds = [-MAX_OFFSET_V, MAX_OFFSET_V]);
        values = fit(model, &parameters, FINE)?.values;
    }
    let judged = offsets()
        .zip(curves)
        .map(|(j, curve)| [values[j], curve.excess(values[j])]);
    Ok(judged
        .max_by(|a, b| a[1].total_cmp(&b[1]))
        .unwrap_or_default())
}

/// The least standard errors of the amounts that allow for the rivals among the `rough` fits.
/// The curvature at the best fit says nothing about another minimum that is nearly as deep.
fn rival_errors(rough: &[Fitted], points: f64) -> [f64; AMOUNTS.len()] {
    let best = balance::amounts(&rough[0].values);
    let variance = (rough[0].cost() + MIN_ERROR_V.powi(2) * points) / INDEPENDENT_PARTS;
    let mut errors = [0.0_f64; AMOUNTS.len()];
    for rival in rough.iter().filter(|one| !search::same_fit(one, &rough[0])) {
        let sigmas = ((rival.cost() - rough[0].cost()) / variance).sqrt();
        if sigmas < RIVAL_SIGMAS {
            for (k, theirs) in balance::amounts(&rival.values).into_iter().enumerate() {
                errors[k] = errors[k].max((theirs - best[k]).abs() / sigmas.max(1.0));
            }
        }
    }
    errors
}

fn no_match() -> Error {
    Error::Untrustworthy(
        "the half-cell curves cannot be matched to this curve; check that they are this cell's"
            .into(),
    )
}
