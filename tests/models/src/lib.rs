//! The product's own source files for what threads share, on loom's atomics and locks. The tests
//! then try every order in which threads can see each other's writes.
#![cfg(not(test))]
// These lints are about public libraries, and here the modules are public only for the tests.
#![allow(clippy::len_without_is_empty)]

#[path = "../../../src/relay/mod.rs"]
pub mod relay;
pub mod support;
