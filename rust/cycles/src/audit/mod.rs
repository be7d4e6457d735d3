//! The audit that decides the status of a segment.
//!
//! It runs last, and compares the finished curve with totals that were measured on the whole log.
//! So it also catches a rule that went wrong earlier in a way that nobody foresaw.

mod dips;
mod earlier;

use crate::current_correction::CorrectionKind;
use crate::method::rounded;

use crate::segment::{SECONDS_PER_HOUR, Segment};
use crate::{Analysed, Faults, Trace};
pub(crate) use earlier::EarlierSegments;

/// The curve and the holds account for the charge of the half cycle within this fraction.
const MAX_UNACCOUNTED: f64 = 0.05;
/// No test takes longer than this many days for one charge or discharge, which is C/720. A test at
/// 1C whose milliseconds were read as seconds seems to take 42 days.
const MAX_DAYS: f64 = 30.0;
/// No battery swings its voltage by this fraction within this many seconds, which is 120C. A test
/// at C/20 whose hours were read as seconds seems to take 20 s.
const FULL_SWING: f64 = 0.15;
const MIN_SECONDS: f64 = 30.0;
/// A cell that goes below this many volts may be a capacitor, which can be that fast.
const MIN_BATTERY_VOLTAGE: f64 = 1.0;
/// No battery test or vehicle draws more amperes than this.
const MAX_CURRENT: f64 = 2e4;

const IMPLAUSIBLE_RATE: &str = "implausible_rate";

/// A reason to doubt a curve: the kind of problem, and a message.
type Caveat = (&'static str, String);

/// How far a curve can be trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Ok,
    Repaired,
    VaryingCurrent,
    Doubtful,
}

impl Status {
    /// The name of each in a table, by its discriminant.
    pub const NAMES: &[&str] = &["ok", "repaired", "varying_current", "doubtful"];

    /// The status of an audited curve, whose rows had these `faults`.
    pub fn of(analysed: &Analysed, faults: &Faults) -> Self {
        if !analysed.curve.caveats.is_empty() {
            Self::Doubtful
        } else if analysed.correction.kind != CorrectionKind::None {
            Self::VaryingCurrent
        } else if !faults.is_empty() {
            Self::Repaired
        } else {
            Self::Ok
        }
    }
}

/// Adds a caveat to the curve for each check that it fails.
pub(crate) fn audit(trace: &Trace, analysed: &mut Analysed) {
    let charge = counter_disagrees(trace).or_else(|| unaccounted_charge(trace, analysed));
    let caveats = [
        charge,
        implausible_rate(trace),
        dips::audit(trace, analysed),
    ];

    analysed.curve.caveats.extend(caveats.into_iter().flatten());
}

/// Segments that were logged together share their units. If half of them run at an implausible
/// rate, the others only look plausible because they are short.
pub(crate) fn audit_together(segments: &mut [Segment<Box<Analysed>>]) {
    let is_plausible = |its: &Analysed| {
        its.curve
            .caveats
            .iter()
            .all(|caveat| caveat.0 != IMPLAUSIBLE_RATE)
    };
    let curves = segments.iter().flat_map(|segment| &segment.outcome);
    if 2 * curves.clone().filter(|its| is_plausible(its)).count() > curves.count() {
        return;
    }
    for analysed in segments.iter_mut().flat_map(|segment| &mut segment.outcome) {
        if is_plausible(analysed) {
            let message = "the charge or discharge beside this one runs at a rate that is not plausible for a battery; check the units of the time and the current";
            analysed
                .curve
                .caveats
                .push((IMPLAUSIBLE_RATE, message.into()));
        }
    }
}

fn counter_disagrees(trace: &Trace) -> Option<Caveat> {
    let message = format!(
        "the capacity counter changes {} times as much as the integrated current, from which the curve was made; check the current, the time and the counter, and their units",
        rounded(trace.totals.counter_ratio?, 3)
    );
    Some(("counter_disagrees", message))
}

fn unaccounted_charge(trace: &Trace, analysed: &Analysed) -> Option<Caveat> {
    let totals = trace.totals;
    let (total, accounted) = (
        totals.capacity - totals.estimated,
        analysed.capacity + totals.held,
    );
    if (accounted - total).abs() <= MAX_UNACCOUNTED * total {
        return None;
    }
    let cause = if accounted < total {
        "the rest flowed in gaps of the log, at a very low current, or between rows"
    } else {
        "the logged current does not show how the load changed between rows"
    };
    let message = format!(
        "the curve and the constant-voltage hold cover {} Ah, but {} Ah passed; {cause}, so log more often",
        rounded(accounted, 3),
        rounded(total, 3)
    );
    Some(("unaccounted_charge", message))
}

fn implausible_rate(trace: &Trace) -> Option<Caveat> {
    let hours = trace.capacity() / trace.working_current;
    let seconds = trace.totals.duration;
    // Pauses do not count, and neither does a time that only a misjudged current implies.
    let days = if hours * SECONDS_PER_HOUR > seconds {
        seconds / SECONDS_PER_HOUR
    } else {
        hours
    } / 24.0;
    let is_full_swing = trace.extent.min > MIN_BATTERY_VOLTAGE
        && trace.extent.range() > FULL_SWING * trace.extent.max;
    let (finding, column) = if days > MAX_DAYS {
        (format!("takes {} days", rounded(days, 3)), "time")
    } else if seconds < MIN_SECONDS && is_full_swing {
        (format!("takes only {} s", rounded(seconds, 3)), "time")
    } else if trace.working_current > MAX_CURRENT {
        (
            format!("runs at {} A", rounded(trace.working_current, 3)),
            "current",
        )
    } else {
        return None;
    };
    let message = format!(
        "this {} {finding}, which is not plausible for a battery; check the unit of the {column}",
        trace.direction.name()
    );
    Some((IMPLAUSIBLE_RATE, message))
}
