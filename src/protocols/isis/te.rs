//! Traffic engineering (RFC 5305, RFC 5307): advertising our TE links, and reading everyone's.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::Instance;
use super::circuit::Circuit;
use super::codec::{Item, Level, Link, Metric};
use super::lsdb::Lsdb;
use crate::dataplane::{Family, IfIndex, IfName, NextHop, ipv4};
use crate::protocols::routes::{Route, longest_match};
use crate::protocols::te_fields::InterfaceIds;
use crate::topology::{
    Adjacent, Advertisement, Attributes, Igp, LinkEnd, Offer, RouterId, TeDatabase, TeMetric,
    Toward,
};

impl Circuit {
    /// `configured` is what RSVP-TE offers. A shutdown is the highest of 24 bits (RFC 5817 §4.1).
    fn te_metric(&self, configured: Option<TeMetric>) -> Metric {
        let metric =
            configured.map_or(self.config.metric, |it| Metric(it.0.min(Metric::MAX.0 - 1)));
        match self.remote.asks.and_then(|asks| Some((asks, asks.te_metric?))) {
            _ if self.hold.is_some() || configured == Some(TeMetric::MAX) => Metric::UNREACHABLE,
            Some((asks, offset)) => asks.apply(metric, offset),
            None => metric,
        }
    }
}

impl Instance {
    /// All that our LSP is to have. A bundle is one more link, for TE alone, beside its members.
    pub(super) fn links_in(&self, level: Level) -> impl Iterator<Item = Link> {
        let plain = self.circuits_in(level).flat_map(move |circuit| {
            match self.te_link(level, circuit.index) {
                Some(link) => vec![link],
                None => circuit.links(level),
            }
        });
        let bundles = self.offers.iter().filter(|(_, offer)| offer.bundle.is_some());
        plain.chain(bundles.filter_map(move |(&index, _)| self.te_link(level, index)))
    }

    /// Only a point-to-point link is one for TE.
    fn te_link(&self, level: Level, index: IfIndex) -> Option<Link> {
        let offer = self.offers.get(&index)?;
        let members = offer.interfaces.iter().filter_map(|name| self.circuits.get(name));
        let adjacent =
            members.filter(|it| !it.is_lan()).filter_map(|it| Some((it, it.links(level).pop()?)));
        let (_, link) = adjacent.clone().next()?;
        let metric = adjacent.map(|(circuit, _)| circuit.te_metric(offer.attributes.metric)).min();
        let te = Some(Attributes { metric: metric.map(|it| TeMetric(it.0)), ..offer.attributes });
        let Some(remote) = offer.bundle else { return Some(Link { te, ..link }) };
        let ids = Some(InterfaceIds { local: index.0, remote });
        Some(Link { to: link.to, metric: Metric::UNREACHABLE, ids, te, ..Link::default() })
    }
}

impl Igp for Instance {
    fn te_database(&self) -> &TeDatabase {
        self.lsdb.te_database()
    }

    fn te_revision(&self) -> u64 {
        self.lsdb.revision
    }

    fn adjacent(&self, name: &IfName) -> Option<Adjacent> {
        let circuit = self.circuits.get(name).filter(|circuit| !circuit.is_lan())?;
        let (_, adjacency) = circuit.adjacencies().find(|(_, adjacency)| adjacency.is_up())?;
        Some(Adjacent {
            router_id: circuit.remote.router_id?,
            address: ipv4(adjacency.gateway(Family::Ipv4)?)?,
            is_draining: circuit.is_asked_to_leave(),
        })
    }

    fn next_hop(&self, destination: Ipv4Addr) -> Option<NextHop> {
        longest_match(&self.routes, destination.into())?.next_hops().first()?.to_ipv4()
    }

    fn offers(&mut self) -> &mut BTreeMap<IfIndex, Offer> {
        &mut self.offers
    }

    fn has_advertised(&self, index: IfIndex) -> bool {
        let is_it =
            |link: &&Link| link.te.is_some() && link.ids.is_some_and(|it| it.local == index.0);
        let held = |level| self.lsdb.links(level, self.local.system.node(0)).find(is_it).copied();
        self.levels().all(|level| held(level) == self.te_link(level, index))
            && self.is_acknowledged()
    }
}

/// Of both levels together.
pub fn build(lsdb: &Lsdb) -> TeDatabase {
    let (mut routers, mut links, mut lans) = (Vec::new(), BTreeMap::new(), BTreeMap::new());
    for level in Level::BOTH {
        for node in lsdb.nodes(level).filter(|node| !node.is_lan()) {
            let Some(from) = lsdb.names().router(node.system) else { continue };
            routers.extend(
                lsdb.items(level, node).find_map(Item::te_router_id).map(|it| (from, it.0)),
            );
            let is_overloaded = lsdb.flags(level, node).is_some_and(|it| it.is_overloaded);
            for link in lsdb.links(level, node).filter(|link| link.te.is_some()) {
                // A LAN needs only a name that no other has.
                let next = Toward::Segment(Ipv4Addr::from(lans.len() as u32));
                let toward = match link.to.is_lan() {
                    true => Some(*lans.entry((level, link.to)).or_insert(next)),
                    false => lsdb.names().router(link.to.system).map(Toward::Router),
                };
                let found =
                    toward.and_then(|toward| advertisement(from, toward, link, is_overloaded));
                links.extend(found.map(|it| ((from, it.toward, it.near), it)));
            }
        }
    }
    TeDatabase::new(&routers, &Vec::from_iter(links.into_values()))
}

fn advertisement(
    from: RouterId,
    toward: Toward,
    link: &Link,
    is_overloaded: bool,
) -> Option<Advertisement> {
    let attributes = link.te?;
    // RFC 8500 §3.5: the highest two both ask LSPs to leave.
    let metric = match attributes.metric {
        _ if is_overloaded => TeMetric::MAX,
        Some(metric) if metric.0 >= Metric::MAX.0 => TeMetric::MAX,
        metric => metric.unwrap_or(TeMetric(link.metric.0)),
    };
    Some(Advertisement {
        from,
        toward,
        near: LinkEnd::named(link.local, from, link.ids.map(|ids| ids.local))?,
        far: match toward {
            Toward::Router(to) => LinkEnd::named(link.remote, to, link.ids.map(|ids| ids.remote)),
            Toward::Segment(_) => None,
        },
        attributes: Attributes { metric: Some(metric), ..attributes },
    })
}
