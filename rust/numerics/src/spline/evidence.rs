//! The elimination step of the spline's banded system.
//!
//! The unknowns are the value and the slope at each knot, which makes the system block
//! tridiagonal; eliminating it is a Kalman filter in information form. The usual pentadiagonal
//! system (Reinsch, 1967) has a condition number of `λ / h³`, and loses every digit when a smooth
//! curve is sampled densely or two knots nearly tie. Here the matrix is updated by sums of positive
//! terms alone, so nothing cancels.

/// What the samples on one side of a point say of the spline's value `f` and slope `s` there.
///
/// Their least cost is `ff f² − 2 fs f s + ss s² − 2 (pull_f f + pull_s s)` plus a constant.
#[derive(Debug, Clone, Copy)]
pub(super) struct Evidence {
    ff: f64,
    fs: f64,
    ss: f64,
    /// `ff ss − fs²`, carried along because that difference would cancel.
    determinant: f64,
    pull_f: f64,
    pull_s: f64,
}

impl Evidence {
    /// No sample yet.
    pub const NONE: Self = Self {
        ff: 0.0,
        fs: 0.0,
        ss: 0.0,
        determinant: 0.0,
        pull_f: 0.0,
        pull_s: 0.0,
    };

    /// Adds a sample at this point.
    #[inline(always)]
    pub fn with(self, y: f64, weight: f64) -> Self {
        Self {
            ff: self.ff + weight,
            determinant: self.determinant + weight * self.ss,
            pull_f: self.pull_f + weight * y,
            ..self
        }
    }

    /// Moves the point on by `h`, over which the spline may bend; `flexibility` is `1 / λ`.
    #[inline(always)]
    pub fn carried(self, h: f64, flexibility: f64) -> Self {
        let Self {
            ff,
            fs,
            ss,
            determinant,
            pull_f,
            pull_s,
        } = self;
        // How far bending lets the slope, both together, and the value stray.
        let q1 = flexibility * h;
        let (q2, q3) = (q1 * h * 0.5, q1 * h * h * (1.0 / 3.0));
        let fade = 1.0
            / ((1.0 + q1 * ss + (q2 + q2) * fs) + (q3 * ff + q2 * q2 * (1.0 / 3.0) * determinant));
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
    pub fn best(self) -> (f64, f64) {
        (
            (self.ss * self.pull_f + self.fs * self.pull_s) / self.determinant,
            (self.fs * self.pull_f + self.ff * self.pull_s) / self.determinant,
        )
    }

    /// The value of least cost and its precision, given also the evidence from the other side.
    #[inline(always)]
    pub fn between(self, other: Self) -> (f64, f64) {
        // The other side sees slopes with the opposite sign.
        let (ss, fs) = (self.ss + other.ss, self.fs - other.fs);
        let cross = self.ff * other.ss + other.ff * self.ss + 2.0 * self.fs * other.fs;
        let determinant = self.determinant + other.determinant + cross;
        let pull = ss * (self.pull_f + other.pull_f) + fs * (self.pull_s - other.pull_s);
        (pull / determinant, determinant / ss)
    }

    /// What [`bending`] needs, in the room of one piece.
    #[inline(always)]
    pub fn pack(self) -> [f64; 5] {
        [self.ff, self.fs, self.ss, self.pull_f, self.pull_s]
    }
}

/// The second and third derivatives just left of a knot where the value and slope are known.
///
/// The spline is an elastic beam: these balance the moment and the force of the samples.
#[inline(always)]
pub(super) fn bending(from_left: [f64; 5], value: f64, slope: f64, flexibility: f64) -> (f64, f64) {
    let [ff, fs, ss, pull_f, pull_s] = from_left;
    let q = flexibility;
    (
        (q * ss * slope - q * pull_s) - q * fs * value,
        (q * fs * slope + q * pull_f) - q * ff * value,
    )
}

/// The number of splines in a [`Bank`].
pub(super) const LANES: usize = 16;

/// The evidence for several splines through the same samples, laid out for vector instructions.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bank([[f64; LANES]; 6]);

impl Bank {
    pub const NONE: Self = Self([[0.0; LANES]; 6]);

    /// [`Evidence::with`] in each lane.
    #[inline(always)]
    pub fn add(&mut self, y: f64, weight: f64) {
        for lane in 0..LANES {
            self.set(lane, self.get(lane).with(y, weight));
        }
    }

    /// [`Evidence::carried`] in each lane.
    #[inline(always)]
    pub fn carry(&mut self, h: f64, flexibilities: &[f64; LANES]) {
        for (lane, &flexibility) in flexibilities.iter().enumerate() {
            self.set(lane, self.get(lane).carried(h, flexibility));
        }
    }

    /// The value of [`Evidence::between`] in each lane.
    #[inline(always)]
    pub fn values_between(&self, other: &Self) -> [f64; LANES] {
        let mut values = [0.0; LANES];
        for (lane, value) in values.iter_mut().enumerate() {
            *value = self.get(lane).between(other.get(lane)).0;
        }
        values
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Evidence {
        Evidence {
            ff: self.0[0][lane],
            fs: self.0[1][lane],
            ss: self.0[2][lane],
            determinant: self.0[3][lane],
            pull_f: self.0[4][lane],
            pull_s: self.0[5][lane],
        }
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, evidence: Evidence) {
        self.0[0][lane] = evidence.ff;
        self.0[1][lane] = evidence.fs;
        self.0[2][lane] = evidence.ss;
        self.0[3][lane] = evidence.determinant;
        self.0[4][lane] = evidence.pull_f;
        self.0[5][lane] = evidence.pull_s;
    }
}
