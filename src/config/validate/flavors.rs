//! Which behaviours take which flavors, and the lengths of compressed SIDs.

use super::Result;
use crate::{
    config::{
        model::Flavors,
        schema::{self, Behavior as Named, Flavor, Model, word},
        yaml::Place,
    },
    wire::csid::{self, Csid},
};

pub const DEFAULT_BLOCK_BITS: u8 = 32;

pub fn validate(sid: &schema::Sid, at: Place<'_>) -> Result<Flavors> {
    let (name, implied) = sid.behavior.plain();
    let mut flavors = Flavors { uniform: sid.hop_limit == Some(Model::Uniform), ..Flavors::default() };
    let mut compression = implied.then_some(csid::Flavor::Next);
    for (flavor, at) in sid.flavors.iter().flatten().zip(at.key("flavors").items()) {
        if let Some(why) = objection(name, *flavor) {
            return Err(at.error(format!("{} cannot take `{}`: {why}; remove it", word(sid.behavior), word(flavor))));
        }
        match flavor {
            Flavor::Psp => flavors.psp = true,
            Flavor::Usp => flavors.usp = true,
            Flavor::Usd => flavors.usd = true,
            Flavor::NextCsid | Flavor::ReplaceCsid => {
                let this = if *flavor == Flavor::NextCsid { csid::Flavor::Next } else { csid::Flavor::Replace };
                if compression.replace(this).is_some_and(|other| other != this) {
                    return Err(at.error("`next-csid` and `replace-csid` read the argument differently; keep one"));
                }
            }
        }
    }
    if let Some(flavor) = compression {
        let (block_bits, len) = (sid.block_bits.unwrap_or(DEFAULT_BLOCK_BITS), sid.sid.0.prefix_len());
        flavors.csid = Some(structure(flavor, block_bits, len.saturating_sub(block_bits)).map_err(|why| {
            at.key("sid").error(format!(
                "{why}; write the SID as a prefix of `block_bits` plus 16 or 32 bits, such as 5f00:0:3::/48"
            ))
        })?);
    } else if sid.block_bits.is_some() && name == sid.behavior {
        return Err(at.key("block_bits").error("`block_bits` needs the flavor `next-csid` or `replace-csid`"));
    }
    Ok(flavors)
}

fn objection(behavior: Named, flavor: Flavor) -> Option<&'static str> {
    let moves_on = matches!(behavior, Named::End | Named::X | Named::T);
    match flavor {
        Flavor::Psp | Flavor::Usp | Flavor::Usd => (!moves_on).then_some("that is for End, End.X and End.T"),
        Flavor::NextCsid
            if !moves_on && !matches!(behavior, Named::B6Encaps | Named::B6EncapsRed | Named::B6EncapsRelay) =>
        {
            Some("a service SID is the last of its container, and needs no flavor to stand there")
        }
        _ => None,
    }
}

pub fn structure(flavor: csid::Flavor, block_bits: u8, bits: u8) -> std::result::Result<Csid, String> {
    if ![16, 32].contains(&bits) {
        return Err(format!("a CSID has 16 or 32 bits, not {bits}"));
    }
    if block_bits == 0 || !block_bits.is_multiple_of(8) || u32::from(block_bits) + u32::from(bits) >= 128 {
        return Err(format!(
            "a block of {block_bits} bits does not fit: it must be whole bytes, and leave room for a CSID and an argument"
        ));
    }
    Ok(Csid { flavor, block_bits: block_bits.into(), bits: bits.into() })
}
