//! Moving the costs of our links between normal and the maximum, so that no router loops a packet.
//!
//! An IGP says where each link should be, and advertises the [`Position`] that it has come to.
//! [`Hazards`] make the steps of one router safe. So only one router may move at a time, and far ends
//! are asked in turn. The two ends of the same links are the exception: no path has both directions.
//!
//! Each step is planned when it is taken, so a series follows a network that changes under it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use serde::Deserialize;

use crate::time::{Time, milliseconds};
use crate::topology::{EdgeName, Follows, Hazards, Lift, RouterId, Vertex};

/// A neighbor that never acknowledges holds up a step for only so long.
const ACKNOWLEDGMENT_TIMEOUT: Duration = Duration::from_secs(10);

/// The container `loop-free` of the policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Pace {
    pub enabled: bool,
    #[serde(deserialize_with = "milliseconds")]
    pub step_interval: Duration,
    pub max_steps: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub lift: Lift,
    /// The far end is asked to raise its cost too. That is only ever done from the top.
    pub is_asking: bool,
}

impl Position {
    pub const TOP: Lift = Lift::MAX;
}

/// What an ebb tells other routers of its steps. No RFC has this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stepping {
    /// It changes its costs in loop-free steps.
    pub takes_steps: bool,
    /// It has some left to take.
    pub is_moving: bool,
    /// It is letting a far end go first.
    pub is_waiting: bool,
}

impl Stepping {
    /// Comes before the flags, to tell them from other makers' experiments.
    pub const MARK: &[u8] = b"ebb";

    pub fn follows(self) -> Follows {
        if self.takes_steps { Follows::InSteps } else { Follows::AtOnce }
    }

    /// Of routers that wait for each other, the lowest goes first.
    pub fn is_worth_waiting_for(self, us: RouterId, it: RouterId) -> bool {
        self.is_moving && !(self.is_waiting && us < it)
    }
}

impl From<u8> for Stepping {
    fn from(flags: u8) -> Self {
        let [takes_steps, is_moving, is_waiting] = [1, 2, 4].map(|bit| flags & bit != 0);
        Self { takes_steps, is_moving, is_waiting }
    }
}

impl From<Stepping> for u8 {
    fn from(Stepping { takes_steps, is_moving, is_waiting }: Stepping) -> Self {
        u8::from(takes_steps) | u8::from(is_moving) << 1 | u8::from(is_waiting) << 2
    }
}

pub struct Link<'a> {
    pub position: &'a mut Position,
    pub goal: Position,
    /// `None` while no route can lead over it. It then goes straight to its goal.
    pub in_use: Option<InUse>,
}

#[derive(Clone, Copy)]
pub struct InUse {
    pub link: Ipv4Addr,
    pub to: Vertex,
    /// As it is configured.
    pub cost: u32,
    pub follows: Follows,
    /// The neighbor says that it has steps left to take.
    pub is_far_end_moving: bool,
}

/// A change that the network may not have converged on yet.
struct Move {
    neighbors: BTreeSet<Vertex>,
    made: Time,
    /// When it was acknowledged, or when the far end was last seen to be moving.
    told: Option<Time>,
}

/// The steps that are under way.
struct Series {
    /// The lift that it has come to, and its goal.
    way: (Lift, Lift),
    /// Of the stops that it seemed to need at first. Without this limit, two routers that drain each
    /// other's way round would outbid each other for as long as they may.
    stops_left: usize,
}

#[derive(Default)]
pub struct Ramp {
    pub pace: Pace,
    own: Option<Move>,
    far: Option<Move>,
    series: Option<Series>,
}

impl Ramp {
    /// `is_told` is whether all neighbors have acknowledged what we advertise.
    pub fn advance(
        &mut self,
        now: Time,
        links: Vec<Link>,
        is_told: bool,
        hazards: impl FnOnce(&BTreeMap<EdgeName, u32>) -> Option<Hazards>,
    ) {
        let mut used = Vec::new();
        for link in links {
            match link.in_use.filter(|_| self.pace.enabled) {
                Some(in_use) => used.push((link, in_use)),
                None => *link.position = link.goal,
            }
        }
        self.settle(now, &used, is_told);
        self.ask(now, &mut used);
        self.step(now, &mut used, hazards);
        self.ask(now, &mut used);
    }

    fn settle(&mut self, now: Time, links: &[(Link, InUse)], is_told: bool) {
        let Pace { step_interval, max_steps, .. } = self.pace;
        for made in self.own.iter_mut().chain(&mut self.far) {
            let is_overdue = now - made.made >= ACKNOWLEDGMENT_TIMEOUT;
            made.told = made.told.or((is_told || is_overdue).then_some(now));
        }
        if let Some(far) = &mut self.far
            && now - far.made < 2 * step_interval * max_steps.into()
            && links.iter().any(|(_, it)| it.is_far_end_moving && far.neighbors.contains(&it.to))
        {
            far.told = Some(now);
        }
        for made in [&mut self.own, &mut self.far] {
            made.take_if(|it| it.told.is_some_and(|told| now - told >= step_interval));
        }
    }

    /// Begins and ends the requests to far ends. Only those that move in steps need turns.
    fn ask(&mut self, now: Time, links: &mut [(Link, InUse)]) {
        for (Link { position, goal, .. }, InUse { to, follows, .. }) in links {
            if position.is_asking == goal.is_asking || position.lift != Position::TOP {
                continue;
            }
            if *follows == Follows::InSteps {
                let neighbors = BTreeSet::from([*to]);
                if self.own.iter().chain(&self.far).any(|made| made.neighbors != neighbors) {
                    continue;
                }
                self.far = Some(Move { neighbors, made: now, told: None });
            }
            position.is_asking = goal.is_asking;
        }
    }

    /// Moves the links that are at the same lift and have the same goal.
    fn step(
        &mut self,
        now: Time,
        links: &mut [(Link, InUse)],
        hazards: impl FnOnce(&BTreeMap<EdgeName, u32>) -> Option<Hazards>,
    ) {
        let way = |link: &Link| (link.position.lift, link.goal.lift);
        let ready = links.iter_mut().filter(|(link, it)| {
            link.position.lift != link.goal.lift
                && !link.position.is_asking
                && self.far.as_ref().is_none_or(|far| far.neighbors.contains(&it.to))
        });
        let mut group = Vec::from_iter(ready);
        let Some((from, to)) = group.first().filter(|_| self.own.is_none()).map(|(it, _)| way(it))
        else {
            return;
        };
        group.retain(|(link, _)| way(link) == (from, to));
        let costs = group.iter().map(|(_, it)| ((it.link, it.to), it.cost)).collect();
        let hazards = hazards(&costs).unwrap_or_default();
        let next = |&lift: &Lift| match from < to {
            true => hazards.above(lift).filter(|&stop| stop < to),
            false => hazards.below(lift).filter(|&stop| stop > to),
        };
        let stops = std::iter::successors(next(&from), next).take(self.pace.max_steps.into());
        let series = self.series.take().filter(|series| series.way == (from, to));
        let stops_left = series.map_or_else(|| stops.count(), |series| series.stops_left);
        let stop = next(&from).filter(|_| stops_left > 0);
        self.series = stop.map(|stop| Series { way: (stop, to), stops_left: stops_left - 1 });
        group.iter_mut().for_each(|(link, _)| link.position.lift = stop.unwrap_or(to));
        let neighbors = group.iter().map(|(_, it)| it.to).collect();
        self.own = Some(Move { neighbors, made: now, told: None });
    }

    /// `ways` has each link's position and goal.
    pub fn stepping(&self, mut ways: impl Iterator<Item = (Position, Position)>) -> Stepping {
        let is_moving = ways.any(|(position, goal)| position.lift != goal.lift);
        let is_waiting = is_moving && self.far.is_some();
        Stepping { takes_steps: self.pace.enabled, is_moving, is_waiting }
    }

    pub fn deadline(&self) -> Option<Time> {
        let ends = self.own.iter().chain(&self.far).map(|it| match it.told {
            Some(told) => told + self.pace.step_interval,
            None => it.made + ACKNOWLEDGMENT_TIMEOUT,
        });
        ends.min()
    }
}
