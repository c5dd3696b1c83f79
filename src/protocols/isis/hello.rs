//! Finding neighbors (§8.2, §8.4.2, RFC 5303).

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use jiff::Timestamp;

use super::Local;
use super::circuit::{Adjacency, AdjacencyState, Circuit};
use super::codec::{AreaAddress, Handshake, HandshakeState, Hello, Item, Lan, Levels, NodeId};
use super::config::CircuitType;
use super::discard::{Discard, Mismatch};
use super::lsdb::Lsdb;
use crate::dataplane::Family;
use crate::dataplane::frames::Mac;
use crate::protocols::routes::is_routable;
use crate::time::Time;

/// As many as fit in one TLV.
const MAX_ADDRESSES: usize = 63;

/// In a second. Two routers that keep changing each other's minds would otherwise fill the link.
const MAX_BURST: u8 = 20;

fn listed<'a>(areas: impl Iterator<Item = &'a AreaAddress>) -> String {
    let areas = Vec::from_iter(areas.take(3).map(AreaAddress::to_string));
    if areas.is_empty() { "(none)".into() } else { areas.join(" and ") }
}

impl Circuit {
    pub fn receive_hello(
        &mut self,
        now: Time,
        local: &Local,
        lsdb: &Lsdb,
        mac: Mac,
        hello: &Hello,
    ) -> Result<(), Discard> {
        // A Hello on a LAN speaks for one level, and some routers give only that as its circuit type.
        let scope = hello.lan.map_or(Levels::Both, |lan| lan.level.into());
        let mut known = scope.each().filter_map(|it| self.sides[it].adjacencies.get(&hello.source));
        if self.is_lan() && known.any(|it| it.mac != mac) {
            return Err(Discard::SecondPort(hello.source));
        }
        let terms = self.common_levels(local, hello);
        let terms = terms.and_then(|levels| Ok((levels & scope, self.gateways(local, hello)?)));
        let shared = terms.as_ref().map_or(Levels::Neither, |(levels, _)| *levels);
        for level in scope.each().filter(|&level| !shared.has(level)) {
            self.sides[level].adjacencies.remove(&hello.source);
        }
        let (levels, gateways) = match terms {
            Err(Mismatch::Level { .. } | Mismatch::Area { .. })
                if self.adjacencies().any(|(system, _)| system == hello.source) =>
            {
                return Ok(());
            }
            terms => terms?,
        };
        self.note_lesser_mismatches(now, local, lsdb, hello);
        let state = match hello.lan {
            Some(_)
                if self.link().is_some_and(|it| hello.items.contains(&Item::Neighbor(it.mac))) =>
            {
                Some(AdjacencyState::Up)
            }
            Some(_) => Some(AdjacencyState::Init),
            None => self.shake_hands(local, hello)?,
        };
        let adjacency = state.map(|state| Adjacency {
            state: if self.shuns_neighbor() { AdjacencyState::Init } else { state },
            mac,
            dead_at: now + Duration::from_secs(hello.holding_time.into()),
            gateways,
            reverse: hello.reverse_metric(),
            priority: hello.lan.map_or(0, |lan| lan.priority),
            lan_id: hello.lan.map_or(NodeId::default(), |lan| lan.id),
            circuit: hello.handshake().and_then(|it| it.circuit),
        });
        for level in levels.each() {
            let (is_lan, side) = (self.is_lan(), &mut self.sides[level]);
            let earlier = side.adjacencies.remove(&hello.source);
            let Some(adjacency) = &adjacency else { continue };
            side.adjacencies.retain(|_, other| other.mac != mac);
            if side.adjacencies.len() >= Self::MAX_ADJACENCIES {
                return Err(Discard::TooManyAdjacencies);
            }
            if adjacency.is_up() && !earlier.is_some_and(|it| it.is_up()) {
                side.queues.greet(now, lsdb.ids(level).filter(|_| !is_lan));
            }
            side.adjacencies.insert(hello.source, adjacency.clone());
        }
        Ok(())
    }

    /// §8.2.5.2 and §8.4.2.2.
    fn common_levels(&self, local: &Local, hello: &Hello) -> Result<Levels, Mismatch> {
        let areas = || hello.items.iter().filter_map(Item::area);
        let kind =
            if hello.lan.is_some() { CircuitType::Broadcast } else { CircuitType::PointToPoint };
        match self.levels & hello.levels {
            _ if hello.source == local.system => Err(Mismatch::SystemId(local.system)),
            _ if kind != self.config.kind => {
                Err(Mismatch::CircuitType { theirs: kind, ours: self.config.kind })
            }
            Levels::Neither => Err(Mismatch::Level { theirs: hello.levels, ours: self.levels }),
            levels if areas().any(|area| local.config.areas.contains(area)) => Ok(levels),
            Levels::One => {
                let (theirs, ours) = (listed(areas()), listed(local.config.areas.iter()));
                Err(Mismatch::Area { theirs, ours })
            }
            Levels::Two | Levels::Both => Ok(Levels::Two),
        }
    }

    /// The sender's address in each family that we both route.
    fn gateways(&self, local: &Local, hello: &Hello) -> Result<Vec<IpAddr>, Mismatch> {
        let addresses = || hello.items.iter().filter_map(Item::address);
        let is_usable = |&address: &IpAddr| {
            let is_ours = self.addresses.iter().any(|own| own.addr() == address);
            address.is_ipv4()
                && !address.is_unspecified()
                && is_routable(&address.into())
                && !is_ours
        };
        let is_near = |address: &IpAddr| self.addresses.iter().any(|own| own.contains(address));
        let gateway = |family| match family {
            // An unnumbered link has no subnet.
            Family::Ipv4 => (addresses().filter(is_usable).find(is_near))
                .or_else(|| addresses().find(is_usable).filter(|_| !self.is_lan())),
            Family::Ipv6 => {
                addresses().find(|it| matches!(it, IpAddr::V6(it) if it.is_unicast_link_local()))
            }
        };
        let (shared, lacking): (Vec<_>, Vec<_>) =
            local.config.families().partition(|&it| hello.items.contains(&Item::Protocol(it)));
        match lacking.first() {
            Some(&family) if shared.is_empty() => Err(Mismatch::Family(family)),
            _ => shared.into_iter().map(|it| gateway(it).ok_or(Mismatch::Address(it))).collect(),
        }
    }

    /// Those that leave the adjacency up, and some routes missing.
    fn note_lesser_mismatches(&mut self, now: Time, local: &Local, lsdb: &Lsdb, hello: &Hello) {
        let lacking =
            local.config.families().find(|&it| !hello.items.contains(&Item::Protocol(it)));
        let is_narrow = self.levels.each().any(|level| {
            let items = || lsdb.items(level, hello.source.node(0));
            items().any(Item::is_narrow) && items().all(|item| item.link().is_none())
        });
        if let Some(mismatch) =
            lacking.map(Mismatch::Family).or(is_narrow.then_some(Mismatch::NarrowMetrics))
        {
            self.note_mismatch(now, mismatch);
        }
    }

    /// The table of RFC 5303 §3.2. `None` is Down.
    fn shake_hands(
        &mut self,
        local: &Local,
        hello: &Hello,
    ) -> Result<Option<AdjacencyState>, Discard> {
        let handshake = hello.handshake();
        if handshake.is_some_and(|it| {
            it.neighbor.is_some_and(|system| system != local.system)
                || it.neighbor_circuit.is_some_and(|circuit| circuit != self.index.0)
        }) {
            return Err(Discard::Handshake);
        }
        if self.adjacencies().any(|(system, it)| system != hello.source && it.is_up()) {
            return Err(Discard::SecondNeighbor(hello.source));
        }
        for side in &mut self.sides {
            side.adjacencies.retain(|&system, _| system == hello.source);
        }
        let is_known = self.adjacencies().next().is_some();
        Ok(match handshake.map(|it| it.state) {
            Some(HandshakeState::Down) => Some(AdjacencyState::Init),
            Some(HandshakeState::Up) if !is_known => None,
            Some(HandshakeState::Initializing | HandshakeState::Up) | None => {
                Some(AdjacencyState::Up)
            }
        })
    }

    /// One for each level on a LAN, and otherwise one in all.
    fn hellos(&self, local: &Local) -> Vec<Hello> {
        let mut items = Vec::from_iter(local.config.families().map(Item::Protocol));
        items.extend(local.config.areas.iter().cloned().map(Item::Area));
        let ipv4 = self.addresses.iter().map(IpNet::addr).filter(IpAddr::is_ipv4);
        items.extend(ipv4.take(MAX_ADDRESSES).chain(self.link_local).map(Item::Address));
        items.extend(self.reverse_metric().map(Item::ReverseMetric));
        let hello = |lan, more: Vec<Item>| Hello {
            levels: self.levels,
            source: local.system,
            holding_time: self.config.holding_time().as_secs() as u16,
            lan,
            items: [items.clone(), more].concat(),
        };
        if !self.is_lan() {
            return vec![hello(None, vec![Item::Handshake(self.handshake())])];
        }
        let on_lan = self.levels.each().map(|level| {
            let side = &self.sides[level];
            let id = side.election.lan_id.unwrap_or_default();
            let heard = side.heard(local.system).map(Item::Neighbor);
            hello(Some(Lan { level, priority: self.priority(), id }), heard.collect())
        });
        on_lan.collect()
    }

    fn handshake(&self) -> Handshake {
        let neighbor = self.adjacencies().next();
        let neighbor_circuit = neighbor.and_then(|(_, adjacency)| adjacency.circuit);
        Handshake {
            state: match neighbor.map(|(_, adjacency)| adjacency.state) {
                None => HandshakeState::Down,
                Some(AdjacencyState::Init) => HandshakeState::Initializing,
                Some(AdjacencyState::Up) => HandshakeState::Up,
            },
            circuit: Some(self.index.0),
            neighbor: neighbor_circuit.and(neighbor).map(|(system, _)| system),
            neighbor_circuit,
        }
    }

    /// When they are due, or have something new to say.
    pub fn send_hellos(&mut self, now: Time, local: &Local, date: Timestamp) {
        let Some(link) = self.link().filter(|_| !self.shuns_neighbor()) else {
            return self.say_goodbye(local, date);
        };
        let hellos = self.hellos(local);
        if hellos == self.last_hellos && self.hello_due.is_some_and(|due| now < due) {
            return;
        }
        if now >= self.burst.0 {
            self.burst = (now + Duration::from_secs(1), 0);
        } else if self.burst.1 >= MAX_BURST {
            self.hello_due = Some(self.burst.0);
            return;
        }
        self.burst.1 += 1;
        let is_settled =
            self.adjacencies().next().is_some() && self.adjacencies().all(|(_, it)| it.is_up());
        let length = if self.config.hello_padding && !is_settled { link.room() } else { 0 };
        hellos.iter().for_each(|hello| self.send_hello(hello, date, length));
        (self.last_hellos, self.hello_due) = (hellos, Some(now + self.config.hello_interval));
    }

    /// Has the neighbors end their adjacencies within a second, whether they know RFC 5303 or not.
    pub fn say_goodbye(&mut self, local: &Local, date: Timestamp) {
        if self.hello_due.take().is_none() {
            return;
        }
        let (state, circuit) = (HandshakeState::Down, Some(self.index.0));
        let down = Handshake { state, circuit, neighbor: None, neighbor_circuit: None };
        for mut hello in self.hellos(local) {
            hello.items.retain(|it| !matches!(it, Item::Neighbor(_) | Item::Handshake(_)));
            hello.items.extend(hello.lan.is_none().then_some(Item::Handshake(down)));
            self.send_hello(&Hello { holding_time: 1, ..hello }, date, 0);
        }
    }

    fn send_hello(&mut self, hello: &Hello, date: Timestamp, padded_len: usize) {
        let bytes = hello.encode(self.config.hello_authentication.sending(date), padded_len);
        self.send(hello.lan.map(|lan| lan.level), bytes);
    }
}
