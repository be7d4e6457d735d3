//! The part of the audit that compares a segment with the cell's earlier ones.

use serde::{Deserialize, Serialize};

use crate::method::rounded;
use crate::{Analysed, Direction, Error, Fault, Result, Totals};

/// A segment is an offset of the current sensor if it has less than this fraction of the charge of
/// the cell's largest, and less than this fraction of its voltage range.
const NEGLIGIBLE_CHARGE: f64 = 1e-3;
const NEGLIGIBLE_RANGE: f64 = 0.7;
/// Two segments are alike if their voltage limits agree within this fraction of the range, and
/// their durations within this factor...
const SAME_VOLTAGE: f64 = 0.1;
const SAME_DURATION: f64 = 1.5;
/// ...so that one current is wrong if they differ by this factor. Ageing is never so sudden.
const MIN_CURRENT_FACTOR: f64 = 5.0;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Size {
    charge: f64,
    current: f64,
    hours: f64,
    voltage_ends: [f64; 2],
}

/// What the audit remembers of a cell.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct EarlierSegments {
    /// The charge and the voltage range of the largest.
    largest: (f64, f64),
    /// The last trusted charge and discharge, and whether the one before each agreed with it.
    latest: [Option<(Size, bool)>; 2],
}

impl EarlierSegments {
    /// Refuses a negligible segment, and adds a caveat to one whose current is out of scale.
    /// Returns a fault if it is rather the earlier segment whose current was wrong.
    pub fn audit(
        &mut self,
        direction: Direction,
        totals: &Totals,
        analysed: &mut Analysed,
    ) -> Result<Option<Fault>> {
        let size = Size {
            charge: analysed.capacity + totals.held,
            current: analysed.current,
            hours: analysed.capacity / analysed.current,
            voltage_ends: analysed.voltage_ends,
        };
        if size.charge < NEGLIGIBLE_CHARGE * self.largest.0
            && size.range() < NEGLIGIBLE_RANGE * self.largest.1
        {
            return Err(Error::Negligible(size.charge));
        }
        if totals.counter_ratio.is_some() {
            return Ok(None);
        }
        let latest = &mut self.latest[direction as usize];
        let factor = latest.and_then(|(earlier, _)| size.current_out_of_scale(earlier));
        if let (Some(factor), Some((_, confirmed @ true))) = (factor, &mut *latest) {
            // If the next one has this scale too, it is the new normal.
            *confirmed = false;
            let message = format!(
                "the current is {} times that of the previous {}, although the voltage and the duration are the same; check the current of this cycle and its unit",
                rounded(factor, 3),
                direction.name()
            );
            analysed
                .curve
                .caveats
                .push((Fault::CurrentScale.kind(), message));
            return Ok(None);
        }
        let confirmed = latest.is_some() && factor.is_none();
        *latest = size.hours.is_finite().then_some((size, confirmed));
        if size.charge > self.largest.0 || factor.is_some() {
            self.largest = (size.charge, size.range());
        }
        Ok(factor.map(|_| Fault::CurrentScale))
    }
}

impl Size {
    fn range(self) -> f64 {
        (self.voltage_ends[1] - self.voltage_ends[0]).abs()
    }

    /// The ratio of the currents, if only that differs much from an `earlier` segment.
    fn current_out_of_scale(self, earlier: Self) -> Option<f64> {
        let differ = |a: f64, b: f64, factor: f64| a > factor * b || b > factor * a;
        let is_near = |k: usize| {
            (self.voltage_ends[k] - earlier.voltage_ends[k]).abs() < SAME_VOLTAGE * earlier.range()
        };
        let is_alike =
            is_near(0) && is_near(1) && !differ(self.hours, earlier.hours, SAME_DURATION);
        (is_alike && differ(self.current, earlier.current, MIN_CURRENT_FACTOR))
            .then(|| self.current / earlier.current)
    }
}
