//! The voltage grid and the dV/dQ peaks of many stored curves.

use std::convert::Infallible;

use fastica_cycles::derived::{DvPeak, DvTracker, Grid, GridValues, StoredCurve, dv_peaks};
use fastica_cycles::{Direction, ErrorModel};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::interrupt::run;

type Values<'py> = PyReadonlyArray1<'py, f64>;
type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// Lists end to end, and the length of each.
#[derive(FromPyObject)]
struct Lists<'py>(Values<'py>, Vec<usize>);

impl Lists<'_> {
    fn slices(&self) -> PyResult<Vec<&[f64]>> {
        let mut rest = self.0.as_slice()?;
        let slices = self.1.iter().map(|&length| rest.split_off(..length));
        Option::from_iter(slices).ok_or_else(|| PyValueError::new_err("the lists are cut off"))
    }
}

/// The start, the step and the buckets of each curve, and whether it is a charge.
#[derive(FromPyObject)]
struct Curves<'py>(Vec<f64>, Vec<f64>, Lists<'py>, Vec<bool>);

impl Curves<'_> {
    fn stored(&self) -> PyResult<Vec<StoredCurve<'_>>> {
        let Self(starts, steps, lists, charges) = self;
        let rows = starts.iter().zip(steps).zip(lists.slices()?).zip(charges);
        let curves = rows.map(|(((&start, &step), dqdv), &is_charge)| StoredCurve {
            start,
            step,
            dqdv,
            direction: [Direction::Discharge, Direction::Charge][usize::from(is_charge)],
        });
        Ok(curves.collect())
    }
}

/// Returns `points` values for each curve, end to end.
#[pyfunction]
fn resample_curves<'py>(
    py: Python<'py>,
    curves: Curves<'py>,
    low: f64,
    step: f64,
    points: usize,
    as_capacity: bool,
) -> PyResult<Array<'py, f64>> {
    let (curves, grid) = (curves.stored()?, Grid { low, step });
    let values = [GridValues::Dqdv, GridValues::Capacity][usize::from(as_capacity)];
    let resampled = run(py, || {
        let mut out = vec![0.0; curves.len() * points];
        for (&curve, row) in curves.iter().zip(out.chunks_mut(points)) {
            grid.resample(curve, values, row);
        }
        Ok::<_, Infallible>(out)
    })?;
    Ok(resampled.into_pyarray(py))
}

/// Finds dV/dQ peaks batch by batch, and keeps the tracks of a cell from one batch to the next.
#[pyclass(module = "fastica._core")]
#[derive(Default)]
struct DvPeakFinder(DvTracker);

#[pymethods]
impl DvPeakFinder {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Returns for each peak the index of its curve, its track, and its five values.
    fn find<'py>(
        &mut self,
        py: Python<'py>,
        curves: Curves<'py>,
        variances: Vec<Option<(f64, f64)>>,
        ic_peaks: Lists<'py>,
        starts_cell: Vec<bool>,
    ) -> PyResult<(Array<'py, usize>, Array<'py, u32>, Array<'py, f64>)> {
        let (curves, ic_peaks) = (curves.stored()?, ic_peaks.slices()?);
        let (mut indices, mut tracks, mut peaks) = (Vec::new(), Vec::new(), Vec::new());
        py.detach(|| {
            for (index, &curve) in curves.iter().enumerate() {
                if starts_cell[index] {
                    self.0 = DvTracker::default();
                }
                let error = variances[index].map(|(gain, floor)| ErrorModel {
                    gain,
                    floor,
                    ..ErrorModel::default()
                });
                let found = dv_peaks(curve, error, ic_peaks[index]);
                indices.resize(indices.len() + found.len(), index);
                tracks.extend(self.0.assign(curve, &found));
                peaks.extend(found);
            }
        });
        let row = |p: DvPeak| [p.capacity, p.voltage, p.height, p.prominence, p.width];
        let values = PyArray1::from_iter(py, peaks.into_iter().flat_map(row));
        Ok((indices.into_pyarray(py), tracks.into_pyarray(py), values))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<DvPeakFinder>()?;
    module.add_function(wrap_pyfunction!(resample_curves, module)?)
}
