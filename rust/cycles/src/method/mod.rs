//! The ways to turn a trace into a curve.
//!
//! A method is a struct of settings that implements [`Differentiate`], and one line in the list
//! below. Its settings cross from and to Python as JSON, under the same names.

mod difference;
mod fitting;
mod lean;
mod polynomial;
mod savitzky_golay;
pub mod shape_preserving;
mod sigmoids;
mod spline;
mod svr;

use fastica_numerics::interrupt::poll;
use serde::{Deserialize, Serialize};

use crate::{Curve, Error, Result, Trace};
pub use difference::Difference;
pub use lean::{Counter, Filter, Lean};
pub use polynomial::Polynomial;
pub use savitzky_golay::SavitzkyGolay;
pub use shape_preserving::ShapePreserving;
pub use sigmoids::Sigmoids;
pub use spline::Spline;
pub use svr::{Cost, Sigma, Svr};

/// What a method does.
pub trait Differentiate: Sized {
    /// Refuses settings that no trace could make sense of.
    fn validate(&self) -> Result<()>;

    /// The curve of `trace`, and these settings with every automatic choice filled in.
    ///
    /// The curve's area must be the trace's capacity, and the settings must give it again.
    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)>;
}

macro_rules! methods {
    ($($name:ident),* $(,)?) => {
        /// Any method.
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        #[serde(tag = "name", rename_all = "snake_case")]
        pub enum Method {
            $(#[doc = concat!("See [`", stringify!($name), "`].")] $name($name)),*
        }

        impl Differentiate for Method {
            fn validate(&self) -> Result<()> {
                match self {
                    $(Self::$name(settings) => settings.validate()),*
                }
            }

            fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
                poll(trace.voltage.len());
                match self {
                    $(Self::$name(settings) => settings.curve(trace).map(|(curve, used)| (curve, Self::$name(used)))),*
                }
            }
        }
    };
}

methods!(
    Lean,
    Difference,
    SavitzkyGolay,
    Spline,
    Polynomial,
    Svr,
    Sigmoids,
    ShapePreserving
);

impl Method {
    /// Parses and checks settings such as `{"name": "lean", "bucket": 0.005}`.
    pub fn from_json(json: &str) -> Result<Self> {
        let method: Self =
            serde_json::from_str(json).map_err(|error| Error::Settings(error.to_string()))?;
        method.validate()?;
        Ok(method)
    }

    /// The settings in the form that [`Method::from_json`] takes.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("settings hold only numbers, text and lists")
    }
}

/// `value` to a number of significant `digits`, so that a reported choice is easy to retype.
pub(crate) fn rounded(value: f64, digits: i32) -> f64 {
    let power = (f64::from(digits - 1) - value.abs().log10().floor()) as i32;
    // Powers of ten are exact only up to this one.
    match power {
        0..=22 => (value * 10f64.powi(power)).round() / 10f64.powi(power),
        -22..0 => (value / 10f64.powi(-power)).round() * 10f64.powi(-power),
        _ => value,
    }
}
