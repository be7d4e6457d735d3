//! The voltage without the cell's response, and smoothed where that response is not known well.

use fastica_numerics::signal::{Extent, median, probes, white_noise};
use fastica_numerics::spline::{Smoothing, Spline};

use super::polarisation::Polarisation;
use super::profile::CurrentProfile;
use super::{Correction, CorrectionKind, MAX_UNSETTLED, Margin, Uncorrectable, shows_stairs};
use crate::peaks::ArtefactBound;
use crate::{Analysed, Result, Trace};

/// The share of a step's jump that the correction may leave behind as a bump.
const LEFT_OF_STEP: f64 = 0.15;
/// The same for pulses, which are many and alike, and for the start of the current.
const LEFT_OF_PULSE: f64 = 0.08;
/// Anywhere, a bump may be this share of the largest of those, or this many times the usual misfit.
const FAR_FROM_STEPS: f64 = 0.2;
const MISFITS: f64 = 3.0;
/// Bridging and smoothing leave a bump of at most this share of the voltage's range.
const LEFT_OF_SMOOTHING: f64 = 0.015;
/// A step unsettles this many samples: more in a dense log, fewer in a sparse one. They keep
/// little weight.
const USUAL_UNSETTLED: usize = 6;
const UNSETTLED_WEIGHT: f64 = 0.03;
/// Smoothing over this share of a pulse leaves a tenth of its ripple, and keeps wider features.
const BANDWIDTH_OF_PULSE: f64 = 0.3;
/// Smoothing over this fraction of the unsettled samples bridges them, and leaves the others alone.
const BANDWIDTH_OF_UNSETTLED: f64 = 0.4;
/// The unsettled samples are this fraction of the settling time in a dense and in a sparse log.
const SETTLING_PER_UNSETTLED: [usize; 2] = [6, 3];
/// White noise alone has a median size of 0.67 standard deviations. More than this is ripple.
const RIPPLE_OVER_NOISE: f64 = 0.8;
/// A spline averages over about this many bandwidths.
const BANDWIDTHS_AVERAGED: f64 = 3.0;
/// The ends of a charge are this many times as steep as its middle...
const STEEP: f64 = 15.0;
/// ...and hold less than this fraction of the samples.
const MAX_STEEP_FRACTION: f64 = 0.25;
/// Smoothing has changed a sample if it moved it by this many standard deviations of the noise.
const MOVED_OVER_NOISE: f64 = 3.0;
/// The first samples rise at least this fraction as fast as the following ones.
const MIN_START_SLOPE: f64 = 0.7;
/// A correction is doubtful if gaps hide more than this fraction of the voltage range.
const MAX_UNSEEN: f64 = 0.1;

/// The voltage that a trace would have had at one current.
pub(crate) struct Corrected {
    pub voltage: Vec<f64>,
    /// Zero for a sample beside a change of the current, which may be from before or after it.
    pub weights: Vec<f64>,
    pub correction: Correction,
    pub margin: Margin,
    profile: CurrentProfile,
    /// In ohms, however uncertain.
    resistance: f64,
    /// Samples over which the response to a step dies away.
    settling: usize,
    /// See [`Polarisation::misfit`].
    misfit: f64,
}

impl Corrected {
    /// Moves the voltage to the magnitude `current`.
    ///
    /// By default that is zero for a current in stages, as no other is common to all such charges.
    /// Any other is moved to its working current, at which most charge flows.
    pub fn new(trace: &Trace, current: Option<f64>) -> std::result::Result<Self, Uncorrectable> {
        let profile = CurrentProfile::of(trace)?;
        let polarisation = Polarisation::fit(trace, &profile).ok_or(Uncorrectable::Unclear)?;
        let usual = if profile.staged {
            0.0
        } else {
            trace.working_current
        };
        let current = current.unwrap_or(usual);
        let correction = match profile.stepped {
            true => Correction {
                kind: CorrectionKind::Resistance,
                resistance: polarisation.measured_resistance(),
                current,
            },
            false => Correction::unmeasured(CorrectionKind::Pulses, current),
        };
        let voltage = polarisation.voltage_at(trace, &profile, current);
        Ok(Self {
            margin: Margin::new(trace, &profile, &polarisation, &voltage, current),
            voltage,
            resistance: polarisation.resistance(),
            settling: polarisation.settling(),
            misfit: polarisation.misfit(white_noise(trace.voltage, 1024, trace.resolution())),
            weights: profile.weights(),
            correction,
            profile,
        })
    }

    /// Applies `analyse` to the corrected trace, and to the bumps that may be left in it.
    pub fn apply(
        mut self,
        trace: &Trace,
        analyse: impl FnOnce(&Trace, &[ArtefactBound]) -> Result<Analysed>,
    ) -> Result<Analysed> {
        let sizes: Vec<f64> = self
            .profile
            .changes
            .iter()
            .map(|&i| self.jump(trace, i))
            .collect();
        self.spread_levels(trace);
        let unsmoothed = self.voltage.clone();
        let steep = self.steep();
        let noise = self.smooth_over_changes(trace, &steep)?;
        let last = self.voltage.len() - 1;
        if self.correction.current == 0.0 {
            self.steepen_start(trace);
        }
        let artefact = |(i, size): (usize, f64)| ArtefactBound {
            span: self.span(i.saturating_sub(2), last.min(i + 1 + self.settling)),
            size,
        };
        let mut artefacts: Vec<ArtefactBound> = self
            .profile
            .changes
            .iter()
            .copied()
            .zip(sizes)
            .map(artefact)
            .collect();
        if self.correction.current == 0.0 {
            let switching_on = self.resistance * trace.working_current;
            artefacts.push(artefact((0, LEFT_OF_PULSE * switching_on)));
        }
        let largest = artefacts
            .iter()
            .map(|artefact| artefact.size)
            .fold(0.0, f64::max);
        artefacts.push(ArtefactBound::anywhere(
            (MISFITS * self.misfit).max(FAR_FROM_STEPS * largest),
        ));
        artefacts.extend(self.bridged(trace, &unsmoothed));
        let seam = LEFT_OF_SMOOTHING * trace.extent.range();
        artefacts.extend(
            steep
                .chunk_by(|a, b| a + 1 == *b)
                .map(|run| self.around(run, seam)),
        );
        let holes: Vec<[f64; 2]> = self
            .profile
            .holes
            .iter()
            .map(|&i| self.span(i, i + 1))
            .collect();
        let corrected = Trace {
            voltage: &self.voltage,
            extent: Extent::of(&self.voltage).unwrap_or(trace.extent),
            quantization: None,
            noise,
            holes: &holes,
            ..*trace
        };
        let mut analysed = analyse(&corrected, &artefacts)?;
        analysed
            .curve
            .caveats
            .extend(self.margin.caveat(&analysed.peaks));
        let unseen: f64 = trace.holes.iter().map(|[low, high]| high - low).sum();
        if unseen > MAX_UNSEEN * trace.extent.range() {
            let message = "the current varies, and gaps in the log hide much of the voltage range, so the correction for the current is uncertain";
            analysed
                .curve
                .caveats
                .push(("gaps_among_steps", message.into()));
        }
        Ok(analysed)
    }

    /// How far the voltage may still be off after the change between sample `i` and the next.
    fn jump(&self, trace: &Trace, i: usize) -> f64 {
        let taken_off = |i: usize| trace.voltage[i] - self.voltage[i];
        let settled = self.resistance * (trace.current[i + 1] - trace.current[i]);
        let share = if self.profile.is_pulsed() {
            LEFT_OF_PULSE
        } else {
            LEFT_OF_STEP
        };
        share * (taken_off(i + 1) - taken_off(i)).abs().max(settled.abs())
    }

    /// Spreads the readings evenly over the logger's levels, if no noise has done so. Corrected,
    /// they lie on no regular levels that a method could allow for, and would count as a comb.
    fn spread_levels(&mut self, trace: &Trace) {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        if shows_stairs(trace) && !self.profile.is_pulsed() {
            for (voltage, k) in self.voltage.iter_mut().zip(0u32..) {
                *voltage += trace.resolution() * ((GOLDEN * f64::from(k)).fract() - 0.5);
            }
        }
    }

    /// Bridges the samples around each change, and smooths away the ripple that pulses leave,
    /// except for the `steep` samples.
    ///
    /// Returns the white noise of the result.
    fn smooth_over_changes(&mut self, trace: &Trace, steep: &[usize]) -> Result<f64> {
        let pulsed = self.profile.is_pulsed();
        let noise = white_noise(&self.voltage, 256, trace.resolution());
        let [dense, sparse] = SETTLING_PER_UNSETTLED.map(|ratio| self.settling / ratio);
        let unsettled = dense.clamp(sparse.clamp(2, USUAL_UNSETTLED), MAX_UNSETTLED);
        let bandwidth = match pulsed {
            true => BANDWIDTH_OF_PULSE / self.profile.pauses.len() as f64,
            false => BANDWIDTH_OF_UNSETTLED * unsettled as f64 / self.voltage.len() as f64,
        };
        let start = (self.correction.current == 0.0).then_some(0);
        for i in self
            .profile
            .changes
            .iter()
            .copied()
            .chain(start)
            .filter(|_| !pulsed)
        {
            let near = i.saturating_sub(unsettled / USUAL_UNSETTLED)
                ..self.weights.len().min(i + 1 + unsettled);
            self.weights[near]
                .iter_mut()
                .for_each(|weight| *weight = weight.min(UNSETTLED_WEIGHT));
        }
        let mut weights = self.weights.clone();
        steep.iter().for_each(|&i| weights[i] = 0.0);
        let smoothing = Smoothing::Bandwidth(bandwidth);
        let mut smooth = Spline::fit(trace.charge, &self.voltage, Some(&weights), smoothing)?
            .evaluate(trace.charge, 0)?;
        for run in steep.chunk_by(|a, b| a + 1 == *b) {
            self.join(run[0], run[run.len() - 1], &mut smooth);
        }
        for ((voltage, &smooth), &weight) in self.voltage.iter_mut().zip(&smooth).zip(&self.weights)
        {
            *voltage = if weight == 1.0 { *voltage } else { smooth };
        }
        let ripple = probes(smooth.len(), 1024).map(|i| (self.voltage[i] - smooth[i]).abs());
        // Noise that drowns the ripple is left in, for the method to judge its peaks by.
        if pulsed && median(&mut ripple.collect::<Vec<_>>()) > RIPPLE_OVER_NOISE * noise {
            let averaged = (BANDWIDTHS_AVERAGED * bandwidth * smooth.len() as f64).max(1.0);
            self.misfit = self.misfit.max(noise / averaged.sqrt());
            self.voltage = smooth;
            return Ok(0.0);
        }
        Ok(noise)
    }

    /// Puts the samples `first..=last` into `smooth`, tilted so that they meet it without a jump.
    fn join(&self, first: usize, last: usize, smooth: &mut [f64]) {
        let [from, to] = [first, last].map(|i| match i == 0 || i + 1 == smooth.len() {
            true => 0.0,
            false => smooth[i] - self.voltage[i],
        });
        for (i, value) in (first..).zip(&mut smooth[first..=last]) {
            let share = (i - first) as f64 / (last - first).max(1) as f64;
            *value = self.voltage[i] + from + share * (to - from);
        }
    }

    /// Among pulses, the samples at which the voltage climbs far faster than usual, as at the ends
    /// of a charge. A spline through them would overshoot on the plateau beside.
    fn steep(&self) -> Vec<usize> {
        if !self.profile.is_pulsed() {
            return Vec::new();
        }
        let last = self.voltage.len() - 1;
        let slope = |i: usize, reach: usize| {
            let (from, to) = (i.saturating_sub(reach), last.min(i + reach));
            (self.voltage[to] - self.voltage[from]).abs() / (to - from) as f64
        };
        // Over a whole pulse the ripple cancels; a shorter reach then finds the very edge.
        let reach = (last / (2 * self.profile.pauses.len())).max(1);
        let mut slopes: Vec<f64> = probes(last, 256).map(|i| slope(i, 2 * reach)).collect();
        let least = STEEP * median(&mut slopes);
        let is_steep = |&i: &usize| slope(i, reach).min(slope(i, reach.div_ceil(4))) > least;
        let steep: Vec<usize> = (0..=last).filter(is_steep).collect();
        // With so many, it is the rest that is flat, as under a coarse logger.
        if (steep.len() as f64) < MAX_STEEP_FRACTION * last as f64 {
            steep
        } else {
            Vec::new()
        }
    }

    /// Where smoothing moved the voltage by more than its noise. It may have cut the corner of a
    /// real bend, and the overshoot beside that is a bump.
    fn bridged(&self, trace: &Trace, unsmoothed: &[f64]) -> Vec<ArtefactBound> {
        let scatter = (MOVED_OVER_NOISE * trace.noise).max(trace.resolution());
        let moved = |i: usize| (self.voltage[i] - unsmoothed[i]).abs() - scatter;
        let most = LEFT_OF_SMOOTHING * trace.extent.range();
        let changed: Vec<usize> = (0..unsmoothed.len())
            .filter(|&i| self.weights[i] > 0.0 && moved(i) > 0.0)
            .collect();
        let artefact = |run: &[usize]| {
            let farthest = run.iter().map(|&i| moved(i)).fold(0.0, f64::max);
            self.around(run, most.min(2.0 * farthest))
        };
        changed.chunk_by(|a, b| a + 1 == *b).map(artefact).collect()
    }

    /// Keeps the first samples from being much flatter than the next. The current before the log
    /// is unknown, and taking too much off there would pile their charge up in one bucket.
    fn steepen_start(&mut self, trace: &Trace) {
        let (joint, charge, sign) = (self.settling / 2, trace.charge, trace.direction.sign());
        let rise = sign * (self.voltage[3 * joint] - self.voltage[joint]);
        let slope = MIN_START_SLOPE * rise / (charge[3 * joint] - charge[joint]);
        if slope.is_normal() && slope > 0.0 {
            for i in 0..joint {
                let highest = sign * self.voltage[joint] - slope * (charge[joint] - charge[i]);
                self.voltage[i] = sign * highest.min(sign * self.voltage[i]);
            }
        }
    }

    /// An artefact of `size` volts over a `run` of samples and their two neighbours.
    fn around(&self, run: &[usize], size: f64) -> ArtefactBound {
        let after = (run[run.len() - 1] + 1).min(self.voltage.len() - 1);
        ArtefactBound {
            span: self.span(run[0].saturating_sub(1), after),
            size,
        }
    }

    /// The voltages of two samples, lower first.
    fn span(&self, first: usize, last: usize) -> [f64; 2] {
        let (a, b) = (self.voltage[first], self.voltage[last]);
        [a.min(b), a.max(b)]
    }
}
