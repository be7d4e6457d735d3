//! Faults in a log that the analysis repairs or works around, and reports.

use std::collections::BTreeMap;
use std::ops::Range;

/// A kind of fault.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// A row has a null, NaN or infinite value.
    Missing,
    /// A row has a value that loggers write for "no reading", such as 65535.
    Sentinel,
    /// The voltage leaves the curve for a few rows.
    Glitch,
    /// The current is far off, or of the wrong sign, for one row.
    Spike,
    /// A time stamp is out of line with its neighbours.
    BadTime,
    /// The clock steps back and goes on from there.
    Restart,
    /// The logger was silent for a while.
    Gap,
    /// The current is so low that it counts as rest, yet its charge adds up.
    LowCurrent,
    /// A pause or a pulse disturbs the voltage for a while.
    Disturbance,
    /// The voltage turns back smoothly and then goes on, though the current is steady.
    Dip,
    /// The voltage repeats an old reading.
    Stale,
    /// The capacity counter goes back to zero while the charge flows on.
    Reset,
    /// A whole cycle, or a log without cycles, is rest.
    Idle,
    /// One row in the middle of a cycle has another cycle's number.
    StrayCycle,
    /// The cycle goes back to a number that the cell has passed.
    CycleRestart,
    /// The current is many times larger or smaller than in an earlier segment of the same shape.
    CurrentScale,
    /// A segment is dated before the one that it follows.
    EarlierDate,
    /// The cycler controls the voltage instead of the current.
    VoltageControl,
}

impl Fault {
    /// A short code for the `kind` column of the problems table.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Missing => "missing_values",
            Self::Sentinel => "sentinel",
            Self::Glitch => "voltage_glitch",
            Self::Spike => "current_spike",
            Self::BadTime => "bad_time",
            Self::Restart => "time_restart",
            Self::Gap => "gap",
            Self::LowCurrent => "low_current",
            Self::Disturbance => "disturbance",
            Self::Dip => "voltage_dip",
            Self::Stale => "stale_voltage",
            Self::Reset => "counter_reset",
            Self::Idle => "no_charge",
            Self::StrayCycle => "stray_cycle",
            Self::CycleRestart => "cycle_restart",
            Self::CurrentScale => "current_scale",
            Self::EarlierDate => "earlier_date",
            Self::VoltageControl => "voltage_control",
        }
    }

    /// What happened `count` times, and what was done about it.
    pub fn describe(self, count: usize) -> String {
        let s = if count == 1 { "" } else { "s" };
        match self {
            Self::Missing => format!("left out {count} row{s} with a null, NaN or infinite value"),
            Self::Sentinel => format!("left out {count} row{s} with a value far outside all others, such as 65535"),
            Self::Glitch => format!("left out {count} row{s} where the voltage jumps away from the curve and returns"),
            Self::Spike => format!("left out {count} row{s} with a spike in the current"),
            Self::BadTime => format!("left out {count} row{s} whose time is out of order"),
            Self::Restart => format!("the time steps backward in {count} place{s}; no charge was counted there"),
            Self::Disturbance => format!("a pause or a pulse disturbed the voltage in {count} row{s}; the curve is interpolated there"),
            Self::Dip => format!("the voltage dips or overshoots in {count} row{s}, as when a new phase forms or the cell warms up; the curve is interpolated there"),
Self::Stale => format!("left out {count} row{s} where the voltage only repeats an old reading"),
            Self::Reset => format!("the capacity counter resets to zero in {count} place{s}; the charge before and after was added up"),
            Self::Idle => "found no charge or discharge here: the cell is at rest, or there are too few rows; if charge did flow, check the current, time and cycle columns".into(),
            Self::StrayCycle => format!("{count} single row{s} inside this cycle had another cycle number, and stayed in this cycle"),
            Self::CycleRestart => "the cycle number goes back here; if it restarts in each file, renumber the cycles so that they keep increasing, or leave out the cycle column; if another cell begins here, say which column names the cell".into(),
            Self::CurrentScale => "from here on, the current is many times larger or smaller than before, although the voltage and the duration are the same; check the current of the earlier cycles and its unit".into(),
Self::EarlierDate => "the date goes back here, so cycles and peak tracks are out of order; pass the files of a cell in time order".into(),
            Self::VoltageControl => "this is a voltage sweep or staircase, as in cyclic voltammetry or PITT, so the voltage is used as logged".into(),
            Self::Gap => format!("the log has {count} gap{s}; no charge was counted there"),
            Self::LowCurrent => format!("treated {count} row{s} with a very low current as rest, although they carry over 1 % of the charge"),
        }
    }
}

/// How often each fault occurred.
pub type Faults = BTreeMap<Fault, usize>;

/// Faults with the row of each.
#[derive(Debug, Default, Clone)]
pub(crate) struct RowFaults(pub Vec<(usize, Fault)>);

impl RowFaults {
    pub fn push(&mut self, row: usize, fault: Fault) {
        self.0.push((row, fault));
    }

    /// The faults within `rows`. They must be sorted by row.
    pub fn within(&self, rows: Range<usize>) -> Faults {
        let from = |row| self.0.partition_point(|&(at, _)| at < row);
        let mut faults = Faults::new();
        for &(_, fault) in &self.0[from(rows.start)..from(rows.end.max(rows.start))] {
            *faults.entry(fault).or_default() += 1;
        }
        faults
    }
}
