//! Dips: at a steady current, the voltage turns back smoothly and then goes on.
//!
//! A new phase that must nucleate does that (Li-S, lead-acid), and so does a cold cell that warms
//! up. The voltage stands still at both turning points, which would show as two sharp peaks. So the
//! curve is interpolated across a dip, along a line that is too steep to make a peak.

use std::ops::Range;

use fastica_numerics::vector::sum;
use fastica_numerics::vectorised;

use super::scan::falls_smoothly;
use super::voltage::VoltageStats;
use crate::fault::{Fault, RowFaults};
use crate::records::Selection;

/// Dips are searched in the means of up to this many equal groups of rows.
const MAX_POINTS: usize = 128;
/// A dip is deeper than these fractions of the voltage and of its range. A logger drifts by less.
const MIN_DEPTH: f64 = 0.001;
const MIN_DEPTH_OF_RANGE: f64 = 0.004;
/// It is also deeper than this many standard deviations of a mean, and levels of the rounding.
const DEPTH_SIGMAS: f64 = 8.0;
const DEPTH_LEVELS: f64 = 2.5;
/// If one sudden step makes this fraction of the depth, the cause is a change of the load and not a
/// dip.
const MAX_STEP_OF_DEPTH: f64 = 0.5;
/// More dips than this are a ripple, and are not interpolated.
const MAX_DIPS: usize = 3;
/// The voltage is still recovering while its slope falls by this factor from point to point, for up
/// to this many times the length of the fall.
const RECOVERY_SLOWING: f64 = 1.15;
const MAX_RECOVERY: usize = 4;
/// The line may be this much flatter than the voltage beside it; that is too little for a peak.
const SLOPE_TOLERANCE: f64 = 0.01;
/// The curve is interpolated across at most this fraction of the charge.
const MAX_BRIDGED: f64 = 0.25;
/// A longer dip is just part of a plateau if it is shallower than this fraction of the voltage
/// range, or than a charger lets the voltage wander.
const MAX_SHALLOW_DEPTH: f64 = 0.02;

/// A stretch in which the voltage moves against a steady current.
#[derive(Debug, Clone, Copy)]
pub struct Dip {
    /// The voltages that it affects, lower first.
    pub voltages: [f64; 2],
    /// The fraction of the charge during which the voltage moves the wrong way.
    pub share: f64,
    pub kind: DipKind,
}

/// What a dip does to the curve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DipKind {
    /// The curve is interpolated across it, at this height in Ah/V.
    Bridged(f64),
    /// It is left as logged, and its charge belongs to one plateau.
    Shallow,
    /// It is left as logged, and dQ/dV has no meaning there.
    Deep,
}

/// Finds the dips. If they are short, leaves out their rows and keeps their charge.
pub fn bridge_dips(
    rows: &mut Selection,
    sign: f64,
    stats: VoltageStats,
    row_faults: &mut RowFaults,
) -> Vec<Dip> {
    if stats.extent.worst_setback(sign) <= 0.0 {
        return Vec::new();
    }
    let group = rows.len().div_ceil(MAX_POINTS);
    let min_depth = (MIN_DEPTH * stats.extent.magnitude())
        .max(MIN_DEPTH_OF_RANGE * stats.extent.range())
        .max(DEPTH_SIGMAS * stats.noise / (group as f64).sqrt())
        .max(DEPTH_LEVELS * stats.resolution());
    let mut levels = [0.0; MAX_POINTS];
    vectorised!(
        for (level, values) in levels.iter_mut().zip(rows.voltage.chunks(group)) {
            *level = sign * sum(values) / values.len() as f64;
        }
    );
    let outline = Outline {
        levels: &levels[..rows.len().div_ceil(group)],
        charge: &rows.capacity,
        group,
    };
    let mut dips = outline.dips(min_depth);
    dips.retain(|&[top, bottom]| {
        let depth = outline.levels[top] - outline.levels[bottom];
        let is_sudden = |i: usize| {
            sign * (rows.voltage[i] - rows.voltage[i + 1]) > MAX_STEP_OF_DEPTH * depth
                && !falls_smoothly(&rows.voltage, i, sign)
        };
        !(outline.row(top.saturating_sub(1))..outline.row(bottom + 1)).any(is_sudden)
    });
    if dips.is_empty() {
        return Vec::new();
    }
    let bridges: Vec<Bridge> = dips.iter().map(|&dip| outline.bridge(dip)).collect();
    let share = |from: usize, to: usize| {
        (rows.capacity[to] - rows.capacity[from]) / rows.capacity[rows.len() - 1]
    };
    let bridged: f64 = bridges
        .iter()
        .map(|bridge| share(bridge.rows.start, bridge.rows.end))
        .sum();
    let is_bridged = bridged <= MAX_BRIDGED && dips.len() <= MAX_DIPS;
    let describe = |(&[top, bottom], bridge): (&[usize; 2], &Bridge)| {
        let turning_points = [top, bottom].map(|point| sign * outline.levels[point]);
        let depth = outline.levels[top] - outline.levels[bottom];
        let (kind, [from, to]) = if is_bridged {
            let [from, to] = bridge.voltages(rows, sign, stats.resolution());
            let charge = rows.capacity[bridge.rows.end] - rows.capacity[bridge.rows.start];
            (DipKind::Bridged(charge / (to - from).abs()), [from, to])
        } else if depth < (MAX_SHALLOW_DEPTH * stats.extent.range()).max(stats.wander()) {
            (DipKind::Shallow, turning_points)
        } else {
            (DipKind::Deep, turning_points)
        };
        Dip {
            voltages: [from.min(to), from.max(to)],
            share: share(outline.row(top), outline.row(bottom)),
            kind,
        }
    };
    let found = dips.iter().zip(&bridges).map(describe).collect();
    if !is_bridged {
        return found;
    }
    let mut inside: Vec<usize> = bridges
        .iter()
        .flat_map(|bridge| bridge.rows.clone().skip(1))
        .collect();
    inside.sort_unstable();
    inside.dedup();
    for bridge in bridges {
        let [from, to] = bridge.voltages(rows, sign, stats.resolution());
        let voltage = rows.records.voltage.to_mut();
        (voltage[bridge.rows.start], voltage[bridge.rows.end]) = (from, to);
    }
    rows.leave_out(
        inside.into_iter().map(|i| (i, Fault::Dip)).collect(),
        row_faults,
    );
    found
}

/// The voltage as the means of groups of rows, with a sign that makes it rise.
struct Outline<'a> {
    levels: &'a [f64],
    /// For each row.
    charge: &'a [f64],
    group: usize,
}

/// A straight line across a dip.
struct Bridge {
    /// From the row where it starts to the row where it ends.
    rows: Range<usize>,
    /// Its slope in V/Ah, if the dip hides the voltage at the first or last row of the segment.
    extrapolated: Option<f64>,
}

impl Outline<'_> {
    /// The row in the middle of a point's group.
    fn row(&self, point: usize) -> usize {
        (point * self.group + self.group / 2).min(self.charge.len() - 1)
    }

    fn slope(&self, from: usize, to: usize) -> f64 {
        (self.levels[to] - self.levels[from])
            / (self.charge[self.row(to)] - self.charge[self.row(from)])
    }

    /// The two turning points of each fall by more than `min_depth`.
    fn dips(&self, min_depth: f64) -> Vec<[usize; 2]> {
        let levels = self.levels;
        let mut dips = Vec::new();
        let (mut top, mut bottom) = (0, None::<usize>);
        for (point, &level) in levels.iter().enumerate() {
            match bottom {
                None if level >= levels[top] => top = point,
                None if levels[top] - level > min_depth => bottom = Some(point),
                Some(lowest) if level < levels[lowest] => bottom = Some(point),
                Some(lowest) if level - levels[lowest] > min_depth => {
                    dips.push([top, lowest]);
                    (top, bottom) = (point, None);
                }
                _ => {}
            }
        }
        dips.extend(bottom.map(|lowest| [top, lowest]));
        dips
    }

    /// Widens a dip until the line across it is as steep as the voltage on its flatter side. Its
    /// dQ/dV is then no higher than that of a neighbour, so it is no peak.
    fn bridge(&self, [top, bottom]: [usize; 2]) -> Bridge {
        let last = self.levels.len() - 1;
        let reach = (bottom - top).div_ceil(2);
        let (mut from, mut to) = (top.saturating_sub(reach), last.min(bottom + reach));
        let limit = last.min(bottom + MAX_RECOVERY * (bottom - top));
        while to + 2 <= limit
            && self.slope(to, to + 1) > RECOVERY_SLOWING * self.slope(to + 1, to + 2)
        {
            to += 1;
        }
        loop {
            let before = (from > 0).then(|| self.slope(from.saturating_sub(reach), from));
            let after = (to < last).then(|| self.slope(to, last.min(to + reach)));
            let flatter = before
                .into_iter()
                .chain(after)
                .fold(f64::INFINITY, f64::min);
            let is_steep = self.slope(from, to) > (1.0 - SLOPE_TOLERANCE) * flatter.max(0.0);
            let extrapolated = match (before, after) {
                (None, None) => None,
                _ if is_steep => None,
                (Some(slope), None) | (None, Some(slope)) if slope > 0.0 => Some(slope),
                _ => {
                    if before >= after {
                        from -= 1
                    } else {
                        to += 1
                    }
                    continue;
                }
            };
            let start = if from == 0 { 0 } else { self.row(from) };
            let end = if to == last {
                self.charge.len() - 1
            } else {
                self.row(to)
            };
            return Bridge {
                rows: start..end,
                extrapolated,
            };
        }
    }
}

impl Bridge {
    /// The voltages at its two ends. An extrapolated one lies on a level of the logger's rounding.
    fn voltages(&self, rows: &Selection, sign: f64, resolution: f64) -> [f64; 2] {
        let Range { start, end } = self.rows;
        let (from, to) = (rows.voltage[start], rows.voltage[end]);
        let Some(slope) = self.extrapolated else {
            return [from, to];
        };
        let mut change = sign * slope * (rows.capacity[end] - rows.capacity[start]);
        if resolution > 0.0 {
            change = (change / resolution).round() * resolution;
        }
        if start == 0 {
            [to - change, to]
        } else {
            [from, from + change]
        }
    }
}
