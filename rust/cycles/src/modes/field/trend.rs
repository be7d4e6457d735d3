//! What the periods of one cell say together about the parameters of each.

use super::model::LOG_CAPACITY;
use crate::modes::fitting::{Fitted, Parameter, knob};

/// A period may differ from the trend by this fraction of a parameter's prior standard deviation.
const FREEDOM: f64 = 0.15;

/// The `shared` parameters, with priors close to the trend of the `fits` at `period`. The balance
/// follows a straight line over the `periods`, as the cell ages, and the others their mean.
pub(super) fn tied(
    shared: &[Parameter],
    fits: &[Option<Fitted>],
    periods: &[f64],
    period: f64,
) -> Vec<Parameter> {
    let known = fits.iter().zip(periods);
    let known: Vec<(&Fitted, f64)> = known
        .filter_map(|(fit, &at)| Some((fit.as_ref()?, at)))
        .collect();
    let mean = |of: &dyn Fn(&Fitted, f64) -> f64| {
        known.iter().map(|&(fit, at)| of(fit, at)).sum::<f64>() / known.len() as f64
    };
    let centre = mean(&|_, at| at);
    let variance = mean(&|_, at| (at - centre).powi(2));
    let tie = |(j, parameter): (usize, &Parameter)| {
        let Some([_, deviation]) = parameter.prior.filter(|_| !parameter.is_fixed()) else {
            return *parameter;
        };
        let mut value = mean(&|fit, _| fit.values[j]);
        if j < LOG_CAPACITY && variance > 0.0 {
            value += (period - centre) * mean(&|fit, at| (at - centre) * fit.values[j]) / variance;
        }
        let freedom = if j < LOG_CAPACITY {
            knob("FREE_SHAPE", FREEDOM)
        } else {
            knob("FREE", FREEDOM)
        };
        Parameter {
            value,
            ..*parameter
        }
        .give_or_take(freedom * deviation)
    };
    shared.iter().enumerate().map(tie).collect()
}
