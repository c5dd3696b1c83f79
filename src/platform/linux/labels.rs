//! Label routes, and the routes that lead into LSPs.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::net::Ipv4Addr;
use std::path::Path;
use std::{fs, io};

use futures_util::TryStreamExt;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::route::{MplsLabel, RouteAddress, RouteAttribute, RouteMessage};
use rtnetlink::{Handle, RouteMessageBuilder, RouteNextHopBuilder};

use super::ports::Ports;
use super::routes::{self, FEC_METRIC, PROTOCOL, TUNNEL_METRIC};
use crate::dataplane::{Egress, Egresses, Event, IfName, Ingress, Label, MAX_NEXT_HOPS};
use crate::platform::EventSender;

pub const SETTINGS: &str = "/proc/sys/net/mpls";

type Failure = Box<dyn Error + Send + Sync>;

pub struct Labels {
    handle: Handle,
    events: EventSender,
    /// The ports that are to take labelled packets, each with the highest label.
    accepting: BTreeMap<IfName, Label>,
    /// What was last reported of that.
    mpls: Option<Result<(), String>>,
    /// Set by this run.
    ours: BTreeMap<Ingress, Egresses>,
    /// What the kernel refused, or may have lost.
    missing: BTreeSet<Ingress>,
}

impl Labels {
    pub fn new(handle: Handle, events: EventSender) -> Self {
        let (accepting, mpls, ours, missing) = Default::default();
        Self { handle, events, accepting, mpls, ours, missing }
    }

    pub fn accept(&mut self, ports: &Ports, name: IfName, highest: Option<Label>) {
        match highest {
            Some(highest) => {
                self.accepting.insert(name.clone(), highest);
                self.enable(ports, |port| *port == name);
            }
            None if self.accepting.remove(&name).is_some() && ports.index(&name).is_some() => {
                fs::write(input_file(&name), "0").ok();
            }
            None => {}
        }
    }

    /// These ports may have lost their setting, and the routes that lead over them.
    pub fn revive(&mut self, ports: &Ports, revived: &BTreeSet<IfName>) {
        if revived.is_empty() {
            return;
        }
        let is_affected =
            |it: &Egress| matches!(it, Egress::Packet(hop, _) if revived.contains(&hop.interface));
        let affected = self.ours.iter().filter(|(_, egresses)| egresses.iter().any(is_affected));
        self.missing.extend(affected.map(|(ingress, _)| ingress.clone()));
        if revived.iter().any(|name| self.accepting.contains_key(name)) {
            self.enable(ports, |port| revived.contains(port));
        }
    }

    fn enable(&mut self, ports: &Ports, is_meant: impl Fn(&IfName) -> bool) {
        let has_failed = matches!(self.mpls, Some(Err(_)));
        let mut meant = self.accepting.iter().filter(|(name, _)| has_failed || is_meant(name));
        let outcome = meant.try_for_each(|(name, highest)| {
            let file = format!("{SETTINGS}/platform_labels");
            if fs::read_to_string(&file)?.trim().parse().is_ok_and(|size: u32| size <= highest.0) {
                fs::write(file, (highest.0 + 1).to_string())?;
            }
            ports.index(name).map_or(Ok(()), |_| fs::write(input_file(name), "1"))
        });
        let outcome = outcome.map_err(|error: io::Error| match Path::new(SETTINGS).exists() {
            true => format!("the kernel's MPLS cannot be turned on: {error}"),
            false => {
                "the kernel has no MPLS; load the modules mpls_router and mpls_iptunnel".into()
            }
        });
        if self.mpls.replace(outcome.clone()).as_ref() != Some(&outcome) {
            match &outcome {
                Ok(()) => tracing::info!("the kernel switches labels"),
                Err(cause) => tracing::error!("no label is switched, and no LSP may pass: {cause}"),
            }
            self.events.send(Event::Mpls(outcome));
        }
    }

    pub async fn switch(&mut self, ports: &Ports, ingress: Ingress, egresses: Egresses) {
        let outcome = match egresses.is_empty() {
            true => {
                self.ours.remove(&ingress);
                self.remove(&ingress).await
            }
            false => {
                self.ours.insert(ingress.clone(), egresses.clone());
                self.replace(ports, &ingress, &egresses).await
            }
        };
        match &outcome {
            Ok(()) => drop(self.missing.remove(&ingress)),
            Err(error) if self.missing.insert(ingress.clone()) => {
                tracing::warn!("the kernel refused the route for {ingress}: {error}");
            }
            Err(_) => {}
        }
        self.events.send(Event::Switched { ingress, egresses, is_done: outcome.is_ok() });
    }

    async fn replace(
        &self,
        ports: &Ports,
        ingress: &Ingress,
        egresses: &Egresses,
    ) -> Result<(), Failure> {
        let hops = egresses.iter().take(MAX_NEXT_HOPS).map(|egress| {
            let Egress::Packet(hop, label) = egress else {
                return Err("Linux switches only packets");
            };
            let index = ports.index(&hop.interface).ok_or("its interface has gone")?;
            Ok((index, hop.gateway.into(), Vec::from_iter(label.map(bottom_of_stack))))
        });
        let hops = hops.collect::<Result<Vec<_>, _>>()?;
        let is_label = matches!(ingress, Ingress::Label(_));
        let hops = hops.into_iter().filter_map(|(index, gateway, labels)| {
            let hop = match is_label {
                true => RouteNextHopBuilder::new(AddressFamily::Mpls),
                false => RouteNextHopBuilder::new_ipv4().onlink(),
            };
            Some(hop.interface(index).via(gateway).ok()?.mpls(labels).build())
        });
        let mut route = route(ingress).ok_or("Linux switches only packets")?;
        route.attributes.push(RouteAttribute::MultiPath(hops.collect()));
        Ok(self.handle.route().add(route).replace().execute().await?)
    }

    async fn remove(&self, ingress: &Ingress) -> Result<(), Failure> {
        let Some(route) = route(ingress) else { return Ok(()) };
        Ok(routes::delete(&self.handle, route).await?)
    }

    pub fn note_deleted(&mut self, message: &RouteMessage) {
        self.missing.extend(marked(message).filter(|ingress| self.ours.contains_key(ingress)));
    }

    pub async fn retry(&mut self, ports: &Ports) {
        if matches!(self.mpls, Some(Err(_))) && !self.accepting.is_empty() {
            self.enable(ports, |_| true);
        }
        for ingress in self.missing.clone() {
            let egresses = self.ours.get(&ingress).cloned().unwrap_or_default();
            self.switch(ports, ingress, egresses).await;
        }
    }

    /// Removes what an earlier run has left in one address family.
    pub async fn remove_stale(&mut self, family: AddressFamily) {
        let mut request = RouteMessageBuilder::<Ipv4Addr>::new().build();
        request.header.address_family = family;
        // A kernel without the family lists all of its others.
        let listing = self.handle.route().get(request).execute().try_filter_map(|route| {
            std::future::ready(Ok(marked(&route).filter(|_| route.header.address_family == family)))
        });
        match listing.try_collect::<Vec<_>>().await {
            Ok(found) => {
                for stale in found.iter().filter(|ingress| !self.ours.contains_key(ingress)) {
                    tracing::info!("removing the route for {stale}, left by an earlier run");
                    self.remove(stale).await.ok();
                }
            }
            Err(error) => tracing::error!("cannot list the kernel's routes: {error}"),
        }
    }
}

/// `name` must be one of the kernel's own, which are safe in a path.
fn input_file(name: &IfName) -> String {
    format!("{SETTINGS}/conf/{}/input", name.as_str())
}

fn bottom_of_stack(label: Label) -> MplsLabel {
    MplsLabel { label: label.0, traffic_class: 0, bottom_of_stack: true, ttl: 0 }
}

/// Without its next hops.
fn route(ingress: &Ingress) -> Option<RouteMessage> {
    match *ingress {
        Ingress::Label(label) => {
            let route = RouteMessageBuilder::<MplsLabel>::new().protocol(PROTOCOL);
            Some(route.label(bottom_of_stack(label)).build())
        }
        Ingress::Prefix(prefix) => Some(routes::route(prefix, TUNNEL_METRIC).build()),
        Ingress::Fec(prefix) => Some(routes::route(prefix, FEC_METRIC).build()),
        Ingress::Channel(..) => None,
    }
}

/// What selects a route that has our marks.
fn marked(route: &RouteMessage) -> Option<Ingress> {
    let label = route.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Mpls(found)) => Some(Label(found.label)),
        _ => None,
    });
    match label {
        Some(label) => (route.header.protocol == PROTOCOL).then_some(Ingress::Label(label)),
        None => {
            let prefix = |metric| match routes::marked_prefix(route, metric)? {
                ipnet::IpNet::V4(prefix) => Some(prefix),
                ipnet::IpNet::V6(_) => None,
            };
            prefix(TUNNEL_METRIC)
                .map(Ingress::Prefix)
                .or_else(|| prefix(FEC_METRIC).map(Ingress::Fec))
        }
    }
}
