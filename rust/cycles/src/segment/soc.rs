//! The capacity that a battery management system's state of charge implies.
//!
//! The charge is measured between the moments at which the state of charge changes, so its rounding
//! adds no error. Gaps in the log, and jumps where the BMS corrects itself, are left out.

use std::ops::RangeInclusive;

use super::totals::Span;

/// Outside this range a BMS corrects its count towards full or empty, or waits at a fixed value.
const COUNTED_SOC: RangeInclusive<f64> = 5.0..=95.0;
/// A change is a jump if it differs from what its charge explains by this many points...
const MIN_JUMP: f64 = 1.0;
/// ...plus this fraction of the usual change, for a BMS that reports seldom or coarsely.
const JUMP_FRACTION: f64 = 0.5;

/// The charge of a segment over the change of its state of charge. NaN where the log does not tell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BmsCapacity {
    /// Ampere-hours for 100 points.
    pub capacity: f64,
    /// The points of the state of charge over which it was measured.
    pub soc_span: f64,
}

/// The points and the ampere-hours from one change of the state of charge to the next.
type Step = [f64; 2];

impl BmsCapacity {
    const UNKNOWN: Self = Self {
        capacity: f64::NAN,
        soc_span: f64::NAN,
    };

    pub(super) fn of(span: &Span) -> Self {
        if span.log.source.soc.is_empty() {
            return Self::UNKNOWN;
        }
        let mut steps = steps(span);
        // A large jump distorts the first estimate of what is usual, so this is done twice.
        let all = steps.clone();
        for _ in 0..2 {
            let [points, charge] = total(&steps);
            steps.clone_from(&all);
            steps.retain(|&[moved, passed]| {
                let explained = passed * points / charge;
                (moved - explained).abs() <= MIN_JUMP + JUMP_FRACTION * explained.abs()
            });
        }
        match total(&steps) {
            [points, charge] if points > 0.0 && charge > 0.0 => Self {
                capacity: 100.0 * charge / points,
                soc_span: points,
            },
            _ => Self::UNKNOWN,
        }
    }
}

/// The steps of a segment, with the sign of its direction.
fn steps(span: &Span) -> Vec<Step> {
    let (log, [first, last]) = (span.log, span.loaded);
    let readings = (first..=last)
        .map(|index| (index, log.source.soc[log.rows.row(index)]))
        .filter(|(_, soc)| COUNTED_SOC.contains(soc));
    let mut steps = Vec::new();
    let mut previous: Option<(usize, f64)> = None;
    let mut last_change: Option<(usize, f64)> = None;
    for (index, soc) in readings {
        let Some((before, was)) = previous.replace((index, soc)) else {
            continue;
        };
        if !log.breaks_between(before, index).is_empty() {
            last_change = None;
        } else if soc != was
            && let Some((start, from)) = last_change.replace((index, soc))
        {
            let passed = log.rows.capacity[index] - log.rows.capacity[start];
            steps.push([span.sign * (soc - from), span.sign * passed]);
        }
    }
    steps
}

fn total(steps: &[Step]) -> Step {
    let add = |sum: Step, step: &Step| [sum[0] + step[0], sum[1] + step[1]];
    steps.iter().fold([0.0; 2], add)
}
