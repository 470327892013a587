//! The usual packet, in a fraction of the instructions.
//!
//! A shortcut looks at a frame and either does all that the behaviour would, or leaves it untouched
//! for `step_by_step`. It never drops and never answers, so it need not know why a packet is
//! unusual, and keeps nothing to undo. A property test holds both ways to the same bytes.
//!
//! A shortcut is inlined into a loop that calls nothing, so that its values stay in registers.

mod decapsulate;
mod encapsulate;
mod exits;
mod head;
mod routed;

pub use self::head::{Head4, Head6};
use super::{Buffer, Io, Pass, Run};
use crate::{
    config::PortId,
    fib::{Action, Adjacency, Behavior, Tally, choose},
    support::cpu,
    wire::{View, csid::Flavor, ethernet::EthernetHeader},
};

const LINK: usize = EthernetHeader::LEN;

/// The frames of a burst that are still to be sent. Those of the current run come first.
type Frames<I> = Vec<<I as Io>::Buffer>;

impl<I: Io> Pass<'_, I> {
    #[inline(always)]
    pub(super) fn run(&mut self, run: &Run, frames: &mut Frames<I>) {
        match run.action {
            _ if !self.lane.express => self.leave_to_steps(run, frames),
            Action::Via(_) | Action::Connected(_) => self.express_transit(run, frames),
            Action::Steer(policy) => self.express_steer(run, frames, policy),
            Action::Sid(sid) => {
                let sid = &self.tables.sids[sid as usize];
                match &sid.behavior {
                    &Behavior::End(onward) => match sid.flavors.csid {
                        None => self.express_end(run, frames, sid, onward),
                        Some(csid) if csid.flavor == Flavor::Next => self.express_shift(run, frames, sid, csid, onward),
                        Some(_) => self.leave_to_steps(run, frames),
                    },
                    Behavior::Layer2 => self.leave_to_steps(run, frames),
                    Behavior::Binding { .. } if sid.flavors.csid.is_some() => self.leave_to_steps(run, frames),
                    &Behavior::Decapsulate(family, onward) => {
                        self.express_decapsulate(run, frames, sid, family, onward)
                    }
                    &Behavior::Binding { policy, reduced } => self.express_binding(run, frames, sid, policy, reduced),
                    Behavior::Relay(relay) => self.express_relay(run, frames, sid, relay),
                }
            }
            _ => self.leave_to_steps(run, frames),
        }
    }

    fn leave_to_steps(&mut self, run: &Run, frames: &mut Frames<I>) {
        frames.drain(..run.len).for_each(|frame| self.step_by_step(frame, run));
    }

    /// Offers each frame of the run to `shortcut`, with its place in the run, and counts those it took.
    #[inline(always)]
    fn express(
        &mut self,
        run: &Run,
        frames: &mut Frames<I>,
        tallies: &[&Tally],
        mut shortcut: impl FnMut(usize, &mut I::Buffer) -> Option<PortId>,
    ) {
        let (mut done, mut packets, mut bytes) = (0, run.len, run.bytes);
        while done < run.len {
            let these = &mut frames[..run.len - done];
            let Stretch { len, port, next } = cpu::tuned(
                #[inline(always)]
                || stretch(these, done, &mut shortcut),
            );
            if len > 0 {
                self.io.send_first(port, frames, len);
            }
            done += len + 1;
            match next {
                _ if done > run.len => {}
                Some(other_port) => self.io.send(other_port, frames.remove(0)),
                None => {
                    (packets, bytes) = (packets - 1, bytes - frames[0].bytes().len());
                    self.step_by_step(frames.remove(0), run);
                }
            }
        }
        tallies.iter().for_each(|tally| tally.add(self.lane.worker, packets, bytes - packets * LINK));
    }
}

/// Frames in a row that a shortcut took, and that go to one port. They are sent as one.
struct Stretch {
    len: usize,
    port: PortId,
    /// What the shortcut said of the frame after them.
    next: Option<PortId>,
}

#[inline(always)]
fn stretch<B>(
    frames: &mut [B],
    first_index: usize,
    shortcut: &mut impl FnMut(usize, &mut B) -> Option<PortId>,
) -> Stretch {
    let mut port = 0;
    for (len, frame) in frames.iter_mut().enumerate() {
        match shortcut(first_index + len, frame) {
            Some(same) if same == port => {}
            Some(first) if len == 0 => port = first,
            next => return Stretch { len, port, next },
        }
    }
    Stretch { len: frames.len(), port, next: None }
}

/// The flow's way out, if a packet of `len` bytes can take it now.
#[inline(always)]
fn usable(exits: &[Adjacency], flow: impl FnOnce() -> u64, len: usize) -> Option<&Adjacency> {
    choose(exits, flow).filter(|exit| len <= exit.express_mtu.into())
}

/// A run is of one family.
#[inline(always)]
fn starts_with_ipv4(frames: &[impl Buffer]) -> bool {
    frames.first().is_some_and(|frame| Head4::of(frame.bytes()).is_some())
}
