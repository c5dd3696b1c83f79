//! The protocols that a router runs, and what they need of each other.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;

use super::interfaces::Interfaces;
use super::rib::{Origin, Rib};
use super::{Config, OspfConfig};
use crate::dataplane::transport::Report;
use crate::dataplane::{
    Action, Datagram, Egresses, Endpoint, IfName, Ingress, IpProtocol, Label, NextHop, NextHops,
};
use crate::drain::{Drains, Protocol};
use crate::protocols::mpls::LabelPool;
use crate::protocols::ospf::{self, RouteChange, Version};
use crate::protocols::{bgp_ls, ldp, pcep, rsvp, statics};
use crate::time::Time;
use crate::topology::Igp;

pub struct Protocols {
    pub ospf: Option<ospf::Instance>,
    pub ospfv3: Option<ospf::Instance>,
    /// It runs only beside OSPFv2.
    pub rsvp: Option<rsvp::Instance>,
    pub ldp: Option<ldp::Instance>,
    pub bgp_ls: bgp_ls::Speaker,
    pub pcep: pcep::Client,
    statics: statics::Instance,
    rib: Rib,
    labels: LabelPool,
    /// The platform says so only when it changes, which may be before a protocol starts.
    mpls: Result<(), String>,
    seed: u64,
    endpoints: BTreeSet<Endpoint>,
    /// The interfaces that take labelled packets, each with the highest label.
    accepting: BTreeMap<IfName, Label>,
    pub actions: Vec<Action>,
    pub route_changes: Vec<RouteChange>,
}

impl Protocols {
    pub fn new(seed: u64) -> Self {
        Self {
            ospf: None,
            ospfv3: None,
            rsvp: None,
            ldp: None,
            bgp_ls: bgp_ls::Speaker::default(),
            pcep: pcep::Client::default(),
            statics: statics::Instance::default(),
            rib: Rib::default(),
            labels: LabelPool::new(seed),
            mpls: Ok(()),
            seed,
            endpoints: BTreeSet::new(),
            accepting: BTreeMap::new(),
            actions: Vec::new(),
            route_changes: Vec::new(),
        }
    }

    pub fn all(&self) -> Vec<&dyn Protocol> {
        let all = [
            self.ospf.as_ref().map(|it| it as &dyn Protocol),
            self.ospfv3.as_ref().map(|it| it as &dyn Protocol),
            self.rsvp.as_ref().map(|it| it as &dyn Protocol),
            self.ldp.as_ref().map(|it| it as &dyn Protocol),
            Some(&self.statics),
        ];
        all.into_iter().flatten().collect()
    }

    pub fn ospfs(&self) -> impl Iterator<Item = &ospf::Instance> {
        self.ospf.iter().chain(&self.ospfv3)
    }

    fn ospfs_mut(&mut self) -> impl Iterator<Item = &mut ospf::Instance> {
        self.ospf.iter_mut().chain(&mut self.ospfv3)
    }

    fn ospf_of(&mut self, version: Version) -> &mut Option<ospf::Instance> {
        if version == Version::V2 { &mut self.ospf } else { &mut self.ospfv3 }
    }

    /// Gives the date of [`Time::START`].
    pub fn set_start_date(&mut self, date: Timestamp) {
        self.ospfs_mut().for_each(|ospf| ospf.start_date = date);
    }

    pub fn igp(&self) -> Option<&dyn Igp> {
        self.ospf.as_ref().map(|ospf| ospf as &dyn Igp)
    }

    pub fn configure(&mut self, now: Time, config: &Config, interfaces: &Interfaces) {
        self.labels.set_range(config.labels);
        self.stop_unwanted(now, config);
        self.seed = self.seed.wrapping_add(1);
        self.statics.configure(&config.statics);
        self.configure_igp(now, config, interfaces);
        self.bgp_ls.configure(now, config.bgp_ls.as_ref().map(|(name, id, it)| (&**name, *id, it)));
        self.pcep.configure(now, config.pcep.as_ref().map(|(name, it)| (&**name, it)));
        if let Some(wanted) = &config.ldp {
            let ldp = self.ldp.get_or_insert_with(|| {
                let mut ldp = ldp::Instance::new(
                    &wanted.name,
                    wanted.lsr_id,
                    &wanted.config,
                    &self.labels,
                    self.seed,
                );
                self.rib.routes().for_each(|(prefix, hops)| tell_route(&mut ldp, prefix, &hops));
                ldp.set_mpls(self.mpls.clone());
                ldp
            });
            ldp.configure(now, &wanted.config);
        }
        interfaces.iter().for_each(|it| self.set_port(now, &it.config.name, interfaces));
    }

    fn configure_igp(&mut self, now: Time, config: &Config, interfaces: &Interfaces) {
        let statics =
            Vec::from_iter(self.statics.routes().map(|(to, hops)| (to.into(), over(hops))));
        for &OspfConfig { ref name, version, router_id, ref config } in &config.ospf {
            let ospf = self.ospf_of(version).get_or_insert_with(|| {
                let mut ospf = ospf::Instance::new(name, version, router_id);
                statics
                    .iter()
                    .cloned()
                    .for_each(|(prefix, over)| ospf.set_static(now, prefix, over));
                ospf
            });
            ospf.configure(now, config, |name| interfaces.index(name));
        }
        let ospf = config.ospf.iter().find(|ospf| ospf.version == Version::V2);
        if let Some((wanted, ospf)) = config.rsvp.as_ref().zip(ospf) {
            let rsvp = self.rsvp.get_or_insert_with(|| {
                let mut rsvp = rsvp::Instance::new(
                    &wanted.name,
                    ospf.router_id,
                    &wanted.config,
                    config.labels,
                    self.seed,
                );
                rsvp.set_mpls(self.mpls.clone());
                rsvp
            });
            rsvp.configure(now, &wanted.config, |name| interfaces.index(name).unwrap_or_default());
        }
    }

    /// An instance that has become another, by its name or router ID, is replaced.
    fn stop_unwanted(&mut self, now: Time, config: &Config) {
        let is_wanted = |ldp: &ldp::Instance| {
            config.ldp.as_ref().is_some_and(|it| ldp.is(&it.name, it.lsr_id, &it.config))
        };
        if let Some(ldp) = self.ldp.as_mut().filter(|ldp| !is_wanted(ldp)) {
            ldp.stop(now, &mut self.labels);
            self.collect();
            self.ldp = None;
        }
        let kept = [&self.ospf, &self.ospfv3].map(|running| {
            let ospf = running.as_ref()?;
            config
                .ospf
                .iter()
                .find(|it| it.version == ospf.version() && ospf.is(&it.name, it.router_id))
        });
        let wanted = kept[0].zip(config.rsvp.as_ref());
        let is_wanted = |rsvp: &rsvp::Instance| {
            wanted.is_some_and(|(ospf, wanted)| rsvp.is(&wanted.name, ospf.router_id))
        };
        if let Some(rsvp) = self.rsvp.as_mut().filter(|rsvp| !is_wanted(rsvp)) {
            rsvp.stop(now, self.ospf.as_mut().map(|ospf| ospf as &mut dyn Igp), &mut self.labels);
            self.collect();
            self.rsvp = None;
        }
        for (version, kept) in [Version::V2, Version::V3].into_iter().zip(kept) {
            if let Some(ospf) = self.ospf_of(version).as_mut().filter(|_| kept.is_none()) {
                ospf.stop(now);
                self.collect();
                *self.ospf_of(version) = None;
            }
        }
    }

    pub fn set_port(&mut self, now: Time, name: &IfName, interfaces: &Interfaces) {
        let port = interfaces.port(name);
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.set_port(name, port));
        if interfaces.get(name).is_some() {
            self.ospfs_mut().for_each(|ospf| ospf.set_port(now, name, port));
            self.ldp.iter_mut().for_each(|ldp| ldp.set_port(now, name, port));
            self.statics.set_port(name, port);
        }
    }

    pub fn set_mpls(&mut self, mpls: Result<(), String>) {
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.set_mpls(mpls.clone()));
        self.ldp.iter_mut().for_each(|ldp| ldp.set_mpls(mpls.clone()));
        self.mpls = mpls;
    }

    pub fn note_switched(&mut self, ingress: &Ingress, egresses: &Egresses, is_done: bool) {
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.note_switched(ingress, egresses, is_done));
        self.ldp.iter_mut().for_each(|ldp| ldp.note_switched(ingress, egresses, is_done));
    }

    pub fn receive(&mut self, now: Time, datagram: &Datagram) {
        match (datagram.protocol, &mut self.ospf, &mut self.rsvp, &mut self.ldp) {
            (ospf::IP_PROTOCOL, ..) if datagram.source.is_ipv6() => {
                self.ospfv3.iter_mut().for_each(|ospf| ospf.receive(now, datagram));
            }
            (ospf::IP_PROTOCOL, Some(ospf), ..) => ospf.receive(now, datagram),
            (rsvp::IP_PROTOCOL, Some(ospf), Some(rsvp), _) => rsvp.receive(now, ospf, datagram),
            (IpProtocol::UDP, .., Some(ldp)) => ldp.receive(now, datagram),
            _ => {}
        }
    }

    pub fn note_transport(&mut self, now: Time, report: Report) {
        if let Some(ldp) = &mut self.ldp {
            ldp.handle(now, report);
        }
    }

    /// Says whether any has new orders.
    pub fn hold(&mut self, now: Time, drains: &Drains) -> bool {
        let all = [
            self.ospf.as_mut().map(|it| it as &mut dyn Protocol),
            self.ospfv3.as_mut().map(|it| it as &mut dyn Protocol),
            self.rsvp.as_mut().map(|it| it as &mut dyn Protocol),
            self.ldp.as_mut().map(|it| it as &mut dyn Protocol),
            Some(&mut self.statics),
        ];
        all.into_iter()
            .flatten()
            .fold(false, |changed, it| it.hold(now, &drains.orders(it)) | changed)
    }

    pub fn advance(&mut self, now: Time) {
        // OSPF must know which links lack labels before it advertises any, and LDP follows its routes.
        self.synchronize();
        self.collect_statics(now);
        let answers = self.pcep.advance(now);
        if let Some(rsvp) = &mut self.rsvp {
            rsvp.hear_pce(self.pcep.is_up(), answers);
        }
        loop {
            if let Some(ospf) = &mut self.ospf {
                // RSVP goes first, so that OSPF advertises what is true of its links now.
                self.rsvp.iter_mut().for_each(|rsvp| rsvp.advance(now, ospf, &mut self.labels));
                ospf.advance(now);
                self.rsvp.iter_mut().for_each(|rsvp| rsvp.observe(now, ospf));
            }
            self.collect_forwarding();
            let has_routes = || self.ospf.as_ref().is_none_or(|ospf| ospf.is_converged(now));
            self.ldp.iter_mut().for_each(|ldp| ldp.advance(now, &mut self.labels, has_routes));
            // A label that one protocol has given up is out of the table before another's goes in.
            self.collect_forwarding();
            if !self.synchronize() {
                break;
            }
        }
        if let Some(ospfv3) = &mut self.ospfv3 {
            ospfv3.mirror_offers(self.ospf.as_ref());
            ospfv3.advance(now);
        }
        for (ticket, request) in self.rsvp.iter_mut().flat_map(rsvp::Instance::take_path_requests) {
            self.pcep.ask(now, ticket, &request);
        }
        let igps = || self.ospf.iter().chain(&self.ospfv3);
        let revision = igps().map(ospf::Instance::revision).sum();
        self.bgp_ls.advance(now, revision, || igps().flat_map(ospf::Instance::inventory).collect());
    }

    /// RFC 5443. Says whether that is news to the IGP.
    fn synchronize(&mut self) -> bool {
        let links = self.ldp.as_ref().map(ldp::Instance::unsynchronized).unwrap_or_default();
        self.ospf.as_mut().is_some_and(|ospf| ospf.await_labels(&links))
    }

    /// Moves what the protocols have queued to `actions` and `route_changes`.
    pub fn collect(&mut self) {
        let ospf = self.ospfs().flat_map(ospf::Instance::endpoints);
        let rsvp = self.rsvp.iter().flat_map(rsvp::Instance::endpoints);
        let wanted: BTreeSet<_> =
            ospf.chain(rsvp).chain(self.ldp.iter().flat_map(ldp::Instance::endpoints)).collect();
        // A last Hello may leave on an endpoint that is closing, and a first on one that opens.
        self.actions.extend(wanted.difference(&self.endpoints).cloned().map(Action::Open));
        let ospf =
            self.ospf.iter_mut().chain(&mut self.ospfv3).flat_map(ospf::Instance::take_datagrams);
        let rsvp = self.rsvp.iter_mut().flat_map(rsvp::Instance::take_datagrams);
        let ldp = self.ldp.iter_mut().flat_map(ldp::Instance::take_datagrams);
        self.actions.extend(ospf.chain(rsvp).chain(ldp).map(Action::Send));
        self.actions.extend(self.endpoints.difference(&wanted).cloned().map(Action::Close));
        self.endpoints = wanted;
        self.collect_forwarding();
        let commands = self.ldp.iter_mut().flat_map(ldp::Instance::take_commands);
        self.actions.extend(commands.map(Action::Transport));
        self.actions.extend(self.bgp_ls.take_actions().into_iter().chain(self.pcep.take_actions()));
    }

    fn collect_forwarding(&mut self) {
        self.accept_labels();
        for change in Vec::from_iter(self.ospfs_mut().flat_map(ospf::Instance::take_route_changes))
        {
            let hops = change.after.as_ref().map(|route| route.next_hops());
            self.offer(Origin::Ospf, change.prefix, hops.unwrap_or_default());
            self.route_changes.push(change);
        }
        self.actions.extend(self.rsvp.iter_mut().flat_map(rsvp::Instance::take_actions));
        self.actions.extend(self.ldp.iter_mut().flat_map(ldp::Instance::take_actions));
    }

    fn collect_statics(&mut self, now: Time) {
        for (prefix, hops) in self.statics.take_changes() {
            self.ospfs_mut().for_each(|ospf| ospf.set_static(now, prefix.into(), over(&hops)));
            self.offer(Origin::Static, prefix.into(), hops.iter().map(NextHop::to_ip).collect());
        }
    }

    fn offer(&mut self, origin: Origin, prefix: IpNet, hops: NextHops<IpAddr>) {
        let Some(hops) = self.rib.offer(origin, prefix, hops) else { return };
        self.ldp.iter_mut().for_each(|ldp| tell_route(ldp, prefix, &hops));
        self.actions.push(match hops.is_empty() {
            true => Action::RemoveRoute(prefix),
            false => Action::SetRoute(prefix, hops),
        });
    }

    /// The platform has one switch for each interface, which is on while any protocol wants it.
    fn accept_labels(&mut self) {
        let rsvp = self.rsvp.iter().flat_map(rsvp::Instance::accepting);
        let names = rsvp.chain(self.ldp.iter().flat_map(ldp::Instance::accepting));
        let wanted = names.map(|name| (name.clone(), self.labels.range().highest)).collect();
        let earlier = std::mem::replace(&mut self.accepting, wanted);
        for name in BTreeSet::from_iter(earlier.keys().chain(self.accepting.keys())) {
            let highest = self.accepting.get(name).copied();
            if earlier.get(name).copied() != highest {
                self.actions.push(Action::AcceptLabels(name.clone(), highest));
            }
        }
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let ospf = self.ospfs().filter_map(|ospf| ospf.deadline(now));
        let rsvp = self.rsvp.iter().filter_map(rsvp::Instance::deadline);
        let ldp = self.ldp.iter().filter_map(ldp::Instance::deadline);
        ospf.chain(rsvp)
            .chain(ldp)
            .chain(self.bgp_ls.deadline())
            .chain(self.pcep.deadline(now))
            .min()
    }

    pub fn has_learnt_routes(&self, now: Time) -> bool {
        self.ospfs().all(|ospf| ospf.is_converged(now))
    }

    pub fn is_converged(&self, now: Time) -> bool {
        self.has_learnt_routes(now)
            && self.rsvp.as_ref().is_none_or(rsvp::Instance::is_converged)
            && self.ldp.as_ref().is_none_or(|ldp| ldp.is_converged(now))
    }
}

fn over(hops: &NextHops) -> BTreeSet<IfName> {
    hops.iter().map(|hop| hop.interface.clone()).collect()
}

/// LDP gives labels to IPv4 alone.
fn tell_route(ldp: &mut ldp::Instance, prefix: IpNet, hops: &NextHops<IpAddr>) {
    if let IpNet::V4(prefix) = prefix {
        ldp.set_route(prefix, hops.iter().filter_map(NextHop::to_ipv4).collect());
    }
}
