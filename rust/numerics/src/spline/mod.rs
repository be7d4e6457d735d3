//! Cubic smoothing splines.
