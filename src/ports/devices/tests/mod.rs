//! What no device on a test machine does: resets, hung queues, and VFs that lie.

mod scripted;

use self::scripted::{BURNED_IN, Nic, Script};
use super::*;
use crate::{
    config::ConfigFile,
    ports::{Order, TxQueue, dpdk::tests::EAL},
    support::time::SECOND,
};

const SURVEY: Nanos = SECOND / 10;

/// A node of one port, whose control thread, changer and worker take turns.
struct Rig {
    script: Arc<Mutex<Script>>,
    config: Arc<Config>,
    devices: Devices<'static>,
    queue: Mutex<Option<Box<TxQueue<'static>>>>,
    now: Nanos,
}

fn config(port: &str) -> Arc<Config> {
    let text = format!(
        "{{node: {{address: 2001:db8::1}}, dpdk: {{hugepages: false, cores: [0], mbufs: 200}},
          ports: {{nic: {{device: net_scripted0, {port}}}, vlan: {{parent: nic, vlan: 7, addresses: [fd07::77/64]}}}}}}"
    );
    ConfigFile::parse(text.as_bytes()).unwrap().config
}

impl Rig {
    fn new(port: &str) -> Self {
        let (config, script) = (config(port), Arc::<Mutex<Script>>::default());
        let ((plan, wanted), scripted) = (Plan::new(&config, &[]).unwrap(), script.clone());
        let opener: Opener<'static> = Box::new(move |_, pool| Nic::start(&scripted, pool));
        let devices = Devices::start_with(opener, &EAL, Box::leak(plan.into()), &config, wanted).unwrap();
        Self { script, config, devices, queue: None.into(), now: 0 }
    }

    /// For so long, with so many frames offered between two surveys.
    fn run(&mut self, time: Nanos, frames: usize) {
        for _ in 0..time / SURVEY {
            while let Some(order) = self.devices.handover.inboxes[0].pop() {
                *self.queue.lock() = if let Order::Attach { tx, .. } = order { Some(tx) } else { None };
            }
            if let Some(queue) = self.queue.lock().as_mut() {
                for mbuf in (0..frames).filter_map(|_| self.devices.pool().alloc(&[0; 60])) {
                    queue.push(&mut mbuf.lend());
                    queue.flush();
                }
            }
            self.now += SURVEY;
            self.devices.survey(self.now);
            self.devices.heal(&self.config, 0, self.now, &|| *self.queue.lock() = None);
        }
    }

    fn change(&mut self, port: &str) {
        self.config = config(port);
        self.devices.open(&self.config, self.devices.check(&self.config).unwrap(), 0, &|| ()).unwrap();
    }

    fn starts_and_carrier(&self) -> (usize, bool) {
        (self.script.lock().starts, self.devices.carriers(0).get(&0) == Some(&true))
    }

    fn hears(&self, destinations: [[u8; 6]; 4]) -> [bool; 4] {
        destinations.map(|destination| self.script.lock().state.hears(destination))
    }
}

#[test]
fn a_vf_hears_its_solicitations_and_its_mac_also_after_a_reset() {
    let mut rig = Rig::new("mac: 02:00:00:00:00:05, addresses: [fd01::12:3456/64]");
    let solicited = |[a, b, c]: [u8; 3]| [0x33, 0x33, 0xff, a, b, c];
    let wanted = [[2, 0, 0, 0, 0, 5], solicited([0, 0, 5]), solicited([0x12, 0x34, 0x56]), solicited([0, 0, 0x77])];
    assert_eq!(rig.hears(wanted), [true; 4]);
    rig.run(SECOND, 1);
    rig.script.lock().state.fault = Some(Fault::Reset);
    rig.run(SURVEY, 1);
    assert_eq!((rig.starts_and_carrier(), &*rig.devices.troubles()[&0]), ((1, false), "its device was reset"));
    rig.run(SURVEY, 1);
    assert_eq!((rig.starts_and_carrier(), rig.hears(wanted)), ((2, true), [true; 4]));

    rig.change("");
    assert_eq!((rig.hears(wanted), rig.script.lock().state.mac), ([false, false, false, true], BURNED_IN));
}

#[test]
fn a_device_that_was_removed_holds_up_no_change_and_is_taken_when_it_is_back() {
    let mut rig = Rig::new("");
    rig.run(SURVEY, 0);
    rig.script.lock().is_unplugged = true;
    rig.script.lock().state.fault = Some(Fault::Removed);
    rig.run(10 * SECOND, 1);
    assert_eq!(rig.devices.troubles()[&0], "its device was removed, and has not started again: it is unplugged");
    rig.change("mac: 02:00:00:00:00:06");
    assert_eq!((rig.starts_and_carrier(), rig.devices.facts()[&0].mac), ((1, false), BURNED_IN));
    rig.script.lock().is_unplugged = false;
    rig.run(SECOND, 1);
    assert_eq!(rig.starts_and_carrier(), (2, true));
    assert!(rig.script.lock().state.hears([2, 0, 0, 0, 0, 6]) && rig.devices.troubles().is_empty());
}

#[test]
fn a_queue_that_hangs_is_restarted_and_one_that_pauses_is_not() {
    let mut rig = Rig::new("");
    for (is_hung, seconds, frames) in [(true, 4, 1), (true, 60, 0), (false, 1, 1), (true, 4, 1)] {
        rig.script.lock().state.is_hung = is_hung;
        rig.run(seconds * SECOND, frames);
    }
    assert_eq!(rig.starts_and_carrier(), (1, true));
    rig.run(2 * SECOND, 1);
    assert_eq!(rig.starts_and_carrier(), (2, true));
}

#[test]
fn a_ring_that_holds_the_whole_pool_is_emptied() {
    let mut rig = Rig::new("");
    rig.run(SECOND, 100);
    assert_eq!(rig.devices.pool().available(), 0);
    rig.run(3 * SECOND, 0);
    assert_eq!((rig.starts_and_carrier(), rig.devices.pool().available()), ((2, true), 200));
}

#[test]
fn losses_outlast_failed_readings_and_restarts() {
    let mut rig = Rig::new("");
    let missed = |rig: &Rig, reading: Option<u64>| {
        rig.script.lock().state.losses = reading.map(|missed| Losses { missed, no_buffer: 0 });
        rig.devices.take_losses().iter().map(|(_, losses)| losses.missed).sum::<u64>()
    };
    assert_eq!([Some(5), None, Some(7), Some(1)].map(|reading| missed(&rig, reading)), [5, 0, 2, 1]);
    rig.script.lock().state.losses = Some(Losses { missed: 11, no_buffer: 0 });
    rig.script.lock().state.fault = Some(Fault::Reset);
    rig.run(SECOND, 0);
    assert_eq!(missed(&rig, Some(3)), 10 + 3);
}

#[test]
fn rings_shrink_to_what_the_pool_can_fill() {
    let descriptors = |dpdk: &str| {
        let text = format!(
            "{{node: {{address: '::2'}}, dpdk: {{hugepages: false, {dpdk}}}, ports: {{a: {{device: net_x0}}, b: {{device: net_x1}}}}}}"
        );
        Plan::new(&ConfigFile::parse(text.as_bytes()).unwrap().config, &[]).unwrap().1[0].1.settings.descriptors
    };
    assert_eq!(["", "mbufs: 8191", "mbufs: 4000", "mbufs: 2000"].map(descriptors), [1024, 1024, 512, 256]);
}
