//! What a SID or a policy does to a packet, one file for each family.

mod compressed;
mod decapsulate;
mod encapsulate;
mod end;
mod layer2;
mod relay;
