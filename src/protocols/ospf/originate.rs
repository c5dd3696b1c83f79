//! Our own LSAs (RFC 2328 §12.4, §13.4).
//!
//! Nothing here reacts to events. Each advance works out the LSAs that the interfaces call for,
//! and originates or flushes whatever differs from the database.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Instance;
use super::codec::{
    LinkType, Lsa, LsaBody, LsaId, LsaType, Options, RouterLink, RouterLsa, Sequence,
};
use super::interface::Interface;
use super::lsdb::Key;
use super::steps::information_key;
use crate::time::Time;

/// Just above the MinLSArrival of other routers, which would drop a quicker second instance.
const MIN_LS_INTERVAL: Duration = Duration::from_millis(1200);
const LS_REFRESH_TIME: Duration = Duration::from_secs(1800);

#[derive(Default)]
pub struct Originator {
    /// The last instance of each LSA that we have originated. It is kept after a flush, so that
    /// the next one is newer than any copy that lingers.
    latest: BTreeMap<Key, (Sequence, Time)>,
    /// LSAs in our name of which a neighbor has shown us a newer instance.
    superseded: BTreeSet<Key>,
    pub deadline: Option<Time>,
    /// A change is waiting for MinLSInterval to pass.
    pub is_behind: bool,
}

impl Originator {
    pub fn supersede(&mut self, key: Key) {
        self.superseded.insert(key);
    }

    fn wake_at(&mut self, time: Time) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }
}

impl Instance {
    /// §13.4.
    pub(super) fn is_self_originated(&self, id: LsaId) -> bool {
        let mut links = self.interfaces.values().filter_map(Interface::link);
        id.advertising_router == self.router_id
            || id.ls_type == LsaType::NETWORK
                && links.any(|link| link.address.addr() == id.link_state_id)
    }

    pub(super) fn originate(&mut self, now: Time) {
        let mut wanted = BTreeMap::from([(self.router_lsa_key(), self.wanted_router_lsa())]);
        wanted.extend(self.interfaces.values().filter_map(|interface| {
            let link = self.wanted_extended_link(interface)?;
            Some((self.extended_link_key(interface), LsaBody::ExtendedLink(link)))
        }));
        wanted.extend(self.wanted_te_lsas());
        wanted.insert(information_key(self.router_id), self.wanted_information());

        let originator = &mut self.originator;
        (originator.deadline, originator.is_behind) = (None, false);
        let superseded = std::mem::take(&mut originator.superseded);
        let known = wanted.keys().chain(originator.latest.keys()).chain(&superseded);
        for key in known.copied().collect::<BTreeSet<_>>() {
            self.reconcile(now, key, wanted.remove(&key), superseded.contains(&key));
        }
    }

    /// Makes the database's copy of one of our LSAs say `wanted`, as soon as that is allowed.
    fn reconcile(&mut self, now: Time, key: Key, wanted: Option<LsaBody>, superseded: bool) {
        let entry = self.lsdb.get(&key);
        let held = entry.and_then(|entry| entry.body());
        let latest = self.originator.latest.get(&key).copied();
        let differs = held != wanted.as_ref();
        if !differs && wanted.is_none() && !superseded {
            return;
        }
        if let Some((_, originated)) = latest.filter(|_| !superseded) {
            let due = originated + if differs { MIN_LS_INTERVAL } else { LS_REFRESH_TIME };
            if due > now {
                self.originator.is_behind |= differs;
                return self.originator.wake_at(due);
            }
        }

        let in_database = entry.map(|entry| entry.lsa.header.sequence);
        let last = in_database.or(latest.map(|(sequence, _)| sequence));
        match wanted {
            // §12.1.6: the last sequence number must leave the area before the first returns.
            Some(body) if in_database != Some(Sequence::MAX) => {
                let sequence = last.map_or(Sequence::INITIAL, Sequence::next);
                self.originator.latest.insert(key, (sequence, now));
                self.flood(now, key, Lsa::new(key.id, Options::EXTERNAL, sequence, body));
            }
            wanted => {
                if held.is_some() || superseded {
                    self.flush(now, key);
                }
                // Only LSAs that we have a use for are remembered, or a peer could grow the table.
                if let Some(sequence) = last.filter(|_| wanted.is_some() || latest.is_some()) {
                    self.originator.latest.insert(key, (sequence, now));
                }
            }
        }
        self.originator.wake_at(now + MIN_LS_INTERVAL);
    }

    pub(super) fn router_lsa_key(&self) -> Key {
        LsaId::router(self.router_id).into()
    }

    /// §12.4.1. A point-to-point link's subnet is described as in option 2 of §12.4.1.1.
    fn wanted_router_lsa(&self) -> LsaBody {
        let adjacencies = self.interfaces.values().filter_map(Interface::adjacency_link);
        let stubs = self.interfaces.values().flat_map(Interface::stub_links);
        let links = adjacencies.chain(stubs).take(RouterLsa::MAX_LINKS).collect();
        LsaBody::Router(RouterLsa { links, ..RouterLsa::default() })
    }

    /// Whether the database holds what we want to say about `interface`.
    pub(super) fn has_originated(&self, interface: &Interface) -> bool {
        let Some(lsa) = self.lsdb.router_lsa(self.router_id) else { return false };
        self.originated_adjacency(interface) == interface.adjacency_link()
            && interface.stub_links().all(|stub| lsa.links.contains(&stub))
    }

    /// The adjacency on `interface`, as our router-LSA lists it.
    pub(super) fn originated_adjacency(&self, interface: &Interface) -> Option<RouterLink> {
        let wanted = (
            LinkType::POINT_TO_POINT,
            interface.last_peer?.router_id.0,
            interface.link()?.address.addr(),
        );
        let mut links = self.lsdb.router_lsa(self.router_id)?.links.iter();
        links.find(|link| (link.link_type, link.id, link.data) == wanted).copied()
    }
}

impl Interface {
    fn adjacency_link(&self) -> Option<RouterLink> {
        Some(RouterLink {
            link_type: LinkType::POINT_TO_POINT,
            id: self.full_neighbor()?.router_id.0,
            data: self.link()?.address.addr(),
            cost: self.cost(),
        })
    }

    fn stub_links(&self) -> impl Iterator<Item = RouterLink> {
        // RFC 6987 §2. If a link's own subnet rose with it, the traffic for that could loop.
        let cost = if self.link().is_some() { self.config.cost } else { self.cost() };
        self.prefixes().into_iter().map(move |prefix| RouterLink {
            link_type: LinkType::STUB,
            id: prefix.network(),
            data: prefix.netmask(),
            cost,
        })
    }
}
