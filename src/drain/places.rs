//! The drains that an IGP sees in one area, and an order among them that all routers agree on.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::OtherDrain;
use crate::topology::RouterId;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Whole,
    /// Its links to a router that is not less than it. With itself, it is some link, as yet unknown.
    LinksTo(RouterId),
    /// Its port on a LAN, by the name of that edge.
    Port(Ipv4Addr),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(RouterId, Part);

impl Place {
    pub fn between(a: RouterId, b: RouterId) -> Self {
        Self(a.min(b), Part::LinksTo(a.max(b)))
    }

    pub fn port(router: RouterId, link: Ipv4Addr) -> Self {
        Self(router, Part::Port(link))
    }

    fn routers(self) -> [RouterId; 2] {
        [self.0, if let Part::LinksTo(other) = self.1 { other } else { self.0 }]
    }
}

/// What one router has said last.
pub struct Sighted {
    pub router: RouterId,
    pub is_reached: bool,
    /// It has loop-free steps left to take.
    pub is_moving: bool,
    /// Every link that it lists is drained, and it lists some.
    pub is_drained: bool,
    /// All of its links lead to us, so that it is drained whenever they are.
    pub hangs_on_us: bool,
    /// Its drained links, each with whether it is down already.
    pub links: Vec<(Place, bool)>,
}

/// Each place that is drained, and whether it is down already.
fn drained(routers: &[Sighted]) -> BTreeMap<Place, bool> {
    let whole = routers.iter().filter(|it| it.is_drained);
    let mut places =
        BTreeMap::from_iter(whole.map(|it| (Place(it.router, Part::Whole), !it.is_reached)));
    for &(place, is_down) in routers.iter().filter(|it| it.is_reached).flat_map(|it| &it.links) {
        if !place.routers().iter().any(|&it| places.contains_key(&Place(it, Part::Whole))) {
            *places.entry(place).or_default() |= is_down;
        }
    }
    // One that is taking its first steps has no link at the maximum yet.
    let known = BTreeSet::from_iter(places.keys().flat_map(|place| place.routers()));
    let moving =
        routers.iter().filter(|it| it.is_reached && it.is_moving && !known.contains(&it.router));
    places.extend(moving.map(|it| (Place::between(it.router, it.router), false)));
    places
}

/// `interfaces` has the places of each of ours, whether the request in question names it, and whether
/// any request holds it.
pub fn other_drains(
    us: RouterId,
    interfaces: impl Iterator<Item = (Vec<Place>, bool, bool)>,
    routers: &[Sighted],
) -> Vec<OtherDrain> {
    let (mut target, mut is_whole) = (Vec::new(), true);
    let mut ours = BTreeSet::from([Place::between(us, us)]);
    for (places, is_named, is_held) in interfaces {
        is_whole &= is_named || places.is_empty();
        ours.extend(places.iter().filter(|_| is_named || is_held));
        target.extend(places.into_iter().filter(|_| is_named));
    }
    let rank = if is_whole { Some(Place(us, Part::Whole)) } else { target.into_iter().min() };
    let leaves =
        BTreeSet::from_iter(routers.iter().filter(|it| it.hangs_on_us).map(|it| it.router));
    let is_ours = |place @ &Place(router, part): &Place| match part {
        Part::LinksTo(_) => ours.contains(place),
        Part::Whole if leaves.contains(&router) && ours.contains(&Place::between(us, router)) => {
            true
        }
        Part::Whole | Part::Port(_) => router == us,
    };
    let others = drained(routers).into_iter().filter(|(place, _)| !is_ours(place));
    let others = others.map(|(place @ Place(router, part), is_down)| OtherDrain {
        name: match part {
            Part::LinksTo(other) if other != router => format!("the link from {router} to {other}"),
            Part::Port(_) => format!("a LAN port of {router}"),
            _ => format!("the router {router}"),
        },
        goes_first: is_down || rank.is_none_or(|rank| place < rank),
    });
    others.collect()
}
