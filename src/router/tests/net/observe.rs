//! What a test can see of the network.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::IpNet;

use super::Net;
use crate::dataplane::{Action, Event, IfName, Sample};
use crate::drain::preview::Preview;
use crate::drain::state::{Phase, PortStatus, Reason, Report};
use crate::lab::ProbeCounts;
use crate::platform::fabric::End;
use crate::protocols::ospf;
use crate::protocols::ospf::codec::{Kind, Lsa};
use crate::protocols::routes::Detail;
use crate::protocols::{ldp, rsvp};
use crate::router::{Sections, State};
use crate::topology::RouterId;

const EVERYTHING: Sections = Sections {
    interfaces: true,
    counters: true,
    ospf: Some(Detail { statistics: true, database: true, routes: true }),
    isis: Some(Detail { statistics: true, database: true, routes: true }),
    rsvp: Some(rsvp::state::Detail { statistics: true, database: true, lsps: true }),
    ldp: Some(ldp::state::Detail { statistics: true, bindings: true }),
    controllers: Some(true),
    drains: true,
    rates: true,
    loads: true,
    links: true,
};

impl Net {
    pub fn router_id(&self, router: usize) -> RouterId {
        RouterId(self.network.router_id(router - 1))
    }

    /// `a`'s interface on its first link to `b`.
    pub fn interface(&self, a: usize, b: usize) -> IfName {
        let mut ends = self
            .network
            .links
            .iter()
            .map(|link| link.ends())
            .flat_map(|[x, y]| [[x.clone(), y.clone()], [y, x]]);
        let [End { interface, .. }, _] =
            ends.find(|[near, far]| (near.node, far.node) == (a - 1, b - 1)).unwrap();
        interface
    }

    pub fn address(&self, a: usize, b: usize) -> Ipv4Addr {
        let interface = self.interface(a, b);
        let address = self.network.fabric().boot(a - 1).into_iter().find_map(|event| match event {
            Event::Port(name, port) if name == interface => Some(port?.addresses[0].addr()),
            _ => None,
        });
        address.unwrap()
    }

    fn read(&self, router: usize, sections: Sections) -> State {
        let host = &self.hosts[router - 1];
        host.router.as_ref().unwrap().state(self.time_at(host), sections)
    }

    pub fn is_alive(&self, router: usize) -> bool {
        self.hosts[router - 1].router.is_some()
    }

    /// Its counters.
    pub fn sample(&mut self, router: usize) -> Sample {
        match self.fabric.execute(router - 1, Action::Sample(Default::default())).remove(0) {
            (_, Event::Sample(sample)) => sample,
            other => panic!("{other:?}"),
        }
    }

    pub fn state(&self, router: usize) -> State {
        self.read(router, EVERYTHING)
    }

    /// Without the Router Information LSAs, of which every router always has one.
    pub fn ospf(&self, router: usize) -> ospf::State {
        let mut state = self.state(router).ospf.remove(0);
        let information = state.version.lsa_id(Kind::Information, self.router_id(router), 0);
        state.database.retain(|lsa| {
            (lsa.lsa_type, lsa.lsa_id) != (information.ls_type, information.link_state_id)
        });
        state
    }

    /// An interface, in each version.
    pub fn ospf_interface(&self, router: usize, name: &str) -> Vec<ospf::InterfaceState> {
        let interfaces = self.state(router).ospf.into_iter().flat_map(|ospf| ospf.interfaces);
        interfaces.filter(|interface| interface.name.as_str() == name).collect()
    }

    /// The interfaces that lead to another router's loopback, in each version.
    pub fn ways(&self, from: usize, to: usize) -> Vec<Vec<String>> {
        let (routes, families) = (self.routes(from), self.network.families.each().iter());
        let ways =
            families.map(|&is_ipv6| routes.get(&self.network.loopback(to - 1, is_ipv6).into()));
        ways.map(|it| it.iter().flat_map(|(_, over)| over).map(IfName::to_string).collect())
            .collect()
    }

    pub fn report(&self, router: usize, request: &str) -> Option<Report> {
        let mut requests = self
            .read(router, Sections { drains: true, rates: true, ..Sections::default() })
            .requests
            .into_iter();
        requests.find(|state| state.name.0 == request).map(|state| state.state)
    }

    pub fn preview(&self, router: usize, terms: serde_json::Value) -> Preview {
        let (host, spec) = (&self.hosts[router - 1], serde_json::from_value(terms).unwrap());
        host.router.as_ref().unwrap().preview(self.time_at(host), &spec, None).unwrap().finish()
    }

    /// Each with its metric and its interfaces.
    pub fn routes(&self, router: usize) -> BTreeMap<IpNet, (u64, BTreeSet<IfName>)> {
        let detail = Some(Detail { routes: true, ..Detail::default() });
        let state =
            self.read(router, Sections { ospf: detail, isis: detail, ..Sections::default() });
        let ospf = state
            .ospf
            .into_iter()
            .flat_map(|it| it.routes)
            .map(|it| (it.prefix, it.metric, it.next_hops));
        let isis = state
            .isis
            .into_iter()
            .flat_map(|it| it.routes)
            .map(|it| (it.prefix, it.metric, it.next_hops));
        let routes = ospf.chain(isis).map(|(prefix, metric, hops)| {
            (
                prefix,
                (
                    metric.into(),
                    hops.next_hop.into_iter().map(|it| it.outgoing_interface).collect(),
                ),
            )
        });
        routes.collect()
    }

    pub fn blockers(&self, router: usize) -> Vec<Reason> {
        self.report(router, "work").unwrap().blocker.iter().map(|blocker| blocker.reason).collect()
    }

    /// The phases of "work" that were reported as changes since the router started.
    pub fn phases(&self, router: usize) -> &[Phase] {
        self.hosts[router - 1].phases.get("work").map_or(&[], Vec::as_slice)
    }

    /// The LSAs of its own that `router` has sent since the last call.
    pub fn take_lsas(&mut self, router: usize) -> Vec<Lsa> {
        std::mem::take(&mut self.hosts[router - 1].originated)
    }

    pub fn port(&self, a: usize, b: usize) -> PortStatus {
        self.hosts[a - 1].router.as_ref().unwrap().interfaces.port_status(&self.interface(a, b))
    }

    pub fn traps(&self, router: usize) -> Vec<(&str, PortStatus)> {
        self.hosts[router - 1].traps.iter().map(|trap| (trap.name.as_str(), trap.status)).collect()
    }

    pub fn probes(&self) -> ProbeCounts {
        self.prober.counts
    }

    #[track_caller]
    pub fn assert_no_loss(&self) {
        let counts = self.probes();
        assert!(counts.sent > 1000 && counts.delivered == counts.sent, "{counts}");
        let has_ipv6 = self.versions().contains(&3);
        assert_eq!(counts.ipv6 > 0, has_ipv6);
        if let Some(counts) = self.lag.as_ref().map(|lag| lag.counts) {
            assert!(counts.delivered == counts.sent, "after each change: {counts}");
        }
    }
}
