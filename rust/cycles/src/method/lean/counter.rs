//! The online count (Feng et al., 2020, Table 4), in memory that does not grow with the samples.

use fastica_numerics::check;
use fastica_numerics::interrupt::poll_at;
use serde::{Deserialize, Serialize};

use super::tally::{Interval, Tally};
use super::{Filter, Lean};
use crate::method::Differentiate;
use crate::peaks::peaks_of;
use crate::segment::{GAP_FACTOR, MAX_READING, SECONDS_PER_HOUR};
use crate::{Curve, Direction, Error, Fault, Method, Peak, Records, Result, Trace};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Sample {
    voltage: f64,
    /// The time, or the capacity where no time is given.
    clock: f64,
    current: Option<f64>,
}

/// Counts one charge or discharge as its samples arrive.
///
/// Users keep pickled counters, so the serialized names of the fields must not change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    filter: Option<Filter>,
    tally: Tally,
    /// The first and last sample of this counter and of each merged into it, in the order of time.
    #[serde(rename = "spans")]
    ends: Vec<[Sample; 2]>,
    /// The longest step of the clock that was no gap, and the last one.
    #[serde(rename = "ticks")]
    clock_steps: [f64; 2],
    gaps: usize,
}

/// What a [`Counter`] has counted so far.
#[derive(Debug)]
pub struct Counted {
    /// The curve.
    pub curve: Curve,
    /// Its peaks.
    pub peaks: Vec<Peak>,
    /// Which way the voltage went.
    pub direction: Direction,
    /// The settings that give the same curve from all the samples at once.
    pub method: Method,
}

impl Counter {
    /// A counter for LEAN with a given bucket, and one of the paper's filters or none.
    pub fn new(settings: &Lean) -> Result<Self> {
        settings.validate()?;
        let reversible = !settings.filter.as_ref().is_some_and(Filter::is_gaussian);
        check::that(
            "filter",
            "auto",
            reversible,
            "None, weights or one of the paper's filters (the automatic filter needs all samples, and a counter keeps none)",
        )?;
        let bucket = settings
            .bucket
            .ok_or_else(|| Error::Settings("a counter needs a bucket, in volts".into()))?;
        let tally = Tally::new(bucket, settings.resolution);
        Ok(Self {
            filter: settings.filter.clone(),
            tally,
            ends: Vec::new(),
            clock_steps: [0.0; 2],
            gaps: 0,
        })
    }

    /// Counts the next samples. After an error, the counter is as it was before.
    pub fn update(&mut self, records: &Records) -> Result<()> {
        records.check()?;
        let timed = records.has_current();
        let (name, clock) = if timed {
            ("time", &records.time)
        } else {
            ("capacity", &records.capacity)
        };
        for (name, values) in [
            ("voltage", &records.voltage),
            (name, clock),
            ("current", &records.current),
        ] {
            let index = values
                .iter()
                .take_while(|value| value.abs() < MAX_READING)
                .count();
            if index < values.len() {
                return Err(fastica_numerics::Error::NotFinite { name, index }.into());
            }
        }
        let mut next = self.clone();
        for (i, (&voltage, &clock)) in records.voltage.iter().zip(clock.iter()).enumerate() {
            poll_at(i);
            let sample = Sample {
                voltage,
                clock,
                current: timed.then(|| records.current[i]),
            };
            match next.ends.last_mut() {
                Some([_, last]) => {
                    let last = std::mem::replace(last, sample);
                    next.count(last, sample)?;
                }
                None => next.ends.push([sample; 2]),
            }
        }
        *self = next;
        Ok(())
    }

    /// Adds what `other` has counted. Where one took over from the other, in either order, the
    /// interval between them counts too. After an error, the counter is as it was before.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        let kinds =
            [self, other].map(|counter| counter.ends.first().map(|ends| ends[0].current.is_some()));
        let alike = self.filter == other.filter && !matches!(kinds, [Some(a), Some(b)] if a != b);
        check::that(
            "the other counter",
            "another",
            alike,
            "one with the same filter, fed the same columns",
        )?;
        self.tally = self.tally.merged(&other.tally)?;
        self.ends.extend(&other.ends);
        let timed = kinds.contains(&Some(true));
        let sign = if timed {
            1.0
        } else {
            self.tally.charge().signum()
        };
        self.ends
            .sort_by(|a, b| (sign * a[0].clock).total_cmp(&(sign * b[0].clock)));
        self.clock_steps[0] = self.clock_steps[0].max(other.clock_steps[0]);
        self.gaps += other.gaps;
        Ok(())
    }

    /// The curve of all samples so far.
    pub fn curve(&self) -> Result<Counted> {
        let mut whole = self.clone();
        for pair in self.ends.windows(2) {
            let (last, next) = (pair[0][1], pair[1][0]);
            let sign = if last.current.is_some() {
                1.0
            } else {
                self.tally.charge().signum()
            };
            if (0.0..=GAP_FACTOR * self.clock_steps[0])
                .contains(&(sign * (next.clock - last.clock)))
            {
                whole.count(last, next)?;
            }
        }
        let samples = whole.tally.intervals() + usize::from(!self.ends.is_empty());
        if samples < Trace::MIN_SAMPLES {
            return Err(Error::TooShort(samples));
        }
        let weights = self.filter.as_ref().map(Filter::weights).transpose()?;
        let (mut curve, direction, resolution) = whole.tally.curve(weights.as_deref())?;
        if self.gaps > 0 {
            curve
                .caveats
                .push((Fault::Gap.kind(), Fault::Gap.describe(self.gaps)));
        }
        let (bucket, resolution) = (Some(curve.step), Some(resolution));
        let method = Method::Lean(Lean {
            bucket,
            filter: self.filter.clone(),
            resolution,
            ..Lean::default()
        });
        Ok(Counted {
            peaks: peaks_of(&curve, None),
            curve,
            direction,
            method,
        })
    }

    /// The whole state, for [`Counter::from_json`].
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a counter holds only finite numbers, text and lists")
    }

    /// Restores a counter.
    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::Settings(error.to_string()))
    }

    fn count(&mut self, from: Sample, to: Sample) -> Result<()> {
        let clock_step = to.clock - from.clock;
        let same_columns = from.current.is_some() == to.current.is_some();
        check::that(
            "each update",
            "another",
            same_columns,
            "given the same columns as the first",
        )?;
        let charge = match from.current.zip(to.current) {
            Some((before, after)) => {
                check::that("time", to.clock, clock_step >= 0.0, "in order")?;
                let usual = self.clock_steps[0].max(self.clock_steps[1]);
                self.clock_steps[1] = clock_step;
                if usual > 0.0 && clock_step > GAP_FACTOR * usual {
                    self.gaps += 1;
                    return Ok(());
                }
                0.5 * clock_step * (before + after) / SECONDS_PER_HOUR
            }
            None => clock_step,
        };
        self.clock_steps[0] = self.clock_steps[0].max(clock_step.abs());
        self.tally.add(Interval {
            from: from.voltage,
            to: to.voltage,
            charge,
        })
    }
}
