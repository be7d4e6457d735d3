//! Segmenting: from one cell's records to its charges and discharges.
//!
//! A [`Log`] drops the rows that cannot be integrated and sums the net charge. That is cut into
//! legs at its turns. Each leg loses its rests and its bad voltages, and is split where the voltage
//! starts afresh. What is left, less its constant-voltage holds, is a [`Trace`](crate::Trace).
//! Every threshold is relative to the log itself.

mod counter;
mod hold;
mod legs;
mod load;
mod log;
mod part;
mod scan;
mod upsets;
mod voltage;

use std::ops::Range;

use fastica_numerics::interrupt;
use rayon::prelude::*;

use crate::fault::{Events, Fault, Faults};
use crate::{Direction, Error, Records, Result, Trace};
use legs::{Leg, legs};
use load::{Load, is_mostly_noise, under_load};
pub(crate) use load::{MAX_NOISE, MIN_STEP, STEADY};
use log::Log;
pub(crate) use log::{GAP_FACTOR, MAX_READING, SECONDS_PER_HOUR};
use part::Part;

/// A remnant of fewer rows is a pulse or a spike.
const REMNANT_ROWS: usize = 20;

/// A charge or discharge, with what became of it.
#[derive(Debug)]
pub(crate) struct Segment<T> {
    /// From its first row under load to its last.
    pub rows: Range<usize>,
    pub direction: Direction,
    /// The time of its first row; NaN if none was logged.
    pub start_time: f64,
    /// The charge of its constant-voltage holds, in ampere-hours.
    pub held: f64,
    /// Whether it is only a remnant, which more rows might merge into a neighbour.
    pub remnant: bool,
    pub faults: Faults,
    pub outcome: Result<T>,
}

/// Cuts `records` into segments and applies `analyse` to each, on several threads if `parallel`.
///
/// Also returns the faults, with their rows, that lie in no segment.
pub(crate) fn segments<T: Send>(
    records: Records,
    parallel: bool,
    analyse: impl Fn(&Trace) -> Result<T> + Sync,
) -> (Vec<Segment<T>>, Events) {
    interrupt::poll_now();
    let mut events = Events::default();
    let has_rows = !records.is_empty();
    let log = Log::new(records, &mut events);
    let legs = legs(&log.rows.capacity);
    let noisy = legs.len() > 2 && is_mostly_noise(&log.rows);
    let loads: Vec<Load> = legs
        .iter()
        .map(|leg| Load::of(&log.rows.slice(leg.rows.clone()), leg.direction.sign()))
        .collect();
    let largest = loads.iter().map(|load| load.working).fold(0.0, f64::max);
    let run = |(leg, &load): (&Leg, &Load)| {
        if leg.remnant && load.is_rest_beside(largest) || noisy && !shows_load(&log, leg, load) {
            return Default::default();
        }
        interrupt::poll_now();
        let (mut segments, events) = segments_of(&log, leg, load, &analyse);
        // Noise round zero is rest, unless the voltage shows that charge did flow.
        if (leg.remnant || noisy) && load.is_noise() {
            segments.retain(|segment| segment.outcome.is_ok());
        }
        (segments, events)
    };
    let found: Vec<_> = if parallel {
        legs.par_iter().zip(&loads).map(run).collect()
    } else {
        legs.iter().zip(&loads).map(run).collect()
    };
    let mut all = Vec::new();
    for (segments, more) in found {
        all.extend(segments);
        events.0.extend(more.0);
    }
    if has_rows && all.is_empty() {
        events.push(0, Fault::Idle);
    }
    events.0.sort_unstable();
    for segment in &mut all {
        segment.faults = events.within(segment.rows.clone());
    }
    events.0.retain(|&(row, _)| {
        let after = all.partition_point(|segment| segment.rows.end <= row);
        all.get(after)
            .is_none_or(|segment| row < segment.rows.start)
    });
    (all, events)
}

/// Whether a leg is more than a random walk of noise: its current is steady, or its voltage moves.
fn shows_load(log: &Log, leg: &Leg, load: Load) -> bool {
    let (first, last) = (
        log.rows.voltage[leg.rows.start],
        log.rows.voltage[leg.rows.end - 1],
    );
    let steady = leg.rows.len() >= REMNANT_ROWS && load.working > 5.0 * load.noise;
    steady || leg.direction.sign() * (last - first) > 0.01 * first.abs()
}

fn segments_of<T>(
    log: &Log,
    leg: &Leg,
    load: Load,
    analyse: &impl Fn(&Trace) -> Result<T>,
) -> (Vec<Segment<T>>, Events) {
    let mut events = Events::default();
    let mut loaded = under_load(log, leg, load, &mut events);
    if loaded.rows.is_empty() || leg.remnant && loaded.rows.len() < REMNANT_ROWS {
        return (Vec::new(), events);
    }
    let whole = loaded.rows.row(0)..loaded.rows.row(loaded.rows.len() - 1) + 1;
    let segment = |rows, start_time: Option<&f64>, held, outcome| Segment {
        rows,
        direction: leg.direction,
        start_time: start_time.copied().unwrap_or(f64::NAN),
        held,
        remnant: leg.remnant,
        faults: Faults::new(),
        outcome,
    };
    let Some(stats) = voltage::clean(&mut loaded, leg.direction.sign(), load, &mut events) else {
        let unreadable = segment(
            whole,
            log.rows.time.get(leg.rows.start),
            0.0,
            Err(Error::NoValues("voltage")),
        );
        return (vec![unreadable], events);
    };
    let parts = part::split(&loaded, leg.direction.sign(), stats);
    let mut found = Vec::with_capacity(parts.len());
    for indices in &parts {
        let rows = loaded.rows.slice(indices.clone());
        let first = if indices.start == 0 {
            whole.start
        } else {
            rows.row(0)
        };
        let end = if indices.end == loaded.rows.len() {
            whole.end
        } else {
            rows.row(rows.len() - 1) + 1
        };
        let part = Part::new(
            rows,
            &loaded,
            leg.direction,
            (parts.len() == 1).then_some(load),
            stats,
            &mut events,
        );
        let outcome = part.trace().and_then(|trace| analyse(&trace));
        let start_time = loaded.rows.time.get(indices.start);
        found.push(segment(first..end, start_time, part.held, outcome));
    }
    (found, events)
}
