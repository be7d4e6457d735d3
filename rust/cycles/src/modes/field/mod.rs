//! The capacity of a cell in the field, from one balance for all the partial charges of a period.
//!
//! 1. Every pair of electrodes is fitted to one period from several starts, and the best are kept.
//! 2. Each of those is fitted to each period by itself.
//! 3. Each period is fitted again, close to what the periods say together about the shape of the
//!    curve and the overpotential. The capacity is never pulled, so a sudden drop stays.

mod model;
mod points;
mod trend;

use std::array::from_fn;
use std::ops::Range;

use fastica_numerics::check;
use fastica_numerics::least_squares::Options;

use super::balance::{self, AMOUNTS, FULL, Pair, Quantity};
use super::fitting::{Fitted, Parameter, fit, knob};
use super::in_parallel;
use crate::Result;
use model::{Charges, LOG_CAPACITY, OFFSET, SHARED, bisect};
pub use points::Log;
use points::Stretch;

const ROUGH: Options = Options {
    max_iterations: 15,
    tolerance: 1e-2,
};
const FINE: Options = Options {
    max_iterations: 40,
    tolerance: 1e-3,
};
/// The cell's largest charge is averaged into this many points, and the others in equal steps.
const POINTS_OF_LARGEST: f64 = 24.0;
/// The cost of a fit grows with the cube of its stretches. A period with more than this many is
/// fitted in groups, whose results are averaged.
const MAX_STRETCHES: usize = 12;
/// The capacity is first taken as this many times the largest charge. The search starts from these
/// multiples of that.
const FIRST_CAPACITY: f64 = 1.5;
const CAPACITY_STARTS: [f64; 3] = [0.8, 1.2, 2.0];
/// The steps of graphite make false minima, so the negative's lithiation at state 1 starts this
/// many prior standard deviations from its mean.
const NEGATIVE_STARTS: [f64; 2] = [-0.8, 0.4];
/// The search keeps at most this many pairs, whose misfit is at most this many times the best.
const MAX_PAIRS: usize = 6;
const MAX_MISFIT_RATIO: f64 = 2.0;
/// At state 1 the positive electrode is this many volts above the upper cut-off: about the
/// potential of a charged negative electrode.
const CHARGED_NEGATIVE_V: f64 = 0.09;
/// A stretch whose error is over this many times the usual one of its group is trusted less.
const OUTLIER_RATIO: f64 = 2.0;

/// One charge in a [`Log`].
#[derive(Debug, Clone)]
pub struct Charge {
    /// Its rows.
    pub rows: Range<usize>,
    /// Its charge in ampere-hours.
    pub capacity: f64,
    /// The period that it belongs to, counted from 0.
    pub period: usize,
    /// How many times less exact than a logged voltage its voltage is.
    pub error_factor: f64,
}

/// A pair of electrodes, and the voltages between which its capacity is counted.
#[derive(Debug, Clone, Copy)]
pub struct Chemistry<'a> {
    /// The electrodes during a charge.
    pub pair: Pair<'a>,
    /// The lower and the upper cut-off, in volts.
    pub cut_offs: [f64; 2],
}

/// The balance that explains the charges of one period.
#[derive(Debug, Clone, PartialEq)]
pub struct PeriodFit {
    /// The charge between the cut-offs, with its error if the other periods are right.
    pub capacity: Quantity,
    /// The standard error of the capacity from this period alone, in ampere-hours.
    pub error_alone: f64,
    /// As named by [`AMOUNTS`].
    pub amounts: [Quantity; AMOUNTS.len()],
    /// The fraction of the capacity that no charge of the period reached.
    pub unseen: f64,
    /// The RMS error of the voltage of a typical charge, in volts.
    pub rmse: f64,
    /// The RMS error as a multiple of the expected one.
    pub misfit: f64,
}

/// Stretches of one period that are fitted together, each with the factor on its error.
struct Group {
    period: usize,
    stretches: Vec<(Stretch, f64)>,
}

/// A chemistry, and the parameters from which its fits start.
struct Start<'a> {
    chemistry: Chemistry<'a>,
    shared: Vec<Parameter>,
}

/// Returns for each chemistry a fit for each period. There is none for a chemistry that fits far
/// worse than another, or for a period without a usable charge.
pub fn fit_partial_charges(
    log: Log,
    charges: &[Charge],
    period_count: usize,
    chemistries: &[Chemistry],
) -> Result<Vec<Vec<Option<PeriodFit>>>> {
    validate(log, charges)?;
    let largest = charges.iter().map(|one| one.capacity).fold(0.0, f64::max);
    let groups = groups(
        log,
        charges,
        period_count,
        largest / knob("POINTS", POINTS_OF_LARGEST),
    );
    let mut results = vec![vec![None; period_count]; chemistries.len()];
    let point_count = |group: &&Group| group.stretches.iter().map(|one| one.0.len()).sum::<usize>();
    let Some(richest) = groups.iter().max_by_key(point_count) else {
        return Ok(results);
    };
    let (nominal_ah, starts) = search(richest, chemistries, FIRST_CAPACITY * largest)?;

    let tasks: Vec<(&Start, &Group)> = starts
        .iter()
        .flat_map(|(_, start)| groups.iter().map(move |group| (start, group)))
        .collect();
    let alone = in_parallel(&tasks, |&(start, group)| {
        let model = group.model(start.chemistry.pair, nominal_ah, &[]);
        best_fit(
            &model,
            &start.shared,
            &[start.shared[LOG_CAPACITY].value],
            true,
            FINE,
        )
    })?;
    let periods: Vec<f64> = groups.iter().map(|group| group.period as f64).collect();
    let mut tasks = Vec::new();
    for ((_, start), fits) in starts.iter().zip(alone.chunks(groups.len())) {
        for (group, first) in groups.iter().zip(fits) {
            let shared = trend::tied(&start.shared, fits, &periods, group.period as f64);
            tasks.push((start.chemistry, group, first.as_ref(), shared));
        }
    }
    let tied = in_parallel(&tasks, |(chemistry, group, first, shared)| {
        refit(*chemistry, group, nominal_ah, (*first)?, shared)
    })?;
    for (&(index, _), fits) in starts.iter().zip(tied.chunks(groups.len())) {
        for (period, result) in results[index].iter_mut().enumerate() {
            let own = groups
                .iter()
                .zip(fits)
                .filter(|(group, _)| group.period == period);
            *result = average(&own.filter_map(|(_, fit)| fit.as_ref()).collect::<Vec<_>>());
        }
    }
    Ok(results)
}

fn validate(log: Log, charges: &[Charge]) -> Result<()> {
    for column in [log.voltage, log.current, log.temperature] {
        check::same_length(["time", "each column"], [log.time.len(), column.len()])?;
    }
    let is_inside = |rows: &Range<usize>| rows.start <= rows.end && rows.end <= log.time.len();
    let outside = charges
        .iter()
        .map(|one| &one.rows)
        .find(|rows| !is_inside(rows));
    Ok(check::that(
        "rows",
        outside,
        outside.is_none(),
        "within the log",
    )?)
}

fn groups(log: Log, charges: &[Charge], period_count: usize, step_ah: f64) -> Vec<Group> {
    let mut groups = Vec::new();
    for period in 0..period_count {
        let mut stretches = Vec::new();
        for charge in charges.iter().filter(|charge| charge.period == period) {
            let found = points::stretches(log, charge.rows.clone(), step_ah);
            stretches.extend(found.into_iter().map(|one| (one, charge.error_factor)));
        }
        // Dealt out in turn, so that each group spans the whole period.
        let count = stretches.len().div_ceil(MAX_STRETCHES);
        groups.extend((0..count).map(|k| Group {
            period,
            stretches: stretches.iter().skip(k).step_by(count).cloned().collect(),
        }));
    }
    groups
}

impl Group {
    /// `distrust` has a further factor on the error of each stretch, or is empty.
    fn model<'a>(&self, pair: Pair<'a>, nominal_ah: f64, distrust: &[f64]) -> Charges<'a> {
        let stretches = self.stretches.iter().enumerate();
        let factor = |k: usize| distrust.get(k).unwrap_or(&1.0);
        let stretches = stretches.map(|(k, (points, own))| (points, own * factor(k)));
        Charges::new(pair, stretches, nominal_ah)
    }
}

/// The best of the fits that start from each of these capacities and each of [`NEGATIVE_STARTS`].
fn best_fit(
    model: &Charges,
    shared: &[Parameter],
    log_capacities: &[f64],
    as_given: bool,
    options: Options,
) -> Option<Fitted> {
    let [mean, deviation] = shared[FULL[0]].prior?;
    let mut starts = NEGATIVE_STARTS
        .map(|start| mean + start * deviation)
        .to_vec();
    if as_given && knob("MULTI", 0.0) == 0.0 {
        starts = vec![shared[FULL[0]].value];
    }
    let mut fits = Vec::new();
    for &log_capacity in log_capacities {
        for &start in &starts {
            let mut shared = shared.to_vec();
            shared[LOG_CAPACITY].value = log_capacity;
            shared[FULL[0]].value = start;
            fits.extend(fit(model, &model.parameters(&shared), options));
        }
    }
    fits.into_iter()
        .min_by(|a, b| a.cost().total_cmp(&b.cost()))
}

/// Fits every chemistry to one group. Returns the capacity that the best finds, and where the
/// plausible ones start from, each with its index.
fn search<'a>(
    group: &Group,
    chemistries: &[Chemistry<'a>],
    guess_ah: f64,
) -> Result<(f64, Vec<(usize, Start<'a>)>)> {
    let fits = in_parallel(chemistries, |chemistry| {
        let charged_v = chemistry.cut_offs[1] + CHARGED_NEGATIVE_V;
        let mut shared = model::shared_parameters(chemistry.pair, charged_v);
        let model = group.model(chemistry.pair, guess_ah, &[]);
        let best = best_fit(&model, &shared, &CAPACITY_STARTS.map(f64::ln), false, ROUGH)?;
        best.copy_to(&mut shared);
        Some((best.residual_variance().sqrt(), shared))
    })?;
    let numbered = fits.into_iter().enumerate();
    let mut found: Vec<_> = numbered.filter_map(|(k, fit)| Some((k, fit?))).collect();
    found.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let Some((_, (least, best))) = found.first() else {
        return Ok((guess_ah, Vec::new()));
    };
    let (limit, log_capacity) = (MAX_MISFIT_RATIO * least, best[LOG_CAPACITY].value);
    let plausible = found.into_iter().filter(|(_, fit)| fit.0 <= limit);
    let starts = plausible.take(MAX_PAIRS).map(|(index, (_, mut shared))| {
        shared[LOG_CAPACITY].value -= log_capacity;
        let chemistry = chemistries[index];
        (index, Start { chemistry, shared })
    });
    Ok((guess_ah * log_capacity.exp(), starts.collect()))
}

/// The final fit of a group, from its `first` fit and with the priors of `shared`.
fn refit(
    chemistry: Chemistry,
    group: &Group,
    nominal_ah: f64,
    first: &Fitted,
    shared: &[Parameter],
) -> Option<PeriodFit> {
    let errors = group
        .model(chemistry.pair, nominal_ah, &[])
        .errors(&first.values);
    let usual = median(errors.iter().map(|error| error[1])).max(1.0);
    let distrust = |error: &[f64; 2]| (error[1] / (OUTLIER_RATIO * usual)).max(1.0).powi(2);
    let distrust: Vec<f64> = errors.iter().map(distrust).collect();
    let model = group.model(chemistry.pair, nominal_ah, &distrust);
    let mut shared = shared.to_vec();
    shared[LOG_CAPACITY].value = first.values[LOG_CAPACITY];
    let best = fit(&model, &model.parameters(&shared), FINE).ok()?;
    let p = &best.values;

    let cut_off_states = |p: &[f64]| {
        let voltage = |state| balance::voltage(chemistry.pair, p, [state; 2]).value + p[OFFSET];
        let states = |cut_off: f64| bisect([-0.5, 1.5], |state| voltage(state) > cut_off);
        chemistry.cut_offs.map(states)
    };
    // The amounts, and then the capacity.
    let derived = |p: &[f64]| -> [f64; AMOUNTS.len() + 1] {
        let ([low, high], amounts) = (cut_off_states(p), balance::amounts(p));
        let unit_ah = nominal_ah * p[LOG_CAPACITY].exp();
        from_fn(|k| unit_ah * amounts.get(k).unwrap_or(&(high - low)))
    };
    // Where the charges say nothing, the priors set the error, however well the points fit.
    let standard_errors = |fit: &Fitted| {
        let floor = fit.residual_variance().min(1.0).sqrt();
        fit.standard_errors(OFFSET + 1, derived)
            .map(|error| error / floor)
    };
    let (values, alone, tied) = (derived(p), standard_errors(first), standard_errors(&best));
    let (seen, [low, high]) = (model.states_seen(p), cut_off_states(p));
    let visible = balance::visible(chemistry.pair, p, seen);
    let last = AMOUNTS.len();
    (values[last] > 0.0 && p.len() > SHARED).then(|| PeriodFit {
        capacity: Quantity {
            value: values[last],
            error: tied[last],
        },
        error_alone: alone[last],
        amounts: from_fn(|k| Quantity {
            value: values[k],
            error: if visible[k] { alone[k] } else { f64::INFINITY },
        }),
        unseen: ((seen[0] - low).max(0.0) + (high - seen[1]).max(0.0)) / (high - low),
        rmse: median(model.errors(p).iter().map(|error| error[0])),
        misfit: best.residual_variance().sqrt(),
    })
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The mean of the fits of a period's groups. Only the error of the capacity shrinks with their
/// number; the others are mostly errors of the model, which the groups share.
fn average(fits: &[&PeriodFit]) -> Option<PeriodFit> {
    let count = fits.len() as f64;
    let mean = |of: &dyn Fn(&PeriodFit) -> f64| fits.iter().map(|fit| of(fit)).sum::<f64>() / count;
    (!fits.is_empty()).then(|| PeriodFit {
        capacity: Quantity {
            value: mean(&|fit| fit.capacity.value),
            error: mean(&|fit| fit.capacity.error) / count.sqrt(),
        },
        error_alone: mean(&|fit| fit.error_alone),
        amounts: from_fn(|k| Quantity {
            value: mean(&|fit| fit.amounts[k].value),
            error: mean(&|fit| fit.amounts[k].error),
        }),
        unseen: mean(&|fit| fit.unseen),
        rmse: mean(&|fit| fit.rmse),
        misfit: mean(&|fit| fit.misfit),
    })
}
