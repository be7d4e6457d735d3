//! The allocator of the compiled module.
//!
//! An array that a thread cannot take from its [scratch space](fastica_numerics::scratch) is mostly
//! part of a result. Small ones come from mimalloc, which takes no lock when another thread frees
//! them. Large ones come from the system, so that they go back to it when they are freed.

use std::alloc::{GlobalAlloc, Layout, System};

use fastica_numerics::scratch::{Scratch, relocate};
use libmimalloc_sys::{mi_free, mi_malloc, mi_realloc, mi_zalloc};

/// Arrays of up to this many bytes are small, if mimalloc's own alignment is enough for them.
const SMALL: usize = 128 << 10;
const ALIGNMENT: usize = 8;

struct BySize;

#[global_allocator]
static ALLOCATOR: Scratch<BySize> = Scratch(BySize);

fn is_small(layout: Layout) -> bool {
    layout.size() <= SMALL && layout.align() <= ALIGNMENT
}

// SAFETY: a block's layout says which allocator it came from, and it goes back to that one. Each
// gets the caller's own arguments, under the same contract.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match is_small(layout) {
                true => mi_malloc(layout.size()).cast(),
                false => with_huge_pages(System.alloc(layout), layout.size()),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match is_small(layout) {
                true => mi_zalloc(layout.size()).cast(),
                false => with_huge_pages(System.alloc_zeroed(layout), layout.size()),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above. The caller vouches that `size` is valid with the old alignment.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, layout.align());
            match (is_small(layout), is_small(new)) {
                (true, true) => mi_realloc(block.cast(), size).cast(),
                (false, false) => with_huge_pages(System.realloc(block, layout, size), size),
                _ => relocate(self, block, layout, new),
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe {
            match is_small(layout) {
                true => mi_free(block.cast()),
                false => System.dealloc(block, layout),
            }
        }
    }
}

/// Asks Linux to back a large array with huge pages, as NumPy does. Such an array is mostly
/// fresh from the kernel, and the faults of small pages would take longer than filling them.
#[cfg(target_os = "linux")]
fn with_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    use std::ffi::{c_int, c_void};

    /// An array of this size has a whole huge page in it, wherever it starts.
    const LARGE: usize = 4 << 20;
    const PAGE: usize = 4096;
    const MADV_HUGEPAGE: c_int = 14;
    unsafe extern "C" {
        fn madvise(start: *mut c_void, length: usize, advice: c_int) -> c_int;
    }

    if size >= LARGE && !block.is_null() {
        let before = block.addr() % PAGE;
        // SAFETY: this advice changes no byte and no mapping, and a refusal does no harm.
        unsafe {
            madvise(
                block.wrapping_sub(before).cast(),
                before + size,
                MADV_HUGEPAGE,
            )
        };
    }
    block
}

#[cfg(not(target_os = "linux"))]
fn with_huge_pages(block: *mut u8, _size: usize) -> *mut u8 {
    block
}
