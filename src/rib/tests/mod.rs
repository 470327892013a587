//! Random changes and failures, against a `model` that is rebuilt from nothing.

mod model;

use std::net::{IpAddr, Ipv4Addr};

use serde_json::{Value, json};

use super::*;
use crate::{
    config::{ConfigError, ConfigFile, DEFAULT_TABLE, Plan, Request, Running},
    fib::{Action, Hop, Kind},
    node::{Mode, Node},
    wire::ethernet::Mac,
};

const PORTS: [&str; 3] = ["a", "b", "c"];
const THERE: Presence = Presence::At(Mac { octets: [2, 0, 0, 0, 0, 9] });

/// A node without threads. Port n has the subnet fd00:n::/64.
struct Rig {
    node: Node,
    rib: Rib,
    running: Running,
    hardware: Hardware,
}

fn file(routes: &[Value]) -> ConfigFile {
    let ports: Value =
        PORTS.iter().zip(0..).map(|(name, n)| (*name, json!({"addresses": [format!("fd00:{n}::1/64")]}))).collect();
    let file = json!({"node": {"address": "2001:db8::1"}, "ports": ports, "routes": routes});
    ConfigFile::parse(file.to_string().as_bytes()).unwrap()
}

fn hop(port: PortId, host: u16) -> NextHop {
    NextHop { port, address: [0xfd00, port, 0, 0, 0, 0, 0, host].into() }
}

impl Rig {
    /// Hosts 2 and 3 on each port have answered.
    fn new(routes: &[Value]) -> Self {
        let (running, routes) = Running::start(file(routes));
        let hardware = Hardware { unknown_neighbors: None, ..Hardware::simulated(1, 0) };
        let (node, rib) = Node::new(running.config(), routes, &hardware, Mode::Live).unwrap();
        let mut rig = Self { node, rib, running, hardware };
        (0..3).for_each(|port| (2..=3).for_each(|host| rig.hear(hop(port, host), THERE)));
        rig
    }

    fn hear(&mut self, hop: NextHop, presence: Presence) {
        self.node.fib.change(|fib| self.rib.learn(fib, &[], &[(hop, presence)]));
    }

    fn link(&mut self, port: PortId, up: bool) {
        self.node.fib.change(|fib| self.rib.learn(fib, &[(port, up)], &[]));
    }

    fn plan(&self, change: &Value) -> Result<Plan, ConfigError> {
        self.running.apply(&Request::parse(change.to_string().as_bytes())?)
    }

    #[track_caller]
    fn apply(&mut self, change: Value) {
        self.carry_out(self.plan(&change).unwrap(), |_| ());
    }

    /// `look` is called after each step.
    fn carry_out(&mut self, mut plan: Plan, mut look: impl FnMut(&mut Self)) {
        let old = self.node.settings();
        let new = Some(plan.config()).filter(|new| !Arc::ptr_eq(new, &old.config));
        let new = new.map(|new| old.next(new.clone(), &self.hardware, &self.node.ledger).unwrap());
        let (mut change, mut is_done) = (Change::new(&old, new, std::mem::take(&mut plan.routes)), false);
        while !is_done {
            is_done = self.node.fib.change(|fib| self.rib.step(fib, &mut change));
            look(self);
        }
        self.running.commit(plan);
    }

    fn action(&self, address: IpAddr) -> Action {
        self.node.fib.current().lookup(DEFAULT_TABLE, address)
    }

    /// The next hops that packets to `address` are given to, and which are ready for them.
    fn next_hops(&self, address: IpAddr) -> Vec<IpAddr> {
        let fib = self.node.fib.current();
        let ready = fib.exits(self.action(address), address).into_iter().filter(|hop| hop.state == Reach::Ready);
        ready.filter_map(|hop| hop.address).collect()
    }
}

fn via(prefix: &str, hops: &[NextHop]) -> Value {
    json!({"prefix": prefix, "via": Vec::from_iter(hops.iter().map(|hop| hop.address))})
}

const HOST: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 1, 0, 1));

#[test]
fn a_route_keeps_its_old_next_hop_until_the_new_one_answers_or_is_found_silent() {
    let (old, new) = (hop(0, 2), hop(1, 9));
    for (outcome, used) in [(THERE, vec![new.address]), (Presence::Silent, vec![])] {
        let mut rig = Rig::new(&[via("10.1.0.0/16", &[old])]);
        rig.apply(json!({"set": {"routes": [via("10.1.0.0/16", &[new])]}}));
        assert_eq!(rig.next_hops(HOST), [old.address]);
        assert!(rig.rib.tidy(&rig.node.fib.current()).is_none());
        rig.hear(new, outcome);
        assert_eq!(rig.next_hops(HOST), used);

        let mut change = rig.rib.tidy(&rig.node.fib.current()).unwrap();
        rig.node.fib.change(|fib| rig.rib.step(fib, &mut change));
        assert_eq!(rig.next_hops(HOST), used);
        assert!(rig.rib.take_next_hops().contains(&(old, false)));
    }
}

#[test]
fn the_flows_of_the_others_stay_where_they_are_and_those_of_the_failed_spread_evenly() {
    let members = [hop(0, 2), hop(0, 3), hop(1, 2), hop(2, 2)];
    let mut rig = Rig::new(&[via("10.1.0.0/16", &members)]);
    let routes = members.iter().zip(0..).map(|(hop, n)| via(&format!("5f00:{n}::/32"), &[*hop]));
    let lists = (0..4).map(|n| json!({"segments": [format!("5f00:{n}::1")]}));
    rig.apply(json!({"set": {"routes": Vec::from_iter(routes), "policies": {"p": {"lists": Vec::from_iter(lists)}}}}));
    let by_group = |rig: &Rig, fib: &Fib, flow| fib.groups().choose::<false>(rig.action(HOST).index(), flow);
    let by_list = |_: &Rig, fib: &Fib, flow| {
        fib.groups().choose::<false>(
            fib.tunnels().get(fib.tunnels().choose::<false>(&fib.policies[0], flow, false)?)?.group as usize,
            flow,
        )
    };
    for choose in [by_group as fn(&Rig, &Fib, u64) -> Option<usize>, by_list] {
        let places = |rig: &Rig| {
            let (fib, key) = (rig.node.fib.current(), rig.node.settings().flow_keys[0]);
            let place =
                |n| fib.groups().hop(choose(rig, &fib, key.mix(key.mix(n, 1), 2))?).and_then(|hop: &Hop| hop.address);
            (0..6000).map(|n| place(n).unwrap()).collect::<Vec<_>>()
        };
        let all_well = places(&rig);
        let mut before = all_well.clone();
        for (failed, left) in [(members[1], 3), (members[3], 2)] {
            rig.hear(failed, Presence::Silent);
            let after = places(&rig);
            assert!(before.iter().zip(&after).all(|(old, new)| (old == new) != (*old == failed.address)));
            let share = after.iter().filter(|place| **place == members[0].address).count();
            assert!(share.abs_diff(6000 / left) < 200, "{share} with {left} left");
            before = after;
        }
        members.iter().for_each(|member| rig.hear(*member, THERE));
        assert_eq!(places(&rig), all_well);
    }
}

#[test]
fn a_large_change_leaves_no_gap_and_a_failure_then_touches_no_prefix() {
    let subnets = |len: u8, count: u32, to: NextHop| {
        Vec::from_iter((0..count).map(|n| via(&format!("{}/{len}", Ipv4Addr::from(10 << 24 | n << (32 - len))), &[to])))
    };
    let backup = via("0.0.0.0/0", &[hop(2, 2)]);
    let mut rig = Rig::new(&[subnets(21, 5000, hop(0, 2)), vec![backup.clone()]].concat());
    let hosts = || (0..10_000).step_by(37).map(|n| IpAddr::from(Ipv4Addr::from(10 << 24 | n << 10 | 1)));
    let (halved, mut steps) = (file(&[subnets(22, 10_000, hop(1, 2)), vec![backup]].concat()), 0);
    rig.carry_out(rig.running.reload(halved).unwrap(), |rig| {
        steps += 1;
        assert!(hosts().all(|host| rig.next_hops(host) != [hop(2, 2).address]));
    });
    assert!(steps > 5 && hosts().all(|host| rig.next_hops(host) == [hop(1, 2).address]));

    let leaves = |rig: &Rig| {
        let fib = rig.node.fib.current();
        Vec::from_iter(hosts().map(|host| fib.trie().find(fib.tables[0].roots[0], &crate::fib::key(host))))
    };
    let before = leaves(&rig);
    rig.link(1, false);
    assert!(hosts().all(|host| rig.next_hops(host) == [hop(2, 2).address]));
    assert_eq!(leaves(&rig), before);
}

#[test]
fn a_link_that_fails_during_a_large_change_is_left_before_the_next_step() {
    let mut rig = Rig::new(&[via("10.1.0.0/16", &[hop(0, 2), hop(1, 2)])]);
    let routes = (0..9000).map(|n| via(&format!("11.{}.{}.0/24", n / 256, n % 256), &[hop(0, 2), hop(1, 2)]));
    let mut steps = 0;
    rig.carry_out(rig.plan(&json!({"set": {"routes": Vec::from_iter(routes)}})).unwrap(), |rig| {
        steps += 1;
        rig.link(1, steps < 2);
        assert_eq!(rig.next_hops(HOST).len(), if steps < 2 { 2 } else { 1 });
    });
    assert!(steps > 4 && [0, 35].iter().all(|n| rig.next_hops([11, *n, 0, 1].into()) == [hop(0, 2).address]));
}

#[test]
fn a_route_never_follows_its_port_into_another_vrf() {
    let routes: Vec<_> = (0..5000).map(|n| via(&format!("10.{}.{}.0/24", n / 256, n % 256), &[hop(0, 2)])).collect();
    let mut rig = Rig::new(&routes);
    let neighbors = json!([{"address": hop(0, 2).address, "mac": "02:00:00:00:00:09"}]);
    let moved = json!({"set": {
        "ports": {"a": {"vrf": "red", "addresses": ["fd00:0::1/64"], "neighbors": neighbors}},
        "routes": Vec::from_iter(routes.iter().map(|route| json!({"prefix": route["prefix"], "via": "blackhole"}))),
    }});
    rig.carry_out(rig.plan(&moved).unwrap(), |rig| assert!(rig.next_hops([10, 19, 0, 1].into()).is_empty()));
    assert_eq!(rig.action([10, 19, 0, 1].into()).kind(), Kind::Blackhole);
}

#[test]
fn routes_leave_a_policy_in_the_step_that_changes_it() {
    let mut rig = Rig::new(&[via("5f00::/16", &[hop(0, 2)])]);
    let routes = |policy| {
        Vec::from_iter(
            (0..5000).map(|n| json!({"prefix": format!("10.{}.{}.0/24", n / 256, n % 256), "policy": policy})),
        )
    };
    let (red, blue) = (json!({"segments": ["5f00::a"]}), json!({"segments": ["5f00::b"]}));
    rig.apply(json!({"set": {"policies": {"p": red}, "routes": routes("p")}}));
    let renumbered = rig.plan(&json!({"set": {"policies": {"p": blue, "q": red}, "routes": routes("q")}}));
    rig.carry_out(renumbered.unwrap(), |rig| {
        assert_eq!(rig.action([10, 19, 0, 1].into()), Action::new(Kind::Steer, 1))
    });
}

#[test]
fn a_policy_fails_with_the_one_that_it_is_nested_in() {
    let mut rig = Rig::new(&[via("5f00:1::/32", &[hop(0, 2)])]);
    rig.apply(json!({"set": {
        "policies": {"inner": {"segments": ["5f00:1::1"]}, "bound": {"segments": ["5f00:9::b6"]}, "steered": {"segments": ["5f00:2::1"]}},
        "sids": [{"sid": "5f00:9::b6", "behavior": "End.B6.Encaps", "policy": "inner"}],
        "routes": [{"prefix": "5f00:2::/32", "policy": "bound"}],
    }}));
    assert_eq!(rig.rib.notices, []);
    for up in [false, true] {
        rig.link(0, up);
        let all = [Notice::Policy(0, up), Notice::Policy(1, up), Notice::Policy(2, up), Notice::Sid(0, up)];
        assert_eq!(std::mem::take(&mut rig.rib.notices), all);
    }
    rig.apply(json!({"set": {"routes": [{"prefix": "5f00:1::/48", "via": "blackhole"}]}}));
    assert_eq!(rig.rib.notices.len(), 4);
    assert_eq!(
        rig.rib.list_faults(&rig.node.fib.current(), 0),
        [Some("5f00:1::1 cannot be reached: its route discards packets".into())]
    );
}
