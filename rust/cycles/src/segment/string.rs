//! The cells of a series string share their segments.
//!
//! The segments are found from the string's current and its median cell voltage, which are the same
//! for all its cells. So neither a cell's noise nor its balancer moves their ends.

use std::borrow::Cow;

use rayon::prelude::*;

use super::half_cycles::HalfCycle;
use super::load::Load;
use super::log::Log;
use super::{Segment, segments, segments_of};
use crate::fault::RowFaults;
use crate::records::Sample;
use crate::{Error, Records, Result, Trace};

/// Each cell may lose a few rows of its own, and must still have enough for a curve.
const MIN_STRING_SAMPLES: usize = 2 * Trace::MIN_SAMPLES;

/// Whose voltage and current a segment was found from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Own,
    /// The segment is not split again, and has a constant-voltage hold only if the string has.
    String {
        has_hold: bool,
    },
}

/// As [`segments`], for the `records` of one cell that also hold those of its string.
pub(super) fn shared_segments<T: Send>(
    records: &Records,
    previous: Sample,
    parallel: bool,
    analyse: &(impl Fn(&Trace) -> Result<T> + Sync),
) -> (Vec<Segment<T>>, RowFaults) {
    let mut cell = records.slice(0..records.len());
    let (voltage, current) = (
        std::mem::take(&mut cell.string_voltage),
        std::mem::take(&mut cell.string_current),
    );
    let mut string = cell.slice(0..cell.len());
    string.voltage = Cow::Borrowed(&voltage);
    if !current.is_empty() {
        string.current = Cow::Borrowed(&current);
    }
    let (shared, outside) = segments(&string, Sample::NONE, parallel, check_length);

    let mut log_faults = RowFaults::default();
    let log = Log::new(&cell, previous, &mut log_faults);
    let of_cell = |shared: Segment<()>| match shared.outcome {
        Ok(()) => own_segment(&log, &log_faults, shared, analyse),
        Err(ref error) => failed(error.clone(), shared),
    };
    let found = if parallel {
        shared.into_par_iter().map(of_cell).collect()
    } else {
        shared.into_iter().map(of_cell).collect()
    };
    (found, outside)
}

fn check_length(string: &Trace) -> Result<()> {
    match string.voltage.len() {
        MIN_STRING_SAMPLES.. => Ok(()),
        count => Err(Error::Untrustworthy(format!(
            "too few samples: {count} usable, and the cells of a pack need at least {MIN_STRING_SAMPLES}"
        ))),
    }
}

/// Analyses the cell's own voltage and current in the rows of a `shared` segment.
fn own_segment<T>(
    log: &Log,
    log_faults: &RowFaults,
    shared: Segment<()>,
    analyse: &impl Fn(&Trace) -> Result<T>,
) -> Segment<T> {
    let half_cycle = HalfCycle {
        rows: log.rows.index_from(shared.rows.start)..log.rows.index_from(shared.rows.end),
        direction: shared.direction,
        remnant: false,
    };
    if half_cycle.rows.len() < Trace::MIN_SAMPLES {
        return failed(Error::TooShort(half_cycle.rows.len()), shared);
    }
    let rows = log.rows.slice(half_cycle.rows.clone());
    let load = Load::of(&rows, shared.direction.sign());
    let analysed =
        |has_hold| segments_of(log, &half_cycle, load, Origin::String { has_hold }, analyse);
    let (mut found, mut faults) = analysed(shared.totals.held > 0.0);
    if let [
        Segment {
            outcome: Err(Error::OnlyHold(_)),
            ..
        },
    ] = found[..]
    {
        (found, faults) = analysed(false);
    }
    let Some(own) = found.pop() else {
        return failed(Error::NoCharge, shared);
    };
    faults.0.extend(&log_faults.0);
    faults.0.sort_unstable();
    Segment {
        faults: faults.within(shared.rows.clone()),
        rows: shared.rows,
        start_time: shared.start_time,
        remnant: shared.remnant,
        ..own
    }
}

fn failed<T>(error: Error, shared: Segment<()>) -> Segment<T> {
    Segment {
        rows: shared.rows,
        direction: shared.direction,
        start_time: shared.start_time,
        totals: shared.totals,
        conditions: shared.conditions,
        remnant: shared.remnant,
        faults: shared.faults,
        outcome: Err(error),
    }
}
