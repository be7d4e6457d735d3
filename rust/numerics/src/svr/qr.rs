//! A QR factorisation that follows a small matrix as its rows and columns come and go.
//!
//! Each change takes O(size²) by plane rotations. They are backward stable, so an ill-conditioned
//! basis on the way leaves no trace and the factors need never be rebuilt.

use crate::vector::{add_scaled, dot};
use crate::vectorised;

/// Vectors are padded with zeros to a multiple of this, which spares short loops their remainders.
const CHUNK: usize = 8;

/// B = QR, where B is square or, in the middle of a pivot, one column wider.
#[derive(Default)]
pub struct Qr {
    rows: usize,
    columns: usize,
    /// The padded length of every vector.
    width: usize,
    /// The rows of R, and the columns of Q. Those past `rows` are spare.
    r: Vec<Vec<f64>>,
    q: Vec<Vec<f64>>,
    given: Vec<f64>,
    found: Vec<f64>,
}

impl Qr {
    pub fn push_column(&mut self, entries: impl Iterator<Item = f64>) {
        if self.columns == self.width {
            self.widen();
        }
        fill_padded(&mut self.given, entries);
        vectorised!(for (r, q) in self.r.iter_mut().zip(&self.q[..self.rows]) {
            r[self.columns] = dot(q, &self.given);
        });
        self.columns += 1;
    }

    fn widen(&mut self) {
        self.width += CHUNK;
        self.r.resize(self.width, Vec::new());
        self.q.resize(self.width, Vec::new());
        let scratch = [&mut self.given, &mut self.found];
        for vector in self.r.iter_mut().chain(&mut self.q).chain(scratch) {
            vector.resize(self.width, 0.0);
        }
    }

    pub fn push_row(&mut self, entries: impl Iterator<Item = f64>) {
        let last = self.rows;
        self.rows += 1;
        fill_padded(&mut self.r[last], entries);
        self.q[last].fill(0.0);
        self.q[last][last] = 1.0;
        vectorised!(for i in 0..last {
            self.eliminate(i, last);
        });
    }

    pub fn remove_column(&mut self, column: usize) {
        for r in &mut self.r[..self.rows] {
            close_up(&mut r[column..self.columns]);
        }
        self.columns -= 1;
        vectorised!(for i in column + 1..self.rows {
            self.eliminate(i - 1, i);
        });
    }

    pub fn remove_row(&mut self, row: usize) {
        // Gather that row of Q into the last column, which then stands for nothing else.
        let last = self.rows - 1;
        vectorised!(for i in (0..last).rev() {
            self.rotate([last, i], self.q[last][row], self.q[i][row], i);
        });
        for q in &mut self.q[..last] {
            close_up(&mut q[row..self.rows]);
        }
        self.rows = last;
    }

    /// Zeroes R's entry in row `below` under the diagonal of row `i`.
    #[inline(always)]
    fn eliminate(&mut self, i: usize, below: usize) {
        self.rotate([i, below], self.r[i][i], self.r[below][i], i);
        self.r[below][i] = 0.0;
    }

    /// Applies the rotation that takes (`keep`, `lose`) to (its length, 0) to a pair of rows of R,
    /// which are zero before column `first`, and to the same pair of columns of Q.
    #[inline(always)]
    fn rotate(&mut self, pair: [usize; 2], keep: f64, lose: f64, first: usize) {
        let length = (keep * keep + lose * lose).sqrt();
        // Entries this small are zero but for rounding, and their squares lose digits.
        if length < 1e-150 {
            return;
        }
        let (cos, sin) = (keep / length, lose / length);
        turn(&mut self.r, pair, first / CHUNK, cos, sin);
        turn(&mut self.q, pair, 0, cos, sin);
    }

    /// Replaces `values` by B⁻¹ `values`.
    pub fn solve(&mut self, values: &mut [f64]) {
        fill_padded(&mut self.given, values.iter().copied());
        vectorised!({
            for (value, q) in values.iter_mut().zip(&self.q) {
                *value = dot(q, &self.given);
            }
            for (i, r) in self.r[..self.rows].iter().enumerate().rev() {
                // The newest unknown comes last, so that the next row need not wait for it.
                let known = r[i + 1..self.rows].iter().zip(&values[i + 1..]).rev();
                values[i] = known.fold(values[i], |rest, (r, x)| rest - r * x) * r[i].recip();
            }
        });
    }

    /// Replaces `values` by B⁻ᵀ `values`.
    pub fn solve_transposed(&mut self, values: &mut [f64]) {
        fill_padded(&mut self.given, values.iter().copied());
        self.found.fill(0.0);
        vectorised!(
            for (i, (r, q)) in self.r.iter().zip(&self.q[..self.rows]).enumerate() {
                let part = self.given[i] * r[i].recip();
                let first = i - i % CHUNK;
                add_scaled(&mut self.given[first..], -part, &r[first..]);
                add_scaled(&mut self.found, part, q);
            }
        );
        values.copy_from_slice(&self.found[..self.rows]);
    }
}

#[inline(always)]
fn turn(vectors: &mut [Vec<f64>], pair: [usize; 2], first_chunk: usize, cos: f64, sin: f64) {
    let [a, b] = vectors.get_disjoint_mut(pair).expect("two different rows");
    let (a, b) = (a.as_chunks_mut::<CHUNK>().0, b.as_chunks_mut::<CHUNK>().0);
    for (a, b) in a[first_chunk..].iter_mut().zip(&mut b[first_chunk..]) {
        let (old_a, old_b) = (*a, *b);
        for lane in 0..CHUNK {
            a[lane] = cos * old_a[lane] + sin * old_b[lane];
        }
        for lane in 0..CHUNK {
            b[lane] = cos * old_b[lane] - sin * old_a[lane];
        }
    }
}

fn fill_padded(vector: &mut [f64], entries: impl Iterator<Item = f64>) {
    vector.fill(0.0);
    vector
        .iter_mut()
        .zip(entries)
        .for_each(|(to, entry)| *to = entry);
}

/// Drops the first entry, moves the others up, and pads with a zero.
fn close_up(entries: &mut [f64]) {
    entries.copy_within(1.., 0);
    entries[entries.len() - 1] = 0.0;
}
