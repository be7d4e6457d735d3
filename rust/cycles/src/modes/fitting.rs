//! Least squares for a model whose parameters may be fixed, at no cost for those that are.

use fastica_numerics::least_squares::{Bounds, Options, Problem, Solution, UNBOUNDED, solve};

use crate::Result;

/// The step by which a derived quantity is differentiated. All parameters are of the order of 1.
pub(super) const DIFFERENCE_STEP: f64 = 1e-6;

#[derive(Debug, Clone, Copy)]
pub(super) struct Parameter {
    /// Where the fit starts.
    pub value: f64,
    pub bounds: Bounds,
}

impl Parameter {
    pub fn within(value: f64, bounds: Bounds) -> Self {
        Self { value, bounds }
    }

    pub fn fixed(value: f64) -> Self {
        Self::within(value, [value; 2])
    }

    pub fn free(value: f64) -> Self {
        Self::within(value, UNBOUNDED)
    }

    pub fn is_fixed(&self) -> bool {
        self.bounds[0] == self.bounds[1]
    }
}

/// Residuals with their derivatives.
pub(super) trait Model {
    fn row_count(&self) -> usize;

    /// Pushes every row for the parameters `p`, always in the same order.
    fn evaluate(&self, p: &[f64], rows: &mut Rows);
}

/// Collects residuals, and their derivatives by the parameters that are not fixed.
pub(super) struct Rows<'a> {
    residuals: &'a mut [f64],
    jacobian: &'a mut [f64],
    /// For each parameter, where its column starts.
    columns: &'a [Option<usize>],
    next: usize,
}

impl Rows<'_> {
    /// Adds a residual, with its derivative by each parameter that it depends on.
    #[inline]
    pub fn push(&mut self, residual: f64, gradient: impl IntoIterator<Item = (usize, f64)>) {
        self.residuals[self.next] = residual;
        for (parameter, derivative) in gradient {
            if let Some(column) = self.columns[parameter] {
                self.jacobian[column + self.next] = derivative;
            }
        }
        self.next += 1;
    }
}

struct Adapter<'a, M> {
    model: &'a M,
    free: &'a [usize],
    columns: Vec<Option<usize>>,
    values: Vec<f64>,
    jacobian: Vec<f64>,
    count: usize,
}

impl<M: Model> Problem for Adapter<'_, M> {
    fn residual_count(&self) -> usize {
        self.count
    }

    fn residuals(&mut self, free_values: &[f64], residuals: &mut [f64]) {
        for (&j, &value) in self.free.iter().zip(free_values) {
            self.values[j] = value;
        }
        let mut rows = Rows {
            residuals,
            jacobian: &mut self.jacobian,
            columns: &self.columns,
            next: 0,
        };
        self.model.evaluate(&self.values, &mut rows);
    }

    fn jacobian(&mut self, _: &[f64], jacobian: &mut [f64]) {
        jacobian.copy_from_slice(&self.jacobian);
    }
}

/// The result of a fit.
#[derive(Debug, Clone)]
pub(super) struct Fitted {
    /// Every parameter, the fixed ones included.
    pub values: Vec<f64>,
    free: Vec<usize>,
    solution: Solution,
}

pub(super) fn fit(
    model: &impl Model,
    parameters: &[Parameter],
    options: Options,
) -> Result<Fitted> {
    let is_free = |j: &usize| !parameters[*j].is_fixed();
    let free: Vec<usize> = (0..parameters.len()).filter(is_free).collect();
    let count = model.row_count();
    let mut columns = vec![None; parameters.len()];
    for (column, &j) in free.iter().enumerate() {
        columns[j] = Some(column * count);
    }
    let mut adapter = Adapter {
        model,
        free: &free,
        columns,
        values: parameters.iter().map(|one| one.value).collect(),
        jacobian: vec![0.0; count * free.len()],
        count,
    };
    let start_and_bounds = |&j: &usize| (parameters[j].value, parameters[j].bounds);
    let (start, bounds): (Vec<f64>, Vec<Bounds>) = free.iter().map(start_and_bounds).unzip();
    let solution = solve(&mut adapter, &start, &bounds, options)?;
    let mut values = adapter.values;
    for (&j, &value) in free.iter().zip(&solution.parameters) {
        values[j] = value;
    }
    Ok(Fitted {
        values,
        free,
        solution,
    })
}

impl Fitted {
    /// The sum of the squared residuals.
    pub fn cost(&self) -> f64 {
        self.solution.cost
    }

    /// Sets the start of another fit to this result.
    pub fn copy_to(&self, parameters: &mut [Parameter]) {
        for (parameter, &value) in parameters.iter_mut().zip(&self.values) {
            parameter.value = value;
        }
    }

    /// The standard errors of quantities that are `derived` from the parameters, for independent
    /// residuals of one variance.
    pub fn standard_errors<const N: usize>(
        &self,
        derived: impl Fn(&[f64]) -> [f64; N],
    ) -> [f64; N] {
        let covariance = self.solution.covariance();
        let (centre, mut moved) = (derived(&self.values), self.values.clone());
        let mut gradients = [(); N].map(|()| vec![0.0; self.free.len()]);
        for (column, &j) in self.free.iter().enumerate() {
            moved[j] += DIFFERENCE_STEP;
            for (k, value) in derived(&moved).into_iter().enumerate() {
                gradients[k][column] = (value - centre[k]) / DIFFERENCE_STEP;
            }
            moved[j] = self.values[j];
        }
        gradients.map(|gradient| covariance.standard_error(&gradient))
    }
}
