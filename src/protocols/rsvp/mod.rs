//! RSVP-TE (RFC 2205, 3209, 3473, 3477) on point-to-point links and bundles of them (RFC 4201),
//! with graceful shutdown (RFC 5817, 5710).
//!
//! | File | Holds |
//! |---|---|
//! | `codec/` | messages and objects |
//! | `link`, `admission` | an interface, and the bandwidth on it |
//! | `hello`, `soft_state`, `delivery` | a neighbor: its life, what it has told us, what we tell it |
//! | `advertise` | our TE links, for the IGP |
//! | `receive` | the checks on every message, and the one way out for those that fail |
//! | `lsp`, `teardown` | an LSP's state, and its end |
//! | `next_hop` | explicit routes, and admission to a link |
//! | `settle`, `forwarding` | from an LSP's state to its messages and labels |
//! | `tunnels`, `tunnel`, `path` | the head end |
//! | `consult` | asking a PCE for its paths |
//! | `drain` | what the drain engine asks of us |
//! | `shutdown`, `ledger` | asking LSPs to leave, and which have |
//! | `reroute` | being asked, in the middle of an LSP |
//! | `forecast` | where LSPs would go, for a preview |
//! | `config`, `state` | the two halves of `ebb-rsvp-te.yang` |
//!
//! Handling a message changes state. [`Instance::advance`] then derives what follows from it.
//!
//! Where this departs from the RFCs:
//! - Bandwidth is reserved when the Path passes, so that two LSPs are never promised the same.
//! - An ADSPEC is passed on as it came, and a RESV_CONFIRM is not answered.
//! - A neighbor's Hello does not put off ours. Two chances in each interval survive more loss.
//! - Only a Hello shows that a neighbor has restarted. What it has sent before its first is dropped
//!   with the rest, and comes again after its next refresh.
//! - The refresh period changes at once when it is configured, and not by steps.

mod admission;
mod advertise;
pub mod codec;
mod config;
mod consult;
mod delivery;
mod drain;
mod forecast;
mod forwarding;
mod hello;
mod ledger;
mod link;
mod lsp;
mod next_hop;
mod path;
mod receive;
mod reroute;
mod settle;
mod shutdown;
mod soft_state;
pub mod state;
mod teardown;
mod tunnel;
mod tunnels;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use advertise::TeLink;
use codec::{ErrorCode, LspId, Session};
pub use config::Config;
use config::Policy;
use consult::Consultations;
use forwarding::Forwarding;
use link::{Attachment, Link};
use lsp::Lsp;
use rand::{RngExt, SeedableRng};
use reroute::Avoided;
use shutdown::Shutdowns;
use soft_state::Heard;
use state::Unpublished;
use tunnels::Tunnels;

use crate::dataplane::{
    Action, Datagram, Egresses, Endpoint, IfIndex, IfName, Ingress, IpProtocol, Label, Port,
};
use crate::drain::Resource;
use crate::protocols::labels::{LabelPool, LabelRange};
use crate::time::Time;
use crate::topology::{Igp, RouterId};

pub const IDENTITY: &str = "ebb-rsvp-te:rsvp-te";
pub const IP_PROTOCOL: IpProtocol = IpProtocol(46);

type Random = rand::rngs::Xoshiro256PlusPlus;

/// One label switching router.
pub struct Instance {
    /// The key of its `control-plane-protocol` entry.
    name: Arc<str>,
    router_id: RouterId,
    policy: Policy,
    /// Of all interfaces, whether RSVP runs on them or not.
    addresses: BTreeMap<IfName, Vec<Ipv4Addr>>,
    links: BTreeMap<IfName, Link>,
    te_links: BTreeMap<IfName, TeLink>,
    /// TE links that the IGP has yet to be told are gone.
    withdrawn: Vec<IfIndex>,
    te_revision: u64,
    lsps: BTreeMap<LspId, Lsp>,
    timers: BTreeSet<(Time, LspId)>,
    unsettled: BTreeSet<LspId>,
    /// The Resvs that may have changed.
    unanswered: BTreeSet<(IfName, Session)>,
    tunnels: Tunnels,
    consultations: Consultations,
    avoided: Avoided,
    shutdowns: Shutdowns,
    forwarding: Forwarding,
    labels: LabelRange,
    /// Why the platform cannot switch labels, if it has said so.
    mpls: Result<(), String>,
    unpublished: Unpublished,
    outbox: Vec<Datagram>,
    random: Random,
}

impl Instance {
    /// Neighbors tell a restart by numbers that come from `seed`, so it must differ each time.
    pub fn new(
        name: &str,
        router_id: RouterId,
        config: &Config,
        labels: LabelRange,
        seed: u64,
    ) -> Self {
        Self {
            name: name.into(),
            router_id,
            policy: config.policy,
            addresses: BTreeMap::new(),
            links: BTreeMap::new(),
            te_links: BTreeMap::new(),
            withdrawn: Vec::new(),
            te_revision: 0,
            lsps: BTreeMap::new(),
            timers: BTreeSet::new(),
            unsettled: BTreeSet::new(),
            unanswered: BTreeSet::new(),
            tunnels: Tunnels::default(),
            consultations: Consultations::default(),
            avoided: Avoided::default(),
            shutdowns: Shutdowns::default(),
            forwarding: Forwarding::default(),
            labels,
            mpls: Ok(()),
            unpublished: Unpublished::default(),
            outbox: Vec::new(),
            random: Random::seed_from_u64(seed),
        }
    }

    /// Whether this is the router that a configuration describes. If not, it must be replaced.
    pub fn is(&self, name: &str, router_id: RouterId) -> bool {
        (&*self.name, self.router_id) == (name, router_id)
    }

    /// New links are down, and no address is known, until [`Self::set_port`].
    pub fn configure(&mut self, now: Time, config: &Config, index: impl Fn(&IfName) -> IfIndex) {
        self.set_policy(now, config.policy);
        self.addresses.clear();
        let configs: Vec<_> = config.interfaces().iter().cloned().map(Arc::new).collect();
        let carriers =
            configs.iter().flat_map(|te| te.carriers().into_iter().map(move |name| (name, te)));
        let carriers: BTreeMap<_, _> = carriers.collect();
        let is_leaving = |(name, link): &(&IfName, &Link)| {
            carriers.get(name).is_none_or(|te| {
                (&te.name, te.switching) != (&link.config.name, link.config.switching)
            })
        };
        for name in
            Vec::from_iter(self.links.iter().filter(is_leaving).map(|(name, _)| name.clone()))
        {
            self.remove_link(now, &name);
        }
        for (name, te) in carriers {
            let new = || Link::new(name.clone(), index(&name), te.clone(), &mut self.random);
            let link = self.links.entry(name.clone()).or_insert_with(new);
            let earlier = std::mem::replace(&mut link.config, te.clone());
            if !te.refresh_reduction {
                link.delivery.set_reduced(false);
            }
            self.unanswered.extend(link.arriving.iter().map(|lsp| (name.clone(), lsp.session)));
            if let Some((kept, all)) = te.channels().zip(earlier.channels()) {
                let lost = (u32::from(kept) + 1..=all.into()).map(Label);
                lost.for_each(|label| self.evict(&Resource::Label(name.clone(), label)));
            }
        }

        let mut earlier = std::mem::take(&mut self.te_links);
        for config in configs {
            let new = || TeLink::new(index(&config.name), config.clone());
            let mut te = earlier.remove(&config.name).unwrap_or_else(new);
            (te.config, te.is_urgent) = (config, true);
            self.te_links.insert(te.config.name.clone(), te);
        }
        self.withdrawn.extend(earlier.into_values().map(|te| te.index));
        self.unsettled.extend(self.lsps.keys());
        self.tunnels.configure(config.tunnels(), self.random.random_range(0..1000));
    }

    /// The timers that are running follow it.
    fn set_policy(&mut self, now: Time, policy: config::Policy) {
        let earlier = std::mem::replace(&mut self.policy, policy);
        if earlier.hello != policy.hello {
            self.links.values_mut().for_each(|link| link.liveness.retime(now, policy.hello));
        }
        if earlier.reroute.reoptimizes_after() != policy.reroute.reoptimizes_after() {
            self.tunnels.note_new_policy(now, policy.reroute);
        }
        self.avoided.end_by(now + policy.reroute.avoid_time);
    }

    /// The link still works, so its LSPs are torn down on both sides.
    fn remove_link(&mut self, now: Time, name: &IfName) {
        let Some(link) = self.links.get(name) else { return };
        let error = self.error_on(ErrorCode::NO_ROUTE, link);
        for id in Vec::from_iter(link.lsps()) {
            self.with_lsp(id, |this, lsp| this.abort(lsp, error.clone(), &[]));
        }
        self.collect_datagrams(now);
        self.links.remove(name);
    }

    /// Tears down every LSP, and withdraws the TE links. Only the `take_` calls remain useful.
    pub fn stop(&mut self, now: Time, igp: Option<&mut dyn Igp>, pool: &mut LabelPool) {
        self.stop_tunnels();
        Vec::from_iter(self.links.keys().cloned())
            .iter()
            .for_each(|name| self.remove_link(now, name));
        self.forwarding.freed.drain(..).for_each(|label| pool.give_back(label));
        if let Some(igp) = igp {
            igp.offers().clear();
        }
    }

    /// `port` is `None` if the host has no such interface.
    pub fn set_port(&mut self, name: &IfName, port: Option<&Port>) {
        let addresses = port.iter().flat_map(|port| &port.addresses).map(|address| address.addr());
        self.addresses.insert(name.clone(), addresses.filter(|it| !it.is_loopback()).collect());
        let (Some(link), attachment) = (self.links.get(name), port.and_then(Attachment::to)) else {
            return;
        };
        let has_moved = link.attachment.map(|it| it.address) != attachment.map(|it| it.address);
        if has_moved {
            self.lose_neighbor(name);
        }
        self.links.entry(name.clone()).and_modify(|link| {
            link.attachment = attachment;
            link.peer.take_if(|_| has_moved);
        });
    }

    fn addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.addresses.values().flatten().copied().chain([self.router_id.0])
    }

    fn is_ours(&self, address: Ipv4Addr) -> bool {
        self.addresses().any(|own| own == address)
    }

    pub fn set_mpls(&mut self, mpls: Result<(), String>) {
        self.mpls = mpls;
        self.tunnels.wake_all();
    }

    /// Takes the platform's answer to an [`Action::Switch`].
    pub fn note_switched(&mut self, ingress: &Ingress, egresses: &Egresses, is_done: bool) {
        self.forwarding.table.note(ingress, egresses, is_done);
        self.unsettled.extend(self.forwarding.owner(ingress));
        if let Ingress::Prefix(prefix) = ingress {
            self.forwarding.tunnels_for(*prefix).for_each(|tunnel| self.tunnels.wake(tunnel));
        }
    }

    /// Does everything that is due.
    pub fn advance(&mut self, now: Time, igp: &mut dyn Igp, pool: &mut LabelPool) {
        self.labels = pool.range();
        self.follow_adjacencies(igp);
        self.expire(now);
        let mut paths = 0;
        loop {
            while let Some(id) = self.unsettled.pop_first() {
                self.with_lsp(id, |this, lsp| this.settle(now, igp, pool, lsp));
                self.unsettled.remove(&id);
            }
            if self.step_tunnels(now, igp, &mut paths) {
                continue;
            }
            self.pursue_shutdowns(now, igp);
            if self.unsettled.is_empty() {
                break;
            }
        }
        for (link, session) in std::mem::take(&mut self.unanswered) {
            self.send_resv(&link, session);
        }
        self.forwarding.freed.drain(..).for_each(|label| pool.give_back(label));
        self.advertise(now, igp);
        self.collect_datagrams(now);
    }

    /// Takes in what the IGP has done with our offers, and what it has learnt.
    pub fn observe(&mut self, now: Time, igp: &dyn Igp) {
        for te in self.te_links.values_mut().filter(|te| te.is_pending && !te.is_urgent) {
            te.is_pending = !igp.has_advertised(te.index);
        }
        if std::mem::replace(&mut self.te_revision, igp.te_revision()) != self.te_revision {
            self.avoided.follow(igp);
            self.tunnels.note_new_paths(now, self.policy.reroute);
        }
    }

    fn follow_adjacencies(&mut self, igp: &dyn Igp) {
        let changed = self.links.values().filter_map(|link| {
            let adjacent = igp.adjacent(&link.name).filter(|_| link.attachment.is_some());
            (adjacent != link.adjacent).then(|| (link.name.clone(), link.peer, adjacent))
        });
        for (name, peer, adjacent) in Vec::from_iter(changed) {
            let address = adjacent.map(|adjacent| adjacent.address);
            if address.zip(peer).is_some_and(|(new, old)| new != old) {
                self.lose_neighbor(&name);
            }
            let Some(link) = self.links.get_mut(&name) else { continue };
            (link.adjacent, link.peer) = (adjacent, address.or(peer));
            let link = &self.links[&name];
            let neighbors = self.fellows(link).filter_map(|it| Some(it.adjacent?.router_id));
            if BTreeSet::from_iter(neighbors).len() > 1 {
                tracing::error!("the members of {} lead to different routers", link.config.name);
            }
        }
    }

    fn expire(&mut self, now: Time) {
        let (mut silent, mut expired) = (Vec::new(), Vec::new());
        for (name, link) in &mut self.links {
            silent.extend(link.liveness.has_expired(now).then(|| name.clone()));
            let heard = std::iter::from_fn(|| link.soft_state.take_expired(now));
            expired.extend(heard.map(|heard| (name.clone(), heard)));
        }
        for name in silent {
            tracing::warn!("the RSVP neighbor on {name} has stopped answering");
            self.lose_neighbor(&name);
        }
        for (name, heard) in expired {
            match heard {
                Heard::Path(id) => {
                    self.with_lsp(id, |this, lsp| this.end_input(lsp, &name, &[]));
                    if !self.lsps.contains_key(&id) {
                        self.shutdowns.note_removal(id);
                    }
                }
                Heard::Resv(id) => self.end_reservation(&name, id),
            }
        }
        while self.timers.first().is_some_and(|(due, _)| *due <= now) {
            self.unsettled.extend(self.timers.pop_first().map(|(_, id)| id));
        }
        if self.avoided.expire(now) {
            self.tunnels.note_new_paths(now, self.policy.reroute);
        }
        self.tunnels.expire(now, self.policy.reroute);
    }

    fn collect_datagrams(&mut self, now: Time) {
        for link in self.links.values_mut() {
            self.outbox.extend(link.take_datagrams(now, &self.policy, &mut self.random));
        }
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self) -> Option<Time> {
        let links = self.links.values().map(|link| link.deadline(&self.policy));
        let own = [
            self.timers.first().map(|&(due, _)| due),
            self.tunnels.deadline(),
            self.avoided.deadline(),
            self.shutdowns.deadline(),
        ];
        links.chain(self.te_links.values().map(TeLink::deadline)).chain(own).flatten().min()
    }

    pub fn is_converged(&self) -> bool {
        self.tunnels.are_at_rest() && self.timers.is_empty()
    }

    pub fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        self.links.values().filter_map(|link| {
            let (interface, address) = (link.name.clone(), link.attachment?.address.addr().into());
            Some(Endpoint {
                interface,
                protocol: IP_PROTOCOL,
                port: None,
                address,
                groups: Vec::new(),
            })
        })
    }

    /// The interfaces that must take labelled packets.
    pub fn accepting(&self) -> impl Iterator<Item = &IfName> {
        self.links.values().filter(|link| link.config.channels().is_none()).map(|link| &link.name)
    }

    pub fn take_datagrams(&mut self) -> Vec<Datagram> {
        std::mem::take(&mut self.outbox)
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        self.forwarding.table.take_actions()
    }
}
