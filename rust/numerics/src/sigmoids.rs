//! Sums of sigmoids.
