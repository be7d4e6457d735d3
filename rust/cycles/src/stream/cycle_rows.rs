//! The rows of one cycle, segmented a window at a time so that memory stays bounded.

use std::ops::Range;

use super::Cycles;
use super::snapshot::{Position, Start};
use crate::audit::audit_together;
use crate::fault::{Fault, Faults};
use crate::records::Sample;
use crate::segment::{DATES, Segment, segments};
use crate::{Analysed, Recipe, Records, Trace};

/// The rows that are segmented together. While one segment fills the window, the window is
/// doubled, up to `MAX_WINDOW`.
const WINDOW: usize = 1 << 18;
const MAX_WINDOW: usize = 1 << 23;
/// In a sparse log, a window ends after a week. An append repeats the last window, which would
/// otherwise be most of a vehicle's life.
const WINDOW_SECONDS: f64 = 7.0 * 86_400.0;
/// Such a window is still a multiple of this many rows, to judge the log's current and noise by.
const WINDOW_STEP: usize = 1 << 9;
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
    /// How often the next window has been doubled.
    doublings: u32,
    /// Whether some row has no cycle number of its own.
    has_blanks: bool,
    /// Whether the first rows continue a segment that was cut at `MAX_WINDOW`.
    follows_cut: bool,
    /// The cell's rows among these that were logged under another cycle, ascending.
    stray_rows: Vec<usize>,
    chunks: Vec<Records<'a>>,
}

/// The segments of one window. Rows are counted from the start of the cell.
#[derive(Debug)]
pub struct Window {
    pub cycle: Option<i64>,
    pub segments: Vec<(Segment<Box<Analysed>>, AsLogged)>,
    /// Faults outside the segments, with the first row that has one.
    pub other_faults: Option<(usize, Faults)>,
    /// Only if the stream takes snapshots.
    pub bounds: Option<Bounds>,
}

/// Where a segment starts by its file's own calendar and cycle numbers.
#[derive(Debug, Clone, Copy, Default)]
pub struct AsLogged {
    /// In seconds since 1970.
    pub date: Option<f64>,
    /// What was added to the file's cycle number.
    pub cycle_offset: i64,
}

/// Where a window lies in its cell's log.
#[derive(Debug)]
pub struct Bounds {
    /// `None` if the analysis could not start here with the same results.
    pub start: Option<Start>,
    /// The latest of its own rows.
    pub end: Position,
    /// The latest of the rows that decided where it ends.
    pub horizon: Position,
}

/// Adds rows to the last of a cell's `cycles`, or starts a new one. A cell that is resumed has
/// the `start` of its first row.
pub fn add<'a>(
    cycles: &mut Vec<CycleRows<'a>>,
    cycle: Option<i64>,
    records: Records<'a>,
    start: Option<&Start>,
) {
    let is_blank = cycle == Some(Cycles::BLANK);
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
            last.has_blanks |= is_blank;
            last.chunks.push(records);
        }
        last => {
            let first = start.map_or((0, Sample::NONE), |start| (start.row, start.previous));
            let (first_row, previous) = last.map_or(first, |last| {
                (last.first_row + last.rows, last.sample_before(last.rows))
            });
            cycles.push(CycleRows {
                cycle,
                first_row,
                previous,
                rows: records.len(),
                doublings: 0,
                has_blanks: is_blank,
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

    /// Analyses every full window, and returns the rows that must wait for more. If the cycle is
    /// `complete`, none waits.
    pub fn analyse(
        mut self,
        recipe: &Recipe,
        complete: bool,
        with_bounds: bool,
    ) -> (Vec<Window>, Option<CycleRows<'static>>) {
        // A result is moved many times on its way to the tables.
        let analyse = |trace: &Trace| recipe.apply(trace).map(Box::new);
        let mut windows = Vec::with_capacity(1);
        let mut done = 0;
        while done < self.rows {
            let window = (self.window_from(done) << self.doublings).min(MAX_WINDOW);
            if !complete && self.rows - done <= window {
                break;
            }
            let len = window.min(self.rows - done);
            let records = self.records(done, len);
            records.fetch();
            let (mut segments, other_faults) = segments(
                &records,
                self.sample_before(done),
                len > PARALLEL_ROWS,
                analyse,
            );
            audit_together(&mut segments);
            let (mut final_rows, mut is_cut) = (len, false);
            if done + len < self.rows {
                final_rows = count_final_rows(&segments, len);
                if final_rows < len / MIN_FINAL_PARTS {
                    if window < MAX_WINDOW {
                        self.doublings += 1;
                        continue;
                    }
                    final_rows = len;
                    is_cut = segments
                        .last()
                        .is_some_and(|last| last.rows.end > len - len / EDGE_PARTS);
                }
                segments.retain(|segment| segment.rows.start < final_rows);
            }
            if self.follows_cut {
                mark_as_cut(segments.first_mut());
            }
            if is_cut {
                mark_as_cut(segments.last_mut());
            }
            let first = self.first_row + done;
            let place = |mut segment: Segment<Box<Analysed>>| {
                let as_logged = AsLogged::of(&segment, &records);
                segment.rows = first + segment.rows.start..first + segment.rows.end;
                if let count @ 1.. = self.strays_among(&segment.rows) {
                    segment.faults.insert(Fault::StrayCycle, count);
                }
                (segment, as_logged)
            };
            let first_fault = other_faults.0.first().filter(|fault| fault.0 < final_rows);
            windows.push(Window {
                cycle: self.cycle,
                segments: segments.into_iter().map(place).collect(),
                other_faults: first_fault
                    .map(|fault| (first + fault.0, other_faults.within(0..final_rows))),
                bounds: with_bounds.then(|| self.bounds(done, &records.time, final_rows)),
            });
            (done, self.doublings, self.follows_cut) = (done + final_rows, 0, is_cut);
        }
        (windows, (!complete).then(|| self.into_remainder(done)))
    }

    /// The size of the window that starts at a row, before any doubling.
    fn window_from(&self, first: usize) -> usize {
        let mut times = self
            .times_from(first)
            .step_by(WINDOW_STEP)
            .take(WINDOW / WINDOW_STEP);
        let end = times
            .next()
            .map_or(f64::NAN, |start| start + WINDOW_SECONDS);
        times
            .position(|time| time > end)
            .map_or(WINDOW, |k| (k + 1) * WINDOW_STEP)
    }

    fn times_from(&self, first: usize) -> impl Iterator<Item = f64> {
        self.chunks
            .iter()
            .flat_map(|chunk| &chunk.time[..])
            .skip(first)
            .copied()
    }

    fn strays_among(&self, rows: &Range<usize>) -> usize {
        let before = |row| self.stray_rows.partition_point(|&stray| stray < row);
        before(rows.end) - before(rows.start)
    }

    /// The bounds of the window that starts at a row and has these `times`.
    fn bounds(&self, first: usize, times: &[f64], final_rows: usize) -> Bounds {
        let latest = |times: &[f64]| Position::latest(self.cycle, times);
        let (own, examined) = times.split_at(final_rows.min(times.len()));
        // It takes two rows to tell that a cycle starts or goes on, since one may be a stray.
        let beyond: Vec<f64> = self.times_from(first + times.len()).take(2).collect();
        let row = self.first_row + first;
        let is_plain =
            !self.follows_cut && !self.has_blanks && self.strays_among(&(row..row + 2)) == 0;
        let start = times
            .first_chunk::<2>()
            .filter(|pair| is_plain && pair.iter().all(|time| time.is_finite()))
            .map(|pair| Start {
                row,
                position: Position::new(self.cycle, pair[0]),
                horizon: latest(pair),
                previous: self.sample_before(first),
            });
        let end = latest(own);
        Bounds {
            start,
            end,
            horizon: end.max(latest(examined)).max(latest(&beyond)),
        }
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
            doublings: self.doublings,
            has_blanks: self.has_blanks,
            follows_cut: self.follows_cut,
            stray_rows: self.stray_rows,
            chunks: vec![remainder],
        }
    }

    fn sample_before(&self, row: usize) -> Sample {
        let Some(mut before) = row.checked_sub(1) else {
            return self.previous;
        };
        for chunk in &self.chunks {
            if before < chunk.len() {
                return chunk.sample(before);
            }
            before -= chunk.len();
        }
        Sample::NONE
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

impl AsLogged {
    fn of<T>(segment: &Segment<T>, records: &Records) -> Self {
        let at = |column: &[f64]| column.get(segment.rows.start).copied();
        let clock_offset = at(&records.date)
            .zip(at(&records.time))
            .map(|(date, time)| date - time);
        let date = segment.start_time
            + clock_offset
                .filter(|offset| offset.is_finite())
                .unwrap_or(0.0);
        Self {
            date: DATES.contains(&date).then_some(date),
            cycle_offset: at(&records.cycle_offset).unwrap_or(0.0) as i64,
        }
    }
}

fn mark_as_cut(segment: Option<&mut Segment<Box<Analysed>>>) {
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
