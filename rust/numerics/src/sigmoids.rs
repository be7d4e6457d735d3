//! Sums of logistic steps: the one-layer network of Han et al. (2019).

use crate::least_squares::{self, Bounds, Options, Problem, Status, UNBOUNDED};
use crate::vector::{add_scaled, exp, extent};
use crate::{Result, check, vectorised};

/// The most nodes that are fitted.
const MAX_NODES: usize = 64;
/// The least height, as a fraction of the range of y. A node this low has dropped out of the fit.
const MIN_HEIGHT: f64 = 1e-9;
/// Widths from its centre beyond which a node is level; its tails would be slow subnormals.
const REACH: f64 = 100.0;

/// One step: `height` × logistic((x − `centre`) / `width`).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Node {
    /// The whole rise, which is also the area under the node's slope.
    pub height: f64,
    /// Where the node is steepest.
    pub centre: f64,
    /// The logistic scale. The slope's full width at half its maximum is 3.53 times this.
    pub width: f64,
}

/// y = `offset` + the sum of the `nodes`.
#[derive(Debug, Clone, PartialEq)]
pub struct Sigmoids {
    /// The value far below every centre.
    pub offset: f64,
    /// The steps.
    pub nodes: Vec<Node>,
}

/// Where a fit may put its nodes, in the units of x.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    /// The least and the greatest centre.
    pub centre: Bounds,
    /// The least and the greatest width.
    pub width: Bounds,
}

impl Limits {
    /// Centres within the range of `x`, and widths from a ten-thousandth of that range to all of it.
    pub fn within(x: &[f64]) -> Self {
        let [low, high] = extent(x);
        Self {
            centre: [low, high],
            width: [1e-4 * (high - low), high - low],
        }
    }
}

/// A fitted sum, and how it was reached.
#[derive(Debug, Clone, PartialEq)]
pub struct Fit {
    /// The sum, with its nodes in order of their centres.
    pub model: Sigmoids,
    /// The root-mean-square residual, in the units of y.
    pub rmse: f64,
    /// Steps that the solver tried.
    pub iterations: usize,
    /// Why the solver stopped.
    pub status: Status,
}

impl Sigmoids {
    /// The sum at each of `x`.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![self.offset; x.len()];
        vectorised!(for node in &self.nodes {
            for (sum, x) in sums.iter_mut().zip(x) {
                *sum += node.height * logistic((x - node.centre) / node.width);
            }
        });
        sums
    }

    /// Minimises Σ (yᵢ − f(xᵢ))², starting from `self`. Heights and widths stay positive.
    ///
    /// The result is the local minimum that the start leads to, whatever the units of x and y.
    ///
    /// # Errors
    /// If an input is not finite, x or y is constant, the least width is not positive, or there are
    /// fewer points than parameters.
    pub fn fit(&self, x: &[f64], y: &[f64], limits: Limits) -> Result<Fit> {
        check::same_length(["x", "y"], [x.len(), y.len()])?;
        check::at_least("nodes", self.nodes.len(), 1)?;
        check::at_most("nodes", self.nodes.len(), MAX_NODES, "use fewer nodes")?;
        check::at_least("points", x.len(), 1 + 3 * self.nodes.len())?;
        let (across, up) = (Axis::of("x", x)?, Axis::of("y", y)?);
        check::positive("the least width", limits.width[0])?;

        let mut start = vec![up.to_unit(self.offset)];
        let mut bounds = vec![UNBOUNDED];
        for node in &self.nodes {
            let centre = across.to_unit(node.centre);
            start.extend([node.height / up.span, centre, node.width / across.span]);
            bounds.extend([
                [MIN_HEIGHT, f64::INFINITY],
                limits.centre.map(|centre| across.to_unit(centre)),
                limits.width.map(|width| width / across.span),
            ]);
        }
        let mut problem = Misfit {
            x: x.iter().map(|&x| across.to_unit(x)).collect(),
            y: y.iter().map(|&y| up.to_unit(y)).collect(),
            steps: Vec::new(),
        };
        let solution = least_squares::solve(&mut problem, &start, &bounds, Options::default())?;

        let (offset, nodes) = split(&solution.parameters);
        let in_units = |&[height, centre, width]: &[f64; 3]| Node {
            height: height * up.span,
            centre: across.low + centre * across.span,
            width: width * across.span,
        };
        let mut nodes: Vec<Node> = nodes.iter().map(in_units).collect();
        nodes.sort_by(|a, b| a.centre.total_cmp(&b.centre));
        let offset = up.low + offset * up.span;
        Ok(Fit {
            model: Self { offset, nodes },
            rmse: (solution.cost / x.len() as f64).sqrt() * up.span,
            iterations: solution.iterations,
            status: solution.status,
        })
    }
}

#[inline(always)]
fn logistic(z: f64) -> f64 {
    (1.0 + exp(-z.clamp(-REACH, REACH))).recip()
}

/// The map of some values onto [0, 1].
struct Axis {
    low: f64,
    span: f64,
}

impl Axis {
    fn of(name: &'static str, values: &[f64]) -> Result<Self> {
        check::finite(name, values)?;
        let [low, high] = extent(values);
        let span = high - low;
        let requirement = "spread over a range that is neither zero nor infinite";
        check::that(name, [low, high], span.is_normal(), requirement)?;
        Ok(Self { low, span })
    }

    fn to_unit(&self, value: f64) -> f64 {
        (value - self.low) / self.span
    }
}

/// The offset, and each node's height, centre and width.
fn split(parameters: &[f64]) -> (f64, &[[f64; 3]]) {
    (parameters[0], parameters[1..].as_chunks().0)
}

/// The residuals of a sum of sigmoids.
struct Misfit {
    x: Vec<f64>,
    y: Vec<f64>,
    /// Each node's logistic at each point, kept for the Jacobian.
    steps: Vec<f64>,
}

impl Problem for Misfit {
    fn residual_count(&self) -> usize {
        self.x.len()
    }

    fn residuals(&mut self, parameters: &[f64], residuals: &mut [f64]) {
        let (offset, nodes) = split(parameters);
        let count = self.x.len();
        self.steps.resize(count * nodes.len(), 0.0);
        residuals.fill(offset);
        vectorised!({
            for (&[height, centre, width], steps) in nodes.iter().zip(self.steps.chunks_mut(count))
            {
                let rate = width.recip();
                for ((sum, step), x) in residuals.iter_mut().zip(steps).zip(&self.x) {
                    *step = logistic((x - centre) * rate);
                    *sum += height * *step;
                }
            }
            add_scaled(residuals, -1.0, &self.y);
        });
    }

    fn jacobian(&mut self, parameters: &[f64], jacobian: &mut [f64]) {
        let count = self.x.len();
        let (by_offset, by_nodes) = jacobian.split_at_mut(count);
        by_offset.fill(1.0);
        let nodes = split(parameters).1.iter().zip(self.steps.chunks(count));
        vectorised!({
            for ((&[height, centre, width], steps), out) in
                nodes.zip(by_nodes.chunks_mut(3 * count))
            {
                let (by_height, out) = out.split_at_mut(count);
                let (by_centre, by_width) = out.split_at_mut(count);
                let columns = by_height.iter_mut().zip(by_centre).zip(by_width);
                let points = self.x.iter().zip(steps);
                let rate = width.recip();
                for (((by_height, by_centre), by_width), (x, &step)) in columns.zip(points) {
                    let slope = height * rate * step * (step - 1.0);
                    (*by_height, *by_centre) = (step, slope);
                    *by_width = slope * (x - centre) * rate;
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLATEAUS: [[f64; 3]; 3] = [[0.4, 3.25, 0.012], [1.1, 3.34, 0.004], [0.7, 3.38, 0.006]];
    const START: [[f64; 3]; 3] = [[0.5, 3.39, 0.01], [0.5, 3.23, 0.01], [0.5, 3.33, 0.01]];

    fn model(nodes: &[[f64; 3]], x_unit: f64, y_unit: f64) -> Sigmoids {
        let node = |&[height, centre, width]: &[f64; 3]| Node {
            height: height * y_unit,
            centre: centre * x_unit,
            width: width * x_unit,
        };
        Sigmoids {
            offset: 0.1 * y_unit,
            nodes: nodes.iter().map(node).collect(),
        }
    }

    fn voltages(unit: f64) -> Vec<f64> {
        (3100..3500).map(|mv| f64::from(mv) * 1e-3 * unit).collect()
    }

    #[test]
    fn values_follow_the_formula() {
        let one = model(&[[2.0, 3.0, 0.5]], 1.0, 1.0);
        let x = [3.0 + 0.5 * 3f64.ln(), 1e300];
        let values = one.values(&x);
        assert!((values[0] - 1.6).abs() < 1e-14 && values[1] == 2.1);
    }

    #[test]
    fn recovers_known_plateaus_in_order_in_any_units() {
        for (x_unit, y_unit) in [(1.0, 1.0), (1e3, 1e-200), (1e-150, 1e200)] {
            let (truth, x) = (model(&PLATEAUS, x_unit, y_unit), voltages(x_unit));
            let y = truth.values(&x);
            let start = model(&START, x_unit, y_unit);
            let fit = start.fit(&x, &y, Limits::within(&x)).unwrap();
            assert_eq!(fit.status, Status::Converged);
            assert!(fit.rmse < 1e-8 * y_unit);
            for (found, node) in fit.model.nodes.iter().zip(&truth.nodes) {
                assert!((found.height / node.height - 1.0).abs() < 1e-6);
                assert!((found.centre / node.centre - 1.0).abs() < 1e-6);
                assert!((found.width / node.width - 1.0).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn heights_and_widths_stay_positive_where_the_data_fall() {
        let x = voltages(1.0);
        let y = model(&[[1.0, 3.25, 0.01], [-0.3, 3.38, 0.01]], 1.0, 1.0).values(&x);
        let fit = model(&START, 1.0, 1.0).fit(&x, &y, Limits::within(&x));
        let nodes = fit.unwrap().model.nodes;
        assert!(nodes.iter().all(|n| n.height > 0.0 && n.width > 0.0));
    }

    #[test]
    fn refuses_constant_and_scarce_data() {
        let (start, x) = (model(&START, 1.0, 1.0), voltages(1.0));
        let refusal = |x, y| start.fit(x, y, Limits::within(x)).unwrap_err();
        assert!(refusal(&x, &[1.0; 400]).to_string().starts_with("y must"));
        assert!(
            refusal(&x[..9], &x[..9])
                .to_string()
                .contains("at least 10")
        );
    }
}
