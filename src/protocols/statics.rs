//! Static routes (RFC 8349), which leave a drained link if they have another next hop.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::Deserialize;

use crate::dataplane::{IfName, NextHop, NextHops, Port};
use crate::drain::{Dependent, Layer, Orders, Protocol, ProtocolId, Reroute, Usage};
use crate::time::Time;

/// The `static-routes` of `ietf-ipv4-unicast-routing`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Config {
    ipv4: Routes,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Routes {
    route: Vec<Route>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Route {
    destination_prefix: Ipv4Net,
    next_hop: Choice,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, rename_all_fields = "kebab-case")]
enum Choice {
    One(Gateway),
    Several { next_hop_list: Gateways },
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Gateways {
    next_hop: Vec<Gateway>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Gateway {
    outgoing_interface: Option<IfName>,
    next_hop_address: Ipv4Addr,
}

#[derive(Default)]
pub struct Instance {
    wanted: BTreeMap<Ipv4Net, Vec<Gateway>>,
    /// The addresses of each link that is up.
    subnets: BTreeMap<IfName, Vec<Ipv4Net>>,
    held: BTreeSet<IfName>,
    routes: BTreeMap<Ipv4Net, NextHops>,
    /// Those that the log has told of.
    unusable: BTreeSet<Ipv4Net>,
    is_stale: bool,
}

impl Instance {
    /// No link is up until [`Self::set_port`].
    pub fn configure(&mut self, config: &Config) {
        let routes = config.ipv4.route.iter().map(|route| match &route.next_hop {
            Choice::One(gateway) => (route.destination_prefix, vec![gateway.clone()]),
            Choice::Several { next_hop_list } => {
                (route.destination_prefix, next_hop_list.next_hop.clone())
            }
        });
        (self.wanted, self.subnets, self.is_stale) = (routes.collect(), BTreeMap::new(), true);
        self.unusable.retain(|prefix| self.wanted.contains_key(prefix));
    }

    pub fn set_port(&mut self, name: &IfName, port: Option<&Port>) {
        match port.filter(|port| port.running && !port.loopback) {
            Some(port) => self.subnets.insert(name.clone(), port.addresses.clone()),
            None => self.subnets.remove(name),
        };
        self.is_stale = true;
    }

    /// A gateway is on the interface that is named, or else on the longest subnet that has it.
    fn resolve(&self, wanted: &Gateway) -> Option<NextHop> {
        let gateway = wanted.next_hop_address;
        let subnets = self.subnets.iter().flat_map(|(on, all)| all.iter().map(move |it| (on, it)));
        if subnets.clone().any(|(_, own)| {
            own.addr() == gateway || own.prefix_len() < 31 && own.broadcast() == gateway
        }) {
            return None;
        }
        let fitting = subnets.filter(|(on, subnet)| match &wanted.outgoing_interface {
            Some(named) => named == *on,
            None => subnet.contains(&gateway),
        });
        let (interface, _) = fitting.max_by_key(|(_, subnet)| subnet.prefix_len())?;
        Some(NextHop { interface: interface.clone(), gateway })
    }

    fn next_hops(&self, gateways: &[Gateway]) -> NextHops {
        gateways.iter().filter_map(|gateway| self.resolve(gateway)).collect()
    }

    pub fn routes(&self) -> impl Iterator<Item = (Ipv4Net, &NextHops)> {
        self.routes.iter().map(|(&prefix, hops)| (prefix, hops))
    }

    /// The routes that have changed since the last call. One that has gone has no next hop.
    pub fn take_changes(&mut self) -> Vec<(Ipv4Net, NextHops)> {
        if !std::mem::take(&mut self.is_stale) {
            return Vec::new();
        }
        let (mut earlier, mut changes) = (std::mem::take(&mut self.routes), Vec::new());
        for (&prefix, gateways) in &self.wanted {
            let (held, free): (NextHops, NextHops) = self
                .next_hops(gateways)
                .into_iter()
                .partition(|it| self.held.contains(&it.interface));
            let hops = if free.is_empty() { held } else { free };
            if !hops.is_empty() {
                self.unusable.remove(&prefix);
            } else if self.unusable.insert(prefix) {
                tracing::warn!("the static route to {prefix} has no next hop on a link that is up");
            }
            if earlier.remove(&prefix).unwrap_or_default() != hops {
                changes.push((prefix, hops.clone()));
            }
            self.routes.insert(prefix, hops);
        }
        changes.extend(earlier.into_keys().map(|prefix| (prefix, NextHops::new())));
        changes
    }
}

impl Protocol for Instance {
    fn id(&self) -> ProtocolId {
        ProtocolId::from("ietf-routing:static")
    }

    fn layer(&self) -> Layer {
        Layer::Routes
    }

    /// None, or a default route would make a node's management port one of its links.
    fn links(&self) -> BTreeSet<IfName> {
        BTreeSet::new()
    }

    fn hold(&mut self, _: Time, orders: &Orders) -> bool {
        let changed = !self.held.iter().eq(orders.links.keys());
        if changed {
            (self.held, self.is_stale) = (orders.links.keys().cloned().collect(), true);
        }
        changed
    }

    fn usage(&self, _: Time, interface: &IfName) -> Option<Usage> {
        let uses = |hops: &NextHops| hops.iter().any(|hop| hop.interface == *interface);
        let could_use = self.wanted.values().any(|gateways| uses(&self.next_hops(gateways)));
        could_use.then(|| Usage {
            routes: self.routes.values().filter(|hops| uses(hops)).count() as u32,
            ..Usage::default()
        })
    }

    fn reroutes(&self, without: &BTreeSet<IfName>) -> Vec<Reroute> {
        let names =
            |hops: &NextHops| BTreeSet::from_iter(hops.iter().map(|it| it.interface.clone()));
        let moved = self.routes.iter().filter_map(|(&prefix, hops)| {
            let before = Some(names(hops)).filter(|it| !it.is_disjoint(without))?;
            let after = &names(&self.next_hops(self.wanted.get(&prefix)?)) - without;
            Some(Reroute { prefix: prefix.into(), metric: None, before, after })
        });
        moved.collect()
    }

    fn dependents_of_links(
        &self,
        _: Time,
        links: &BTreeSet<IfName>,
        earlier: &[(IfName, Dependent)],
    ) -> Vec<(IfName, Dependent)> {
        let dependents = self.wanted.iter().filter_map(|(&prefix, gateways)| {
            let dependent = Dependent::StaticRoute(prefix);
            let on = Vec::from_iter(self.next_hops(gateways).into_iter().map(|it| it.interface));
            let has_another = on.iter().any(|on| !links.contains(on) && !self.held.contains(on));
            let before = earlier.iter().filter(|(_, it)| *it == dependent).map(|(on, _)| on);
            let link = on.iter().chain(before).find(|on| links.contains(on))?;
            (!has_another).then(|| (link.clone(), dependent))
        });
        dependents.collect()
    }
}
