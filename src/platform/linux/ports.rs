//! Links, their addresses and their counters (rtnetlink(7)).

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::fs;

use futures_util::TryStreamExt;
use ipnet::IpNet;
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::{AddressMessageBuilder, Handle, LinkUnspec};

use crate::dataplane::{Action, Event, Family, IfName, Port};
use crate::platform::EventSender;

pub struct Ports {
    pub(super) handle: Handle,
    pub(super) events: EventSender,
    /// By the kernel's index, as they were last reported.
    pub(super) known: BTreeMap<u32, (IfName, Port)>,
    indexes: BTreeMap<IfName, u32>,
    /// News was lost, and listing the ports again has not succeeded yet.
    is_stale: bool,
    /// Running ports that may have been down, or without their address, a moment ago.
    revived: BTreeSet<IfName>,
    /// Changes that the kernel refused, and that no later one has replaced.
    refused: Vec<Action>,
}

impl Ports {
    pub fn new(handle: Handle, events: EventSender) -> Self {
        Self {
            handle,
            events,
            known: BTreeMap::new(),
            indexes: BTreeMap::new(),
            is_stale: false,
            revived: BTreeSet::new(),
            refused: Vec::new(),
        }
    }

    pub fn index(&self, name: &IfName) -> Option<u32> {
        self.indexes.get(name).copied()
    }

    pub fn take_revived(&mut self) -> BTreeSet<IfName> {
        std::mem::take(&mut self.revived)
    }

    /// Lists every port, and reports what differs from before.
    pub async fn reload(&mut self) -> Result<(), rtnetlink::Error> {
        let links: Vec<_> = self.handle.link().get().execute().try_collect().await?;
        let addresses: Vec<_> = self.handle.address().get().execute().try_collect().await?;
        let mut ports: BTreeMap<_, _> =
            links.iter().filter_map(|link| Some((link.header.index, parse_link(link)?))).collect();
        for message in &addresses {
            ports
                .entry(message.header.index)
                .and_modify(|(_, port)| apply_address(port, message, true));
        }
        self.revived
            .extend(ports.values().filter(|(_, port)| port.running).map(|(name, _)| name.clone()));
        let gone: Vec<_> =
            self.known.keys().filter(|index| !ports.contains_key(index)).copied().collect();
        gone.into_iter().for_each(|index| self.report(index, None));
        ports.into_iter().for_each(|(index, port)| self.report(index, Some(port)));
        Ok(())
    }

    fn report(&mut self, index: u32, now: Option<(IfName, Port)>) {
        if self.known.get(&index) == now.as_ref() {
            return;
        }
        // A port that is renamed vanishes under its old name.
        if let Some((name, _)) = self.known.remove(&index)
            && now.as_ref().is_none_or(|(new_name, _)| *new_name != name)
            && self.index(&name) == Some(index)
        {
            self.indexes.remove(&name);
            self.events.send(Event::Port(name, None));
        }
        if let Some((name, port)) = now {
            self.revived.extend(port.running.then(|| name.clone()));
            self.indexes.insert(name.clone(), index);
            self.known.insert(index, (name.clone(), port.clone()));
            self.events.send(Event::Port(name, Some(port)));
        }
    }

    /// Takes in a notification from the kernel.
    pub fn note(&mut self, news: NetlinkPayload<RouteNetlinkMessage>) {
        use RouteNetlinkMessage::*;
        match news {
            // A bridge reports on its members in its own family. Those are not the links going.
            NetlinkPayload::InnerMessage(NewLink(link) | DelLink(link))
                if link.header.interface_family != AddressFamily::Unspec => {}
            NetlinkPayload::InnerMessage(NewLink(link)) => {
                let index = link.header.index;
                let known = self.known.get(&index).map(|(_, port)| port.clone());
                let Port { addresses, ipv6_addresses, .. } = known.unwrap_or_default();
                if let Some((name, port)) = parse_link(&link) {
                    self.report(index, Some((name, Port { addresses, ipv6_addresses, ..port })));
                }
            }
            NetlinkPayload::InnerMessage(DelLink(link)) => self.report(link.header.index, None),
            NetlinkPayload::InnerMessage(NewAddress(address)) => self.note_address(&address, true),
            NetlinkPayload::InnerMessage(DelAddress(address)) => self.note_address(&address, false),
            // Older news is still queued, and would overwrite a listing made now. The next retry,
            // which comes only when no news is waiting, makes it.
            NetlinkPayload::Overrun(_) => {
                tracing::warn!("news from the kernel was lost, so the ports will be listed again");
                self.is_stale = true;
            }
            _ => {}
        }
    }

    fn note_address(&mut self, message: &AddressMessage, exists: bool) {
        let index = message.header.index;
        let Some((name, mut port)) = self.known.get(&index).cloned() else { return };
        apply_address(&mut port, message, exists);
        self.report(index, Some((name, port)));
    }

    pub async fn retry(&mut self) {
        for action in std::mem::take(&mut self.refused) {
            if self.try_execute(&action).await.is_err() {
                self.refused.push(action);
            }
        }
        if self.is_stale {
            self.is_stale = self
                .reload()
                .await
                .inspect_err(|error| tracing::error!("cannot list the ports: {error}"))
                .is_err();
        }
    }

    pub async fn execute(&mut self, action: Action) {
        self.refused.retain(|earlier| !is_replaced_by(earlier, &action));
        if let Err(error) = self.try_execute(&action).await {
            tracing::error!("the kernel refused {action:?}, which will be tried again: {error}");
            self.refused.push(action);
        }
    }

    /// A port that has vanished needs nothing more done to it.
    async fn try_execute(&self, action: &Action) -> Result<(), Box<dyn Error + Send + Sync>> {
        match action {
            Action::SetAdminUp(name, up) if let Some(index) = self.index(name) => {
                if !up {
                    // Or the kernel would drop the port's IPv6 addresses for good. A host may lack IPv6.
                    fs::write(
                        format!("/proc/sys/net/ipv6/conf/{}/keep_addr_on_down", name.as_str()),
                        "1",
                    )
                    .ok();
                }
                let link = LinkUnspec::new_with_index(index);
                self.handle
                    .link()
                    .set(if *up { link.up() } else { link.down() }.build())
                    .execute()
                    .await?;
            }
            Action::AddAddress(name, address) if let Some(index) = self.index(name) => {
                self.handle
                    .address()
                    .add(index, address.addr().into(), address.prefix_len())
                    .replace()
                    .execute()
                    .await?;
            }
            Action::RemoveAddress(name, address) if let Some(index) = self.index(name) => {
                if !self.known.get(&index).is_some_and(|(_, port)| port.addresses.contains(address))
                {
                    return Ok(());
                }
                let message = AddressMessageBuilder::<std::net::Ipv4Addr>::new()
                    .index(index)
                    .address(address.addr(), address.prefix_len());
                self.handle.address().del(message.build()).execute().await?;
            }
            Action::SetForwarding(name, on) if self.index(name).is_some() => {
                fs::write(forwarding_file(name), if *on { "1" } else { "0" })?;
            }
            _ => {}
        }
        Ok(())
    }
}

/// `name` must be one of the kernel's own, which are safe in a path.
fn forwarding_file(name: &IfName) -> String {
    format!("/proc/sys/net/ipv4/conf/{}/forwarding", name.as_str())
}

/// A router that offers a path and does not forward loses whatever others drain onto it.
pub fn check_forwarding(name: &IfName, family: Family) {
    let is_off = |file: &str| fs::read_to_string(file).is_ok_and(|setting| setting.trim() == "0");
    if family == Family::Ipv6 && is_off("/proc/sys/net/ipv6/conf/all/forwarding") {
        tracing::warn!(
            "IPv6 forwarding is off, so traffic routed through {name} is lost; set the sysctl net.ipv6.conf.all.forwarding"
        );
    } else if family == Family::Ipv4 && is_off(&forwarding_file(name)) {
        tracing::warn!(
            "forwarding is off on {name}, so traffic routed through it is lost; set ipv4/forwarding, or the sysctl net.ipv4.ip_forward"
        );
    }
}

fn is_replaced_by(earlier: &Action, later: &Action) -> bool {
    use Action::*;
    match (earlier, later) {
        (SetAdminUp(a, _), SetAdminUp(b, _)) | (SetForwarding(a, _), SetForwarding(b, _)) => a == b,
        (AddAddress(a, x) | RemoveAddress(a, x), AddAddress(b, y) | RemoveAddress(b, y)) => {
            (a, x) == (b, y)
        }
        _ => false,
    }
}

fn parse_link(link: &LinkMessage) -> Option<(IfName, Port)> {
    let flags = link.header.flags;
    let mut port = Port {
        admin_up: flags.contains(LinkFlags::Up),
        running: flags.contains(LinkFlags::Up | LinkFlags::Running | LinkFlags::LowerUp),
        loopback: flags.contains(LinkFlags::Loopback),
        ..Port::default()
    };
    let mut name = None;
    for attribute in &link.attributes {
        match attribute {
            LinkAttribute::IfName(found) => name = Some(found.as_str().into()),
            LinkAttribute::Mtu(mtu) => port.mtu = (*mtu).try_into().unwrap_or(u16::MAX),
            LinkAttribute::Address(bytes) if !port.loopback => {
                port.phys_address = Some(
                    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":"),
                );
            }
            _ => {}
        }
    }
    let name = name?;
    port.speed = speed(&name, link.header.index);
    Some((name, port))
}

/// `/sys` may be that of another network namespace, where the name is another port's.
fn speed(name: &IfName, index: u32) -> Option<u64> {
    let read = |file| fs::read_to_string(format!("/sys/class/net/{}/{file}", name.as_str())).ok();
    let [found, megabits] = ["ifindex", "speed"].map(|file| read(file)?.trim().parse::<u32>().ok());
    megabits.filter(|&it| it > 0 && found == Some(index)).map(|it| u64::from(it) * 1_000_000)
}

fn apply_address(port: &mut Port, message: &AddressMessage, exists: bool) {
    fn apply<A: PartialEq>(addresses: &mut Vec<A>, address: A, exists: bool) {
        if !exists {
            addresses.retain(|own| *own != address);
        } else if !addresses.contains(&address) {
            addresses.push(address);
        }
    }

    // The second is the peer's, if there is a first.
    let [local, address] = [true, false].map(|is_local| {
        message.attributes.iter().find_map(|attribute| match (attribute, is_local) {
            (AddressAttribute::Local(address), true)
            | (AddressAttribute::Address(address), false) => Some(*address),
            _ => None,
        })
    });
    // Nothing can be sent from an address until it is known to be no duplicate.
    let is_ready = !message
        .header
        .flags
        .intersects(AddressHeaderFlags::Tentative | AddressHeaderFlags::Dadfailed);
    match local.or(address).and_then(|it| IpNet::new(it, message.header.prefix_len).ok()) {
        Some(IpNet::V4(address)) => apply(&mut port.addresses, address, exists),
        Some(IpNet::V6(address)) => apply(&mut port.ipv6_addresses, address, exists && is_ready),
        None => {}
    }
}
