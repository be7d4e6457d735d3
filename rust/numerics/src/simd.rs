//! Choice of the instruction set at run time.
//!
//! A hot loop is written once, in plain Rust that the compiler can vectorise, and compiled once
//! for each [`Path`]. Rust never fuses or reorders floating-point operations by itself, so every
//! path gives the same bits, and a result does not depend on the machine that computed it.

/// An instruction set that this CPU is known to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Path(Instructions);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Instructions {
    /// The target's baseline: SSE2 on x86-64, NEON on arm64.
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
}

impl Path {
    /// The path that every CPU runs.
    pub const PORTABLE: Self = Self(Instructions::Portable);

    /// The fastest path on this CPU.
    #[inline]
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            return Self(Instructions::Avx2);
        }
        Self::PORTABLE
    }

    /// Every path this CPU runs, for tests to compare.
    pub fn available() -> Vec<Self> {
        let mut paths = vec![Self::PORTABLE, Self::best()];
        paths.dedup();
        paths
    }

    /// Whether this is the path of AVX2 and FMA, which proves that the CPU has both.
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn is_avx2(self) -> bool {
        self.0 == Instructions::Avx2
    }

    /// Runs `kernel` compiled for this path.
    ///
    /// Only inlined code is recompiled: mark the closure and what it calls `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        match self.0 {
            Instructions::Portable => kernel(),
            // SAFETY: only `best` makes this variant, and only after detecting AVX2 and FMA.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { with_avx2(kernel) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Evaluates an expression compiled for the fastest [`Path`], or for the one given first.
#[macro_export]
macro_rules! vectorised {
    ($path:expr, $kernel:expr) => {
        $path.run(
            #[inline(always)]
            || $kernel,
        )
    };
    ($kernel:expr) => {
        $crate::vectorised!($crate::simd::Path::best(), $kernel)
    };
}
