//! The rows of one cycle, segmented a window at a time so that memory stays bounded.

use super::Cycles;
use crate::fault::{Fault, Faults};
use crate::records::Sample;
use crate::segment::{Segment, segments};
use crate::{Analysed, Recipe, Records, Trace};

/// The rows that are segmented together. While one segment fills the window, the window is
/// doubled, up to `MAX_WINDOW`.
const WINDOW: usize = 1 << 18;
const MAX_WINDOW: usize = 1 << 23;
/// A window is doubled if less than one part in this many of its rows is final. Otherwise the same
/// rows would be segmented again and again.
const MIN_FINAL_PARTS: usize = 8;
/// The last of this many parts of a window is its edge, where a segment may start unnoticed.
const EDGE_PARTS: usize = 64;
/// Below this many rows, sharing a cycle's segments among threads costs more than it saves.
const PARALLEL_ROWS: usize = 1 << 15;

/// Consecutive rows of one cell and cycle, in the chunks in which they arrived.
#[derive(Debug)]
pub struct CycleRows<'a> {
    cycle: Option<i64>,
    /// The cell's rows before these.
    first_row: usize,
    /// The last of those rows.
    previous: Sample,
    rows: usize,
    window: usize,
    /// Whether the first rows continue a segment that was cut at `MAX_WINDOW`.
    follows_cut: bool,
    /// The cell's rows among these that were logged under another cycle, ascending.
    stray_rows: Vec<usize>,
    chunks: Vec<Records<'a>>,
}

/// The segments of one cycle. Rows are counted from the start of the cell.
#[derive(Debug)]
pub struct CycleResults {
    pub cycle: Option<i64>,
    pub segments: Vec<Segment<Analysed>>,
    /// Faults outside the segments, each group with its first row.
    pub other_faults: Vec<(usize, Faults)>,
    /// The rows that cannot be analysed until more arrive.
    pub waiting: Option<CycleRows<'static>>,
}

/// Adds rows to the last of a cell's `cycles`, or starts a new one.
pub fn add<'a>(cycles: &mut Vec<CycleRows<'a>>, cycle: Option<i64>, records: Records<'a>) {
    let cycle = match cycle {
        Some(Cycles::BLANK) => cycles.last().and_then(|last| last.cycle).or(Some(0)),
        numbered => numbered,
    };
    let continues =
        |other: &CycleRows| other.cycle == cycle && other.chunks[0].has_columns_of(&records);
    if let [.., before, single] = &mut cycles[..]
        && single.may_be_stray_after(before)
        && continues(before)
    {
        before.stray_rows.push(single.first_row);
        before.rows += 1;
        before.chunks.append(&mut single.chunks);
        cycles.pop();
    }
    match cycles.last_mut() {
        Some(last) if continues(last) => {
            last.rows += records.len();
            last.chunks.push(records);
        }
        last => {
            let (first_row, previous) = last.map_or((0, Sample::NONE), |last| {
                (last.first_row + last.rows, last.sample_before(last.rows))
            });
            cycles.push(CycleRows {
                cycle,
                first_row,
                previous,
                rows: records.len(),
                window: WINDOW,
                follows_cut: false,
                stray_rows: Vec::new(),
                chunks: vec![records],
            });
        }
    }
}

/// Counts a cell's `cycles`, from the first, that no later row can extend.
pub fn complete(cycles: &[CycleRows]) -> usize {
    match cycles {
        [earlier @ .., before, single] if single.may_be_stray_after(before) => earlier.len(),
        _ => cycles.len().saturating_sub(1),
    }
}

impl CycleRows<'_> {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether this may be a single mislabelled row, after which the cycle `before` continues.
    fn may_be_stray_after(&self, before: &CycleRows) -> bool {
        self.rows == 1 && before.rows > 1 && self.chunks[0].has_columns_of(&before.chunks[0])
    }

    /// Analyses every full window. The remaining rows are analysed only if the cycle is `complete`.
    pub fn analyse(mut self, recipe: &Recipe, complete: bool) -> CycleResults {
        let analyse = |trace: &Trace| recipe.apply(trace);
        let mut results = CycleResults {
            cycle: self.cycle,
            segments: Vec::new(),
            other_faults: Vec::new(),
            waiting: None,
        };
        let mut done = 0;
        while done < self.rows && (complete || self.rows - done > self.window) {
            let len = self.window.min(self.rows - done);
            let (mut segments, other_faults) = segments(
                &self.records(done, len),
                self.sample_before(done),
                len > PARALLEL_ROWS,
                analyse,
            );
            let (mut final_rows, mut is_cut) = (len, false);
            if done + len < self.rows {
                final_rows = count_final_rows(&segments, len);
                if final_rows < len / MIN_FINAL_PARTS {
                    if self.window < MAX_WINDOW {
                        self.window *= 2;
                        continue;
                    }
                    final_rows = len;
                    is_cut = segments
                        .last()
                        .is_some_and(|last| last.rows.end > len - len / EDGE_PARTS);
                }
                segments.retain(|segment| segment.rows.start < final_rows);
            }
            if std::mem::replace(&mut self.follows_cut, is_cut) {
                mark_as_cut(segments.first_mut());
            }
            if is_cut {
                mark_as_cut(segments.last_mut());
            }
            let first = self.first_row + done;
            for segment in &mut segments {
                segment.rows = first + segment.rows.start..first + segment.rows.end;
                let before = |row| self.stray_rows.partition_point(|&stray| stray < row);
                if let count @ 1.. = before(segment.rows.end) - before(segment.rows.start) {
                    segment.faults.insert(Fault::StrayCycle, count);
                }
            }
            results.segments.append(&mut segments);
            let first_fault = other_faults.0.first().filter(|stray| stray.0 < final_rows);
            results.other_faults.extend(
                first_fault.map(|stray| (first + stray.0, other_faults.within(0..final_rows))),
            );
            (done, self.window) = (done + final_rows, WINDOW);
        }
        if !complete {
            results.waiting = Some(self.into_remainder(done));
        }
        results
    }

    /// An owned copy of the rows after the first `done`.
    fn into_remainder(self, mut done: usize) -> CycleRows<'static> {
        let (first_row, rows) = (self.first_row + done, self.rows - done);
        let previous = self.sample_before(done);
        let mut remainder = Records::default();
        for chunk in self.chunks {
            let skipped = done.min(chunk.len());
            done -= skipped;
            if skipped == 0 && remainder.is_empty() {
                // Rows that wait through many batches are moved, not copied each time.
                remainder = chunk.into_owned();
            } else {
                remainder.append(&chunk.slice(skipped..chunk.len()));
            }
        }
        CycleRows {
            cycle: self.cycle,
            first_row,
            previous,
            rows,
            window: self.window,
            follows_cut: self.follows_cut,
            stray_rows: self.stray_rows,
            chunks: vec![remainder],
        }
    }

    fn sample_before(&self, row: usize) -> Sample {
        row.checked_sub(1)
            .map_or(self.previous, |before| self.records(before, 1).sample(0))
    }

    /// `len` rows from the `first`, borrowed unless they lie in several chunks.
    fn records(&self, mut first: usize, len: usize) -> Records<'_> {
        let mut joined = Records::default();
        for chunk in &self.chunks {
            let (start, end) = (
                first.min(chunk.len()),
                chunk.len().min(first + len - joined.len()),
            );
            if end - start == len {
                return chunk.slice(start..end);
            }
            joined.append(&chunk.slice(start..end));
            first -= start;
            if joined.len() == len {
                break;
            }
        }
        joined
    }
}

fn mark_as_cut(segment: Option<&mut Segment<Analysed>>) {
    let message = format!(
        "this curve may cover only part of its charge or discharge, because at most {MAX_WINDOW} rows are analysed at once. Keep only every tenth row, or pass all the rows to fastica.ica"
    );
    let caveat = ("too_long", message);
    if let Some(Segment {
        outcome: Ok(analysed),
        ..
    }) = segment
        && !analysed.curve.caveats.contains(&caveat)
    {
        analysed.curve.caveats.push(caveat);
    }
}

/// Counts the rows of a window before its last segment. Later rows may still extend that segment.
fn count_final_rows<T>(segments: &[Segment<T>], len: usize) -> usize {
    // Without a segment the whole window is a rest, but a segment may be starting at its edge.
    segments
        .iter()
        .rfind(|segment| !segment.remnant)
        .map_or(len - len / EDGE_PARTS, |last| last.rows.start)
}
