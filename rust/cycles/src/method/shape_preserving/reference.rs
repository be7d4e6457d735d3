//! The reference: the voltage of one clean charge against the fraction of its capacity.

use std::sync::OnceLock;

use fastica_numerics::check;
use fastica_numerics::spline::{CubicPiece, Smoothing, Spline};

use crate::current_correction::varies;
use crate::method::fitting::{Profile, edges};
use crate::method::{self, Differentiate};
use crate::{Direction, Error, Result, Trace};

/// The reference is kept as its voltage at the ends of this many even steps of the charge.
const STEPS: usize = 512;
/// A reference needs this many samples to show a shape.
const MIN_SAMPLES: usize = 30;

/// The paper's activation `g`: a cubic spline from 0 to 1, and straight beyond.
///
/// The voltage of a discharge is negated, so that `g` always rises.
#[derive(Debug, Clone)]
pub struct Reference {
    direction: Direction,
    pieces: Vec<CubicPiece>,
    /// The highest voltage so far at each knot.
    levels: Vec<f64>,
    /// A cache for the network form, which is trained once for each reference.
    pub(super) network_weights: OnceLock<Result<Vec<f64>>>,
}

impl PartialEq for Reference {
    fn eq(&self, other: &Self) -> bool {
        (self.direction, &self.pieces) == (other.direction, &other.pieces)
    }
}

impl Reference {
    /// How many voltages describe a reference.
    pub const LENGTH: usize = STEPS + 1;

    /// The voltages that describe `trace`: its smoothing spline (Eq. 8), to the microvolt.
    pub fn describe(trace: &Trace) -> Result<Vec<f64>> {
        if varies(trace) || !trace.holes.is_empty() {
            return Err(Error::Untrustworthy(
                "its current varies or its log has a gap; use one clean charge at constant current"
                    .into(),
            ));
        }
        check::at_least("samples", trace.voltage.len(), MIN_SAMPLES)?;
        // The method smooths until no ripple passes for a peak; every curve would inherit one.
        let (curve, _) = method::Spline { bandwidth: None }.curve(trace)?;
        let Profile { state, voltage } = Profile::of_curve(&curve);
        let between_buckets = Spline::fit(&state, &voltage, None, Smoothing::P(1.0))?;
        let mut voltages = between_buckets.evaluate(&edges([0.0, 1.0], STEPS), 0)?;
        if trace.direction == Direction::Discharge {
            voltages.reverse();
        }
        Ok(voltages
            .iter()
            .map(|volts| (volts * 1e6).round() / 1e6)
            .collect())
    }

    /// The reference that [`Self::describe`] gave these voltages for.
    pub fn new(voltages: &[f64]) -> Result<Self> {
        let found = voltages.len();
        check::that("reference", found, found == Self::LENGTH, "513 voltages")?;
        let change = voltages[STEPS] - voltages[0];
        let moves = (1e-4..1e6).contains(&change.abs());
        check::that(
            "the reference's change of voltage",
            change,
            moves,
            "at least 0.1 mV",
        )?;
        let direction = Direction::of(change);
        let rising: Vec<f64> = voltages.iter().map(|v| direction.sign() * v).collect();
        let highest = |most: &mut f64, &voltage: &f64| {
            *most = most.max(voltage);
            Some(*most)
        };
        Ok(Self {
            direction,
            pieces: Spline::fit(&edges([0.0, 1.0], STEPS), &rising, None, Smoothing::P(1.0))?
                .into_pieces(),
            levels: rising.iter().scan(f64::MIN, highest).collect(),
            network_weights: OnceLock::new(),
        })
    }

    pub(super) fn direction(&self) -> Direction {
        self.direction
    }

    /// The voltage and its slope at a fraction of the capacity.
    #[inline(always)]
    pub(super) fn at(&self, fraction: f64) -> [f64; 2] {
        let inside = fraction.clamp(0.0, 1.0);
        let [knot, a, b, c, d] = self.pieces[(inside * STEPS as f64) as usize];
        let t = inside - knot;
        let slope = b + t * (2.0 * c + t * 3.0 * d);
        [
            a + t * (b + t * (c + t * d)) + slope * (fraction - inside),
            slope,
        ]
    }

    /// The fraction at which the voltage is first reached; `None` beyond the ends.
    pub(super) fn fraction_at(&self, voltage: f64) -> Option<f64> {
        let below = self
            .levels
            .partition_point(|&level| level < voltage)
            .checked_sub(1)?;
        let (low, high) = (self.levels[below], self.levels.get(below + 1)?);
        Some((below as f64 + (voltage - low) / (high - low)) / STEPS as f64)
    }

    /// The rise of the voltage from one end to the other.
    pub(super) fn range(&self) -> f64 {
        self.levels[STEPS] - self.levels[0]
    }
}
