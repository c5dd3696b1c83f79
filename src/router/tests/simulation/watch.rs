//! What must hold at every moment. It is judged by the fabric, and not by what routers believe.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::Sum;
use std::time::Duration;

use super::story::tell;
use crate::dataplane::{IfName, Sample};
use crate::drain::state::{Phase, Step};
use crate::platform::fabric::{Carriage, End, NodeId};
use crate::router::tests::net::{Net, Terms};
use crate::time::{Since, Time};

/// Every pair of routers is probed this often, so one flow is twice the default threshold.
const TICK: Duration = Duration::from_millis(50);
/// The hold time. One flow takes half of that to raise the mean over the threshold.
const TIME_TO_NOTICE_TRAFFIC: Duration = Duration::from_secs(3);
/// Until then, routers may not know that a link has failed or has come.
const TIME_TO_NOTICE_A_LINK: Duration = Duration::from_secs(10);

/// Shows that the checks had something to judge.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub time: Duration,
    pub drained: usize,
    pub shut: usize,
}

impl Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self {
            time: a.time + b.time,
            drained: a.drained + b.drained,
            shut: a.shut + b.shut,
        })
    }
}

#[derive(Default)]
struct PortHistory {
    is_shut: bool,
    /// With carrier, and a living router.
    working: Since,
    /// The last time that it had carrier, unless it lost that to a shutdown.
    seemed_up: Option<Time>,
}

#[derive(Default)]
struct RequestHistory {
    seen: Option<(Phase, Option<Step>)>,
    busy: Since,
}

pub struct Watch {
    /// The ports of each link or LAN.
    segments: Vec<Vec<End>>,
    ports: BTreeMap<End, PortHistory>,
    requests: BTreeMap<(NodeId, String), RequestHistory>,
    pub totals: Totals,
}

impl Watch {
    pub fn new(net: &Net) -> Self {
        let links = net.network.links.iter().map(|link| link.ends().into());
        let segments = Vec::from_iter(links.chain(net.network.lans.iter().map(|lan| lan.ends())));
        let ports = segments.iter().flatten().map(|end| (end.clone(), PortHistory::default()));
        Self {
            ports: ports.collect(),
            segments,
            requests: BTreeMap::new(),
            totals: Totals::default(),
        }
    }

    pub fn run(&mut self, net: &mut Net, duration: Duration) {
        for _ in 0..duration.div_duration_f64(TICK) as usize {
            net.run(TICK);
            self.totals.time += TICK;
            self.check_ports(net);
            self.check_traffic(net);
        }
    }

    /// `drained` means no traffic.
    fn check_traffic(&mut self, net: &mut Net) {
        let nodes = 0..net.network.routers.len();
        let asked = Vec::from_iter(nodes.map(|node| net.terms(node + 1)));
        let sample = |net: &mut Net| {
            let each = asked.iter().zip(1..).map(|(terms, router)| match terms.is_empty() {
                true => Sample::default(),
                false => net.sample(router),
            });
            Vec::from_iter(each)
        };
        let before = sample(net);
        probe(net, |carriage| carriage == Carriage::Ldp);
        let after_ldp = sample(net);
        probe(net, |carriage| carriage != Carriage::Ldp);
        let after_all = sample(net);
        let mut earlier = std::mem::take(&mut self.requests);
        for (node, asked) in asked.iter().enumerate() {
            for (name, terms) in asked {
                let Some(report) =
                    net.is_alive(node + 1).then(|| net.report(node + 1, name)).flatten()
                else {
                    continue;
                };
                let key = (node, name.clone());
                let mut history = earlier.remove(&key).unwrap_or_default();
                // Tunnels have labels too, and a request for LDP leaves them alone.
                let after = if terms.protocol.is_empty() { &after_all } else { &after_ldp };
                let is_drained = report.phase == Phase::Drained;
                // Beside LSPs, counters cannot show the labels that a dead neighbor's kernel sends.
                let is_blind = report.interface.iter().any(|link| link.traffic.is_none())
                    && !terms.protocol.is_empty()
                    && !(1..=net.network.routers.len()).all(|router| net.is_alive(router));
                let seen = history.seen.replace((report.phase, report.step));
                if seen != history.seen {
                    let reasons = Vec::from_iter(report.blocker.iter().map(|it| it.reason));
                    tell(
                        net,
                        format_args!("    {name} of {}: {:?} {reasons:?}", node + 1, history.seen),
                    );
                    self.totals.drained += usize::from(is_drained);
                }
                history.busy.update(
                    net.now,
                    !is_blind && carried(terms, &before[node]) != carried(terms, &after[node]),
                );
                assert!(
                    !(is_drained && history.busy.at_least(net.now, TIME_TO_NOTICE_TRAFFIC)),
                    "{name} of router {} is drained, and carries traffic: {report:?}",
                    node + 1
                );
                self.requests.insert(key, history);
            }
        }
    }

    /// No unforced shutdown partitions the network.
    fn check_ports(&mut self, net: &Net) {
        let now = net.now;
        let before = self.parts(|port| port.working.at_least(now, TIME_TO_NOTICE_A_LINK));
        let mut shutting = BTreeSet::new();
        for segment in &self.segments {
            let is_shut = |end: &End| !net.fabric.port(end).admin_up;
            let is_cable_shut = segment.len() == 2 && segment.iter().any(is_shut);
            for end in segment {
                let (port, history) = (net.fabric.port(end), self.ports.get_mut(end).unwrap());
                if !std::mem::replace(&mut history.is_shut, is_shut(end)) && history.is_shut {
                    tell(net, format_args!("    {} of {} is shut", end.interface, end.node + 1));
                    self.totals.shut += 1;
                    shutting.insert(end.clone());
                }
                history.working.update(now, port.running && net.is_alive(end.node + 1));
                let seemed_up = port.running.then_some(now).or(history.seemed_up);
                history.seemed_up = seemed_up.filter(|_| !history.is_shut && !is_cable_shut);
            }
        }
        let terms = |end: &End| {
            net.terms(end.node + 1)
                .into_values()
                .filter(|it| it.covers(&end.interface))
                .collect::<Vec<_>>()
        };
        if shutting.is_empty() || shutting.iter().flat_map(terms).any(|it| it.is_forced()) {
            return;
        }
        let after =
            self.parts(|port| port.seemed_up.is_some_and(|it| now - it < TIME_TO_NOTICE_A_LINK));
        // A router that shuts itself is meant to be cut off.
        let leaving = shutting.iter().filter(|end| terms(end).iter().any(|it| it.node));
        let leaving = BTreeSet::from_iter(leaving.map(|end| end.node));
        let staying = || (0..before.len()).filter(|node| !leaving.contains(node));
        for (a, b) in staying().flat_map(|a| staying().map(move |b| (a, b))) {
            assert!(
                before[a] != before[b] || after[a] == after[b],
                "shutting {shutting:?} has cut router {} off from router {}",
                a + 1,
                b + 1
            );
        }
    }

    /// For each router, a number that it shares with those that it is joined to.
    fn parts(&self, joins: impl Fn(&PortHistory) -> bool) -> Vec<usize> {
        let mut parts = Vec::from_iter(0..=self.ports.keys().last().unwrap().node);
        for segment in &self.segments {
            let joined = segment.iter().filter(|end| joins(&self.ports[end]));
            let joined = Vec::from_iter(joined.map(|end| parts[end.node]));
            parts
                .iter_mut()
                .filter(|part| joined.contains(part))
                .for_each(|part| *part = joined[0]);
        }
        parts
    }
}

/// One probe of each kind between every two routers. Each pair keeps to its flow.
fn probe(net: &mut Net, is_meant: fn(Carriage) -> bool) {
    let nodes = 0..net.network.routers.len();
    let kinds = net.network.probe_kinds();
    for (from, to) in nodes.clone().flat_map(|from| nodes.clone().map(move |to| (from, to))) {
        for &(carriage, is_ipv6) in kinds.iter().filter(|(it, _)| is_meant(*it)) {
            let flow = (from * nodes.end + to) as u64 + u64::from(carriage == Carriage::Ldp);
            net.fabric.probe(from, net.network.loopback(to, is_ipv6), carriage, flow);
        }
    }
}

/// The count of the packets that a request is to move away.
fn carried(terms: &Terms, sample: &Sample) -> u64 {
    let on_port = |name: &IfName| match (sample.ports[name], &terms.protocol[..]) {
        (counters, []) => counters.in_packets + counters.out_packets,
        (counters, _) => counters.in_labelled + counters.out_labelled,
    };
    if terms.node { sample.forwarded.unwrap() } else { terms.interface.iter().map(on_port).sum() }
}
