//! The node's secrets, and the keyed hash of the fast path.

use std::hash::{Hash, Hasher};

use siphasher::sip128::{Hasher128, SipHasher13};

/// The secret from which every other key is derived.
#[derive(Clone, Copy)]
pub struct Secret(u128);

impl Secret {
    pub fn random() -> Result<Self, getrandom::Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(Self(u128::from_ne_bytes(bytes)))
    }

    /// For output that can be repeated.
    pub fn from_seed(seed: u64) -> Self {
        Self(seed.into())
    }

    /// An independent secret for `purpose`.
    pub fn derive(self, purpose: impl Hash) -> Self {
        let [low, high] = self.words();
        let mut hasher = SipHasher13::new_with_keys(low, high);
        purpose.hash(&mut hasher);
        hasher.write_u8(0);
        Self(hasher.finish128().as_u128())
    }

    pub fn bytes(self) -> [u8; 16] {
        self.0.to_le_bytes()
    }

    fn words(self) -> [u64; 2] {
        [self.0 as u64, (self.0 >> 64) as u64]
    }
}

/// A keyed hash of 16 bytes in one multiplication, of the kind that hashbrown uses. Written out
/// because a replay must give the same bytes in every release, which no hash crate promises.
#[derive(Clone, Copy)]
pub struct HashKey([u64; 2]);

impl HashKey {
    pub fn new(secret: Secret) -> Self {
        Self(secret.words())
    }

    #[inline(always)]
    pub fn mix(self, a: u64, b: u64) -> u64 {
        let product = u128::from(a ^ self.0[0]) * u128::from(b ^ self.0[1]);
        product as u64 ^ (product >> 64) as u64
    }

    #[inline(always)]
    pub fn address(self, octets: [u8; 16]) -> u64 {
        let bits = u128::from_le_bytes(octets);
        self.mix(bits as u64, (bits >> 64) as u64)
    }
}
