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

#[cfg(test)]
mod tests {
    use crate::Records;
    use crate::records::Sample;
    use crate::segment::segments;

    /// Charges a cell of 50 Ah from 20 to 80 %. `logged` turns the true state of charge into the
    /// BMS's, and the rows at which `is_lost` are missing from the log.
    fn estimate(logged: impl Fn(f64) -> f64, is_lost: impl Fn(f64) -> bool) -> [f64; 2] {
        let truth = (0..=1080).map(|row| 20.0 + f64::from(row) / 18.0);
        let truth: Vec<f64> = truth.filter(|&soc| !is_lost(soc)).collect();
        let records = Records {
            voltage: truth.iter().map(|soc| 3.4 + 0.008 * soc).collect(),
            time: truth.iter().map(|soc| 180.0 * soc).collect(),
            current: vec![10.0; truth.len()].into(),
            soc: truth.iter().map(|&soc| logged(soc)).collect(),
            ..Default::default()
        };
        let bms = segments(&records, Sample::NONE, false, |_| Ok(())).0[0]
            .conditions
            .bms;
        [bms.capacity, bms.soc_span]
    }

    #[test]
    fn rounding_jumps_and_gaps_add_no_error() {
        let estimates = [
            estimate(f64::floor, |_| false),
            estimate(|soc| 5.0 * (soc / 5.0).floor(), |_| false),
            estimate(
                |soc| soc.floor() + if soc > 50.0 { 8.0 } else { 0.0 },
                |_| false,
            ),
            estimate(
                |soc| if soc > 75.0 { 100.0 } else { soc.floor() },
                |_| false,
            ),
            estimate(f64::floor, |soc| (40.0..48.0).contains(&soc)),
        ];
        for [capacity, span] in estimates {
            assert!((capacity - 50.0).abs() < 0.1, "{estimates:?}");
            assert!((45.0..60.0).contains(&span), "{estimates:?}");
        }
    }

    #[test]
    fn a_state_of_charge_that_does_not_rise_gives_nothing() {
        for logged in [|_| 50.0, |soc| 100.0 - soc, |_| f64::NAN] as [fn(f64) -> f64; 3] {
            assert!(estimate(logged, |_| false)[0].is_nan());
        }
    }
}
