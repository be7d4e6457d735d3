//! The allocator of the compiled module.
//!
//! A segment needs about a hundred small arrays for some microseconds each. They come from
//! mimalloc, which keeps scratch space for each thread and takes no lock. Large arrays come from the
//! system, so that they go back to it when they are freed.

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

/// Arrays of up to this many bytes are small.
const SMALL: usize = 128 << 10;

struct BySize;

#[global_allocator]
static ALLOCATOR: BySize = BySize;

// SAFETY: a block's size says which allocator it came from, and it goes back to that one. Each gets
// the caller's own arguments, under the same contract.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match layout.size() {
                ..=SMALL => MiMalloc.alloc(layout),
                size => with_huge_pages(System.alloc(layout), size),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match layout.size() {
                ..=SMALL => MiMalloc.alloc_zeroed(layout),
                size => with_huge_pages(System.alloc_zeroed(layout), size),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above. The caller vouches that `size` is valid with the old alignment, and a
        // new block cannot overlap the old one.
        unsafe {
            match (layout.size() <= SMALL, size <= SMALL) {
                (true, true) => MiMalloc.realloc(block, layout, size),
                (false, false) => with_huge_pages(System.realloc(block, layout, size), size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, layout.size().min(size));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe {
            match layout.size() {
                ..=SMALL => MiMalloc.dealloc(block, layout),
                _ => System.dealloc(block, layout),
            }
        }
    }
}

/// Asks Linux to back a very large array with huge pages, as NumPy does. Such an array is mostly
/// fresh from the kernel, and the faults of small pages would take longer than a spline takes to fill them.
#[cfg(target_os = "linux")]
fn with_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    use std::ffi::{c_int, c_void};

    /// Below this many bytes, the system's allocator mostly reuses memory.
    const LARGE: usize = 16 << 20;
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
