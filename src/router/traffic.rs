//! Telling users' packets from our own in the counters.

use std::collections::BTreeMap;

use crate::dataplane::{Counters, IfName, Sample};
use crate::drain::{Flow, Traffic};

#[derive(Default)]
pub struct TrafficCounter {
    last: Sample,
    /// Our routing protocols' packets since then.
    own: BTreeMap<IfName, Flow>,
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
