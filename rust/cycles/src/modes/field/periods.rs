//! From the solution to each period's capacity and amounts, with their errors.

use std::array::from_fn;
use std::ops::Range;

use fastica_numerics::vector::{add_scaled, dot};

use super::PeriodFit;
use super::cell::Cell;
use super::model::{Model, median};
use super::nested::Solution;
use super::parameters::{LOG_CAPACITY, OF_CELL, OF_PERIOD, OFFSET, SIZE, START, Values};
use crate::modes::balance::{self, AMOUNTS, Quantity};
use crate::modes::fitting::DIFFERENCE_STEP;

/// The amounts, and then the capacity.
const QUANTITIES: usize = AMOUNTS.len() + 1;

/// A quantity over the nominal capacity, and the gradient of its logarithm.
type Derived = (f64, Values);

/// Returns a fit for each period that has a stretch, with the number of the period.
pub(super) fn period_fits(
    model: &Model,
    solution: &Solution,
    nominal_ah: f64,
    misfit: f64,
) -> Vec<(usize, PeriodFit)> {
    let mut periods: Vec<Range<usize>> = Vec::new();
    for stretches in model.stretches.chunk_by(|a, b| a.period == b.period) {
        let start = periods.last().map_or(0, |previous| previous.end);
        periods.push(start..start + stretches.len());
    }
    let with_error_parts = |stretches: &Range<usize>| {
        let last = stretches.end - 1;
        let parts = |(value, gradient)| (value, solution.error_parts(last, gradient));
        quantities(&model.cell, &solution.values[last]).map(parts)
    };
    let all: Vec<[Derived; QUANTITIES]> = periods.iter().map(with_error_parts).collect();
    // The part of each relative error that is the same in all periods, and cancels in their ratios.
    let mut common = [[0.0; SIZE]; QUANTITIES];
    for of_period in &all {
        for (common, (_, parts)) in common.iter_mut().zip(of_period) {
            add_scaled(
                &mut common[OF_CELL..],
                (all.len() as f64).recip(),
                &parts[OF_CELL..],
            );
        }
    }

    let fit = |(stretches, derived): (Range<usize>, [Derived; QUANTITIES])| {
        let quantity = |k: usize| {
            let (value, mut parts) = (nominal_ah * derived[k].0, derived[k].1);
            add_scaled(&mut parts, -1.0, &common[k]);
            let error = value * dot(&parts, &parts).sqrt();
            Quantity { value, error }
        };
        let (cell, p) = (&model.cell, &solution.values[stretches.start]);
        let own = || {
            stretches
                .clone()
                .map(|k| (&model.stretches[k], &solution.values[k]))
        };
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let seen = own()
            .map(|(stretch, p)| stretch.states(p))
            .fold([1.0, 0.0], widen);
        let visible = balance::visible(cell.pair, &cell.balance(p), seen);
        let (capacity, shared) = (quantity(AMOUNTS.len()), &common[AMOUNTS.len()]);
        let fit = PeriodFit {
            capacity: capacity.known_if(cell.sees_full_end(p, seen)),
            shared_error: capacity.value * dot(shared, shared).sqrt(),
            amounts: from_fn(|k| quantity(k).known_if(visible[k])),
            rmse: median(own().map(|(stretch, p)| stretch.rmse(cell, p)).collect()),
            misfit,
        };
        (model.stretches[stretches.start].period, fit)
    };
    periods.into_iter().zip(all).map(fit).collect()
}

fn quantities(cell: &Cell, p: &Values) -> [Derived; QUANTITIES] {
    let amounts = |p: &Values| balance::amounts(&cell.balance(p));
    let (values, states) = (amounts(p), cell.cut_off_states(p));
    let span = states[1] - states[0];
    let mut derived: [Derived; QUANTITIES] =
        from_fn(|k| (*values.get(k).unwrap_or(&span), [0.0; SIZE]));
    // The voltage at a cut-off is fixed, so its state moves against any change of the voltage.
    let [low, high] = states.map(|state| cell.at_rest(p, state));
    for j in OF_PERIOD..SIZE {
        derived[AMOUNTS.len()].1[j] = (low[j] / low[START] - high[j] / high[START]) / span;
    }
    for j in OF_PERIOD..OFFSET {
        let mut moved = *p;
        moved[j] += DIFFERENCE_STEP;
        for (k, amount) in amounts(&moved).into_iter().enumerate() {
            derived[k].1[j] = (amount / values[k] - 1.0) / DIFFERENCE_STEP;
        }
    }
    for (value, gradient) in &mut derived {
        *value *= p[LOG_CAPACITY].exp();
        gradient[LOG_CAPACITY] += 1.0;
    }
    derived
}
