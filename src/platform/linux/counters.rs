//! What has passed each port, and what the host has forwarded.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::IpAddr;
use std::path::Path;

use futures_util::StreamExt;
use futures_util::TryStreamExt;
use ipnet::IpNet;
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::link::{LinkAttribute, LinkMessage};
use rtnetlink::packet_route::route::RouteAttribute;
use rtnetlink::packet_route::stats::{AfSpecStat, StatsAttribute, StatsFilterMask, StatsMessage};
use rtnetlink::{Handle, RouteMessageBuilder};

use super::labels::SETTINGS;
use super::ports::Ports;
use crate::dataplane::{Counters, Event, IfName, Sample};

impl Ports {
    /// As `ip route get` finds it.
    async fn egress(&self, to: IpAddr) -> Option<IfName> {
        let query = RouteMessageBuilder::<IpAddr>::new()
            .destination_prefix(to, IpNet::from(to).prefix_len());
        let route =
            self.handle.route().get(query.ok()?.build()).execute().try_next().await.ok()??;
        route.attributes.iter().find_map(|attribute| match attribute {
            RouteAttribute::Oif(index) => Some(self.known.get(index)?.0.clone()),
            _ => None,
        })
    }

    pub async fn sample(&self, addresses: BTreeSet<IpAddr>) {
        let mut egresses = BTreeMap::new();
        for address in addresses {
            egresses.insert(address, self.egress(address).await);
        }
        let links = self.handle.link().get().execute().try_collect::<Vec<_>>().await;
        let links = links
            .inspect_err(|error| tracing::error!("cannot read the counters: {error}"))
            .unwrap_or_default();
        // Without these the others would pass for proof that no labelled packet is left.
        let Some(labelled) = labelled(self.handle.clone()).await else {
            tracing::error!("cannot read the counters of labelled packets");
            return self.events.send(Event::Sample(Sample { egresses, ..Sample::default() }));
        };
        let ports = links.iter().filter_map(|link| {
            let index = link.header.index;
            let [in_labelled, out_labelled] = labelled.get(&index).copied().unwrap_or_default();
            let counters = Counters { in_labelled, out_labelled, ..parse_counters(link)? };
            Some((self.known.get(&index)?.0.clone(), counters))
        });
        // IP does not count a labelled packet as forwarded.
        let switched = labelled.values().map(|[received, _]| *received);
        let forwarded = forwarded().map(|ip| switched.fold(ip, u64::wrapping_add));
        let ports = ports.collect();
        self.events.send(Event::Sample(Sample { ports, forwarded, egresses }));
    }
}

/// The labelled packets that each port has received and sent, by the kernel's index.
async fn labelled(mut handle: Handle) -> Option<BTreeMap<u32, [u64; 2]>> {
    let mut found = BTreeMap::new();
    if !Path::new(SETTINGS).exists() {
        return Some(found);
    }
    let mut request = StatsMessage::default();
    request.header.filter_mask = StatsFilterMask::AfSpec;
    let mut request = NetlinkMessage::from(RouteNetlinkMessage::GetStats(request));
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    for answer in handle.request(request).ok()?.collect::<Vec<_>>().await {
        let link = match answer.payload {
            NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewStats(link)) => link,
            NetlinkPayload::Error(_) => return None,
            _ => continue,
        };
        for attribute in link.attributes {
            let StatsAttribute::AfSpec(families) = attribute else { continue };
            for family in families.0 {
                let AfSpecStat::Mpls(counters) = family else { continue };
                found.insert(link.header.ifindex, [counters.rx_packets, counters.tx_packets]);
            }
        }
    }
    Some(found)
}

fn parse_counters(link: &LinkMessage) -> Option<Counters> {
    link.attributes.iter().find_map(|attribute| match attribute {
        LinkAttribute::Stats64(stats) => Some(Counters {
            in_packets: stats.rx_packets,
            in_multicast: stats.multicast,
            in_octets: stats.rx_bytes,
            in_discards: stats.rx_dropped,
            in_errors: stats.rx_errors,
            out_packets: stats.tx_packets,
            out_octets: stats.tx_bytes,
            out_discards: stats.tx_dropped,
            out_errors: stats.tx_errors,
            ..Counters::default()
        }),
        _ => None,
    })
}

/// ipForwDatagrams, and the same for IPv6 if the host has that.
fn forwarded() -> Option<u64> {
    let text = fs::read_to_string("/proc/self/net/snmp6").unwrap_or_default();
    let ipv6 =
        text.lines().find_map(|line| line.strip_prefix("Ip6OutForwDatagrams")?.trim().parse().ok());
    // This file has a line of names and then a line of values.
    let text = fs::read_to_string("/proc/self/net/snmp").ok()?;
    let mut lines = text.lines().filter(|line| line.starts_with("Ip:")).map(str::split_whitespace);
    let (_, value) = lines.next()?.zip(lines.next()?).find(|&(name, _)| name == "ForwDatagrams")?;
    Some(value.parse::<u64>().ok()?.wrapping_add(ipv6.unwrap_or(0)))
}
