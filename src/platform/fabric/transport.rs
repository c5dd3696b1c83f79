//! TCP and routed UDP in the fabric. What has no path waits for one, as if it were sent again.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};

use bytes::Bytes;

use super::{End, Fabric, NodeId};
use crate::dataplane::Event;
use crate::dataplane::transport::{Command, ConnectionId, Guard, Report};

const FIRST_EPHEMERAL_PORT: u16 = 49152;

pub struct Connection {
    /// The one that connected comes first.
    ends: [SocketAddrV4; 2],
    caller: NodeId,
    /// Known once it is open.
    callee: Option<NodeId>,
    /// What each end has sent that has yet to arrive. `None` is its close.
    backlog: [VecDeque<Option<Bytes>>; 2],
}

impl Connection {
    fn side_of(&self, node: NodeId) -> Option<usize> {
        [Some(self.caller), self.callee].iter().position(|&end| end == Some(node))
    }
}

type Reports = Vec<(NodeId, Event)>;

impl Fabric {
    pub(super) fn obey(&mut self, node: NodeId, command: Command) -> Reports {
        match command {
            Command::Serve(None) => {
                self.nodes[node].service = None;
                self.connections.retain(|_, it| it.caller != node || it.callee.is_some());
                Vec::from_iter(self.connections.keys().copied())
                    .into_iter()
                    .for_each(|id| self.queue(node, id, None));
            }
            Command::Serve(service) => self.nodes[node].service = service,
            Command::Send(packet) => {
                let found = self.walk(node, *packet.destination.ip()).map(|(to, _)| to);
                let found = found.filter(|&to| self.listens(to, packet.destination));
                let received = Event::Transport(Report::Received(packet));
                return Vec::from_iter(found.map(|to| (to, received)));
            }
            Command::Connect(remote) => self.connect_to(node, remote),
            Command::Write(id, bytes) => self.queue(node, id, Some(bytes)),
            Command::Close(id) => self.queue(node, id, None),
        }
        Vec::new()
    }

    fn connect_to(&mut self, caller: NodeId, remote: Ipv4Addr) {
        let Some(service) = &self.nodes[caller].service else { return };
        self.last_connection.0 += 1;
        let port = FIRST_EPHEMERAL_PORT | self.last_connection.0 as u16;
        let ends = [
            SocketAddrV4::new(*service.address.ip(), port),
            SocketAddrV4::new(remote, service.address.port()),
        ];
        self.connections
            .retain(|_, it| (it.caller, it.callee, it.ends[1]) != (caller, None, ends[1]));
        let connection = Connection { ends, caller, callee: None, backlog: Default::default() };
        self.connections.insert(self.last_connection, connection);
        self.waiting.insert(self.last_connection);
    }

    fn queue(&mut self, node: NodeId, id: ConnectionId, segment: Option<Bytes>) {
        if let Some(connection) = self.connections.get_mut(&id)
            && let Some(side) = connection.side_of(node)
        {
            connection.backlog[side].push_back(segment);
            self.waiting.insert(id);
        }
    }

    fn listens(&self, node: NodeId, address: SocketAddrV4) -> bool {
        self.nodes[node].service.as_ref().is_some_and(|service| service.address == address)
    }

    fn guard(&self, node: NodeId, peer: SocketAddrV4) -> Option<&Guard> {
        self.nodes[node].service.as_ref()?.peers.get(peer.ip())
    }

    /// Who takes a segment that `node` sends.
    fn receiver(&self, node: NodeId, from: SocketAddrV4, to: SocketAddrV4) -> Option<NodeId> {
        let (receiver, hops) = match self.guard(node, to).and_then(|it| it.one_hop.as_ref()) {
            Some(hop) => {
                let port = End { node, interface: hop.interface.clone() };
                let neighbor = self.neighbor(&port, hop.gateway)?.node;
                self.walk(neighbor, *to.ip()).map(|(receiver, hops)| (receiver, hops + 1))?
            }
            None => self.walk(node, *to.ip())?,
        };
        let is_too_far =
            hops > 1 && self.guard(receiver, from).is_some_and(|it| it.one_hop.is_some());
        (!is_too_far).then_some(receiver)
    }

    /// Delivers whatever has a path now.
    pub(super) fn flush(&mut self) -> Reports {
        let mut reports = Vec::new();
        for id in std::mem::take(&mut self.waiting) {
            let Some(mut connection) = self.connections.remove(&id) else { continue };
            let mut report = |node, report| reports.push((node, Event::Transport(report)));
            let lives = match connection.callee {
                None => self.shake_hands(id, &mut connection, &mut report),
                Some(callee) => self.deliver(id, callee, &mut connection, &mut report),
            };
            if lives {
                let has_backlog = connection.backlog.iter().any(|it| !it.is_empty());
                self.waiting.extend((has_backlog || connection.callee.is_none()).then_some(id));
                self.connections.insert(id, connection);
            }
        }
        reports
    }

    /// Says whether the connection lives on.
    fn shake_hands(
        &self,
        id: ConnectionId,
        connection: &mut Connection,
        report: &mut impl FnMut(NodeId, Report),
    ) -> bool {
        let (caller, [near, far]) = (connection.caller, connection.ends);
        let Some(callee) = self.receiver(caller, near, far) else { return true };
        if !self.listens(callee, far) {
            report(caller, Report::Failed(*far.ip(), "connection refused".into()));
            return false;
        }
        let guards = self.guard(caller, far).zip(self.guard(callee, near));
        if let Some((ours, theirs)) = guards.filter(|(ours, theirs)| ours.key == theirs.key)
            && self.receiver(callee, far, near) == Some(caller)
        {
            connection.callee = Some(callee);
            report(callee, Report::Opened { id, local: far, remote: near, guard: theirs.clone() });
            report(caller, Report::Opened { id, local: near, remote: far, guard: ours.clone() });
        }
        true
    }

    /// Says whether the connection lives on.
    fn deliver(
        &self,
        id: ConnectionId,
        callee: NodeId,
        connection: &mut Connection,
        report: &mut impl FnMut(NodeId, Report),
    ) -> bool {
        let (nodes, ends) = ([connection.caller, callee], connection.ends);
        for (from, to) in [(0, 1), (1, 0)] {
            if self.receiver(nodes[from], ends[from], ends[to]) != Some(nodes[to]) {
                continue;
            }
            for segment in connection.backlog[from].drain(..) {
                let Some(bytes) = segment else {
                    report(nodes[to], Report::Closed(id, "the peer closed the connection".into()));
                    return false;
                };
                report(nodes[to], Report::Read(id, bytes));
            }
        }
        !connection.backlog.iter().all(|backlog| backlog.contains(&None))
    }
}
