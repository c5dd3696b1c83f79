//! Shortest paths and reachability.

use std::cmp::Reverse;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::Distance;

/// One direction of a link that both of its ends advertise.
#[derive(Clone, Debug)]
pub struct Edge<V, L> {
    pub to: V,
    pub cost: u32,
    /// Tells parallel links apart.
    pub link: L,
    /// Either end is taking the link out of service.
    pub draining: bool,
}

/// How far away something is, and all the ways to set out for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reach<H> {
    pub distance: Distance,
    pub first_hops: BTreeSet<H>,
}

/// A directed multigraph with vertices `V` and link names `L`.
#[derive(Debug)]
pub struct Graph<V, L> {
    edges: BTreeMap<V, Vec<Edge<V, L>>>,
}

impl<V: Ord, L> FromIterator<(V, Vec<Edge<V, L>>)> for Graph<V, L> {
    fn from_iter<I: IntoIterator<Item = (V, Vec<Edge<V, L>>)>>(vertices: I) -> Self {
        Self { edges: vertices.into_iter().collect() }
    }
}

impl<V: Copy + Ord, L> Graph<V, L> {
    pub fn vertices(&self) -> impl Iterator<Item = V> {
        self.edges.keys().copied()
    }

    pub fn edges(&self, from: V) -> &[Edge<V, L>] {
        self.edges.get(&from).map_or(&[], Vec::as_slice)
    }

    pub fn with_costs(&self, cost: impl Fn(V, &Edge<V, L>) -> u32) -> Self
    where
        L: Clone,
    {
        let changed = |from, edge: &Edge<V, L>| Edge { cost: cost(from, edge), ..edge.clone() };
        let vertices = self.edges.iter();
        vertices
            .map(|(&from, edges)| (from, edges.iter().map(|it| changed(from, it)).collect()))
            .collect()
    }

    /// With only the edges that `stay`.
    pub fn filtered(&self, stays: impl Fn(V, &Edge<V, L>) -> bool) -> Self
    where
        L: Clone,
    {
        let kept = |from| self.edges(from).iter().filter(|it| stays(from, it)).cloned().collect();
        self.vertices().map(|from| (from, kept(from))).collect()
    }

    /// Dijkstra's algorithm with equal-cost paths. The result leaves out `root`.
    ///
    /// `first_hops` names the ways out of `root` over an edge; an edge with none is not used. Of
    /// two vertices equally far away the lesser is taken first, so vertices whose edges cost
    /// nothing must sort before the others.
    pub fn shortest_paths<H: Clone + Ord>(
        &self,
        root: V,
        first_hops: impl Fn(&Edge<V, L>) -> BTreeSet<H>,
    ) -> BTreeMap<V, Reach<H>> {
        self.shortest_paths_with(root, first_hops, |hop, _| Some(hop.clone()))
    }

    /// The same, where `onward` may add to a first hop, or rule it out, over each further edge.
    pub fn shortest_paths_with<H: Clone + Ord>(
        &self,
        root: V,
        first_hops: impl Fn(&Edge<V, L>) -> BTreeSet<H>,
        onward: impl Fn(&H, &Edge<V, L>) -> Option<H>,
    ) -> BTreeMap<V, Reach<H>> {
        let mut found = BTreeMap::<V, Reach<H>>::new();
        let mut done = BTreeSet::new();
        let mut candidates = BinaryHeap::from([Reverse((0, root))]);
        while let Some(Reverse((distance, vertex))) = candidates.pop() {
            if !done.insert(vertex) {
                continue;
            }
            let inherited = found.get(&vertex).map(|reach| reach.first_hops.clone());
            for edge in self.edges(vertex).iter().filter(|edge| !done.contains(&edge.to)) {
                let reach = Reach {
                    distance: distance + Distance::from(edge.cost),
                    first_hops: match &inherited {
                        Some(hops) => hops.iter().filter_map(|hop| onward(hop, edge)).collect(),
                        None => first_hops(edge),
                    },
                };
                if reach.first_hops.is_empty() {
                    continue;
                }
                match found.entry(edge.to) {
                    Entry::Occupied(known) if known.get().distance < reach.distance => {}
                    Entry::Occupied(known) if known.get().distance == reach.distance => {
                        known.into_mut().first_hops.extend(reach.first_hops);
                    }
                    entry => {
                        candidates.push(Reverse((reach.distance, edge.to)));
                        entry.insert_entry(reach);
                    }
                }
            }
        }
        found
    }

    /// For each vertex that the edges that `stay` lead to: its distance, and the vertex before it on
    /// one of the shortest paths.
    pub fn tree(
        &self,
        root: V,
        stays: impl Fn(V, &Edge<V, L>) -> bool,
    ) -> BTreeMap<V, (Distance, Option<V>)> {
        let mut found = BTreeMap::new();
        let mut candidates = BinaryHeap::from([Reverse((0, root, None))]);
        while let Some(Reverse((distance, vertex, before))) = candidates.pop() {
            let Entry::Vacant(entry) = found.entry(vertex) else { continue };
            entry.insert((distance, before));
            for edge in self.edges(vertex).iter().filter(|edge| stays(vertex, edge)) {
                candidates.push(Reverse((
                    distance + Distance::from(edge.cost),
                    edge.to,
                    Some(vertex),
                )));
            }
        }
        found
    }

    /// The vertices that `start` reaches, itself included, without the links that are draining
    /// and without the edges that `gone` names.
    pub fn survivors(&self, start: V, gone: impl Fn(V, &Edge<V, L>) -> bool) -> BTreeSet<V> {
        self.reached(start, |from, edge| !edge.draining && !gone(from, edge))
    }

    /// The same over all edges that `stay`.
    pub fn reached(&self, start: V, stays: impl Fn(V, &Edge<V, L>) -> bool) -> BTreeSet<V> {
        let mut reached = BTreeSet::from([start]);
        let mut frontier = vec![start];
        while let Some(vertex) = frontier.pop() {
            for edge in self.edges(vertex) {
                if stays(vertex, edge) && reached.insert(edge.to) {
                    frontier.push(edge.to);
                }
            }
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Links as (end, end, cost), each named by its position. One that costs 99 is draining.
    fn graph(links: &[(char, char, u32)]) -> Graph<char, usize> {
        let mut edges = BTreeMap::<_, Vec<_>>::new();
        for (link, &(a, b, cost)) in links.iter().enumerate() {
            for (from, to) in [(a, b), (b, a)] {
                edges.entry(from).or_default().push(Edge { to, cost, link, draining: cost == 99 });
            }
        }
        edges.into_iter().collect()
    }

    #[test]
    fn keeps_every_equal_cost_first_hop_and_no_other() {
        let graph =
            graph(&[('a', 'b', 1), ('a', 'b', 1), ('a', 'c', 2), ('a', 'c', 3), ('b', 'c', 1)]);
        let paths = graph.shortest_paths('a', |edge| BTreeSet::from([edge.link]));
        assert_eq!(paths[&'c'], Reach { distance: 2, first_hops: BTreeSet::from([0, 1, 2]) });
    }

    #[test]
    fn an_edge_without_a_first_hop_is_not_used() {
        let graph = graph(&[('a', 'b', 1), ('a', 'c', 5), ('b', 'c', 1)]);
        let paths =
            graph.shortest_paths('a', |edge| (edge.link == 1).then_some(()).into_iter().collect());
        assert_eq!(paths[&'b'].distance, 6);
    }

    #[test]
    fn a_draining_link_is_no_way_round() {
        let graph = graph(&[('a', 'b', 1), ('a', 'c', 1), ('b', 'c', 99)]);
        assert_eq!(graph.survivors('a', |_, edge| edge.link == 0), BTreeSet::from(['a', 'c']));
    }
}
