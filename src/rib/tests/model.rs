//! Random changes and failures, against a model that works each lookup out from the list of routes.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;

#[derive(Clone, Debug, PartialEq)]
enum To {
    Via(Vec<NextHop>),
    Policy(usize),
    Blackhole,
    Connected(PortId),
}

type Key = (IpNet, u8);

#[derive(Clone, Debug)]
enum Step {
    Apply(Vec<(Key, Option<To>)>),
    Reload(Vec<(Key, To)>),
    Policy(usize, Vec<IpAddr>),
    Link(PortId, bool),
    Switch(PortId, bool),
    Neighbor(NextHop, bool),
}

#[derive(Default)]
struct Model {
    file: BTreeMap<Key, To>,
    applied: BTreeMap<Key, To>,
    /// The first segment of each list.
    policies: [Vec<IpAddr>; 2],
    no_carrier: BTreeSet<PortId>,
    shut: BTreeSet<PortId>,
    silent: BTreeSet<NextHop>,
}

impl Model {
    fn is_up(&self, port: PortId) -> bool {
        !self.no_carrier.contains(&port) && !self.shut.contains(&port)
    }

    /// What is left of a route that is usable.
    fn usable(&self, to: &To) -> Option<To> {
        match to {
            To::Via(hops) => {
                let hops = hops.iter().copied().filter(|hop| self.is_up(hop.port) && !self.silent.contains(hop));
                Some(Vec::from_iter(hops)).filter(|hops| !hops.is_empty()).map(To::Via)
            }
            To::Policy(policy) => self.lists(*policy).iter().any(Option::is_some).then(|| to.clone()),
            To::Connected(port) => self.is_up(*port).then(|| to.clone()),
            To::Blackhole => Some(To::Blackhole),
        }
    }

    fn lists(&self, policy: usize) -> Vec<Option<To>> {
        self.policies[policy].iter().map(|first| self.lookup(*first).filter(|to| *to != To::Blackhole)).collect()
    }

    fn lookup(&self, address: IpAddr) -> Option<To> {
        let connected = (0..3).map(|port| ((IpNet::new_assert(hop(port, 0).address, 64), 0), To::Connected(port)));
        let all: BTreeMap<_, _> = self.file.clone().into_iter().chain(self.applied.clone()).chain(connected).collect();
        let mut matching: Vec<_> = all.iter().filter(|((prefix, _), _)| prefix.contains(&address)).collect();
        matching.sort_by_key(|((prefix, distance), _)| (u8::MAX - prefix.prefix_len(), *distance));
        for routes in matching.chunk_by(|((a, _), _), ((b, _), _)| a == b) {
            let best = routes.iter().find_map(|(_, to)| self.usable(to));
            if best.is_some() || routes.iter().any(|(_, to)| matches!(to, To::Policy(_))) {
                return best;
            }
        }
        None
    }
}

/// What the FIB does with a packet that it has found `action` for.
fn outcome(fib: &Fib, action: Action) -> Option<To> {
    match action.kind() {
        Kind::Via | Kind::Balance => {
            let ready = fib.groups().members(action.index()).filter(|hop| hop.state == Reach::Ready);
            let hops = Vec::from_iter(ready.map(|hop| NextHop { port: hop.exit.port, address: hop.address.unwrap() }));
            (!hops.is_empty()).then_some(To::Via(hops))
        }
        Kind::Steer => lists(fib, action.index()).iter().any(Option::is_some).then_some(To::Policy(action.index())),
        Kind::Connected => {
            Some(fib.port_of(action)).filter(|port| fib.link(*port).state != Reach::LinkDown).map(To::Connected)
        }
        Kind::Blackhole => Some(To::Blackhole),
        _ => None,
    }
}

fn lists(fib: &Fib, policy: usize) -> Vec<Option<To>> {
    let tunnels = fib.tunnels().of(&fib.policies[policy], false);
    tunnels.map(|tunnel| outcome(fib, Action::new(Kind::Via, tunnel.group))).collect()
}

/// Few bits differ, so prefixes nest. Those from 0x40 on are for first segments, and hold no policy.
fn addresses() -> Vec<IpAddr> {
    let six = [0x2001u16, 0x2401, 0x5f00, 0x5f01].into_iter().flat_map(|top| {
        [[0, 0], [1, 0], [1, 1], [0x8000, 1]].map(|[second, last]| IpAddr::from([top, second, 0, 0, 0, 0, 0, last]))
    });
    let four = [[10, 0, 0, 1], [10, 0, 1, 1], [10, 128, 0, 1], [11, 0, 0, 1]].map(IpAddr::from);
    six.chain(four).chain((0..3).map(|port| hop(port, 9).address)).collect()
}

fn is_first_segment(address: &IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.octets()[0] == 0x5f)
}

fn route(with_policies: bool) -> impl Strategy<Value = (Key, To)> {
    let hops = prop::sample::subsequence(Vec::from_iter((0..6).map(|n| hop(n / 2, 2 + n % 2))), 1..3);
    let to = prop_oneof![6 => hops.prop_map(To::Via), 2 => (0..2usize).prop_map(To::Policy), 1 => Just(To::Blackhole)];
    let lengths = prop::sample::select(vec![0, 3, 7, 8, 15, 16, 24, 32, 64, 100, 128]);
    (prop::sample::select(addresses()), lengths, 2..4u8, to).prop_map(move |(address, len, distance, to)| {
        let prefix = IpNet::new(address, len).unwrap_or(address.into()).trunc();
        let may_steer =
            with_policies && !addresses().iter().any(|first| is_first_segment(first) && prefix.contains(first));
        ((prefix, distance), if matches!(to, To::Policy(_)) && !may_steer { To::Via(vec![hop(0, 2)]) } else { to })
    })
}

fn step() -> impl Strategy<Value = Step> {
    let edit = (route(true), prop::bool::weighted(0.65)).prop_map(|((key, to), sets)| (key, sets.then_some(to)));
    let firsts = prop::sample::subsequence(Vec::from_iter(addresses().into_iter().filter(is_first_segment)), 1..4);
    prop_oneof![
        6 => prop::collection::vec(edit, 1..12).prop_map(Step::Apply),
        1 => prop::collection::vec(route(false), 0..20).prop_map(Step::Reload),
        1 => (0..2usize, firsts).prop_map(|(policy, firsts)| Step::Policy(policy, firsts)),
        2 => (0..3u16, any::<bool>()).prop_map(|(port, up)| Step::Link(port, up)),
        1 => (0..3u16, any::<bool>()).prop_map(|(port, up)| Step::Switch(port, up)),
        2 => (0..3u16, 2..4u16, any::<bool>()).prop_map(|(port, host, answers)| Step::Neighbor(hop(port, host), answers)),
    ]
}

fn written((prefix, distance): Key, to: Option<&To>) -> Value {
    let mut route = json!({"prefix": prefix.to_string(), "distance": distance});
    match to {
        Some(To::Via(hops)) => route["via"] = hops.iter().map(|hop| json!(hop.address)).collect(),
        Some(To::Policy(policy)) => route["policy"] = json!(policy),
        Some(_) => route["via"] = json!("blackhole"),
        None => {}
    }
    route
}

fn mark<T: Ord>(set: &mut BTreeSet<T>, item: T, is_in: bool) {
    _ = if is_in { set.insert(item) } else { set.remove(&item) };
}

fn take(step: Step, rig: &mut Rig, model: &mut Model) {
    match step {
        Step::Apply(edits) => {
            let mut edits: BTreeMap<_, _> = edits.into_iter().collect();
            edits.retain(|key, to| to.is_some() || model.applied.contains_key(key) || !model.file.contains_key(key));
            let those = |sets| {
                Vec::from_iter(
                    edits.iter().filter(|(_, to)| to.is_some() == sets).map(|(key, to)| written(*key, to.as_ref())),
                )
            };
            rig.apply(json!({"set": {"routes": those(true)}, "delete": {"routes": those(false)}}));
            model.applied.retain(|key, _| !edits.contains_key(key));
            model.applied.extend(edits.into_iter().filter_map(|(key, to)| Some((key, to?))));
        }
        Step::Reload(routes) => {
            model.file = routes.into_iter().collect();
            let routes = Vec::from_iter(model.file.iter().map(|(key, to)| written(*key, Some(to))));
            rig.carry_out(rig.running.reload(file(&routes)).unwrap(), |_| ());
        }
        Step::Policy(policy, firsts) => {
            let lists = Vec::from_iter(firsts.iter().map(|first| json!({"segments": [first]})));
            rig.apply(json!({"set": {"policies": {policy.to_string(): {"lists": lists}}}}));
            model.policies[policy] = firsts;
        }
        Step::Link(port, up) => {
            rig.link(port, up);
            mark(&mut model.no_carrier, port, !up);
        }
        Step::Switch(port, up) => {
            rig.carry_out(rig.running.switch(PORTS[usize::from(port)], up).unwrap(), |_| ());
            mark(&mut model.shut, port, !up);
        }
        Step::Neighbor(hop, answers) => {
            rig.hear(hop, if answers { THERE } else { Presence::Silent });
            mark(&mut model.silent, hop, !answers);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(96))]

    #[test]
    fn lookups_agree_with_the_model_after_any_changes_and_failures(steps in prop::collection::vec(step(), 1..50)) {
        let (mut rig, mut model) = (Rig::new(&[]), Model::default());
        let at_first = rig.rib.chains.len();
        let policies = (0..2).map(|policy| Step::Policy(policy, vec![addresses()[8 + policy]]));
        policies.for_each(|step| take(step, &mut rig, &mut model));
        for step in steps {
            take(step, &mut rig, &mut model);
            let fib = rig.node.fib.current();
            for address in addresses() {
                let wanted = model.lookup(address);
                let shown = rig.rib.lookup(&fib, DEFAULT_TABLE, address).is_some_and(|row| row.inactive.is_none());
                prop_assert_eq!((outcome(&fib, rig.action(address)), shown), (wanted.clone(), wanted.is_some()), "{}", address);
            }
            prop_assert_eq!([lists(&fib, 0), lists(&fib, 1)], [model.lists(0), model.lists(1)]);
        }

        // Nothing is left behind.
        take(Step::Reload(Vec::new()), &mut rig, &mut model);
        take(Step::Apply(model.applied.keys().map(|key| (*key, None)).collect()), &mut rig, &mut model);
        prop_assert_eq!(rig.rib.chains.len(), at_first);
        prop_assert!(rig.rib.take_next_hops().iter().all(|(_, is_used)| !is_used));
    }
}
