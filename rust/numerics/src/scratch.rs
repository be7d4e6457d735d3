//! Scratch space for each thread, so that no function has to pass buffers around.
//!
//! A segment needs about a hundred small arrays for some microseconds each. A thread that
//! [`reuses`] them gets back the block of that size which it freed last. That takes a few
//! instructions, and the block is still in the CPU's first cache.

use std::alloc::{GlobalAlloc, Layout, dealloc};
use std::cell::Cell;
use std::ptr::null_mut;

/// Blocks of up to this many bytes are reused. They come in four sizes for each power of two.
const MAX_BYTES: usize = 1 << 14;
const MIN_BYTES: usize = 32;
const SIZES: usize = Size::of(MAX_BYTES).index + 1;
const ALIGNMENT: usize = align_of::<*mut u8>();
/// A thread keeps at most this many blocks of each size, which is under 2 MB in all.
const KEPT: usize = 16;

/// The free blocks of one size. Each holds the address of the next.
struct Shelf {
    top: Cell<*mut u8>,
    room: Cell<usize>,
}

thread_local! {
    static SHELVES: [Shelf; SIZES] = const {
        [const { Shelf { top: Cell::new(null_mut()), room: Cell::new(0) } }; SIZES]
    };
}

#[derive(Clone, Copy, PartialEq)]
struct Size {
    index: usize,
    bytes: usize,
}

impl Size {
    const fn of(wanted: usize) -> Self {
        let last = if wanted > MIN_BYTES {
            wanted
        } else {
            MIN_BYTES
        } - 1;
        let shift = last.ilog2() - 2;
        Self {
            index: 4 * shift as usize + (last >> shift),
            bytes: ((last >> shift) + 1) << shift,
        }
    }

    fn for_small(layout: Layout) -> Option<Self> {
        (layout.size() <= MAX_BYTES && layout.align() <= ALIGNMENT).then(|| Self::of(layout.size()))
    }

    fn layout(self) -> Layout {
        // SAFETY: the alignment is a power of two, and the size is small.
        unsafe { Layout::from_size_align_unchecked(self.bytes, ALIGNMENT) }
    }

    /// A free block of this size, if the thread has one.
    #[inline(always)]
    fn take(self) -> Option<*mut u8> {
        SHELVES.with(|shelves| {
            let shelf = &shelves[self.index];
            let block = Some(shelf.top.get()).filter(|block| !block.is_null())?;
            // SAFETY: `keep` wrote an address there, and nothing else has the block.
            shelf.top.set(unsafe { block.cast::<*mut u8>().read() });
            shelf.room.set(shelf.room.get() + 1);
            Some(block)
        })
    }

    /// Takes over a `block`, unless the thread has no room for it.
    ///
    /// # Safety
    /// The block must have this size's layout, and be of no further use to the caller.
    #[inline(always)]
    unsafe fn keep(self, block: *mut u8) -> bool {
        SHELVES.with(|shelves| {
            let shelf = &shelves[self.index];
            let has_room = shelf.room.get() > 0;
            if has_room {
                // SAFETY: every size holds an address, and is aligned for one.
                unsafe { block.cast::<*mut u8>().write(shelf.top.replace(block)) };
                shelf.room.set(shelf.room.get() - 1);
            }
            has_room
        })
    }
}

/// Runs `job`. Meanwhile the thread reuses its small blocks, if the global allocator is a [`Scratch`].
pub fn reuses<T>(job: impl FnOnce() -> T) -> T {
    struct Clears;

    impl Drop for Clears {
        fn drop(&mut self) {
            let mut bytes = 0;
            while bytes < MAX_BYTES {
                let size = Size::of(bytes + 1);
                let leave_no_room = || SHELVES.with(|shelves| shelves[size.index].room.set(0));
                while let Some(block) = size.take() {
                    leave_no_room();
                    // SAFETY: it came from the global allocator, with this layout.
                    unsafe { dealloc(block, size.layout()) };
                }
                leave_no_room();
                bytes = size.bytes;
            }
        }
    }

    SHELVES.with(|shelves| shelves.iter().for_each(|shelf| shelf.room.set(KEPT)));
    let _clears = Clears;
    job()
}

/// An allocator in front of another, for threads that run under [`reuses`].
#[derive(Debug)]
pub struct Scratch<A>(pub A);

// SAFETY: every small block comes from the other allocator with the layout of its `Size`, which
// is at least what was asked for, and goes back with that layout. Other calls are passed on.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Scratch<A> {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = Size::for_small(layout);
        // SAFETY: see above.
        size.and_then(Size::take)
            .unwrap_or_else(|| unsafe { self.0.alloc(size.map_or(layout, Size::layout)) })
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let size = Size::for_small(layout);
        // SAFETY: see above.
        unsafe {
            if !size.is_some_and(|size| size.keep(block)) {
                self.0.dealloc(block, size.map_or(layout, Size::layout));
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            if Size::for_small(layout).is_none() {
                return self.0.alloc_zeroed(layout);
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: see above. The caller vouches that `bytes` is valid with the old alignment.
        unsafe {
            let new = Layout::from_size_align_unchecked(bytes, layout.align());
            match [layout, new].map(Size::for_small) {
                [None, None] => self.0.realloc(block, layout, bytes),
                [old, new] if old == new => block,
                _ => relocate(self, block, layout, new),
            }
        }
    }
}

/// Resizes a `block` by copying it to a `new` one, for an allocator that treats the two sizes
/// differently. Returns null, and keeps the block, if there is no memory.
///
/// # Safety
/// As for [`GlobalAlloc::realloc`]. The two layouts must have the same alignment.
pub unsafe fn relocate(
    allocator: &impl GlobalAlloc,
    block: *mut u8,
    old: Layout,
    new: Layout,
) -> *mut u8 {
    // SAFETY: the caller vouches for the block and the layouts, and a new block cannot overlap it.
    unsafe {
        let moved = allocator.alloc(new);
        if !moved.is_null() {
            moved.copy_from_nonoverlapping(block, old.size().min(new.size()));
            allocator.dealloc(block, old);
        }
        moved
    }
}
