//! How far the errors of the resistances may have moved a corrected curve, or changed its peaks.

use super::polarisation::Polarisation;
use super::profile::{CurrentProfile, is_main_level};
use crate::method::rounded;
use crate::{Peak, Trace};

/// A shift matters if it is over both these shares of a peak's voltage and of its width...
const OF_VOLTAGE: f64 = 0.0015;
const OF_WIDTH: f64 = 0.25;
/// ...or over this share of the voltage's rise in the middle four fifths of the charge.
const OF_RISE: f64 = 0.1;
/// An error of the slope matters if it changes a peak's height by this share.
const OF_HEIGHT: f64 = 0.25;
/// The errors are kept for this many equal parts of the charge. A shorter error is a local bump.
const PARTS: usize = 25;

/// The standard errors of the corrected voltage, along the trace.
#[derive(Debug, Clone, Copy, Default)]
pub struct Margin {
    parts: [Part; PARTS],
    /// The rise of the voltage in the middle of the charge, in volts.
    rise: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Part {
    /// The corrected voltage at its two ends, lower first.
    voltages: [f64; 2],
    /// The error of the voltage, in volts.
    shift: f64,
    /// The error of its slope, in volts per ampere-hour.
    slope: f64,
}

impl Margin {
    /// For the `voltage` of `trace`, which was moved to the magnitude `current`.
    pub(super) fn new(
        trace: &Trace,
        profile: &CurrentProfile,
        response: &Polarisation,
        voltage: &[f64],
        current: f64,
    ) -> Self {
        let at = |share: f64| {
            let passed = share * trace.capacity();
            trace
                .charge
                .partition_point(|&q| q < passed)
                .min(voltage.len() - 1)
        };
        let away = |level: f64| (level - current).abs();
        let moved = away(profile.levels[0]).max(away(profile.levels[1]));
        let keeps_main_level = !profile.staged && is_main_level(trace, current);
        let part = |k: usize| {
            let [first, middle, last] = [0.0, 0.5, 1.0].map(|x| at((k as f64 + x) / PARTS as f64));
            let moved = match keeps_main_level {
                true => away(profile.current[middle]),
                false => moved,
            };
            let slow_change = response.slow_current[last] - response.slow_current[first];
            Part {
                voltages: [
                    voltage[first].min(voltage[last]),
                    voltage[first].max(voltage[last]),
                ],
                shift: match profile.stepped && moved > 0.0 {
                    true => response.error * moved,
                    false => 0.0,
                },
                slope: response.slow.error * slow_change.abs() * PARTS as f64 / trace.capacity(),
            }
        };
        Self {
            parts: std::array::from_fn(part),
            rise: (voltage[at(0.9)] - voltage[at(0.1)]).abs(),
        }
    }

    /// The reason to doubt a curve with these `peaks`, if there is one.
    pub fn caveat(&self, peaks: &[Peak]) -> Option<(&'static str, String)> {
        let message = self.of_position(peaks).or_else(|| self.of_height(peaks))?;
        Some(("unsure_resistance", message))
    }

    fn of_position(&self, peaks: &[Peak]) -> Option<String> {
        let of_peak = |peak: &Peak| {
            let limit = (OF_VOLTAGE * peak.voltage.abs()).max(OF_WIDTH * peak.width);
            self.under(peak).find(|part| part.shift > limit)
        };
        let is_shifted = |part: &&Part| part.shift > OF_RISE * self.rise;
        let most_are_shifted = 2 * self.parts.iter().filter(is_shifted).count() > PARTS;
        let of_all = self
            .parts
            .iter()
            .find(is_shifted)
            .filter(|_| most_are_shifted);
        let error = of_all.or_else(|| peaks.iter().find_map(of_peak))?.shift;
        let shift = match error.is_finite() {
            true => format!("about {} V", rounded(error, 1)),
            false => "the whole voltage drop".into(),
        };
        Some(format!(
            "the resistance is uncertain, so the curve may be shifted by {shift}. The current steps where the voltage bends, or there are too few samples; log more often, or compare with a constant current"
        ))
    }

    fn of_height(&self, peaks: &[Peak]) -> Option<String> {
        let is_unsure = |peak: &&Peak| {
            self.under(peak)
                .any(|part| part.slope * peak.height > OF_HEIGHT)
        };
        let voltage = peaks.iter().find(is_unsure)?.voltage;
        Some(format!(
            "the height of the peak at {voltage:.3} V is uncertain, because the voltage may still be relaxing there after a step of the current; compare with a constant current"
        ))
    }

    /// The parts of the charge that make the upper half of `peak`.
    fn under(&self, peak: &Peak) -> impl Iterator<Item = &Part> + use<'_> {
        let [low, high] = [-0.5, 0.5].map(|side| peak.voltage + side * peak.width);
        (self.parts.iter()).filter(move |part| {
            let [from, to] = part.voltages;
            (low..=high).contains(&from.midpoint(to)) || from <= low && high <= to
        })
    }
}
