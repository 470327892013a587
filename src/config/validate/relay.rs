//! `relay:`

use ipnet::Ipv6Net;

use super::{Result, list};
use crate::{
    config::{
        Is, Message, Timeout, limits,
        model::*,
        schema::{self, Others, Quote, WhenFull},
        yaml::Place,
    },
    support::time::{Rate, SECOND},
};

pub fn validate(relay: schema::Relay, sid: Ipv6Net, at: Place<'_>) -> Result<Relay> {
    let (burst, total_rate) = (relay.burst.unwrap_or(100), relay.total_rate.unwrap_or(100_000));
    let rate = relay.rate.unwrap_or(1000);
    Ok(Relay {
        written_rates: [rate, burst, total_rate],
        space: arg_space(&relay, sid, at)?,
        idle_timeout: relay.idle_timeout.map_or(300 * SECOND, |Is(Timeout(time))| time),
        when_full: relay.when_full.unwrap_or(WhenFull::Bypass),
        quote: relay.quote.unwrap_or(Quote::Unwrap),
        node_id: relay.node_id.unwrap_or(false),
        messages: match relay.messages {
            None => Message::NAMED.map(|(_, message)| message).into(),
            chosen => list(chosen),
        },
        others: relay.others.unwrap_or(Others::Local),
        rate: Rate::new(rate, burst),
        // One failed link makes errors for many sources at once: let 10 ms of them through.
        total_rate: Rate::new(total_rate, burst.max(total_rate / 100)),
    })
}

fn arg_space(relay: &schema::Relay, sid: Ipv6Net, sid_at: Place<'_>) -> Result<ArgSpace> {
    let at = sid_at.key("relay");
    let room = (128 - sid.prefix_len()).min(64);
    if room == 0 {
        let message = format!("{} leaves no room for an ARG; write a prefix, such as 5f00:0:3:b6::/64", sid.addr());
        return Err(sid_at.key("sid").error(message));
    }
    let arg_bits = relay.arg_bits.unwrap_or(room);
    if !(1..=room).contains(&arg_bits) {
        return Err(at
            .key("arg_bits")
            .error(format!("{sid} has no room for an ARG of {arg_bits} bits; write 1 to {room}")));
    }

    let return_prefix = relay.return_prefix.map_or(sid, |Is(prefix)| prefix);
    let arg_end = sid.prefix_len() + arg_bits;
    if !sid.contains(&return_prefix) {
        return Err(at
            .key("return_prefix")
            .error(format!("{return_prefix} is not inside {sid}; write a part of that")));
    }
    if return_prefix.prefix_len() >= arg_end {
        let message =
            format!("{return_prefix} leaves no room for an ARG, which ends at bit {arg_end}; write a shorter prefix");
        return Err(at.key("return_prefix").error(message));
    }

    let numbered = u64::MAX >> (64 - (arg_end - return_prefix.prefix_len()));
    let max_entries = u64::from(relay.max_entries.unwrap_or(limits::DEFAULT_RELAY_ENTRIES)).min(numbered) as u32;
    if !(1..=limits::RELAY_ENTRIES).contains(&max_entries) {
        return Err(at.key("max_entries").error(format!("write a `max_entries` from 1 to {}", limits::RELAY_ENTRIES)));
    }
    Ok(ArgSpace { arg_bits, return_prefix, max_entries })
}
