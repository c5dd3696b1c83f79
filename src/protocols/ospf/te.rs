//! Traffic engineering (RFC 3630, RFC 5329): advertising our TE links, and reading everyone's.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use super::Instance;
use super::codec::{InterfaceIds, Kind, LinkType, LsaBody, TeLink, TeLsa, Version};
use super::interface::Interface;
use super::links::Remote;
use super::lsdb::{Key, Lsdb, Scope};
use crate::dataplane::{IfIndex, IfName, NextHop, ipv4};
use crate::protocols::routes::{Route, longest_match};
use crate::topology::{
    Adjacent, Advertisement, Attributes, Igp, LinkEnd, Offer, RouterId, TeDatabase, TeMetric,
    Toward,
};

impl Instance {
    pub(super) fn te_lsas(&self) -> BTreeMap<Key, LsaBody> {
        let mut lsas = BTreeMap::from_iter(self.offers.keys().filter_map(|&it| self.te_link(it)));
        let mut loopbacks =
            self.interfaces.values().filter(|it| it.is_loopback).flat_map(|it| &it.addresses);
        let router_address = match self.version {
            Version::V2 => Some(self.router_id.0.into()),
            Version::V3 => loopbacks.next().map(|address| address.addr()),
        };
        let members = self.offers.values().flat_map(|offer| &offer.interfaces);
        for interface in
            members.filter_map(|it| self.interfaces.get(it)).filter(|_| router_address.is_some())
        {
            // No interface has the index 0, which leaves that instance to the Router Address TLV.
            let address = LsaBody::Te(TeLsa { router_address, links: Vec::new() });
            lsas.insert(self.own_key(interface.scope(), Kind::Te, 0), address);
        }
        lsas
    }

    /// Only a point-to-point link is one for TE.
    fn te_remote<'a>(&self, interface: &'a Interface) -> Option<&'a Remote> {
        interface
            .sole_remote()
            .filter(|it| interface.linked(&self.lsdb, it.peer.router_id).is_some())
    }

    fn te_link(&self, index: IfIndex) -> Option<(Key, LsaBody)> {
        let offer = self.offers.get(&index)?;
        let members = offer.interfaces.iter().filter_map(|name| self.interfaces.get(name));
        let mut adjacent = members.filter_map(|it| Some((it, self.te_remote(it)?)));
        let (first, Remote { peer, .. }) = adjacent.clone().next()?;
        // RFC 8379 §5.1: either end's shutdown raises the TE metric at both ends.
        let metric = match offer.attributes.metric {
            _ if adjacent.all(|(on, remote)| on.goal_for(remote).lift != 0) => TeMetric::MAX,
            metric => metric.unwrap_or(TeMetric(first.config.cost.0.into())),
        };
        let is_numbered = |_: &IpAddr| offer.bundle.is_none();
        let link = TeLink {
            link_type: LinkType::POINT_TO_POINT,
            link_id: peer.router_id.0,
            far_id: (self.version == Version::V3).then_some(peer.interface_id),
            local: first.addresses.first().map(|it| it.addr()).filter(is_numbered),
            // RFC 5329 §4.4 forbids a link-local address, and we know no other.
            remote: Some(peer.address).filter(IpAddr::is_ipv4).filter(is_numbered),
            ids: offer.bundle.map(|remote| InterfaceIds { local: index.0, remote }),
            attributes: Attributes { metric: Some(metric), ..offer.attributes },
        };
        let lsa = TeLsa { router_address: None, links: vec![link] };
        Some((self.own_key(first.scope(), Kind::Te, index.0), LsaBody::Te(lsa)))
    }
}

impl Igp for Instance {
    fn te_database(&self) -> &TeDatabase {
        self.lsdb.te_database()
    }

    fn te_revision(&self) -> u64 {
        self.lsdb.te_revision
    }

    fn adjacent(&self, name: &IfName) -> Option<Adjacent> {
        let &Remote { peer, asks, .. } = self.te_remote(self.interfaces.get(name)?)?;
        Some(Adjacent {
            router_id: peer.router_id,
            address: ipv4(peer.address)?,
            is_draining: asks,
        })
    }

    fn next_hop(&self, destination: Ipv4Addr) -> Option<NextHop> {
        longest_match(&self.routes, destination.into())?.next_hops().first()?.to_ipv4()
    }

    fn offers(&mut self) -> &mut BTreeMap<IfIndex, Offer> {
        &mut self.offers
    }

    fn has_advertised(&self, index: IfIndex) -> bool {
        let wanted = self.te_link(index);
        self.areas.keys().all(|&area| {
            let key = self.own_key(Scope::Area(area), Kind::Te, index.0);
            let wanted = wanted.as_ref().filter(|(it, _)| *it == key).map(|(_, body)| body);
            self.lsdb.body(&key) == wanted && self.is_acknowledged(&key)
        })
    }
}

/// Of all our areas together.
pub fn build(lsdb: &Lsdb) -> TeDatabase {
    let (mut routers, mut links) = (Vec::new(), Vec::new());
    for area in lsdb.areas().filter(|_| lsdb.version == Version::V2) {
        let mut costs = BTreeMap::new();
        for (router, lsa) in lsdb.router_lsas(area) {
            costs.extend(lsa.links.iter().map(|link| ((router, link.id, link.data), link.cost)));
        }
        for (id, body) in lsdb.all(Scope::Area(area), Kind::Te) {
            let (from, LsaBody::Te(lsa)) = (id.advertising_router, body) else { continue };
            routers.extend(lsa.router_address.and_then(ipv4).map(|address| (from, address)));
            for mut link in lsa.links.iter().copied() {
                let data = link.local.and_then(ipv4).or(link.ids.map(|ids| ids.local.into()));
                let cost = data.and_then(|data| costs.get(&(from, link.link_id, data)));
                let metric = &mut link.attributes.metric;
                *metric = metric.or(cost.map(|cost| TeMetric(cost.0.into())));
                links.extend(advertisement(from, link));
            }
        }
    }
    TeDatabase::new(&routers, &links)
}

fn advertisement(from: RouterId, link: TeLink) -> Option<Advertisement> {
    let to = RouterId(link.link_id);
    let toward = match link.link_type {
        LinkType::POINT_TO_POINT => Toward::Router(to),
        LinkType::TRANSIT => Toward::Segment(link.link_id),
        _ => return None,
    };
    let end =
        |address: Option<IpAddr>, router, id| LinkEnd::named(address.and_then(ipv4), router, id);
    Some(Advertisement {
        from,
        toward,
        near: end(link.local, from, link.ids.map(|ids| ids.local))?,
        far: end(link.remote, to, link.ids.map(|ids| ids.remote)),
        attributes: link.attributes,
    })
}
