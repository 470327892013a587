#![no_main]

#[path = "../../pipeline/invariants/mod.rs"]
mod invariants;

use std::cell::RefCell;

use invariants::Nodes;

/// Each script moves the clock on by hours, and it ends after 292 years.
const SCRIPTS_FOR_A_NODE: u32 = 20_000;

thread_local! {
    static NODES: RefCell<(Nodes, u32)> = RefCell::new((Nodes::new(), 0));
}

libfuzzer_sys::fuzz_target!(|script: &[u8]| NODES.with_borrow_mut(|(nodes, scripts)| {
    *scripts += 1;
    if scripts.is_multiple_of(SCRIPTS_FOR_A_NODE) {
        *nodes = Nodes::new();
    }
    nodes.check(script);
}));
