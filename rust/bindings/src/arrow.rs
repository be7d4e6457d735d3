//! Handing a table to polars in one call and without a copy, through Arrow's C data interface:
//! <https://arrow.apache.org/docs/format/CDataInterface.html>.
//!
//! The interface is two frozen structs, meant for use without Arrow's libraries. Those would add
//! some forty crates to the build.

use std::any::Any;
use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::{null, null_mut};

use pyo3::prelude::*;
use pyo3::types::PyCapsule;

const NULLABLE: i64 = 2;

/// A column, or a table as a column of structs. Its constructors keep the buffers consistent.
pub struct Array {
    format: &'static CStr,
    len: usize,
    /// A bit for each value that is not null; empty if none is null.
    validity: Vec<u8>,
    nulls: usize,
    buffers: Vec<Buffer>,
    children: Vec<(&'static str, Array)>,
}

/// The address of some values, and the vector that owns them.
struct Buffer(usize, #[expect(dead_code)] Box<dyn Any + Send>);

impl<T: Send + 'static> From<Vec<T>> for Buffer {
    fn from(values: Vec<T>) -> Self {
        Self(values.as_ptr().expose_provenance(), Box::new(values))
    }
}

impl Array {
    /// Numbers, with null for NaN.
    pub fn floats(values: Vec<f64>) -> Self {
        let known = values.iter().map(|value| !value.is_nan());
        Self::new(c"g", known).with(values)
    }

    /// Numbers, none of which is null.
    pub fn known_floats(values: Vec<f64>) -> Self {
        Self::new(c"g", (0..values.len()).map(|_| true)).with(values)
    }

    pub fn ints(values: impl ExactSizeIterator<Item = Option<i64>> + Clone) -> Self {
        let numbers: Vec<i64> = values.clone().map(Option::unwrap_or_default).collect();
        Self::new(c"l", values.map(|value| value.is_some())).with(numbers)
    }

    /// Dates in microseconds since 1970.
    pub fn dates(values: impl ExactSizeIterator<Item = Option<i64>> + Clone) -> Self {
        let format = c"tsu:";
        Self {
            format,
            ..Self::ints(values)
        }
    }

    pub fn texts<'a>(values: impl ExactSizeIterator<Item = Option<&'a str>> + Clone) -> Self {
        let texts = values.clone().map(Option::unwrap_or_default);
        let array = Self::new(c"U", values.map(|value| value.is_some()));
        let array = array.with(offsets(texts.clone().map(str::len)));
        array.with(texts.collect::<String>().into_bytes())
    }

    /// Cuts `items` into lists of these `lengths`.
    pub fn lists(items: Self, lengths: impl ExactSizeIterator<Item = usize> + Clone) -> Self {
        assert_eq!(lengths.clone().sum::<usize>(), items.len);
        let array = Self::new(c"+L", lengths.clone().map(|_| true)).with(offsets(lengths));
        let children = vec![("item", items)];
        Self { children, ..array }
    }

    pub fn table(children: Vec<(&'static str, Self)>) -> Self {
        let len = children[0].1.len;
        assert!(children.iter().all(|(_, column)| column.len == len));
        let array = Self::new(c"+s", (0..len).map(|_| true));
        Self { children, ..array }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn new(format: &'static CStr, known: impl ExactSizeIterator<Item = bool> + Clone) -> Self {
        let len = known.len();
        let nulls = known.clone().filter(|&is_known| !is_known).count();
        let mut validity = vec![0; if nulls == 0 { 0 } else { len.div_ceil(8) }];
        if nulls > 0 {
            for (row, is_known) in known.enumerate() {
                validity[row / 8] |= u8::from(is_known) << (row % 8);
            }
        }
        Self {
            format,
            len,
            validity,
            nulls,
            buffers: Vec::new(),
            children: Vec::new(),
        }
    }

    fn with(mut self, buffer: impl Into<Buffer>) -> Self {
        self.buffers.push(buffer.into());
        self
    }

    fn schema(&self, name: &str) -> ArrowSchema {
        let name = CString::new(name).expect("a column's name has no null byte");
        let children = self.children.iter().map(|(name, child)| child.schema(name));
        let mut owner = Owner::new(name, children.collect());
        ArrowSchema {
            format: self.format.as_ptr(),
            name: owner.data.as_ptr(),
            metadata: null(),
            flags: NULLABLE,
            n_children: owner.children.len() as i64,
            children: owner.addresses.as_mut_ptr(),
            dictionary: null_mut(),
            release: Some(release_schema),
            private_data: Box::into_raw(owner),
        }
    }

    fn export(mut self) -> ArrowArray {
        let children = self
            .children
            .drain(..)
            .map(|(_, child)| child.export())
            .collect();
        let validity = if self.nulls == 0 {
            null()
        } else {
            self.validity.as_ptr().cast()
        };
        let others = self
            .buffers
            .iter()
            .map(|buffer| std::ptr::with_exposed_provenance(buffer.0));
        let buffers: Vec<_> = [validity].into_iter().chain(others).collect();
        let mut owner = Owner::new((self, buffers), children);
        ArrowArray {
            length: owner.data.0.len as i64,
            null_count: owner.data.0.nulls as i64,
            offset: 0,
            n_buffers: owner.data.1.len() as i64,
            n_children: owner.children.len() as i64,
            buffers: owner.data.1.as_mut_ptr(),
            children: owner.addresses.as_mut_ptr(),
            dictionary: null_mut(),
            release: Some(release_array),
            private_data: Box::into_raw(owner),
        }
    }
}

fn offsets(lengths: impl Iterator<Item = usize>) -> Vec<i64> {
    let ends = lengths.scan(0, |end, length| {
        *end += length as i64;
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// A table that polars can take over, once.
#[pyclass(frozen, module = "fastica._core")]
pub struct ArrowTable(Py<PyCapsule>, Py<PyCapsule>);

impl ArrowTable {
    pub fn new(py: Python<'_>, table: Array) -> PyResult<Self> {
        let schema = PyCapsule::new_with_value(py, table.schema(""), c"arrow_schema")?;
        let array = PyCapsule::new_with_value(py, table.export(), c"arrow_array")?;
        Ok(Self(schema.unbind(), array.unbind()))
    }
}

#[pymethods]
impl ArrowTable {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__(
        &self,
        requested_schema: Option<Bound<'_, PyAny>>,
    ) -> (&Py<PyCapsule>, &Py<PyCapsule>) {
        drop(requested_schema); // the protocol lets a table keep its own types
        (&self.0, &self.1)
    }
}

/// Keeps alive what an exported struct points to.
struct Owner<Data, Child> {
    data: Data,
    children: Vec<Child>,
    addresses: Vec<*mut Child>,
}

impl<Data, Child> Owner<Data, Child> {
    fn new(data: Data, mut children: Vec<Child>) -> Box<Self> {
        let addresses = children.iter_mut().map(std::ptr::from_mut).collect();
        Box::new(Self {
            data,
            children,
            addresses,
        })
    }
}

#[repr(C)]
struct ArrowSchema {
    format: *const c_char,
    name: *const c_char,
    metadata: *const c_char,
    flags: i64,
    n_children: i64,
    children: *mut *mut Self,
    dictionary: *mut Self,
    release: Option<extern "C" fn(&mut Self)>,
    private_data: *mut Owner<CString, Self>,
}

#[repr(C)]
struct ArrowArray {
    length: i64,
    null_count: i64,
    offset: i64,
    n_buffers: i64,
    n_children: i64,
    buffers: *mut *const c_void,
    children: *mut *mut Self,
    dictionary: *mut Self,
    release: Option<extern "C" fn(&mut Self)>,
    private_data: *mut Owner<(Array, Vec<*const c_void>), Self>,
}

/// A consumer that moves a struct out clears its `release`, so each is freed exactly once.
macro_rules! released_by {
    ($release:ident, $exported:ty) => {
        extern "C" fn $release(exported: &mut $exported) {
            if exported.release.take().is_some() {
                // SAFETY: it came from `Box::into_raw`, and `release` shows that it is not yet freed.
                drop(unsafe { Box::from_raw(exported.private_data) });
            }
        }

        impl Drop for $exported {
            fn drop(&mut self) {
                $release(self);
            }
        }

        // SAFETY: it owns all that it points to, and nothing else refers to that.
        unsafe impl Send for $exported {}
    };
}

released_by!(release_schema, ArrowSchema);
released_by!(release_array, ArrowArray);
