//! The smoothing kernel for counts, and the choice of its width.

use std::borrow::Cow;

use crate::filter::correlate;
use crate::vector::{combine_windows, dot, extent, greater, index_and_fraction, sum_of_windows};
use crate::vectorised;

/// The kernel is cut off at this many widths, where it has fallen to 2e-4 of its height.
const REACH: f64 = 4.5;
/// Detail is signal once it has this many times the energy of the noise, which is well above
/// what noise alone leaves. This and the next give the least error on known curves.
const SIGNAL_OVER_NOISE: f64 = 400.0;
const WIDTH_OVER_SCALE: f64 = 0.66;
/// Detail under this fraction of the counts is not worth a narrower kernel.
const NEGLIGIBLE: f64 = 1e-3;
/// Fewer nodes have no fourth differences to speak of.
const MIN_NODES: usize = 6;

/// A Gaussian kernel of fourth order: it passes a parabola unchanged, so peaks keep their height.
#[derive(Debug, Clone)]
pub struct Kernel {
    weights: Vec<f64>,
}

impl Kernel {
    /// The narrowest width, in nodes; below it the kernel is three taps whatever the width.
    pub const MIN_WIDTH: f64 = 0.4;

    /// A kernel of `width` nodes that also undoes a blur of variance `blur`, in nodes squared.
    pub fn new(width: f64, blur: f64) -> Self {
        let width = width.max(Self::MIN_WIDTH);
        let radius = (REACH * width).ceil() as usize;
        let mut weights = vec![0.0; 2 * radius + 1];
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
        Self { weights }
    }

    /// The weights, from one side to the other.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// Smooths `counts`, at least three, and up to `beyond` nodes past each end.
    ///
    /// They are continued there by their trend: zeros would make the ends sag, a mirror flatten them.
    pub fn smooth(&self, counts: &[f64], beyond: usize) -> Smoothed {
        let radius = self.weights.len() / 2;
        let margin = beyond + radius;
        let fitted = (radius / 2).max(3).min(counts.len());
        let mut values = Vec::with_capacity(counts.len() + 2 * margin);
        continue_outwards(&mut values, counts.iter().take(fitted), margin);
        values.reverse();
        values.extend_from_slice(counts);
        continue_outwards(&mut values, counts.iter().rev().take(fitted), margin);
        Smoothed {
            values: correlate(&values, &self.weights),
            beyond: beyond as f64,
        }
    }
}

/// Smoothed counts.
#[derive(Debug)]
pub struct Smoothed {
    values: Vec<f64>,
    beyond: f64,
}

impl Smoothed {
    /// The value at a position in nodes, by a cubic if between two; at most `beyond - 2` outside.
    pub fn at(&self, position: f64) -> f64 {
        self.at_each([position])[0]
    }

    /// The value [`at`](Self::at) each of some `positions`.
    #[inline(always)]
    pub fn at_each<const N: usize>(&self, positions: [f64; N]) -> [f64; N] {
        let (mut nodes, mut values) = ([0; N], [0.0; N]);
        for k in 0..N {
            (nodes[k], values[k]) = index_and_fraction(positions[k] + (self.beyond - 1.0));
        }
        // With the checks of the bounds in a loop of their own, the arithmetic has no branch.
        let mut near = [[0.0; 4]; N];
        for k in 0..N {
            near[k].copy_from_slice(&self.values[nodes[k]..][..4]);
        }
        for (value, [a, b, c, d]) in values.iter_mut().zip(near) {
            let t = *value;
            let bend = (2.0 - t) * (a + c - 2.0 * b) + (1.0 + t) * (b + d - 2.0 * c);
            *value = b + t * (c - b - (1.0 - t) * bend * (1.0 / 6.0));
        }
        values
    }

    /// The largest second difference of the counts, as a fraction of the highest count.
    pub fn sharpest_bend(&self) -> f64 {
        let beyond = self.beyond as usize;
        let counts = &self.values[beyond..self.values.len() - beyond];
        let bend = |[a, b, c]: &[f64; 3]| (a + c - 2.0 * b).abs();
        vectorised!(combine_windows(counts, bend, greater) / extent(counts)[1])
    }
}

/// Adds to `values` the `count` counts beyond an end, from those `inwards` of it.
///
/// The noise is on their running total, so that is what a parabola is fitted to.
fn continue_outwards<'a>(
    values: &mut Vec<f64>,
    inwards: impl ExactSizeIterator<Item = &'a f64>,
    count: usize,
) {
    let len = inwards.len() as f64;
    // Orthogonal polynomials on the points 0..=len, so that each is fitted by itself.
    let spread = len * (len + 2.0) / 12.0;
    let (mut products, mut total, mut offset) = ([0.0; 3], 0.0, -0.5 * len);
    for count in inwards {
        (total, offset) = (total + count, offset + 1.0);
        products[0] += total;
        products[1] += total * offset;
        products[2] += total * (offset * offset - spread);
    }
    let norms = [1.0, spread, spread * (len - 1.0) * (len + 3.0) / 15.0];
    let [level, slope, bend] = [0, 1, 2].map(|i| products[i] / (norms[i] * (len + 1.0)));
    let beyond = |k: i32| greater(slope - bend * (len + 1.0 + 2.0 * f64::from(k)), 0.0);
    let first = values.len();
    vectorised!(values.extend((0..count as i32).map(beyond)));
    // The first count also takes back the noise on the total at the very end.
    values[first] -= level - 0.5 * len * slope + (0.25 * len * len - spread) * bend;
}

/// The [`Kernel`] width, in nodes, that best parts the signal in `counts` from their noise.
///
/// The counts are the differences of a running total that carries noise. `noise` gives its variance
/// at a scale in nodes, summed over the nodes. Signal fades quickly towards fine scales while such
/// noise grows, and the best filter cuts where the two cross. So the counts are halved again and
/// again, and the fine detail at each scale is compared with what noise alone would leave there.
pub fn best_width(counts: &[f64], noise: impl Fn(f64) -> f64) -> f64 {
    let negligible = NEGLIGIBLE * NEGLIGIBLE * vectorised!(dot(counts, counts));
    let mut excesses = Vec::with_capacity(counts.len().max(1).ilog2() as usize);
    let mut level = Cow::Borrowed(counts);
    let mut scale = 1.0;
    while level.len() >= MIN_NODES {
        let detail = detail_energy(&level) * scale;
        excesses.push(
            detail / (SIGNAL_OVER_NOISE * noise(scale) / (scale * scale * scale) + negligible),
        );
        level = halved(&level).into();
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

/// Every other value after a binomial filter. The ends go on in a straight line, which has no detail.
fn halved(values: &[f64]) -> Vec<f64> {
    let inner = (values.len() - 3) / 2;
    let pairs = |from: usize| &values[from..].as_chunks::<2>().0[..inner];
    let filter = |((a, b), c): ((&[f64; 2], &[f64; 2]), &[f64; 2])| {
        (a[0] + c[1] + 4.0 * (a[1] + b[1]) + 6.0 * b[0]) * (1.0 / 16.0)
    };
    let mut halved = Vec::with_capacity(inner + 2);
    halved.push(values[0]);
    vectorised!(halved.extend(pairs(0).iter().zip(pairs(2)).zip(pairs(3)).map(filter)));
    halved.extend(values.get(2 * inner + 2));
    halved
}

/// The sum of the squared fourth differences.
fn detail_energy(values: &[f64]) -> f64 {
    let squared = |[a, b, c, d, e]: &[f64; 5]| (a + e - 4.0 * (b + d) + 6.0 * c).powi(2);
    vectorised!(sum_of_windows(values, squared))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_passes_unchanged() {
        let parabola = |x: f64| 5.0 - 0.01 * (x - 40.0).powi(2);
        let values: Vec<f64> = (0..80).map(|i| parabola(f64::from(i))).collect();
        for width in [0.1, 0.7, 3.0] {
            let kernel = Kernel::new(width, 0.0);
            let smoothed = kernel.smooth(&values, 0);
            assert!(
                (20..60)
                    .map(f64::from)
                    .all(|x| (smoothed.at(x) - parabola(x)).abs() < 1e-12)
            );
        }
    }

    #[test]
    fn a_slope_neither_sags_nor_flattens_at_the_ends() {
        let line = |x: f64| 9.0 + 0.1 * x;
        let kernel = Kernel::new(6.0, 0.3);
        let smoothed = kernel.smooth(&[0.0, 1.0, 2.0, 3.0, 4.0].map(line), 11);
        assert!(
            [-7.25, 0.0, 3.5, 12.0]
                .iter()
                .all(|&x| (smoothed.at(x) - line(x)).abs() < 1e-9)
        );
    }
}
