//! The ways a kernel refuses its input, and the checks that raise them.

/// The result of a kernel.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a kernel refused its input. Each message names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// An input holds NaN or an infinity.
    #[error("{name}[{index}] is NaN or infinite; drop or replace that value")]
    NotFinite {
        /// The argument.
        name: &'static str,
        /// The first such position.
        index: usize,
    },
    /// Two inputs that go together differ in length.
    #[error("{} and {} have different lengths ({} and {}); pass one value per sample in each",
        names[0], names[1], lengths[0], lengths[1])]
    LengthMismatch {
        /// The arguments.
        names: [&'static str; 2],
        /// Their lengths.
        lengths: [usize; 2],
    },
    /// An input is too short.
    #[error("too few {what}: got {found}, need at least {needed}")]
    TooFew {
        /// What was counted, in the plural.
        what: &'static str,
        /// How many there are.
        found: usize,
        /// The least that will do.
        needed: usize,
    },
    /// The job is past a stated limit on size.
    #[error("too many {what}: {found} is over the limit of {limit}; {remedy}")]
    TooMany {
        /// What was counted, in the plural.
        what: &'static str,
        /// How many the job needs.
        found: usize,
        /// The most that is allowed.
        limit: usize,
        /// How to make the job smaller.
        remedy: &'static str,
    },
    /// A setting or an input is out of range.
    #[error("{name} must be {requirement}")]
    Invalid {
        /// The argument.
        name: &'static str,
        /// What it must be, and what it was.
        requirement: String,
    },
    /// The input is well formed but has no answer that can be trusted.
    #[error("{0}")]
    Unsolvable(String),
}

/// Checks that kernels share.
pub mod check {
    use super::{Error, Result};

    /// Refuses NaN and infinities.
    pub fn finite(name: &'static str, values: &[f64]) -> Result<()> {
        // No early exit, so that the usual case vectorises.
        if values.iter().fold(true, |all, v| all & v.is_finite()) {
            return Ok(());
        }
        let index = values.iter().take_while(|v| v.is_finite()).count();
        Err(Error::NotFinite { name, index })
    }

    /// Refuses two inputs of different lengths.
    pub fn same_length(names: [&'static str; 2], lengths: [usize; 2]) -> Result<()> {
        if lengths[0] == lengths[1] {
            return Ok(());
        }
        Err(Error::LengthMismatch { names, lengths })
    }

    /// Refuses fewer than `needed` of `what`.
    pub fn at_least(what: &'static str, found: usize, needed: usize) -> Result<()> {
        if found >= needed {
            return Ok(());
        }
        Err(Error::TooFew {
            what,
            found,
            needed,
        })
    }

    /// Refuses more than `limit` of `what`.
    pub fn at_most(
        what: &'static str,
        found: usize,
        limit: usize,
        remedy: &'static str,
    ) -> Result<()> {
        if found <= limit {
            return Ok(());
        }
        Err(Error::TooMany {
            what,
            found,
            limit,
            remedy,
        })
    }

    /// Refuses `value` unless `holds`; `requirement` completes "`name` must be ...".
    pub fn that(
        name: &'static str,
        value: impl std::fmt::Debug,
        holds: bool,
        requirement: &str,
    ) -> Result<()> {
        if holds {
            return Ok(());
        }
        let requirement = format!("{requirement}, got {value:?}");
        Err(Error::Invalid { name, requirement })
    }

    /// Refuses a setting that is not a positive, finite number.
    pub fn positive(name: &'static str, value: f64) -> Result<()> {
        that(
            name,
            value,
            value.is_finite() && value > 0.0,
            "positive and finite",
        )
    }
}
