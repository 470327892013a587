//! Keeps a tap in Linux for each routed port, with its MAC address, MTU, VRF and addresses.
//!
//! Twins outlast the node, so that a restart does not renumber them.

use std::{
    collections::{BTreeMap, HashSet},
    io::{self, ErrorKind},
    os::fd::{AsFd, BorrowedFd},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ipnet::IpNet;

use super::{
    Pump,
    interfaces::{Interfaces, Link, Rtnetlink, set_sysctl},
    status,
};
use crate::{
    config::{
        Config, Linux, MAIN_TABLE, Port,
        learned::{Host, Twin},
    },
    fib::{PortState, Settings},
    ports::linux::Tun,
    support::netlink::{DATAGRAM, Socket},
    wire::{self, ipv6, neighbor},
};

/// By this, a later run knows the twins that it has no more use for.
const ALIAS: &str = "twin of an srv6-relay port";
const BEING_MADE: &str = "its VRF is being made";
/// Customers are on these links, so Linux is to believe nothing that they advertise. What comes
/// out of a tunnel arrives on a twin that its source is not behind.
const SYSCTLS: [(&str, &str, &str); 8] = [
    ("ipv6", "disable_ipv6", "0"),
    ("ipv6", "accept_ra", "0"),
    ("ipv6", "accept_redirects", "0"),
    ("ipv6", "accept_dad", "0"),
    ("ipv6", "keep_addr_on_down", "1"),
    ("ipv4", "accept_redirects", "0"),
    ("ipv4", "rp_filter", "0"),
    // Or an address that goes would take the others of its subnet along.
    ("ipv4", "promote_secondaries", "1"),
];

pub struct Twins {
    rtnetlink: Rtnetlink,
    news: Socket,
    interfaces: Interfaces,
    /// The index of each that is open, by its name.
    open: BTreeMap<String, u32>,
    /// The addresses that this run has added. Kernels before 5.18 do not remember that.
    added: HashSet<(u32, IpNet)>,
    /// By port.
    troubles: BTreeMap<String, String>,
    host: Host,
    /// Of the settings that it has followed.
    generation: Option<u32>,
}

impl Twins {
    pub fn open() -> Result<Self> {
        let news = Socket::listening(&[libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR])?;
        let (rtnetlink, (open, added, troubles, host)) = (Rtnetlink::open()?, Default::default());
        Ok(Self { interfaces: rtnetlink.interfaces()?, rtnetlink, news, open, added, troubles, host, generation: None })
    }

    /// Refuses a name that Linux has given to something else.
    pub fn check(&self, config: &Config) -> Result<()> {
        for (port, name) in config.ports.iter().filter_map(|port| Some((port, port.tap.as_ref()?))) {
            let is_free = self.interfaces.named(name).is_none_or(|link| link.is("tun"));
            ensure!(
                is_free,
                "Linux already has an interface `{name}`; give port `{}` another name there, with `tap`",
                port.name
            );
        }
        Ok(())
    }

    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Does nothing unless `settings` or Linux's interfaces have changed. Says whether a link or an address has gone.
    pub fn follow(&mut self, settings: &Settings, pump: &Pump) -> bool {
        let has_news = self.has_news();
        if self.generation.replace(settings.generation) == Some(settings.generation) && !has_news {
            return false;
        }
        let (before, mut troubles) = (self.supports(), BTreeMap::new());
        // A VRF, a twin in it, and then its addresses.
        for _ in 0..5 {
            match self.rtnetlink.interfaces() {
                Ok(interfaces) => self.interfaces = interfaces,
                Err(error) => log::error!("cannot read Linux's interfaces: {error}"),
            }
            self.remove_unwanted(&settings.config, pump);
            troubles = self.make_wanted(settings, pump);
            if !self.has_news() {
                break;
            }
        }
        for (port, trouble) in troubles.iter().filter(|(port, trouble)| self.troubles.get(*port) != Some(trouble)) {
            log::warn!("port `{port}` has no working twin: {trouble}");
        }
        self.troubles = troubles;
        self.host = self.survey(&settings.config);
        !before.is_subset(&self.supports())
    }

    fn has_news(&self) -> bool {
        let mut datagram = [0; DATAGRAM];
        let is_more =
            |_: &_| !self.news.receive(&mut datagram).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        (0..100_000).take_while(is_more).count() > 0
    }

    /// What Linux's routes rest on: the links that work, and their addresses.
    fn supports(&self) -> HashSet<(u32, Option<u32>, Option<IpNet>)> {
        let working = self.interfaces.by_index.values().filter(|link| link.has(libc::IFF_UP));
        working
            .flat_map(|link| {
                let addresses = link.addresses.iter().map(|(address, _)| Some(*address));
                addresses.chain(link.has(libc::IFF_LOWER_UP).then_some(None)).map(|it| (link.index, link.master, it))
            })
            .collect()
    }

    pub fn remove_all(mut self, pump: &Pump) {
        self.remove_unwanted(&Config::empty(), pump);
    }

    fn remove_unwanted(&mut self, config: &Config, pump: &Pump) {
        let has_table = |port: &&Port| config.number_of(port.table).is_some();
        let wanted: HashSet<_> = config.ports.iter().filter(has_table).filter_map(|port| port.tap.as_ref()).collect();
        let is_there = |name: &str, index| self.interfaces.named(name).is_some_and(|link| link.index == index);
        self.open
            .extract_if(.., |name, index| !wanted.contains(name) || !is_there(name, *index))
            .for_each(|(_, index)| pump.remove(index));
        self.added.retain(|(index, _)| self.interfaces.by_index.contains_key(index));
        for link in self
            .interfaces
            .by_index
            .values()
            .filter(|link| link.alias.as_deref() == Some(ALIAS) && !wanted.contains(&link.name))
        {
            _ = self.rtnetlink.delete_link(link.index);
        }
    }

    /// Takes each a step nearer to what it should be. Gives what is in the way.
    fn make_wanted(&mut self, settings: &Settings, pump: &Pump) -> BTreeMap<String, String> {
        let (config, mut troubles, mut masters) = (&settings.config, BTreeMap::new(), BTreeMap::new());
        if self.interfaces.named(Linux::SR0).is_none() {
            // A bridge without ports is as good, where the kernel has no dummies.
            let add = |kind| self.rtnetlink.add_link(Linux::SR0, kind, None);
            _ = add("dummy").or_else(|_| add("bridge")).inspect_err(|error| log::debug!("cannot make sr0: {error}"));
        }
        for (id, table) in config.tables.with_ids() {
            masters
                .insert(id, self.master(&table.name, config.number_of(id as u16)).map_err(|error| error.to_string()));
        }
        for (id, port, name) in config.ports.with_ids().filter_map(|(id, port)| Some((id, port, port.tap.as_ref()?))) {
            let master = masters[&usize::from(port.table)].clone();
            // It would stay behind in the VRF that its port has left.
            if let Some(index) = self.open.get(name).filter(|_| master.as_ref().is_err_and(|why| why != BEING_MADE)) {
                _ = self.rtnetlink.delete_link(*index);
            }
            let master = master.map_err(|why| anyhow!(why));
            if let Err(error) = master.and_then(|master| self.make(name, port, &settings.ports[id], master, pump)) {
                troubles.insert(port.name.clone(), format!("{error:#}"));
            }
        }
        troubles
    }

    /// The VRF device for a table, unless that is the main one.
    fn master(&self, name: &str, table: Option<u32>) -> Result<Option<u32>> {
        match table.with_context(|| format!("VRF `{name}` has no `table` under `vrfs`"))? {
            MAIN_TABLE => Ok(None),
            table if self.interfaces.vrf(table).is_some() => Ok(self.interfaces.vrf(table).map(|vrf| vrf.index)),
            table => match self.rtnetlink.add_link(name, "vrf", Some(table)) {
                Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                    bail!("this kernel has no VRFs; table {table} is still followed")
                }
                Err(error) => bail!("cannot make the VRF device `{name}` for table {table}: {error}"),
                Ok(()) => {
                    // Linux takes End.DT4 and End.DT46 only so, and zebra sends only what Linux has taken.
                    set_sysctl("vrf/strict_mode", "1");
                    bail!(BEING_MADE)
                }
            },
        }
    }

    fn make(&mut self, name: &str, port: &Port, state: &PortState, master: Option<u32>, pump: &Pump) -> Result<()> {
        let Some(link) = self.open.get(name).and_then(|index| self.interfaces.by_index.get(index)) else {
            let tap = Tun::tap(name)
                .and_then(|tap| tap.persist().map(|()| tap))
                .with_context(|| format!("cannot make the tap `{name}`"))?;
            let index = tap.index()?;
            SYSCTLS.iter().for_each(|(family, key, value)| set_sysctl(&format!("{family}/conf/{name}/{key}"), value));
            self.rtnetlink.set(index, libc::IFLA_IFALIAS, ALIAS.as_bytes())?;
            self.rtnetlink.set(index, libc::IFLA_ADDRESS, &state.mac.octets)?;
            self.rtnetlink.set(index, libc::IFLA_MTU, &u32::from(state.mtu).to_ne_bytes())?;
            self.rtnetlink.set(index, libc::IFLA_MASTER, &master.unwrap_or(0).to_ne_bytes())?;
            // Only now: one that a routing daemon shuts later stays so.
            self.rtnetlink.set_up(index)?;
            self.open.insert(name.to_owned(), index);
            return Ok(pump.add(index, tap, false)?);
        };
        let set = |is_wrong: bool, kind, value: &[u8]| {
            if is_wrong { self.rtnetlink.set(link.index, kind, value) } else { Ok(()) }
        };
        set(link.mac != Some(state.mac), libc::IFLA_ADDRESS, &state.mac.octets)
            .context("cannot set its MAC address")?;
        set(link.mtu != u32::from(state.mtu), libc::IFLA_MTU, &u32::from(state.mtu).to_ne_bytes())
            .context("cannot set its MTU")?;
        set(link.master != master, libc::IFLA_MASTER, &master.unwrap_or(0).to_ne_bytes())
            .context("cannot set its VRF")?;
        set_addresses(&self.rtnetlink, link, port, state, &mut self.added).context("cannot set its addresses")
    }

    fn survey(&self, config: &Config) -> Host {
        let (mut host, interfaces) = (Host::default(), &self.interfaces);
        let twin = |port: &Port| interfaces.by_index.get(self.open.get(port.tap.as_ref()?)?);
        let mut own = Vec::new();
        for (port, link) in config.ports.iter().filter_map(|port| Some((port, twin(port)?))) {
            let is_added = |(address, is_ours): &&(IpNet, bool)| {
                !is_ours && !self.added.contains(&(link.index, *address)) && wire::is_unicast(address.addr())
            };
            let addresses = link.addresses.iter().filter(is_added).map(|(address, _)| *address).collect();
            host.twins
                .insert(port.name.clone(), Twin { index: link.index, table: interfaces.table_of(link), addresses });
            own.push(link);
        }
        for link in interfaces.by_index.values() {
            let is_vrf = link.has(libc::IFF_LOOPBACK) || link.table.is_some();
            host.vrfs.extend(is_vrf.then(|| (link.index, interfaces.table_of(link))));
            own.extend((is_vrf || link.is("dummy") || link.name == Linux::SR0).then_some(link));
        }
        for link in own {
            let addresses =
                link.addresses.iter().map(|(address, _)| address.addr()).filter(|address| wire::is_routable(*address));
            host.addresses.extend(addresses.map(|address| (interfaces.table_of(link), address)));
        }
        host
    }

    pub fn states(&self, config: &Config) -> Vec<status::Twin> {
        let state = |port: &Port| {
            let (name, link) = (port.tap.clone()?, port.twin.and_then(|index| self.interfaces.by_index.get(&index)));
            let reason = self.troubles.get(&port.name).cloned().or(match link {
                None => Some("it is being made".into()),
                Some(link) if !link.has(libc::IFF_UP) => Some("it is shut in Linux".into()),
                Some(link) => (!link.has(libc::IFF_LOWER_UP)).then(|| "its port is down".into()),
            });
            Some(status::Twin { port: port.name.clone(), name, up: reason.is_none(), reason })
        };
        config.ports.iter().filter_map(state).collect()
    }
}

/// Adds those of the port, and removes those that it no longer has. Others are left to whoever added them.
fn set_addresses(
    rtnetlink: &Rtnetlink,
    link: &Link,
    port: &Port,
    state: &PortState,
    added: &mut HashSet<(u32, IpNet)>,
) -> io::Result<()> {
    let link_local = IpNet::new_assert(neighbor::link_local(state.mac).into(), 64);
    let can_have = |address: &IpNet| address.addr().is_ipv4() || usize::from(state.mtu) >= ipv6::MIN_MTU;
    let wanted = Vec::from_iter(port.written_addresses().iter().copied().chain([link_local]).filter(can_have));
    for &(address, is_ours) in link.addresses.iter().filter(|(address, _)| !wanted.contains(address)) {
        if added.remove(&(link.index, address)) || is_ours {
            rtnetlink.set_address(link.index, address, false)?;
        }
    }
    for &address in
        wanted.iter().filter(|wanted| link.addresses.iter().all(|(address, _)| address.addr() != wanted.addr()))
    {
        rtnetlink.set_address(link.index, address, true)?;
        added.insert((link.index, address));
    }
    Ok(())
}

impl AsFd for Twins {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.news.as_fd()
    }
}
