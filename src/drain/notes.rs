//! What goes into the record of a maintenance. Field names are the names of its nodes.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;

use super::load::BitRates;
use super::state::{Phase, PortStatus, Report, Step};
use super::{Layer, RequestName, Resource, World};
use crate::dataplane::IfName;
use crate::topology::RouterId;

#[derive(Debug)]
pub struct Note {
    pub request: RequestName,
    pub date: Timestamp,
    pub news: News,
}

#[derive(Debug)]
pub enum News {
    /// The request was made or changed, or was found at the agent's start.
    Asked {
        target: String,
        description: Option<String>,
        author: Option<String>,
    },
    Deleted {
        author: Option<String>,
    },
    Event(Event),
    Evidence(Moment, Vec<Reading>),
    Ended,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Event {
    pub phase: Phase,
    pub step: Option<Step>,
    pub detail: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Moment {
    Before,
    Drained,
    Restored,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Reading {
    interface: IfName,
    port: PortStatus,
    neighbor: Option<RouterId>,
    cost: Option<u32>,
    far_end_cost: Option<u32>,
    routes: u32,
    lsps: usize,
    #[serde(flatten)]
    rates: Option<BitRates>,
}

#[derive(Default)]
pub struct Notes {
    pub queue: Vec<Note>,
    /// The last event of each request.
    told: BTreeMap<RequestName, Event>,
}

impl Notes {
    pub fn add(&mut self, date: Timestamp, request: &RequestName, news: News) {
        self.queue.push(Note { request: request.clone(), date, news });
    }

    pub fn add_evidence(
        &mut self,
        world: &World,
        request: &RequestName,
        moment: Moment,
        links: &BTreeSet<IfName>,
    ) {
        let readings = links.iter().map(|link| {
            let routing = world.protocols.iter().filter(|it| it.layer() == Layer::Routes);
            let usages = Vec::from_iter(routing.filter_map(|it| it.usage(world.now, link)));
            Reading {
                interface: link.clone(),
                port: (world.port)(link),
                neighbor: usages.iter().find_map(|it| it.neighbor),
                cost: usages.iter().find_map(|it| it.cost),
                far_end_cost: usages.iter().find_map(|it| it.far_end_cost),
                routes: usages.iter().map(|it| it.routes).sum(),
                lsps: world
                    .protocols
                    .iter()
                    .map(|it| it.lsps_on(&Resource::Link(link.clone())))
                    .sum(),
                rates: (world.rates)(link),
            }
        });
        self.add(world.date, request, News::Evidence(moment, readings.collect()));
    }

    /// Notes whatever has changed in `reports`, which are all that there are.
    pub fn follow<'a>(
        &mut self,
        world: &World,
        reports: impl Iterator<Item = (&'a RequestName, &'a Report)>,
    ) {
        let mut earlier = std::mem::take(&mut self.told);
        for (name, report) in reports {
            let (was, event) = (earlier.remove(name), Event::of(report));
            if event.phase == Phase::Drained
                && was.as_ref().is_none_or(|it| it.phase != Phase::Drained)
            {
                let links = report.interface.iter().map(|link| link.name.clone()).collect();
                self.add_evidence(world, name, Moment::Drained, &links);
            }
            if was.as_ref() != Some(&event) {
                self.add(world.date, name, News::Event(event.clone()));
            }
            self.told.insert(name.clone(), event);
        }
        earlier.keys().for_each(|name| self.add(world.date, name, News::Ended));
    }
}

impl Event {
    fn of(report: &Report) -> Self {
        let details = match report.step {
            _ if !report.blocker.is_empty() => {
                Vec::from_iter(report.blocker.iter().map(|it| it.message.clone()))
            }
            Some(Step::RaisingCost | Step::AwaitingFarEnd | Step::LoweringCost) => {
                let costs = report.costs().filter_map(|(link, near, far)| match (near?, far) {
                    (near, Some(far)) => Some(format!("{link} costs {near}, and {far} back")),
                    (near, None) => Some(format!("{link} costs {near}")),
                });
                let mut costs = Vec::from_iter(costs);
                costs.dedup();
                costs.truncate(4);
                costs
            }
            _ => Vec::from_iter(report.forced.map(|_| "forced, without being drained".into())),
        };
        Self {
            phase: report.phase,
            step: report.step,
            detail: (!details.is_empty()).then(|| details.join("; ")),
        }
    }
}
