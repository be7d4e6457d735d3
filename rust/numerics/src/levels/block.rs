//! The units of work that the portable count and the AVX2 count have in common.

/// Samples counted together.
pub const BLOCK: usize = 120;
/// Bins counted together.
pub const WINDOW: usize = 16;
