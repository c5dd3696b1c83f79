//! The changes of a cost that can make routers loop packets while they converge (RFC 5715 §6.1).
//!
//! Some links out of one router are all *lifted*: their costs are raised by the same amount. For one
//! destination, each router that uses them has a *threshold*: the lift at which its best other path
//! costs the same. Below that it sends packets toward the links, above it the other way, and at it
//! both ways.
//!
//! While the lift changes, any router may have either value. So a loop can form exactly if the next
//! hops for the two values, taken together, have a cycle. That needs the change to span the
//! thresholds of the routers on the cycle, and one stop strictly between them prevents it. This is
//! the method of Francois, Shand and Bonaventure (INFOCOM 2007).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::{Distance, EdgeName, Exits, Map, Vertex};

/// What is added to the configured cost.
pub type Lift = u32;

/// In edges that are looked at. The engine waits for this.
const MAX_WORK: usize = 20_000_000;
/// Beyond any path, and still safe to add to.
const FAR: Distance = Distance::MAX / 4;

/// The spans of lift, both ends included, that no single change may cover.
#[derive(Debug, Default)]
pub struct Hazards(BTreeSet<(Lift, Lift)>);

impl FromIterator<Self> for Hazards {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        Self(all.into_iter().flat_map(|hazards| hazards.0).collect())
    }
}

impl Hazards {
    /// `links` leave `from`, and each has its configured cost. `None` if the network is too large.
    pub fn find(map: &Map, from: Vertex, links: &BTreeMap<EdgeName, u32>) -> Option<Self> {
        let network = Network::new(map, from, links);
        let Some(root) = network.root.filter(|_| !network.lifted.is_empty()) else {
            return Some(Self::default());
        };
        let destinations = network.destinations(map, root);
        let edges: usize = network.forward.iter().map(Vec::len).sum();
        let mut work_left = MAX_WORK.checked_sub(destinations.len().saturating_mul(edges))?;
        let to_root = distances(&network.backward, &[(root, 0)]);
        let spans =
            destinations.iter().map(|exits| network.spans(root, &to_root, exits, &mut work_left));
        let spans = spans.collect::<Option<Vec<_>>>()?.into_iter().flatten();
        // No cost goes beyond the maximum, so a router with a higher threshold never turns.
        let ceiling = map.max_cost.saturating_sub(links.values().copied().min().unwrap_or(0));
        let spans = spans.filter(|&(_, high)| high <= ceiling.into());
        Some(Self(spans.map(|(low, high)| (low as Lift, high as Lift)).collect()))
    }

    /// The next stop on the way up. `None` if the rest is safe in one step.
    pub fn above(&self, lift: Lift) -> Option<Lift> {
        let limit = self.0.iter().filter(|(low, _)| *low >= lift).map(|&(_, high)| high).min()?;
        // A change by one is always safe. Only the vertex for a LAN can make it seem otherwise.
        Some(limit.saturating_sub(1).max(lift + 1))
    }

    /// The same on the way down to 0.
    pub fn below(&self, lift: Lift) -> Option<Lift> {
        let limit = self.0.iter().filter(|(_, high)| *high <= lift).map(|&(low, _)| low).max()?;
        Some((limit + 1).min(lift.saturating_sub(1))).filter(|&lift| lift > 0)
    }

    /// Every stop on the way up.
    pub fn series(&self) -> Vec<Lift> {
        std::iter::successors(self.above(0), |&lift| self.above(lift)).collect()
    }
}

/// A vertex, by its place in [`Network`], and a cost.
type Arc = (usize, Distance);

/// The graph in arrays, with the lifted links kept apart.
struct Network {
    places: BTreeMap<Vertex, usize>,
    root: Option<usize>,
    forward: Vec<Vec<Arc>>,
    backward: Vec<Vec<Arc>>,
    lifted: Vec<Arc>,
}

impl Network {
    fn new(map: &Map, root: Vertex, links: &BTreeMap<EdgeName, u32>) -> Self {
        let places: BTreeMap<_, _> = map.graph.vertices().zip(0..).collect();
        let mut forward = vec![Vec::new(); places.len()];
        let (mut backward, mut lifted) = (forward.clone(), Vec::new());
        for (&vertex, &from) in &places {
            for edge in map.graph.edges(vertex) {
                let Some(&to) = places.get(&edge.to) else { continue };
                if let Some(&cost) = links.get(&edge.name()).filter(|_| vertex == root) {
                    lifted.push((to, cost.into()));
                } else {
                    forward[from].push((to, edge.cost.into()));
                    backward[to].push((from, edge.cost.into()));
                }
            }
        }
        Self { root: places.get(&root).copied(), places, forward, backward, lifted }
    }

    /// The routers and prefixes that the links lead to, each kind of destination only once.
    fn destinations(&self, map: &Map, root: usize) -> BTreeSet<Vec<Arc>> {
        let [without, over] =
            [&[(root, 0)][..], &self.lifted].map(|it| distances(&self.forward, it));
        let placed = |exits: &Exits| {
            let least = exits.values().copied().min().unwrap_or(0);
            let place =
                |(at, cost): (_, &u32)| Some((*self.places.get(at)?, (cost - least).into()));
            Vec::from_iter(exits.iter().filter_map(place))
        };
        let all =
            map.prefixes.values().map(placed).chain((0..self.places.len()).map(|it| vec![(it, 0)]));
        all.filter(|exits| nearest(&over, exits) <= nearest(&without, exits).min(FAR - 1)).collect()
    }

    /// For each threshold, the least higher one that closes a cycle.
    fn spans(
        &self,
        root: usize,
        to_root: &[Distance],
        exits: &[Arc],
        work_left: &mut usize,
    ) -> Option<Vec<(Distance, Distance)>> {
        let other = distances(&self.backward, exits);
        let beyond = nearest(&other, &self.lifted);
        let threshold =
            |at: usize| other[at].checked_sub(to_root[at] + beyond).filter(|_| other[at] < FAR);
        let mut hops = Vec::new();
        for (from, arcs) in self.forward.iter().enumerate() {
            let Some(threshold) = threshold(from) else { continue };
            for &(to, cost) in arcs {
                let is_early = from != root && to_root[from] == cost + to_root[to];
                let is_late = other[from] == cost + other[to];
                hops.extend((is_early || is_late).then_some(Hop {
                    from,
                    to,
                    threshold,
                    is_early,
                    is_late,
                }));
            }
        }
        let hops = on_cycles(hops);
        let thresholds = Vec::from_iter(BTreeSet::from_iter(hops.iter().map(|hop| hop.threshold)));
        // Each threshold is tried as either end.
        *work_left = work_left.checked_sub(2 * thresholds.len() * hops.len())?;
        let loops = |low, high| {
            let is_used = |hop: &&Hop| {
                hop.is_early && low <= hop.threshold || hop.is_late && high >= hop.threshold
            };
            !on_cycles(hops.iter().filter(is_used).copied().collect()).is_empty()
        };
        // As the lower end rises, so does the higher.
        let mut highs = thresholds.iter().copied().peekable();
        let spans = thresholds.iter().map_while(|&low| {
            while highs.next_if(|&high| high <= low || !loops(low, high)).is_some() {}
            Some((low, *highs.peek()?))
        });
        Some(spans.collect())
    }
}

/// A next hop: toward the links, the other way, or both.
#[derive(Clone, Copy)]
struct Hop {
    from: usize,
    to: usize,
    threshold: Distance,
    is_early: bool,
    is_late: bool,
}

/// Leaves out the hops that lead to no cycle.
fn on_cycles(mut hops: Vec<Hop>) -> Vec<Hop> {
    let size = hops.iter().map(|hop| hop.from.max(hop.to) + 1).max().unwrap_or(0);
    let mut ways_out = vec![0_usize; size];
    hops.iter().for_each(|hop| ways_out[hop.from] += 1);
    hops.sort_unstable_by_key(|hop| hop.to);
    let mut dead_ends = Vec::from_iter((0..size).filter(|&at| ways_out[at] == 0));
    while let Some(at) = dead_ends.pop() {
        let arriving = &hops[hops.partition_point(|hop| hop.to < at)..];
        for hop in arriving.iter().take_while(|hop| hop.to == at) {
            ways_out[hop.from] -= 1;
            dead_ends.extend((ways_out[hop.from] == 0).then_some(hop.from));
        }
    }
    hops.retain(|hop| ways_out[hop.to] > 0);
    hops
}

fn nearest(distances: &[Distance], arcs: &[Arc]) -> Distance {
    arcs.iter().map(|&(at, cost)| distances[at] + cost).fold(FAR, Distance::min)
}

/// Dijkstra's algorithm, from several starts. It runs once for each destination, hence the arrays.
fn distances(arcs: &[Vec<Arc>], starts: &[Arc]) -> Vec<Distance> {
    let mut found = vec![FAR; arcs.len()];
    let mut candidates =
        BinaryHeap::from_iter(starts.iter().map(|&(at, cost)| Reverse((cost, at))));
    while let Some(Reverse((distance, at))) = candidates.pop() {
        if found[at] == FAR {
            found[at] = distance;
            let further = arcs[at].iter().filter(|&&(to, _)| found[to] == FAR);
            candidates.extend(further.map(|&(to, cost)| Reverse((distance + cost, to))));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use proptest::prelude::*;

    use super::super::{AreaGraph, Edge, RouterId};
    use super::*;

    const MAX: u32 = 65_535;
    /// (end, end, the cost each way). The link at position N has the address N at both ends.
    type Links = [(u32, u32, [u32; 2])];

    fn router(number: u32) -> RouterId {
        RouterId(number.into())
    }

    /// With those links of router 0 lifted that are `chosen`.
    fn graph(links: &Links, chosen: &BTreeMap<Ipv4Addr, u32>, lift: Lift) -> AreaGraph {
        let mut edges = BTreeMap::<_, Vec<_>>::new();
        for (&(a, b, costs), link) in links.iter().zip((0..).map(Ipv4Addr::from_bits)) {
            for ((from, to), cost) in [(a, b), (b, a)].into_iter().zip(costs) {
                let is_lifted = from == 0 && chosen.contains_key(&link);
                let cost = if is_lifted { MAX.min(cost + lift) } else { cost };
                let [from, to] = [from, to].map(|it| Vertex::Router(router(it)));
                edges.entry(from).or_default().push(Edge { to, cost, link, draining: false });
            }
        }
        edges.into_iter().collect()
    }

    fn hazards(links: &Links, chosen: &BTreeMap<Ipv4Addr, u32>) -> Hazards {
        let (prefixes, own, te, no_transit) = Default::default();
        let (root, graph) = (router(0), graph(links, chosen, 0).into());
        let (has_other_areas, redistributes) = (false, false);
        let map = Map {
            root,
            graph,
            max_cost: MAX,
            no_transit,
            prefixes,
            links: own,
            te,
            has_other_areas,
            redistributes,
        };
        let edges = map.graph.edges(map.vertex()).iter();
        let named = edges.filter_map(|edge| Some((edge.name(), *chosen.get(&edge.link)?)));
        Hazards::find(&map, map.vertex(), &named.collect()).unwrap()
    }

    /// By the definition: every router's next hops for both lifts, and a search for a cycle.
    fn can_loop(links: &Links, chosen: &BTreeMap<Ipv4Addr, u32>, lifts: [Lift; 2]) -> bool {
        let mut hops = BTreeMap::<_, BTreeMap<_, BTreeSet<_>>>::new();
        for graph in lifts.map(|lift| graph(links, chosen, lift)) {
            for from in graph.vertices() {
                for (to, reach) in graph.shortest_paths(from, |edge| [edge.to].into()) {
                    hops.entry(to).or_default().entry(from).or_default().extend(reach.first_hops);
                }
            }
        }
        hops.into_values().any(|mut left| {
            for _ in 0..left.len() {
                let routers = BTreeSet::from_iter(left.keys().copied());
                left.retain(|_, next| !next.is_disjoint(&routers));
            }
            !left.is_empty()
        })
    }

    #[test]
    fn a_ring_of_six_needs_two_stops_each_way_and_a_triangle_none() {
        let ring = |size| Vec::from_iter((0..size).map(|it| (it, (it + 1) % size, [10; 2])));
        let chosen = [(Ipv4Addr::from_bits(0), 10)].into();
        let six = hazards(&ring(6), &chosen);
        assert_eq!(six.series(), [19, 39]);
        assert_eq!([MAX, 21, 1].map(|lift| six.below(lift)), [Some(21), Some(1), None]);
        assert!(hazards(&ring(3), &chosen).series().is_empty());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_step_of_a_series_can_loop_and_no_stop_can_be_left_out(
            chords in prop::collection::vec((0..9_u32, 0..9_u32), 0..5),
            costs in prop::collection::vec([1..6_u32, 1..6_u32], 14),
            mask in 1..16_384_u32,
        ) {
            let ends = (0..9).map(|it| (it, (it + 1) % 9)).chain(chords.into_iter().filter(|(a, b)| a != b));
            let links = Vec::from_iter(ends.zip(costs).map(|((a, b), costs)| (a, b, costs)));
            let ours = links.iter().zip(0..).filter(|&(&(a, b, _), place)| a * b == 0 && (mask | 1) >> place & 1 == 1);
            let chosen = ours.map(|(&(a, _, costs), place)| (Ipv4Addr::from_bits(place), costs[usize::from(a != 0)])).collect();
            let hazards = hazards(&links, &chosen);
            let mut down = Vec::from_iter(std::iter::successors(hazards.below(MAX), |&it| hazards.below(it)));
            down.reverse();
            for stops in [hazards.series(), down] {
                let lifts = [&[0], &stops[..], &[MAX]].concat();
                prop_assert!(lifts.windows(2).all(|it| !can_loop(&links, &chosen, [it[0], it[1]])));
                prop_assert!(lifts.windows(3).all(|it| can_loop(&links, &chosen, [it[0], it[2]])));
            }
        }
    }
}
