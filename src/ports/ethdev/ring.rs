//! A port whose wire is two rings, so that this process can stand at its other end.

use std::{ffi::CString, marker::PhantomData, ptr::NonNull};

use dpdk_sys as sys;

use super::{Eal, Error, Mbuf, Pool, port::Port};
use crate::config::Driver;

/// The rings belong to the EAL, and go when it does: the driver may still look at them on close.
pub struct Rings<'pool> {
    to_port: NonNull<sys::rte_ring>,
    from_port: NonNull<sys::rte_ring>,
    /// Invariant, so that no mbuf of a pool that lives less long gets in.
    pool: PhantomData<fn(&'pool ()) -> &'pool ()>,
}

impl<'pool> Rings<'pool> {
    /// Each ring takes at least `mbufs`.
    pub fn new<'eal>(
        eal: &'eal Eal,
        _: &'pool Pool<'eal>,
        index: usize,
        mbufs: u32,
    ) -> Result<(Self, Port<'eal>), Error> {
        let name = |role: &str| CString::new(format!("{role}{index}")).unwrap_or_default();
        let ring = |role| {
            let flags = sys::RING_F_SP_ENQ | sys::RING_F_SC_DEQ;
            // SAFETY: the EAL is running, and DPDK copies the name.
            let raw = unsafe { sys::rte_ring_create(name(role).as_ptr(), (mbufs + 1).next_power_of_two(), -1, flags) };
            NonNull::new(raw).ok_or_else(|| Error::last("make a ring"))
        };
        let rings = Self { to_port: ring("rx")?, from_port: ring("tx")?, pool: PhantomData };
        // SAFETY: one ring each way, both valid.
        let id = unsafe {
            sys::rte_eth_from_rings(
                name("replay").as_ptr(),
                &rings.to_port.as_ptr(),
                1,
                &rings.from_port.as_ptr(),
                1,
                0,
            )
        };
        let id = u16::try_from(id).map_err(|_| Error::last("make a ring port"))?;
        Ok((rings, Port::new(eal, id, Driver::Other, true)))
    }

    /// Has the port receive `frame`. Says whether there was room.
    pub fn put(&mut self, frame: Mbuf<'pool>) -> bool {
        let raw = frame.into_raw();
        // SAFETY: we are the ring's only producer. It takes the mbuf over, or we free it.
        unsafe {
            let taken = sys::shim_ring_enqueue(self.to_port.as_ptr(), raw.as_ptr()) == 0;
            if !taken {
                drop(Mbuf::from_raw(raw));
            }
            taken
        }
    }

    /// The next frame that the port has sent.
    pub fn take(&mut self) -> Option<Mbuf<'pool>> {
        // SAFETY: we are the ring's only consumer, and what comes out is ours.
        unsafe { NonNull::new(sys::shim_ring_dequeue(self.from_port.as_ptr())).map(|raw| Mbuf::from_raw(raw)) }
    }
}
