//! The parameters of a cell in the field, and what is expected of them without any data.
//!
//! The state runs from 0, where the negative electrode is empty, to 1, where the positive is at the
//! top of its range. Currents are in C of a nominal capacity.

use crate::modes::balance::{EMPTY, FULL, SHARE};

// Each stretch of a charge has its own:
/// The state at its first point.
pub(super) const START: usize = 0;
/// The logarithm of a factor on its overpotential.
pub(super) const GAIN: usize = 1;

// Each period has its own:
pub(super) const OF_PERIOD: usize = 2;
/// The logarithm of the charge from state 0 to 1, over the nominal capacity.
pub(super) const LOG_CAPACITY: usize = OF_PERIOD;
/// The logarithm of a factor on its overpotential, which grows as the cell ages.
pub(super) const PERIOD_GAIN: usize = LOG_CAPACITY + 1;
/// How far each of the [`FITTED`] parameters of the balance is from the cell's trend.
pub(super) const DEVIATION: usize = PERIOD_GAIN + 1;

// All periods of the cell share:
pub(super) const OF_CELL: usize = DEVIATION + FITTED.len();
/// The [`FITTED`] parameters of the balance at the nominal capacity.
pub(super) const BALANCE: usize = OF_CELL;
/// How each of those changes with the logarithm of the capacity: the way in which this cell ages.
pub(super) const AGEING: usize = BALANCE + FITTED.len();
/// Hysteresis, and the error of the level of the half cells, in volts.
pub(super) const OFFSET: usize = AGEING + FITTED.len();
/// Volts for each C of the current, of its effect on the reaction, and of two delayed currents.
pub(super) const RESISTANCE: usize = OFFSET + 1;
/// How far the surface of the negative, then of the positive electrode runs ahead of its mean
/// state, for each C of the two delayed currents.
pub(super) const LEAD: usize = RESISTANCE + 4;
/// How the reaction's resistance, the other resistances and the leads grow for each 10 K of cold, as
/// logarithms.
pub(super) const ACTIVATION: usize = LEAD + 4;
/// The volts by which 10 K of cold move the rest voltage: in the middle, and its slope by the state.
pub(super) const ENTROPY: usize = ACTIVATION + 3;
/// How the resistances change with the state: a slope and a curvature around the middle.
pub(super) const PROFILE: usize = ENTROPY + 2;
/// A half cell from elsewhere is never exactly this cell's. Three broken lines correct it: of the
/// negative's lithiation, of the negative's potential, and of the positive's potential.
pub(super) const CORRECTION: usize = PROFILE + 2;
pub(super) const KNOTS: usize = 9;
pub(super) const SIZE: usize = CORRECTION + 3 * KNOTS;

/// The parameters of the balance that are fitted. The other two ends define the state.
pub(super) const FITTED: [usize; 4] = [FULL[0], EMPTY[1], SHARE[0], SHARE[1]];

/// A value for each parameter.
pub(super) type Values = [f64; SIZE];
/// A mean and a standard deviation for each parameter.
pub(super) type Priors = [[f64; 2]; SIZE];

/// The priors of any lithium-ion cell. They are wide, and matter only where the charges say little.
/// `mismatch` scales how far the half cells may be corrected.
pub(super) fn priors(mismatch: f64) -> Priors {
    let mut priors = [[0.0; 2]; SIZE];
    let mut set = |first: usize, values: &[[f64; 2]]| {
        priors[first..][..values.len()].copy_from_slice(values);
    };
    set(START, &[[0.4, 1.0]]);
    set(GAIN, &[[0.0, 0.04]]);
    set(LOG_CAPACITY, &[[0.0, 1.0]]);
    set(DEVIATION, &[[0.0, 0.012]; FITTED.len()]);
    set(PERIOD_GAIN, &[[0.0, 0.15]]);
    // As fractions of each electrode's range: the negative is oversized, and some lithium is lost
    // in formation. The second material of a blend is usually the minor one.
    set(
        BALANCE,
        &[[0.8, 0.2], [0.88, 0.12], [0.15, 0.1], [0.15, 0.2]],
    );
    // The first two are near 0.9 if only lithium is lost, and 0 if the electrodes are lost with it.
    set(AGEING, &[[0.45, 0.2], [0.55, 0.2], [0.1, 0.2], [0.0, 0.2]]);
    set(OFFSET, &[[0.0, 0.015]]);
    set(
        RESISTANCE,
        &[[0.05, 0.08], [0.015, 0.02], [0.01, 0.03], [0.01, 0.03]],
    );
    set(
        LEAD,
        &[[0.01, 0.03], [0.01, 0.05], [0.01, 0.03], [0.02, 0.05]],
    );
    set(ACTIVATION, &[[0.4, 0.25], [0.15, 0.2], [0.1, 0.2]]);
    set(ENTROPY, &[[0.0, 0.003]; 2]);
    set(PROFILE, &[[0.0, 0.4], [0.3, 0.8]]);
    // About the differences between the library's sources of one material.
    for (line, deviation) in [0.025, 0.004, 0.015].into_iter().enumerate() {
        set(
            CORRECTION + line * KNOTS,
            &[[0.0, mismatch * deviation]; KNOTS],
        );
    }
    priors
}
