//! How often a login may fail.
//!
//! Failures are counted by their source, never by the user alone: otherwise anyone could lock the
//! operator out.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

/// So many failures at once, and then one in each interval.
const FOR_ONE_USER: (u32, Duration) = (10, Duration::from_secs(6));
const FOR_ALL_USERS: (u32, Duration) = (60, Duration::from_secs(1));
const MAX_ENTRIES: usize = 8192;

/// A source, and the hash of a user's name.
type Key = (IpAddr, Option<u64>);

/// For each key, when its failures will have been forgotten.
#[derive(Default)]
pub struct Throttle(HashMap<Key, Instant>);

impl Throttle {
    fn limits(&self, source: IpAddr, user: &str) -> [(Key, (u32, Duration)); 2] {
        let source = match source {
            // One host may have all of a /64.
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        let user = self.0.hasher().hash_one(user);
        [((source, Some(user)), FOR_ONE_USER), ((source, None), FOR_ALL_USERS)]
    }

    pub fn allows(&self, now: Instant, source: IpAddr, user: &str) -> bool {
        self.limits(source, user).iter().all(|(key, (burst, interval))| {
            self.0.get(key).is_none_or(|&clear| clear <= now + *interval * (burst - 1))
        })
    }

    pub fn note_failure(&mut self, now: Instant, source: IpAddr, user: &str) {
        if self.0.len() >= MAX_ENTRIES {
            // Those with the fewest failures go.
            let mut times: Vec<_> = self.0.values().copied().collect();
            let median = *times.select_nth_unstable(MAX_ENTRIES / 2).1;
            self.0.retain(|_, clear| *clear > median);
        }
        for (key, (_, interval)) in self.limits(source, user) {
            let clear = self.0.entry(key).or_insert(now);
            *clear = now.max(*clear) + interval;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failures(
        throttle: &mut Throttle,
        now: Instant,
        source: &str,
        user: impl Fn(usize) -> String,
    ) -> usize {
        let source = source.parse().unwrap();
        let allowed = (0..1000).take_while(|&attempt| {
            let is_allowed = throttle.allows(now, source, &user(attempt));
            is_allowed.then(|| throttle.note_failure(now, source, &user(attempt))).is_some()
        });
        allowed.count()
    }

    #[test]
    fn a_source_gets_a_burst_and_then_a_trickle() {
        let (mut throttle, now) = (Throttle::default(), Instant::now());
        let admin = |_| "admin".to_owned();
        assert_eq!(failures(&mut throttle, now, "2001:db8::1", admin), 10);
        assert_eq!(failures(&mut throttle, now, "2001:db8::2", admin), 0);
        assert_eq!(failures(&mut throttle, now + Duration::from_secs(13), "2001:db8::1", admin), 2);
        assert_eq!(failures(&mut throttle, now, "192.0.2.1", admin), 10);
        assert_eq!(failures(&mut throttle, now, "192.0.2.2", |n| format!("user{n}")), 60);
    }

    #[test]
    fn many_sources_neither_fill_memory_nor_free_the_worst() {
        let (mut throttle, now) = (Throttle::default(), Instant::now());
        failures(&mut throttle, now, "192.0.2.1", |_| "admin".to_owned());
        for host in 0..50_000 {
            throttle.note_failure(now, std::net::Ipv4Addr::from_bits(host).into(), "admin");
        }
        assert!(throttle.0.len() <= MAX_ENTRIES + 1);
        assert!(!throttle.allows(now, "192.0.2.1".parse().unwrap(), "admin"));
    }
}
