//! What a method makes of one trace.

use fastica_numerics::signal::median;

use crate::current_correction::{Corrected, Correction, varies};
use crate::method::Differentiate;
use crate::peaks::{ArtefactBound, comb, peaks_without_artefacts};
use crate::{Curve, Error, Method, Peak, Result, Thermal, Trace};

/// A correction is doubtful if gaps hide more than this fraction of the voltage range.
const MAX_UNSEEN: f64 = 0.1;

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
}

impl Recipe {
    /// The curve and peaks of `trace`.
    pub fn apply(&self, trace: &Trace) -> Result<Analysed> {
        let trace = &Trace {
            current_varies: varies(trace),
            ..*trace
        };
        let minds_current = matches!(self.method, Method::ShapePreserving(_));
        if self.correct_current && trace.current_varies && !minds_current {
            Analysed::corrected(trace, &self.method)
        } else {
            Analysed::uncorrected(trace, &self.method)
        }
    }
}

impl Analysed {
    /// Applies `method` to `trace`, once its voltage is corrected for a current that varies.
    fn corrected(trace: &Trace, method: &Method) -> Result<Self> {
        match Corrected::new(trace, None) {
            Ok(corrected) => {
                let correction = corrected.correction;
                let mut analysed = corrected.apply(trace, |trace, artefacts| {
                    Self::of(trace, method.curve(trace)?, correction, artefacts)
                })?;
                let unseen: f64 = trace.holes.iter().map(|[low, high]| high - low).sum();
                if unseen > MAX_UNSEEN * trace.extent.range() {
                    let message = "the current changes and much of the voltage passed in gaps of the log, so the correction is unsure";
                    analysed
                        .curve
                        .caveats
                        .push(("gaps_among_steps", message.into()));
                }
                Ok(Self {
                    resolution: trace.resolution(),
                    noise: trace.noise,
                    ..analysed
                })
            }
            Err(obstacle) => {
                let mut analysed = Self::uncorrected(trace, method)?;
                analysed.curve.caveats.insert(0, obstacle.caveat());
                obstacle.screen(trace, &mut analysed.peaks);
                Ok(analysed)
            }
        }
    }

    /// Applies `method` to the voltage as logged. The shape-preserving fit still minds the current.
    fn uncorrected(trace: &Trace, method: &Method) -> Result<Self> {
        let Method::ShapePreserving(settings) = method else {
            let (mut curve, used) = method.curve(trace)?;
            let setbacks = if trace.current_varies {
                Vec::new()
            } else {
                setbacks(trace)
            };
            if let Some(first) = setbacks.first() {
                let message = format!(
                    "the voltage falls back at {:.4} V, as after a step or a pause of the current; the curve is not to be trusted there",
                    first.span[1]
                );
                curve.caveats.push(("voltage_setback", message));
            }
            return Self::of(trace, (curve, used), Correction::without(trace), &setbacks);
        };
        let whole = settings.reconstruct(trace)?;
        let made = (whole.curve, Method::ShapePreserving(whole.used));
        Self::of(trace, made, whole.correction, &[whole.artefact])
    }

    fn of(
        trace: &Trace,
        (mut curve, used): (Curve, Method),
        correction: Correction,
        artefacts: &[ArtefactBound],
    ) -> Result<Self> {
        // The last line of defence, for every method: no curve leaves here unless it adds up.
        let area = curve.dqdv.iter().sum::<f64>() * curve.step;
        let positive = curve
            .dqdv
            .iter()
            .fold(true, |all, &value| all & (value >= 0.0));
        if !(positive && curve.start.is_finite() && (area / trace.capacity() - 1.0).abs() < 1e-7) {
            let message = "the curve is not finite, or does not add up to the capacity; check the data for wild values, or try another method";
            return Err(Error::Untrustworthy(message.into()));
        }
        let peaks = peaks_without_artefacts(&curve, trace.holes, artefacts);
        if let Some([low, high]) = comb(&peaks).filter(|_| curve.caveats.is_empty()) {
            let message = format!(
                "the many peaks from {low:.3} to {high:.3} V are most likely noise or a ripple, as from a thermostat or the mains; smooth more, for example with Lean(width=...)"
            );
            curve.caveats.push(("ripple", message));
        }
        Ok(Self {
            peaks,
            thermal: Thermal::new(trace, &curve),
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
    const LASTING: usize = 5;
    let (voltage, sign) = (trace.voltage, trace.direction.sign());
    let least = (8.0 * trace.noise)
        .max(2.5 * trace.resolution())
        .max(0.002 * trace.extent.range());
    if trace.extent.worst_setback(sign) <= least {
        return Vec::new();
    }
    let artefact = |window: &[f64]| {
        let (before, after) = window.split_at(LASTING);
        let [from, to] = [before[LASTING - 1], after[0]];
        let lasts =
            || sign * (median(&mut before.to_vec()) - median(&mut after.to_vec())) > 0.5 * least;
        let span = [from.min(to), from.max(to)];
        (sign * (from - to) > least && lasts()).then_some(ArtefactBound {
            span,
            size: 2.0 * (span[1] - span[0]),
        })
    };
    voltage.windows(2 * LASTING).filter_map(artefact).collect()
}
