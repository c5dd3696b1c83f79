//! An ebb that passes for a router of another make.

use serde_json::json;

use super::Net;
use crate::dataplane::Event;
use crate::platform::fabric::NodeId;
use crate::protocols::ospf;
use crate::protocols::ospf::codec::{Ends, Lsa, Message, Options, Packet, Version};

impl Net {
    /// Makes `router` a far end that does not follow a drain. In OSPF it seems to lack opaque LSAs,
    /// and so never hears of RFC 8379.
    pub fn never_following(mut self, router: usize) -> Self {
        if self.runs_isis() && router <= self.hosts.len() {
            self.configure_isis(router, json!({"accept-reverse-metric": false}));
        }
        self.foreign = Some(router - 1);
        self.with_wire(move |from, packet| {
            if let (Message::Description(description), true) = (&mut packet.message, from == router)
            {
                description.options = Options::EXTERNAL;
            }
            true
        })
    }

    /// On a LAN it overhears opaque LSAs. No one would repeat to it a withdrawal that it has missed.
    pub(super) fn hide_opaque_lsas(&self, node: NodeId, event: &mut Event) {
        if self.foreign == Some(node)
            && !self.network.lans.is_empty()
            && let Event::Received(datagram) = event
            && datagram.protocol == ospf::IP_PROTOCOL
            && let Ok(mut packet) = Packet::decode(Version::V2, &datagram.payload)
            && let Message::Update(lsas) = &mut packet.message
        {
            let is_opaque = |lsa: Lsa| lsa.header.id.ls_type.is_opaque();
            lsas.retain(|lsa| !Lsa::decode(Version::V2, lsa.clone()).is_ok_and(is_opaque));
            let ends = Ends { source: datagram.source, destination: datagram.destination };
            datagram.payload = packet.encode(ends, None);
        }
    }
}
