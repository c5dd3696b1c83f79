//! Constrained shortest paths.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use serde::Deserialize;

use super::te::{Bandwidth, Groups, LinkEnd, Priority, Switching, TeDatabase, TeEdge, TeMetric};
use super::{Distance, RouterId};

/// Which administrative groups a link must and must not be in (RFC 3209 §4.7.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Affinities {
    pub exclude_any: Groups,
    pub include_any: Groups,
    pub include_all: Groups,
}

impl Affinities {
    pub fn allow(&self, Groups(link): Groups) -> bool {
        link & self.exclude_any.0 == 0
            && (self.include_any.0 == 0 || link & self.include_any.0 != 0)
            && link & self.include_all.0 == self.include_all.0
    }
}

/// What an LSP needs of every link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Demand {
    pub bandwidth: Bandwidth,
    pub setup: Priority,
    pub affinities: Affinities,
    pub switching: Switching,
}

/// Something that a path must not use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exclusion {
    Node(RouterId),
    /// The link in both directions.
    Link(LinkEnd),
}

pub struct Constraints {
    pub demand: Demand,
    pub excluded: BTreeSet<Exclusion>,
    /// What the same tunnel has reserved already, by the near end of each link. A new LSP shares
    /// it (RFC 3209 §2.5).
    pub shared: BTreeMap<LinkEnd, Bandwidth>,
}

impl Constraints {
    /// Leaves out the routers at its ends.
    fn allow_link(&self, edge: &TeEdge) -> bool {
        let Demand { bandwidth, setup, affinities, switching } = self.demand;
        let available = edge.attributes.available(setup);
        let fits = match switching {
            Switching::Packet => {
                bandwidth <= available + self.shared.get(&edge.near).copied().unwrap_or_default()
            }
            // Even an LSP that asks for no bandwidth takes a whole channel.
            _ => bandwidth <= available && available > Bandwidth::ZERO,
        };
        fits && edge.attributes.switching() == switching
            && affinities.allow(edge.attributes.groups)
            && !self.excluded.contains(&Exclusion::Link(edge.near))
            && !self.excluded.contains(&Exclusion::Link(edge.far))
    }
}

impl TeDatabase {
    /// The cheapest path from `from` whose last edge `arrives`. It may end at an excluded router,
    /// but does not pass through one.
    ///
    /// Of equally cheap paths the one with the fewest hops wins, and then the one whose first edge
    /// has the least `load`.
    pub fn constrained_path(
        &self,
        from: RouterId,
        arrives: impl Fn(&TeEdge) -> bool,
        constraints: &Constraints,
        load: impl Fn(&TeEdge) -> usize,
    ) -> Option<Vec<TeEdge>> {
        // An edge waits as its router and its place among that router's edges.
        let mut candidates = BinaryHeap::new();
        let mut reached_by = BTreeMap::<RouterId, &TeEdge>::new();
        let (mut router, mut length) = (from, (0, 0, 0));
        loop {
            for (place, edge) in self.edges(router).iter().enumerate() {
                if edge.to != from && constraints.allow_link(edge) {
                    let (distance, hops, first_load) = length;
                    let first_load = if router == from { load(edge) } else { first_load };
                    let length = (distance + Distance::from(edge.metric().0), hops + 1, first_load);
                    candidates.push(Reverse((length, router, place)));
                }
            }
            (router, length) = loop {
                let Reverse((length, router, place)) = candidates.pop()?;
                let edge = &self.edges(router)[place];
                if arrives(edge) {
                    let back = std::iter::successors(Some(edge), |edge| {
                        reached_by.get(&edge.from).copied()
                    });
                    let mut path: Vec<_> = back.copied().collect();
                    path.reverse();
                    // A particular link may be wanted, to a router that is also on the way to it.
                    if path.iter().all(|earlier| earlier.from != edge.to) {
                        return Some(path);
                    }
                } else if !reached_by.contains_key(&edge.to)
                    && !constraints.excluded.contains(&Exclusion::Node(edge.to))
                {
                    reached_by.insert(edge.to, edge);
                    break (edge.to, length);
                }
            };
        }
    }

    /// Whether it has a link that neither end is shutting down.
    pub fn is_in_service(&self, resource: Exclusion) -> bool {
        let router = match resource {
            Exclusion::Node(router) | Exclusion::Link(LinkEnd::Unnumbered(router, _)) => {
                Some(router)
            }
            Exclusion::Link(LinkEnd::Address(address)) => self.owners(address.into()).next(),
        };
        let edges = router.into_iter().flat_map(|router| self.edges(router));
        edges.filter(|edge| edge.metric() < TeMetric::MAX).any(|edge| match resource {
            Exclusion::Node(_) => true,
            Exclusion::Link(end) => edge.near == end,
        })
    }

    /// What a path that was found earlier costs now, if all of its links are still there.
    pub fn cost(&self, path: &[TeEdge]) -> Option<Distance> {
        let metrics = path.iter().map(|earlier| {
            let mut edges = self.edges(earlier.from).iter();
            let edge = edges.find(|edge| (edge.near, edge.to) == (earlier.near, earlier.to))?;
            Some(Distance::from(edge.metric().0))
        });
        metrics.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::super::te::{Advertisement, Attributes, Toward};
    use super::*;

    fn router(number: u8) -> RouterId {
        RouterId([192, 0, 2, number].into())
    }

    fn end(link: u8, router: u8) -> LinkEnd {
        LinkEnd::Address([10, 0, link, router].into())
    }

    /// A square: 1-2-4 is link 0 and 1, and the dearer 1-3-4 is link 2 and 3. Each has 800 bits.
    fn square(change: impl Fn(&mut Vec<Advertisement>)) -> TeDatabase {
        let links = [(1, 2, 1), (2, 4, 1), (1, 3, 5), (3, 4, 5)].into_iter().zip(0..);
        let directions = links.flat_map(|((a, b, metric), link)| {
            [(a, b), (b, a)].map(|(from, to)| Advertisement {
                from: router(from),
                toward: Toward::Router(router(to)),
                near: end(link, from),
                far: Some(end(link, to)),
                attributes: Attributes {
                    metric: Some(TeMetric(metric)),
                    unreserved: [800.into(); 8],
                    ..Attributes::default()
                },
            })
        });
        let mut links = directions.collect();
        change(&mut links);
        TeDatabase::new(&[], &links)
    }

    /// The router between 1 and 4.
    fn via(database: &TeDatabase, change: impl Fn(&mut Constraints)) -> Option<u8> {
        let demand = Demand {
            bandwidth: 800.into(),
            setup: 4.into(),
            affinities: Affinities::default(),
            switching: Switching::Packet,
        };
        let mut constraints =
            Constraints { demand, excluded: BTreeSet::new(), shared: BTreeMap::new() };
        change(&mut constraints);
        let path =
            database.constrained_path(router(1), |edge| edge.to == router(4), &constraints, |_| 0);
        Some(path?[0].to.0.octets()[3])
    }

    #[test]
    fn bandwidth_counts_at_the_setup_priority_and_with_what_the_tunnel_has() {
        let database = square(|links| links[2].attributes.unreserved[4..].fill(400.into()));
        assert_eq!(via(&database, |_| {}), Some(3));
        assert_eq!(via(&database, |it| it.demand.setup = 3.into()), Some(2));
        assert_eq!(via(&database, |it| it.shared = [(end(1, 2), 400.into())].into()), Some(2));
        assert_eq!(via(&database, |it| it.demand.bandwidth = 808.into()), None);
    }

    #[test]
    fn affinities_are_the_three_tests_of_rfc_3209() {
        let database = square(|links| {
            links.iter_mut().for_each(|link| link.attributes.groups = Groups(0b011));
            links[0].attributes.groups = Groups(0b101);
        });
        let with = |exclude, any, all| {
            let [exclude_any, include_any, include_all] = [exclude, any, all].map(Groups);
            let affinities = Affinities { exclude_any, include_any, include_all };
            via(&database, |it| it.demand.affinities = affinities)
        };
        assert_eq!([with(0, 0b110, 0b001), with(0b100, 0, 0)], [Some(2), Some(3)]);
        assert_eq!([with(0, 0b010, 0), with(0, 0, 0b011)], [Some(3), Some(3)]);
        assert_eq!(with(0, 0, 0b110), None);
    }

    #[test]
    fn a_link_is_excluded_by_either_end_and_the_destination_never() {
        let without = |exclusion| via(&square(|_| {}), |it| it.excluded = [exclusion].into());
        assert_eq!(without(Exclusion::Link(end(1, 2))), Some(3));
        assert_eq!(without(Exclusion::Link(end(1, 4))), Some(3));
        assert_eq!(without(Exclusion::Node(router(2))), Some(3));
        assert_eq!(without(Exclusion::Node(router(4))), Some(2));
    }

    #[test]
    fn a_link_needs_both_ends_and_is_a_last_resort_if_either_drains_it() {
        assert_eq!(via(&square(|links| links.retain(|it| it.near != end(1, 4))), |_| {}), Some(3));
        let database = square(|links| links[3].attributes.metric = Some(TeMetric::MAX));
        assert_eq!(via(&database, |_| {}), Some(3));
        assert_eq!(via(&database, |it| it.excluded = [Exclusion::Node(router(3))].into()), Some(2));
    }

    #[test]
    fn the_routers_on_a_segment_are_each_others_neighbors() {
        let database = square(|links| {
            for link in &mut links[2..4] {
                (link.toward, link.far) = (Toward::Segment([10, 0, 1, 2].into()), None);
            }
        });
        assert_eq!(via(&database, |_| {}), Some(2));
    }
}
