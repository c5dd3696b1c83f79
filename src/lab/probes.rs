//! Test traffic between the loopbacks of every pair of routers.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;
use std::ops::Sub;
use std::time::Duration;

use serde::Serialize;

use super::Network;
use crate::platform::fabric::{Carriage, Fabric, Fate, NodeId};

/// With [`Prober::INTERVAL`], up to 10,000 probes a second, shared by all pairs in turn.
const BURST: usize = 20;
/// How many probes pass between looks at whether a router that is away has come back.
const RETURN_CHECK: usize = 50 * BURST;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ProbeCounts {
    pub sent: u64,
    pub delivered: u64,
    /// Those of the sent that were IPv6.
    pub ipv6: u64,
    /// Those of the delivered that went through a tunnel.
    pub tunnelled: u64,
    /// Those that had one of LDP's labels on every link, and those that should have had.
    pub labelled: u64,
    pub stripped: u64,
    pub lost: u64,
    pub looped: u64,
}

pub struct Prober {
    /// Of each router, IPv4 and IPv6.
    addresses: Vec<[IpAddr; 2]>,
    /// Routers in different parts were never connected, so nothing is sent between them.
    parts: Vec<usize>,
    /// Routers that shut all of their links, and have not been back in touch since.
    away: BTreeSet<NodeId>,
    /// The probes take these in turn.
    kinds: Vec<(Carriage, bool)>,
    turn: usize,
    pub counts: ProbeCounts,
}

impl Network {
    /// The ways in which traffic crosses it, each with whether that is IPv6.
    pub fn probe_kinds(&self) -> Vec<(Carriage, bool)> {
        let carriages = match (self.has_ldp, self.has_rsvp) {
            (false, _) => vec![Carriage::Tunnel],
            (true, false) => vec![Carriage::Ip, Carriage::Ldp],
            (true, true) => vec![Carriage::Ip, Carriage::Ldp, Carriage::Tunnel],
        };
        let kinds = self.families.each().iter().flat_map(|&is_ipv6| match is_ipv6 {
            true => vec![(Carriage::Ip, true)],
            false => carriages.iter().map(|&carriage| (carriage, false)).collect(),
        });
        kinds.collect()
    }
}

impl Prober {
    pub const INTERVAL: Duration = Duration::from_millis(2);

    pub fn new(network: &Network) -> Self {
        let mut parts: Vec<_> = (0..network.routers.len()).collect();
        for ends in network.pairs() {
            let [a, b] = ends.map(|end| parts[end.node]);
            parts.iter_mut().filter(|part| **part == b).for_each(|part| *part = a);
        }
        let addresses = (0..parts.len())
            .map(|node| [false, true].map(|it| network.loopback(node, it)))
            .collect();
        Self {
            addresses,
            parts,
            away: BTreeSet::new(),
            kinds: network.probe_kinds(),
            turn: 0,
            counts: ProbeCounts::default(),
        }
    }

    /// Whether there should be a path. A router that is away loses its own traffic on purpose.
    fn expects_path(&self, a: NodeId, b: NodeId) -> bool {
        a != b && self.parts[a] == self.parts[b] && !self.away.contains(&b)
    }

    fn is_back(&self, fabric: &mut Fabric, node: NodeId) -> bool {
        let mut others = (0..self.addresses.len()).filter(|&other| self.expects_path(node, other));
        let mut arrives = |from, to: NodeId| {
            let mut fates = self.kinds.iter().map(|&(carriage, is_ipv6)| {
                fabric.probe(from, self.addresses[to][usize::from(is_ipv6)], carriage, 0)
            });
            fates.all(|fate| matches!(fate, Fate::Delivered | Fate::Tunnelled | Fate::Labelled))
        };
        others.all(|other| arrives(node, other) && arrives(other, node))
    }

    /// Sends the next few probes.
    pub fn send(&mut self, fabric: &mut Fabric) {
        if self.turn.is_multiple_of(RETURN_CHECK) {
            let away = self.away.iter().copied().filter(|&node| !self.is_back(fabric, node));
            self.away = away.collect();
        }
        let routers = self.addresses.len();
        for _ in 0..BURST {
            // The source changes fastest, so that every link sees a steady stream.
            let (from, round) = (self.turn % routers, self.turn / routers);
            let to = (from + 1 + (round + 7 * from) % (routers - 1).max(1)) % routers;
            self.turn += 1;
            self.away.extend([from, to].into_iter().filter(|&node| fabric.is_switched_off(node)));
            if !self.expects_path(from, to) || !self.expects_path(to, from) {
                continue;
            }
            // Each pair goes on to the next with each of its probes.
            let sweep = round / (routers - 1).max(1);
            let (carriage, is_ipv6) = self.kinds[(sweep + from + to) % self.kinds.len()];
            self.counts.ipv6 += u64::from(is_ipv6);
            self.counts.add(fabric.probe(
                from,
                self.addresses[to][usize::from(is_ipv6)],
                carriage,
                self.counts.sent + 1,
            ));
        }
    }
}

impl ProbeCounts {
    pub fn add(&mut self, fate: Fate) {
        self.sent += 1;
        self.tunnelled += u64::from(fate == Fate::Tunnelled);
        self.labelled += u64::from(fate == Fate::Labelled);
        self.stripped += u64::from(fate == Fate::Stripped);
        *match fate {
            Fate::Delivered | Fate::Tunnelled | Fate::Labelled | Fate::Stripped => {
                &mut self.delivered
            }
            Fate::Lost => &mut self.lost,
            Fate::Looped => &mut self.looped,
        } += 1;
    }
}

impl Sub for ProbeCounts {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            sent: self.sent - earlier.sent,
            delivered: self.delivered - earlier.delivered,
            ipv6: self.ipv6 - earlier.ipv6,
            tunnelled: self.tunnelled - earlier.tunnelled,
            labelled: self.labelled - earlier.labelled,
            stripped: self.stripped - earlier.stripped,
            lost: self.lost - earlier.lost,
            looped: self.looped - earlier.looped,
        }
    }
}

impl fmt::Display for ProbeCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} probes sent, {} lost, {} looped", self.sent, self.lost, self.looped)
    }
}
