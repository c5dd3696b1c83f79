//! Keeping a session on the link to its peer, where its TTL survives (RFC 6720 §3).
//!
//! The routes lead round a link for as long as it has no labels, and it gets none without the
//! session. So two rules send our own TCP for that port, and nothing else, to a table of its own.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use futures_util::TryStreamExt;
use nix::errno::Errno;
use rtnetlink::packet_route::IpProtocol;
use rtnetlink::packet_route::route::RouteMessage;
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RulePortRange};
use rtnetlink::{Error, Handle, IpVersion, RouteMessageBuilder};

use super::ports::Ports;
use super::routes::{self, PROTOCOL};
use crate::dataplane::NextHop;

const TABLE: u8 = 235;
const RULE_PRIORITY: u32 = 235;

pub struct Pins {
    handle: Handle,
    /// The port that the rules are for.
    port: Option<u16>,
    /// `None` where the kernel may have lost the route.
    installed: BTreeMap<Ipv4Addr, Option<NextHop>>,
    has_warned: bool,
}

impl Pins {
    /// Removes what an earlier run has left.
    pub async fn new(handle: Handle) -> Self {
        let pins = Self { handle, port: None, installed: BTreeMap::new(), has_warned: false };
        pins.remove_rules().await.ok();
        let all = pins.handle.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let is_ours =
            |it: &RouteMessage| (it.header.protocol, it.header.table) == (PROTOCOL, TABLE);
        let ours = all.try_filter(|route| std::future::ready(is_ours(route)));
        for route in ours.try_collect::<Vec<_>>().await.unwrap_or_default() {
            routes::delete(&pins.handle, route).await.ok();
        }
        pins
    }

    /// The kernel drops a route when its port goes down, so the next `set` must make it anew.
    pub fn forget(&mut self, is_lost: impl Fn(&NextHop) -> bool) {
        self.installed.values_mut().for_each(|hop| drop(hop.take_if(|hop| is_lost(hop))));
    }

    /// Does what is missing, so it may be called again after a failure.
    pub async fn set(&mut self, ports: &Ports, port: u16, wanted: &BTreeMap<Ipv4Addr, NextHop>) {
        let mut outcome = self.set_rules((!wanted.is_empty()).then_some(port)).await;
        let gone = self.installed.keys().copied().filter(|peer| !wanted.contains_key(peer));
        for peer in Vec::from_iter(gone) {
            let deleted = routes::delete(&self.handle, route(peer).build()).await;
            outcome = outcome.and(deleted.map(|()| drop(self.installed.remove(&peer))));
        }
        for (&peer, hop) in wanted {
            if let Some(index) = ports.index(&hop.interface)
                && self.installed.get(&peer).and_then(Option::as_ref) != Some(hop)
            {
                let route = route(peer).output_interface(index).gateway(hop.gateway).onlink();
                let added = self.handle.route().add(route.build()).replace().execute().await;
                self.installed.extend(added.is_ok().then(|| (peer, Some(hop.clone()))));
                outcome = outcome.and(added);
            }
        }
        if let (false, Err(error)) =
            (std::mem::replace(&mut self.has_warned, outcome.is_err()), outcome)
        {
            tracing::warn!("cannot keep sessions on their links, as TTL security needs: {error}");
        }
    }

    async fn set_rules(&mut self, port: Option<u16>) -> Result<(), Error> {
        if self.port == port {
            return Ok(());
        }
        self.port = None;
        self.remove_rules().await?;
        let Some(port) = port else { return Ok(()) };
        let range = RulePortRange { start: port, end: port };
        for end in
            [RuleAttribute::SourcePortRange(range), RuleAttribute::DestinationPortRange(range)]
        {
            let rule = self.handle.rule().add().v4().input_interface("lo").priority(RULE_PRIORITY);
            let mut rule = rule.action(RuleAction::ToTable).table_id(TABLE.into());
            let marks =
                [RuleAttribute::Protocol(PROTOCOL), RuleAttribute::IpProtocol(IpProtocol::Tcp)];
            rule.message_mut().attributes.extend(marks.into_iter().chain([end]));
            match rule.execute().await {
                Err(Error::NetlinkError(error)) if error.raw_code() == -(Errno::EEXIST as i32) => {}
                outcome => outcome?,
            }
        }
        self.port = Some(port);
        Ok(())
    }

    async fn remove_rules(&self) -> Result<(), Error> {
        let all: Vec<_> = self.handle.rule().get(IpVersion::V4).execute().try_collect().await?;
        let mark = RuleAttribute::Protocol(PROTOCOL);
        for rule in all.into_iter().filter(|rule| rule.attributes.contains(&mark)) {
            self.handle.rule().del(rule).execute().await?;
        }
        Ok(())
    }
}

fn route(peer: Ipv4Addr) -> RouteMessageBuilder<Ipv4Addr> {
    routes::route(peer.into(), 0).table_id(TABLE.into())
}
