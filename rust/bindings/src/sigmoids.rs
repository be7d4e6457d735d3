//! Sums of sigmoids.

use fastica_numerics::least_squares::Status;
use fastica_numerics::sigmoids::{Limits, Node, Sigmoids};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::interrupt;

/// Height, centre and width.
type Triple = (f64, f64, f64);

/// Returns the offset, the nodes, the RMSE, the iterations and whether the fit converged.
#[pyfunction]
fn fit_sigmoids(
    py: Python<'_>,
    x: PyReadonlyArray1<'_, f64>,
    y: PyReadonlyArray1<'_, f64>,
    offset: f64,
    nodes: Vec<Triple>,
) -> PyResult<(f64, Vec<Triple>, f64, usize, bool)> {
    let (x, y) = (x.as_slice()?, y.as_slice()?);
    let node = |(height, centre, width)| Node {
        height,
        centre,
        width,
    };
    let nodes = nodes.into_iter().map(node).collect();
    let fit = interrupt::run(py, || {
        Sigmoids { offset, nodes }.fit(x, y, Limits::within(x))
    })?;
    let Sigmoids { offset, nodes } = fit.model;
    let nodes = nodes
        .iter()
        .map(|n| (n.height, n.centre, n.width))
        .collect();
    let converged = fit.status == Status::Converged;
    Ok((offset, nodes, fit.rmse, fit.iterations, converged))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_sigmoids, module)?)
}
