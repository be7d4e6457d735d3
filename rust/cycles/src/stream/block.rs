//! The rows of one cycle, segmented a window at a time so that memory stays bounded.

use super::Cycles;
use crate::fault::{Fault, Faults};
use crate::segment::{Segment, segments};
use crate::{Analysed, Recipe, Records, Trace};

/// Rows that are segmented together. A window doubles while one segment fills it, up to the most.
const WINDOW: usize = 1 << 18;
const MAX_WINDOW: usize = 1 << 23;
/// Below this many rows, sharing a block's segments among threads costs more than it saves.
const PARALLEL_ROWS: usize = 1 << 15;

/// Consecutive rows of one cell and cycle, in the pieces that they came in.
#[derive(Debug)]
pub struct Block<'a> {
    cycle: Option<i64>,
    /// The cell's rows before this block.
    first_row: usize,
    rows: usize,
    window: usize,
    /// Whether its first rows go on with a segment that was cut off.
    follows_cut: bool,
    /// The cell's rows among these that were logged under another cycle, ascending.
    stray_rows: Vec<usize>,
    pieces: Vec<Records<'a>>,
}

/// What a block gave. Rows are counted from the start of the cell.
#[derive(Debug)]
pub struct Found {
    pub cycle: Option<i64>,
    pub segments: Vec<Segment<Analysed>>,
    /// Faults outside the segments, each lot with its first row.
    pub strays: Vec<(usize, Faults)>,
    /// The rows that wait for more.
    pub waiting: Option<Block<'static>>,
}

/// Adds rows to the last of a cell's `blocks`, or starts a new one.
pub fn add<'a>(blocks: &mut Vec<Block<'a>>, cycle: Option<i64>, records: Records<'a>) {
    let cycle = match cycle {
        Some(Cycles::BLANK) => blocks.last().and_then(|last| last.cycle).or(Some(0)),
        numbered => numbered,
    };
    let goes_on = |block: &Block| block.cycle == cycle && block.pieces[0].has_columns_of(&records);
    if let [.., before, lone] = &mut blocks[..]
        && lone.may_be_stray_after(before)
        && goes_on(before)
    {
        before.stray_rows.push(lone.first_row);
        before.rows += 1;
        before.pieces.append(&mut lone.pieces);
        blocks.pop();
    }
    match blocks.last_mut() {
        Some(last) if goes_on(last) => {
            last.rows += records.len();
            last.pieces.push(records);
        }
        last => {
            let first_row = last.map_or(0, |last| last.first_row + last.rows);
            blocks.push(Block {
                cycle,
                first_row,
                rows: records.len(),
                window: WINDOW,
                follows_cut: false,
                stray_rows: Vec::new(),
                pieces: vec![records],
            });
        }
    }
}

/// How many of a cell's `blocks`, from the first, no later row can extend.
pub fn complete(blocks: &[Block]) -> usize {
    match blocks {
        [earlier @ .., before, lone] if lone.may_be_stray_after(before) => earlier.len(),
        _ => blocks.len().saturating_sub(1),
    }
}

impl Block<'_> {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether this is one row, after which the cycle `before` may go on.
    fn may_be_stray_after(&self, before: &Block) -> bool {
        self.rows == 1 && before.rows > 1 && self.pieces[0].has_columns_of(&before.pieces[0])
    }

    /// Analyses every window that is whole; the last is whole only if the block is `complete`.
    pub fn analyse(mut self, recipe: &Recipe, complete: bool) -> Found {
        let analyse = |trace: &Trace| recipe.apply(trace);
        let mut found = Found {
            cycle: self.cycle,
            segments: Vec::new(),
            strays: Vec::new(),
            waiting: None,
        };
        let mut done = 0;
        while done < self.rows && (complete || self.rows - done > self.window) {
            let len = self.window.min(self.rows - done);
            let (mut segments, strays) =
                segments(self.records(done, len), len > PARALLEL_ROWS, analyse);
            let (mut settled, mut is_cut) = (len, false);
            if done + len < self.rows {
                settled = settled_rows(&segments, len);
                if settled < len / 8 {
                    if self.window < MAX_WINDOW {
                        self.window *= 2;
                        continue;
                    }
                    settled = len;
                    is_cut = segments
                        .last()
                        .is_some_and(|last| last.rows.end > len - len / 64);
                }
                segments.retain(|segment| segment.rows.start < settled);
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
            found.segments.append(&mut segments);
            let first_stray = strays.0.first().filter(|stray| stray.0 < settled);
            found
                .strays
                .extend(first_stray.map(|stray| (first + stray.0, strays.within(0..settled))));
            (done, self.window) = (done + settled, WINDOW);
        }
        if !complete {
            found.waiting = Some(self.into_rest(done));
        }
        found
    }

    /// The rows after the first `done`, as a block that owns them.
    fn into_rest(self, mut done: usize) -> Block<'static> {
        let (first_row, rows) = (self.first_row + done, self.rows - done);
        let mut rest = Records::default();
        for piece in self.pieces {
            let skipped = done.min(piece.len());
            done -= skipped;
            if skipped == 0 && rest.is_empty() {
                // Rows that wait through many batches are moved, not copied each time.
                rest = owned(piece);
            } else {
                rest.append(&piece.slice(skipped..piece.len()));
            }
        }
        Block {
            cycle: self.cycle,
            first_row,
            rows,
            window: self.window,
            follows_cut: self.follows_cut,
            stray_rows: self.stray_rows,
            pieces: vec![rest],
        }
    }

    /// `len` rows from the `first`, borrowed unless they straddle two pieces.
    fn records(&self, mut first: usize, len: usize) -> Records<'_> {
        let mut joined = Records::default();
        for piece in &self.pieces {
            let (start, end) = (
                first.min(piece.len()),
                piece.len().min(first + len - joined.len()),
            );
            if end - start == len {
                return piece.slice(start..end);
            }
            joined.append(&piece.slice(start..end));
            first -= start;
            if joined.len() == len {
                break;
            }
        }
        joined
    }
}

fn owned(records: Records) -> Records<'static> {
    Records {
        voltage: records.voltage.into_owned().into(),
        time: records.time.into_owned().into(),
        current: records.current.into_owned().into(),
        capacity: records.capacity.into_owned().into(),
        temperature: records.temperature.into_owned().into(),
    }
}

fn mark_as_cut(segment: Option<&mut Segment<Analysed>>) {
    let message = format!(
        "this curve may be of a part only, as at most {MAX_WINDOW} rows are analysed at once; keep every tenth row, or give the whole to fastica.ica"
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

/// The rows of a window before its last segment, which later rows may yet extend.
fn settled_rows<T>(segments: &[Segment<T>], len: usize) -> usize {
    // With no segment it is all rest, though one may be starting in the very last rows.
    segments
        .iter()
        .rfind(|segment| !segment.remnant)
        .map_or(len - len / 64, |last| last.rows.start)
}
