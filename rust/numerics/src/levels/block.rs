//! The units of work that the portable count and the counts in vector registers have in common.

/// Samples counted together.
pub const BLOCK: usize = 120;
/// Bins counted together with AVX2.
#[cfg(target_arch = "x86_64")]
pub const WINDOW: usize = 16;
/// The same with AVX-512.
pub const WIDE_WINDOW: usize = 32;
