#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| srv6_relay::fuzzing::config(bytes));
