//! The one place where a Rust error becomes a Python exception.

use pyo3::prelude::*;

pyo3::import_exception!(fastica.errors, InputError);

/// Raises `fastica.InputError` with the error's own message.
pub fn to_py(error: impl std::error::Error) -> PyErr {
    InputError::new_err(error.to_string())
}
