//! What a border router tells one area of the others, and what a boundary router tells of the world
//! outside (RFC 2328 §12.4.3, §12.4.4, RFC 3101).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::Instance;
use super::codec::{
    AreaId, Destination, ExternalLsa, Kind, LS_INFINITY, LsaBody, Roles, SummaryLsa, Version,
};
use super::config::{Area, AreaType, ExternalMetric};
use super::interface::{Attachment, Interface};
use super::lsdb::{Key, Lsdb, Scope};
use super::neighbor::State;
use super::routes::{PathType, Route};
use super::spf::Calculation;
use crate::dataplane::IfName;
use crate::protocols::routes::Route as _;
use crate::time::Time;

/// What a drain adds to a summary or an external metric. It is beyond any path, and leaves as much
/// again for the routers further on to add, so that a last resort stays reachable.
pub const RAISE: u32 = 0x80_0000;
/// What is passed on from area to area must leave room in the database for the rest.
const MAX_PASSED_ON: usize = Lsdb::MAX_ENTRIES / 2;

/// Routes from outside OSPF, each with the interfaces that it leads over.
pub type Foreign = BTreeMap<IpNet, BTreeSet<IfName>>;

fn raised_if(is_raised: bool, metric: u32) -> u32 {
    if is_raised { (metric + RAISE).min(LS_INFINITY - 1).max(metric) } else { metric }
}

fn at_most<T>(limit: usize, mut lsas: Vec<T>) -> Vec<T> {
    if lsas.len() > limit {
        tracing::warn!("only {limit} of {} routes are passed on to another area", lsas.len());
    }
    lsas.truncate(limit);
    lsas
}

impl Instance {
    fn is_active_in(&self, area: AreaId) -> bool {
        self.interfaces_in(area).any(|interface| interface.attachment != Attachment::Down)
    }

    fn is_adjacent_in(&self, area: AreaId) -> bool {
        self.interfaces_in(area)
            .any(|interface| interface.neighbors_in(State::Full).next().is_some())
    }

    /// Whether it is a border router that learns of other areas from the backbone alone (RFC 3509).
    pub(super) fn is_on_the_backbone(&self) -> bool {
        self.is_border_router() && self.is_adjacent_in(AreaId::BACKBONE)
    }

    /// As RFC 3509 has it: without the backbone, a router in several areas is no border router.
    pub(super) fn is_border_router(&self) -> bool {
        let mut others = self.areas.keys().filter(|&&area| area != AreaId::BACKBONE);
        others.any(|&area| self.is_active_in(area)) && self.is_active_in(AreaId::BACKBONE)
    }

    /// Whether every link is drained, so that nothing is to be sent here for somewhere else.
    pub(super) fn is_stub_router(&self) -> bool {
        let mut links = self.interfaces.values().filter(|it| !it.is_edge()).peekable();
        links.peek().is_some() && links.all(Interface::is_at_the_top)
    }

    pub(super) fn roles(&self, area: &Area) -> Roles {
        let is_border = self.is_border_router();
        let has_nssa = self.areas.values().any(|area| area.kind == AreaType::Nssa);
        let redistributes = self.redistribution != Default::default();
        // Another border router begins to translate only when it no longer sees us as one.
        let abdicates = area.kind == AreaType::Nssa
            && self.is_stub_router()
            && self.translating.get(&area.id).is_some_and(|it| it.has_rival);
        Roles {
            area_border: is_border && !abdicates,
            as_boundary: area.kind != AreaType::Stub && (redistributes || is_border && has_nssa),
            always_translates: false,
        }
    }

    /// What is redistributed. A connected prefix comes before a static route to it.
    pub(super) fn redistributed(&self) -> BTreeMap<IpNet, (ExternalMetric, &BTreeSet<IfName>)> {
        let sources = [
            (self.redistribution.statics, &self.statics),
            (self.redistribution.connected, &self.connected),
        ];
        let routes = sources.into_iter().flat_map(|(metric, routes)| {
            routes.iter().filter_map(move |(&prefix, over)| Some((prefix, (metric?, over))))
        });
        routes.collect()
    }

    pub(super) fn export(&mut self, now: Time, found: &Calculation) {
        self.elect_translators(now, found);
        let mut lsas = BTreeMap::new();
        let (is_border, is_raised) = (self.is_border_router(), self.is_stub_router());
        let own = self.own_externals(is_raised);
        let normal = || self.areas.values().filter(|it| it.kind == AreaType::Normal);
        let (has_domain, is_heard) =
            (normal().next().is_some(), normal().any(|it| self.is_adjacent_in(it.id)));
        let share = MAX_PASSED_ON / (self.areas.len() + 1);
        let mut add = |scope, kind, body: LsaBody| {
            body.destination().and_then(|to| lsas.insert((scope, kind, to), body));
        };
        // Raised, they are no longer the same as a rival's, which it might hold back (§12.4.4.1).
        for lsa in at_most(share, self.translating.values().flat_map(|it| &it.lsas).collect()) {
            let (metric, propagate) = (raised_if(is_raised, lsa.metric), false);
            let lsa = ExternalLsa { metric, propagate, ..*lsa };
            add(Scope::Domain, Kind::External, LsaBody::External(lsa));
        }
        for &lsa in own.iter().filter(|_| has_domain) {
            add(Scope::Domain, Kind::External, LsaBody::External(lsa));
        }
        for area in self.areas.values().filter(|area| self.is_active_in(area.id)) {
            let scope = Scope::Area(area.id);
            let summaries = is_border.then(|| self.summaries(area, found, is_raised));
            for summary in at_most(share, summaries.unwrap_or_default()) {
                let is_router = matches!(summary.destination, Destination::Router(_));
                add(
                    scope,
                    if is_router { Kind::RouterSummary } else { Kind::PrefixSummary },
                    LsaBody::Summary(summary),
                );
            }
            let default = self.default_route(area, is_raised || !self.is_on_the_backbone());
            if let Some((kind, body)) = default.filter(|_| is_border) {
                add(scope, kind, body);
            }
            for &lsa in own.iter().filter(|_| area.kind == AreaType::Nssa) {
                // RFC 3101 §2.4: what we tell the whole domain ourselves needs no translation.
                let forwarding_address = self.forwarding_address(area.id).filter(|_| !is_heard);
                let propagate = forwarding_address.is_some();
                add(
                    scope,
                    Kind::Nssa,
                    LsaBody::External(ExternalLsa { forwarding_address, propagate, ..lsa }),
                );
            }
        }
        let wanted = self.name_exports(lsas);
        self.exporter.want(wanted);
    }

    fn own_externals(&self, is_raised: bool) -> Vec<ExternalLsa> {
        let lsas = self.redistributed().into_iter().map(|(prefix, (metric, over))| ExternalLsa {
            prefix,
            type_2: metric.metric_type == 2,
            metric: raised_if(is_raised || over.is_subset(&self.held), metric.metric),
            forwarding_address: None,
            tag: metric.tag,
            propagate: false,
        });
        lsas.collect()
    }

    /// RFC 3101 §2.3. A loopback's is best, and one that is being drained is worst.
    fn forwarding_address(&self, area: AreaId) -> Option<IpAddr> {
        let usable =
            self.interfaces_in(area).filter(|it| !it.addresses.is_empty() && !it.is_unnumbered());
        let is_drained = |it: &Interface| it.ways().any(|(_, goal)| goal.lift != 0);
        let best = usable.min_by_key(|it| (!it.is_loopback, is_drained(it), !it.config.passive));
        Some(best?.addresses.first()?.addr())
    }

    /// §12.4.3.
    fn summaries(&self, area: &Area, found: &Calculation, is_raised: bool) -> Vec<SummaryLsa> {
        let prefixes =
            found.routes.iter().map(|(&prefix, route)| (Destination::Prefix(prefix), route));
        let routers = BTreeSet::from_iter(found.boundary_routers.keys().map(|&(router, _)| router));
        let routers = routers.into_iter().filter(|_| area.kind == AreaType::Normal);
        let routers = routers
            .filter_map(|it| Some((Destination::Router(it), self.path_to_boundary(found, it)?)));
        let describe = |(destination, route): (_, &Route)| {
            let mut over = route.interfaces().filter_map(|name| self.interfaces.get(name));
            let is_news = route.path_type <= PathType::InterArea
                && (route.path_type == PathType::IntraArea || route.area == AreaId::BACKBONE)
                && route.area != area.id
                && area.summary != Some(false)
                && !over.any(|interface| interface.area.id == area.id);
            let metric =
                u32::try_from(route.cost).ok().filter(|&it| is_news && it < LS_INFINITY)?;
            // Our own prefixes have nowhere else to go.
            let is_own = route.hops.iter().all(|(_, gateway)| gateway.is_none());
            Some(SummaryLsa { destination, metric: raised_if(is_raised && !is_own, metric) })
        };
        prefixes.chain(routers).filter_map(describe).collect()
    }

    /// §12.4.3.1 and RFC 3101 §2.7.
    fn default_route(&self, area: &Area, is_raised: bool) -> Option<(Kind, LsaBody)> {
        let metric = raised_if(is_raised, area.default_cost?);
        let prefix = match self.version {
            Version::V2 => IpNet::from(Ipv4Net::default()),
            Version::V3 => Ipv6Net::default().into(),
        };
        Some(match (area.kind, area.summary) {
            (AreaType::Nssa, Some(true)) => {
                let (forwarding_address, tag, propagate) = Default::default();
                let lsa = ExternalLsa {
                    prefix,
                    type_2: false,
                    metric,
                    forwarding_address,
                    tag,
                    propagate,
                };
                (Kind::Nssa, LsaBody::External(lsa))
            }
            _ => {
                let destination = Destination::Prefix(prefix);
                (Kind::PrefixSummary, LsaBody::Summary(SummaryLsa { destination, metric }))
            }
        })
    }

    /// Gives each its Link State ID.
    fn name_exports(
        &self,
        lsas: BTreeMap<(Scope, Kind, Destination), LsaBody>,
    ) -> BTreeMap<Key, LsaBody> {
        let key = |scope, kind, number| Key {
            scope,
            id: self.version.lsa_id(kind, self.router_id, number),
        };
        let mut named = BTreeMap::new();
        if self.version == Version::V3 {
            // The ID means nothing, but an LSA keeps the one that it has.
            let mut held = BTreeMap::new();
            for (scope, kind) in
                BTreeSet::from_iter(lsas.keys().map(|&(scope, kind, _)| (scope, kind)))
            {
                let own = self.lsdb.by(scope, kind, self.router_id);
                held.extend(own.filter_map(|(id, body)| {
                    Some(((scope, kind, body.destination()?), Key { scope, id }))
                }));
            }
            let mut numbers = 1..;
            for (what @ (scope, kind, _), body) in lsas {
                let mut fresh = numbers.by_ref().map(|number| key(scope, kind, number));
                let key = held
                    .get(&what)
                    .copied()
                    .or_else(|| fresh.find(|it| self.lsdb.get(it).is_none()));
                named.extend(key.zip(Some(body)));
            }
            return named;
        }
        // Appendix E: where prefixes share an address, the longer have host bits set. A host route
        // has none to set, and so chooses first.
        let range = |destination| match destination {
            Destination::Prefix(IpNet::V4(it)) => {
                [it.network(), it.broadcast()].map(Ipv4Addr::to_bits)
            }
            Destination::Prefix(IpNet::V6(_)) => [0; 2],
            Destination::Router(router) => [router.0.to_bits(); 2],
        };
        let mut lsas = Vec::from_iter(
            lsas.into_iter().map(|((scope, kind, to), body)| (range(to), scope, kind, body)),
        );
        lsas.sort_by_key(|([first, last], ..)| first != last);
        for ([first, last], scope, kind, body) in lsas {
            let mut keys =
                [first].into_iter().chain((first..=last).rev()).map(|it| key(scope, kind, it));
            let free = keys.find(|key| !named.contains_key(key));
            named.extend(free.zip(Some(body)));
        }
        named
    }
}
