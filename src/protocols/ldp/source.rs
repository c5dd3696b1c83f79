//! Where Hellos go to and come from, and the adjacencies there (RFC 5036 §2.4, §2.5.5).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::Instance;
use super::config::HelloTimers;
use super::hello::Discards;
use super::shutdown::{Asked, Exit, Stage};
use crate::dataplane::IfName;
use crate::drain::{Departure, Resource};
use crate::time::Time;
use crate::topology::RouterId;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Link(IfName),
    Target(Ipv4Addr),
}

impl Place {
    pub fn link(&self) -> Option<&IfName> {
        match self {
            Self::Link(name) => Some(name),
            Self::Target(_) => None,
        }
    }

    pub fn is_part_of(&self, resource: &Resource) -> bool {
        match (self, resource) {
            (_, Resource::Node) => true,
            (Self::Link(ours), Resource::Link(named)) => ours == named,
            (Self::Target(ours), Resource::Target(named)) => ours == named,
            _ => false,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(name) => f.write_str(name.as_str()),
            Self::Target(address) => address.fmt(f),
        }
    }
}

pub struct Source {
    pub timers: HelloTimers,
    /// If not, it is a target that has asked for our Hellos.
    pub is_configured: bool,
    pub synchronizes_igp: bool,
    /// What our Hellos come from. `None` while the link is down.
    pub address: Option<Ipv4Addr>,
    pub hello_due: Option<Time>,
    /// Until this time the lack of labels proves nothing: they may be about to come.
    pub expect_labels_until: Time,
    pub adjacencies: BTreeMap<RouterId, Adjacency>,
    /// What our own drains ask of it, and how far that has come.
    pub departure: Option<Departure>,
    pub stage: Stage,
    /// While a drain holds the link: the prefixes that were labelled on it when that began.
    pub relied: Option<BTreeSet<Ipv4Net>>,
    pub discards: Discards,
}

/// One that was shut on purpose outlasts its hold time, as a record.
pub struct Adjacency {
    pub address: Ipv4Addr,
    pub transport: Ipv4Addr,
    pub hold_time: Duration,
    /// `None` once it has expired.
    pub expires: Option<Time>,
    pub has_gtsm: bool,
    pub configuration: Option<u32>,
    /// The neighbor's shutdown of it, and ours.
    pub asked: Option<Asked>,
    pub exit: Option<Exit>,
}

impl Adjacency {
    pub fn is_alive(&self) -> bool {
        self.expires.is_some()
    }
}

impl Source {
    pub fn new(timers: HelloTimers) -> Self {
        Self {
            timers,
            is_configured: false,
            synchronizes_igp: false,
            address: None,
            hello_due: None,
            expect_labels_until: Time::START,
            adjacencies: BTreeMap::new(),
            departure: None,
            stage: Stage::Open,
            relied: None,
            discards: Discards::default(),
        }
    }

    pub fn set_address(&mut self, now: Time, address: Option<Ipv4Addr>) {
        if std::mem::replace(&mut self.address, address) == address {
            return;
        }
        for adjacency in self.adjacencies.values_mut() {
            adjacency.expires = None;
            adjacency.exit.take_if(|exit| exit.ended_by.is_none());
        }
        self.begin(now);
    }

    pub fn begin(&mut self, now: Time) {
        self.hello_due = self.address.map(|_| now);
        self.expect_labels_until = now + self.timers.hello_holdtime;
    }

    /// §3.5.2.1: at most a third of any neighbor's hold time.
    pub fn hello_interval(&self) -> Duration {
        let alive = self.adjacencies.values().filter(|adjacency| adjacency.is_alive());
        let holds = alive.map(|it| it.hold_time).chain([self.timers.hello_holdtime]);
        holds.map(|hold_time| hold_time / 3).fold(self.timers.hello_interval, Duration::min)
    }

    /// Whether it may carry labelled packets, and begin a session.
    pub fn is_usable(&self, adjacency: &Adjacency) -> bool {
        self.stage == Stage::Open && adjacency.is_alive() && adjacency.asked.is_none()
    }

    /// Whether a session that exists may go on for its sake (§2.5.5).
    pub fn keeps_session(&self, adjacency: &Adjacency) -> bool {
        adjacency.is_alive()
            && match self.stage {
                Stage::Open | Stage::Diverting => true,
                Stage::Signalling => adjacency.is_leaving(),
                Stage::Shut => false,
            }
    }

    pub fn deadline(&self) -> Option<Time> {
        let timers =
            self.adjacencies.values().flat_map(|it| [it.expires, it.exit.and_then(|it| it.timer)]);
        timers.chain([self.hello_due]).flatten().min()
    }
}

impl Instance {
    pub(super) fn configure_sources(&mut self, now: Time) {
        let (links, targeted) =
            (&self.config.discovery.interfaces, &self.config.discovery.targeted);
        let mut earlier = std::mem::take(&mut self.sources);
        let accepted =
            earlier.keys().filter(|it| it.link().is_none() && targeted.hello_accept.enabled);
        let mut wanted: BTreeMap<_, _> =
            accepted.map(|place| (place.clone(), (false, false))).collect();
        let targets =
            targeted.target.iter().map(|it| (Place::Target(it.adjacent_address), (true, false)));
        let interfaces = links
            .interface
            .iter()
            .map(|it| (Place::Link(it.name.clone()), (true, it.igp_synchronization)));
        wanted.extend(targets.chain(interfaces));
        for (place, flags) in wanted {
            let timers = if place.link().is_some() { links.timers } else { targeted.timers };
            let mut source = earlier.remove(&place).unwrap_or_else(|| Source::new(timers));
            if std::mem::replace(&mut source.timers, timers) != timers {
                source.hello_due = source.hello_due.and(Some(now));
                source.expect_labels_until =
                    source.expect_labels_until.min(now + timers.hello_holdtime);
            }
            (source.is_configured, source.synchronizes_igp) = flags;
            if place.link().is_none() {
                source.set_address(now, Some(self.transport));
            }
            self.sources.insert(place, source);
        }
    }

    pub(super) fn expire_adjacencies(&mut self, now: Time) {
        let peers = &self.peers;
        let has_session = |id: &RouterId| peers.get(id).is_some_and(|it| it.session().is_some());
        self.sources.retain(|place, source| {
            source.adjacencies.retain(|id, adjacency| {
                adjacency.expires.take_if(|expires| *expires <= now);
                let is_record =
                    adjacency.exit.is_some() || adjacency.asked.is_some() && has_session(id);
                if !adjacency.is_alive() && !is_record {
                    tracing::info!("the LDP adjacency with {id} on {place} is down");
                }
                adjacency.is_alive() || is_record
            });
            source.is_configured || !source.adjacencies.is_empty()
        });
    }

    /// Every adjacency, with its neighbor and its source.
    pub(super) fn adjacencies(
        &self,
    ) -> impl Iterator<Item = (RouterId, &Place, &Source, &Adjacency)> {
        self.sources.iter().flat_map(|(place, source)| {
            source.adjacencies.iter().map(move |(&id, adjacency)| (id, place, source, adjacency))
        })
    }
}
