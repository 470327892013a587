//! The Internet checksum (RFC 1071).

use std::net::{Ipv4Addr, Ipv6Addr};

/// The sum of `bytes` as little-endian words. Byte order commutes with the sum, so it is put right
/// once, in `finish`.
#[inline(always)]
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<4>();
    let last = rest.iter().zip([0, 8, 16]).map(|(byte, shift)| u32::from(*byte) << shift).sum::<u32>();
    words.iter().map(|word| u64::from(u32::from_le_bytes(*word))).sum::<u64>() + u64::from(last)
}

#[inline(always)]
fn finish(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    // Adding the swapped halves leaves their sum, with its carry, in the upper one.
    !((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).swap_bytes()
}

/// The checksum of `bytes`: 0 if they already hold a right one.
#[inline(always)]
pub fn of(bytes: &[u8]) -> u16 {
    finish(sum(bytes))
}

/// The same, over the IPv6 pseudo-header as well (RFC 8200, 8.1).
pub fn over_ipv6(source: Ipv6Addr, destination: Ipv6Addr, protocol: u8, message: &[u8]) -> u16 {
    let addresses = sum(&source.octets()) + sum(&destination.octets());
    let length = sum(&(message.len() as u32).to_be_bytes());
    finish(addresses + length + sum(&[0, protocol]) + sum(message))
}

/// Over the IPv4 pseudo-header, which sums as the IPv6 one does.
pub fn over_ipv4(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, message: &[u8]) -> u16 {
    let widened = |address: Ipv4Addr| u128::from(address.to_bits()).into();
    over_ipv6(widened(source), widened(destination), protocol, message)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    #[test]
    fn the_example_of_rfc_1071() {
        assert_eq!(super::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), !0xddf2);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]
        #[test]
        fn agrees_with_a_sum_of_16_bit_words(bytes: Vec<u8>) {
            prop_assert_eq!(super::of(&bytes), testkit::checksum(&bytes));
        }
    }
}
