//! Reconstruction on the shape of a reference charge (Tang et al., 2021).
//!
//! `points` averages the trace and picks what lies at the target current, `align` places those
//! points on the reference, and `warp` or the paper's `network` bends the reference through them.

mod align;
mod fitted;
mod network;
mod points;
mod reference;
mod warp;

use std::sync::Arc;

use fastica_numerics::check;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::fitting::{Profile, edges};
use super::{Differentiate, rounded};
use crate::current_correction::Correction;
use crate::peaks::{ArtefactBound, peaks_of};
use crate::{Curve, Error, Result, Trace};
use align::Alignment;
use fitted::even_fractions;
use points::Points;
pub use reference::Reference;

/// Enough for a dozen across the sharpest peak of LFP.
const BUCKETS: usize = 1024;
/// The points confirm a bump only if it moves the voltage by this many times their scatter.
const MISFITS: f64 = 3.0;
/// No reference is smoother than this fraction of the voltage's spread.
const RIPPLE: f64 = 0.001;

/// How the reference is bent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    /// A smooth warp of the charge and a smooth offset of the voltage.
    Warp,
    /// The paper's network.
    Network,
}

/// The settings of the shape-preserving fit. `None` asks for an automatic choice.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShapePreserving {
    /// The shape to preserve. It is no choice, so it is not reported with every segment.
    #[serde(skip_serializing, deserialize_with = "shared")]
    pub reference: Arc<Reference>,
    /// The magnitude of the target current, in amperes.
    pub current: Option<f64>,
    /// How the reference is bent.
    pub form: Form,
}

fn shared<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> std::result::Result<Arc<Reference>, D::Error> {
    let reference = Reference::new(&Vec::deserialize(from)?);
    reference.map(Arc::new).map_err(serde::de::Error::custom)
}

/// What [`Differentiate::curve`] gives, and more.
pub(crate) struct Reconstruction {
    pub curve: Curve,
    pub used: ShapePreserving,
    pub correction: Correction,
    /// A bump too slight for the points to confirm may be the reference's alone.
    pub artefact: ArtefactBound,
}

impl Differentiate for ShapePreserving {
    fn validate(&self) -> Result<()> {
        self.current
            .map_or(Ok(()), |current| check::positive("current", current))?;
        if self.form == Form::Network {
            network::pretrained(&self.reference)?;
        }
        Ok(())
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        self.reconstruct(trace)
            .map(|whole| (whole.curve, whole.used))
    }
}

impl ShapePreserving {
    pub(crate) fn reconstruct(&self, trace: &Trace) -> Result<Reconstruction> {
        let reference = &*self.reference;
        if trace.direction != reference.direction() {
            return Err(Error::Untrustworthy(format!(
                "the reference is a {}, but this is a {1}; use a {1} as the reference",
                reference.direction().name(),
                trace.direction.name(),
            )));
        }
        let (points, correction) = Points::choose(trace, self.current, self.form == Form::Warp)?;
        let alignment = Alignment::find(reference, &points)?;
        let mut fitted = match self.form {
            Form::Warp => warp::fit(reference, &points, &alignment)?,
            Form::Network => network::fit(reference, &points, &alignment)?,
        };
        let misfit = points.misfit(&fitted.at_points);
        fitted.report["points"] = json!(points.fraction.len());
        fitted.report["rmse_v"] = json!(rounded(misfit, 3));
        fitted.report["mismatch"] = json!(rounded(alignment.mismatch, 3));
        fitted.report["covered"] = json!(rounded(alignment.covered(), 3));
        fitted.report["offset_v"] = json!(rounded(trace.direction.sign() * alignment.offset, 3));

        let mut curve = count(trace, &fitted.throughout)?;
        curve.caveats.extend(alignment.caveat(reference));
        curve.caveats.extend(points.caveat(misfit));
        if trace.current_varies {
            curve
                .caveats
                .extend(points.margin.caveat(&peaks_of(&curve, None)));
        }
        curve.fit = Some(fitted.report);
        let used = Self {
            current: self
                .current
                .or(Some(correction.current).filter(|current| !current.is_nan())),
            ..self.clone()
        };
        let artefact = ArtefactBound::anywhere((MISFITS * misfit).max(RIPPLE * points.spread()));
        Ok(Reconstruction {
            curve,
            used,
            correction,
            artefact,
        })
    }
}

/// The charge that the fitted voltage spends in each bucket (Eq. 2).
fn count(trace: &Trace, rising: &[f64]) -> Result<Curve> {
    check::finite("the fitted voltage", rising)?;
    let sign = trace.direction.sign();
    let mut voltage: Vec<f64> = rising.iter().map(|rising| sign * rising).collect();
    voltage.sort_by(f64::total_cmp);
    let fitted = Profile {
        state: even_fractions(),
        voltage,
    };
    let [low, high] = fitted.ends();
    let states = fitted.states_at(&edges([low, high], BUCKETS));
    let step = (high - low) / BUCKETS as f64;
    let mut curve = Curve {
        start: low + 0.5 * step,
        step,
        dqdv: states
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).max(0.0))
            .collect(),
        error: None,
        partial_buckets: 0,
        reach: 0,
        fit: None,
        caveats: Vec::new(),
    };
    curve.scale_to(trace.capacity());
    if let Some(fold) = rising.windows(2).find(|pair| pair[1] <= pair[0]) {
        let message = format!(
            "the slope of the fit falls to zero near {:.4} V, so dQ/dV has false spikes; check the reference, or use LEAN",
            sign * fold[0]
        );
        curve.caveats.push(("slope_crosses_zero", message));
    }
    Ok(curve)
}
