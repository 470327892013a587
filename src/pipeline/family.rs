//! The IP header of either family, for the stages that serve both.

use std::net::IpAddr;

use super::Drop;
use crate::{
    fib::{Key, key4, key6},
    wire::{
        View, checksum, ethernet,
        ip::Family,
        ipv4::{self, Ipv4Header},
        ipv6::{self, Ipv6Header},
        protocol,
    },
};

pub trait IpHeader: View + Copy {
    const FAMILY: Family;
    const ETHERTYPE: u16;
    /// What names it inside a tunnel.
    const PROTOCOL: u8;

    /// Checks the header at the start of `bytes`, and gives the length of its packet. A quick loop takes no options.
    fn checked_len<const QUICK: bool>(bytes: &[u8]) -> Result<usize, Drop>;
    fn key(&self) -> Key;
    fn sender(&self) -> IpAddr;
    fn has_routable_source(&self) -> bool;
    fn has_routable_destination(&self) -> bool;
    fn hops(&self) -> u8;
    fn set_hops(&mut self, hops: u8);
    fn lower_hops(&mut self);
    fn class(&self) -> u8;
    fn set_class(&mut self, class: u8);
}

impl IpHeader for Ipv4Header {
    const FAMILY: Family = Family::V4;
    const ETHERTYPE: u16 = ethernet::IPV4;
    const PROTOCOL: u8 = protocol::IPV4;

    /// RFC 1812, 5.2.2.
    #[inline(always)]
    fn checked_len<const QUICK: bool>(bytes: &[u8]) -> Result<usize, Drop> {
        let header = Self::at(bytes, 0).ok_or(Drop::Truncated)?;
        let check = |header_len: usize| {
            if !(Self::LEN..=header.packet_len()).contains(&header_len) {
                return Err(Drop::BadHeader);
            }
            let packet = bytes.get(..header.packet_len()).ok_or(Drop::Truncated)?;
            let sound = packet.get(..header_len).is_some_and(|header| checksum::of(header) == 0);
            if sound { Ok(packet.len()) } else { Err(Drop::BadChecksum) }
        };
        // With a constant length, the sum is five additions.
        if header.is_usual() {
            return check(Self::LEN);
        }
        std::hint::cold_path();
        if header.version() == 4 && !QUICK { check(header.header_len()) } else { Err(Drop::BadHeader) }
    }

    #[inline(always)]
    fn key(&self) -> Key {
        key4(&self.destination)
    }

    #[inline(always)]
    fn sender(&self) -> IpAddr {
        self.source().into()
    }

    #[inline(always)]
    fn has_routable_source(&self) -> bool {
        ipv4::is_routable(self.source())
    }

    #[inline(always)]
    fn has_routable_destination(&self) -> bool {
        ipv4::is_routable(self.destination())
    }

    #[inline(always)]
    fn hops(&self) -> u8 {
        self.time_to_live()
    }

    #[inline(always)]
    fn set_hops(&mut self, hops: u8) {
        self.set_time_to_live(hops);
    }

    #[inline(always)]
    fn lower_hops(&mut self) {
        self.lower_time_to_live();
    }

    #[inline(always)]
    fn class(&self) -> u8 {
        self.type_of_service()
    }

    #[inline(always)]
    fn set_class(&mut self, class: u8) {
        self.set_type_of_service(class);
    }
}

impl IpHeader for Ipv6Header {
    const FAMILY: Family = Family::V6;
    const ETHERTYPE: u16 = ethernet::IPV6;
    const PROTOCOL: u8 = protocol::IPV6;

    #[inline(always)]
    fn checked_len<const QUICK: bool>(bytes: &[u8]) -> Result<usize, Drop> {
        let header = Self::at(bytes, 0).ok_or(Drop::Truncated)?;
        if header.version() != 6 {
            return Err(Drop::BadHeader);
        }
        if header.packet_len() > bytes.len() {
            return Err(Drop::Truncated);
        }
        Ok(header.packet_len())
    }

    #[inline(always)]
    fn key(&self) -> Key {
        key6(&self.destination)
    }

    #[inline(always)]
    fn sender(&self) -> IpAddr {
        self.source().into()
    }

    #[inline(always)]
    fn has_routable_source(&self) -> bool {
        ipv6::is_routable(&self.source)
    }

    #[inline(always)]
    fn has_routable_destination(&self) -> bool {
        ipv6::is_routable(&self.destination)
    }

    #[inline(always)]
    fn hops(&self) -> u8 {
        self.hop_limit
    }

    #[inline(always)]
    fn set_hops(&mut self, hops: u8) {
        self.hop_limit = hops;
    }

    #[inline(always)]
    fn lower_hops(&mut self) {
        self.hop_limit = self.hop_limit.wrapping_sub(1);
    }

    #[inline(always)]
    fn class(&self) -> u8 {
        self.traffic_class()
    }

    #[inline(always)]
    fn set_class(&mut self, class: u8) {
        self.set_traffic_class(class);
    }
}
