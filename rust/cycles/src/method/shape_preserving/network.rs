//! The paper's form (Algorithm 3): two GELU layers, a layer whose activation is the reference, and
//! a linear output, trained by Levenberg-Marquardt. The paper gives no widths.

use std::array::from_fn;
use std::f64::consts::FRAC_2_PI;

use fastica_numerics::least_squares::{Options, Problem, Status, UNBOUNDED, solve};
use fastica_numerics::vector::exp;
use serde_json::json;

use super::align::Alignment;
use super::fitted::{Fitted, even_fractions};
use super::points::Points;
use super::reference::Reference;
use crate::Result;

const HIDDEN: usize = 4;
const SHAPED: usize = 2;
/// Where the weights of each layer begin. Each neuron's are followed by its bias.
const SECOND: usize = 2 * HIDDEN;
const THIRD: usize = SECOND + HIDDEN * (HIDDEN + 1);
const OUTPUT: usize = THIRD + SHAPED * (HIDDEN + 1);
const WEIGHTS: usize = OUTPUT + SHAPED + 1;
/// The pull of each weight back to its pre-trained value, in standard errors of a point.
const DECAY: f64 = 1.0;
const TRAINING: Options = Options {
    max_iterations: 100,
    tolerance: 1e-5,
};

/// Pre-training uses one in this many steps of the charge, which is several for each weight.
const PRETRAINING_STRIDE: usize = 16;
/// It fits the reference to one part in this many of its range, well below any real noise.
const PRETRAINING_PRECISION: f64 = 3e3;

/// The weights with which the network gives the reference itself, trained on first use.
pub fn pretrained(reference: &Reference) -> Result<&[f64]> {
    let weights = reference
        .network_weights
        .get_or_init(|| pretrain(reference));
    weights.as_deref().map_err(Clone::clone)
}

fn pretrain(reference: &Reference) -> Result<Vec<f64>> {
    let inputs: Vec<f64> = even_fractions()
        .into_iter()
        .step_by(PRETRAINING_STRIDE)
        .collect();
    let targets: Vec<f64> = inputs
        .iter()
        .map(|&fraction| reference.at(fraction)[0])
        .collect();
    let weight =
        |&fraction: &f64| PRETRAINING_PRECISION / reference.range().max(reference.at(fraction)[1]);
    let weights: Vec<f64> = inputs.iter().map(weight).collect();
    Ok(train(reference, &inputs, &targets, &weights, &identity())?.0)
}

pub fn fit(reference: &Reference, points: &Points, alignment: &Alignment) -> Result<Fitted> {
    let input = |fraction: &f64| alignment.start + alignment.stretch * fraction;
    let inputs: Vec<f64> = points.fraction.iter().map(input).collect();
    let mut start = pretrained(reference)?.to_vec();
    start[WEIGHTS - 1] += alignment.offset;
    let (trained, report) = train(reference, &inputs, &points.voltage, &points.weight, &start)?;
    let voltage = |input: f64| Pass::new(reference, &trained, input).output;
    Ok(Fitted {
        at_points: inputs.iter().copied().map(voltage).collect(),
        throughout: even_fractions().iter().map(input).map(voltage).collect(),
        report,
    })
}

/// Weights that pass the input on unchanged, since `gelu(z) − gelu(−z) = z`. The pairs bend at
/// different inputs and the two copies of the reference lie a little apart, so none is redundant.
fn identity() -> [f64; WEIGHTS] {
    const GAIN: f64 = 6.0;
    const BENDS: [[f64; 2]; 2] = [[0.15, 0.65], [0.4, 0.85]];
    const APART: f64 = 0.002;
    let sign = |neuron: usize| if neuron.is_multiple_of(2) { 1.0 } else { -1.0 };
    // The weights and bias that give `factor * input + shift` from the pairs of a layer.
    let reading = |layer: usize, factor: f64, shift: f64| -> [f64; HIDDEN + 1] {
        let bias = factor * BENDS[layer][0].midpoint(BENDS[layer][1]) + shift;
        from_fn(|k| {
            if k < HIDDEN {
                factor * sign(k) / (2.0 * GAIN)
            } else {
                bias
            }
        })
    };
    let mut weights = Vec::with_capacity(WEIGHTS);
    for k in 0..HIDDEN {
        weights.extend([sign(k) * GAIN, -sign(k) * GAIN * BENDS[0][k / 2]]);
    }
    for k in 0..HIDDEN {
        weights.extend(reading(
            0,
            sign(k) * GAIN,
            -sign(k) * GAIN * BENDS[1][k / 2],
        ));
    }
    for k in 0..SHAPED {
        weights.extend(reading(1, 1.0, sign(k) * APART));
    }
    weights.extend([0.5, 0.5, 0.0]);
    from_fn(|k| weights[k])
}

fn train(
    reference: &Reference,
    inputs: &[f64],
    targets: &[f64],
    weights: &[f64],
    start: &[f64],
) -> Result<(Vec<f64>, serde_json::Value)> {
    let mut problem = Training {
        reference,
        inputs,
        targets,
        weights,
        start,
        passes: Vec::new(),
    };
    let solution = solve(&mut problem, start, &[UNBOUNDED; WEIGHTS], TRAINING)?;
    let converged = solution.status == Status::Converged;
    Ok((
        solution.parameters,
        json!({"converged": converged, "iterations": solution.iterations}),
    ))
}

struct Training<'a> {
    reference: &'a Reference,
    inputs: &'a [f64],
    targets: &'a [f64],
    /// The reciprocal of each target's standard error.
    weights: &'a [f64],
    start: &'a [f64],
    passes: Vec<Pass>,
}

impl Problem for Training<'_> {
    fn residual_count(&self) -> usize {
        self.inputs.len() + WEIGHTS
    }

    fn residuals(&mut self, parameters: &[f64], residuals: &mut [f64]) {
        self.passes.clear();
        self.passes.extend(
            self.inputs
                .iter()
                .map(|&input| Pass::new(self.reference, parameters, input)),
        );
        let misses = (self.passes.iter().zip(self.targets).zip(self.weights))
            .map(|((pass, target), weight)| (pass.output - target) * weight);
        let strays = parameters
            .iter()
            .zip(self.start)
            .map(|(now, start)| DECAY * (now - start));
        residuals
            .iter_mut()
            .zip(misses.chain(strays))
            .for_each(|(slot, value)| *slot = value);
    }

    fn jacobian(&mut self, parameters: &[f64], jacobian: &mut [f64]) {
        let count = self.residual_count();
        for (i, (pass, &weight)) in self.passes.iter().zip(self.weights).enumerate() {
            for (j, slope) in pass.gradient(parameters, weight).into_iter().enumerate() {
                jacobian[j * count + i] = slope;
            }
        }
        (0..WEIGHTS).for_each(|j| jacobian[j * count + self.inputs.len() + j] = DECAY);
    }
}

/// The value and the slope of each neuron's activation.
type Layer<const N: usize> = [[f64; 2]; N];

/// One input's way through the network.
struct Pass {
    input: Layer<1>,
    first: Layer<HIDDEN>,
    second: Layer<HIDDEN>,
    shaped: Layer<SHAPED>,
    output: f64,
}

impl Pass {
    fn new(reference: &Reference, weights: &[f64], input: f64) -> Self {
        let input = [[input, 1.0]];
        let first = sums(weights, &input).map(gelu);
        let second = sums(&weights[SECOND..], &first).map(gelu);
        let shaped = sums(&weights[THIRD..], &second).map(|fraction| reference.at(fraction));
        let [output] = sums(&weights[OUTPUT..], &shaped);
        Self {
            input,
            first,
            second,
            shaped,
            output,
        }
    }

    /// The derivative of `scale` times the output by each weight.
    fn gradient(&self, weights: &[f64], scale: f64) -> [f64; WEIGHTS] {
        let mut gradient = [0.0; WEIGHTS];
        let shaped = back(
            [scale],
            &weights[OUTPUT..],
            &self.shaped,
            &mut gradient[OUTPUT..],
        );
        let second = back(
            shaped,
            &weights[THIRD..],
            &self.second,
            &mut gradient[THIRD..],
        );
        let first = back(
            second,
            &weights[SECOND..],
            &self.first,
            &mut gradient[SECOND..],
        );
        back(first, weights, &self.input, &mut gradient);
        gradient
    }
}

/// The input of each of `M` neurons from the layer before.
fn sums<const N: usize, const M: usize>(weights: &[f64], before: &Layer<N>) -> [f64; M] {
    from_fn(|neuron| {
        let own = &weights[neuron * (N + 1)..][..N + 1];
        (0..N).fold(own[N], |sum, k| sum + own[k] * before[k][0])
    })
}

/// From the derivatives by the inputs of `M` neurons, writes those by their weights and returns
/// those by the inputs of the layer before.
fn back<const N: usize, const M: usize>(
    slopes: [f64; M],
    weights: &[f64],
    before: &Layer<N>,
    gradient: &mut [f64],
) -> [f64; N] {
    for (own, slope) in gradient.chunks_exact_mut(N + 1).zip(slopes) {
        (0..N).for_each(|k| own[k] = slope * before[k][0]);
        own[N] = slope;
    }
    from_fn(|k| {
        before[k][1]
            * (0..M)
                .map(|m| slopes[m] * weights[m * (N + 1) + k])
                .sum::<f64>()
    })
}

/// Eq. 11 and its slope, with `(1 + tanh y) / 2` as the logistic function of `2 y`.
fn gelu(x: f64) -> [f64; 2] {
    const CUBIC: f64 = 0.044715;
    let gain = 2.0 * FRAC_2_PI.sqrt();
    let gate = (1.0 + exp(-gain * x * (1.0 + CUBIC * x * x))).recip();
    [
        x * gate,
        gate + x * gate * (1.0 - gate) * gain * (1.0 + 3.0 * CUBIC * x * x),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reference() -> Reference {
        let voltage = |k: u16| 3.0 + f64::from(k) / 512.0 + 0.05 * (f64::from(k) / 40.0).sin();
        Reference::new(&(0..=512).map(voltage).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn the_pretrained_network_gives_the_reference() {
        let reference = reference();
        for fraction in [0.01, 0.3, 0.77, 0.99] {
            let pass = Pass::new(&reference, pretrained(&reference).unwrap(), fraction);
            assert!((pass.output - reference.at(fraction)[0]).abs() < 1e-4);
        }
    }

    #[test]
    fn the_gradient_matches_central_differences() {
        let reference = reference();
        let weights: [f64; WEIGHTS] = from_fn(|k| identity()[k] + 0.01 * (k as f64).sin());
        let gradient = Pass::new(&reference, &weights, 0.45).gradient(&weights, 1.0);
        for (j, slope) in gradient.into_iter().enumerate() {
            let [up, down] = [1e-6, -1e-6].map(|nudge| {
                let nudged: [f64; WEIGHTS] = from_fn(|k| weights[k] + nudge * f64::from(k == j));
                Pass::new(&reference, &nudged, 0.45).output
            });
            assert!(((up - down) / 2e-6 - slope).abs() < 1e-6, "weight {j}");
        }
    }
}
