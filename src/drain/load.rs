//! Which of our links would take over the traffic of others, and how full they could get.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::World;
use super::config::Guards;
use crate::dataplane::IfName;

/// Bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct BitRates {
    pub in_bit_rate: u64,
    pub out_bit_rate: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LinkLoad {
    pub name: IfName,
    pub capacity: Option<u64>,
    #[serde(flatten)]
    pub rates: BitRates,
}

/// Its rates are those of the busier direction.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Taker {
    pub interface: IfName,
    pub capacity: Option<u64>,
    pub bit_rate: u64,
    pub bit_rate_after: u64,
    pub utilization: Option<u32>,
    pub utilization_after: Option<u32>,
}

/// No counter says which prefixes a link's traffic is for. So each taker is charged as if all of it
/// were for the prefix that suits it least, and the way back is taken to be the same.
pub fn takers(world: &World, guards: &Guards, links: &BTreeSet<IfName>) -> Vec<Taker> {
    // For a taker and a link: the fewest next hops among which any of its routes would be split.
    let mut splits = BTreeMap::<IfName, BTreeMap<IfName, u64>>::new();
    for reroute in world.protocols.iter().flat_map(|it| it.reroutes(links)) {
        let ways = reroute.after.len() as u64;
        for taker in &reroute.after {
            for link in &reroute.before & links {
                let known = splits.entry(taker.clone()).or_default().entry(link).or_insert(ways);
                *known = ways.min(*known);
            }
        }
    }
    let takers = splits.into_iter().map(|(interface, splits)| {
        let directions: [fn(BitRates) -> u64; 2] = [|it| it.in_bit_rate, |it| it.out_bit_rate];
        let rates = directions.map(|direction| {
            let rate = |link| (world.rates)(link).map_or(0, direction);
            let added = splits.iter().map(|(link, ways)| rate(link) / ways);
            (rate(&interface), added.fold(rate(&interface), u64::saturating_add))
        });
        let (bit_rate, bit_rate_after) = (rates[0].0.max(rates[1].0), rates[0].1.max(rates[1].1));
        let capacity = guards.capacity(world, &interface);
        let percent =
            |rate: u64| capacity.map(|it| (100.0 * rate as f64 / it as f64).ceil() as u32);
        let (utilization, utilization_after) = (percent(bit_rate), percent(bit_rate_after));
        Taker { interface, capacity, bit_rate, bit_rate_after, utilization, utilization_after }
    });
    takers.collect()
}
