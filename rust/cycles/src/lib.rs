//! Battery records to segments, curves and peaks.
//!
//! Records are cut into [`Trace`]s by `segment`, a [`Method`] turns each into a [`Curve`], and
//! `peaks` and `track` describe it. [`analyze_one`] does that for one curve and [`Stream`] for any
//! number of cells, on the same code.

mod audit;
pub mod current_correction;
mod curve;
pub mod derived;
mod error;
mod fault;
pub mod method;
pub mod modes;
mod outcome;
mod peaks;
mod pool;
mod records;
mod segment;
mod single;
mod stream;
mod tables;
pub mod thermal;
mod trace;
mod track;

pub use curve::{Curve, ErrorModel};
pub use error::{Error, Result};
pub use fault::{Fault, Faults};
pub use method::Method;
pub use outcome::{Analysed, Recipe};
pub use peaks::{Peak, PeakRule};
pub use pool::{Workers, default_threads};
pub use records::Records;
pub use segment::Totals;
pub use single::{Single, analyze_each, analyze_one};
pub use stream::{BatchResults, CellRows, Cycles, Snapshot, Stream};
pub use tables::{Column, Table, Tables};
pub use thermal::Thermal;
pub use trace::{Direction, Trace};
