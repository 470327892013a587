#![no_main]

#[path = "../../pipeline/invariants/mod.rs"]
mod invariants;

libfuzzer_sys::fuzz_target!(|script: &[u8]| drop(invariants::check(script)));
