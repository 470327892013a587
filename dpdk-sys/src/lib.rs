//! Raw bindings to the part of DPDK that srv6-relay uses.
#![allow(non_camel_case_types, non_upper_case_globals)]

use std::{mem::offset_of, ptr::NonNull};

#[allow(clippy::all, unnecessary_transmutes, unsafe_op_in_unsafe_fn)]
mod generated {
    use super::{rte_mbuf, rte_mempool, rte_ring};
    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}
pub use generated::*;

/// The start of an mbuf.
///
/// Written out because releases wrap these fields in different anonymous unions, which bindgen
/// would name differently. `shim.c` asserts the same offsets against the installed headers.
#[repr(C)]
pub struct rte_mbuf {
    pub buf_addr: NonNull<u8>,
    _buf_iova: u64,
    pub data_off: u16,
    _refcnt: u16,
    pub nb_segs: u16,
    _port_to_packet_type: [u16; 7],
    pub pkt_len: u32,
    pub data_len: u16,
    _vlans_and_hash: [u16; 6],
    pub buf_len: u16,
}

const _: () = {
    assert!(offset_of!(rte_mbuf, data_off) == 16);
    assert!(offset_of!(rte_mbuf, nb_segs) == 20);
    assert!(offset_of!(rte_mbuf, pkt_len) == 36);
    assert!(offset_of!(rte_mbuf, data_len) == 40);
    assert!(offset_of!(rte_mbuf, buf_len) == 54);
};

#[repr(C)]
pub struct rte_mempool {
    _opaque: [u8; 0],
}

#[repr(C)]
pub struct rte_ring {
    _opaque: [u8; 0],
}
