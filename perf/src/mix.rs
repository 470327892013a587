//! Traffic as a router sees it: no packet has its neighbour's destination, SID or port.

use std::{collections::HashSet, rc::Rc};

use serde_json::json;
use testkit::*;

use crate::{case::Case, random::random, traffic::*};

/// How much there is to choose from.
#[derive(Clone, Copy)]
pub struct Size {
    /// Remote nodes, and as many customers' prefixes.
    pub destinations: usize,
    /// SIDs or policies of each kind.
    pub services: usize,
    pub segments: usize,
    pub frames: usize,
}

pub const USUAL: Size = Size { destinations: 1000, services: 64, segments: 2, frames: 2048 };

/// A packet, and all that the node may make of it.
pub type Flow = (Vec<u8>, Vec<Vec<u8>>);
/// Makes the packet of a flow number.
pub type Maker = Box<dyn Fn(&mut Dice, usize) -> Flow>;
/// Configures one kind of traffic.
pub type Kind = fn(&mut Mix) -> Maker;

pub struct Dice {
    pub size: Size,
    throws: usize,
}

impl Dice {
    pub fn below(&mut self, count: usize) -> usize {
        self.throws += 1;
        random(self.throws) as usize % count
    }

    pub fn one_of<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[self.below(all.len())]
    }

    /// The 16 bits that name a remote node.
    pub fn node(&mut self) -> usize {
        FIRST_NODE + self.below(self.size.destinations)
    }

    pub fn remote_sid(&mut self) -> String {
        format!("5f00:0:{:x}::d", self.node())
    }

    /// A host in one of the customers' prefixes.
    pub fn host(&mut self, network: u8) -> String {
        format!("{}.7", subnet(network, self.below(self.size.destinations)))
    }
}

const FIRST_NODE: usize = 0x100;

/// The first three bytes of a customer's prefix.
pub fn subnet(network: u8, n: usize) -> String {
    format!("{network}.{}.{}", n / 256, n % 256)
}

/// A policy, and the SID that is bound to it.
pub struct Binding {
    pub sid: String,
    pub lists: Vec<Vec<String>>,
}

impl Binding {
    pub fn policy(&self) -> String {
        self.sid.replace(':', "-")
    }

    /// `inner` in each of its tunnels.
    pub fn around(&self, source: &str, inner: &[u8]) -> Vec<Vec<u8>> {
        let path = |list: &Vec<String>| tunnel(source, &Vec::from_iter(list.iter().map(String::as_str)), 0, inner);
        self.lists.iter().map(path).collect()
    }
}

/// A case while it is put together.
pub struct Mix {
    pub case: Case,
    pub dice: Dice,
    /// The SIDs that are taken.
    functions: usize,
}

impl Mix {
    pub fn of(name: &str, kinds: &[Kind], size: Size) -> Case {
        let mut case = Case::new(name, |_| Vec::new(), <[u8]>::to_vec);
        case.vpp = Some(Vec::new());
        let mut mix = Self { case, dice: Dice { size, throws: 0 }, functions: 0 };
        (0..size.destinations).for_each(|n| mix.route(n, &format!("5f00:0:{:x}::/48", FIRST_NODE + n)));
        let makers: Vec<_> = kinds.iter().map(|kind| kind(&mut mix)).collect();
        let flows: Rc<[Flow]> = (0..size.frames).map(|n| mix.dice.one_of(&makers)(&mut mix.dice, n)).collect();

        let relayed = flows.iter().filter(|(_, outcomes)| is_relayed(&outcomes[0]));
        let entries: HashSet<_> = relayed.map(|(packet, sent)| (source(packet), source(&sent[0]))).collect();
        let packets = flows.clone();
        Case {
            frames: size.frames,
            mappings: entries.len(),
            packet: Rc::new(move |n| packets[n].0.clone()),
            expect: Rc::new(move |n, _| flows[n].1.clone()),
            ..mix.case
        }
    }

    /// Adds a line to VPP's configuration.
    pub fn vpp(&mut self, line: String) {
        self.case.vpp.iter_mut().for_each(|lines| lines.push(line.clone()));
    }

    /// Every other route has both ports as ECMP, and the rest take turns.
    pub fn route(&mut self, n: usize, prefix: &str) {
        let uplinks = if n % 2 == 1 { &UPLINKS[..] } else { &UPLINKS[n / 2 % 2..][..1] };
        let via = |uplink: &Uplink| uplink.peer[usize::from(prefix.contains('.'))];
        self.case.routes.push(json!({"prefix": prefix, "via": Vec::from_iter(uplinks.iter().map(via))}));
        uplinks.iter().for_each(|link| self.vpp(format!("ip route add {prefix} via {} <{}>", via(link), link.name)));
    }

    /// A new SID for each service.
    pub fn sids(&mut self) -> Vec<String> {
        let first = 0x1000 + self.functions;
        self.functions += self.dice.size.services;
        (first..0x1000 + self.functions).map(|function| format!("5f00:0:3:{function:x}::")).collect()
    }

    /// A new policy for each service.
    pub fn bindings(&mut self, lists: usize) -> Vec<Binding> {
        self.sids().into_iter().map(|sid| self.binding(sid, lists)).collect()
    }

    pub fn binding(&mut self, sid: String, lists: usize) -> Binding {
        let list = |_| (0..self.dice.size.segments).map(|_| self.dice.remote_sid()).collect::<Vec<_>>();
        let lists: Vec<_> = (0..lists).map(list).collect();
        for (n, list) in lists.iter().enumerate() {
            let path = list.join(" next ");
            self.vpp(match n {
                0 => format!("sr policy add bsid {sid} next {path} encap"),
                _ => format!("sr policy mod bsid {sid} add sl next {path}"),
            });
        }
        let binding = Binding { sid, lists };
        let configured: Vec<_> = binding.lists.iter().map(|list| json!({"segments": list})).collect();
        self.case.more["policies"][binding.policy()] = json!({"lists": configured});
        binding
    }
}
