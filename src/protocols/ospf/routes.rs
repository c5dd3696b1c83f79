//! The routing table (RFC 2328 §11).

use std::cmp::Ordering;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::Serialize;

use super::codec::{AreaId, ExternalLsa};
use crate::dataplane::{IfName, NextHop, NextHops};
use crate::protocols::routes;
use crate::topology::Distance;

pub type RoutingTable = routes::Table<Route>;

/// In order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum PathType {
    IntraArea,
    InterArea,
    #[serde(rename = "external-1")]
    External1,
    #[serde(rename = "external-2")]
    External2,
}

/// Without a gateway, the destination is on the interface.
pub type Hop = (IfName, Option<IpAddr>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub path_type: PathType,
    /// Zero unless the path is type 2 external.
    pub type_2_cost: u32,
    /// An external path is inside a non-backbone area all the way to its exit (§16.4.1).
    pub is_preferred: bool,
    pub cost: Distance,
    /// The area whose LSAs gave the path, or the path to the exit.
    pub area: AreaId,
    pub hops: BTreeSet<Hop>,
    /// The NSSA-LSA that it comes from, if that is to be translated.
    pub translation: Option<ExternalLsa>,
}

impl Route {
    pub fn internal(
        path_type: PathType,
        area: AreaId,
        cost: Distance,
        hops: BTreeSet<Hop>,
    ) -> Self {
        Self { path_type, type_2_cost: 0, is_preferred: false, cost, area, hops, translation: None }
    }

    /// Less is better. This is §16.4 step 6 with RFC1583Compatibility disabled.
    fn rank(&self) -> impl Ord + use<> {
        (self.path_type, self.type_2_cost, !self.is_preferred, self.cost)
    }

    pub fn is_inside_non_backbone(&self) -> bool {
        self.path_type == PathType::IntraArea && self.area != AreaId::BACKBONE
    }
}

impl routes::Route for Route {
    fn cost(&self) -> Distance {
        self.cost
    }

    fn interfaces(&self) -> impl Iterator<Item = &IfName> {
        self.hops.iter().map(|(interface, _)| interface)
    }

    fn next_hops(&self) -> NextHops<IpAddr> {
        let hops = self.hops.iter().cloned();
        hops.filter_map(|(interface, gateway)| Some(NextHop { interface, gateway: gateway? }))
            .collect()
    }
}

/// Keeps the better route, or both sets of next hops if neither is better (§16.8).
pub fn offer<K: Ord>(table: &mut BTreeMap<K, Route>, destination: K, route: Route) {
    match table.entry(destination) {
        Entry::Vacant(entry) => drop(entry.insert(route)),
        Entry::Occupied(known) => {
            let known = known.into_mut();
            match route.rank().cmp(&known.rank()) {
                Ordering::Less => *known = route,
                Ordering::Equal => {
                    known.hops.extend(route.hops);
                    known.translation = route.translation.or(known.translation);
                }
                Ordering::Greater => {}
            }
        }
    }
}
