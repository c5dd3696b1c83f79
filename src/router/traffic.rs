//! What the counters say: each port's load, and users' packets as opposed to our own.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::dataplane::{Counters, IfName, Sample};
use crate::drain::{BitRates, Flow, Traffic};
use crate::time::Time;

/// The counters are read at least this often, so that a link's load is known before it is drained.
pub const RATE_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct TrafficCounter {
    last: Sample,
    /// Our routing protocols' packets since then.
    own: BTreeMap<IfName, Flow>,
    /// The sample that the next rates will be counted from, and when it was read.
    baseline: Option<(Time, BTreeMap<IfName, Counters>)>,
    pub rates: BTreeMap<IfName, BitRates>,
}

impl TrafficCounter {
    pub fn note_received(&mut self, interface: &IfName) {
        self.own.entry(interface.clone()).or_default().received += 1;
    }

    pub fn note_sent(&mut self, interface: &IfName) {
        self.own.entry(interface.clone()).or_default().sent += 1;
    }

    pub fn counters(&self, interface: &IfName) -> Option<&Counters> {
        self.last.ports.get(interface)
    }

    pub fn egresses(&self) -> &BTreeMap<IpAddr, Option<IfName>> {
        &self.last.egresses
    }

    /// Renews the rates from the last sample, if the earlier one is old enough.
    pub fn update_rates(&mut self, now: Time) {
        if self.baseline.as_ref().is_some_and(|(then, _)| now - *then < RATE_INTERVAL / 2) {
            return;
        }
        let Some((then, before)) = self.baseline.replace((now, self.last.ports.clone())) else {
            return;
        };
        let rate = |before, after| {
            (8.0 * growth(before, after) as f64 / (now - then).as_secs_f64()) as u64
        };
        let rates = self.last.ports.iter().filter_map(|(name, after)| {
            let before = before.get(name)?;
            let in_bit_rate = rate(before.in_octets, after.in_octets);
            Some((
                name.clone(),
                BitRates { in_bit_rate, out_bit_rate: rate(before.out_octets, after.out_octets) },
            ))
        });
        self.rates = rates.collect();
    }

    /// The traffic between the last sample and this one. Nothing is forwarded over a loopback, so
    /// what it counts is left out.
    pub fn since_last(&mut self, sample: Sample, is_loopback: impl Fn(&IfName) -> bool) -> Traffic {
        let (last, own) =
            (std::mem::replace(&mut self.last, sample), std::mem::take(&mut self.own));
        let ports = self.last.ports.iter().filter_map(|(name, now)| {
            let before = last.ports.get(name)?;
            let own = own.get(name).copied().unwrap_or_default();
            let flow = Flow {
                received: growth(before.in_packets, now.in_packets).saturating_sub(own.received),
                sent: growth(before.out_packets, now.out_packets).saturating_sub(own.sent),
            };
            Some((name.clone(), if is_loopback(name) { Flow::default() } else { flow }))
        });
        let labelled = self.last.ports.iter().filter_map(|(name, now)| {
            let before = last.ports.get(name)?;
            let received = growth(before.in_labelled, now.in_labelled);
            Some((
                name.clone(),
                Flow { received, sent: growth(before.out_labelled, now.out_labelled) },
            ))
        });
        let forwarded =
            last.forwarded.zip(self.last.forwarded).map(|(before, now)| growth(before, now));
        Traffic { ports: ports.collect(), labelled: labelled.collect(), forwarded }
    }
}

/// A counter that went down was cleared, and has counted from zero since.
fn growth(before: u64, now: u64) -> u64 {
    now.checked_sub(before).unwrap_or(now)
}
