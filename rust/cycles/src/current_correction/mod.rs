//! Correction of the voltage for a current that varies.
//!
//! A step of the current moves the voltage by more than minutes of charging do, and any method
//! would show that as a peak. `profile` finds the steps and pauses, with `steps` for those that
//! noise hides. `polarisation` measures the cell's response to them, as `resistances` fitted in
//! each `window`, and a `slow_relaxation` fitted to the whole trace. [`Corrected`] takes that
//! response off the voltage.

mod corrected;
mod gram;
mod margin;
mod polarisation;
mod profile;
mod resistances;
mod slow_relaxation;
mod steps;
mod window;

use fastica_numerics::vector::extent;

use crate::method::rounded;
use crate::{Peak, Trace};
pub(crate) use corrected::Corrected;
pub(crate) use margin::Margin;
use profile::CurrentProfile;
pub(crate) use profile::varies;

/// A step unsettles at most this many samples, however dense the log.
const MAX_UNSETTLED: usize = 200;
/// Without a correction, a step distorts at most a sixteenth of the samples.
const MIN_DISTORTED_PARTS: usize = 16;

/// Noise under this fraction of the resolution does not spread the readings between the levels.
const MIN_DITHER: f64 = 0.25;

/// Whether the rounding of the voltage shows as stairs, which no averaging of few samples removes.
fn shows_stairs(trace: &Trace) -> bool {
    trace.noise < MIN_DITHER * trace.resolution()
}

/// What was done about the current of a segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CorrectionKind {
    /// The current was constant, or not logged.
    None,
    /// The voltage was moved to one current, with the resistance seen at the steps.
    Resistance,
    /// The voltage's recovery after each pause was taken off.
    Pulses,
    /// Only the samples at one current were used.
    Selection,
    /// The current varies, and the voltage is as logged.
    Uncorrected,
}

impl CorrectionKind {
    /// The name of each in a table, by its discriminant.
    pub const NAMES: &[&str] = &["none", "resistance", "pulses", "selection", "uncorrected"];
}

/// How a segment's voltage relates to its current.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Correction {
    /// What was done.
    pub kind: CorrectionKind,
    /// The settled response of the voltage to a step of the current, in ohms; NaN if unknown.
    pub resistance: f64,
    /// The magnitude of the current that the curve's voltages are at, in amperes; NaN if none.
    pub current: f64,
}

impl Correction {
    /// For a voltage that is taken as logged.
    pub(crate) fn without(trace: &Trace) -> Self {
        let (kind, current) = match trace.current_varies {
            true => (CorrectionKind::Uncorrected, f64::NAN),
            false => (CorrectionKind::None, trace.working_current),
        };
        Self::unmeasured(kind, current)
    }

    pub(crate) fn unmeasured(kind: CorrectionKind, current: f64) -> Self {
        Self {
            kind,
            resistance: f64::NAN,
            current,
        }
    }

    /// What someone who expects a constant current should be told.
    pub fn describe(self) -> Option<String> {
        let (current, resistance) = (rounded(self.current, 3), rounded(self.resistance, 3));
        let done = match self.kind {
            CorrectionKind::None => return None,
            CorrectionKind::Resistance if !resistance.is_nan() => {
                format!(
                    "so the voltage was moved to {current} A with a resistance of {resistance} ohm"
                )
            }
            CorrectionKind::Resistance | CorrectionKind::Pulses => {
                format!("so the voltage was moved to where it would settle at {current} A")
            }
            CorrectionKind::Selection => format!("so only the samples at {current} A were used"),
            CorrectionKind::Uncorrected => "which shifts and distorts the peaks".into(),
        };
        Some(format!("the current is not constant, {done}"))
    }
}

/// Why a voltage cannot be corrected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Uncorrectable {
    /// The current drifts without steps, as at constant power.
    NoSteps,
    /// The current hardly ever holds still, as in driving.
    Erratic,
    /// The steps are lost in noise, or have too few samples around them.
    Unclear,
}

impl Uncorrectable {
    pub fn caveat(self) -> (&'static str, String) {
        let message = match self {
            Self::NoSteps => {
                "the current drifts without a step, so the resistance cannot be measured and the voltage is not corrected; compare this curve only with others that have the same load"
            }
            Self::Erratic => {
                "the current changes all the time, as in driving, so the voltage is not corrected and no peak is reported; use a charge instead"
            }
            Self::Unclear => {
                "the steps of the current do not show the resistance clearly, so the voltage is not corrected and no peak is reported near the steps; log more often, or for longer"
            }
        };
        ("uncorrected_current", message.into())
    }

    /// Removes the peaks that the jumps of the voltage as logged may have made.
    pub fn screen(self, trace: &Trace, peaks: &mut Vec<Peak>) {
        let Ok(profile) = CurrentProfile::of(trace) else {
            return peaks.retain(|_| self == Self::NoSteps);
        };
        let len = trace.voltage.len();
        for i in profile.changes {
            let [low, high] = extent(
                &trace.voltage[i..len.min(i + 2 + (len / MIN_DISTORTED_PARTS).min(MAX_UNSETTLED))],
            );
            peaks.retain(|peak| !(low - peak.width..=high + peak.width).contains(&peak.voltage));
        }
    }
}
