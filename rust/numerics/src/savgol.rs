//! Savitzky-Golay smoothing and differentiation.
