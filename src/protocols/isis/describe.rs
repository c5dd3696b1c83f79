//! What we say of ourselves, and of the LANs that we are the Designated IS of (§7.3.7 to §7.3.10).

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Instance;
use super::circuit::Circuit;
use super::codec::{
    Asked, Flags, Item, Level, Link, Manner, Metric, NodeId, Prefix, ReverseMetric,
};
use crate::dataplane::{Family, ipv4};
use crate::protocols::te_fields::InterfaceIds;
use crate::topology::TeMetric;

/// A whole LSP, before it is cut into fragments.
#[derive(Default, PartialEq, Eq)]
pub struct Description {
    pub flags: Flags,
    own: Vec<Item>,
    /// They may be many, so they are shared, and compared by their address first.
    leaked: Option<Arc<Vec<Item>>>,
}

impl Description {
    /// The most important come first.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.own.iter().chain(self.leaked.iter().flat_map(|leaked| leaked.iter()))
    }
}

impl Circuit {
    /// Without what is for TE alone.
    pub fn links(&self, level: Level) -> Vec<Link> {
        let side = &self.sides[level];
        let link = |to, remote| Link {
            to,
            metric: self.metric(),
            ids: Some(InterfaceIds { local: self.index.0, remote }),
            local: self.addresses.iter().find_map(|address| ipv4(address.addr())),
            ..Link::default()
        };
        if self.is_lan() {
            return side.election.names().map(|lan| link(lan, 0)).collect();
        }
        let to_neighbors = side.up().map(|(system, adjacency)| Link {
            remote: adjacency.gateway(Family::Ipv4).and_then(ipv4),
            ..link(system.node(0), adjacency.circuit.unwrap_or(0))
        });
        to_neighbors.collect()
    }

    fn asked(&self) -> Option<Asked> {
        let neighbor = if self.is_lan() { None } else { Some(self.remote.router_id?) };
        (self.position.is_asking && !self.is_edge())
            .then_some(Asked { circuit: self.index.0, neighbor })
    }
}

impl Instance {
    /// By pseudonode number.
    pub(super) fn describe(&self, level: Level) -> BTreeMap<u8, Description> {
        let flags =
            Flags { has_level_2: self.local.config.levels.has(Level::Two), ..Flags::default() };
        let is_overloaded = self.overload.is_set;
        let is_attached = level == Level::One && self.is_attached && !self.overload.is_detached;
        let router = Description {
            flags: Flags { is_attached, is_overloaded, ..flags },
            own: self.router_items(level),
            leaked: (level == Level::Two).then(|| self.leaked.clone()),
        };
        let lans = self.circuits_in(level).filter(|circuit| {
            circuit.sides[level].election.names().any(|lan| lan.system == self.local.system)
        });
        let lans = lans.map(|it| {
            (it.pseudonode, Description { flags, own: self.lan_items(level, it), leaked: None })
        });
        lans.chain([(0, router)]).collect()
    }

    fn router_items(&self, level: Level) -> Vec<Item> {
        let config = &self.local.config;
        let mut items = Vec::from_iter(config.areas.iter().cloned().map(Item::Area));
        items.extend(config.families().map(Item::Protocol));
        items.extend(config.hostname.clone().map(Item::Hostname));
        items.push(Item::TeRouterId(self.router_id));
        items.extend(config.routes(Family::Ipv4).then_some(Item::Address(self.router_id.0.into())));
        items.push(Item::Manner(Manner {
            stepping: self.ramp.stepping(self.circuits.values().map(|it| (it.position, it.goal()))),
            takes_reverse_metric: config.accept_reverse_metric,
        }));
        items.extend(self.links_in(level).map(|link| Item::Link(link.into())));
        items.extend(self.circuits_in(level).filter_map(Circuit::asked).map(Item::Asked));
        items.extend(self.own_prefixes_in(level).into_iter().map(Item::Prefix));
        items
    }

    /// Level 2 is told of those in level 1 too (RFC 1195 §3.2).
    pub(super) fn own_prefixes_in(&self, level: Level) -> Vec<Prefix> {
        let circuits =
            self.circuits.values().filter(|it| level == Level::Two || it.levels.has(level));
        let mut prefixes = Vec::from_iter(circuits.flat_map(Circuit::prefixes));
        prefixes.sort_by_key(|it| (it.prefix, it.metric));
        prefixes.dedup_by_key(|it| it.prefix);
        prefixes
    }

    /// RFC 8500 §3.3.
    fn lan_items(&self, level: Level, circuit: &Circuit) -> Vec<Item> {
        let up = circuit.sides[level].up();
        let accepts = |_: &ReverseMetric| self.local.config.accept_reverse_metric;
        let for_all = up.clone().filter_map(|(_, it)| Some((it.mac, it.reverse.filter(accepts)?)));
        let for_all = for_all.filter(|(_, it)| it.is_for_all).max_by_key(|&(mac, _)| mac);
        let for_all = for_all.map(|(_, reverse)| reverse);
        let members = up.map(|(system, it)| (system, for_all.or(it.reverse.filter(accepts))));
        // What is set here comes before what others ask.
        let own = (self.local.system, circuit.reverse_metric().or(for_all));
        let members = members.chain((!circuit.is_released()).then_some(own));
        members.map(|(system, asks)| Item::Link(to_member(system.node(0), asks).into())).collect()
    }
}

fn to_member(to: NodeId, asks: Option<ReverseMetric>) -> Link {
    let asks = asks.unwrap_or_default();
    let te_metric = asks.te_metric.map(|offset| TeMetric(asks.apply(Metric(0), offset).0));
    let te = te_metric
        .map(|metric| crate::topology::Attributes { metric: Some(metric), ..Default::default() });
    Link { to, metric: asks.apply(Metric(0), asks.metric), te, ..Link::default() }
}
