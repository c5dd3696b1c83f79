//! Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::Serialize;
use serde_json::json;

use super::Site;
use crate::datastore::Overview;
use crate::router::State;

/// A name and a description. By convention, a counter's name ends in `_total`.
type Metric = (&'static str, &'static str);

const PHASE: Metric = ("ebb_request_phase", "1 for the phase that a request is in.");
const BLOCKER: Metric = ("ebb_request_blocker", "1 for each reason that is in a request's way.");
const ASKED: Metric = ("ebb_neighbor_request", "1 for each link that its far end is draining.");
const STARTING: Metric =
    ("ebb_startup_drain", "Whether the router is drained because it has just started.");
const UP: Metric = ("ebb_interface_up", "Whether an interface can pass packets.");
const RECEIVED: Metric = ("ebb_interface_receive_bytes_total", "Bytes received.");
const SENT: Metric = ("ebb_interface_transmit_bytes_total", "Bytes sent.");
const CAPACITY: Metric =
    ("ebb_interface_capacity_bytes", "The bytes a second that an interface can carry.");
const COST: Metric = ("ebb_link_cost", "The cost that a link is advertised with.");
const ROUTES: Metric = ("ebb_link_routes", "The routes that have a next hop on a link.");

/// The lines of each metric, which must stand together.
#[derive(Default)]
struct Samples<'a> {
    lines: BTreeMap<Metric, String>,
    /// In a lab, the one that is being listed.
    router: Option<&'a str>,
}

/// By its name in the model.
fn word(value: impl Serialize) -> String {
    json!(value).as_str().unwrap_or_default().into()
}

impl Samples<'_> {
    fn add(&mut self, metric: Metric, labels: &[(&str, &str)], value: impl Display) {
        let labels =
            self.router.map(|name| ("router", name)).into_iter().chain(labels.iter().copied());
        let escaped =
            |text: &str| text.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
        let labels =
            Vec::from_iter(labels.map(|(name, text)| format!("{name}=\"{}\"", escaped(text))));
        *self.lines.entry(metric).or_default() +=
            &format!("{}{{{}}} {value}\n", metric.0, labels.join(","));
    }

    fn add_router(&mut self, state: &State) {
        self.add(STARTING, &[], u8::from(state.startup_drain_ends.is_some()));
        for request in &state.requests {
            let name = ("request", &*request.name.0);
            self.add(PHASE, &[name, ("phase", &word(request.state.phase))], 1);
            for blocker in &request.state.blocker {
                self.add(BLOCKER, &[name, ("reason", &word(blocker.reason))], 1);
            }
        }
        for asked in &state.neighbor_requests {
            let (protocol, neighbor) = (word(&asked.protocol), word(asked.neighbor));
            self.add(
                ASKED,
                &[
                    ("interface", asked.interface.as_str()),
                    ("protocol", &protocol),
                    ("neighbor", &neighbor),
                ],
                1,
            );
        }
        for interface in &state.interfaces {
            let labels = [("interface", interface.name.as_str())];
            self.add(UP, &labels, u8::from(interface.oper_status == "up"));
            if let Some(statistics) = &interface.statistics {
                self.add(RECEIVED, &labels, statistics.in_octets);
                self.add(SENT, &labels, statistics.out_octets);
            }
        }
        for load in &state.loads {
            load.capacity
                .inspect(|bits| self.add(CAPACITY, &[("interface", load.name.as_str())], bits / 8));
        }
        for link in &state.links {
            for report in &link.protocol {
                let labels = [("interface", link.name.as_str()), ("protocol", &word(&report.id))];
                self.add(ROUTES, &labels, report.usage.routes);
                report.usage.cost.inspect(|cost| self.add(COST, &labels, cost));
            }
        }
    }
}

pub fn render(site: &Site, overviews: &[Overview]) -> String {
    let mut samples = Samples::default();
    for (member, overview) in site.members.iter().zip(overviews) {
        samples.router = site.lab.as_ref().map(|_| member.name.as_str());
        samples.add_router(&overview.state);
    }
    let families = samples.lines.into_iter().map(|((name, help), lines)| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{lines}")
    });
    families.collect()
}
