//! Reconstruction on the shape of a reference charge.

use serde::{Deserialize, Serialize};

use super::Differentiate;
use crate::{Curve, Error, Result, Trace};

/// The settings of the shape-preserving fit.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ShapePreserving {}

impl Differentiate for ShapePreserving {
    fn validate(&self) -> Result<()> {
        Err(Error::Settings("a reference is required".into()))
    }

    fn curve(&self, _trace: &Trace) -> Result<(Curve, Self)> {
        Err(Error::Settings("a reference is required".into()))
    }
}
