//! The smoothing kernel for counts, and the choice of its width.

use crate::vector::dot;
use crate::vectorised;

/// The kernel is cut off at this many widths, where it has fallen to 2e-4 of its height.
const REACH: f64 = 4.5;
const LANES: usize = 4;

/// A Gaussian kernel of fourth order: it passes a parabola unchanged, so peaks keep their height.
#[derive(Debug, Clone)]
pub struct Kernel {
    /// Symmetric about `radius`, then zeros up to a whole number of lanes.
    weights: Vec<f64>,
    radius: usize,
}

impl Kernel {
    /// The narrowest width, in nodes; below it the kernel is three taps whatever the width.
    pub const MIN_WIDTH: f64 = 0.4;

    /// A kernel of `width` nodes that also undoes a blur of variance `blur`, in nodes squared.
    pub fn new(width: f64, blur: f64) -> Self {
        let width = width.max(Self::MIN_WIDTH);
        let radius = (REACH * width).ceil() as usize;
        let mut weights = vec![0.0; (2 * radius + 1).next_multiple_of(LANES)];
        // Neighbouring values of a Gaussian differ by a ratio that itself falls geometrically.
        let mut ratio = (-0.5 / (width * width)).exp();
        let (decay, mut bell) = (ratio * ratio, 1.0);
        let mut moments = [-1.0, 0.0, 0.0];
        for offset in 0..=radius {
            let square = (offset * offset) as f64;
            weights[radius + offset] = bell;
            moments[0] += 2.0 * bell;
            moments[1] += 2.0 * bell * square;
            moments[2] += 2.0 * bell * square * square;
            bell *= ratio;
            ratio *= decay;
        }
        // The factor `level - bend * offset^2` makes the sum one and the variance `-blur`.
        let determinant = moments[0] * moments[2] - moments[1] * moments[1];
        let level = (moments[2] + blur * moments[1]) / determinant;
        let bend = (moments[1] + blur * moments[0]) / determinant;
        for offset in 0..=radius {
            weights[radius + offset] *= level - bend * (offset * offset) as f64;
            weights[radius - offset] = weights[radius + offset];
        }
        Self { weights, radius }
    }

    /// The weights, from `-radius` to `radius`.
    pub fn weights(&self) -> &[f64] {
        &self.weights[..=2 * self.radius]
    }

    /// Smooths `values`, mirrored at both ends, and reads the result at `count` positions that
    /// start at `first` and are `stride` nodes apart. Positions may lie between nodes, or outside.
    pub fn sample(&self, values: &[f64], first: f64, stride: f64, count: usize) -> Vec<f64> {
        let last = first + stride * count.saturating_sub(1) as f64;
        let origin = first.floor() as isize - self.radius as isize;
        let length = (last.floor() - first.floor()) as usize + self.weights.len() + 2;
        let padded = mirrored(values, origin, length);
        let mut smoothed = vec![0.0; count];
        vectorised!(for (k, value) in smoothed.iter_mut().enumerate() {
            let position = first - first.floor() + stride * k as f64;
            let node = position as u32 as usize;
            let past = position - node as f64;
            *value = self.apply(&padded[node..]);
            if past > 0.0 {
                *value += past * (self.apply(&padded[node + 1..]) - *value);
            }
        });
        smoothed
    }

    #[inline(always)]
    fn apply(&self, values: &[f64]) -> f64 {
        let pairs = self
            .weights
            .as_chunks::<LANES>()
            .0
            .iter()
            .zip(values.as_chunks::<LANES>().0);
        let sums = pairs.fold([0.0; LANES], |sums, (weights, values)| {
            std::array::from_fn(|lane| sums[lane] + weights[lane] * values[lane])
        });
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }
}

/// `length` of `values` from `origin` on, mirrored where that runs past an end.
fn mirrored(values: &[f64], origin: isize, length: usize) -> Vec<f64> {
    let len = values.len() as isize;
    let reflect = |i: isize| {
        let i = i.rem_euclid(2 * len);
        values[i.min(2 * len - 1 - i) as usize]
    };
    let end = origin + length as isize;
    let mut padded = Vec::with_capacity(length);
    padded.extend((origin..end.min(0)).map(reflect));
    padded.extend_from_slice(&values[origin.clamp(0, len) as usize..end.clamp(0, len) as usize]);
    padded.extend((origin.max(len)..end).map(reflect));
    padded
}

/// The [`Kernel`] width, in nodes, that best parts the signal in `counts` from their noise.
///
/// The counts are the differences of a running total that carries white noise; `noise` is that
/// noise's variance, summed over the nodes. Signal fades quickly towards fine scales while such
/// noise grows, and the best filter cuts where the two cross. So the counts are halved again and
/// again, and the fine detail at each scale is compared with what noise alone would leave there.
pub fn best_width(counts: &[f64], noise: f64) -> f64 {
    /// Detail is signal once it has this many times the energy of the noise, which is well above
    /// what noise alone leaves. This and the next give the least error on known curves.
    const SIGNAL_OVER_NOISE: f64 = 400.0;
    const WIDTH_OVER_SCALE: f64 = 0.66;
    /// Detail under this fraction of the counts is not worth a narrower kernel.
    const NEGLIGIBLE: f64 = 1e-3;
    const FEWEST_NODES: usize = 12;

    let negligible = NEGLIGIBLE * NEGLIGIBLE * vectorised!(dot(counts, counts));
    let mut excesses = Vec::new();
    let mut level = counts.to_vec();
    let mut scale = 1.0;
    while level.len() >= FEWEST_NODES {
        let padded = mirrored(&level, -2, level.len() + 4);
        let detail = vectorised!(detail_energy(&padded)) * scale;
        excesses.push(detail / (SIGNAL_OVER_NOISE * noise / (scale * scale * scale) + negligible));
        level.clear();
        level.extend(
            padded
                .windows(5)
                .step_by(2)
                .map(|v| (v[0] + v[4] + 4.0 * (v[1] + v[3]) + 6.0 * v[2]) / 16.0),
        );
        scale *= 2.0;
    }
    // From coarse to fine, so that a fine ripple which is not in the noise model cannot mislead.
    let crossing = match excesses.iter().rposition(|&excess| excess <= 1.0) {
        Some(quiet) => {
            quiet as f64
                + excesses.get(quiet + 1).map_or(0.0, |loud| {
                    let below = -excesses[quiet].max(1e-9).ln();
                    below / (below + loud.ln())
                })
        }
        None => excesses.first().map_or(0.0, |excess| -excess.log2() / 7.0),
    };
    (WIDTH_OVER_SCALE * crossing.exp2()).max(Kernel::MIN_WIDTH)
}

/// The sum of the squared fourth differences.
#[inline(always)]
fn detail_energy(values: &[f64]) -> f64 {
    let difference = |v: &[f64]| v[0] + v[4] - 4.0 * (v[1] + v[3]) + 6.0 * v[2];
    let mut sums = [0.0; LANES];
    for block in values.windows(LANES + 4).step_by(LANES) {
        sums = std::array::from_fn(|lane| sums[lane] + difference(&block[lane..]).powi(2));
    }
    let rest = values[(values.len() - 4) / LANES * LANES..].windows(5);
    sums.iter().sum::<f64>() + rest.map(|v| difference(v).powi(2)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_passes_unchanged() {
        let parabola = |x: f64| 5.0 - 0.01 * (x - 40.0).powi(2);
        let values: Vec<f64> = (0..80).map(|i| parabola(f64::from(i))).collect();
        for width in [0.1, 0.7, 3.0] {
            let smoothed = Kernel::new(width, 0.0).sample(&values, 20.0, 3.0, 10);
            for (k, value) in smoothed.iter().enumerate() {
                assert!((value - parabola(20.0 + 3.0 * k as f64)).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_constant_does_not_sag_at_the_ends() {
        let smoothed = Kernel::new(6.0, 0.3).sample(&[2.0; 5], -7.25, 1.5, 14);
        assert!(smoothed.iter().all(|value| (value - 2.0).abs() < 1e-12));
    }
}
