//! The charge as a sum of sigmoids of the voltage, one for each plateau (Han et al., 2019).

use fastica_numerics::check;
use fastica_numerics::least_squares::Status;
use fastica_numerics::sigmoids::{self, Fit, Limits, Node};
use fastica_numerics::vector::dot;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Differentiate;
use super::fitting::{Fitting, Profile, centres, edges};
use crate::{Curve, Peak, Result, Trace};

/// More samples than this are averaged to this many points, evenly spaced in charge.
const POINTS: usize = 256;
const MAX_NODES: usize = 16;
/// A fit whose error is under this fraction of the capacity needs no more nodes.
const SUFFICIENT_RMSE: f64 = 1e-4;
/// A further node must lower the sum of squares by this many variances of the noise. One that fits
/// noise does not; it would move from cycle to cycle and take capacity from a real plateau.
const MIN_GAIN_OF_NODE: f64 = 50.0;
/// Of two starts, the second must cut the error to this fraction, so that rounding does not decide a tie.
const TIE_RATIO: f64 = 0.99;
/// The full width of a sigmoid's slope at half its height, in logistic widths.
const HALF_HEIGHT_WIDTH: f64 = 3.53;
/// An added wide node starts with this fraction of the capacity, so it disturbs the others little.
const BACKGROUND_HEIGHT: f64 = 0.1;
/// A sigmoid makes 90 % of its rise within this many logistic widths.
const WIDTHS_IN_STEP: f64 = 6.0;

/// The settings of the sigmoid network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sigmoids {
    /// The most sigmoids to use.
    pub nodes: usize,
    /// The voltage, width and capacity of each node to start from, in place of LEAN's peaks.
    pub start: Option<Vec<[f64; 3]>>,
}

impl Differentiate for Sigmoids {
    fn validate(&self) -> Result<()> {
        let valid = (1..=MAX_NODES).contains(&self.nodes);
        let counts = format!("from 1 to {MAX_NODES}");
        check::that("nodes", self.nodes, valid, &counts)?;
        if let Some(start) = &self.start {
            let one_each = start.len() == self.nodes;
            check::that("start", start.len(), one_each, "one plateau for each node")?;
            for &[_, width, capacity] in start {
                check::positive("each width in start", width)?;
                check::positive("each capacity in start", capacity)?;
            }
        }
        Ok(())
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let samples = trace.voltage.len();
        check::at_least("samples for these nodes", samples, 1 + 3 * self.nodes)?;
        let fitting = Fitting::new(trace)?;
        let network = Network::new(&fitting, trace);
        let fit = match &self.start {
            None => network.grow(&fitting.peaks, self.nodes)?,
            Some(start) => {
                let total: f64 = start.iter().map(|[.., capacity]| capacity).sum();
                let node = |&[voltage, width, capacity]: &[f64; 3]| Node {
                    height: capacity / total,
                    centre: fitting.closed_voltage(voltage),
                    width,
                };
                network.follow(&start.iter().map(node).collect::<Vec<_>>())?
            }
        };
        let remedy = "use another number of nodes";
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
    /// Sorted: where the voltage dips, the charge below each voltage is still well defined.
    voltage: Vec<f64>,
    /// As logged, since sorting hides noise.
    unsorted: Vec<f64>,
    state: Vec<f64>,
    limits: Limits,
    capacity: f64,
}

/// A shift of the voltage, with the straight line that then best maps a model on to the state.
struct ShiftFit {
    /// The sum of squares that the line accounts for.
    explained: f64,
    shift: f64,
    scale: f64,
    offset: f64,
}

impl Network {
    fn new(fitting: &Fitting, trace: &Trace) -> Self {
        let [low, high] = fitting.guide.ends();
        let Profile { state, voltage } = if trace.voltage.len() <= POINTS {
            fitting.samples.clone()
        } else {
            let means = fitting.samples.means(&edges([0.0, 1.0], POINTS));
            // Without the two ends, a node could hide a spike beyond the outermost means.
            Profile {
                state: [&[0.0], &centres([0.0, 1.0], POINTS)[..], &[1.0]].concat(),
                voltage: [&[low], &means[..], &[high]].concat(),
            }
        };
        let mut sorted = voltage.clone();
        sorted.sort_by(f64::total_cmp);
        Self {
            voltage: sorted,
            unsorted: voltage,
            state,
            limits: Limits {
                centre: [low, high],
                // LEAN's bucket is as fine as the noise allows; a narrower node would fit noise.
                width: [0.5 * fitting.lean.step, 0.5 * (high - low)],
            },
            capacity: trace.capacity(),
        }
    }

    /// Fits the nodes of `start`, once they are shifted and scaled together to suit the points.
    fn follow(&self, start: &[Node]) -> Result<Fit> {
        let model = sigmoids::Sigmoids {
            offset: 0.0,
            nodes: start.to_vec(),
        };
        let tallest = start
            .iter()
            .max_by(|a, b| (a.height / a.width).total_cmp(&(b.height / b.width)));
        let anchor = tallest.map_or(0.0, |node| node.centre);
        let shifts = self.voltage.iter().step_by(2).map(|v| v - anchor);
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let regress = |shift: f64| {
            let shifted: Vec<f64> = self.voltage.iter().map(|voltage| voltage - shift).collect();
            let mut values = model.values(&shifted);
            let level = mean(&values);
            values.iter_mut().for_each(|value| *value -= level);
            let together = dot(&values, &self.state);
            let scale = together / dot(&values, &values).max(f64::MIN_POSITIVE);
            ShiftFit {
                explained: together * scale,
                shift,
                scale,
                offset: mean(&self.state) - scale * level,
            }
        };
        let mut best = regress(0.0);
        for next in shifts.map(regress) {
            if next.explained > best.explained {
                best = next;
            }
        }
        let moved = |node: &Node| Node {
            height: best.scale * node.height,
            centre: node.centre + best.shift,
            width: node.width,
        };
        self.fit(best.offset, start.iter().map(moved).collect())
    }

    /// Starts a node on each main peak, and adds more where the fit falls short, while they help.
    fn grow(&self, peaks: &[Peak], count: usize) -> Result<Fit> {
        let mut peaks = peaks.to_vec();
        peaks.sort_by(|a, b| b.prominence.total_cmp(&a.prominence));
        let mut nodes: Vec<Node> = peaks
            .iter()
            .take(count)
            .map(|peak| self.node_on(peak))
            .collect();
        if nodes.is_empty() {
            nodes.push(self.background(1.0));
        }
        let mut fit = self.fit(0.0, nodes)?;
        while fit.model.nodes.len() < count && fit.rmse > SUFFICIENT_RMSE {
            let with = |extra: Node| {
                let offset = fit.model.offset - 0.5 * extra.height;
                self.fit(offset, [&fit.model.nodes[..], &[extra]].concat())
            };
            let background = self.background(BACKGROUND_HEIGHT);
            let (local, wide) = (with(self.shortfall(&fit.model))?, with(background)?);
            let larger = if wide.rmse < TIE_RATIO * local.rmse {
                wide
            } else {
                local
            };
            let gain = (fit.rmse.powi(2) - larger.rmse.powi(2)) * self.state.len() as f64;
            if gain <= MIN_GAIN_OF_NODE * self.noise_variance(&fit.model) {
                break;
            }
            fit = larger;
        }
        Ok(fit)
    }

    fn fit(&self, offset: f64, nodes: Vec<Node>) -> Result<Fit> {
        let start = sigmoids::Sigmoids { offset, nodes };
        Ok(start.fit(&self.voltage, &self.state, self.limits)?)
    }

    fn node_on(&self, peak: &Peak) -> Node {
        let width = peak.width / HALF_HEIGHT_WIDTH;
        Node {
            height: 4.0 * width * (peak.prominence / self.capacity),
            centre: peak.voltage,
            width,
        }
    }

    /// A node of this `height` across the middle half of the charge.
    fn background(&self, height: f64) -> Node {
        let quartile = |k: usize| self.voltage[k * (self.voltage.len() - 1) / 4];
        Node {
            height,
            centre: quartile(2),
            width: 0.5 * (quartile(3) - quartile(1)),
        }
    }

    fn residuals(&self, model: &sigmoids::Sigmoids, voltage: &[f64]) -> Vec<f64> {
        let fitted = model.values(voltage);
        self.state
            .iter()
            .zip(fitted)
            .map(|(state, fitted)| state - fitted)
            .collect()
    }

    /// The variance of that part of the residuals which changes from one point to the next.
    fn noise_variance(&self, model: &sigmoids::Sigmoids) -> f64 {
        let residuals = self.residuals(model, &self.unsorted);
        let changes = residuals.windows(2).map(|pair| (pair[1] - pair[0]).powi(2));
        changes.sum::<f64>() / (2 * residuals.len()) as f64
    }

    /// A node over the stretch where the state gains most on the `model`.
    fn shortfall(&self, model: &sigmoids::Sigmoids) -> Node {
        let residuals = self.residuals(model, &self.voltage);
        let (mut trough, mut stretch, mut height) = (0, [0, 0], 0.0);
        for k in 1..residuals.len() {
            if residuals[k] < residuals[trough] {
                trough = k;
            } else if residuals[k] - residuals[trough] > height {
                (stretch, height) = ([trough, k], residuals[k] - residuals[trough]);
            }
        }
        let [low, high] = stretch.map(|k| self.voltage[k]);
        Node {
            height,
            centre: low.midpoint(high),
            width: (high - low) / WIDTHS_IN_STEP,
        }
    }
}
