//! Battery records to segments, curves and peaks.
