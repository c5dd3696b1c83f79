//! OSPF and IS-IS, as the other protocols see them. Any of them may run beside the others.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;

use super::interfaces::Interfaces;
use super::rib::Origin;
use super::{Config, OspfConfig};
use crate::dataplane::{Family, IfName, NextHops, Port};
use crate::drain::Protocol;
use crate::protocols::ospf::Version;
use crate::protocols::routes::{Change, Route, Unreported};
use crate::protocols::{isis, ospf};
use crate::time::Time;
use crate::topology::inventory::Item;
use crate::topology::{Igp, RouterId};

#[derive(Default)]
pub struct Igps {
    pub ospfv2: Option<ospf::Instance>,
    pub ospfv3: Option<ospf::Instance>,
    pub isis: Option<isis::Instance>,
    pub ospf_routes: Unreported<ospf::Route>,
    pub isis_routes: Unreported<isis::Route>,
}

/// A route that has come, changed or, with no next hops, gone.
pub type Offer = (Origin, IpNet, NextHops<IpAddr>);

fn note<R: Route>(origin: Origin, change: Change<R>, unreported: &mut Unreported<R>) -> Offer {
    let offer =
        (origin, change.prefix, change.after.as_ref().map(R::next_hops).unwrap_or_default());
    unreported.note(change);
    offer
}

impl Config {
    /// The router ID of the IGP that RSVP-TE would work with, and whether that is IS-IS.
    pub(super) fn te_igp(&self) -> Option<(RouterId, bool)> {
        let ospf = self.ospf.iter().find(|ospf| ospf.version == Version::V2);
        let isis = self.isis.as_ref().filter(|isis| isis.config.routes(Family::Ipv4));
        ospf.map(|it| (it.router_id, false)).or(isis.map(|it| (it.router_id, true)))
    }
}

impl Igps {
    pub fn ospfs(&self) -> impl Iterator<Item = &ospf::Instance> {
        self.ospfv2.iter().chain(&self.ospfv3)
    }

    pub fn ospfs_mut(&mut self) -> impl Iterator<Item = &mut ospf::Instance> {
        self.ospfv2.iter_mut().chain(&mut self.ospfv3)
    }

    pub fn all(&self) -> impl Iterator<Item = &dyn Protocol> {
        let ospfs = self.ospfs().map(|it| it as &dyn Protocol);
        ospfs.chain(self.isis.iter().map(|it| it as &dyn Protocol))
    }

    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut dyn Protocol> {
        let ospfs =
            self.ospfv2.iter_mut().chain(&mut self.ospfv3).map(|it| it as &mut dyn Protocol);
        ospfs.chain(self.isis.iter_mut().map(|it| it as &mut dyn Protocol))
    }

    /// The one whose TE database RSVP-TE uses: OSPFv2, or else IS-IS.
    pub fn for_te(&self) -> Option<&dyn Igp> {
        let isis = self.isis.as_ref().map(|it| it as &dyn Igp);
        self.ospfv2.as_ref().map(|it| it as &dyn Igp).or(isis)
    }

    pub fn for_te_mut(&mut self) -> Option<&mut dyn Igp> {
        let isis = self.isis.as_mut().map(|it| it as &mut dyn Igp);
        self.ospfv2.as_mut().map(|it| it as &mut dyn Igp).or(isis)
    }

    /// Gives the date of [`Time::START`].
    pub fn set_start_date(&mut self, date: Timestamp) {
        self.ospfs_mut().for_each(|ospf| ospf.start_date = date);
        self.isis.iter_mut().for_each(|isis| isis.start_date = date);
    }

    /// Which of OSPFv2, OSPFv3 and IS-IS run, and are not in `config`. One that has become another,
    /// by its name or an ID, is among them.
    pub fn unwanted(&self, config: &Config) -> [bool; 3] {
        let [ospfv2, ospfv3] = [&self.ospfv2, &self.ospfv3].map(|running| {
            running.as_ref().is_some_and(|ospf| {
                let mut wanted = config.ospf.iter().filter(|it| it.version == ospf.version());
                !wanted.any(|it| ospf.is(&it.name, it.router_id))
            })
        });
        let isis = self.isis.as_ref().is_some_and(|isis| {
            !config.isis.iter().any(|it| isis.is(&it.name, it.router_id, &it.config))
        });
        [ospfv2, ospfv3, isis]
    }

    /// They are left with their last packets and route changes, for [`Self::remove`].
    pub fn stop(&mut self, now: Time, [ospfv2, ospfv3, isis]: [bool; 3]) {
        self.ospfv2.iter_mut().filter(|_| ospfv2).for_each(|it| it.stop(now));
        self.ospfv3.iter_mut().filter(|_| ospfv3).for_each(|it| it.stop(now));
        self.isis.iter_mut().filter(|_| isis).for_each(|it| it.stop(now));
    }

    pub fn remove(&mut self, [ospfv2, ospfv3, isis]: [bool; 3]) {
        self.ospfv2.take_if(|_| ospfv2);
        self.ospfv3.take_if(|_| ospfv3);
        self.isis.take_if(|_| isis);
    }

    /// `statics` has the interfaces that each static route leads over.
    pub fn configure(
        &mut self,
        now: Time,
        config: &Config,
        interfaces: &Interfaces,
        statics: &[(IpNet, BTreeSet<IfName>)],
    ) {
        for &OspfConfig { ref name, version, router_id, ref config } in &config.ospf {
            let slot = if version == Version::V2 { &mut self.ospfv2 } else { &mut self.ospfv3 };
            let ospf = slot.get_or_insert_with(|| {
                let mut ospf = ospf::Instance::new(name, version, router_id);
                statics
                    .iter()
                    .for_each(|(prefix, over)| ospf.set_static(now, *prefix, over.clone()));
                ospf
            });
            ospf.configure(now, config, |name| interfaces.index(name));
        }
        if let Some(wanted) = &config.isis {
            let new = || isis::Instance::new(&wanted.name, wanted.router_id, &wanted.config);
            let isis = self.isis.get_or_insert_with(new);
            isis.configure(now, &wanted.config, |name| interfaces.index(name));
        }
    }

    pub fn set_port(&mut self, now: Time, name: &IfName, port: Option<&Port>) {
        self.ospfs_mut().for_each(|ospf| ospf.set_port(now, name, port));
        self.isis.iter_mut().for_each(|isis| isis.set_port(now, name, port));
    }

    /// RFC 5443, for those that route IPv4. Says whether that is news.
    pub fn await_labels(&mut self, links: &BTreeSet<IfName>) -> bool {
        let none = BTreeSet::new();
        let isis = self.isis.as_mut().is_some_and(|isis| {
            isis.await_labels(if isis.routes(Family::Ipv4) { links } else { &none })
        });
        isis | self.ospfv2.as_mut().is_some_and(|ospf| ospf.await_labels(links))
    }

    /// All advertise the TE links that RSVP-TE has offered to one.
    pub fn advance(&mut self, now: Time) {
        if let Some(offers) = self.ospfv2.as_mut().map(Igp::offers) {
            let ospfv3 = self.ospfv3.iter_mut().map(Igp::offers);
            let others = ospfv3.chain(self.isis.iter_mut().map(Igp::offers));
            others.filter(|it| *it != offers).for_each(|it| it.clone_from(offers));
        }
        self.ospfs_mut().for_each(|ospf| ospf.advance(now));
        self.isis.iter_mut().for_each(|isis| isis.advance(now));
    }

    pub fn withdraw_te_links(&mut self) {
        self.ospfs_mut().for_each(|ospf| ospf.offers().clear());
        self.isis.iter_mut().for_each(|isis| isis.offers().clear());
    }

    pub fn take_offers(&mut self) -> Vec<Offer> {
        let ospf =
            self.ospfv2.iter_mut().chain(&mut self.ospfv3).flat_map(|it| it.take_route_changes());
        let isis = self.isis.iter_mut().flat_map(|it| it.take_route_changes());
        let ospf = ospf.map(|change| note(Origin::Ospf, change, &mut self.ospf_routes));
        ospf.chain(isis.map(|change| note(Origin::Isis, change, &mut self.isis_routes))).collect()
    }

    pub fn has_unreported_routes(&self) -> bool {
        !(self.ospf_routes.is_empty() && self.isis_routes.is_empty())
    }

    /// Changes whenever [`Self::inventory`] may have.
    pub fn revision(&self) -> u64 {
        self.ospfs().map(|it| it.revision()).chain(self.isis.iter().map(|it| it.revision())).sum()
    }

    pub fn inventory(&self) -> Vec<Item> {
        let isis = self.isis.iter().flat_map(isis::Instance::inventory);
        self.ospfs().flat_map(ospf::Instance::inventory).chain(isis).collect()
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let isis = self.isis.iter().map(|isis| isis.deadline(now));
        self.ospfs().map(|ospf| ospf.deadline(now)).chain(isis).flatten().min()
    }

    pub fn has_ipv4_routes(&self, now: Time) -> bool {
        self.ospfv2.iter().all(|ospf| ospf.is_converged(now))
            && self.isis.iter().all(|isis| !isis.routes(Family::Ipv4) || isis.is_converged(now))
    }

    pub fn is_converged(&self, now: Time) -> bool {
        self.ospfs().all(|it| it.is_converged(now))
            && self.isis.iter().all(|it| it.is_converged(now))
    }
}
