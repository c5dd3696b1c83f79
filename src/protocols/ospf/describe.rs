//! The LSAs that describe this router and its links (RFC 2328 §12.4.1, §12.4.2, RFC 5340 §4.4.3).

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::Instance;
use super::codec::{
    AreaId, Cost, Kind, LinkLsa, LinkType, Lsa, LsaBody, LsaHeader, NetworkLsa, Options, Prefix,
    PrefixesLsa, RouterLink, RouterLsa, Version,
};
use super::config::Area;
use super::interface::Interface;
use super::links::{Remote, Stub};
use super::lsdb::{Key, Scope};
use super::neighbor::State;
use crate::protocols::routes::is_routable;
use crate::topology::RouterId;

/// What an LSA has room for, after its fixed fields and the longest digest.
const ROOM: usize = Lsa::MAX_LEN - LsaHeader::LEN - 128;
const MAX_PREFIXES: usize = ROOM / 20;

impl Stub {
    fn as_link(&self) -> Option<RouterLink> {
        let IpNet::V4(prefix) = self.prefix else { return None };
        let link = RouterLink::new(LinkType::STUB, prefix.network(), prefix.netmask(), self.cost);
        Some(RouterLink { topologies: self.topologies.clone(), ..link })
    }

    fn as_prefix(&self) -> Prefix {
        Prefix { prefix: self.prefix, options: 0, cost: self.cost }
    }
}

impl Interface {
    /// Whom our network-LSA lists. Empty if we are to have none.
    pub fn members(&self) -> Vec<RouterId> {
        match &self.handover {
            Some(handover) => handover.members.clone(),
            None if self.is_designated() && self.segment().is_some() => {
                let adjacent = self.neighbors_in(State::Full).map(|it| it.peer.router_id);
                [self.own_id].into_iter().chain(adjacent).collect()
            }
            None => Vec::new(),
        }
    }
}

impl Instance {
    pub(super) fn own_key(&self, scope: Scope, kind: Kind, number: u32) -> Key {
        Key { scope, id: self.version.lsa_id(kind, self.router_id, number) }
    }

    pub(super) fn router_lsa_key(&self, area: AreaId) -> Key {
        Key { scope: Scope::Area(area), id: self.version.router_lsa_id(self.router_id) }
    }

    pub(super) fn description(&self) -> BTreeMap<Key, LsaBody> {
        let mut lsas = BTreeMap::new();
        for area in self.areas.values() {
            let (scope, router) = (Scope::Area(area.id), self.router_lsa_key(area.id));
            lsas.insert(router, LsaBody::Router(self.router_lsa(area)));
            lsas.insert(self.own_key(scope, Kind::Information, 0), self.information());
            let stubs = self
                .interfaces_in(area.id)
                .filter(|_| self.version == Version::V3)
                .flat_map(Interface::stubs);
            let prefixes = Vec::from_iter(stubs.map(|it| it.as_prefix()).take(MAX_PREFIXES));
            if !prefixes.is_empty() {
                let body = LsaBody::Prefixes(PrefixesLsa { of: router.id, prefixes });
                lsas.insert(self.own_key(scope, Kind::Prefixes, 0), body);
            }
            lsas.extend(self.extended_lsas(area));
        }
        for interface in self.interfaces.values() {
            lsas.extend(self.link_local_lsa(interface));
            lsas.extend(self.network_lsas(interface));
        }
        lsas.extend(self.te_lsas());
        lsas
    }

    /// Without its links.
    pub(super) fn bare_router_lsa(&self, area: &Area) -> RouterLsa {
        let options =
            if self.version == Version::V3 { area.options(self.version) } else { Options::NONE };
        RouterLsa { roles: self.roles(area), options, links: Vec::new() }
    }

    fn router_lsa(&self, area: &Area) -> RouterLsa {
        let adjacencies = self.interfaces_in(area.id).flat_map(|it| it.router_links(&self.lsdb));
        let stubs =
            self.interfaces_in(area.id).flat_map(Interface::stubs).filter_map(|it| it.as_link());
        let mut length = 0;
        let links = adjacencies.chain(stubs).take_while(|link| {
            length += if self.version == Version::V2 { 12 + 4 * link.topologies.len() } else { 16 };
            length <= ROOM
        });
        RouterLsa { links: links.collect(), ..self.bare_router_lsa(area) }
    }

    fn link_local_lsa(&self, interface: &Interface) -> Option<(Key, LsaBody)> {
        let key = |number| self.own_key(Scope::Link(interface.index), Kind::Link, number);
        let IpAddr::V6(address) = interface.link()?.address.addr() else {
            // RFC 8379 §5.4 needs the far end's ID to tell parallel unnumbered links apart.
            // FRR 8.4 may crash on this LSA, so only those get it who are known to understand it.
            let understands = |remote: &Remote| {
                let information = self.lsdb.information(interface.area.id, remote.peer.router_id);
                information.stepping.is_some() || self.remote_id(interface, remote.peer).is_some()
            };
            return (interface.is_unnumbered() && interface.sole_remote().is_some_and(understands))
                .then(|| (key(0), LsaBody::LinkIdentifier(interface.index.0)));
        };
        let prefixes = interface.addresses.iter().take(MAX_PREFIXES);
        let lsa = LinkLsa {
            priority: interface.config.priority,
            options: interface.area.options(self.version),
            address,
            prefixes: prefixes
                .map(|it| Prefix { prefix: it.trunc(), options: 0, cost: Cost(0) })
                .collect(),
        };
        Some((key(interface.index.0), LsaBody::Link(lsa)))
    }

    pub(super) fn link_lsa(&self, on: &Interface, router: RouterId, id: u32) -> Option<&LinkLsa> {
        let id = self.version.lsa_id(Kind::Link, router, id);
        match self.lsdb.body(&Key { scope: Scope::Link(on.index), id })? {
            LsaBody::Link(lsa) => Some(lsa),
            _ => None,
        }
    }

    /// The network-LSA, and in OSPFv3 the LAN's prefixes (RFC 5340 §4.4.3.3, §4.4.3.9).
    fn network_lsas(&self, interface: &Interface) -> Vec<(Key, LsaBody)> {
        let routers = interface.members();
        let Some(number) = interface.link_data().filter(|_| !routers.is_empty()) else {
            return Vec::new();
        };
        let key = |kind| self.own_key(interface.scope(), kind, number.into());
        if self.version == Version::V2 {
            let lsa = NetworkLsa { mask_or_options: interface.mask().into(), routers };
            return vec![(key(Kind::Network), LsaBody::Network(lsa))];
        }
        let members =
            interface.neighbors.values().filter(|it| routers.contains(&it.peer.router_id));
        let mut options = interface.area.options(self.version);
        let mut prefixes =
            BTreeMap::from_iter(interface.addresses.iter().map(|it| (it.trunc(), 0)));
        for lsa in members
            .filter_map(|it| self.link_lsa(interface, it.peer.router_id, it.peer.interface_id))
        {
            options = options.with(lsa.options);
            let shared = lsa
                .prefixes
                .iter()
                .filter(|it| it.options & (Prefix::NO_UNICAST | Prefix::LOCAL_ADDRESS) == 0);
            for prefix in shared.filter(|it| is_routable(&it.prefix)) {
                *prefixes.entry(prefix.prefix).or_default() |= prefix.options;
            }
        }
        let prefixes = prefixes.into_iter().take(MAX_PREFIXES);
        let prefixes = prefixes.map(|(prefix, options)| Prefix { prefix, options, cost: Cost(0) });
        let prefixes = PrefixesLsa { of: key(Kind::Network).id, prefixes: prefixes.collect() };
        vec![
            (
                key(Kind::Network),
                LsaBody::Network(NetworkLsa { mask_or_options: options.0, routers }),
            ),
            (key(Kind::Prefixes), LsaBody::Prefixes(prefixes)),
        ]
    }

    /// The links of `interface` that our router-LSA has now.
    pub(super) fn originated_links<'a>(
        &'a self,
        interface: &Interface,
    ) -> impl Iterator<Item = &'a RouterLink> + use<'a> {
        let data = interface.link_data();
        let links = self.lsdb.links(interface.area.id, self.router_id);
        links.filter(move |link| link.link_type != LinkType::STUB && Some(link.data) == data)
    }

    /// Whether the database holds what we want to say about the links and prefixes of `interface`.
    pub(super) fn has_originated(&self, interface: &Interface) -> bool {
        let area = interface.area.id;
        let has_stub =
            |stub: &Stub| match self.lsdb.body(&self.own_key(interface.scope(), Kind::Prefixes, 0))
            {
                Some(LsaBody::Prefixes(lsa)) => lsa.prefixes.contains(&stub.as_prefix()),
                _ => stub.as_link().is_some_and(|stub| {
                    self.lsdb.links(area, self.router_id).any(|it| *it == stub)
                }),
            };
        // Parallel links may have one address between them.
        let is_its = |link: &&RouterLink| {
            interface.kind().is_transit() || interface.remotes.contains_key(&RouterId(link.id))
        };
        self.lsdb.get(&self.router_lsa_key(area)).is_some()
            && self
                .originated_links(interface)
                .filter(is_its)
                .eq(&interface.router_links(&self.lsdb))
            && interface.stubs().iter().all(has_stub)
    }
}
