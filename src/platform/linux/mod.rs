//! Linux as a platform.
//!
//! | File | Holds |
//! |---|---|
//! | `capabilities` | the privileges that are needed |
//! | `sockets`, `ipv6` | the protocols' packets on a link |
//! | `frames` | those of IS-IS, which are not IP |
//! | `transport` | TCP and routed UDP |
//! | `pins` | the routes that TTL security needs |
//! | `backlog` | what waits to be done over netlink |
//! | `ports`, `counters` | links and their addresses, and their counters |
//! | `routes`, `labels` | IP routes, and those of LSPs, over netlink |
//!
//! Packets for a link are sent at once. Everything else goes, in order, to one task that talks to the kernel,
//! so a long series of route changes never delays a Hello.

mod backlog;
mod capabilities;
mod counters;
mod frames;
mod ipv6;
mod labels;
mod pins;
mod ports;
mod routes;
mod sockets;
mod transport;

use std::io;
use std::time::Duration;

use backlog::Backlog;
pub use capabilities::check_capabilities;
use frames::Stations;
use futures_util::{Stream, StreamExt};
use labels::Labels;
use pins::Pins;
use ports::Ports;
use routes::Routes;
use rtnetlink::MulticastGroup;
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use sockets::Sockets;
use transport::Transport;

use super::calls::Calls;
use super::{Platform, event_channel};
use crate::dataplane::{Action, Event, Family};

/// How often what the kernel refused is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// Starts the platform on the current runtime. Its first events describe every port.
pub async fn start() -> io::Result<Platform> {
    let (sender, events) = event_channel();
    // Listening starts before the first listing, so that nothing falls between the two.
    let (listener, _, news) = rtnetlink::new_multicast_connection(&[
        MulticastGroup::Link,
        MulticastGroup::Ipv4Ifaddr,
        MulticastGroup::Ipv4Route,
        MulticastGroup::Ipv6Ifaddr,
        MulticastGroup::Ipv6Route,
        MulticastGroup::MplsRoute,
    ])?;
    let (connection, handle, _) = rtnetlink::new_connection()?;
    tokio::spawn(listener);
    tokio::spawn(connection);
    let mut ports = Ports::new(handle.clone(), sender.clone());
    ports.reload().await.map_err(io::Error::other)?;

    let mut labels = Labels::new(handle.clone(), sender.clone());
    // Neighbors drop our LSPs as soon as they see the restart, and the IP routes are still there.
    labels.remove_stale(AddressFamily::Inet).await;

    let (queue, actions) = Backlog::new();
    tokio::spawn(talk_to_kernel(
        ports,
        Routes::new(handle.clone()),
        labels,
        Transport::new(Pins::new(handle).await, sender.clone()),
        actions,
        news.map(|(message, _)| message),
    ));
    let mut sockets = Sockets::new(sender.clone());
    let mut stations = Stations::new(sender.clone());
    let mut calls = Calls::new(move |id, report| sender.send(Event::Call(id, report)));
    let execute = move |action| match action {
        Action::Open(endpoint) => {
            sockets.open(endpoint.clone());
            queue.send(Action::Open(endpoint)).ok();
        }
        Action::Close(endpoint) => sockets.close(&endpoint),
        Action::Send(datagram) => sockets.send(&datagram),
        Action::Attach(station) => {
            stations.open(station.clone());
            queue.send(Action::Attach(station)).ok();
        }
        Action::Detach(station) => stations.close(&station),
        Action::SendFrame(frame) => stations.send(&frame),
        Action::Call(id, command) => calls.obey(id, command),
        other => drop(queue.send(other)),
    };
    Ok(Platform { execute: Box::new(execute), events })
}

async fn talk_to_kernel(
    mut ports: Ports,
    mut routes: Routes,
    mut labels: Labels,
    mut transport: Transport,
    mut actions: Backlog,
    mut news: impl Stream<Item = NetlinkMessage<RouteNetlinkMessage>> + Unpin,
) {
    let mut retry = tokio::time::interval(RETRY);
    loop {
        let revived = ports.take_revived();
        routes.reinstall(&ports, &revived).await;
        labels.revive(&ports, &revived);
        transport.revive(&revived);
        tokio::select! {
            biased;
            Some(message) = news.next() => match message.payload {
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::DelRoute(route)) => {
                    routes.note_deleted(&route);
                    labels.note_deleted(&route);
                }
                news => ports.note(news),
            },
            _ = retry.tick() => {
                ports.retry().await;
                routes.retry(&ports).await;
                labels.retry(&ports).await;
                transport.retry(&ports).await;
            }
            action = actions.next() => match action {
                None => return,
                Some(Action::SetRoute(prefix, next_hops)) => routes.set(&ports, prefix, Some(next_hops)).await,
                Some(Action::RemoveRoute(prefix)) => routes.set(&ports, prefix, None).await,
                Some(Action::AcceptLabels(name, highest)) => labels.accept(&ports, name, highest),
                Some(Action::Switch(ingress, egresses)) => labels.switch(&ports, ingress, egresses).await,
                Some(Action::RemoveStaleRoutes) => {
                    routes.remove_stale(&ports).await;
                    labels.remove_stale(AddressFamily::Mpls).await;
                }
                Some(Action::Open(endpoint)) if !endpoint.groups.is_empty() => {
                    ports::check_forwarding(&endpoint.interface, Family::of(endpoint.address));
                }
                Some(Action::Attach(station)) => {
                    station.families.iter().for_each(|&it| ports::check_forwarding(&station.interface, it));
                }
                Some(Action::Transport(command)) => transport.obey(&ports, command).await,
                Some(Action::Sample(addresses)) => ports.sample(addresses).await,
                Some(action) => ports.execute(action).await,
            },
            () = transport.step() => {}
        }
    }
}
