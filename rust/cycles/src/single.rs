//! One curve from one charge or discharge.

use std::borrow::Cow;

use fastica_numerics::check;
use fastica_numerics::signal::probes;
use rayon::prelude::*;

use crate::records::Sample;
use crate::segment::{MAX_READING, Segment, segments};
use crate::{Analysed, Direction, Error, Faults, Recipe, Records, Result, Trace};

/// Intervals that are sampled to tell whether the time runs forward.
const ORDER_PROBES: usize = 16;

/// The one segment of some records.
#[derive(Debug)]
pub struct Single<T> {
    /// Which way the voltage went.
    pub direction: Direction,
    /// The charge of its constant-voltage holds, in ampere-hours.
    pub held: f64,
    /// What was repaired.
    pub faults: Faults,
    /// What `analyse` made of its trace.
    pub outcome: T,
}

impl Single<Analysed> {
    /// What was repaired, and what else must be said of the curve.
    pub fn warnings(&self) -> Vec<String> {
        let repairs = self
            .faults
            .iter()
            .map(|(fault, &count)| fault.describe(count));
        let caveats = self
            .outcome
            .curve
            .caveats
            .iter()
            .map(|caveat| caveat.1.clone());
        repairs
            .chain(self.outcome.correction.describe())
            .chain(caveats)
            .collect()
    }
}

/// Applies `analyse` to the one charge or discharge in `records`.
///
/// The direction is taken from the voltage, so the current may be a magnitude and the capacity may
/// count up or down. Rows that run from the latest time to the earliest are reversed.
pub fn analyze_one<T: Send>(
    records: Records,
    analyse: impl Fn(&Trace) -> Result<T> + Sync,
) -> Result<Single<T>> {
    records.check()?;
    if records.len() < Trace::MIN_SAMPLES {
        return Err(Error::TooShort(records.len()));
    }
    let names: &[_] = if records.has_current() {
        &[("time", &records.time), ("current", &records.current)]
    } else {
        &[("capacity", &records.capacity)]
    };
    if let Some((name, _)) = names
        .iter()
        .find(|(_, column)| !column.iter().any(|value| value.abs() < MAX_READING))
    {
        return Err(Error::NoValues(name));
    }
    let records = in_time_order(records);
    let as_given = || only_segment(records.slice(0..records.len()), &analyse);
    let negated = || only_segment(negated(&records), &analyse);
    // The ends hint at the sign; a glitch there, or a rest, costs only a second try.
    let last = records.len() - 1;
    let flow = if records.has_current() {
        records.current[last / 2]
    } else {
        records.capacity[last] - records.capacity[0]
    };
    let agrees = flow * (records.voltage[last] - records.voltage[0]) >= 0.0;
    let first = if agrees { as_given() } else { negated() };
    let Err(error @ (Error::WrongWay(_) | Error::Several(_))) = &first else {
        return first;
    };
    let second = if agrees { negated() } else { as_given() };
    if matches!(error, Error::WrongWay(_)) {
        second
    } else {
        second.or(first)
    }
}

/// Applies `recipe` to each group of `records`, on the current rayon pool.
/// The groups follow each other, and have the given `lengths`.
pub fn analyze_each(
    records: &Records,
    lengths: &[usize],
    recipe: &Recipe,
) -> Result<Vec<Result<Single<Analysed>>>> {
    records.check()?;
    let total = lengths
        .iter()
        .fold(0, |sum: usize, &len| sum.saturating_add(len));
    check::same_length(["voltage", "the groups"], [records.len(), total])?;
    let mut end = 0;
    let groups: Vec<_> = lengths
        .iter()
        .map(|len| {
            end += len;
            end - len..end
        })
        .collect();
    let analyse = |rows| analyze_one(records.slice(rows), |trace| recipe.apply(trace));
    Ok(groups.into_par_iter().map(analyse).collect())
}

fn in_time_order(mut records: Records) -> Records {
    let time = &records.time;
    let order = |i: usize| i32::from(time[i + 1] > time[i]) - i32::from(time[i + 1] < time[i]);
    if probes(time.len().saturating_sub(1), ORDER_PROBES)
        .map(order)
        .sum::<i32>()
        < 0
    {
        for column in records.columns_mut() {
            column.to_mut().reverse();
        }
    }
    records
}

fn negated<'a>(records: &'a Records) -> Records<'a> {
    let negate = |column: &[f64]| Cow::Owned(column.iter().map(|value| -value).collect());
    Records {
        current: negate(&records.current),
        capacity: negate(&records.capacity),
        ..records.slice(0..records.len())
    }
}

fn only_segment<T: Send>(
    records: Records,
    analyse: &(impl Fn(&Trace) -> Result<T> + Sync),
) -> Result<Single<T>> {
    let rows = records.len();
    let (mut found, elsewhere) = segments(&records, Sample::NONE, false, analyse);
    found.retain(|segment| !segment.remnant);
    if found.len() > 1 {
        return Err(Error::Several(found.len()));
    }
    let Segment {
        direction,
        totals,
        mut faults,
        outcome,
        ..
    } = found.pop().ok_or(Error::NoCharge)?;
    for (fault, count) in elsewhere.within(0..rows) {
        *faults.entry(fault).or_default() += count;
    }
    Ok(Single {
        direction,
        held: totals.held,
        faults,
        outcome: outcome?,
    })
}
