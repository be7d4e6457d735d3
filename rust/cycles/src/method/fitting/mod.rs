//! What the fitted methods share: the samples to fit, and the one way from a fit to a curve.
//!
//! LEAN guides every fit. It tells where the steep ends begin, stands in for the fit there, and is
//! the reference for spikes and false peaks.

mod caveats;
mod holes;
mod profile;
mod smoother;

use fastica_numerics::signal::{Extent, median};
use fastica_numerics::vector::extent;
use serde_json::json;

use super::Lean;
use crate::peaks::peaks_of;
use crate::{Curve, Error, Peak, Result, Trace};
use holes::Holes;
pub use profile::{Profile, centres, edges, interpolate, running_sum, slopes_of};
pub use smoother::Smoother;

/// The voltage is steep where its slope is over this many times the median.
const STEEP: f64 = 6.0;
/// The parts of the charge whose slopes are looked at for steepness.
const PARTS: usize = 256;
/// The least and the greatest slope, over the median, that sets the weight of a sample.
const STEEPNESS: [f64; 2] = [0.25, 8.0];
/// The most of the charge that a steep end may hold.
const LONGEST_END: f64 = 0.2;
/// The fraction of the fitted range, at each end, over which a fit fades into LEAN.
const FADE: f64 = 0.04;
/// A fit is read at this many steps or more, so that each bucket gets several.
pub const STEPS: usize = 2048;
/// More steps than this would add time, but nothing that a bucket could show.
pub const MAX_STEPS: usize = 8192;
/// The tallest bucket holds this part of the charge, 1 %, so that a sharp peak is resolved...
const BUCKETS_PER_CAPACITY: f64 = 100.0;
/// ...but there are no fewer and no more buckets than this.
const BUCKETS: [f64; 2] = [256.0, 2048.0];

/// A trace made ready for a fit. Every voltage here has the holes closed.
pub struct Fitting<'a> {
    trace: &'a Trace<'a>,
    holes: Holes,
    /// LEAN's curve.
    pub lean: Curve,
    /// LEAN's peaks.
    pub peaks: Vec<Peak>,
    /// The integral of LEAN's curve.
    pub guide: Profile,
    /// The samples.
    pub samples: Profile,
    /// The states of charge between the steep ends, which no smooth function follows without
    /// ringing far into the peaks. A fit of the voltage covers only these.
    pub body: [f64; 2],
    /// The steps of the mean spacing of the samples that make up the body.
    pub body_steps: usize,
}

impl<'a> Fitting<'a> {
    pub fn new(trace: &'a Trace<'a>) -> Result<Self> {
        let holes = Holes::of(trace);
        let voltage: Vec<f64>;
        let mut closed = *trace;
        if !holes.is_empty() {
            voltage = trace.voltage.iter().map(|&v| holes.close(v)).collect();
            let extent = Extent::of(&voltage).filter(|extent| extent.range() > 0.0);
            closed.extent = extent.ok_or(Error::ConstantVoltage)?;
            (closed.voltage, closed.holes) = (&voltage, &[]);
        }
        let (lean, _) = Lean::guide(&closed)?;
        let guide = Profile::of_curve(&lean);
        let steps = trace.voltage.len() - 1;
        let [low, high] = steep_ends(&guide).map(|fraction| (fraction * steps as f64) as usize);
        Ok(Self {
            trace,
            holes,
            peaks: peaks_of(&lean, None),
            lean,
            guide,
            samples: Profile::of_samples(&closed),
            body: [low, steps - high].map(|step| step as f64 / steps as f64),
            body_steps: steps - low - high,
        })
    }

    /// The voltage at each step of the body: the samples themselves, where those are evenly spaced.
    pub fn even_samples(&self) -> Vec<f64> {
        self.samples.voltages_at(&edges(self.body, self.body_steps))
    }

    /// LEAN's slope of the voltage at each of `states`, over its median, within [`STEEPNESS`].
    pub fn steepness(&self, states: &[f64]) -> Vec<f64> {
        let mut slopes = self.guide.slopes(&edges([0.0, 1.0], PARTS));
        let typical = median(&mut slopes.clone());
        for slope in &mut slopes {
            *slope = (*slope / typical).clamp(STEEPNESS[0], STEEPNESS[1]);
        }
        interpolate(&centres([0.0, 1.0], PARTS), &slopes, states)
    }

    /// The real voltage, with the holes open again.
    pub fn real_voltage(&self, voltage: f64) -> f64 {
        self.holes.open(voltage)
    }

    /// Where a real voltage lies with the holes closed.
    pub fn closed_voltage(&self, voltage: f64) -> f64 {
        self.holes.close(voltage)
    }

    /// The curve of a fit that has these `slopes` of the voltage across equal parts of the body.
    ///
    /// Where a slope is not positive, dQ/dV has no finite value. The charge there is counted at the
    /// voltages that the fit passes, and the curve gets a caveat that ends in `remedy`.
    pub fn curve_of_slopes(&self, slopes: &[f64], remedy: &str) -> Result<Curve> {
        let mut slopes = resampled(slopes);
        let steps = slopes.len();
        let state = edges(self.body, steps);
        let guide = self.guide.voltages_at(&state);
        fade_into(&mut slopes, &slopes_of(&guide, self.body));

        let step = (self.body[1] - self.body[0]) / steps as f64;
        let mut voltage = running_sum(slopes.iter().map(|slope| slope * step));
        let mut residuals: Vec<f64> = guide.iter().zip(&voltage).map(|(g, v)| g - v).collect();
        let offset = median(&mut residuals);
        voltage.iter_mut().for_each(|voltage| *voltage += offset);
        let fold = slopes.iter().position(|&slope| slope <= 0.0);
        let fold = fold.map(|k| self.real_voltage(voltage[k]));
        if fold.is_some() {
            voltage.sort_by(f64::total_cmp);
        }
        let fitted = [voltage[0], voltage[steps]].map(|end| self.real_voltage(end));

        let whole = self.with_ends(Profile { state, voltage }, [guide[0], guide[steps]]);
        let mut curve = self.curve(whole.ends(), |edges| whole.states_at(edges), remedy)?;
        if let Some(voltage) = fold {
            let message = format!(
                "the slope of the fit falls to zero near {voltage:.4} V, so dQ/dV is not reliable there; {remedy}"
            );
            curve.caveats = vec![("slope_crosses_zero", message)];
        }
        curve.fit = Some(json!({ "fitted_v": fitted, "monotonic": fold.is_none() }));
        Ok(curve)
    }

    /// The curve whose buckets span the voltages `ends` exactly, so that none is partly filled.
    ///
    /// `states_at` gives the state of charge at their edges, in any unit and from any offset.
    pub fn curve(
        &self,
        ends: [f64; 2],
        states_at: impl Fn(&[f64]) -> Vec<f64>,
        remedy: &str,
    ) -> Result<Curve> {
        let [low, high] = ends.map(|end| self.real_voltage(end));
        if !(high - low).is_normal() {
            let message = format!("the fitted voltage is constant or not finite; {remedy}");
            return Err(Error::Untrustworthy(message));
        }
        let [_, tallest] = extent(&self.lean.dqdv);
        let wanted = BUCKETS_PER_CAPACITY * (high - low) * (tallest / self.trace.capacity());
        let count = wanted.clamp(BUCKETS[0], BUCKETS[1]) as usize;
        let mut edges = edges([low, high], count);
        edges.iter_mut().for_each(|v| *v = self.holes.close(*v));
        let states = states_at(&edges);
        let step = (high - low) / count as f64;
        let mut curve = Curve {
            start: low + 0.5 * step,
            step,
            dqdv: states.windows(2).map(|s| (s[1] - s[0]).max(0.0)).collect(),
            error: None,
            partial_buckets: 0,
            reach: (self.lean.reach as f64 * self.lean.step / step).ceil() as usize,
            fit: None,
            caveats: Vec::new(),
        };
        curve.scale_to(self.trace.capacity());
        if let Some((kind, cause)) = self.caveat(&curve, &edges) {
            curve.caveats.push((kind, format!("{cause}; {remedy}")));
        }
        Ok(curve)
    }

    /// `body` between the guide's steep ends, which are moved from their `joints` to meet it.
    fn with_ends(&self, body: Profile, joints: [f64; 2]) -> Profile {
        let Profile { state, voltage } = &self.guide;
        let below = state.partition_point(|&at| at < self.body[0]);
        let above = state.partition_point(|&at| at <= self.body[1]);
        let [low, high] = body.ends();
        let moved = |end: &[f64], by: f64| end.iter().map(|v| v + by).collect::<Vec<_>>();
        Profile {
            state: [&state[..below], &body.state, &state[above..]].concat(),
            voltage: [
                moved(&voltage[..below], low - joints[0]),
                body.voltage,
                moved(&voltage[above..], high - joints[1]),
            ]
            .concat(),
        }
    }
}

/// The fractions of the charge in the steep ends, low and high.
fn steep_ends(guide: &Profile) -> [f64; 2] {
    let slopes = guide.slopes(&edges([0.0, 1.0], PARTS));
    let limit = STEEP * median(&mut slopes.clone());
    let is_steep = |slope: &&f64| **slope > limit;
    let low = slopes.iter().take_while(is_steep).count();
    let high = slopes.iter().rev().take_while(is_steep).count();
    [low, high].map(|parts| (parts as f64 / PARTS as f64).min(LONGEST_END))
}

/// `slopes` across at least [`STEPS`] equal parts of their range, and at most [`MAX_STEPS`].
fn resampled(slopes: &[f64]) -> Vec<f64> {
    let count = slopes.len();
    let range = [0.0, count as f64];
    if (STEPS..=MAX_STEPS).contains(&count) {
        return slopes.to_vec();
    }
    if count < STEPS {
        let finer = centres(range, count * STEPS.div_ceil(count));
        return interpolate(&centres(range, count), slopes, &finer);
    }
    // Each step takes the whole rise across it; picking slopes would let the voltage drift.
    let rises = running_sum(slopes.iter().copied());
    let rise_to = |edge: f64| {
        let k = (edge as usize).min(count - 1);
        rises[k] + (edge - k as f64) * slopes[k]
    };
    let coarser: Vec<f64> = edges(range, MAX_STEPS).into_iter().map(rise_to).collect();
    slopes_of(&coarser, range)
}

/// Blends both ends of `slopes`, where any fit is at its worst, into those of the `guide`.
fn fade_into(slopes: &mut [f64], guide: &[f64]) {
    let count = slopes.len();
    let length = FADE * count as f64;
    for k in 0..length as usize {
        let inward = (k as f64 + 0.5) / length;
        let weight = inward * inward * (3.0 - 2.0 * inward);
        for i in [k, count - 1 - k] {
            slopes[i] = guide[i] + weight * (slopes[i] - guide[i]);
        }
    }
}
