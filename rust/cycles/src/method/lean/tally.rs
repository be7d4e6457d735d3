//! Buckets that grow to hold the voltage, for the online count.

use std::collections::VecDeque;
use std::f64::consts::PI;

use fastica_numerics::check;
use fastica_numerics::levels::{Grid, split_interval};
use fastica_numerics::signal::Quantization;
use serde::{Deserialize, Serialize};

use super::count::Buckets;
use crate::{Curve, Direction, Error, Result};

/// Changes of the voltage that are kept until they have shown the logger's resolution.
const EARLY_INTERVALS: usize = 1024;
/// Charge against the main direction is only a rounding error below this fraction of the total.
const ROUNDING_OF_CHARGE: f64 = 1e-9;
/// Noise spreads a constant-voltage hold over this many standard deviations to each side.
const HOLD_WIDTH_IN_NOISE: f64 = 3.0;
/// The last bins are a hold if they have this many times the charge of the bins before them.
const HOLD_CHARGE_RATIO: f64 = 4.0;
/// Two counters can be merged if their edges agree to this fraction of a bin.
const MAX_EDGE_MISMATCH: f64 = 1e-3;

/// The charge that passed between two samples.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub from: f64,
    pub to: f64,
    pub charge: f64,
}

/// The charge at each level so far.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    bucket: f64,
    resolution: Option<f64>,
    early: Vec<Interval>,
    bins: Option<Bins>,
    sums: Sums,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Sums {
    intervals: usize,
    charge: f64,
    squared_charge: f64,
    rise: f64,
    fall: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Bins {
    bucket: f64,
    /// The step and offset of the logger's levels.
    // Saved counters have the field under this name.
    #[serde(rename = "lattice")]
    quantization: Option<(f64, f64)>,
    first: i64,
    /// The charge in each bin, and the change there in the density of intervals that skip it.
    charge: VecDeque<[f64; 2]>,
}

impl Tally {
    pub fn new(bucket: f64, resolution: Option<f64>) -> Self {
        Self {
            bucket,
            resolution,
            ..Self::default()
        }
    }

    pub fn intervals(&self) -> usize {
        self.sums.intervals
    }

    /// The signed sum of all intervals.
    pub fn charge(&self) -> f64 {
        self.sums.charge
    }

    pub fn add(&mut self, interval: Interval) -> Result<()> {
        let Interval { from, to, charge } = interval;
        let (rise, fall) = ((to - from).max(0.0), (from - to).max(0.0));
        // At rest the voltage relaxes, which says nothing of the curve.
        if charge == 0.0 {
            return Ok(());
        }
        Curve::check_buckets(rise + fall, self.bucket)?;
        self.sums.add(Sums {
            intervals: 1,
            charge,
            squared_charge: charge * charge,
            rise,
            fall,
        });
        self.place(interval)
    }

    pub fn merged(&self, other: &Self) -> Result<Self> {
        check::that(
            "the other counter's bucket",
            other.bucket,
            other.bucket == self.bucket,
            "the same",
        )?;
        let (mut merged, added) = if self.bins.is_some() {
            (self.clone(), other)
        } else {
            (other.clone(), self)
        };
        merged.sums.add(added.sums);
        added
            .early
            .iter()
            .try_for_each(|&interval| merged.place(interval))?;
        if let Some((bins, more)) = merged.bins.as_mut().zip(added.bins.as_ref()) {
            bins.merge(more)?;
        }
        Ok(merged)
    }

    /// The curve, its direction, and the resolution that it was counted on.
    pub fn curve(mut self, weights: Option<&[f64]>) -> Result<(Curve, Direction, f64)> {
        let Sums {
            intervals,
            charge: total,
            squared_charge,
            rise,
            fall,
        } = self.sums;
        if rise + fall == 0.0 {
            return Err(Error::ConstantVoltage);
        }
        let bins = self.settle()?;
        let mut density = 0.0;
        let in_bin = |&[charge, change]: &[f64; 2]| {
            density += change;
            total.signum() * (charge + density)
        };
        let mut charge: Vec<f64> = bins.charge.iter().map(in_bin).collect();
        let reversed: f64 = charge.iter().map(|charge| (-charge).max(0.0)).sum();
        if reversed >= ROUNDING_OF_CHARGE * total.abs() {
            return Err(Error::Untrustworthy(
                "the charge flowed both ways; use one counter for each charge or discharge".into(),
            ));
        }
        charge
            .iter_mut()
            .for_each(|charge| *charge = charge.max(0.0));
        let (buckets, step) = (bins.buckets(), bins.buckets().counting_step());
        let grid = Grid::new(
            buckets.origin() + bins.first as f64 * step,
            step,
            charge.len(),
        )?;
        // Only noise moves the voltage backwards, by its deviation over the root of pi on average.
        let noise = PI.sqrt() * rise.min(fall) / intervals as f64;
        let mut curve =
            buckets.curve(&charge, grid, weights, noise, squared_charge / total.abs())?;
        let direction = Direction::of(rise - fall);
        if ends_in_a_hold(
            &charge,
            direction,
            (HOLD_WIDTH_IN_NOISE * noise / step) as usize + 2,
        ) {
            let message = "much charge passed at the last voltage, as in a constant-voltage hold; stop feeding the counter when the hold begins";
            curve.caveats.push(("constant_voltage", message.into()));
        }
        Ok((
            curve,
            direction,
            bins.quantization.map_or(0.0, |quantization| quantization.0),
        ))
    }

    fn place(&mut self, interval: Interval) -> Result<()> {
        if let Some(bins) = &mut self.bins {
            return bins.add(interval);
        }
        match self.early.last_mut() {
            Some(last) if [last.from, last.to, interval.from] == [interval.to; 3] => {
                last.charge += interval.charge
            }
            _ => self.early.push(interval),
        }
        if self.early.len() >= EARLY_INTERVALS {
            self.bins = Some(self.settle()?);
        }
        Ok(())
    }

    /// Takes the bins, which are laid out now if the early intervals are still waiting.
    fn settle(&mut self) -> Result<Bins> {
        if let Some(bins) = self.bins.take() {
            return Ok(bins);
        }
        let early = std::mem::take(&mut self.early);
        let voltage: Vec<f64> = early.iter().map(|interval| interval.to).collect();
        let quantization = match self.resolution.zip(voltage.first()) {
            Some((step, &level)) => (step > 0.0).then(|| Quantization::through(level, step)),
            None => Quantization::detect(&voltage),
        };
        let quantization =
            quantization.map(|quantization| (quantization.step, quantization.offset));
        let mut bins = Bins {
            bucket: self.bucket,
            quantization,
            first: 0,
            charge: VecDeque::new(),
        };
        early
            .into_iter()
            .try_for_each(|interval| bins.add(interval))?;
        Ok(bins)
    }
}

/// Whether the last `width` bins hold several times the charge of those before them.
fn ends_in_a_hold(charge: &[f64], direction: Direction, width: usize) -> bool {
    let from_end = |k: usize| {
        charge[if direction == Direction::Charge {
            charge.len() - 1 - k
        } else {
            k
        }]
    };
    let sum = |bins: std::ops::Range<usize>| bins.map(from_end).sum::<f64>();
    charge.len() > 8 * width && sum(0..2 * width) > HOLD_CHARGE_RATIO * sum(2 * width..4 * width)
}

impl Sums {
    fn add(&mut self, more: Self) {
        self.intervals += more.intervals;
        self.charge += more.charge;
        self.squared_charge += more.squared_charge;
        self.rise += more.rise;
        self.fall += more.fall;
    }
}

impl Bins {
    fn buckets(&self) -> Buckets {
        let quantization = self
            .quantization
            .map(|(step, offset)| Quantization { step, offset });
        Buckets {
            width: self.bucket,
            quantization,
        }
    }

    fn add(&mut self, interval: Interval) -> Result<()> {
        let (origin, step) = (self.buckets().origin(), self.buckets().counting_step());
        let [from, to] = [interval.from, interval.to].map(|voltage| (voltage - origin) / step);
        check::that(
            "bucket",
            self.bucket,
            from.abs().max(to.abs()) < 1e12,
            "in volts, and not tiny compared with the voltage",
        )?;
        let split = split_interval(from, to, interval.charge);
        self.bin(split.low_bin)?[0] += split.low;
        self.bin(split.high_bin)?[0] += split.high;
        if split.between != 0.0 {
            self.bin(split.low_bin + 1)?[1] += split.between;
            self.bin(split.high_bin)?[1] -= split.between;
        }
        Ok(())
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        let (ours, theirs) = (self.buckets(), other.buckets());
        let step = ours.counting_step();
        // Edges agree if they do here, where the charge is; the origin lies far off, near 0 V.
        let edge = theirs.origin() + other.first as f64 * theirs.counting_step();
        let misfit = (edge - (ours.origin() + other.first as f64 * step)).abs()
            + (theirs.counting_step() - step).abs() * other.charge.len() as f64;
        let requirement = "the same; give both counters the same resolution";
        check::that(
            "the other counter's levels",
            other.quantization,
            misfit < MAX_EDGE_MISMATCH * step,
            requirement,
        )?;
        for (&[charge, change], index) in other.charge.iter().zip(other.first..) {
            let bin = self.bin(index)?;
            *bin = [bin[0] + charge, bin[1] + change];
        }
        Ok(())
    }

    fn bin(&mut self, index: i64) -> Result<&mut [f64; 2]> {
        if self.charge.is_empty() {
            self.first = index;
        }
        let end = self.first + self.charge.len() as i64;
        if !(self.first..end).contains(&index) {
            Curve::check_buckets((end.max(index + 1) - self.first.min(index)) as f64, 1.0)?;
            (index..self.first).for_each(|_| self.charge.push_front([0.0; 2]));
            (end..=index).for_each(|_| self.charge.push_back([0.0; 2]));
            self.first = self.first.min(index);
        }
        Ok(&mut self.charge[(index - self.first) as usize])
    }
}
