//! Traffic engineering (RFC 3630): advertising our TE links, and reading everyone's.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::Instance;
use super::codec::{InterfaceIds, LinkType, LsaBody, LsaType, TeLink, TeLsa};
use super::interface::Interface;
use super::lsdb::{Key, Lsdb};
use crate::dataplane::{IfIndex, IfName, NextHop};
use crate::topology::{
    Adjacent, Advertisement, Attributes, Igp, LinkEnd, Offer, RouterId, TeDatabase, TeMetric,
    Toward,
};

impl Instance {
    /// No interface has the index 0, which leaves that instance to the Router Address TLV.
    fn te_key(&self, index: IfIndex) -> Key {
        TeLsa::OPAQUE_TYPE.lsa_id(self.router_id, index.0).into()
    }

    pub(super) fn wanted_te_lsas(&self) -> impl Iterator<Item = (Key, LsaBody)> {
        let address = TeLsa { router_address: Some(self.router_id.0), links: Vec::new() };
        let address = (self.te_key(IfIndex(0)), LsaBody::Te(address));
        let links = self.offers.keys();
        links
            .filter_map(|&index| Some((self.te_key(index), self.wanted_te_link(index)?)))
            .chain((!self.offers.is_empty()).then_some(address))
    }

    fn wanted_te_link(&self, index: IfIndex) -> Option<LsaBody> {
        let offer = self.offers.get(&index)?;
        let members = offer.interfaces.iter().filter_map(|name| self.interfaces.get(name));
        let mut adjacent = members.filter(|interface| interface.full_neighbor().is_some());
        let first = adjacent.clone().next()?;
        let (peer, address) = (first.full_neighbor()?, first.link()?.address.addr());
        // RFC 8379 §5.1: either end's shutdown raises the TE metric at both ends.
        let metric = match offer.attributes.metric {
            _ if adjacent.all(Interface::is_draining) => TeMetric::MAX,
            metric => metric.unwrap_or(TeMetric(first.config.cost.0.into())),
        };
        let link = TeLink {
            link_type: LinkType::POINT_TO_POINT,
            link_id: peer.router_id.0,
            local: offer.bundle.is_none().then_some(address),
            remote: offer.bundle.is_none().then_some(peer.address),
            ids: offer.bundle.map(|remote| InterfaceIds { local: index.0, remote }),
            attributes: Attributes { metric: Some(metric), ..offer.attributes },
        };
        Some(LsaBody::Te(TeLsa { router_address: None, links: vec![link] }))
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
        let interface = self.interfaces.get(name)?;
        let peer = interface.full_neighbor()?;
        let is_draining = interface.neighbor_shutdown;
        Some(Adjacent { router_id: peer.router_id, address: peer.address, is_draining })
    }

    fn next_hop(&self, destination: Ipv4Addr) -> Option<NextHop> {
        let mut longest_first = std::iter::successors(Some(destination.into()), Ipv4Net::supernet);
        longest_first.find_map(|prefix| self.routes.get(&prefix))?.next_hops.first().cloned()
    }

    fn offer(&mut self, index: IfIndex, offer: Option<Offer>) {
        match offer {
            Some(offer) => self.offers.insert(index, offer),
            None => self.offers.remove(&index),
        };
    }

    fn has_advertised(&self, index: IfIndex) -> bool {
        let key = self.te_key(index);
        self.lsdb.get(&key).and_then(|entry| entry.body()) == self.wanted_te_link(index).as_ref()
            && self.is_acknowledged(&key)
    }
}

pub fn build(lsdb: &Lsdb) -> TeDatabase {
    let mut costs = BTreeMap::new();
    for (id, body) in lsdb.of_type(LsaType::ROUTER) {
        let LsaBody::Router(lsa) = body else { continue };
        let links = lsa.links.iter();
        costs.extend(links.map(|link| ((id.advertising_router, link.id, link.data), link.cost)));
    }
    let (mut routers, mut links) = (Vec::new(), Vec::new());
    for (id, body) in lsdb.of_type(LsaType::AREA_OPAQUE) {
        let (from, LsaBody::Te(lsa)) = (id.advertising_router, body) else { continue };
        routers.extend(lsa.router_address.map(|address| (from, address)));
        for mut link in lsa.links.iter().copied() {
            let data = link.local.or(link.ids.map(|ids| ids.local.into()));
            let cost = data.and_then(|data| costs.get(&(from, link.link_id, data)));
            let metric = &mut link.attributes.metric;
            *metric = metric.or(cost.map(|cost| TeMetric(cost.0.into())));
            links.extend(advertisement(from, link));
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
    let end = |address: Option<Ipv4Addr>, router, id: Option<u32>| {
        let address = address.filter(|address| !address.is_unspecified()).map(LinkEnd::Address);
        address.or(id.filter(|&id| id != 0).map(|id| LinkEnd::Unnumbered(router, id)))
    };
    Some(Advertisement {
        from,
        toward,
        near: end(link.local, from, link.ids.map(|ids| ids.local))?,
        far: end(link.remote, to, link.ids.map(|ids| ids.remote)),
        attributes: link.attributes,
    })
}
