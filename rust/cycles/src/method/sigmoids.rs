//! The charge as a sum of sigmoids of the voltage, one for each plateau (Han et al., 2019).

use fastica_numerics::check;
use fastica_numerics::least_squares::Status;
use fastica_numerics::sigmoids::{self, Fit, Limits, Node};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Differentiate;
use super::fitting::{Fitting, centres};
use crate::{Curve, Peak, Result, Trace};

/// The samples are averaged to this many points, evenly spaced in charge.
const POINTS: usize = 256;
const MAX_NODES: usize = 16;
/// The full width of a sigmoid's slope at half its height, in logistic widths.
const HALF_HEIGHT_WIDTH: f64 = 3.53;

/// The settings of the sigmoid network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sigmoids {
    /// The number of sigmoids.
    pub nodes: usize,
}

impl Differentiate for Sigmoids {
    fn validate(&self) -> Result<()> {
        let sound = (1..=MAX_NODES).contains(&self.nodes);
        let counts = format!("from 1 to {MAX_NODES}");
        Ok(check::that("nodes", self.nodes, sound, &counts)?)
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let samples = trace.voltage.len();
        check::at_least("samples for these nodes", samples, 1 + 3 * self.nodes)?;
        let fitting = Fitting::new(trace)?;
        let network = Network::new(&fitting, trace.capacity());
        let fit = network.grow(fitting.peaks(), self.nodes)?;
        let remedy = "use fewer nodes";
        let states_at = |edges: &[f64]| fit.model.values(edges);
        let mut curve = fitting.curve(fitting.guide.ends(), states_at, remedy)?;

        let status = match fit.status {
            Status::Converged => "converged",
            Status::IterationLimit => {
                let message = format!(
                    "the sigmoids did not converge, so the plateaus are not well determined; {remedy}"
                );
                curve.caveats.push(("not_converged", message));
                "iteration_limit"
            }
        };
        let plateaus = fit.model.nodes.iter().zip(1..).map(|(node, number)| {
            json!({
                "node": number,
                "voltage_v": fitting.real_voltage(node.centre),
                "width_v": node.width,
                "capacity_ah": node.height * trace.capacity(),
            })
        });
        curve.fit = Some(json!({
            "status": status,
            "iterations": fit.iterations,
            "rmse_ah": fit.rmse * trace.capacity(),
            "plateaus": plateaus.collect::<Vec<_>>(),
        }));
        Ok((curve, self.clone()))
    }
}

/// The points to fit: the state of charge against the voltage.
struct Network {
    voltage: Vec<f64>,
    state: Vec<f64>,
    limits: Limits,
    capacity: f64,
}

impl Network {
    fn new(fitting: &Fitting, capacity: f64) -> Self {
        let [low, high] = fitting.guide.ends();
        Self {
            voltage: fitting.samples.means([0.0, 1.0], POINTS),
            state: centres([0.0, 1.0], POINTS),
            limits: Limits {
                centre: [low, high],
                // LEAN's bucket is as fine as the noise allows; a narrower node would fit noise.
                width: [0.5 * fitting.lean.step, 0.5 * (high - low)],
            },
            capacity,
        }
    }

    /// Starts a node on each of the main `peaks`, and adds the rest where the fit falls short.
    fn grow(&self, mut peaks: Vec<Peak>, count: usize) -> Result<Fit> {
        peaks.sort_by(|a, b| b.prominence.total_cmp(&a.prominence));
        let mut nodes: Vec<Node> = peaks.iter().take(count).map(|p| self.node_on(p)).collect();
        if nodes.len() < count {
            nodes.push(self.background(&nodes));
        }
        let mut fit = self.fit(0.0, nodes)?;
        while fit.model.nodes.len() < count {
            let extra = self.shortfall(&fit.model);
            let offset = fit.model.offset - 0.5 * extra.height;
            fit = self.fit(offset, [fit.model.nodes, vec![extra]].concat())?;
        }
        Ok(fit)
    }

    fn fit(&self, offset: f64, nodes: Vec<Node>) -> Result<Fit> {
        let start = sigmoids::Sigmoids { offset, nodes };
        Ok(start.fit(&self.voltage, &self.state, None, self.limits)?)
    }

    fn node_on(&self, peak: &Peak) -> Node {
        let width = peak.width / HALF_HEIGHT_WIDTH;
        Node {
            height: 4.0 * width * (peak.prominence / self.capacity),
            centre: peak.voltage,
            width,
        }
    }

    /// A wide node for the charge that the `others` leave.
    fn background(&self, others: &[Node]) -> Node {
        let taken: f64 = others.iter().map(|node| node.height).sum();
        Node {
            height: (1.0 - taken).max(0.05),
            centre: self.voltage[POINTS / 2],
            width: (self.voltage[POINTS - 1 - POINTS / 16] - self.voltage[POINTS / 16]) / 5.0,
        }
    }

    /// A node over the stretch where the state gains most on the `model`.
    fn shortfall(&self, model: &sigmoids::Sigmoids) -> Node {
        let fitted = model.values(&self.voltage);
        let residual = |k: usize| self.state[k] - fitted[k];
        let (mut trough, mut stretch, mut height) = (0, [0, POINTS - 1], 0.0);
        for k in 1..POINTS {
            if residual(k) < residual(trough) {
                trough = k;
            } else if residual(k) - residual(trough) > height {
                (stretch, height) = ([trough, k], residual(k) - residual(trough));
            }
        }
        let [low, high] = stretch.map(|k| self.voltage[k]);
        Node {
            height,
            centre: low.midpoint(high),
            width: (high - low) / 6.0,
        }
    }
}
