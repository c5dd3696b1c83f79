//! The network, as the page draws it. `page/types.d.ts` has the same types.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::try_join_all;
use serde::Serialize;
use serde_json::Value as Json;

use super::{Caller, LabFacts, Position, Site};
use crate::dataplane::IfName;
use crate::datastore::{Error, Overview};
use crate::drain::state::PortStatus;
use crate::topology::{Map, OwnLink, Vertex};

#[derive(Serialize)]
pub struct View {
    /// Only a lab has them, and only a lab's page can write.
    probes: Option<Json>,
    routers: Vec<Router>,
    links: Vec<[End; 2]>,
}

#[derive(Default, Serialize)]
struct Router {
    id: String,
    name: String,
    position: Option<Position>,
    /// Its place in the site, if the page can ask it things.
    member: Option<usize>,
    requests: Json,
    starting: bool,
}

/// With what leaves by it.
#[derive(Default, Serialize)]
struct End {
    router: String,
    interface: Option<IfName>,
    cost: Option<u32>,
    port: Option<PortStatus>,
    rate: Option<u64>,
    capacity: Option<u64>,
}

pub async fn overviews(
    site: &Site,
    caller: &Caller,
    counters: bool,
) -> Result<Vec<Overview>, Error> {
    let reads = site
        .members
        .iter()
        .map(async |member| caller.access(member, "get")?.overview(counters).await);
    try_join_all(Vec::from_iter(reads)).await
}

pub async fn draw(site: &Site, caller: &Caller) -> Result<View, Error> {
    let overviews = overviews(site, caller, false).await?;
    let members =
        site.members.iter().zip(&overviews).enumerate().map(|(place, (member, overview))| Router {
            name: member.name.clone(),
            member: Some(place),
            requests: overview.requests.clone(),
            starting: overview.state.startup_drain_ends.is_some(),
            ..Router::default()
        });
    let mut view = View { probes: None, routers: members.collect(), links: Vec::new() };
    match (&site.lab, site.members.first().zip(overviews.first())) {
        (Some(lab), _) => view.wire_lab(lab, &overviews),
        (None, Some((member, overview))) => {
            let maps = caller.access(member, "get")?.maps().await?;
            maps.iter().for_each(|map| view.wire_area(map, overview));
        }
        (None, None) => {}
    }
    Ok(view)
}

fn measured(router: String, interface: &IfName, Overview { state, .. }: &Overview) -> End {
    let link = state.links.iter().find(|link| link.name == *interface);
    let load = state.loads.iter().find(|load| load.name == *interface);
    End {
        router,
        interface: Some(interface.clone()),
        cost: link.and_then(|link| link.protocol.iter().find_map(|it| it.usage.cost)),
        port: link.map(|link| link.port),
        rate: load.map(|load| load.rates.out_bit_rate),
        capacity: load.and_then(|load| load.capacity),
    }
}

impl View {
    fn wire_lab(&mut self, lab: &LabFacts, overviews: &[Overview]) {
        self.probes = Some((lab.probes)());
        for (router, &(id, position)) in self.routers.iter_mut().zip(&lab.routers) {
            (router.id, router.position) = (id.to_string(), position);
        }
        let end = |(place, interface): &(usize, IfName)| {
            measured(self.routers[*place].id.clone(), interface, &overviews[*place])
        };
        self.links = lab.links.iter().map(|ends| ends.each_ref().map(end)).collect();
    }

    /// Our own links are measured, and shown even while they are down. Of others only the cost is known.
    fn wire_area(&mut self, map: &Map, overview: &Overview) {
        let root = map.vertex();
        self.routers.iter_mut().take(1).for_each(|router| router.id = root.to_string());
        for link @ OwnLink { interface: name, .. } in &map.links {
            let load = overview.state.loads.iter().find(|load| load.name == *name);
            let far = End {
                router: link.to.to_string(),
                cost: map.edge_back(link).map(|edge| edge.cost),
                rate: load.map(|load| load.rates.in_bit_rate),
                capacity: load.and_then(|load| load.capacity),
                ..End::default()
            };
            self.links.push([measured(root.to_string(), name, overview), far]);
        }
        let mut costs = BTreeMap::<_, Vec<_>>::new();
        for from in map.graph.vertices().filter(|&it| it != root) {
            let edges = map.graph.edges(from).iter().filter(|edge| edge.to != root);
            edges.for_each(|edge| costs.entry((from, edge.to)).or_default().push(edge.cost));
        }
        for (&(a, b), there) in costs.iter().filter(|((a, b), _)| a < b) {
            let end = |vertex: Vertex, &cost| End {
                router: vertex.to_string(),
                cost: Some(cost),
                ..End::default()
            };
            let both = there.iter().zip(costs.get(&(b, a)).into_iter().flatten());
            self.links.extend(both.map(|(there, back)| [end(a, there), end(b, back)]));
        }
        let mut others =
            BTreeSet::from_iter(self.links.iter().flatten().map(|end| end.router.clone()));
        others.retain(|id| self.routers.iter().all(|known| known.id != *id));
        self.routers.extend(others.into_iter().map(|id| Router {
            name: id.clone(),
            id,
            ..Router::default()
        }));
    }
}
