//! What a method makes of one trace.

use crate::method::Differentiate;
use crate::peaks::peaks_of;
use crate::{Curve, Error, Method, Peak, Result, Thermal, Trace};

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
    /// The first and last voltage.
    pub voltage_ends: [f64; 2],
    /// See [`Trace::working_current`].
    pub current: f64,
    /// See [`Trace::current_varies`].
    pub current_varies: bool,
    /// See [`Trace::resolution`].
    pub resolution: f64,
    /// See [`Trace::noise`].
    pub noise: f64,
}

impl Analysed {
    /// Applies `method` to `trace`.
    pub fn new(trace: &Trace, method: &Method) -> Result<Self> {
        let (curve, used) = method.curve(trace)?;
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
        Ok(Self {
            peaks: peaks_of(&curve, trace.holes),
            thermal: Thermal::new(trace, &curve),
            curve,
            method: used.to_json(),
            samples: trace.voltage.len(),
            capacity: trace.capacity(),
            voltage_ends: [trace.voltage[0], trace.voltage[trace.voltage.len() - 1]],
            current: trace.working_current,
            current_varies: trace.current_varies,
            resolution: trace.resolution(),
            noise: trace.noise,
        })
    }
}
