//! The online count.

/// Counts online.
pub struct Counter;
