//! The evidence against a request, in words.

use super::{Evidence, is_unadvertised};
use crate::dataplane::Label;
use crate::drain::blockers::Findings;
use crate::drain::state::{Blocker, LinkReport, Load, PortStatus, ProtocolReport, Reason};
use crate::drain::{Dependent, FarEnd, LspReport, Resource};

impl Evidence {
    /// Everything that keeps the request from being drained, in words.
    pub fn blockers(&self) -> Vec<Blocker> {
        let mut findings = Findings::default();
        for (link, dependent) in &self.dependents {
            let finding = match dependent {
                Dependent::Session(_) if !self.links.iter().any(|it| it.name == *link) => {
                    format!("the target {link} is the last LDP adjacency with its peer")
                }
                Dependent::Session(_) => {
                    format!("{link} has the last LDP adjacency with {dependent}")
                }
                Dependent::Labels(_) => {
                    let finding = format!("{link} is the only labelled path to");
                    findings.add_item(
                        Reason::LastResort,
                        Some(link),
                        finding,
                        Some(dependent.to_string()),
                    );
                    continue;
                }
                Dependent::StaticRoute(_) => {
                    format!("the static route to {dependent} has only {link}")
                }
                Dependent::Election => {
                    format!(
                        "no other router on {link} can become the Designated Router: it needs a priority above 0 and an adjacency"
                    )
                }
                _ if self.node => format!("{dependent}, on {link}, has no way round this router"),
                _ => format!("{link} is the only path to {dependent}"),
            };
            findings.add(Reason::LastResort, Some(link), finding);
        }
        if self.node && self.has_no_ports() {
            findings.add(
                Reason::NotPresent,
                None,
                "no routing protocol runs on any port of this host".into(),
            );
        }
        for part in self.unknown_parts.iter().flatten() {
            let finding = match part {
                Resource::Label(on, Label(it)) => {
                    format!("no protocol gives out the label {it} on {on}")
                }
                Resource::Target(address) => format!("LDP sends no targeted Hellos to {address}"),
                Resource::Node | Resource::Link(_) => continue,
            };
            findings.add(Reason::NotPresent, part.interface(), finding);
        }
        if self.unknown_parts.is_some() && !self.are_resources_advertised {
            findings.add(
                Reason::NotAdvertised,
                None,
                "a neighbor has not acknowledged the drain".into(),
            );
        }
        let lsps = self.lsps.remaining().map(|LspReport { id, name, .. }| {
            let name = name.as_ref().map(|name| format!("{name:?} ")).unwrap_or_default();
            format!("the LSP {name}({id}) has not moved")
        });
        findings.add_many(Reason::LspsRemain, lsps);
        for link in &self.links {
            self.examine(link, &mut findings);
        }
        self.examine_load(self.transit, None, &mut findings);
        findings.into_blockers()
    }

    fn examine(&self, link: &LinkReport, findings: &mut Findings) {
        let name = &link.name;
        let mut add = |reason, finding| findings.add(reason, Some(name), finding);
        if link.port == PortStatus::NotPresent && !self.node {
            return add(Reason::NotPresent, format!("{name} does not exist on this host"));
        }
        if self.is_idle(link) {
            return add(Reason::NotPresent, format!("none of the named protocols runs on {name}"));
        }
        // A last resort has routes and traffic as a matter of course.
        let is_explained = self.is_needed(name);
        for ProtocolReport { usage, .. } in &link.protocol {
            if is_unadvertised(usage) {
                add(
                    Reason::NotAdvertised,
                    format!("a neighbor has not acknowledged the drain of {name}"),
                );
            }
            let far_end = usage.neighbor.map_or("the far end".into(), |id| id.to_string());
            match usage.far_end {
                FarEnd::Using | FarEnd::Following | FarEnd::Releasing if !self.node => {
                    add(
                        Reason::FarEndNotDrained,
                        format!("{far_end} still offers {name} at its normal cost"),
                    );
                }
                FarEnd::Forming if usage.neighbor.is_none() => {
                    add(
                        Reason::FarEndNotDrained,
                        format!(
                            "a far end may yet be heard on {name}, until its dead interval has passed"
                        ),
                    );
                }
                FarEnd::Forming => {
                    add(
                        Reason::FarEndNotDrained,
                        format!("the adjacency with {far_end} on {name} is still forming"),
                    );
                }
                _ => {}
            }
            if usage.routes > 0 && !self.node && !is_explained {
                add(Reason::RoutesRemain, format!("routes still lead over {name}"));
            }
        }
        self.examine_load(link.traffic.filter(|_| !is_explained), Some(link), findings);
    }

    fn examine_load(&self, load: Option<Load>, link: Option<&LinkReport>, findings: &mut Findings) {
        let name = link.map(|link| &link.name);
        let place = name.map_or("this router".into(), ToString::to_string);
        let has_rate = link.map_or(self.transit_rate.is_some(), |link| link.statistics.is_some());
        match load {
            Some(Load::Busy) => {
                findings.add(
                    Reason::TrafficRemains,
                    name,
                    format!("traffic still crosses {place}"),
                );
            }
            Some(Load::Measuring) if !has_rate && self.is_routed_around() => {
                findings.add(
                    Reason::NotMeasured,
                    name,
                    format!("the counters of {place} cannot be read"),
                );
            }
            _ => {}
        }
    }

    /// Why the ports are not down, when they should be.
    pub fn not_shut(&self) -> Vec<Blocker> {
        let mut findings = Findings::default();
        for name in self.open_ports() {
            findings.add(Reason::NotShut, Some(name), format!("{name} could not be shut"));
        }
        findings.into_blockers()
    }
}
