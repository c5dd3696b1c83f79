//! An in-memory network: ports, wires, forwarding tables and counters.
//!
//! It has no clock and no queue. The lab drives it in real time, and tests on virtual time.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::dataplane::{
    Action, Counters, Datagram, Egress, Egresses, Event, IfName, Ingress, NextHops, Port, Sample,
};

const MTU: u16 = 1500;
const PROBE_BYTES: u64 = 64;
const PROBE_TTL: usize = 255;

/// One router's place in the fabric.
pub type NodeId = usize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    pub node: NodeId,
    pub interface: IfName,
}

/// What became of a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    /// Delivered, after it had left its first router in a tunnel.
    Tunnelled,
    Lost,
    Looped,
}

#[derive(Default)]
pub struct Fabric {
    nodes: Vec<Node>,
}

#[derive(Default)]
struct Node {
    ports: BTreeMap<IfName, Socket>,
    routes: HashMap<Ipv4Net, NextHops>,
    /// Set since the router last started.
    fresh_routes: BTreeSet<Ipv4Net>,
    switching: BTreeMap<Ingress, Egresses>,
    stale_labels: BTreeSet<Ingress>,
    forwarded: u64,
}

struct Socket {
    port: Port,
    counters: Counters,
    far_end: Option<End>,
}

impl Fabric {
    /// Adds a router with only a loopback, `lo`, which is up.
    pub fn add_node(&mut self, address: Ipv4Addr) -> NodeId {
        let addresses = vec![address.into()];
        let port = Port {
            admin_up: true,
            running: true,
            loopback: true,
            mtu: MTU,
            addresses,
            phys_address: None,
        };
        let ports =
            [("lo".into(), Socket { port, counters: Counters::default(), far_end: None })].into();
        self.nodes.push(Node { ports, ..Node::default() });
        self.nodes.len() - 1
    }

    /// Adds two ports and the wire between them. They are up.
    pub fn connect(&mut self, ends: [(End, Ipv4Net); 2]) {
        for [(end, address), (far_end, _)] in [[&ends[0], &ends[1]], [&ends[1], &ends[0]]] {
            let port = Port {
                admin_up: true,
                running: true,
                mtu: MTU,
                addresses: vec![*address],
                ..Port::default()
            };
            let socket =
                Socket { port, counters: Counters::default(), far_end: Some(far_end.clone()) };
            self.nodes[end.node].ports.insert(end.interface.clone(), socket);
        }
    }

    /// Tells a router that is starting about its ports.
    pub fn boot(&mut self, node: NodeId) -> Vec<Event> {
        let node = &mut self.nodes[node];
        node.fresh_routes.clear();
        node.switching.retain(|ingress, _| !matches!(ingress, Ingress::Prefix(_)));
        node.stale_labels = node.switching.keys().cloned().collect();
        node.ports
            .iter()
            .map(|(name, socket)| Event::Port(name.clone(), Some(socket.port.clone())))
            .collect()
    }

    fn socket(&mut self, end: &End) -> Option<&mut Socket> {
        self.nodes[end.node].ports.get_mut(&end.interface)
    }

    /// Carries out an action of `node`. Gives the events that follow, and whose they are.
    pub fn execute(&mut self, node: NodeId, action: Action) -> Vec<(NodeId, Event)> {
        let Node { ports, routes, fresh_routes, switching, stale_labels, forwarded } =
            &mut self.nodes[node];
        match action {
            Action::Open(_)
            | Action::Close(_)
            | Action::SetForwarding(..)
            | Action::AcceptLabels(..) => {}
            Action::Switch(ingress, egresses) => {
                stale_labels.remove(&ingress);
                match egresses.is_empty() {
                    true => switching.remove(&ingress),
                    false => switching.insert(ingress.clone(), egresses.clone()),
                };
                return vec![(node, Event::Switched { ingress, egresses, is_done: true })];
            }
            Action::Send(datagram) => {
                let bytes = datagram.payload.len() as u64;
                let from = End { node, interface: datagram.interface.clone() };
                let arrival = self.transmit(&from, bytes, datagram.destination.is_multicast());
                let deliver = |end: End| {
                    (end.node, Event::Received(Datagram { interface: end.interface, ..datagram }))
                };
                return arrival.map(deliver).into_iter().collect();
            }
            Action::SetAdminUp(interface, up) => {
                return self.change(End { node, interface }, |port| port.admin_up = up);
            }
            Action::AddAddress(interface, address) => {
                return self.change(End { node, interface }, |port| port.addresses.push(address));
            }
            Action::RemoveAddress(interface, address) => {
                return self.change(End { node, interface }, |port| {
                    port.addresses.retain(|&own| own != address)
                });
            }
            Action::SetRoute(prefix, next_hops) => {
                fresh_routes.insert(prefix);
                routes.insert(prefix, next_hops);
            }
            Action::RemoveRoute(prefix) => {
                fresh_routes.remove(&prefix);
                routes.remove(&prefix);
            }
            Action::RemoveStaleRoutes => {
                routes.retain(|prefix, _| fresh_routes.contains(prefix));
                switching.retain(|ingress, _| !stale_labels.contains(ingress));
            }
            Action::Sample => {
                let ports =
                    ports.iter().map(|(name, socket)| (name.clone(), socket.counters)).collect();
                return vec![(node, Event::Sample(Sample { ports, forwarded: Some(*forwarded) }))];
            }
        }
        Vec::new()
    }

    /// Changes a port. As with a cable, neither end has carrier unless both are enabled.
    fn change(&mut self, end: End, change: impl FnOnce(&mut Port)) -> Vec<(NodeId, Event)> {
        let Some(socket) = self.socket(&end) else { return Vec::new() };
        change(&mut socket.port);
        let ends: Vec<_> = socket.far_end.clone().into_iter().chain([end]).collect();
        let running =
            ends.iter().all(|end| self.socket(end).is_some_and(|socket| socket.port.admin_up));
        let events = ends.into_iter().filter_map(|end| {
            let port = &mut self.socket(&end)?.port;
            port.running = running;
            Some((end.node, Event::Port(end.interface, Some(port.clone()))))
        });
        events.collect()
    }

    /// Puts a packet on the wire at `from`, and says where it arrives.
    fn transmit(&mut self, from: &End, bytes: u64, multicast: bool) -> Option<End> {
        let sender = self.socket(from).filter(|socket| socket.port.running)?;
        sender.counters.out_packets += 1;
        sender.counters.out_octets += bytes;
        let to = sender.far_end.clone()?;
        let counters = &mut self.socket(&to)?.counters;
        counters.in_packets += 1;
        counters.in_multicast += u64::from(multicast);
        counters.in_octets += bytes;
        Some(to)
    }

    /// Forwards one packet hop by hop, through the routes that each router has installed now.
    /// `flow` picks among equal-cost next hops.
    pub fn probe(&mut self, from: NodeId, destination: Ipv4Addr, flow: u64) -> Fate {
        let (mut at, mut label, mut success) = (from, None, Fate::Delivered);
        for hop in 0..PROBE_TTL {
            let (node, flow) = (&mut self.nodes[at], flow ^ at as u64);
            let switched = label.map(|label| node.switching.get(&label).and_then(Egresses::first));
            let (egress, is_tunnel) = match switched {
                None | Some(Some(Egress::Local)) if node.has_address(destination) => {
                    return success;
                }
                None | Some(Some(Egress::Local)) => node.route(destination, flow).unzip(),
                Some(egress) => (egress.cloned(), None),
            };
            if hop == 0 && is_tunnel == Some(true) {
                success = Fate::Tunnelled;
            }
            node.forwarded += u64::from(hop > 0 && egress.is_some());
            let Some(Egress::Packet(next_hop, _) | Egress::Channel(next_hop, _)) = &egress else {
                return Fate::Lost;
            };
            let from = End { node: at, interface: next_hop.interface.clone() };
            let Some(end) = self.transmit(&from, PROBE_BYTES, false) else { return Fate::Lost };
            at = end.node;
            label = match egress {
                Some(Egress::Packet(_, label)) => label.map(Ingress::Label),
                Some(Egress::Channel(_, channel)) => Some(Ingress::Channel(end.interface, channel)),
                _ => None,
            };
        }
        Fate::Looped
    }

    /// How many labels and channels a router switches.
    #[cfg(test)]
    pub fn labels(&self, node: NodeId) -> usize {
        let switched = self.nodes[node].switching.keys();
        switched.filter(|ingress| !matches!(ingress, Ingress::Prefix(_))).count()
    }

    /// Whether a router has shut all of its links itself, and so is out of service on purpose.
    pub fn is_switched_off(&self, node: NodeId) -> bool {
        self.nodes[node]
            .ports
            .values()
            .all(|socket| socket.far_end.is_none() || !socket.port.admin_up)
    }
}

impl Node {
    fn has_address(&self, address: Ipv4Addr) -> bool {
        self.ports
            .values()
            .flat_map(|socket| &socket.port.addresses)
            .any(|own| own.addr() == address)
    }

    /// The longest match, and whether that is a tunnel. Like Linux by default, it goes on choosing
    /// a next hop without carrier.
    fn route(&self, destination: Ipv4Addr, flow: u64) -> Option<(Egress, bool)> {
        let mut longest_first = std::iter::successors(Some(destination.into()), Ipv4Net::supernet);
        longest_first.find_map(|prefix| match self.switching.get(&Ingress::Prefix(prefix)) {
            Some(tunnels) => Some((pick(tunnels, flow)?, true)),
            None => Some((Egress::Packet(pick(self.routes.get(&prefix)?, flow)?, None), false)),
        })
    }
}

fn pick<T: Clone>(choices: &BTreeSet<T>, flow: u64) -> Option<T> {
    // Fibonacci hashing, so that neighboring flows spread.
    let choice = (flow.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
    choices.iter().nth(choice.checked_rem(choices.len())?).cloned()
}
