//! `sids:`

use std::collections::HashMap;

use super::{Result, Validator, at_most, relay, routable};
use crate::config::{
    Is, limits,
    model::*,
    schema::{self, Behavior as Named, Flavor, Model, word},
    yaml::{Kind, Place},
};

/// The keys that a behaviour takes, beside those that all do.
fn keys(behavior: Named) -> &'static [&'static str] {
    match behavior {
        Named::End => &[],
        Named::B6Encaps | Named::B6EncapsRed => &["policy"],
        Named::B6EncapsRelay => &["policy", "relay"],
    }
}

impl Validator {
    pub(super) fn sids(&mut self, sids: Vec<schema::Sid>, at: Place<'_>) -> Result<()> {
        at_most(limits::SIDS, sids.len(), "SIDs", at)?;
        let mut lines = HashMap::new();
        for (sid, at) in sids.into_iter().zip(at.items()) {
            let sid = self.sid(sid, at)?;
            if let Some(line) = lines.insert(sid.prefix, at.line()) {
                let message = format!("SID {} clashes with the one on line {line}; change one of them", sid.label());
                return Err(at.key("sid").error(message));
            }
            self.config.sids.push(sid);
        }
        Ok(())
    }

    fn sid(&mut self, sid: schema::Sid, at: Place<'_>) -> Result<Sid> {
        let (Is(prefix), name) = (sid.sid, sid.behavior);
        routable(prefix.addr(), at.key("sid"))?;
        for (key, _) in at.entries().filter(|(_, value)| value.kind() != Kind::Null) {
            let text = key.text().unwrap_or_default();
            if !["sid", "behavior", "flavors", "hop_limit"].contains(&text) && !keys(name).contains(&text) {
                return Err(key.error(format!("{} takes no `{text}`; remove it, or change `behavior`", word(name))));
            }
        }
        let flavors = flavors(&sid, at)?;

        let needs = |key: &str| at.error(format!("{} needs `{key}`; add it", word(name)));
        let policy = || {
            Ok(self.policies.find(sid.policy.as_ref().ok_or_else(|| needs("policy"))?, at.key("policy"))? as PolicyId)
        };
        let behavior = match name {
            Named::End => Behavior::End,
            Named::B6Encaps | Named::B6EncapsRed => {
                Behavior::Binding { policy: policy()?, reduced: name == Named::B6EncapsRed }
            }
            Named::B6EncapsRelay => Behavior::Relay {
                policy: policy()?,
                relay: relay::validate(sid.relay.unwrap_or_default(), prefix, at)?,
            },
        };
        Ok(Sid { prefix, behavior, flavors })
    }
}

fn flavors(sid: &schema::Sid, at: Place<'_>) -> Result<Flavors> {
    let mut flavors = Flavors { uniform: sid.hop_limit == Some(Model::Uniform), ..Flavors::default() };
    for (flavor, at) in sid.flavors.iter().flatten().zip(at.key("flavors").items()) {
        if sid.behavior != Named::End {
            let (behavior, flavor) = (word(sid.behavior), word(flavor));
            return Err(
                at.error(format!("{behavior} cannot take `{flavor}`, which is for End, End.X and End.T; remove it"))
            );
        }
        match flavor {
            Flavor::Psp => flavors.psp = true,
            Flavor::Usp => flavors.usp = true,
            Flavor::Usd => flavors.usd = true,
        }
    }
    Ok(flavors)
}
