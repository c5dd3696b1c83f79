//! An interface that IS-IS runs on, and its adjacencies (§8).

use std::collections::BTreeMap;
use std::net::IpAddr;

use bytes::Bytes;
use ipnet::IpNet;
use serde::Serialize;

use super::Local;
use super::codec::{Hello, Level, Levels, NodeId, ReverseMetric, SystemId};
use super::config::{self, CircuitType};
use super::discard::Mismatch;
use super::election::Election;
use super::flood::Queues;
use super::metrics::Remote;
use super::parting::Parting;
use super::steps::Telling;
use crate::dataplane::frames::{Frame, Mac};
use crate::dataplane::{Family, IfIndex, IfName, Port};
use crate::drain::Hold;
use crate::drain::ramp::Position;
use crate::protocols::discards::Discards;
use crate::protocols::routes::is_routable;
use crate::time::Time;

/// For a point-to-point link (RFC 5309 §4.1).
pub const ALL_IS: Mac = Mac([0x09, 0x00, 0x2b, 0, 0, 0x05]);
pub const ALL_OF_LEVEL: [Mac; 2] =
    [Mac([0x01, 0x80, 0xc2, 0, 0, 0x14]), Mac([0x01, 0x80, 0xc2, 0, 0, 0x15])];
/// What a frame can carry if it is to give its length.
const MAX_MTU: u16 = 1500;

/// What the port offers IS-IS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    Down,
    Loopback,
    Passive,
    Active(Medium),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Medium {
    pub mac: Mac,
    mtu: u16,
}

impl Medium {
    /// The longest PDU that it can carry.
    pub fn capacity(self) -> usize {
        usize::from(self.mtu).saturating_sub(Frame::OVERHEAD)
    }

    /// The same without a jumbo frame, which not every router reads.
    pub fn room(self) -> usize {
        Self { mtu: self.mtu.min(MAX_MTU), ..self }.capacity()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum AdjacencyState {
    Init,
    Up,
}

#[derive(Clone, Debug)]
pub struct Adjacency {
    pub state: AdjacencyState,
    pub mac: Mac,
    pub dead_at: Time,
    /// At most one of each family.
    pub gateways: Vec<IpAddr>,
    pub reverse: Option<ReverseMetric>,
    /// Only on a LAN.
    pub priority: u8,
    pub lan_id: NodeId,
    /// Its own number for a point-to-point link.
    pub circuit: Option<u32>,
}

impl Adjacency {
    pub fn is_up(&self) -> bool {
        self.state == AdjacencyState::Up
    }

    pub fn gateway(&self, family: Family) -> Option<IpAddr> {
        self.gateways.iter().copied().find(|&address| Family::of(address) == family)
    }
}

/// A circuit in one level. A point-to-point adjacency is in each level that it serves.
#[derive(Default)]
pub struct Side {
    pub adjacencies: BTreeMap<SystemId, Adjacency>,
    /// Those that were up at the last advance, with their gateways.
    known: BTreeMap<SystemId, Vec<IpAddr>>,
    pub election: Election,
    pub parting: Parting,
    pub queues: Queues,
}

impl Side {
    pub fn up(&self) -> impl Iterator<Item = (SystemId, &Adjacency)> + Clone {
        self.adjacencies.iter().filter(|(_, it)| it.is_up()).map(|(&system, it)| (system, it))
    }

    pub fn has_gateway(&self, family: Family) -> bool {
        self.up().any(|(_, adjacency)| adjacency.gateway(family).is_some())
    }

    pub fn up_with(&self, system: SystemId) -> Option<&Adjacency> {
        self.adjacencies.get(&system).filter(|it| it.is_up())
    }
}

pub struct Circuit {
    pub index: IfIndex,
    pub config: config::Interface,
    /// Those that both it and the router are configured for.
    pub levels: Levels,
    /// Our number for its LAN. 0 if it is none.
    pub pseudonode: u8,
    pub attachment: Attachment,
    /// Those that are for the network to know.
    pub addresses: Vec<IpNet>,
    pub link_local: Option<IpAddr>,
    /// Known even while it is down.
    pub is_loopback: bool,
    pub sides: [Side; 2],
    /// Only on a point-to-point link.
    pub remote: Remote,
    /// Until this time the lack of an adjacency proves nothing: one may be about to form.
    pub expect_adjacency_until: Time,
    pub last_hellos: Vec<Hello>,
    pub hello_due: Option<Time>,
    /// When the current second ends, and how often Hellos have gone out in it.
    pub burst: (Time, u8),
    /// What our own drain asks of it.
    pub hold: Option<Hold>,
    /// How far its metric has come toward what the drains at both ends ask.
    pub position: Position,
    pub telling: Telling,
    /// It has been drained, and does not take the office of Designated IS back.
    pub yields: bool,
    /// LDP is not fully operational on it.
    pub lacks_labels: bool,
    pub discards: Discards<Mismatch>,
    pub outbox: Vec<Frame>,
}

impl Circuit {
    /// In one level, so that a Hello fits in any Ethernet frame.
    pub const MAX_ADJACENCIES: usize = 180;

    /// `free` has the pseudonode numbers that no other circuit has.
    pub fn new(
        index: IfIndex,
        levels: Levels,
        config: config::Interface,
        free: &mut impl Iterator<Item = u8>,
    ) -> Self {
        let is_lan = config.kind == CircuitType::Broadcast;
        Self {
            index,
            levels: levels & config.levels,
            config,
            pseudonode: is_lan.then(|| free.next()).flatten().unwrap_or(0),
            attachment: Attachment::Down,
            addresses: Vec::new(),
            link_local: None,
            is_loopback: false,
            sides: Default::default(),
            remote: Remote::default(),
            expect_adjacency_until: Time::START,
            last_hellos: Vec::new(),
            hello_due: None,
            burst: (Time::START, 0),
            hold: None,
            position: Position::default(),
            telling: Telling::Told,
            yields: false,
            lacks_labels: false,
            discards: Discards::default(),
            outbox: Vec::new(),
        }
    }

    pub fn name(&self) -> &IfName {
        &self.config.name
    }

    pub fn is_lan(&self) -> bool {
        self.config.kind == CircuitType::Broadcast
    }

    /// Whether it has prefixes of its own behind it, and no routers.
    pub fn is_edge(&self) -> bool {
        self.config.passive || self.is_loopback
    }

    pub fn is_released(&self) -> bool {
        self.hold == Some(Hold::Release)
    }

    /// Whether we keep silent, so that the neighbor ends its adjacency. A LAN is left another way.
    pub fn shuns_neighbor(&self) -> bool {
        self.is_released() && !self.is_lan()
    }

    /// Whether its adjacencies can outlast such a change of configuration.
    pub fn can_become(&self, levels: Levels, config: &config::Interface) -> bool {
        (self.levels, self.config.kind, self.config.passive)
            == (levels & config.levels, config.kind, config.passive)
    }

    pub fn reconfigure(&mut self, now: Time, config: config::Interface) {
        if config != self.config {
            self.hello_due = self.hello_due.and(Some(now));
            self.expect_adjacency_until =
                self.expect_adjacency_until.min(now + config.holding_time());
            self.sides.iter_mut().for_each(|side| side.queues.list_by(now + config.csnp_interval));
            (self.config, self.yields) = (config, self.hold.is_some());
        }
    }

    /// Says whether anything changed.
    pub fn set_port(&mut self, now: Time, local: &Local, port: Option<&Port>) -> bool {
        self.is_loopback = port.is_some_and(|port| port.loopback);
        let port = port.filter(|port| port.running);
        let all = port.into_iter().flat_map(Port::all_addresses);
        let (addresses, others): (Vec<_>, Vec<_>) =
            all.filter(|it| local.config.routes(Family::of(it.addr()))).partition(is_routable);
        let is_link_local =
            |it: &IpAddr| matches!(it, IpAddr::V6(it) if it.is_unicast_link_local());
        let link_local = others.iter().map(IpNet::addr).find(is_link_local);
        // The families share one topology, so a link that cannot forward one must not be used.
        let has = |family| match family {
            Family::Ipv4 => addresses.iter().any(|it| it.addr().is_ipv4()),
            Family::Ipv6 => link_local.is_some(),
        };
        let mac = port.and_then(|port| port.phys_address.as_ref()?.parse().ok());
        let attachment = match (port, mac) {
            (Some(port), _) if port.loopback => Attachment::Loopback,
            (Some(_), _) if self.config.passive => Attachment::Passive,
            (Some(port), Some(mac)) if local.config.families().all(has) => {
                Attachment::Active(Medium { mac, mtu: port.mtu })
            }
            _ => Attachment::Down,
        };
        let addresses = if attachment == Attachment::Down { Vec::new() } else { addresses };
        let changed = (attachment, &addresses) != (self.attachment, &self.addresses);
        let mac = self.link().map(|link| link.mac);
        (self.attachment, self.addresses, self.link_local) = (attachment, addresses, link_local);
        if mac != self.link().map(|link| link.mac) {
            self.sides.iter_mut().for_each(|side| side.adjacencies.clear());
            (self.last_hellos, self.hello_due) = Default::default();
            self.expect_adjacency(now);
        }
        changed
    }

    pub fn link(&self) -> Option<Medium> {
        if let Attachment::Active(link) = self.attachment { Some(link) } else { None }
    }

    pub fn expect_adjacency(&mut self, now: Time) {
        self.expect_adjacency_until = now + self.config.holding_time();
    }

    /// In any level, and in any state.
    pub fn adjacencies(&self) -> impl Iterator<Item = (SystemId, &Adjacency)> {
        self.sides.iter().flat_map(|side| &side.adjacencies).map(|(&system, it)| (system, it))
    }

    pub fn expire_adjacencies(&mut self, now: Time) {
        for side in &mut self.sides {
            side.adjacencies.retain(|_, adjacency| now < adjacency.dead_at);
            if side.up().next().is_none() {
                side.queues = Queues::default();
            }
        }
    }

    /// Whether a next hop may have come or gone since the last call.
    pub fn take_adjacency_change(&mut self) -> bool {
        let mut changed = false;
        for level in Level::BOTH {
            let (name, side) = (&self.config.name, &mut self.sides[level]);
            let up = side.up().map(|(system, it)| (system, &it.gateways));
            if up.clone().eq(side.known.iter().map(|(&system, it)| (system, it))) {
                continue;
            }
            let up = BTreeMap::from_iter(up.map(|(system, it)| (system, it.clone())));
            for (of, other, state) in [(&side.known, &up, "down"), (&up, &side.known, "up")] {
                for system in of.keys().filter(|it| !other.contains_key(it)) {
                    tracing::info!("IS-IS adjacency with {system} on {name} is {state} in {level}");
                }
            }
            (side.known, changed) = (up, true);
        }
        changed
    }

    /// `level` is that of the PDU, if it has one.
    pub fn send(&mut self, level: Option<Level>, payload: Bytes) {
        let destination = level.filter(|_| self.is_lan()).map_or(ALL_IS, |it| ALL_OF_LEVEL[it]);
        if let Some(Medium { mac: source, .. }) = self.link() {
            self.outbox.push(Frame {
                interface: self.name().clone(),
                source,
                destination,
                payload,
            });
        }
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let theirs = self.adjacencies().map(|(_, adjacency)| Some(adjacency.dead_at));
        let sides = self
            .sides
            .iter()
            .flat_map(|it| [it.queues.deadline(), it.election.deadline(), it.parting.deadline()]);
        let own = [self.hello_due, Some(self.expect_adjacency_until).filter(|&until| until > now)];
        theirs.chain(sides).chain(own).flatten().min()
    }
}
