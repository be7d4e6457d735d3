//! Degradation modes.
