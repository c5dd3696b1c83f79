//! The databases as a list of nodes, links and prefixes. What cannot be reached is left out
//! (RFC 9552 §5.9).

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::Instance;
use super::codec::{self, Level, Link, NodeId};
use crate::topology::inventory::{Ends, Item, LinkFacts, Node, NodeFacts, PrefixFacts, Source};

fn node(level: Level, id: NodeId) -> Node {
    let source = [Source::IsisLevel1, Source::IsisLevel2][level];
    // RFC 9552 §5.2.1.4.
    Node {
        source,
        area: None,
        id: if id.is_lan() { id.octets().into() } else { id.system.0.into() },
    }
}

/// An address that is borrowed from the loopback does not tell parallel links apart.
fn ends(link: &Link, te_address: Option<IpAddr>) -> Option<Ends> {
    let address = link.local.map(IpAddr::from).filter(|&it| Some(it) != te_address);
    let by_address = address.map(|local| Ends::Addresses(local, link.remote.map(IpAddr::from)));
    by_address.or(link.ids.map(|ids| Ends::Ids(ids.local, Some(ids.remote).filter(|&it| it != 0))))
}

impl Instance {
    /// Changes whenever [`Self::inventory`] may have.
    pub fn revision(&self) -> u64 {
        self.lsdb.revision
    }

    pub fn inventory(&self) -> Vec<Item> {
        let mut items = Vec::new();
        for level in self.levels() {
            let reached = self.lsdb.chart(level).graph.reached(self.root(), |_, _| true);
            let nodes = reached.into_iter().filter_map(|vertex| self.lsdb.names().node(vertex));
            let nodes = BTreeSet::from_iter(nodes);
            nodes.iter().for_each(|&id| self.list_node(level, id, &nodes, &mut items));
        }
        items
    }

    fn list_node(
        &self,
        level: Level,
        id: NodeId,
        reached: &BTreeSet<NodeId>,
        items: &mut Vec<Item>,
    ) {
        let te_address = |id| {
            self.lsdb
                .items(level, id)
                .find_map(codec::Item::te_router_id)
                .map(|it| IpAddr::from(it.0))
        };
        let (said, flags) =
            (self.lsdb.items(level, id), self.lsdb.flags(level, id).unwrap_or_default());
        let facts = NodeFacts {
            is_overloaded: flags.is_overloaded,
            is_attached: flags.is_attached,
            name: said.clone().find_map(codec::Item::hostname).map(String::from),
            areas: said
                .clone()
                .filter_map(codec::Item::area)
                .take(3)
                .map(|it| it.0.to_vec())
                .collect(),
            te_address: te_address(id),
            ..NodeFacts::default()
        };
        let (own_address, from) = (facts.te_address, node(level, id));
        items.push(Item::Node(from.clone(), facts));
        let asked = BTreeSet::from_iter(said.clone().filter_map(|it| Some(it.asked()?.circuit)));
        for link in self.lsdb.links(level, id).filter(|link| reached.contains(&link.to)) {
            let facts = LinkFacts {
                metric: link.metric.0,
                te: link.te.filter(|_| !id.is_lan()),
                te_addresses: [own_address, te_address(link.to)],
                graceful_shutdown: link.ids.is_some_and(|ids| asked.contains(&ids.local)),
            };
            let ends = ends(link, own_address).unwrap_or(Ends::Unnamed);
            let (from, to) = (from.clone(), node(level, link.to));
            items.push(Item::Link { from, to, ends, topology: 0, facts: facts.into() });
        }
        items.extend(said.filter_map(codec::Item::prefix).map(|it| {
            let facts =
                PrefixFacts { metric: it.metric, is_down: it.is_down, ..PrefixFacts::default() };
            Item::Prefix(from.clone(), it.prefix, facts)
        }));
    }
}
