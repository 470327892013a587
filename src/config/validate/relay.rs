//! `relay:`

use ipnet::Ipv6Net;

use super::{Result, list, routable};
use crate::{
    config::{
        Is, Message, Timeout, limits,
        model::*,
        schema::{self, Others, Quote, WhenFull},
        yaml::Place,
    },
    support::time::{Rate, SECOND},
};

pub fn validate(relay: schema::Relay, sid: Ipv6Net, is_compressed: bool, at: Place<'_>) -> Result<Relay> {
    let (burst, total_rate) = (relay.burst.unwrap_or(100), relay.total_rate.unwrap_or(100_000));
    let rate = relay.rate.unwrap_or(1000);
    Ok(Relay {
        written_rates: [rate, burst, total_rate],
        space: arg_space(&relay, sid, is_compressed, at)?,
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

fn arg_space(relay: &schema::Relay, sid: Ipv6Net, is_compressed: bool, sid_at: Place<'_>) -> Result<ArgSpace> {
    let (at, return_prefix) = (sid_at.key("relay"), relay.return_prefix.map_or(sid, |Is(prefix)| prefix));
    let (is_inside, return_at) = (sid.contains(&return_prefix), at.key("return_prefix"));
    if is_inside && is_compressed {
        return Err(return_at.error(format!(
            "a csid flavor reads the argument as more segments, and the relay as a returning notification; \
             write a `return_prefix` outside {sid}, under `relay`"
        )));
    }
    if !is_inside && return_prefix.contains(&sid) {
        return Err(
            return_at.error(format!("{return_prefix} covers {sid}; write a part of that, or a prefix outside it"))
        );
    }
    routable(return_prefix.addr(), return_at)?;

    let (before_arg, before_at) = if is_inside { (sid, sid_at.key("sid")) } else { (return_prefix, return_at) };
    let room = (128 - before_arg.prefix_len()).min(64);
    if room == 0 {
        let address = before_arg.addr();
        return Err(
            before_at.error(format!("{address} leaves no room for an ARG; write a prefix, such as 5f00:0:3:b6::/64"))
        );
    }
    let arg_bits = relay.arg_bits.unwrap_or(room);
    if !(1..=room).contains(&arg_bits) {
        let message = format!("{before_arg} has no room for an ARG of {arg_bits} bits; write 1 to {room}");
        return Err(at.key("arg_bits").error(message));
    }
    let arg_end = before_arg.prefix_len() + arg_bits;
    if return_prefix.prefix_len() >= arg_end {
        let message =
            format!("{return_prefix} leaves no room for an ARG, which ends at bit {arg_end}; write a shorter prefix");
        return Err(return_at.error(message));
    }

    let free_bits = arg_end - return_prefix.prefix_len();
    let numbered = u64::MAX >> (64 - free_bits);
    let max_entries = u64::from(relay.max_entries.unwrap_or(limits::DEFAULT_RELAY_ENTRIES)).min(numbered) as u32;
    if !(1..=limits::RELAY_ENTRIES).contains(&max_entries) {
        return Err(at.key("max_entries").error(format!("write a `max_entries` from 1 to {}", limits::RELAY_ENTRIES)));
    }
    Ok(ArgSpace { arg_bits, free_bits, return_prefix, max_entries })
}
