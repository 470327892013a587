//! Traceroute from a Linux host or from a node, which shows the Node Identification Object as draft-ali asks of a CE.
//!
//! It may use `wire`.

mod probe;

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
    thread,
    time::Duration,
};

use crate::wire::{
    View,
    icmp::{IcmpHeader, v4, v6},
    ip::{self, Family, Ip},
    multipart::{self, NodeId},
};

/// Firewalls know traceroute by the ports from here up.
const FIRST_PORT: u16 = 33434;

/// What an answer says about its probe.
#[derive(Debug, PartialEq, Eq)]
enum Verdict {
    Expired,
    Reached,
    /// With stock traceroute's mark, which follows a `!`.
    Refused(String),
}

impl Verdict {
    fn of(family: Family, header: IcmpHeader) -> Self {
        use Family::{V4, V6};
        Self::Refused(match (family, header.kind, header.code) {
            (V4, v4::TIME_EXCEEDED, 0) | (V6, v6::TIME_EXCEEDED, 0) => return Self::Expired,
            (V4, v4::ECHO_REPLY, _) | (V6, v6::ECHO_REPLY, _) => return Self::Reached,
            (V4, v4::DESTINATION_UNREACHABLE, code) => match code {
                v4::PORT_UNREACHABLE => return Self::Reached,
                // The bare numbers are the variants of RFC 1122 and RFC 1812.
                v4::NET_UNREACHABLE | 6 | 8 | 11 => "N".into(),
                v4::HOST_UNREACHABLE | 7 | 12 => "H".into(),
                v4::PROTOCOL_UNREACHABLE => "P".into(),
                v4::FRAGMENTATION_NEEDED => format!("F-{}", header.word),
                9 | 10 | 13 => "X".into(),
                _ => code.to_string(),
            },
            (V6, v6::DESTINATION_UNREACHABLE, code) => match code {
                v6::PORT_UNREACHABLE => return Self::Reached,
                v6::NO_ROUTE => "N".into(),
                v6::ADDRESS_UNREACHABLE => "H".into(),
                // Prohibited, failed policy and reject route.
                1 | 5 | 6 => "X".into(),
                _ => code.to_string(),
            },
            (V6, v6::PACKET_TOO_BIG, _) => format!("F-{}", header.word),
            (V6, v6::PARAMETER_PROBLEM, v6::UNKNOWN_NEXT_HEADER) => "P".into(),
            (_, kind, code) => format!("{kind}/{code}"),
        })
    }
}

pub struct Answer {
    from: IpAddr,
    node: Option<NodeId>,
    verdict: Verdict,
    time: Duration,
}

impl Answer {
    /// Of a whole ICMP packet.
    pub fn of(packet: &[u8], time: Duration) -> Option<Self> {
        let (ip, (_, message)) = (Ip::of(packet)?, ip::payload(packet)?);
        let (header, layout) =
            (IcmpHeader::at(message, 0)?, if ip.family() == Family::V4 { multipart::ICMP4 } else { multipart::ICMP6 });
        let node = NodeId::find(layout.split(header, &message[IcmpHeader::LEN..]).1);
        Some(Self { from: ip.source(), node, verdict: Verdict::of(ip.family(), *header), time })
    }
}

/// Sends a probe from this host's own stack. `hop_limit` starts at 1.
pub fn from_host(mut target: SocketAddr, hop_limit: u8, wait: Duration) -> io::Result<Option<Answer>> {
    target.set_port(FIRST_PORT + u16::from(hop_limit) - 1);
    probe::send(target, hop_limit, wait)
}

/// Whether to probe further.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    OnTheWay,
    Reached,
    Refused,
}

/// The answers to the probes of one hop limit.
pub struct Hop {
    number: u8,
    answers: Vec<Option<Answer>>,
}

impl Hop {
    /// The probes go together, so that a silent hop costs one wait.
    pub fn probe(
        number: u8,
        probes: u8,
        send: impl Fn() -> anyhow::Result<Option<Answer>> + Sync,
    ) -> anyhow::Result<Self> {
        thread::scope(|scope| {
            let threads: Vec<_> = (0..probes).map(|_| scope.spawn(&send)).collect();
            let answers = threads.into_iter().map(|thread| thread.join().expect("a probe does not panic"));
            Ok(Self { number, answers: answers.collect::<anyhow::Result<_>>()? })
        })
    }

    pub fn outcome(&self) -> Outcome {
        let verdicts = || self.answers.iter().flatten().map(|answer| &answer.verdict);
        if verdicts().any(|verdict| *verdict == Verdict::Reached) {
            Outcome::Reached
        } else if verdicts().next().is_some() && verdicts().all(|verdict| *verdict != Verdict::Expired) {
            Outcome::Refused
        } else {
            Outcome::OnTheWay
        }
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:2} ", self.number)?;
        let mut last = None;
        for answer in &self.answers {
            let Some(Answer { from, node, verdict, time }) = answer else {
                f.write_str(" *")?;
                continue;
            };
            // Routers that share 192.0.0.8 differ only in the node.
            if last.replace((from, node)) != Some((from, node)) {
                write!(f, " {from}")?;
                if let Some(NodeId { address, name }) = node.as_ref().filter(|node| **node != NodeId::default()) {
                    f.write_str(" node")?;
                    address.iter().try_for_each(|address| write!(f, " {address}"))?;
                    // The name comes from the network, and must not reach a terminal as commands.
                    name.iter().try_for_each(|name| write!(f, " {name:?}"))?;
                }
            }
            write!(f, "  {:.3} ms", time.as_secs_f64() * 1e3)?;
            if let Verdict::Refused(mark) = verdict {
                write!(f, " !{mark}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(node: Option<NodeId>, verdict: Verdict) -> Option<Answer> {
        Some(Answer { from: [192, 0, 0, 8].into(), node, verdict, time: Duration::from_micros(1500) })
    }

    #[test]
    fn reads_each_family_by_its_own_numbers() {
        let verdict = |family, kind, code| Verdict::of(family, IcmpHeader::new(kind, code, 1400));
        assert_eq!([verdict(Family::V4, 11, 0), verdict(Family::V6, 3, 0)], [Verdict::Expired, Verdict::Expired]);
        assert_eq!([verdict(Family::V4, 3, 3), verdict(Family::V6, 1, 4)], [Verdict::Reached, Verdict::Reached]);
        for (mark, four, six) in [("N", 0, (1, 0)), ("H", 1, (1, 3)), ("F-1400", 4, (2, 0)), ("X", 13, (1, 1))] {
            assert_eq!(verdict(Family::V4, 3, four), Verdict::Refused(mark.into()));
            assert_eq!(verdict(Family::V6, six.0, six.1), Verdict::Refused(mark.into()));
        }
    }

    #[test]
    fn names_each_node_once_and_escapes_its_name() {
        let node = |address: &str, name: Option<&str>| {
            answer(Some(NodeId { address: address.parse().ok(), name: name.map(Into::into) }), Verdict::Expired)
        };
        let answers = vec![node("5f00::1", None), None, node("5f00::1", None), node("5f00::2", Some("p\x1b\n"))];
        assert_eq!(
            Hop { number: 2, answers }.to_string(),
            r#" 2  192.0.0.8 node 5f00::1  1.500 ms *  1.500 ms 192.0.0.8 node 5f00::2 "p\u{1b}\n"  1.500 ms"#
        );
    }

    #[test]
    fn goes_on_while_one_path_does() {
        let outcome = |answers| Hop { number: 1, answers }.outcome();
        let refused = || answer(None, Verdict::Refused("H".into()));
        assert_eq!(outcome(vec![None]), Outcome::OnTheWay);
        assert_eq!(outcome(vec![refused(), answer(None, Verdict::Expired)]), Outcome::OnTheWay);
        assert_eq!(outcome(vec![refused(), None]), Outcome::Refused);
        assert_eq!(outcome(vec![refused(), answer(None, Verdict::Reached)]), Outcome::Reached);
    }
}
