//! The voltage against the state of charge, as straight lines between points.

use fastica_numerics::interrupt::poll;

use crate::{Curve, Direction, Trace};

/// Points by rising state of charge, which runs from 0 at the low-voltage end to 1.
///
/// A discharge is thus read backwards, and gives the same curve as its mirror image.
#[derive(Debug, Clone)]
pub struct Profile {
    /// Never falls; may tie.
    pub state: Vec<f64>,
    pub voltage: Vec<f64>,
}

impl Profile {
    /// The samples of `trace`.
    pub fn of_samples(trace: &Trace) -> Self {
        poll(trace.voltage.len());
        let capacity = trace.capacity();
        let state = trace.charge.iter().map(|charge| charge / capacity);
        match trace.direction {
            Direction::Charge => Self {
                state: state.collect(),
                voltage: trace.voltage.to_vec(),
            },
            Direction::Discharge => Self {
                state: state.rev().map(|passed| 1.0 - passed).collect(),
                voltage: trace.voltage.iter().rev().copied().collect(),
            },
        }
    }

    /// The integral of `curve`, with a point at each edge of a bucket. Its voltage rises.
    pub fn of_curve(curve: &Curve) -> Self {
        let below = running_sum(curve.dqdv.iter().copied());
        let total = below[curve.dqdv.len()];
        let edges = (0..below.len()).map(|k| curve.voltage_at(k as f64 - 0.5));
        Self {
            voltage: edges.collect(),
            state: below.iter().map(|below| below / total).collect(),
        }
    }

    /// The voltage at each of `states`, which ascend.
    pub fn voltages_at(&self, states: &[f64]) -> Vec<f64> {
        interpolate(&self.state, &self.voltage, states)
    }

    /// The state at each of `voltages`, which ascend, as must this profile's.
    pub fn states_at(&self, voltages: &[f64]) -> Vec<f64> {
        interpolate(&self.voltage, &self.state, voltages)
    }

    /// The lowest and the highest voltage of a rising profile.
    pub fn ends(&self) -> [f64; 2] {
        [self.voltage[0], self.voltage[self.voltage.len() - 1]]
    }

    /// The mean voltage between each two of `edges`, which rise.
    ///
    /// Unlike picking samples, this uses them all, so it lowers the noise and ignores their spacing.
    pub fn means(&self, edges: &[f64]) -> Vec<f64> {
        let at_edges = self.voltages_at(edges);
        let mut next = self.state.partition_point(|&state| state <= edges[0]);
        let mean = |k: usize| {
            let (mut state, mut voltage, mut sum) = (edges[k], at_edges[k], 0.0);
            while self.state.get(next).is_some_and(|&at| at < edges[k + 1]) {
                sum += (self.state[next] - state) * (self.voltage[next] + voltage);
                (state, voltage) = (self.state[next], self.voltage[next]);
                next += 1;
            }
            sum += (edges[k + 1] - state) * (at_edges[k + 1] + voltage);
            0.5 * sum / (edges[k + 1] - edges[k])
        };
        (0..edges.len() - 1).map(mean).collect()
    }

    /// The slope of the voltage between each two of `edges`, which rise.
    pub fn slopes(&self, edges: &[f64]) -> Vec<f64> {
        let voltage = self.voltages_at(edges);
        let parts = edges.windows(2).zip(voltage.windows(2));
        parts.map(|(x, v)| (v[1] - v[0]) / (x[1] - x[0])).collect()
    }
}

/// The `count + 1` edges of `count` equal parts of a range.
pub fn edges([low, high]: [f64; 2], count: usize) -> Vec<f64> {
    poll(count);
    let step = (high - low) / count as f64;
    let mut edges: Vec<f64> = (0..count + 1).map(|k| low + k as f64 * step).collect();
    edges[count] = high;
    edges
}

/// The centres of `count` equal parts of a range.
pub fn centres([low, high]: [f64; 2], count: usize) -> Vec<f64> {
    let step = (high - low) / count as f64;
    (0..count).map(|k| low + (k as f64 + 0.5) * step).collect()
}

/// The slopes between `values` that are evenly spaced over `range`.
pub fn slopes_of(values: &[f64], [low, high]: [f64; 2]) -> Vec<f64> {
    poll(values.len());
    let rate = (values.len() - 1) as f64 / (high - low);
    let pairs = values.windows(2);
    pairs.map(|pair| (pair[1] - pair[0]) * rate).collect()
}

/// Zero, and the sum after each of `values`.
pub fn running_sum(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let count = values.size_hint().0;
    poll(count);
    let (mut sums, mut sum) = (Vec::with_capacity(count + 1), 0.0);
    sums.push(sum);
    sums.extend(values.map(move |value| {
        sum += value;
        sum
    }));
    sums
}

/// `y` against `x` at each of `at`, level beyond the ends. Neither `x` nor `at` may fall.
pub fn interpolate(x: &[f64], y: &[f64], at: &[f64]) -> Vec<f64> {
    poll(x.len() + at.len());
    let mut next = 0;
    let value = move |&at: &f64| {
        while x.get(next).is_some_and(|&x| x <= at) {
            next += 1;
        }
        if next == 0 || next == x.len() {
            return y[next.saturating_sub(1)];
        }
        let fraction = (at - x[next - 1]) / (x[next] - x[next - 1]);
        y[next - 1] + fraction * (y[next] - y[next - 1])
    };
    at.iter().map(value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn means_weigh_by_charge_and_pass_over_ties() {
        let profile = Profile {
            state: vec![0.0, 0.25, 0.25, 0.25, 1.0],
            voltage: vec![1.0, 1.0, 9.0, 2.0, 5.0],
        };
        assert_eq!(profile.means(&[0.0, 0.5, 1.0]), [1.75, 4.0]);
    }
}
