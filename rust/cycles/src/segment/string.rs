//! The cells of a series string share their segments.
//!
//! The segments are found from the string's current and its median cell voltage, which are the same
//! for all its cells. So neither a cell's noise nor its balancer moves their ends. Each thread
//! remembers the strings that it has segmented, so the other cells of a string only look them up.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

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
/// A thread remembers this many windows of strings: far more than one batch has.
const MAX_REMEMBERED: usize = 4096;

type Segmented = (Vec<Segment<()>>, RowFaults);

thread_local! {
    /// By the [`fingerprint`] of their records.
    static SEGMENTED: RefCell<HashMap<u128, Rc<Segmented>>> = RefCell::default();
}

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
    let (shared, outside) = &*segmented_once(string, parallel);

    let mut log_faults = RowFaults::default();
    let log = Log::new(&cell, previous, &mut log_faults);
    let of_cell = |shared: &Segment<()>| match shared.outcome {
        Ok(()) => own_segment(&log, &log_faults, shared, analyse),
        Err(ref error) => failed(error.clone(), shared),
    };
    let found = if parallel {
        shared.par_iter().map(of_cell).collect()
    } else {
        shared.iter().map(of_cell).collect()
    };
    (found, outside.clone())
}

fn segmented_once(mut string: Records, parallel: bool) -> Rc<Segmented> {
    let key = fingerprint(&mut string);
    SEGMENTED
        .with_borrow(|known| known.get(&key).cloned())
        .unwrap_or_else(|| {
            let found = Rc::new(segments(&string, Sample::NONE, parallel, check_length));
            SEGMENTED.with_borrow_mut(|known| {
                if known.len() >= MAX_REMEMBERED {
                    known.clear();
                }
                known.insert(key, found.clone());
            });
            found
        })
}

/// A hash of every value. The standard hasher would take as long as segmenting.
fn fingerprint(records: &mut Records) -> u128 {
    const ODD: u128 = 0x2360_ED05_1FC6_5DA4_4385_DF64_9FCC_F645;
    let mix = |hash: u128, bits: u64| (hash ^ u128::from(bits)).wrapping_mul(ODD).rotate_left(61);
    records.columns_mut().iter().fold(ODD, |hash, column| {
        let values = column.iter().map(|value| value.to_bits());
        values.fold(mix(hash, column.len() as u64), mix)
    })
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
    shared: &Segment<()>,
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
        rows: shared.rows.clone(),
        start_time: shared.start_time,
        remnant: shared.remnant,
        ..own
    }
}

fn failed<T>(error: Error, shared: &Segment<()>) -> Segment<T> {
    Segment {
        rows: shared.rows.clone(),
        direction: shared.direction,
        start_time: shared.start_time,
        totals: shared.totals,
        conditions: shared.conditions,
        remnant: shared.remnant,
        faults: shared.faults.clone(),
        outcome: Err(error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Direction;

    /// A charge and a discharge of 200 rows each, of a cell that lies `offset` volts above its string.
    fn cell(offset: f64, turn: usize) -> Records<'static> {
        let rows = || (0..400).map(|row| (row as f64, turn as f64));
        let string: Vec<f64> = rows()
            .map(|(k, turn)| 4.0 - 0.003 * (k - turn).abs())
            .collect();
        Records {
            voltage: string.iter().map(|volts| volts + offset).collect(),
            time: rows().map(|(k, _)| 10.0 * k).collect(),
            current: rows().map(|(k, turn)| (turn - k).signum()).collect(),
            string_voltage: string.into(),
            ..Default::default()
        }
    }

    /// The rows, the direction and the first voltage of each segment.
    fn found(records: &Records) -> Vec<(std::ops::Range<usize>, Direction, Option<f64>)> {
        let first_voltage = |trace: &Trace| Ok(trace.voltage[0]);
        let (segments, _) = segments(records, Sample::NONE, false, first_voltage);
        let describe = |one: Segment<f64>| (one.rows, one.direction, one.outcome.ok());
        segments.into_iter().map(describe).collect()
    }

    #[test]
    fn a_string_is_segmented_once_and_each_cell_keeps_its_voltage() {
        let (median, low) = (found(&cell(0.0, 200)), found(&cell(-0.05, 200)));
        assert_eq!(SEGMENTED.with_borrow(HashMap::len), 1);
        assert_eq!(median.len(), 2);
        for (median, low) in median.into_iter().zip(low) {
            assert_eq!((median.0, median.1), (low.0, low.1));
            assert!((median.2.unwrap() - low.2.unwrap() - 0.05).abs() < 1e-9);
        }
    }

    #[test]
    fn another_string_has_segments_of_its_own() {
        let ends = [200, 150].map(|turn| found(&cell(0.0, turn))[0].0.end);
        assert_eq!(ends, [201, 151]);
    }

    #[test]
    fn a_cell_without_readings_still_has_the_segments() {
        let (sound, dead) = (found(&cell(0.0, 200)), found(&cell(f64::NAN, 200)));
        let without_curves = sound.into_iter().map(|(rows, way, _)| (rows, way, None));
        assert_eq!(dead, Vec::from_iter(without_curves));
    }
}
