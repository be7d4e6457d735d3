//! Bounded Levenberg-Marquardt least squares.
