//! An in-memory network: ports, wires, forwarding tables and counters.
//!
//! It has no clock. The lab drives it in real time, and tests on virtual time.
//!
//! | File | Holds |
//! |---|---|
//! | `forward` | a packet's way through the routers' tables |
//! | `transport` | TCP and routed UDP |

mod forward;
mod transport;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr};

pub use forward::{Carriage, Fate};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use transport::Connection;

use crate::dataplane::frames::{Frame, Mac};
use crate::dataplane::transport::{ConnectionId, Service};
use crate::dataplane::{
    Action, Counters, Datagram, Egresses, Event, IfName, Ingress, NextHops, Port, Sample,
};

/// Stands for the group that a frame is sent to.
const EVERYONE: IpAddr = IpAddr::V4(Ipv4Addr::new(224, 0, 0, 1));
const MTU: u16 = 1500;
/// So low that the probes make a load worth showing.
const SPEED: u64 = 10_000_000;

/// One router's place in the fabric.
pub type NodeId = usize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    pub node: NodeId,
    pub interface: IfName,
}

#[derive(Default)]
pub struct Fabric {
    nodes: Vec<Node>,
    connections: BTreeMap<ConnectionId, Connection>,
    /// Those that have something to deliver.
    waiting: BTreeSet<ConnectionId>,
    last_connection: ConnectionId,
}

#[derive(Default)]
struct Node {
    ports: BTreeMap<IfName, Socket>,
    routes: HashMap<IpNet, NextHops<IpAddr>>,
    /// Set since the router last started.
    fresh_routes: BTreeSet<IpNet>,
    switching: BTreeMap<Ingress, Egresses>,
    stale_labels: BTreeSet<Ingress>,
    forwarded: u64,
    service: Option<Service>,
}

#[derive(Default)]
struct Socket {
    port: Port,
    counters: Counters,
    far_ends: Vec<End>,
    takes_labels: bool,
    is_unplugged: bool,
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
            ..Port::default()
        };
        let ports = [("lo".into(), Socket { port, ..Socket::default() })].into();
        self.nodes.push(Node { ports, ..Node::default() });
        self.nodes.len() - 1
    }

    /// Adds ports, which are up, and joins them: two with a cable, or more with a switch.
    pub fn connect(&mut self, ends: &[(End, Ipv4Net)]) {
        for (end, address) in ends {
            let numbers = [end.node + 1, self.nodes[end.node].ports.len()];
            let [[a, b], [c, d]] = numbers.map(|it| (it as u16).to_be_bytes());
            let port = Port {
                phys_address: Some(Mac([2, 0, a, b, c, d]).to_string()),
                admin_up: true,
                running: true,
                mtu: MTU,
                speed: Some(SPEED),
                addresses: vec![*address],
                ..Port::default()
            };
            let far_ends =
                ends.iter().map(|(far, _)| far.clone()).filter(|far| far != end).collect();
            let socket = Socket { port, far_ends, ..Socket::default() };
            self.nodes[end.node].ports.insert(end.interface.clone(), socket);
        }
    }

    /// For a router that has not started yet.
    pub fn add_ipv6_address(&mut self, end: &End, address: Ipv6Net) {
        self.socket(end).into_iter().for_each(|socket| socket.port.ipv6_addresses.push(address));
    }

    /// Tells a router that is starting about its ports.
    pub fn boot(&mut self, node: NodeId) -> Vec<Event> {
        let node = &mut self.nodes[node];
        node.fresh_routes.clear();
        node.switching
            .retain(|ingress, _| !matches!(ingress, Ingress::Prefix(_) | Ingress::Fec(_)));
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
        let mut events = self.carry_out(node, action);
        events.extend(self.flush());
        events
    }

    fn carry_out(&mut self, node: NodeId, action: Action) -> Vec<(NodeId, Event)> {
        let Node { ports, routes, fresh_routes, switching, stale_labels, forwarded, .. } =
            &mut self.nodes[node];
        match action {
            Action::Open(_) | Action::Close(_) | Action::Attach(_) | Action::Detach(_) => {}
            Action::SetForwarding(..) | Action::Call(..) => {}
            Action::Transport(command) => return self.obey(node, command),
            Action::AcceptLabels(name, highest) => {
                ports.entry(name).and_modify(|socket| socket.takes_labels = highest.is_some());
            }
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
                let to = datagram.recipient();
                let deliver = |end: End| {
                    (
                        end.node,
                        Event::Received(Datagram { interface: end.interface, ..datagram.clone() }),
                    )
                };
                return self.transmit(&from, to, bytes).into_iter().map(deliver).collect();
            }
            Action::SendFrame(frame) => {
                let from = End { node, interface: frame.interface.clone() };
                let ends = self.transmit(&from, EVERYONE, frame.payload.len() as u64).into_iter();
                let copy = |interface| Event::Frame(Frame { interface, ..frame.clone() });
                return ends.map(|end| (end.node, copy(end.interface))).collect();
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
            Action::Sample(addresses) => {
                let ports =
                    ports.iter().map(|(name, socket)| (name.clone(), socket.counters)).collect();
                let forwarded = Some(*forwarded);
                let egresses =
                    addresses.into_iter().map(|to| (to, self.nodes[node].egress(to))).collect();
                return vec![(node, Event::Sample(Sample { ports, forwarded, egresses }))];
            }
        }
        Vec::new()
    }

    /// Changes a port. It has carrier while it is enabled and plugged in, and so is some other end.
    fn change(&mut self, end: End, change: impl FnOnce(&mut Port)) -> Vec<(NodeId, Event)> {
        let Some(socket) = self.socket(&end) else { return Vec::new() };
        change(&mut socket.port);
        let ends: Vec<_> = socket.far_ends.iter().cloned().chain([end]).collect();
        let enabled = ends.iter().filter(|end| self.socket(end).is_some_and(|it| it.is_lit()));
        let has_carrier = enabled.count() >= ends.len().min(2);
        let events = ends.into_iter().filter_map(|end| {
            let socket = self.socket(&end)?;
            socket.port.running = socket.is_lit() && has_carrier;
            Some((end.node, Event::Port(end.interface, Some(socket.port.clone()))))
        });
        events.collect()
    }

    /// Who gets what is sent from a port to an address. A cable has only one to give it to.
    fn neighbors(&self, from: &End, to: IpAddr) -> impl Iterator<Item = &End> {
        let running =
            |end: &End| self.nodes[end.node].ports.get(&end.interface).filter(|it| it.port.running);
        let far_ends = running(from).map_or(&[][..], |socket| &socket.far_ends);
        let is_for_all = far_ends.len() == 1 || to.is_multicast();
        far_ends
            .iter()
            .filter(move |end| running(end).is_some_and(|it| is_for_all || it.has_address(to)))
    }

    fn neighbor(&self, from: &End, to: Ipv4Addr) -> Option<&End> {
        self.neighbors(from, to.into()).next()
    }

    /// Puts a packet on the wire at `from`, and says where it arrives.
    fn transmit(&mut self, from: &End, to: IpAddr, bytes: u64) -> Vec<End> {
        if let Some(sender) = self.socket(from).filter(|socket| socket.port.running) {
            sender.counters.out_packets += 1;
            sender.counters.out_octets += bytes;
        }
        let ends = Vec::from_iter(self.neighbors(from, to).cloned());
        for end in &ends {
            let Some(Socket { counters, .. }) = self.socket(end) else { continue };
            counters.in_packets += 1;
            counters.in_multicast += u64::from(to.is_multicast());
            counters.in_octets += bytes;
        }
        ends
    }

    /// Whether a router has shut all of its links itself, and so is out of service on purpose.
    pub fn is_switched_off(&self, node: NodeId) -> bool {
        self.nodes[node]
            .ports
            .values()
            .all(|socket| socket.far_ends.is_empty() || !socket.port.admin_up)
    }
}

#[cfg(test)]
impl Fabric {
    /// How many labels and channels a router switches.
    pub fn labels(&self, node: NodeId) -> usize {
        let switched = self.nodes[node].switching.keys();
        switched.filter(|ingress| !matches!(ingress, Ingress::Prefix(_) | Ingress::Fec(_))).count()
    }

    pub fn routes(&self, node: NodeId) -> BTreeMap<&IpNet, &NextHops<IpAddr>> {
        self.nodes[node].routes.iter().collect()
    }

    pub fn port(&self, end: &End) -> &Port {
        &self.nodes[end.node].ports[&end.interface].port
    }

    pub fn set_plugged(&mut self, end: &End, is_plugged: bool) -> Vec<(NodeId, Event)> {
        self.socket(end).unwrap().is_unplugged = !is_plugged;
        let mut events = self.change(end.clone(), |_| {});
        events.extend(self.flush());
        events
    }
}

impl Socket {
    fn is_lit(&self) -> bool {
        self.port.admin_up && !self.is_unplugged
    }

    fn has_address(&self, address: IpAddr) -> bool {
        self.port.all_addresses().any(|own| own.addr() == address)
    }
}
