//! A packet socket's receive ring (TPACKET_V2 in packet(7)).
//!
//! A slot holds one frame of the port's MTU. A longer one, which is merged, leaves its start in a
//! slot and waits whole in the socket's queue.

use std::{
    io,
    os::fd::AsRawFd,
    ptr::{self, NonNull},
    slice,
    sync::{
        Arc,
        atomic::{
            AtomicU32,
            Ordering::{Acquire, Release},
        },
    },
};

use super::{Interface, check, socket::PacketSocket};
use crate::wire::{View, ethernet, offload::Offloads};

const RING_BYTES: usize = 4 << 20;
const LEAST_SLOTS: usize = 512;
/// The kernel's headers, and ours with two tags.
const SLOT_OVERHEAD: usize = 128;
/// For merged frames. The kernel doubles it.
const QUEUE_BYTES: libc::c_int = 8 << 20;
const FANOUT_IGNORE_OUTGOING: u32 = 0x4000;

const fn step(code: u32, [jt, jf]: [u8; 2], k: u32) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt, jf, k }
}

const NOTHING: [libc::sock_filter; 1] = [step(libc::BPF_RET, [0, 0], 0)];
/// What this host sends did not come from the link.
const ALL_BUT_OUTGOING: [libc::sock_filter; 4] = [
    step(libc::BPF_LD | libc::BPF_ABS, [0, 0], (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32),
    step(libc::BPF_JMP | libc::BPF_JEQ, [0, 1], libc::PACKET_OUTGOING as u32),
    step(libc::BPF_RET, [0, 0], 0),
    step(libc::BPF_RET, [0, 0], u32::MAX),
];

pub struct Ring {
    pub socket: Arc<PacketSocket>,
    memory: NonNull<u8>,
    slot_len: usize,
    slots: usize,
    next: usize,
}

// SAFETY: the mapping is its own.
unsafe impl Send for Ring {}

/// A frame in the ring.
pub struct Slot<'ring> {
    pub offloads: Offloads,
    /// The outer tag, which the kernel has taken off.
    pub tag: Option<[u8; 4]>,
    pub content: Content<'ring>,
}

pub enum Content<'ring> {
    Whole(&'ring [u8]),
    Queued,
    /// It fitted neither the slot nor the queue.
    Lost,
}

/// `count` rings that share the frames of `interface` by flow.
pub fn open(interface: &Interface, mtu: u16, count: u16) -> io::Result<Vec<Ring>> {
    let rings: Vec<_> = (0..count).map(|_| Ring::new(interface, mtu)).collect::<Result<_, _>>()?;
    if let [first, others @ ..] = &rings[..]
        && !others.is_empty()
    {
        // Without the flag that would have the kernel reassemble fragments, across VLANs.
        let join = |flags: u32| {
            first
                .socket
                .set(libc::PACKET_FANOUT, (libc::PACKET_FANOUT_HASH | libc::PACKET_FANOUT_FLAG_UNIQUEID | flags) << 16)
        };
        join(FANOUT_IGNORE_OUTGOING).or_else(|_| join(0))?;
        // Its id and type, and in the top byte the high byte of its flags.
        let [group] = first.socket.get(libc::PACKET_FANOUT)?;
        others.iter().try_for_each(|ring| ring.socket.set(libc::PACKET_FANOUT, group))?;
    }
    // Not before, or each would get a copy of every frame.
    rings.iter().try_for_each(|ring| ring.socket.set_filter(&ALL_BUT_OUTGOING))?;
    Ok(rings)
}

impl Ring {
    fn new(interface: &Interface, mtu: u16) -> io::Result<Self> {
        let (socket, slot_len) =
            (PacketSocket::open()?, (usize::from(mtu) + SLOT_OVERHEAD).next_power_of_two().max(2048));
        let (slots, block) = (LEAST_SLOTS.max(RING_BYTES / slot_len), slot_len.max(64 << 10));
        socket.set_filter(&NOTHING)?;
        socket.set(libc::PACKET_VERSION, libc::tpacket_versions::TPACKET_V2)?;
        socket.set(libc::PACKET_VNET_HDR, 1)?;
        socket.set(libc::PACKET_COPY_THRESH, 1)?;
        socket.set_buffer([libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], QUEUE_BYTES)?;
        // It only saves the filter some work.
        _ = socket.set(libc::PACKET_IGNORE_OUTGOING, 1);
        socket.set(
            libc::PACKET_RX_RING,
            [block, slots * slot_len / block, slot_len, slots].map(|number| number as u32),
        )?;
        socket.bind(interface.index, libc::ETH_P_ALL)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping, of the ring that was just set up.
        let memory =
            unsafe { libc::mmap(ptr::null_mut(), slots * slot_len, access, libc::MAP_SHARED, socket.as_raw_fd(), 0) };
        let memory =
            NonNull::new(memory.cast()).filter(|_| memory != libc::MAP_FAILED).ok_or_else(io::Error::last_os_error)?;
        Ok(Self { socket: socket.into(), memory, slot_len, slots, next: 0 })
    }

    pub fn len(&self) -> usize {
        self.slots
    }

    fn start(&self) -> NonNull<u8> {
        // SAFETY: `next` is below `slots`.
        unsafe { self.memory.add(self.next * self.slot_len) }
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: a slot starts with this word, by which the kernel and we hand it back and forth.
        unsafe { self.start().cast().as_ref() }
    }

    /// The oldest frame, which stays until `release`.
    pub fn peek(&self) -> Option<Slot<'_>> {
        let status = Some(self.status().load(Acquire)).filter(|status| status & libc::TP_STATUS_USER != 0)?;
        // SAFETY: the kernel leaves the slot alone until it is released, which needs `&mut self`.
        let (header, slot) = unsafe {
            (
                self.start().cast::<libc::tpacket2_hdr>().as_ref(),
                slice::from_raw_parts(self.start().as_ptr(), self.slot_len),
            )
        };
        let (at, len) = (usize::from(header.tp_mac), header.tp_len as usize);
        let content = match slot.get(at..at + len) {
            _ if status & libc::TP_STATUS_COPY != 0 => Content::Queued,
            Some(frame) if header.tp_snaplen == header.tp_len => Content::Whole(frame),
            _ => Content::Lost,
        };
        let kind = if status & libc::TP_STATUS_VLAN_TPID_VALID != 0 { header.tp_vlan_tpid } else { ethernet::VLAN };
        let tag = (u32::from(kind) << 16 | u32::from(header.tp_vlan_tci)).to_be_bytes();
        let offloads = Offloads::at(slot, at.saturating_sub(Offloads::LEN)).copied().unwrap_or_default();
        Some(Slot { offloads, tag: (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag), content })
    }

    /// For a slot that `peek` has shown.
    pub fn release(&mut self) {
        self.status().store(libc::TP_STATUS_KERNEL, Release);
        self.next = (self.next + 1) % self.slots;
    }

    /// Reads the frame of a `Queued` slot, after a virtio-net header. Gives their length, even if `room` is less.
    pub fn read_queued(&self, room: &mut [u8]) -> io::Result<usize> {
        let (socket, start) = (self.socket.as_raw_fd(), room.as_mut_ptr().cast());
        // SAFETY: the room is passed with its size.
        let read = || check(unsafe { libc::recv(socket, start, room.len(), libc::MSG_TRUNC) });
        // An interface that went down has left an error, which comes first.
        read().or_else(|_| read()).map(|len| len as usize)
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: no slot is borrowed any more.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), self.slots * self.slot_len) };
    }
}
