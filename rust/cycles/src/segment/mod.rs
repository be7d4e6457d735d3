//! Segmenting: from one cell's records to its charges and discharges.
//!
//! A [`Log`] drops the rows that cannot be integrated, and sums the net charge. The log is cut into
//! half cycles where the net charge turns. Each half cycle loses its rests and its bad voltages,
//! and is split into segments where the voltage restarts. A segment without its constant-voltage
//! holds is a [`Trace`](crate::Trace).
//!
//! Each file starts with the thresholds of its stage. Almost all are relative to the log itself.

mod conditions;
mod counter;
mod dips;
mod half_cycles;
mod hold;
mod load;
mod log;
mod prepared;
mod rests;
mod scan;
mod soc;
mod split;
mod stale;
mod string;
mod totals;
mod transients;
mod voltage;
mod voltage_control;

use std::ops::Range;

use fastica_numerics::interrupt;
use rayon::prelude::*;

use crate::fault::{Fault, Faults, RowFaults};
use crate::records::Sample;
use crate::{Direction, Error, Records, Result, Trace};
pub(crate) use conditions::Conditions;
pub use dips::{Dip, DipKind};
use half_cycles::{HalfCycle, half_cycles};
use hold::Held;
use load::{Load, is_mostly_noise};
pub(crate) use load::{MAX_NOISE, MIN_STEP, STEADY};
use log::Log;
pub(crate) use log::{DATES, GAP_FACTOR, MAX_READING, SECONDS_PER_HOUR};
use prepared::PreparedSegment;
use rests::under_load;
pub(crate) use scan::{falls_smoothly, ranges_between, steps_where};
use string::Origin;
use totals::Span;
pub use totals::Totals;

/// A remnant of fewer rows is a pulse or a spike.
const MIN_REMNANT_ROWS: usize = 20;
/// In a log that is mostly noise, a load is real if its current is this many times the noise...
const MIN_LOAD_TO_NOISE: f64 = 5.0;
/// ...or if it moves the voltage by this fraction, which a random walk of the charge does not.
const MIN_VOLTAGE_CHANGE: f64 = 0.01;

/// A charge or discharge, with the result of its analysis.
#[derive(Debug)]
pub(crate) struct Segment<T> {
    /// From its first row under load to its last.
    pub rows: Range<usize>,
    pub direction: Direction,
    /// The time of its first row; NaN if none was logged.
    pub start_time: f64,
    pub totals: Totals,
    pub conditions: Conditions,
    /// Whether it is only a remnant, which more rows might merge into a neighbour.
    pub remnant: bool,
    pub faults: Faults,
    pub outcome: Result<T>,
}

/// Cuts `records` into segments and applies `analyse` to each, on several threads if `parallel`.
///
/// `previous` is the row before `records`. Also returns the faults, with their rows, that lie in no
/// segment.
pub(crate) fn segments<T: Send>(
    records: &Records,
    previous: Sample,
    parallel: bool,
    analyse: impl Fn(&Trace) -> Result<T> + Sync,
) -> (Vec<Segment<T>>, RowFaults) {
    if !records.string_voltage.is_empty() {
        return string::shared_segments(records, previous, parallel, &analyse);
    }
    interrupt::poll_now();
    let mut row_faults = RowFaults::default();
    let has_rows = !records.is_empty();
    let log = Log::new(records, previous, &mut row_faults);
    let half_cycles = half_cycles(&log.rows.capacity, &log.rows.voltage);
    let noisy = half_cycles.len() > 2 && is_mostly_noise(&log.rows);
    let loads: Vec<Load> = half_cycles
        .iter()
        .map(|half_cycle| {
            Load::of(
                &log.rows.slice(half_cycle.rows.clone()),
                half_cycle.direction.sign(),
            )
        })
        .collect();
    let largest = loads.iter().map(|load| load.working).fold(0.0, f64::max);
    let run = |(half_cycle, &load): (&HalfCycle, &Load)| {
        if half_cycle.remnant && load.is_rest_beside(largest)
            || noisy && !shows_load(&log, half_cycle, load)
        {
            return Default::default();
        }
        interrupt::poll_now();
        let (mut segments, row_faults) = segments_of(&log, half_cycle, load, Origin::Own, &analyse);
        // Noise round zero is rest, unless the voltage shows that charge did flow.
        if (half_cycle.remnant || noisy) && load.is_noise() {
            segments.retain(|segment| segment.outcome.is_ok());
        }
        (segments, row_faults)
    };
    let found: Vec<_> = if parallel {
        half_cycles.par_iter().zip(&loads).map(run).collect()
    } else {
        half_cycles.iter().zip(&loads).map(run).collect()
    };
    let mut all = Vec::with_capacity(found.iter().map(|(segments, _)| segments.len()).sum());
    for (segments, more) in found {
        all.extend(segments);
        row_faults.0.extend(more.0);
    }
    if has_rows && all.is_empty() {
        row_faults.push(0, Fault::Idle);
    }
    row_faults.0.sort_unstable();
    for segment in &mut all {
        segment.faults = row_faults.within(segment.rows.clone());
    }
    row_faults.0.retain(|&(row, _)| {
        let after = all.partition_point(|segment| segment.rows.end <= row);
        all.get(after)
            .is_none_or(|segment| row < segment.rows.start)
    });
    (all, row_faults)
}

/// Whether a half cycle is more than noise: its current is steady, or its voltage moves.
fn shows_load(log: &Log, half_cycle: &HalfCycle, load: Load) -> bool {
    let (first, last) = (
        log.rows.voltage[half_cycle.rows.start],
        log.rows.voltage[half_cycle.rows.end - 1],
    );
    let steady =
        half_cycle.rows.len() >= MIN_REMNANT_ROWS && load.working > MIN_LOAD_TO_NOISE * load.noise;
    steady || half_cycle.direction.sign() * (last - first) > MIN_VOLTAGE_CHANGE * first.abs()
}

fn segments_of<T>(
    log: &Log,
    half_cycle: &HalfCycle,
    load: Load,
    origin: Origin,
    analyse: &impl Fn(&Trace) -> Result<T>,
) -> (Vec<Segment<T>>, RowFaults) {
    let mut row_faults = RowFaults::default();
    let mut loaded = under_load(log, half_cycle, load, &mut row_faults);
    if loaded.rows.is_empty() || half_cycle.remnant && loaded.rows.len() < MIN_REMNANT_ROWS {
        return (Vec::new(), row_faults);
    }
    let (direction, sign) = (half_cycle.direction, half_cycle.direction.sign());
    let whole = [loaded.rows.row(0), loaded.rows.row(loaded.rows.len() - 1)];
    let stats = voltage::clean(&mut loaded, sign, load, &mut row_faults);
    let parts = match stats {
        Some(stats) if origin == Origin::Own => split::split(&loaded, sign, stats),
        Some(_) => Vec::from_iter(Some(0..loaded.rows.len())),
        None => Vec::from_iter(Some(0..0)),
    };
    let segment = |indices: &Range<usize>| {
        let rows = || loaded.rows.slice(indices.clone());
        let (is_first, is_last) = (indices.start == 0, indices.end == loaded.rows.len());
        let first = if is_first {
            whole[0]
        } else {
            loaded.rows.row(indices.start)
        };
        let last = if is_last {
            whole[1]
        } else {
            loaded.rows.row(indices.end - 1)
        };
        // The rest between two segments belongs to the earlier one.
        let start = if is_first {
            half_cycle.rows.start
        } else {
            log.rows.index_from(first)
        };
        let end = if is_last {
            half_cycle.rows.end
        } else {
            log.rows.index_from(loaded.rows.row(indices.end))
        };
        let span = Span {
            log,
            loaded: [first, last].map(|row| log.rows.index_from(row)),
            whole: [start, end - 1],
            runs: &loaded.runs,
            sign,
            load,
        };
        let known_load = (parts.len() == 1).then_some(load);
        let prepared = stats.map(|stats| {
            PreparedSegment::new(
                rows(),
                &loaded,
                direction,
                known_load,
                stats,
                origin,
                &mut row_faults,
            )
        });
        let totals = Totals::of(
            &span,
            &rows(),
            prepared.as_ref().map_or(&Held::default(), |its| &its.held),
        );
        let outcome = match &prepared {
            Some(prepared) => prepared
                .trace(&totals, &span)
                .and_then(|trace| analyse(&trace)),
            None => Err(Error::NoValues("voltage")),
        };
        let start_time = loaded
            .rows
            .time
            .get(indices.start)
            .or(log.rows.time.get(span.loaded[0]));
        Segment {
            rows: first..last + 1,
            direction,
            start_time: start_time.copied().unwrap_or(f64::NAN),
            totals,
            conditions: Conditions::of(&span, &rows(), stats),
            remnant: half_cycle.remnant,
            faults: Faults::new(),
            outcome,
        }
    };
    let found = parts.iter().map(segment).collect();
    (found, row_faults)
}
