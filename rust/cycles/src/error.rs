//! Why some records give no curve.

/// The result of an analysis.
pub type Result<T> = std::result::Result<T, Error>;

/// Why some records give no curve. Each message names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// A kernel refused the data or a setting.
    #[error(transparent)]
    Numerics(#[from] fastica_numerics::Error),
    /// The settings of a method do not parse.
    #[error("the method's settings are not valid: {0}")]
    Settings(String),
    /// There is nothing to measure charge by.
    #[error("the records need a capacity column, or both a time and a current column")]
    NoFlow,
    /// A column has no usable value.
    #[error(
        "{0} has no usable value: all are NaN, infinite or a placeholder such as 65535; check that column"
    )]
    NoValues(&'static str),
    /// The cell was at rest throughout.
    #[error(
        "no charge flows: the capacity or the time is constant, or the current is zero; pass a charge or a discharge"
    )]
    NoCharge,
    /// Too few samples are left for a curve.
    #[error("too few samples: {0} usable, need at least {least}; pass a longer charge or discharge", least = crate::Trace::MIN_SAMPLES)]
    TooShort(usize),
    /// The voltage does not move.
    #[error(
        "the voltage is constant, so dQ/dV is undefined; pass the constant-current part of the step"
    )]
    ConstantVoltage,
    /// The whole step was at the voltage limit.
    #[error(
        "all {} Ah flowed at constant voltage, so dQ/dV is undefined; a curve needs a constant-current part", crate::method::rounded(*.0, 4)
    )]
    OnlyHold(f64),
    /// The voltage moves against the current.
    #[error("the voltage {} during a {}; check the sign of the current (current_sign=, --current-sign)",
        if *.0 == crate::Direction::Charge { "falls" } else { "rises" }, .0.name())]
    WrongWay(crate::Direction),
    /// The voltage goes up and down while the charge flows one way.
    #[error(
        "the voltage both rises and falls while the charge flows in one direction; pass one charge or discharge, in order, or use analyze with a signed current"
    )]
    TurnsRound,
    /// A function for one curve was given several.
    #[error("the data contains {0} separate charges and discharges; pass one, or use analyze")]
    Several(usize),
    /// The segment is tiny compared with the cell's others.
    #[error(
        "its charge of {} Ah is negligible for this cell, so it is treated as an offset of the current sensor during a rest", crate::method::rounded(*.0, 2)
    )]
    Negligible(f64),
    /// A method could not give a curve that can be trusted.
    #[error("{0}")]
    Untrustworthy(String),
}

impl Error {
    /// A short code for the `kind` column of the problems table.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoFlow | Self::NoValues(_) => "no_values",
            Self::NoCharge | Self::Negligible(_) => "no_charge",
            Self::TooShort(_) => "too_short",
            Self::ConstantVoltage | Self::OnlyHold(_) => "constant_voltage",
            Self::WrongWay(_) | Self::TurnsRound | Self::Several(_) => "wrong_direction",
            Self::Numerics(_) | Self::Settings(_) | Self::Untrustworthy(_) => "method_failed",
        }
    }
}
