//! What a circuit costs now, for its own drain and for the far end's (RFC 8500 §3).

use ipnet::IpNet;

use super::Local;
use super::circuit::{Attachment, Circuit};
use super::codec::{Level, Metric, Prefix, ReverseMetric, SystemId};
use super::lsdb::Lsdb;
use crate::drain::Hold;
use crate::drain::ramp::Position;
use crate::topology::{Follows, RouterId};

/// The far end of a point-to-point link. It outlasts the adjacency, as its request to drain may.
#[derive(Default)]
pub struct Remote {
    pub system: Option<SystemId>,
    pub router_id: Option<RouterId>,
    /// Its own number for the link.
    circuit: Option<u32>,
    pub asks: Option<ReverseMetric>,
    /// What it was last seen to do about RFC 8500.
    pub has_followed: Option<Follows>,
}

impl Circuit {
    pub fn review_remote(&mut self, local: &Local, lsdb: &Lsdb) {
        if self.is_lan() {
            return;
        }
        let was_asked = self.is_asked_to_leave();
        let heard = self.adjacencies().next().map(|(system, it)| (system, it.circuit, it.reverse));
        let remote = &mut self.remote;
        if let Some((system, circuit, asks)) = heard {
            if remote.system.is_some_and(|earlier| earlier != system) {
                *remote = Remote::default();
            }
            (remote.system, remote.circuit, remote.asks) = (Some(system), circuit, asks);
        }
        let Some(system) = remote.system else { return };
        remote.router_id = lsdb.names().router(system).or(remote.router_id);
        // With no Hellos, only an ebb can go on asking.
        let items = Level::BOTH.into_iter().flat_map(|level| lsdb.items(level, system.node(0)));
        let mut asked = items.filter_map(|item| Some(item.asked()?.circuit));
        remote.asks = remote.asks.filter(|_| {
            local.config.accept_reverse_metric
                && (heard.is_some() || asked.any(|circuit| remote.circuit == Some(circuit)))
        });
        if was_asked != self.is_asked_to_leave() {
            let verb = if was_asked { "no longer drains" } else { "drains" };
            tracing::info!("{system}, on {}, {verb} the link in IS-IS", self.name());
            self.remote.has_followed = Some(Follows::AtOnce);
        }
    }

    /// Whether the far end asks for so much that the link becomes a last resort.
    pub fn is_asked_to_leave(&self) -> bool {
        self.remote.asks.is_some_and(|asks| self.config.metric.plus(asks.metric.0) == Metric::MAX)
    }

    pub fn goal(&self) -> Position {
        let lift = match self.remote.asks {
            _ if self.hold.is_some() || self.is_asked_to_leave() => Position::TOP,
            asks => asks.map_or(0, |asks| asks.metric.0),
        };
        Position { lift, is_asking: self.hold >= Some(Hold::Drain) }
    }

    /// The metric that it is advertised with. Without labels it is a last resort (RFC 5443 §2).
    pub fn metric(&self) -> Metric {
        let (configured, lift) = (self.config.metric, self.position.lift);
        match (self.attachment, self.remote.asks) {
            (Attachment::Loopback, _) => Metric(0).plus(lift),
            (_, Some(asks)) if lift == Position::TOP => {
                asks.apply(configured, asks.metric).max(Metric::MAX)
            }
            (Attachment::Active(_), _) if self.lacks_labels => Metric::MAX,
            _ => configured.plus(lift),
        }
    }

    /// What our Hellos ask. On a LAN that is also how LDP keeps traffic from us (RFC 8500 §3.4).
    pub fn reverse_metric(&self) -> Option<ReverseMetric> {
        let te_metric = self.position.is_asking.then_some(Metric::MAX);
        let asks = self.position.is_asking || self.is_lan() && self.lacks_labels;
        asks.then_some(ReverseMetric { metric: Metric::MAX, te_metric, ..ReverseMetric::default() })
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        let is_link = self.link().is_some() && !self.is_lan();
        let metric = match self.attachment {
            Attachment::Loopback => self.metric(),
            // If a link's own subnet rose with it, the traffic for that could loop.
            _ if is_link => self.config.metric,
            _ => self.config.metric.plus(self.position.lift),
        };
        let is_borrowed =
            move |it: &&IpNet| is_link && it.addr().is_ipv4() && it.prefix_len() == 32;
        self.addresses.iter().filter(move |it| !is_borrowed(it)).map(move |address| Prefix {
            prefix: if self.is_loopback { address.addr().into() } else { address.trunc() },
            metric: metric.0,
            is_down: false,
        })
    }
}
