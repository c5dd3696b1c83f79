//! An IGP's routing table, whatever it keeps about each route.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Serialize;

use crate::dataplane::{IfName, NextHops};
use crate::drain::Reroute;
use crate::topology::Distance;

pub type Table<R> = BTreeMap<IpNet, R>;

pub trait Route: Clone + PartialEq {
    fn cost(&self) -> Distance;

    fn interfaces(&self) -> impl Iterator<Item = &IfName>;

    fn next_hops(&self) -> NextHops<IpAddr>;
}

/// Whether a router could forward to it.
pub fn is_routable(prefix: &IpNet) -> bool {
    let is_link_local = matches!(prefix, IpNet::V6(it) if it.addr().is_unicast_link_local());
    !(prefix.addr().is_loopback() || prefix.addr().is_multicast() || is_link_local)
}

/// The prefixes that the platform has a route to by itself, for an interface with these addresses.
pub fn attached(addresses: &[IpNet], is_loopback: bool) -> impl Iterator<Item = IpNet> {
    let subnets = addresses.iter().filter(move |_| !is_loopback).map(IpNet::trunc);
    subnets.chain(addresses.iter().map(|address| address.addr().into()))
}

pub fn longest_match<R>(table: &Table<R>, address: IpAddr) -> Option<&R> {
    std::iter::successors(Some(address.into()), IpNet::supernet).find_map(|it| table.get(&it))
}

/// How many have a next hop on an interface.
pub fn count_over<R: Route>(table: &Table<R>, interface: &IfName) -> u32 {
    table.values().filter(|route| route.interfaces().any(|on| on == interface)).count() as u32
}

/// The routes that use `links`, each with what it is in a table that was calculated `without` them.
pub fn reroutes<R: Route>(
    table: &Table<R>,
    without: &Table<R>,
    links: &BTreeSet<IfName>,
) -> Vec<Reroute> {
    let moved = table.iter().filter_map(|(&prefix, route)| {
        let before = BTreeSet::from_iter(route.interfaces().cloned());
        let before = Some(before).filter(|it| !it.is_disjoint(links))?;
        let other = without.get(&prefix);
        let after = other.into_iter().flat_map(R::interfaces).filter(|it| !links.contains(it));
        Some(Reroute {
            prefix,
            metric: other.map(R::cost),
            before,
            after: after.cloned().collect(),
        })
    });
    moved.collect()
}

pub struct Change<R> {
    pub prefix: IpNet,
    pub before: Option<R>,
    pub after: Option<R>,
}

/// Replaces a table. New routes go in before old ones come out, so no address is uncovered between.
pub fn replace<R: Route>(table: &mut Table<R>, later: Table<R>) -> Vec<Change<R>> {
    let (mut earlier, mut changes) = (std::mem::replace(table, later), Vec::new());
    for (&prefix, route) in &*table {
        let before = earlier.remove(&prefix);
        if before.as_ref() != Some(route) {
            changes.push(Change { prefix, before, after: Some(route.clone()) });
        }
    }
    let gone = earlier.into_iter();
    changes.extend(gone.map(|(prefix, route)| Change { prefix, before: Some(route), after: None }));
    changes
}

/// Changes that have yet to be reported, at most one for each prefix.
pub struct Unreported<R>(BTreeMap<IpNet, Change<R>>);

impl<R> Default for Unreported<R> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<R> Unreported<R> {
    pub fn note(&mut self, mut change: Change<R>) {
        if let Some(earlier) = self.0.remove(&change.prefix) {
            change.before = earlier.before;
        }
        self.0.insert(change.prefix, change);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The routes as they were, and as they are.
    pub fn take(&mut self) -> [Table<R>; 2] {
        let mut tables = [Table::new(), Table::new()];
        for (prefix, Change { before, after, .. }) in std::mem::take(&mut self.0) {
            for (table, route) in tables.iter_mut().zip([before, after]) {
                table.extend(route.map(|route| (prefix, route)));
            }
        }
        tables
    }
}

/// The costly parts of an IGP's state that a read wants.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    pub statistics: bool,
    pub database: bool,
    pub routes: bool,
}

/// An entry of a `local-rib`. `T` is its kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteState<T> {
    pub prefix: IpNet,
    pub route_type: T,
    pub metric: u32,
    pub next_hops: NextHopsState,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct NextHopsState {
    pub next_hop: Vec<NextHopState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct NextHopState {
    pub outgoing_interface: IfName,
    next_hop: IpAddr,
}

impl<T> RouteState<T> {
    pub fn new(prefix: IpNet, route_type: T, route: &impl Route) -> Self {
        let hops = route.next_hops().into_iter();
        let hops = hops
            .map(|hop| NextHopState { outgoing_interface: hop.interface, next_hop: hop.gateway });
        let metric = route.cost().try_into().unwrap_or(u32::MAX);
        Self { prefix, route_type, metric, next_hops: NextHopsState { next_hop: hops.collect() } }
    }
}
