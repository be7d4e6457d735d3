//! The dual solution u, which picks each move and proves the answer.
//!
//! A row above, inside or below the tube has u = w, 0 or −w, and the block gives u on the edge.
//! The vertex is optimal if every price, an entry of Kᵀu, is within ±1, and each dual on the edge
//! lies between the values on its two sides.

use std::mem::replace;
use std::ops::Range;

use super::block::Block;
use super::design::Design;
use crate::vector::dot;
use crate::vectorised;

/// A dual constraint that is broken by less than this fraction holds.
const TOLERANCE: f64 = 1e-9;

/// A way to leave a vertex, and how fast it lowers the objective.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub kind: Kind,
    /// The direction, ±1, in which the freed coefficient or residual goes.
    pub heading: f64,
    pub descent: f64,
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// This column gains a coefficient.
    Enter(usize),
    /// The row in this slot of the block leaves the edge.
    Release(usize),
}

pub struct Duals<'a> {
    design: &'a Design,
    weight: f64,
    /// 1 above the tube, −1 below it, and 0 inside or on the edge.
    sides: Vec<f64>,
    on_edge: Vec<f64>,
    prices: Vec<f64>,
    /// The part of the prices that comes from rows outside the tube; the offset's is the last.
    outside_prices: Vec<f64>,
    /// Each row's side as `outside_prices` has it, and the rows that have crossed an edge since.
    priced_sides: Vec<f64>,
    crossed: Vec<usize>,
    changes: Vec<f64>,
}

impl<'a> Duals<'a> {
    pub fn new(design: &'a Design, weight: f64) -> Self {
        Self {
            design,
            weight,
            sides: vec![0.0; design.points()],
            on_edge: Vec::new(),
            prices: vec![0.0; design.kernels()],
            outside_prices: vec![0.0; design.kernels() + 1],
            priced_sides: vec![0.0; design.points()],
            crossed: Vec::new(),
            changes: Vec::new(),
        }
    }

    /// Starts again from these sides, free of the rounding that updates have gathered.
    pub fn with_sides(&self, sides: &[f64]) -> Self {
        let mut fresh = Self::new(self.design, self.weight);
        for (row, &side) in sides.iter().enumerate().filter(|(_, side)| **side != 0.0) {
            fresh.cross(row, side);
        }
        fresh
    }

    pub fn sides(&self) -> &[f64] {
        &self.sides
    }

    /// Moves `row` one side up or down.
    #[inline(always)]
    pub fn cross(&mut self, row: usize, heading: f64) {
        self.sides[row] += heading;
        self.crossed.push(row);
    }

    /// Computes the duals on the edge. Returns how many rows of K that took.
    pub fn update(&mut self, block: &mut Block) -> usize {
        // A row that has crossed both edges is listed twice, and is added once.
        self.crossed.retain(|&row| {
            let change = self.sides[row] - replace(&mut self.priced_sides[row], self.sides[row]);
            self.changes
                .extend((change != 0.0).then_some(self.weight * change));
            change != 0.0
        });
        let (design, rows_read, kernels) = (self.design, self.crossed.len(), self.design.kernels());
        design.add_rows(
            &mut self.outside_prices,
            0..kernels,
            &self.crossed,
            &self.changes,
        );
        self.outside_prices[kernels] += self.changes.iter().sum::<f64>();
        self.crossed.clear();
        self.changes.clear();

        // A column in the block is priced at the sign of its coefficient.
        let wanted = block.columns.iter().zip(&block.signs);
        let missing = wanted.map(|(&column, sign)| sign - self.outside_prices[column]);
        self.on_edge.clear();
        self.on_edge.extend(missing);
        block.factors.solve_transposed(&mut self.on_edge);
        rows_read
    }

    fn price(&mut self, block: &Block, columns: Range<usize>) -> &[f64] {
        let (design, prices) = (self.design, &mut self.prices);
        prices[columns.clone()].copy_from_slice(&self.outside_prices[columns.clone()]);
        design.add_rows(prices, columns.clone(), &block.rows, &self.on_edge);
        &prices[columns]
    }

    /// The one of `columns` whose price is furthest beyond ±1.
    pub fn best_entry(&mut self, block: &Block, columns: Range<usize>) -> Option<Candidate> {
        let prices = self.price(block, columns.clone());
        let column = columns.start + vectorised!(largest(prices))?;
        // The block's own prices are known, so their errors measure the rounding in the others.
        let known = block.columns.iter().zip(&block.signs);
        let priced = known.filter(|(column, _)| columns.contains(column));
        let errors = priced.map(|(&column, sign)| (self.prices[column] - sign).abs());
        let noise = errors.fold(0.0, f64::max);
        let descent = self.prices[column].abs() - 1.0;
        (descent > TOLERANCE + 2.0 * noise).then(|| Candidate {
            kind: Kind::Enter(column),
            heading: self.prices[column].signum(),
            descent,
        })
    }

    /// The row on the edge whose dual is furthest out of its range.
    pub fn best_release(&self, block: &Block) -> Option<Candidate> {
        let (mut best, mut most) = (None, TOLERANCE * self.weight.min(1.0));
        for (slot, (&edge, dual)) in block.edges.iter().zip(&self.on_edge).enumerate() {
            let (outward, inward) = (edge * dual - self.weight, -edge * dual);
            let descent = outward.max(inward);
            if descent > most {
                most = descent;
                best = Some(Candidate {
                    kind: Kind::Release(slot),
                    heading: if outward > inward { edge } else { -edge },
                    descent,
                });
            }
        }
        best
    }

    /// A value that the objective of no model is below.
    ///
    /// Any u with |u| ≤ w and |Kᵀu| ≤ 1 proves yᵀu − ε‖u‖₁, so ours is shrunk until it qualifies.
    pub fn lower_bound(&self, block: &mut Block, y: &[f64], epsilon: f64) -> f64 {
        let mut fresh = self.with_sides(&self.sides);
        fresh.update(block);
        fresh.price(block, 0..self.design.kernels());
        let mut u: Vec<f64> = self.sides.iter().map(|side| self.weight * side).collect();
        for (&row, &dual) in block.rows.iter().zip(&fresh.on_edge) {
            u[row] = dual;
        }
        let prices = fresh.prices.iter().copied();
        let loads = prices.chain(fresh.on_edge.iter().map(|dual| dual / self.weight));
        let excess = loads.map(f64::abs).fold(1.0, f64::max);
        let norm: f64 = u.iter().map(|dual| dual.abs()).sum();
        ((dot(y, &u) - epsilon * norm) / excess).max(0.0)
    }
}

/// The position of the value of greatest size.
#[inline(always)]
fn largest(values: &[f64]) -> Option<usize> {
    // Sizes are in the order of their bits, and the maximum of integers vectorises.
    let size = |value: &f64| value.abs().to_bits() as i64;
    let greatest = |chunk: &[f64]| chunk.iter().map(size).fold(0, i64::max);
    let (mut first, mut most) = (0, 0);
    for (index, chunk) in values.chunks(64).enumerate() {
        let size = greatest(chunk);
        if size > most {
            (first, most) = (64 * index, size);
        }
    }
    (first..values.len()).find(|&index| size(&values[index]) == most)
}
