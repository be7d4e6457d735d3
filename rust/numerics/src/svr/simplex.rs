//! The simplex method on the structure of the programme, with no tableau.
//!
//! A vertex is a small square [`Block`] of K. A pivot frees a coefficient or a row on the edge of
//! the tube, and then passes as many kinks of the objective as still lower it, as in L1 regression
//! (Barrodale and Roberts, 1973). The kink where it stops makes the block square again.

use super::block::Block;
use super::breakpoints::Breakpoints;
use super::design::Design;
use super::duals::{Candidate, Duals, Kind};
use super::{GAP_TOLERANCE, Status};
use crate::interrupt::poll;
use crate::vector::add_scaled;
use crate::vectorised;

/// Ties make steps of no length, which can cycle, so y is shaken by these amounts in turn. The
/// answer is always computed from y itself, and the first that is proved optimal is returned.
const SHAKES: [f64; 3] = [1e-8, 1e-11, 1e-14];
/// Once the narrower of two σ has had the best column, it alone is priced this many times.
const NARROW_PRICINGS: usize = 3;
/// A variable that moves this slowly, against the terms that move it, is still but for rounding.
const STILL: f64 = 1e-13;

/// Where a solve ended.
pub struct Outcome {
    pub block: Block,
    pub objective: f64,
    pub gap: f64,
    pub pivots: usize,
    pub status: Status,
}

pub struct Simplex<'a> {
    design: &'a Design,
    /// Within [−1, 1].
    y: &'a [f64],
    epsilon: f64,
    weight: f64,
    block: Block,
    duals: Duals<'a>,
    /// y − f at every point.
    residuals: Vec<f64>,
    /// How fast the coefficients and the residuals change along a step.
    direction: Vec<f64>,
    rates: Vec<f64>,
    breakpoints: Breakpoints,
    /// The usual length of a step that enters a column, and of one that releases a row.
    entry_stride: f64,
    release_stride: f64,
    /// The fall of the objective that the last entry promised.
    promise: f64,
    narrow_pricings: usize,
    work: usize,
}

impl<'a> Simplex<'a> {
    pub fn new(design: &'a Design, block: Block, y: &'a [f64], epsilon: f64, weight: f64) -> Self {
        Self {
            design,
            y,
            epsilon,
            weight,
            block,
            duals: Duals::new(design, weight),
            residuals: vec![0.0; y.len()],
            direction: Vec::new(),
            rates: vec![0.0; y.len()],
            breakpoints: Breakpoints::new(),
            entry_stride: 0.1 / design.peak(),
            release_stride: 0.1,
            promise: f64::INFINITY,
            narrow_pricings: 0,
            work: 0,
        }
    }

    /// Pivots to the optimum, or until it has done about `max_work` multiply-adds.
    pub fn solve(mut self, max_work: usize) -> Outcome {
        // Even a perfect fit pays for the rounding of its residuals, but that excuses only so much.
        let rounding = (8.0 * f64::EPSILON * self.weight * self.y.len() as f64).min(GAP_TOLERANCE);
        let (mut pivots, mut round) = (0, 0);
        loop {
            self.restart(SHAKES[round]);
            round += 1;
            while self.work < max_work && self.pivot() {
                pivots += 1;
            }
            let objective = self.objective();
            let gap = objective - self.lower_bound();
            let status = if gap <= GAP_TOLERANCE * objective + rounding {
                Status::Optimal
            } else if self.work >= max_work {
                Status::PivotLimit
            } else if round == SHAKES.len() {
                Status::Imprecise
            } else {
                continue;
            };
            return Outcome {
                block: self.block,
                objective,
                gap: gap.max(0.0),
                pivots,
                status,
            };
        }
    }

    /// Computes the coefficients and the residuals afresh, for y shaken by up to `shake`.
    fn settle(&mut self, shake: f64) {
        let (block, residuals) = (&mut self.block, &mut self.residuals);
        for (i, (residual, y)) in residuals.iter_mut().zip(self.y).enumerate() {
            *residual = y + shake * scatter(i);
        }
        block.coefficients.fill(0.0);
        // The second pass refines the first.
        for _ in 0..2 {
            let on_edge = block.rows.iter().zip(&block.edges);
            let misses = on_edge.map(|(&row, edge)| residuals[row] - edge * self.epsilon);
            let mut change: Vec<f64> = misses.collect();
            block.factors.solve(&mut change);
            add_scaled(&mut block.coefficients, 1.0, &change);
            self.design
                .subtract_columns(residuals, &block.columns, &change);
        }
    }

    /// Takes up the same block for a newly shaken y. Any block is feasible, given the right signs.
    fn restart(&mut self, shake: f64) {
        self.settle(shake);
        for (sign, coefficient) in self.block.signs.iter_mut().zip(&self.block.coefficients) {
            *sign = sign.copysign(*coefficient);
        }
        let side = |residual: &f64| f64::from(residual.abs() > self.epsilon).copysign(*residual);
        let mut sides: Vec<f64> = self.residuals.iter().map(side).collect();
        self.block.rows.iter().for_each(|&row| sides[row] = 0.0);
        self.duals = self.duals.with_sides(&sides);
    }

    /// The objective of this block's model, for the true y.
    fn objective(&mut self) -> f64 {
        self.settle(0.0);
        let signed = self.block.coefficients.iter().zip(&self.block.signs);
        let norm: f64 = signed.map(|(beta, sign)| (beta * sign).abs()).sum();
        let beyond = |residual: &f64| (residual.abs() - self.epsilon).max(0.0);
        norm + self.weight * self.residuals.iter().map(beyond).sum::<f64>()
    }

    fn lower_bound(&mut self) -> f64 {
        self.duals
            .lower_bound(&mut self.block, self.y, self.epsilon)
    }

    /// Moves to a better vertex, if there is one.
    fn pivot(&mut self) -> bool {
        let rows_read = self.duals.update(&mut self.block);
        let size = self.block.rows.len();
        let work = (rows_read + size + 32) * self.design.kernels() + 8 * size * size + 4000;
        self.work += work;
        poll(work);

        let Some(chosen) = self.choose() else {
            return false;
        };
        self.leave_vertex(chosen);
        let Some(distance) = vectorised!(self.descend(chosen.descent)) else {
            // The objective cannot fall for ever, so the descent was rounding.
            self.block.remove_column(self.block.columns.len() - 1);
            return false;
        };
        // A running geometric mean, which one step of no length cannot upset.
        let stride = match chosen.kind {
            Kind::Enter(_) => &mut self.entry_stride,
            Kind::Release(_) => &mut self.release_stride,
        };
        *stride *= (distance / *stride).clamp(0.01, 100.0).sqrt().sqrt();
        true
    }

    /// Pricing the columns is dear, so a release that promises twice what the last entry did is
    /// taken without. The two descents are in different units, hence the strides.
    fn choose(&mut self) -> Option<Candidate> {
        let release = self.duals.best_release(&self.block);
        if release.is_some_and(|release| release.descent * self.release_stride > 2.0 * self.promise)
        {
            return release;
        }
        let entry = self.best_entry();
        self.promise = entry.map_or(0.0, |entry| entry.descent * self.entry_stride);
        entry.or(release)
    }

    fn best_entry(&mut self) -> Option<Candidate> {
        let (narrow, all) = (self.design.points(), self.design.kernels());
        if self.narrow_pricings > 0 {
            self.narrow_pricings -= 1;
            if let Some(entry) = self.duals.best_entry(&self.block, 0..narrow) {
                return Some(entry);
            }
        }
        let entry = self.duals.best_entry(&self.block, 0..all)?;
        let narrow_won = narrow < all && matches!(entry.kind, Kind::Enter(j) if j < narrow);
        self.narrow_pricings = if narrow_won { NARROW_PRICINGS } else { 0 };
        Some(entry)
    }

    /// Frees one variable, and finds how all the others change as it goes.
    fn leave_vertex(&mut self, Candidate { kind, heading, .. }: Candidate) {
        let (block, direction) = (&mut self.block, &mut self.direction);
        direction.clear();
        match kind {
            Kind::Enter(column) => {
                let entries = self.design.column(column);
                direction.extend(block.rows.iter().map(|&row| -heading * entries[row]));
                block.factors.solve(direction);
                direction.push(heading);
                block.add_column(self.design, column, heading);
            }
            Kind::Release(slot) => {
                direction.resize(block.rows.len(), 0.0);
                direction[slot] = -heading;
                block.factors.solve(direction);
                let (row, edge) = block.remove_row(slot);
                if edge == heading {
                    self.duals.cross(row, heading);
                }
            }
        }
        self.rates.fill(0.0);
        self.design
            .subtract_columns(&mut self.rates, &block.columns, direction);
        block.rows.iter().for_each(|&row| self.rates[row] = 0.0);
    }

    /// Goes to the kink where the objective stops falling, and returns how far that was.
    #[inline(always)]
    fn descend(&mut self, mut descent: f64) -> Option<f64> {
        self.find_kinks();
        let level = 1e-12 * descent;
        loop {
            let (index, distance) = self.breakpoints.nearest()?;
            let next = if let Some(slot) = index.checked_sub(self.y.len()) {
                descent -= 2.0 * self.direction[slot].abs();
                if descent <= level {
                    self.advance(distance);
                    self.block.remove_column(slot);
                    return Some(distance);
                }
                self.block.signs[slot] *= -1.0;
                f64::INFINITY
            } else {
                let (rate, side) = (self.rates[index], self.duals.sides()[index]);
                let heading = rate.signum();
                descent -= self.weight * rate.abs();
                if descent <= level {
                    self.advance(distance);
                    if side != 0.0 {
                        self.duals.cross(index, heading);
                    }
                    let edge = if side == 0.0 { heading } else { side };
                    self.block.add_row(self.design, index, edge);
                    return Some(distance);
                }
                self.duals.cross(index, heading);
                distance_to_edge(self.residuals[index], rate, side + heading, self.epsilon)
            };
            self.breakpoints.replace(index, next);
        }
    }

    /// Queues where each residual first meets an edge, and then where each coefficient is zero.
    #[inline(always)]
    fn find_kinks(&mut self) {
        let (block, points, epsilon) = (&self.block, self.y.len(), self.epsilon);
        let still = STILL * self.direction.iter().map(|rate| rate.abs()).sum::<f64>();
        let still_residual = still * self.design.peak();
        let distances = self.breakpoints.reset(points + block.columns.len());
        let (to_edge, to_zero) = distances.split_at_mut(points);
        let rows = self
            .residuals
            .iter()
            .zip(&self.rates)
            .zip(self.duals.sides());
        for (distance, ((&residual, &rate), &side)) in to_edge.iter_mut().zip(rows) {
            let next = distance_to_edge(residual, rate, side, epsilon);
            *distance = if rate.abs() > still_residual {
                next
            } else {
                f64::INFINITY
            };
        }
        let columns = block
            .coefficients
            .iter()
            .zip(&self.direction)
            .zip(&block.signs);
        for (distance, ((beta, rate), sign)) in to_zero.iter_mut().zip(columns) {
            *distance = if rate * sign < -still {
                -beta / rate
            } else {
                f64::INFINITY
            };
        }
        self.breakpoints.index();
    }

    #[inline(always)]
    fn advance(&mut self, distance: f64) {
        add_scaled(&mut self.block.coefficients, distance, &self.direction);
        add_scaled(&mut self.residuals, distance, &self.rates);
    }
}

/// How far a step goes before a residual next meets an edge of the tube.
#[inline(always)]
fn distance_to_edge(residual: f64, rate: f64, side: f64, epsilon: f64) -> f64 {
    let edge = if side == 0.0 { rate } else { side };
    let distance = (epsilon.copysign(edge) - residual) / rate;
    if side * rate > 0.0 {
        f64::INFINITY
    } else {
        distance
    }
}

/// A fixed number in [−1, 1] for each index, with no pattern that a sum of Gaussians could follow.
fn scatter(index: usize) -> f64 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    let bits = (index as u64 + 1).wrapping_mul(ODD);
    (bits ^ (bits >> 29)).wrapping_mul(ODD) as i64 as f64 / i64::MAX as f64
}
