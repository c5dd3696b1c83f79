//! The router ID that each system goes by outside IS-IS: in drains, previews and RSVP-TE.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::codec::{Item, Level, Lsp, NodeId, SystemId};
use super::lsdb::Lsdb;
use crate::dataplane::ipv4;
use crate::topology::{RouterId, Segment, Vertex};

/// One to one, for every system that has an LSP in either level.
pub struct Names {
    routers: BTreeMap<SystemId, RouterId>,
    systems: BTreeMap<RouterId, SystemId>,
}

/// The lower the number beside it, the better the claim.
fn claim(item: &Item) -> Option<(u8, RouterId)> {
    let claim = match *item {
        Item::TeRouterId(id) => (0, id),
        Item::Capability(id) => (1, id),
        Item::Address(address) => (2, RouterId(ipv4(address)?)),
        _ => return None,
    };
    Some(claim).filter(|(_, id)| !id.0.is_unspecified() && !id.0.is_loopback())
}

/// What of an LSP decides the names.
pub fn claims(lsp: &Lsp) -> Vec<(u8, RouterId)> {
    lsp.items.iter().filter_map(claim).collect()
}

impl Names {
    pub fn new(lsdb: &Lsdb) -> Self {
        let mut names = Self { routers: BTreeMap::new(), systems: BTreeMap::new() };
        names.give(lsdb.root.0, lsdb.root.1);
        let (mut claims, mut all) = (Vec::new(), BTreeSet::new());
        for (level, node) in
            Level::BOTH.into_iter().flat_map(|it| lsdb.nodes(it).map(move |node| (it, node)))
        {
            all.insert(node.system);
            // A router that has changed its system ID leaves an LSP behind, which expires first.
            let expires = lsdb.get(level, node.fragment(0)).map(|entry| entry.expires);
            let best = lsdb.items(level, node).filter_map(claim).min_by_key(|&(rank, _)| rank);
            claims.extend(best.map(|(rank, id)| (rank, Reverse(expires), node.system, id)));
        }
        claims.sort();
        claims.into_iter().for_each(|(_, _, system, id)| names.give(system, id));
        let mut next = 0;
        for system in all {
            // These are in 0.0.0.0/8, and so no address. Any router makes up the same one, if it can.
            let [.., a, b, c] = system.0;
            names.give(system, RouterId(Ipv4Addr::new(0, a, b, c)));
            while !names.routers.contains_key(&system) {
                next += 1;
                names.give(system, RouterId(Ipv4Addr::from_bits(next)));
            }
        }
        names
    }

    /// Unless either is taken.
    fn give(&mut self, system: SystemId, id: RouterId) {
        if !self.routers.contains_key(&system) && !self.systems.contains_key(&id) {
            self.routers.insert(system, id);
            self.systems.insert(id, system);
        }
    }

    pub fn router(&self, system: SystemId) -> Option<RouterId> {
        self.routers.get(&system).copied()
    }

    pub fn vertex(&self, node: NodeId) -> Option<Vertex> {
        let id = self.router(node.system)?;
        Some(match node.pseudonode {
            0 => Vertex::Router(id),
            number => Vertex::Network(Segment { designated: id.0, circuit: number.into() }),
        })
    }

    pub fn node(&self, vertex: Vertex) -> Option<NodeId> {
        let (id, pseudonode) = match vertex {
            Vertex::Router(id) => (id, 0),
            Vertex::Network(lan) => (RouterId(lan.designated), lan.circuit as u8),
        };
        Some(self.systems.get(&id)?.node(pseudonode))
    }
}
