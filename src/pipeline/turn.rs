//! The turn of a packet that was set aside, and the packets that this node makes in its place.
//!
//! All before it have been sent by then. What is made goes through the same stages, as a burst of one.

use super::{
    Aside, Burst, Context, Drop, Errand, Event, List, Next, Origin, Packet, Pipeline, Recording, Reject, Scope, Start,
    Trace,
    behaviors::{bridge, enter_with_care, layer2},
    errors::{self, Complaint, notification},
    forward, local,
    reject::Problem,
};
use crate::{
    config::PortId,
    fib::{self, Action, Exit, Kind},
    wire::{self, ip::Family, neighbor::Outgoing},
};

/// Drops the packets whose turn could change nothing, so that a flood of them holds no others up.
#[inline(always)]
pub fn drop_early(burst: &mut Burst, scope: Scope<'_>) {
    for (index, this) in burst.packets.aside.iter() {
        let packet = &burst.packets.all[index];
        let reject = match burst.packets.why[index] {
            Aside::Reject(reject) => reject,
            Aside::Notification if notification::is_over_total_rate(packet, scope) => Drop::RelayRateLimited.into(),
            _ => break,
        };
        let problem = errors::due(packet, reject);
        if problem.is_some_and(|problem| errors::has_token(packet.context.table, problem, scope)) {
            break;
        }
        scope.lane.count_loss(&packet.trace, packet.context.origin, reject.reason);
        problem.inspect(|_| scope.lane.count(&packet.trace, Event::ErrorRateLimited));
        burst.packets.why[index] = reject.into();
        burst.packets.aside -= this;
        burst.dropped |= this;
    }
}

impl Pipeline<'_> {
    #[cold]
    pub(super) fn take_turn(&mut self, burst: &mut Burst, index: usize) {
        let (packet, scope) = (&mut burst.packets.all[index], self.scope);
        burst.packets.aside -= List::only(index);
        let outcome = match burst.packets.why[index] {
            Aside::Reject(reject) => Err(reject),
            Aside::Link(reason) => local::not_routed(packet, reason, scope),
            Aside::Unroutable => local::at_link_address(packet, scope),
            Aside::Address => local::at_address(packet, scope),
            Aside::Payload(payload) => local::deliver(packet, payload, true, scope),
            Aside::Notification => local::at_return_address(packet, scope),
            Aside::Egress => match forward::next_hop::<false>(packet, scope.fib.groups()) {
                Ok(hop) => forward::egress(packet, hop, scope),
                Err(reason) => Err(reason.into()),
            },
            Aside::Tunnel => enter_with_care::enter(packet, scope, &mut self.workspace.shard),
            Aside::Flood => bridge::flood(packet, scope),
            Aside::Unusual => Err(Drop::BadExtension.into()),
        };
        self.follow(burst, index, outcome);
    }

    /// Does what the control thread asks.
    pub fn run_errand(&mut self, errand: Errand) {
        let trace = &Trace::default();
        self.workspace.recording = Recording::start(self.scope);
        match errand {
            Errand::Release(held) | Errand::GiveUp(held) if !held.is_current(&self.scope.fib.settings) => {
                self.scope.lane.count_loss(trace, held.context.origin, Drop::NoNeighbor);
            }
            Errand::OnLink(port, message) => {
                self.scope.lane.count(trace, Event::DiscoverySent);
                self.send_on_link(port, &message, trace);
            }
            Errand::Release(held) => {
                held.trace.forget();
                let hop = *self.scope.fib.neighbor(held.hop.port, held.hop.address);
                self.emit(&held.bytes, held.context, trace, Start::Egress(hop));
            }
            Errand::GiveUp(held) => {
                let reject = Drop::NoNeighbor.telling(Problem::AddressUnreachable);
                self.emit(&held.received, held.context, trace, Start::Drop(reject));
            }
            Errand::FromTwin(twin, frame) => match self.scope.fib.config().port_of_twin(twin) {
                Some(port) => {
                    let context =
                        Context { origin: Origin::Reply, ..Context::received(port, self.scope.fib.port(port).table) };
                    self.emit(&frame, context, trace, Start::Circuit(port, 0));
                }
                None => self.scope.lane.count_loss(trace, Origin::Reply, Drop::TwinDown),
            },
            Errand::Route(table, bytes) => {
                self.emit(
                    &bytes,
                    Context { origin: Origin::Reply, ..Context::received(0, table) },
                    trace,
                    Start::Route,
                );
            }
            Errand::Probe(table, bytes) => {
                // It has not come from a link.
                self.emit(&bytes, Context { passes: 1, ..Context::received(0, table) }, trace, Start::Route);
            }
        }
        if let Some(recording) = self.workspace.recording.take() {
            recording.finish(None);
        }
    }

    fn follow(&mut self, burst: &mut Burst, index: usize, outcome: Result<Next, Reject>) {
        let (packet, this) = (&burst.packets.all[index], List::only(index));
        let (context, trace) = (packet.context, &packet.trace);
        match outcome {
            Err(reject) => self.discard(burst, index, reject),
            Ok(Next::Done) => {}
            Ok(next @ (Next::Forward | Next::Again)) => {
                burst.ipv4 = (burst.ipv4 - this) | this.when(packet.ip().is_ok_and(|ip| ip.family() == Family::V4));
                burst.paid = (burst.paid - this) | this.when(matches!(next, Next::Forward));
                burst.needs.add(packet.action, this);
            }
            Ok(Next::Enter) => burst.entering |= this,
            Ok(Next::Reply(reply, context, event)) => {
                if self.emit(&reply, context, trace, Start::Route) {
                    self.scope.lane.count(trace, event);
                }
            }
            Ok(Next::OnLink(port, message)) => self.send_on_link(port, &message, trace),
            Ok(Next::Pieces(pieces, start)) => {
                // The piece that is lost has been counted.
                let is_whole = pieces.iter().all(|piece| self.emit(piece, context, trace, start));
                burst.dropped |= this.when(!is_whole);
            }
            Ok(Next::Copies(starts)) => {
                starts.into_iter().for_each(|start| _ = self.emit(packet.bytes(), context, trace, start));
            }
        }
    }

    /// The end of every packet that is dropped in its turn.
    fn discard(&mut self, burst: &mut Burst, index: usize, reject: Reject) {
        let (packet, Scope { fib, lane, .. }) = (&mut burst.packets.all[index], self.scope);
        burst.dropped |= List::only(index);
        burst.packets.why[index] = reject.into();
        lane.count_loss(&packet.trace, packet.context.origin, reject.reason);
        let Some(complaint) = Complaint::about(packet, reject, self.scope) else { return };
        // Its buffer may be the last one in the pool.
        self.io.transmit(std::slice::from_mut(packet));
        let (context, trace) = (complaint.context, &packet.trace);
        let mut send =
            |error: Option<Vec<u8>>| error.is_some_and(|error| self.emit(&error, context, trace, Start::Route));
        if send(complaint.tunnelled(fib)) {
            lane.count(trace, Event::ErrorTunnelled);
        } else if !send(complaint.direct(fib)) {
            return;
        }
        lane.count(trace, Event::ErrorSent);
    }

    fn send_on_link(&mut self, port: PortId, message: &Outgoing, trace: &Trace) {
        let fib = self.scope.fib;
        let context = Context { origin: Origin::Reply, ..Context::received(port, fib.port(port).table) };
        self.emit(&message.bytes, context, trace, Start::OnLink(fib.link(port).to(message.to), message.ethertype));
    }

    /// Makes a packet of `bytes`, and takes it from `start` to its end. Says whether it was not dropped.
    fn emit(&mut self, bytes: &[u8], context: Context, trace: &Trace, start: Start) -> bool {
        let Some(buffer) = self.io.alloc(bytes) else {
            self.scope.lane.count_loss(trace, context.origin, Drop::NoBuffer);
            return false;
        };
        let mut burst = self.workspace.spare.pop().unwrap_or_default();
        burst.fill([buffer].into_iter());
        burst.traced = List::only(0).when(trace.is_on());
        let packet = &mut burst.packets.all[0];
        (packet.context, packet.exit, packet.trace) = (context, Exit::NONE, trace.clone());
        let outcome = begin(packet, start, self.scope);
        self.follow(&mut burst, 0, outcome);
        self.run(&mut burst);
        burst.packets.all[0].trace = Trace::default();
        let escaped = burst.dropped.is_empty();
        if let Some(recording) = &mut self.workspace.recording
            && let Some(reason) = burst.drop_of(0).filter(|_| context.origin != Origin::Error)
        {
            recording.lost(bytes, start, context.port, reason, self.scope.fib);
        }
        self.workspace.spare.push(burst);
        escaped
    }
}

fn begin(packet: &mut Packet, start: Start, scope: Scope<'_>) -> Result<Next, Reject> {
    let (fib, Context { port, table, .. }) = (scope.fib, packet.context);
    packet.keep(packet.ip().map_or(0, |ip| ip.hop_limit()));
    match start {
        Start::Route => {
            let destination = packet.ip()?.destination();
            packet.enter_table(table, Family::of(destination), &fib.tables)?;
            packet.look_up(fib::key(destination), fib.trie())?;
            if wire::is_link_local(destination) {
                packet.action = fib.connected(port);
            }
            Ok(Next::Forward)
        }
        Start::Steer(policy) => {
            (packet.table, packet.action) = (table, Action::new(Kind::Steer, policy));
            Ok(Next::Forward)
        }
        Start::Again(action) => enter_with_care::come_back(packet, action),
        Start::Reassembled(action) => {
            packet.pass_again()?;
            (packet.table, packet.action) = (table, action);
            Ok(Next::Again)
        }
        Start::Egress(hop) => forward::egress(packet, &hop, scope),
        Start::OnLink(hop, ethertype) => forward::on_link(packet, &hop, ethertype, scope),
        Start::Circuit(port, class) => {
            packet.outer.traffic_class = class;
            Ok(layer2::to_circuit(packet, fib.link(port), &fib.ports).map(|()| Next::Done)?)
        }
        Start::Pseudowire(wire, class) => {
            packet.outer.traffic_class = class;
            Ok(layer2::to_tunnel(packet, wire, fib).map(|()| Next::Enter)?)
        }
        Start::Drop(reject) => Err(reject),
    }
}
