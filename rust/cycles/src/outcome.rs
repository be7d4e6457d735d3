//! What a method makes of one trace.

use fastica_numerics::signal::median;

use crate::audit::audit;
use crate::current_correction::{Corrected, Correction, varies};
use crate::curve::significant;
use crate::method::Differentiate;
use crate::peaks::{ArtefactBound, comb, peaks_without_artefacts};
use crate::segment::falls_smoothly;
use crate::{Curve, Error, Method, Peak, PeakRule, Result, Thermal, Trace};

/// The area under a curve equals the capacity within this fraction, which allows only for rounding.
const AREA_TOLERANCE: f64 = 1e-7;
/// A setback of the voltage is real above this many standard deviations of the noise, this many
/// levels of the rounding, and this fraction of the range.
const SETBACK_SIGMAS: f64 = 8.0;
const SETBACK_LEVELS: f64 = 2.5;
const MIN_SETBACK: f64 = 0.002;
/// It lasts if the medians of this many rows before and after it differ by half of that.
const SETBACK_ROWS: usize = 5;

/// The curve and peaks of a segment, with the facts of its trace that are worth keeping.
#[derive(Debug, Clone, PartialEq)]
pub struct Analysed {
    /// The curve.
    pub curve: Curve,
    /// Its peaks, by ascending voltage.
    pub peaks: Vec<Peak>,
    /// The method with every automatic choice filled in, as JSON.
    pub method: String,
    /// The thermal curves on the same buckets, if there was a temperature.
    pub thermal: Option<Thermal>,
    /// The samples that the curve was made of.
    pub samples: usize,
    /// The area under the curve, in ampere-hours.
    pub capacity: f64,
    /// The first and last voltage, corrected as the curve is.
    pub voltage_ends: [f64; 2],
    /// See [`Trace::working_current`].
    pub current: f64,
    /// What was done about a current that varies.
    pub correction: Correction,
    /// See [`Trace::resolution`].
    pub resolution: f64,
    /// See [`Trace::noise`].
    pub noise: f64,
}

/// What to make of each trace.
#[derive(Debug, Clone, PartialEq)]
pub struct Recipe {
    /// The way to differentiate.
    pub method: Method,
    /// Whether to correct the voltage first for a current that varies.
    pub correct_current: bool,
    /// What counts as a peak.
    pub peaks: PeakRule,
    /// Whether to make thermal curves if there is a temperature.
    pub thermal: bool,
}

impl Recipe {
    /// The curve and peaks of `trace`.
    pub fn apply(&self, trace: &Trace) -> Result<Analysed> {
        let trace = &Trace {
            current_varies: trace.voltage_controlled || varies(trace),
            temperature: if self.thermal { trace.temperature } else { &[] },
            ..*trace
        };
        let corrects_itself = matches!(self.method, Method::ShapePreserving(_));
        let mut analysed = if self.correct_current
            && trace.current_varies
            && !corrects_itself
            && !trace.voltage_controlled
        {
            Analysed::corrected(trace, &self.method, self.peaks)
        } else {
            Analysed::uncorrected(trace, &self.method, self.peaks)
        }?;
        audit(trace, &mut analysed);
        Ok(analysed)
    }
}

impl Analysed {
    /// Applies `method` to `trace`, once its voltage is corrected for a current that varies.
    fn corrected(trace: &Trace, method: &Method, rule: PeakRule) -> Result<Self> {
        match Corrected::new(trace, None) {
            Ok(corrected) => {
                let correction = corrected.correction;
                let analysed = corrected.apply(trace, |trace, artefacts| {
                    Self::of(trace, method.curve(trace)?, correction, artefacts, rule)
                })?;
                Ok(Self {
                    resolution: trace.resolution(),
                    noise: trace.noise,
                    ..analysed
                })
            }
            Err(obstacle) => {
                let mut analysed = Self::uncorrected(trace, method, rule)?;
                analysed.curve.caveats.insert(0, obstacle.caveat());
                obstacle.screen(trace, &mut analysed.peaks);
                Ok(analysed)
            }
        }
    }

    /// Applies `method` to the voltage as logged. The shape-preserving fit has its own correction.
    fn uncorrected(trace: &Trace, method: &Method, rule: PeakRule) -> Result<Self> {
        let Method::ShapePreserving(settings) = method else {
            let (mut curve, used) = method.curve(trace)?;
            let setbacks = if trace.current_varies {
                Vec::new()
            } else {
                setbacks(trace)
            };
            if let Some(first) = setbacks.first() {
                let message = format!(
                    "the voltage falls back at {:.4} V, as after a step or a pause of the current; the curve is not reliable there",
                    first.span[1]
                );
                curve.caveats.push(("voltage_setback", message));
            }
            return Self::of(
                trace,
                (curve, used),
                Correction::without(trace),
                &setbacks,
                rule,
            );
        };
        let whole = settings.reconstruct(trace)?;
        let made = (whole.curve, Method::ShapePreserving(whole.used));
        Self::of(trace, made, whole.correction, &[whole.artefact], rule)
    }

    fn of(
        trace: &Trace,
        (mut curve, used): (Curve, Method),
        correction: Correction,
        artefacts: &[ArtefactBound],
        rule: PeakRule,
    ) -> Result<Self> {
        // The last line of defence, for every method: no curve leaves here unless it adds up.
        let positive = curve
            .dqdv
            .iter()
            .fold(true, |all, &value| all & (value >= 0.0));
        if !(positive
            && curve.start.is_finite()
            && (curve.area() / trace.capacity() - 1.0).abs() < AREA_TOLERANCE)
        {
            let message = "the curve is not finite, or does not add up to the capacity; check the data for extreme values, or try another method";
            return Err(Error::Untrustworthy(message.into()));
        }
        let peaks = peaks_without_artefacts(&curve, Some(trace), artefacts, rule);
        if let Some([low, high]) = comb(&peaks).filter(|_| curve.caveats.is_empty()) {
            let message = format!(
                "the many peaks from {low:.3} to {high:.3} V are probably noise, or a ripple from a thermostat or the power supply; smooth more, for example with Lean(width=...)"
            );
            curve.caveats.push(("ripple", message));
        }
        let mut thermal = Thermal::new(trace, &curve);
        if matches!(&used, Method::Lean(lean) if lean.width.is_some()) {
            curve.round();
            let thermal = thermal
                .iter_mut()
                .flat_map(|its| its.dtdv.iter_mut().chain(&mut its.dtdt));
            thermal.for_each(|value| *value = significant(*value));
        }
        Ok(Self {
            peaks,
            thermal,
            curve,
            method: used.to_json(),
            samples: trace.voltage.len(),
            capacity: trace.capacity(),
            voltage_ends: [trace.voltage[0], trace.voltage[trace.voltage.len() - 1]],
            current: trace.working_current,
            correction,
            resolution: trace.resolution(),
            noise: trace.noise,
        })
    }
}

/// Where the voltage steps back by more than its scatter and stays back, though the current is
/// steady or unknown. It then passes the same levels twice, which would show as a peak.
fn setbacks(trace: &Trace) -> Vec<ArtefactBound> {
    let (voltage, sign) = (trace.voltage, trace.direction.sign());
    let limit = (SETBACK_SIGMAS * trace.noise)
        .max(SETBACK_LEVELS * trace.resolution())
        .max(MIN_SETBACK * trace.extent.range());
    if trace.extent.worst_setback(sign) <= limit {
        return Vec::new();
    }
    let artefact = |window: &[f64]| {
        let (before, after) = window.split_at(SETBACK_ROWS);
        let [from, to] = [before[SETBACK_ROWS - 1], after[0]];
        let lasts =
            || sign * (median(&mut before.to_vec()) - median(&mut after.to_vec())) > 0.5 * limit;
        let is_sudden = || !falls_smoothly(window, SETBACK_ROWS - 1, sign);
        let span = [from.min(to), from.max(to)];
        (sign * (from - to) > limit && is_sudden() && lasts()).then_some(ArtefactBound {
            span,
            size: 2.0 * (span[1] - span[0]),
        })
    };
    voltage
        .windows(2 * SETBACK_ROWS)
        .filter_map(artefact)
        .collect()
}
