//! Vectorised building blocks.
