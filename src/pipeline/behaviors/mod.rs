//! What a SID or a policy does to a packet, one file for each family.
//!
//! It may use `config`, `fib`, `relay`, `support` and `wire`.

pub mod bridge;
mod compressed;
pub mod decapsulate;
pub mod encapsulate;
pub mod end;
pub mod enter_with_care;
pub mod layer2;
pub mod relay;
