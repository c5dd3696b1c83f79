//! Forwarding a packet hop by hop, through what each router has installed now.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::{End, Fabric, Node, NodeId};
use crate::dataplane::{Egress, IfName, Ingress, Label, NextHop};

const PROBE_BYTES: u64 = 64;
const TTL: usize = 255;

/// The routes that a probe may take. Each has those before it to fall back on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Carriage {
    Ip,
    Ldp,
    Tunnel,
}

/// What became of a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    /// Delivered, after it had left its first router in a tunnel.
    Tunnelled,
    /// Delivered, with one of LDP's labels on every link.
    Labelled,
    /// Delivered, but it was meant for LDP and crossed some link without a label.
    Stripped,
    Lost,
    Looped,
}

impl Fabric {
    /// `flow` picks among equal-cost next hops.
    pub fn probe(
        &mut self,
        from: NodeId,
        to: impl Into<IpAddr>,
        carriage: Carriage,
        flow: u64,
    ) -> Fate {
        let to = match to.into() {
            IpAddr::V4(to) => to,
            ipv6 => return self.probe_unlabelled(from, ipv6, flow),
        };
        let mut success = if carriage == Carriage::Ldp { Fate::Labelled } else { Fate::Delivered };
        let (mut at, mut label) = (from, None);
        for hop in 0..TTL {
            let node = &mut self.nodes[at];
            let flow = flow ^ at as u64;
            let switched = label.map(|label| match label {
                Ingress::Label(Label::EXPLICIT_NULL) => Some(Egress::Local),
                label => pick(node.switching.get(&label)?, flow),
            });
            let (egress, taken) = match switched {
                None | Some(Some(Egress::Local)) if node.has_address(to.into()) => return success,
                None | Some(Some(Egress::Local)) => node.route(to, carriage, flow).unzip(),
                Some(egress) => (egress, None),
            };
            let (next_hop, sent) = match &egress {
                Some(Egress::Packet(next_hop, label)) => (next_hop, *label),
                Some(Egress::Channel(next_hop, _)) => (next_hop, None),
                Some(Egress::Local) | None => return Fate::Lost,
            };
            node.forwarded += u64::from(hop > 0);
            success = match success {
                _ if hop == 0 && taken == Some(Carriage::Tunnel) => Fate::Tunnelled,
                Fate::Labelled if sent.is_none() => Fate::Stripped,
                so_far => so_far,
            };
            let port = End { node: at, interface: next_hop.interface.clone() };
            let Some(end) = self.transmit(&port, next_hop.gateway.into(), PROBE_BYTES).pop() else {
                return Fate::Lost;
            };
            if sent.is_some() && !self.carry_label(&port, &end) {
                return Fate::Lost;
            }
            at = end.node;
            label = match egress {
                Some(Egress::Channel(_, channel)) => Some(Ingress::Channel(end.interface, channel)),
                _ => sent.map(Ingress::Label),
            };
        }
        Fate::Looped
    }

    fn probe_unlabelled(&mut self, mut at: NodeId, to: IpAddr, flow: u64) -> Fate {
        for hop in 0..TTL {
            let node = &mut self.nodes[at];
            if node.has_address(to) {
                return Fate::Delivered;
            }
            let Some(NextHop { interface, gateway }) = node.next_hop(to, flow ^ at as u64) else {
                return Fate::Lost;
            };
            node.forwarded += u64::from(hop > 0);
            match self.transmit(&End { node: at, interface }, gateway, PROBE_BYTES).pop() {
                Some(end) => at = end.node,
                None => return Fate::Lost,
            }
        }
        Fate::Looped
    }

    /// Counts a labelled packet, and says whether it is taken.
    fn carry_label(&mut self, from: &End, to: &End) -> bool {
        self.socket(from).into_iter().for_each(|socket| socket.counters.out_labelled += 1);
        self.socket(to).is_some_and(|socket| {
            socket.counters.in_labelled += 1;
            socket.takes_labels
        })
    }

    /// Where IP's routes lead a packet, and over how many links. No counter shows it.
    pub(super) fn walk(&self, mut at: NodeId, to: Ipv4Addr) -> Option<(NodeId, usize)> {
        for hops in 0..TTL {
            if self.nodes[at].has_address(to.into()) {
                return Some((at, hops));
            }
            let (Egress::Packet(hop, _), _) = self.nodes[at].route(to, Carriage::Ip, 0)? else {
                return None;
            };
            at = self.neighbor(&End { node: at, interface: hop.interface }, hop.gateway)?.node;
        }
        None
    }
}

impl Node {
    fn has_address(&self, address: IpAddr) -> bool {
        self.ports.values().any(|socket| socket.has_address(address))
    }

    pub(super) fn egress(&self, to: IpAddr) -> Option<IfName> {
        let mut attached = self
            .ports
            .iter()
            .filter(|(_, it)| it.port.all_addresses().any(|own| own.contains(&to)));
        attached
            .next()
            .map(|(name, _)| name.clone())
            .or_else(|| Some(self.next_hop(to, 0)?.interface))
    }

    fn next_hop(&self, to: IpAddr, flow: u64) -> Option<NextHop<IpAddr>> {
        let mut longest_first = std::iter::successors(Some(to.into()), IpNet::supernet);
        longest_first.find_map(|prefix| pick(self.routes.get(&prefix)?, flow))
    }

    /// The longest match. Like Linux by default, it goes on choosing a next hop without carrier.
    fn route(&self, to: Ipv4Addr, carriage: Carriage, flow: u64) -> Option<(Egress, Carriage)> {
        std::iter::successors(Some(to.into()), ipnet::Ipv4Net::supernet).find_map(|prefix| {
            let lsps = [
                (Ingress::Prefix(prefix), Carriage::Tunnel),
                (Ingress::Fec(prefix), Carriage::Ldp),
            ];
            let mut allowed = lsps.into_iter().filter(|(_, needed)| *needed <= carriage);
            let lsp =
                allowed.find_map(|(it, kind)| Some((pick(self.switching.get(&it)?, flow)?, kind)));
            let plain = || {
                Some(Egress::Packet(pick(self.routes.get(&prefix.into())?, flow)?.to_ipv4()?, None))
            };
            lsp.or_else(|| Some((plain()?, Carriage::Ip)))
        })
    }
}

fn pick<T: Clone>(choices: &BTreeSet<T>, flow: u64) -> Option<T> {
    // Fibonacci hashing, so that neighboring flows spread.
    let choice = (flow.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
    choices.iter().nth(choice.checked_rem(choices.len())?).cloned()
}
