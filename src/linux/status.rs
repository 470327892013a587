//! What `show linux` says. Its keys are those of `--json`, which scripts rely on.

use std::{collections::BTreeMap, fmt, net::SocketAddr};

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// `fpm` or `kernel`.
    pub source: String,
    pub listen: Option<SocketAddr>,
    pub connected: bool,
    /// How often all has been sent or read.
    pub sessions: u64,
    /// Seconds until the routes go that were not sent again.
    pub sweep_in: Option<u64>,
    pub routes: u64,
    pub next_hops: usize,
    pub policies: usize,
    pub sids: usize,
    pub messages: u64,
    pub bad_messages: BTreeMap<String, u64>,
    /// Of routes in the RIB.
    pub changes: u64,
    pub refused: Vec<Refused>,
    pub twins: Vec<Twin>,
    pub announced: Vec<String>,
    /// Packets of each class.
    pub to_linux: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refused {
    pub reason: String,
    pub meaning: String,
    pub routes: u64,
    pub examples: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Twin {
    pub port: String,
    pub name: String,
    pub up: bool,
    /// Why it is not.
    pub reason: Option<String>,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { routes, next_hops, policies, sids, messages, changes, .. } = self;
        let counts = |all: &BTreeMap<String, u64>| {
            Vec::from_iter(all.iter().map(|(name, count)| format!("{count} {name}"))).join(", ")
        };
        let mut lines = vec![(
            "routes",
            match (self.listen, self.connected) {
                (Some(address), true) => format!("by FPM on {address}; zebra is connected"),
                (Some(address), false) => format!("by FPM on {address}; zebra is not connected"),
                (None, _) => "from the kernel's tables".into(),
            },
        )];
        lines
            .extend(self.sweep_in.map(|seconds| ("held", format!("routes that are not sent again go in {seconds} s"))));
        lines.push(("learned", format!("{routes} routes, {next_hops} next hops, {policies} policies, {sids} SIDs")));
        lines.push(("messages", format!("{messages}, which made {changes} changes")));
        lines.extend((!self.bad_messages.is_empty()).then(|| ("ignored", counts(&self.bad_messages))));
        lines.push(("to Linux", counts(&self.to_linux)));
        lines.extend(self.twins.iter().map(|Twin { port, name, reason, .. }| {
            ("twin", format!("{name}, of port {port}: {}", reason.as_deref().unwrap_or("up")))
        }));
        lines.extend(self.announced.iter().map(|prefix| ("announced", prefix.clone())));
        for Refused { reason, meaning, routes, examples } in &self.refused {
            lines.push(("refused", format!("{routes} as {reason}: {meaning}")));
            lines.extend(examples.iter().map(|example| ("", format!("  {example}"))));
        }
        f.write_str(&Vec::from_iter(lines.into_iter().map(|(title, text)| format!("{title:11}{text}"))).join("\n"))
    }
}
