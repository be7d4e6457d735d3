//! Kalman filters.
