//! Packet rates over the hold time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::dataplane::IfName;
use crate::time::Time;

/// A reading older than this is no evidence.
const STALE: Duration = Duration::from_secs(1);

/// The packets since the counters were last read, less those of our own routing protocols.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub ports: BTreeMap<IfName, Flow>,
    /// Those of them that had a label.
    pub labelled: BTreeMap<IfName, Flow>,
    pub forwarded: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Flow {
    pub received: u64,
    pub sent: u64,
}

impl Traffic {
    /// The packets that came in on one of `links` and left on another.
    ///
    /// No counter says that. It is what was forwarded, less what went to or came from the `edges`
    /// where the router's own prefixes are, and it is at most what the links carried.
    pub(super) fn transit(
        &self,
        links: &BTreeSet<IfName>,
        edges: &BTreeSet<IfName>,
    ) -> Option<u64> {
        let total = |names: &BTreeSet<IfName>, of: fn(&Flow) -> u64| {
            names.iter().filter_map(|name| self.ports.get(name)).map(of).sum::<u64>()
        };
        let local = total(edges, |flow| flow.received + flow.sent);
        let carried = total(links, |flow| flow.received).min(total(links, |flow| flow.sent));
        Some(self.forwarded?.saturating_sub(local).min(carried))
    }
}

/// One stream of packets.
#[derive(Debug, Default)]
pub struct Meter {
    /// Running totals, from the last reading that is at least the hold time old.
    readings: VecDeque<(Time, u64)>,
}

/// What a meter shows.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// Rounded up.
    pub packets_per_second: u32,
    pub from: Time,
    pub until: Time,
}

impl Meter {
    pub fn record(&mut self, now: Time, packets: u64, hold_time: Duration) {
        if self.readings.back().is_some_and(|&(last, _)| now - last > STALE) {
            self.readings.clear();
        }
        let total = self.readings.back().map_or(0, |&(_, total)| total.wrapping_add(packets));
        self.readings.push_back((now, total));
        while self.readings.get(1).is_some_and(|&(time, _)| now - time >= hold_time) {
            self.readings.pop_front();
        }
    }

    pub fn rate(&self, now: Time) -> Option<Rate> {
        let (&(from, first), &(until, last)) = self.readings.front().zip(self.readings.back())?;
        let rate = last.wrapping_sub(first) as f64 / (until - from).as_secs_f64();
        let packets_per_second = rate.ceil() as u32;
        (until > from && now - until <= STALE).then_some(Rate { packets_per_second, from, until })
    }
}

/// The meters of one request.
#[derive(Debug, Default)]
pub struct Meters {
    /// Received and sent.
    pub links: BTreeMap<IfName, [Meter; 2]>,
    pub transit: Meter,
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOLD: Duration = Duration::from_secs(1);

    fn at(milliseconds: u64) -> Time {
        Time::START + Duration::from_millis(milliseconds)
    }

    #[test]
    fn a_burst_counts_until_it_is_a_hold_time_old() {
        let mut meter = Meter::default();
        let rates = [0, 500, 0, 0].into_iter().zip(0..).map(|(packets, step)| {
            meter.record(at(500 * step), packets, HOLD);
            meter.rate(at(500 * step)).map(|rate| rate.packets_per_second)
        });
        assert_eq!(rates.collect::<Vec<_>>(), [None, Some(1000), Some(500), Some(0)]);
    }

    #[test]
    fn counters_that_stop_coming_show_no_rate() {
        let mut meter = Meter::default();
        meter.record(at(0), 0, HOLD);
        meter.record(at(1000), 0, HOLD);
        assert!(meter.rate(at(1500)).is_some());
        assert!(meter.rate(at(2500)).is_none());
    }
}
