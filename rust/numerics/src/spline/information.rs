//! The elimination step of the spline's banded system.
//!
//! The unknowns are the value and the slope at each knot, which makes the system block
//! tridiagonal; eliminating it is a Kalman filter in information form. The usual pentadiagonal
//! system (Reinsch, 1967) has a condition number of `λ / h³`, and loses every digit when a smooth
//! curve is sampled densely or two knots nearly tie. Here the matrix is updated by sums of positive
//! terms alone, so nothing cancels.

use std::ops::{Add, Div, Mul, Sub};

/// One number, or a vector of them that are computed alike.
pub(super) trait Number:
    Copy
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Mul<f64, Output = Self>
{
}

impl Number for f64 {}
impl Number for wide::f64x2 {}

/// What the samples on one side of a point say of the spline's value `f` and slope `s` there.
///
/// Their least cost is `ff f² − 2 fs f s + ss s² − 2 (pull_f f + pull_s s)` plus a constant.
#[derive(Debug, Clone, Copy)]
pub(super) struct Information<T = f64> {
    ff: T,
    fs: T,
    ss: T,
    /// `ff ss − fs²`, carried along because that difference would cancel.
    determinant: T,
    pull_f: T,
    pull_s: T,
}

impl Information {
    /// No sample yet.
    pub const NONE: Self = Self {
        ff: 0.0,
        fs: 0.0,
        ss: 0.0,
        determinant: 0.0,
        pull_f: 0.0,
        pull_s: 0.0,
    };
}

impl<T: Number> Information<T> {
    /// Converts each of its numbers.
    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Information<U> {
        Information {
            ff: convert(self.ff),
            fs: convert(self.fs),
            ss: convert(self.ss),
            determinant: convert(self.determinant),
            pull_f: convert(self.pull_f),
            pull_s: convert(self.pull_s),
        }
    }

    /// Adds a sample at this point.
    #[inline(always)]
    pub fn with(self, y: T, weight: T) -> Self {
        Self {
            ff: self.ff + weight,
            determinant: self.determinant + weight * self.ss,
            pull_f: self.pull_f + weight * y,
            ..self
        }
    }

    /// Moves the point on by `h`, over which the spline may bend; `flexibility` is `1 / λ`.
    #[inline(always)]
    pub fn carried(self, h: T, flexibility: f64) -> Self {
        let Self {
            ff,
            fs,
            ss,
            determinant,
            pull_f,
            pull_s,
        } = self;
        // How far bending lets the slope, both together, and the value stray.
        let q1 = h * flexibility;
        let (q2, q3) = (q1 * h * 0.5, q1 * h * h * (1.0 / 3.0));
        let one = T::from(1.0);
        let fade = one
            / ((one + q1 * ss + (q2 + q2) * fs) + (q3 * ff + q2 * q2 * (1.0 / 3.0) * determinant));
        let (value, slope) = (ss * pull_f + fs * pull_s, fs * pull_f + ff * pull_s);
        let pull_f = pull_f + q1 * value + q2 * slope;
        let pull_s = pull_s + q2 * value + q3 * slope;
        Self {
            ff: (ff + q1 * determinant) * fade,
            fs: (fs + h * ff + q2 * determinant) * fade,
            ss: (ss + h * (fs + fs + h * ff) + q3 * determinant) * fade,
            determinant: determinant * fade,
            pull_f: pull_f * fade,
            pull_s: (pull_s - h * pull_f) * fade,
        }
    }

    /// The value and the slope of least cost. It takes two samples to fix them.
    #[inline(always)]
    pub fn best(self) -> (T, T) {
        (
            (self.ss * self.pull_f + self.fs * self.pull_s) / self.determinant,
            (self.fs * self.pull_f + self.ff * self.pull_s) / self.determinant,
        )
    }

    /// Adds the information from the `other` side, which sees slopes with the opposite sign.
    #[inline(always)]
    pub fn joined(self, other: Self) -> Self {
        let cross = self.ff * other.ss + other.ff * self.ss + self.fs * 2.0 * other.fs;
        Self {
            ff: self.ff + other.ff,
            fs: self.fs - other.fs,
            ss: self.ss + other.ss,
            determinant: self.determinant + other.determinant + cross,
            pull_f: self.pull_f + other.pull_f,
            pull_s: self.pull_s - other.pull_s,
        }
    }

    /// The value of least cost and its precision, given also the information from the other side.
    #[inline(always)]
    pub fn between(self, other: Self) -> (T, T) {
        let both = self.joined(other);
        (both.best().0, both.determinant / both.ss)
    }

    /// What [`bending`] needs, in the room of one piece.
    #[inline(always)]
    pub fn pack(self) -> [T; 5] {
        [self.ff, self.fs, self.ss, self.pull_f, self.pull_s]
    }
}

/// The second and third derivatives just left of a knot where the value and slope are known.
///
/// The spline is an elastic beam: these balance the moment and the force of the samples.
#[inline(always)]
pub(super) fn bending<T: Number>(
    from_left: [T; 5],
    value: T,
    slope: T,
    flexibility: f64,
) -> (T, T) {
    let [ff, fs, ss, pull_f, pull_s] = from_left;
    let q = T::from(flexibility);
    (
        (q * ss * slope - q * pull_s) - q * fs * value,
        (q * fs * slope + q * pull_f) - q * ff * value,
    )
}

/// The number of splines in a [`LaneInformation`].
pub(super) const LANES: usize = 16;

/// The information for several splines through the same samples, laid out for vector instructions.
#[derive(Debug, Clone, Copy)]
pub(super) struct LaneInformation([[f64; LANES]; 6]);

impl LaneInformation {
    pub const NONE: Self = Self([[0.0; LANES]; 6]);

    /// [`Information::with`] in each lane.
    #[inline(always)]
    pub fn add(&mut self, y: f64, weight: f64) {
        for lane in 0..LANES {
            self.set(lane, self.get(lane).with(y, weight));
        }
    }

    /// [`Information::carried`] in each lane.
    #[inline(always)]
    pub fn carry(&mut self, h: f64, flexibilities: &[f64; LANES]) {
        for (lane, &flexibility) in flexibilities.iter().enumerate() {
            self.set(lane, self.get(lane).carried(h, flexibility));
        }
    }

    /// The value of [`Information::between`] in each lane.
    #[inline(always)]
    pub fn values_between(&self, other: &Self) -> [f64; LANES] {
        let mut values = [0.0; LANES];
        for (lane, value) in values.iter_mut().enumerate() {
            *value = self.get(lane).between(other.get(lane)).0;
        }
        values
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Information {
        Information {
            ff: self.0[0][lane],
            fs: self.0[1][lane],
            ss: self.0[2][lane],
            determinant: self.0[3][lane],
            pull_f: self.0[4][lane],
            pull_s: self.0[5][lane],
        }
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, information: Information) {
        self.0[0][lane] = information.ff;
        self.0[1][lane] = information.fs;
        self.0[2][lane] = information.ss;
        self.0[3][lane] = information.determinant;
        self.0[4][lane] = information.pull_f;
        self.0[5][lane] = information.pull_s;
    }
}
