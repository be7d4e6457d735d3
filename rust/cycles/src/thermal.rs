//! Thermal curves.

use crate::{Curve, Trace};

/// Temperature against voltage, on the buckets of a segment's [`Curve`]. NaN where unknown.
#[derive(Debug, Clone, PartialEq)]
pub struct Thermal {
    /// dT/dV in K/V, signed.
    pub dtdv: Vec<f64>,
    /// dT/dt in K/s.
    pub dtdt: Vec<f64>,
}

impl Thermal {
    /// The thermal curves of `trace`; `None` if it has no usable temperature.
    pub(crate) fn new(_trace: &Trace, _curve: &Curve) -> Option<Self> {
        None
    }
}
