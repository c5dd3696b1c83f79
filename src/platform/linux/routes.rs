//! Our routes in the kernel's main table.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use futures_util::{StreamExt, TryStreamExt, stream};
use ipnet::{IpNet, Ipv4Net};
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteNextHop, RouteProtocol,
};
use rtnetlink::{Error, Handle, RouteMessageBuilder, RouteNextHopBuilder};

use super::ports::Ports;
use crate::dataplane::{self, IfName, MAX_NEXT_HOPS, NextHop};

type NextHops = dataplane::NextHops<IpAddr>;

/// Marks a route as ours, so that no other daemon's is taken for a stale one. It is 0xeb, and is
/// not assigned in `rt_protos`.
pub const PROTOCOL: RouteProtocol = RouteProtocol::Other(235);
/// The kernel replaces whichever route has the same prefix and metric, whoever put it there. So
/// this is a metric that nobody else uses, behind connected, static and DHCP routes.
const METRIC: u32 = 235;
/// LDP's route comes before the plain one, and a tunnel before both. Each stays for when the one
/// before it goes.
pub const FEC_METRIC: u32 = METRIC - 1;
pub const TUNNEL_METRIC: u32 = METRIC - 2;

pub struct Routes {
    handle: Handle,
    /// Set by this run.
    ours: BTreeMap<IpNet, NextHops>,
    /// Changes that the kernel refused, as it does until an interface is quite ready.
    refused: BTreeMap<IpNet, Option<NextHops>>,
}

impl Routes {
    pub fn new(handle: Handle) -> Self {
        Self { handle, ours: BTreeMap::new(), refused: BTreeMap::new() }
    }

    /// `None` removes the route.
    pub async fn set(&mut self, ports: &Ports, prefix: IpNet, next_hops: Option<NextHops>) {
        let outcome = match &next_hops {
            Some(next_hops) => {
                self.ours.insert(prefix, next_hops.clone());
                self.replace(ports, prefix, next_hops).await
            }
            None => {
                self.ours.remove(&prefix);
                delete(&self.handle, plain_route(prefix, Vec::new())).await
            }
        };
        match outcome {
            Ok(()) => drop(self.refused.remove(&prefix)),
            Err(error) => {
                if self.refused.insert(prefix, next_hops).is_none() {
                    tracing::warn!(
                        "the kernel refused the route to {prefix}, which will be tried again: {error}"
                    );
                }
            }
        }
    }

    async fn replace(
        &self,
        ports: &Ports,
        prefix: IpNet,
        next_hops: &NextHops,
    ) -> Result<(), Error> {
        if let Some(hop) = next_hops.iter().find(|hop| hop.gateway == NextHop::ON_LINK) {
            let mut route = plain_route(prefix, Vec::new());
            route.attributes.extend(ports.index(&hop.interface).map(RouteAttribute::Oif));
            return self.handle.route().add(route).replace().execute().await;
        }
        // On a point-to-point link the neighbor need not be in our subnet, hence `onlink`.
        let hops = next_hops.iter().take(MAX_NEXT_HOPS).filter_map(|hop| {
            let builder = RouteNextHopBuilder::new(family(hop.gateway))
                .interface(ports.index(&hop.interface)?);
            let builder = builder.via(hop.gateway).ok()?;
            Some(if hop.gateway.is_ipv4() { builder.onlink() } else { builder }.build())
        });
        self.handle.route().add(plain_route(prefix, hops.collect())).replace().execute().await
    }

    pub async fn retry(&mut self, ports: &Ports) {
        for (prefix, next_hops) in self.refused.clone() {
            self.set(ports, prefix, next_hops).await;
        }
    }

    /// Sets the routes over `revived` again. When a port goes down or loses its address, the kernel
    /// drops them and says nothing, and if the port is back soon an IGP sees no change in them.
    pub async fn reinstall(&mut self, ports: &Ports, revived: &BTreeSet<IfName>) {
        let routes = self.ours.iter().take_while(|_| !revived.is_empty());
        let affected =
            routes.filter(|(_, hops)| hops.iter().any(|hop| revived.contains(&hop.interface)));
        for (prefix, next_hops) in
            affected.map(|(&prefix, hops)| (prefix, hops.clone())).collect::<Vec<_>>()
        {
            self.set(ports, prefix, Some(next_hops)).await;
        }
    }

    /// A route of ours that someone else has deleted comes back with the next retry.
    pub fn note_deleted(&mut self, message: &RouteMessage) {
        if let Some((&prefix, next_hops)) =
            marked_prefix(message, METRIC).and_then(|prefix| self.ours.get_key_value(&prefix))
        {
            self.refused.insert(prefix, Some(next_hops.clone()));
        }
    }

    pub async fn remove_stale(&mut self, ports: &Ports) {
        let requests = [
            RouteMessageBuilder::<Ipv4Addr>::new().build(),
            RouteMessageBuilder::<Ipv6Addr>::new().build(),
        ];
        let listing = stream::iter(requests).flat_map(|it| self.handle.route().get(it).execute());
        let marked = listing
            .try_filter_map(|message| std::future::ready(Ok(marked_prefix(&message, METRIC))));
        match marked.try_collect::<BTreeSet<_>>().await {
            Ok(marked) => {
                for prefix in &marked - &self.ours.keys().copied().collect() {
                    tracing::info!("removing the route to {prefix}, left by an earlier run");
                    self.set(ports, prefix, None).await;
                }
            }
            Err(error) => tracing::error!("cannot list the kernel's routes: {error}"),
        }
    }
}

pub async fn delete(handle: &Handle, route: RouteMessage) -> Result<(), Error> {
    match handle.route().del(route).execute().await {
        // The kernel drops a route itself when its interface goes down.
        Err(Error::NetlinkError(error))
            if error.raw_code() == -(nix::errno::Errno::ESRCH as i32) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

pub fn route(prefix: Ipv4Net, metric: u32) -> RouteMessageBuilder<Ipv4Addr> {
    let builder = RouteMessageBuilder::<Ipv4Addr>::new().protocol(PROTOCOL).priority(metric);
    builder.destination_prefix(prefix.network(), prefix.prefix_len())
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn plain_route(prefix: IpNet, hops: Vec<RouteNextHop>) -> RouteMessage {
    let mut message = match prefix {
        IpNet::V4(prefix) => route(prefix, METRIC).build(),
        IpNet::V6(prefix) => {
            let builder =
                RouteMessageBuilder::<Ipv6Addr>::new().protocol(PROTOCOL).priority(METRIC);
            builder.destination_prefix(prefix.network(), prefix.prefix_len()).build()
        }
    };
    message.attributes.extend((!hops.is_empty()).then_some(RouteAttribute::MultiPath(hops)));
    message
}

/// The prefix of a route that has our marks.
pub fn marked_prefix(
    RouteMessage { header, attributes, .. }: &RouteMessage,
    metric: u32,
) -> Option<IpNet> {
    let is_marked = header.protocol == PROTOCOL
        && header.table == RouteHeader::RT_TABLE_MAIN
        && attributes.contains(&RouteAttribute::Priority(metric));
    let destination = attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Inet(address)) => Some((*address).into()),
        RouteAttribute::Destination(RouteAddress::Inet6(address)) => Some((*address).into()),
        _ => None,
    });
    let unspecified = match header.address_family {
        AddressFamily::Inet6 => IpAddr::from(Ipv6Addr::UNSPECIFIED),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    IpNet::new(destination.unwrap_or(unspecified), header.destination_prefix_length)
        .ok()
        .filter(|_| is_marked)
}
