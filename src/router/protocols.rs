//! The protocols that a router runs, and what they need of each other.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::Config;
use super::igps::Igps;
use super::interfaces::Interfaces;
use super::rib::{Origin, Rib};
use crate::dataplane::frames::Station;
use crate::dataplane::transport::Report;
use crate::dataplane::{
    Action, Datagram, Egresses, Endpoint, IfName, Ingress, IpProtocol, Label, NextHop, NextHops,
};
use crate::drain::{Drains, Protocol};
use crate::protocols::labels::LabelPool;
use crate::protocols::{bgp_ls, isis, ldp, ospf, pcep, rsvp, statics};
use crate::time::Time;

pub struct Protocols {
    pub igps: Igps,
    /// It runs only beside an IGP for IPv4.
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
    stations: BTreeSet<Station>,
    /// The interfaces that take labelled packets, each with the highest label.
    accepting: BTreeMap<IfName, Label>,
    pub actions: Vec<Action>,
}

impl Protocols {
    pub fn new(seed: u64) -> Self {
        Self {
            igps: Igps::default(),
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
            stations: BTreeSet::new(),
            accepting: BTreeMap::new(),
            actions: Vec::new(),
        }
    }

    pub fn all(&self) -> Vec<&dyn Protocol> {
        let all = [
            self.rsvp.as_ref().map(|it| it as &dyn Protocol),
            self.ldp.as_ref().map(|it| it as &dyn Protocol),
            Some(&self.statics),
        ];
        self.igps.all().chain(all.into_iter().flatten()).collect()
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
        self.igps.configure(now, config, interfaces, &statics);
        if let Some((wanted, (router_id, _))) = config.rsvp.as_ref().zip(config.te_igp()) {
            let rsvp = self.rsvp.get_or_insert_with(|| {
                let mut rsvp = rsvp::Instance::new(
                    &wanted.name,
                    router_id,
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
        let unwanted @ [ospfv2, _, isis] = self.igps.unwanted(config);
        // It begins again with a new IGP, which knows nothing of what the old one was offered.
        let is_on_isis = self.igps.ospfv2.is_none();
        let keeps_igp =
            |wants_isis| wants_isis == is_on_isis && !if is_on_isis { isis } else { ospfv2 };
        let wanted = config.te_igp().filter(|&(_, it)| keeps_igp(it)).zip(config.rsvp.as_ref());
        let is_wanted =
            |rsvp: &rsvp::Instance| wanted.is_some_and(|((id, _), it)| rsvp.is(&it.name, id));
        if let Some(rsvp) = self.rsvp.as_mut().filter(|rsvp| !is_wanted(rsvp)) {
            rsvp.stop(now, self.igps.for_te_mut(), &mut self.labels);
            self.igps.withdraw_te_links();
            self.collect();
            self.rsvp = None;
        }
        if unwanted.contains(&true) {
            self.igps.stop(now, unwanted);
            self.collect();
            self.igps.remove(unwanted);
        }
    }

    pub fn set_port(&mut self, now: Time, name: &IfName, interfaces: &Interfaces) {
        let port = interfaces.port(name);
        self.rsvp.iter_mut().for_each(|rsvp| rsvp.set_port(name, port));
        if interfaces.get(name).is_some() {
            self.igps.set_port(now, name, port);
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
        match (datagram.protocol, &mut self.rsvp, &mut self.ldp) {
            (ospf::IP_PROTOCOL, ..) => {
                let Igps { ospfv2, ospfv3, .. } = &mut self.igps;
                let ospf = if datagram.source.is_ipv4() { ospfv2 } else { ospfv3 };
                ospf.iter_mut().for_each(|ospf| ospf.receive(now, datagram));
            }
            (rsvp::IP_PROTOCOL, Some(rsvp), _) if let Some(igp) = self.igps.for_te_mut() => {
                rsvp.receive(now, igp, datagram);
            }
            (IpProtocol::UDP, _, Some(ldp)) => ldp.receive(now, datagram),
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
            self.rsvp.as_mut().map(|it| it as &mut dyn Protocol),
            self.ldp.as_mut().map(|it| it as &mut dyn Protocol),
            Some(&mut self.statics),
        ];
        self.igps
            .all_mut()
            .chain(all.into_iter().flatten())
            .fold(false, |changed, it| it.hold(now, &drains.orders(it)) | changed)
    }

    pub fn advance(&mut self, now: Time) {
        // An IGP must know which links lack labels before it advertises any, and LDP follows its routes.
        self.synchronize();
        self.collect_statics(now);
        let answers = self.pcep.advance(now);
        if let Some(rsvp) = &mut self.rsvp {
            rsvp.hear_pce(self.pcep.is_up(), answers);
        }
        loop {
            // RSVP goes first, so that the IGPs advertise what is true of its links now.
            if let Some((rsvp, igp)) = self.rsvp.as_mut().zip(self.igps.for_te_mut()) {
                rsvp.advance(now, igp, &mut self.labels);
            }
            self.igps.advance(now);
            if let Some((rsvp, igp)) = self.rsvp.as_mut().zip(self.igps.for_te_mut()) {
                rsvp.observe(now, igp);
            }
            self.collect_forwarding();
            let has_routes = || self.igps.has_ipv4_routes(now);
            self.ldp.iter_mut().for_each(|ldp| ldp.advance(now, &mut self.labels, has_routes));
            // A label that one protocol has given up is out of the table before another's goes in.
            self.collect_forwarding();
            if !self.synchronize() {
                break;
            }
        }
        for (ticket, request) in self.rsvp.iter_mut().flat_map(rsvp::Instance::take_path_requests) {
            self.pcep.ask(now, ticket, &request);
        }
        self.bgp_ls.advance(now, self.igps.revision(), || self.igps.inventory());
    }

    /// RFC 5443. Says whether that is news to the IGP.
    fn synchronize(&mut self) -> bool {
        let links = self.ldp.as_ref().map(ldp::Instance::unsynchronized).unwrap_or_default();
        self.igps.await_labels(&links)
    }

    /// Moves what the protocols have queued to `actions`.
    pub fn collect(&mut self) {
        let ospf = self.igps.ospfs().flat_map(ospf::Instance::endpoints);
        let rsvp = self.rsvp.iter().flat_map(rsvp::Instance::endpoints);
        let wanted: BTreeSet<_> =
            ospf.chain(rsvp).chain(self.ldp.iter().flat_map(ldp::Instance::endpoints)).collect();
        // A last Hello may leave on an endpoint that is closing, and a first on one that opens.
        self.actions.extend(wanted.difference(&self.endpoints).cloned().map(Action::Open));
        let ospf = self.igps.ospfs_mut().flat_map(ospf::Instance::take_datagrams);
        let rsvp = self.rsvp.iter_mut().flat_map(rsvp::Instance::take_datagrams);
        let ldp = self.ldp.iter_mut().flat_map(ldp::Instance::take_datagrams);
        self.actions.extend(ospf.chain(rsvp).chain(ldp).map(Action::Send));
        self.actions.extend(self.endpoints.difference(&wanted).cloned().map(Action::Close));
        self.endpoints = wanted;
        self.collect_frames();
        self.collect_forwarding();
        let commands = self.ldp.iter_mut().flat_map(ldp::Instance::take_commands);
        self.actions.extend(commands.map(Action::Transport));
        self.actions.extend(self.bgp_ls.take_actions().into_iter().chain(self.pcep.take_actions()));
    }

    fn collect_frames(&mut self) {
        let wanted = BTreeSet::from_iter(self.igps.isis.iter().flat_map(isis::Instance::stations));
        self.actions.extend(wanted.difference(&self.stations).cloned().map(Action::Attach));
        let frames = self.igps.isis.iter_mut().flat_map(isis::Instance::take_frames);
        self.actions.extend(frames.map(Action::SendFrame));
        self.actions.extend(self.stations.difference(&wanted).cloned().map(Action::Detach));
        self.stations = wanted;
    }

    fn collect_forwarding(&mut self) {
        self.accept_labels();
        for (origin, prefix, hops) in self.igps.take_offers() {
            self.offer(origin, prefix, hops);
        }
        self.actions.extend(self.rsvp.iter_mut().flat_map(rsvp::Instance::take_actions));
        self.actions.extend(self.ldp.iter_mut().flat_map(ldp::Instance::take_actions));
    }

    fn collect_statics(&mut self, now: Time) {
        for (prefix, hops) in self.statics.take_changes() {
            self.igps.ospfs_mut().for_each(|ospf| ospf.set_static(now, prefix.into(), over(&hops)));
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
        let rsvp = self.rsvp.iter().filter_map(rsvp::Instance::deadline);
        let ldp = self.ldp.iter().filter_map(ldp::Instance::deadline);
        rsvp.chain(ldp)
            .chain(self.igps.deadline(now))
            .chain(self.bgp_ls.deadline())
            .chain(self.pcep.deadline(now))
            .min()
    }

    pub fn is_converged(&self, now: Time) -> bool {
        self.igps.is_converged(now)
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
