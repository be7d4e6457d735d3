//! The scratch space as the global allocator, which only a program of its own can have.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use fastica_numerics::scratch::{Scratch, reuses};

thread_local! {
    /// The calls for new blocks, and the bytes that are out.
    static TAKEN: Cell<(usize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Scratch<Counting> = Scratch(Counting);

// SAFETY: each call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (calls, bytes) = TAKEN.get();
        TAKEN.set((calls + 1, bytes + layout.size() as isize));
        // SAFETY: see above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (calls, bytes) = TAKEN.get();
        TAKEN.set((calls, bytes - layout.size() as isize));
        // SAFETY: see above.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Makes, grows and shrinks arrays of many sizes up to `longest`, and checks what they hold.
fn work(longest: usize) {
    for len in (1..longest).step_by(37) {
        let (mut grown, zeros) = (vec![7u8; len / 2 + 1], vec![0u8; len]);
        grown.reserve_exact(len / 2);
        grown.resize(len, 7);
        grown.truncate(len / 3 + 1);
        grown.shrink_to_fit();
        assert!(grown.iter().all(|&byte| byte == 7) && zeros.iter().all(|&byte| byte == 0));
    }
}

#[test]
fn repeated_work_needs_no_new_block() {
    reuses(|| {
        work(16_000);
        let before = TAKEN.get();
        work(16_000);
        assert_eq!(TAKEN.get(), before);
    });
}

#[test]
fn every_block_goes_back_with_its_own_size() {
    let before = TAKEN.get().1;
    let outliving = reuses(|| {
        work(50_000);
        drop(vec![vec![1u8; 100]; 100]);
        vec![1u8; 100]
    });
    drop(outliving);
    work(1000);
    assert_eq!(TAKEN.get().1, before);
}
