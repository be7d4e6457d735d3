//! Dates and durations that are written as text.

use fastica_numerics::clock::{Format, Parser};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// `joined` holds the values one after another, and `lengths` has the bytes of each. Returns
/// seconds, and NaN for a value in another format.
#[pyfunction]
fn parse_times<'py>(
    py: Python<'py>,
    joined: &[u8],
    lengths: PyReadonlyArray1<'py, u32>,
    format: &str,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let format = match format {
        "ymd" => Format::Date([0, 1, 2]),
        "dmy" => Format::Date([2, 1, 0]),
        "mdy" => Format::Date([2, 0, 1]),
        "duration" => Format::Duration,
        "short_duration" => Format::ShortDuration,
        _ => return Err(PyValueError::new_err("unknown format of time")),
    };
    let (lengths, mut rest) = (lengths.as_slice()?, joined);
    let mut parser = Parser::new(format);
    let parse = |&length: &u32| {
        let text = rest.split_off(..length as usize);
        text.and_then(|text| parser.parse(text)).unwrap_or(f64::NAN)
    };
    let seconds: Vec<f64> = py.detach(|| lengths.iter().map(parse).collect());
    Ok(seconds.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(parse_times, module)?)
}
