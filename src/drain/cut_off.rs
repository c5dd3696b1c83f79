//! What any link-state protocol has to work out for a last resort.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::Dependent;
use crate::dataplane::IfName;
use crate::topology::Vertex;

/// Something, and the interface that it is behind.
pub type Behind = (IfName, Dependent);

/// What is behind `links`: what lies `beyond` each now, those of `own_prefixes` that are on them, and
/// whatever was there `earlier` and is out of sight.
///
/// `is_shared` says whether a link can have several routers, each of which may be out of sight by
/// itself. It gives `None` for one that the protocol does not run on.
pub fn behind(
    links: &BTreeSet<IfName>,
    beyond: impl Fn(&IfName) -> Option<Vec<Dependent>>,
    own_prefixes: Vec<(IfName, IpNet)>,
    earlier: &[Behind],
    is_shared: impl Fn(&IfName) -> Option<bool>,
) -> Vec<Behind> {
    let others =
        links.iter().flat_map(|on| beyond(on).into_iter().flatten().map(|it| (on.clone(), it)));
    let ours = own_prefixes.into_iter().filter(|(on, _)| links.contains(on));
    let mut found = Vec::from_iter(others.chain(ours.map(|(on, it)| (on, Dependent::Prefix(it)))));
    let in_sight = BTreeSet::from_iter(found.iter().map(|(name, _)| name.clone()));
    let is_out_of_sight = |it @ (name, dependent): &&Behind| {
        links.contains(name)
            && is_shared(name).is_some_and(|is_shared| match dependent {
                Dependent::Router(_) if is_shared => !found.contains(it),
                _ => !in_sight.contains(name),
            })
    };
    let remembered = Vec::from_iter(earlier.iter().filter(is_out_of_sight).cloned());
    found.extend(remembered);
    found.sort_by(|(a, _), (b, _)| a.cmp(b));
    found
}

/// Without this router an area may fall into parts, and the `neighbors` outside the largest are cut
/// off. So are all in an area that has no other way to the backbone.
///
/// Each neighbor comes with its area. `part` gives all that a router reaches there without us.
/// `joins` says whether something that is in two areas carries traffic between them.
pub fn by_node<A: Copy + Ord>(
    mut neighbors: Vec<(A, Behind)>,
    earlier: &[Behind],
    backbone: A,
    part: impl Fn(A, Vertex) -> BTreeSet<Vertex>,
    joins: impl Fn(Vertex) -> bool,
) -> Vec<Behind> {
    neighbors.retain(|(_, (_, it))| !matches!(it, Dependent::Prefix(_)));
    let areas = BTreeSet::from_iter(neighbors.iter().map(|&(area, _)| area));
    // One that was cut off does not become the main part just because the rest is out of sight,
    // unless it was cut off together with all of its area.
    let is_lost = |area, neighbor| {
        let has_fellow = || neighbors.iter().any(|(at, it)| *at == area && !earlier.contains(it));
        earlier.contains(neighbor) && (areas.len() < 2 || area == backbone || has_fellow())
    };
    let mut parts = BTreeMap::<A, Vec<BTreeSet<Vertex>>>::new();
    for &(area, (_, neighbor)) in neighbors.iter().filter(|(area, it)| !is_lost(*area, it)) {
        let Dependent::Router(id) = neighbor else { continue };
        let (parts, start) = (parts.entry(area).or_default(), Vertex::Router(id));
        if !parts.iter().any(|part| part.contains(&start)) {
            parts.push(part(area, start));
        }
    }
    let largest = parts
        .into_iter()
        .filter_map(|(area, it)| Some((area, it.into_iter().max_by_key(BTreeSet::len)?)));
    let largest = BTreeMap::from_iter(largest);
    let is_joined = |area, part: &BTreeSet<Vertex>| {
        let meets = |it: &BTreeSet<Vertex>| it.intersection(part).any(|&it| joins(it));
        area == backbone || areas.len() < 2 || largest.get(&backbone).is_some_and(meets)
    };
    let is_safe = |&(area, (_, neighbor)): &(A, Behind)| match (neighbor, largest.get(&area)) {
        (Dependent::Router(id), Some(main)) => {
            main.contains(&Vertex::Router(id)) && is_joined(area, main)
        }
        _ => false,
    };
    neighbors.iter().filter(|it| !is_safe(it)).map(|(_, it)| it.clone()).collect()
}
