//! Stale readings: a logger repeats the last voltage until its sensor gives a new one.

use std::ops::Range;

use fastica_numerics::vector::windows_where;

use super::scan::steps_where;
use super::voltage::VoltageStats;
use crate::fault::Fault;
use crate::records::Selection;

/// A fresh reading after stale ones jumps by more than this many levels of the rounding.
const MIN_JUMP_LEVELS: f64 = 2.5;
/// If repeats before jumps carry this fraction of the charge, all repeats of the segment are stale.
const MIN_STALE_CHARGE: f64 = 0.125;
/// Otherwise, only a reading that is repeated this often before its jump is stale.
const MIN_REPEATS: usize = 12;

/// The last rows, if they repeat a whole message. No jump ends those, but a current that changed
/// in most rows stands still too.
fn frozen_end(rows: &Selection) -> Range<usize> {
    let (voltage, current, len) = (&rows.voltage, &rows.current, rows.len());
    let is_repeat = |&i: &usize| voltage[i] == voltage[i - 1] && current[i] == current[i - 1];
    let first = len - (1..current.len()).rev().take_while(is_repeat).count();
    let was_changing = || {
        let before = current[first.saturating_sub(2 * MIN_REPEATS)..first].windows(2);
        before.filter(|pair| pair[0] != pair[1]).count() >= MIN_REPEATS
    };
    if len - first >= MIN_REPEATS && was_changing() {
        first..len
    } else {
        len..len
    }
}

/// Repeats of a reading that was not refreshed, which show in the jump that ends them.
pub fn stale(rows: &Selection, sign: f64, stats: VoltageStats) -> Vec<(usize, Fault)> {
    let voltage = &rows.voltage[..];
    let jump = MIN_JUMP_LEVELS * stats.resolution();
    let repeats_up_to = |last: usize| {
        let earlier = voltage[..last]
            .iter()
            .rev()
            .take_while(|&&v| v == voltage[last]);
        last + 1 - earlier.count()..last + 1
    };
    let before_jumps = windows_where(voltage, |[a, b, c]| (a == b) & (sign * (c - b) > jump));
    let mut repeats: Vec<Range<usize>> = before_jumps
        .into_iter()
        .map(|i| repeats_up_to(i + 1))
        .collect();
    // Noise also repeats a value by chance before a jump, but seldom, and not for long; and a
    // row that is logged twice carries no charge.
    let passed = |run: &Range<usize>| rows.capacity[run.end - 1] - rows.capacity[run.start - 1];
    if repeats.iter().map(passed).sum::<f64>() > MIN_STALE_CHARGE * rows.capacity[rows.len() - 1] {
        repeats = steps_where(voltage, |a, b| a != b)
            .into_iter()
            .map(repeats_up_to)
            .collect();
    } else {
        repeats.retain(|run| run.len() >= MIN_REPEATS);
    }
    repeats
        .into_iter()
        .chain([frozen_end(rows)])
        .flatten()
        .map(|i| (i, Fault::Stale))
        .collect()
}
