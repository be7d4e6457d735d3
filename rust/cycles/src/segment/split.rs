//! Splitting a half cycle into segments, as in a log that holds only charges.

use std::ops::Range;

use fastica_numerics::vector::extent;

use super::log::{MIN_UNSEEN_SECONDS, SECONDS_PER_HOUR};
use super::rests::{LoadedRows, marks_within};
use super::scan::{ranges_between, steps_where};
use super::voltage::VoltageStats;
use crate::Trace;

/// The voltage restarts if it falls back by this fraction of its range...
const SETBACK: f64 = 0.5;
/// ...or by this fraction across a break in the log, where the cell may have been emptied unseen.
const SETBACK_AT_BREAK: f64 = 0.2;
/// A smaller setback than this many times the scatter is noise.
const MIN_SETBACK_OF_SCATTER: f64 = 2.0;
/// After a restart, this fraction of the setback remains once this fraction of the charge and this
/// many rows have passed. After a pause or a glitch, the voltage is back by then.
const LASTING_SETBACK: f64 = 0.2;
const LASTING_CHARGE: f64 = 0.05;
const LASTING_ROWS: usize = 3;
/// A fall of the current to below this fraction explains a setback.
const CURRENT_FALL: f64 = 0.8;
/// After a pause, the voltage is back where it was within this many seconds of load.
const RECOVERY_SECONDS: f64 = 120.0;
/// A pause is long if it lasts an hour, and this many times as long as the load around it.
const LONG_PAUSE: f64 = 2.0;

/// Cuts a half cycle where its voltage restarts, and at long pauses.
pub fn split(loaded: &LoadedRows, sign: f64, stats: VoltageStats) -> Vec<Range<usize>> {
    let rows = &loaded.rows;
    let range = stats.extent.range();
    let min_setback = (SETBACK_AT_BREAK * range).max(MIN_SETBACK_OF_SCATTER * stats.scatter());
    let mut cuts = if stats.extent.worst_setback(sign) > min_setback {
        steps_where(&rows.voltage, |a, b| sign * (a - b) > min_setback)
    } else {
        Vec::new()
    };

    let soon = LASTING_CHARGE * rows.capacity[rows.len() - 1] / (cuts.len() + 1) as f64;
    let lasts = |i: usize, setback: f64| {
        let later = rows
            .capacity
            .partition_point(|&q| q < rows.capacity[i + 1] + soon);
        let (earlier, later) = (
            i.saturating_sub(LASTING_ROWS),
            later.max(i + 1 + LASTING_ROWS).min(rows.len() - 1),
        );
        sign * (rows.voltage[earlier] - rows.voltage[later]) > LASTING_SETBACK * setback
    };
    cuts.retain(|&i| {
        let current_falls =
            rows.has_current() && rows.current[i + 1].abs() < CURRENT_FALL * rows.current[i].abs();
        let setback = sign * (rows.voltage[i] - rows.voltage[i + 1]);
        !marks_within(&loaded.after_break, rows, i..i + 2).is_empty()
            || setback > SETBACK * range && !current_falls && lasts(i, setback)
    });
    // So many restarts mean that the rows are not in order.
    if cuts.len() * 2 * Trace::MIN_SAMPLES > rows.len() {
        cuts.clear();
    }
    cuts.extend(ends_of_sessions(loaded, sign, stats));
    cuts.sort_unstable();
    cuts.dedup();
    let paused =
        rows.has_current() && !(loaded.resumed.is_empty() && loaded.after_break.is_empty());
    let at_pauses = |part: Range<usize>| {
        let pauses = if paused {
            long_pauses(&rows.time[part.clone()])
        } else {
            Vec::new()
        };
        ranges_between(part.len(), pauses)
            .map(move |run| part.start + run.start..part.start + run.end)
    };
    ranges_between(rows.len(), cuts)
        .flat_map(at_pauses)
        .collect()
}

/// The rows before a gap across which the charge did not simply go on: the voltage fell back and
/// stayed back, or the gap is long beside the load before and after it. A vehicle or a BMS that
/// logs only while it charges has such a gap after each session.
fn ends_of_sessions(loaded: &LoadedRows, sign: f64, stats: VoltageStats) -> Vec<usize> {
    let rows = &loaded.rows;
    let (time, voltage) = (&rows.time, &rows.voltage);
    let mut starts: Vec<usize> = loaded
        .after_break
        .iter()
        .map(|&row| rows.index_from(row))
        .collect();
    starts.retain(|&start| {
        0 < start && start < rows.len() && time[start] - time[start - 1] > MIN_UNSEEN_SECONDS
    });
    starts.dedup();
    let sessions: Vec<_> =
        ranges_between(rows.len(), starts.iter().map(|start| start - 1)).collect();
    let is_end = |pair: &&[Range<usize>]| {
        let (last, next) = (pair[0].end - 1, pair[1].start);

        let settled = pair[1]
            .clone()
            .find(|&i| time[i] - time[next] > RECOVERY_SECONDS)
            .unwrap_or(next);
        // A few rows of braking may follow a charge. The lowest voltage of a drive is only a peak
        // of load.
        let furthest = if sign > 0.0 {
            extent(&voltage[pair[0].clone()])[1]
        } else {
            voltage[last]
        };
        let stays_back = sign * (furthest - voltage[settled]) > stats.wander();
        let seconds = |session: &Range<usize>| time[session.end - 1] - time[session.start];
        let long = SECONDS_PER_HOUR.max(LONG_PAUSE * (seconds(&pair[0]) + seconds(&pair[1])));
        let rest_was_logged = loaded.resumed.binary_search(&rows.row(next)).is_ok();
        !rest_was_logged && (stays_back || time[next] - time[last] > long)
    };
    sessions
        .windows(2)
        .filter(is_end)
        .map(|pair| pair[0].end - 1)
        .collect()
}

fn long_pauses(time: &[f64]) -> Vec<usize> {
    let mut pauses = steps_where(time, |a, b| b - a > SECONDS_PER_HOUR);
    if pauses.is_empty() {
        return pauses;
    }
    let intervals = time.windows(2).map(|pair| (pair[1] - pair[0]).max(0.0));
    let under_load: f64 = intervals
        .filter(|&interval| interval <= SECONDS_PER_HOUR)
        .sum();
    pauses.retain(|&i| under_load > 0.0 && time[i + 1] - time[i] > LONG_PAUSE * under_load);
    pauses
}
