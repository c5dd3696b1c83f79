//! The interface data structure (RFC 2328 §9).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::codec::{Flooding, Kind, LsaHeader, LsaId, MAX_SEAL_LEN, Message, Options, Version};
use super::config::{self, Area, AreaType, NetworkType};
use super::discard::Mismatch;
use super::election::Election;
use super::handover::Handover;
use super::links::Remote;
use super::lsdb::{Key, Scope};
use super::neighbor::{Neighbor, Peer, State};
use crate::dataplane::{IfIndex, IfName, Port};
use crate::drain::Hold;
use crate::drain::ramp::Position;
use crate::protocols::discards::Discards;
use crate::protocols::routes::is_routable;
use crate::time::Time;
use crate::topology::RouterId;

/// What the port offers OSPF. With [`Election`], this stands for the interface state of §9.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    Down,
    Loopback,
    Passive,
    Active(Link),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The source of our packets.
    pub address: IpNet,
    pub mtu: u16,
}

/// The multicast groups (§A.1, RFC 5340 §A.1).
#[derive(Clone, Copy)]
pub enum Group {
    AllSpfRouters = 5,
    AllDRouters = 6,
}

impl Group {
    pub fn address(self, version: Version) -> IpAddr {
        match version {
            Version::V2 => Ipv4Addr::new(224, 0, 0, self as u8).into(),
            Version::V3 => Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, self as u16).into(),
        }
    }
}

pub struct Interface {
    pub version: Version,
    pub own_id: RouterId,
    pub area: Area,
    pub index: IfIndex,
    pub config: config::Interface,
    pub attachment: Attachment,
    /// Those that are for the network to know.
    pub addresses: Vec<IpNet>,
    /// Known even while it is down or has no address.
    pub is_loopback: bool,
    pub neighbors: BTreeMap<RouterId, Neighbor>,
    /// The far end of each link to a neighbor. A LAN that is a transit network has none.
    pub remotes: BTreeMap<RouterId, Remote>,
    pub election: Election,
    pub handover: Option<Handover>,
    /// The neighbors that were at least in 2-Way at the last advance, and whether they were Full.
    known: Vec<(Peer, bool)>,
    /// Until this time the lack of an adjacency proves nothing: one may be about to form.
    pub expect_adjacency_until: Time,
    pub hello_due: Option<Time>,
    /// What our own drain asks of it.
    pub hold: Option<Hold>,
    /// How far its cost has come toward that. Each link to a neighbor has a position of its own.
    pub position: Position,
    /// Our LSAs have told of `hold` and the positions, and all neighbors have acknowledged them.
    pub is_told: bool,
    /// It signs with a key that is outside its lifetime, and the log has said so.
    pub has_lapsed_key: bool,
    /// LDP is not fully operational on it.
    pub lacks_labels: bool,
    pub discards: Discards<Mismatch>,
    /// LSAs and delayed acknowledgments that go out by multicast on the next advance.
    pub floods: BTreeSet<Key>,
    pub acknowledgments: Vec<LsaHeader>,
    /// Messages to send, each with its source and its destination.
    pub outbox: Vec<(IpAddr, IpAddr, Message)>,
}

/// The addresses of one family that routes may lead to.
pub fn routable(version: Version, port: &Port) -> Vec<IpNet> {
    let addresses = port.all_addresses();
    addresses.filter(|it| version.routes(it) && is_routable(it)).collect()
}

impl Interface {
    /// On one link, so that a Hello is never too long for an IP datagram.
    pub const MAX_NEIGHBORS: usize = 256;

    pub fn new(
        version: Version,
        own_id: RouterId,
        area: Area,
        index: IfIndex,
        config: config::Interface,
    ) -> Self {
        Self {
            version,
            own_id,
            area,
            index,
            config,
            attachment: Attachment::Down,
            addresses: Vec::new(),
            is_loopback: false,
            neighbors: BTreeMap::new(),
            remotes: BTreeMap::new(),
            election: Election::default(),
            handover: None,
            known: Vec::new(),
            expect_adjacency_until: Time::START,
            hello_due: None,
            hold: None,
            position: Position::default(),
            is_told: true,
            has_lapsed_key: false,
            lacks_labels: false,
            discards: Discards::default(),
            floods: BTreeSet::new(),
            acknowledgments: Vec::new(),
            outbox: Vec::new(),
        }
    }

    pub fn name(&self) -> &IfName {
        &self.config.name
    }

    pub fn kind(&self) -> NetworkType {
        self.config.kind
    }

    /// Whether its adjacencies can outlast such a change of configuration.
    pub fn can_become(&self, area: Area, config: &config::Interface) -> bool {
        (self.area.id, self.area.kind, self.kind(), self.config.instance_id)
            == (area.id, area.kind, config.kind, config.instance_id)
    }

    pub fn reconfigure(&mut self, now: Time, area: Area, config: config::Interface) {
        if config.passive {
            self.say_goodbye();
        }
        if config != self.config {
            self.hello_due = self.hello_due.and(Some(now));
        }
        // The neighbors keep their time, so that one end can be changed after the other.
        let latest = now + config.dead_time();
        self.election.waiting_until = self.election.waiting_until.map(|until| until.min(latest));
        self.expect_adjacency_until = self.expect_adjacency_until.min(latest);
        (self.area, self.config) = (area, config);
    }

    /// The events InterfaceUp and InterfaceDown (§9.3). Says whether anything changed.
    pub fn set_port(&mut self, now: Time, port: Option<&Port>) -> bool {
        self.is_loopback = port.is_some_and(|port| port.loopback);
        let running = port.filter(|port| port.running);
        let found = running.and_then(|port| self.attachment_to(port));
        let (attachment, addresses) = found.unwrap_or((Attachment::Down, Vec::new()));
        if (attachment, &addresses) == (self.attachment, &self.addresses) {
            return false;
        }
        let address = self.link().map(|link| link.address);
        (self.attachment, self.addresses) = (attachment, addresses);
        if address != self.link().map(|link| link.address) {
            (self.neighbors, self.handover) = Default::default();
            self.hello_due = self.link().map(|_| now);
            self.start_election(now);
            self.expect_adjacency(now);
        }
        true
    }

    fn attachment_to(&self, port: &Port) -> Option<(Attachment, Vec<IpNet>)> {
        let mut addresses = routable(self.version, port);
        if port.loopback || self.config.passive {
            let attachment = if port.loopback { Attachment::Loopback } else { Attachment::Passive };
            return (!addresses.is_empty()).then_some((attachment, addresses));
        }
        let address = match self.version {
            Version::V2 => {
                addresses.truncate(1);
                *addresses.first()?
            }
            Version::V3 => {
                (*port.ipv6_addresses.iter().find(|it| it.addr().is_unicast_link_local())?).into()
            }
        };
        Some((Attachment::Active(Link { address, mtu: port.mtu }), addresses))
    }

    pub fn link(&self) -> Option<Link> {
        match self.attachment {
            Attachment::Active(link) => Some(link),
            _ => None,
        }
    }

    /// On Linux, such a link borrows an address as a /32.
    pub fn is_unnumbered(&self) -> bool {
        let is_host = |link: Link| link.address.addr().is_ipv4() && link.address.prefix_len() == 32;
        self.kind() == NetworkType::PointToPoint && self.link().is_some_and(is_host)
    }

    /// What our router-LSA calls it: its address, or else its ID.
    pub fn link_data(&self) -> Option<Ipv4Addr> {
        match self.link()?.address.addr() {
            IpAddr::V4(address) if !self.is_unnumbered() => Some(address),
            _ => Some(self.index.0.into()),
        }
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|own| own.addr() == address)
    }

    /// Ourselves, as the neighbors see us.
    pub fn own_peer(&self) -> Option<Peer> {
        let interface_id = if self.version == Version::V3 { self.index.0 } else { 0 };
        Some(Peer { router_id: self.own_id, address: self.link()?.address.addr(), interface_id })
    }

    /// For Hellos and Database Descriptions.
    pub fn options(&self) -> Options {
        let is_signed = self.version == Version::V3 && !self.config.authentication.key.is_empty();
        self.area.options(self.version).with_if(is_signed, Options::TRAILER)
    }

    pub fn neighbors_in(&self, least: State) -> impl Iterator<Item = &Neighbor> + Clone {
        self.neighbors.values().filter(move |neighbor| neighbor.state >= least)
    }

    pub fn is_released(&self) -> bool {
        self.hold == Some(Hold::Release)
    }

    /// Whether we keep our neighbors in Init, and so off the link. A transit network is left just
    /// by dropping it from the router-LSA.
    pub fn shuns_neighbors(&self) -> bool {
        self.is_released() && !self.kind().is_transit()
    }

    pub fn expect_adjacency(&mut self, now: Time) {
        self.expect_adjacency_until = now + self.config.dead_time();
    }

    /// Whether a next hop may have come or gone since the last call.
    pub fn take_adjacency_change(&mut self) -> bool {
        let two_way = self.neighbors_in(State::TwoWay);
        let known = Vec::from_iter(two_way.map(|it| (it.peer, it.state == State::Full)));
        if known == self.known {
            return false;
        }
        let (name, version) = (self.name(), self.version);
        for (peer, _) in self.known.iter().filter(|it| it.1 && !known.contains(it)) {
            tracing::info!("{version} neighbor {} on {name} is no longer full", peer.router_id);
        }
        for (peer, _) in known.iter().filter(|it| it.1 && !self.known.contains(it)) {
            tracing::info!("{version} neighbor {} on {name} is full", peer.router_id);
        }
        self.known = known;
        true
    }

    pub fn awaits_acknowledgment(&self) -> bool {
        self.neighbors.values().any(|neighbor| !neighbor.adjacency.retransmissions.is_empty())
    }

    pub fn scope(&self) -> Scope {
        Scope::Area(self.area.id)
    }

    /// Where an LSA that was seen here belongs in the database. `None` if it has no place here.
    pub fn key(&self, id: LsaId) -> Option<Key> {
        let is_nssa = self.version.kind(id) == Some(Kind::Nssa);
        let scope = match self.version.flooding(id.ls_type)? {
            Flooding::Link => Scope::Link(self.index),
            Flooding::Area if is_nssa && self.area.kind != AreaType::Nssa => return None,
            Flooding::Area => self.scope(),
            Flooding::Domain => Scope::Domain,
        };
        self.carries(scope).then_some(Key { scope, id })
    }

    /// Whether LSAs of a scope are flooded here (§13.3).
    pub fn carries(&self, scope: Scope) -> bool {
        match scope {
            Scope::Link(index) => index == self.index,
            Scope::Area(area) => area == self.area.id,
            Scope::Domain => self.area.kind == AreaType::Normal,
        }
    }

    /// How long a message may be, so that its packet is not fragmented.
    pub fn room(&self) -> usize {
        // The IP header, and what any link must carry (§A.1).
        let (header, least) = if self.version == Version::V2 { (20, 576) } else { (40, 1280) };
        let digest = usize::from(!self.config.authentication.key.is_empty());
        let mtu = self.link().map_or(0, |link| link.mtu).max(least);
        usize::from(mtu) - header - self.version.header_len() - digest * MAX_SEAL_LEN
    }

    pub fn send_to(&mut self, destination: IpAddr, message: Message) {
        if let Some(link) = self.link() {
            self.outbox.push((link.address.addr(), destination, message));
        }
    }

    /// §8.1.
    pub fn send(&mut self, neighbor: Peer, message: Message) {
        match self.kind() {
            NetworkType::PointToPoint => self.multicast(Group::AllSpfRouters, message),
            _ => self.send_to(neighbor.address, message),
        }
    }

    pub fn multicast(&mut self, group: Group, message: Message) {
        self.send_to(group.address(self.version), message);
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let neighbors = self.neighbors.values();
        let theirs = neighbors.flat_map(|it| [Some(it.dead_at), it.adjacency.deadline()]);
        let own = [
            self.hello_due,
            self.election.waiting_until,
            self.handover.as_ref().map(|handover| handover.until),
            Some(self.expect_adjacency_until).filter(|&until| until > now),
        ];
        theirs.chain(own).flatten().min()
    }
}

impl Area {
    pub fn options(&self, version: Version) -> Options {
        self.kind.options().with_if(version == Version::V3, Options::FORWARDS)
    }
}
