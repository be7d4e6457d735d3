//! One cleaned charge or discharge: what every method starts from.

use fastica_numerics::signal::{Extent, Quantization};

use crate::Totals;
use crate::segment::Dip;

/// Which way the charge flows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Into the cell; the voltage rises.
    Charge,
    /// Out of the cell; the voltage falls.
    Discharge,
}

impl Direction {
    /// The direction in which the net charge changes by `change`.
    pub fn of(change: f64) -> Self {
        if change >= 0.0 {
            Self::Charge
        } else {
            Self::Discharge
        }
    }

    /// The sign of the current, and of the change in voltage.
    pub fn sign(self) -> f64 {
        match self {
            Self::Charge => 1.0,
            Self::Discharge => -1.0,
        }
    }

    /// `"charge"` or `"discharge"`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Charge => "charge",
            Self::Discharge => "discharge",
        }
    }
}

/// The samples of one segment under load, in time order, without rests, faults and voltage holds.
///
/// There are at least [`Trace::MIN_SAMPLES`], all finite but for the temperature, and both the
/// voltage and the charge move.
#[derive(Debug, Clone, Copy)]
pub struct Trace<'a> {
    /// Which way the charge flows.
    pub direction: Direction,
    /// Volts.
    pub voltage: &'a [f64],
    /// Ampere-hours passed since the first sample. Starts at zero and never falls; may tie.
    pub charge: &'a [f64],
    /// Seconds as logged, so with the pauses in; empty if not logged.
    pub time: &'a [f64],
    /// Amperes, positive on charge; empty if not logged.
    pub current: &'a [f64],
    /// Degrees Celsius, unchecked; empty if not logged.
    pub temperature: &'a [f64],
    /// The extremes of the voltage.
    pub extent: Extent,
    /// The levels that the voltage was rounded to.
    pub quantization: Option<Quantization>,
    /// The standard deviation of the voltage's white noise, in volts.
    pub noise: f64,
    /// The magnitude of the current at which most charge flows, in amperes; NaN if not logged.
    pub working_current: f64,
    /// Whether the current may have steps or pulses, or drift; if not, it is surely constant.
    pub current_varies: bool,
    /// Whether the cycler swept or stepped the voltage, so that the current is the measurement.
    pub voltage_controlled: bool,
    /// Voltage ranges that the cell passed through unseen, lower end first.
    pub holes: &'a [[f64; 2]],
    /// Where the voltage moved smoothly against a steady current.
    pub dips: &'a [Dip],
    /// What passed in the whole half cycle, including the rows that are not among these.
    pub totals: &'a Totals,
}

impl Trace<'_> {
    /// The fewest samples that make a curve.
    pub const MIN_SAMPLES: usize = 5;

    /// The charge of the whole trace, in ampere-hours.
    pub fn capacity(&self) -> f64 {
        self.charge[self.charge.len() - 1]
    }

    /// The logger's resolution in volts; zero if the voltage lies on no regular levels.
    pub fn resolution(&self) -> f64 {
        self.quantization
            .map_or(0.0, |quantization| quantization.step)
    }
}
