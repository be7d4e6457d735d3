//! The square block of K that defines a vertex.

use super::design::Design;
use super::qr::Qr;

/// The columns that have a coefficient, and as many rows, which lie on the edge of the tube.
///
/// A position in either list is called a slot.
#[derive(Default)]
pub struct Block {
    pub columns: Vec<usize>,
    /// The sign of each coefficient, or zero for the offset, which costs nothing.
    pub signs: Vec<f64>,
    pub coefficients: Vec<f64>,
    pub rows: Vec<usize>,
    /// The edge that each row lies on: 1 for the upper, −1 for the lower.
    pub edges: Vec<f64>,
    pub factors: Qr,
}

impl Block {
    /// The block of a constant model.
    pub fn without_kernels(design: &Design) -> Self {
        let mut block = Self::default();
        if let Some(offset) = design.offset() {
            block.add_column(design, offset, 0.0);
            block.add_row(design, design.points() / 2, 1.0);
        }
        block
    }

    /// The same block among all the `points`, where this one is among the `picked` ones.
    pub fn spread(mut self, picked: &[usize], points: usize) -> Self {
        for row in &mut self.rows {
            *row = picked[*row];
        }
        for (column, &sign) in self.columns.iter_mut().zip(&self.signs) {
            let (sigma, centre) = (*column / picked.len(), picked[*column % picked.len()]);
            *column = sigma * points + if sign == 0.0 { 0 } else { centre };
        }
        self
    }

    pub fn add_column(&mut self, design: &Design, column: usize, sign: f64) {
        let entries = design.column(column);
        self.factors
            .push_column(self.rows.iter().map(|&i| entries[i]));
        self.columns.push(column);
        self.signs.push(sign);
        self.coefficients.push(0.0);
    }

    pub fn remove_column(&mut self, slot: usize) {
        self.factors.remove_column(slot);
        self.columns.remove(slot);
        self.signs.remove(slot);
        self.coefficients.remove(slot);
    }

    pub fn add_row(&mut self, design: &Design, row: usize, edge: f64) {
        let entries = self.columns.iter().map(|&j| design.column(j)[row]);
        self.factors.push_row(entries);
        self.rows.push(row);
        self.edges.push(edge);
    }

    /// Returns the row that was in `slot`, and its edge.
    pub fn remove_row(&mut self, slot: usize) -> (usize, f64) {
        self.factors.remove_row(slot);
        (self.rows.remove(slot), self.edges.remove(slot))
    }
}
