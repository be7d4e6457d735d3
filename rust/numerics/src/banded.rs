//! Symmetric positive definite banded systems.
