//! What a request would do, without doing it. Field names are those of the RPC's output.
//!
//! The engine gathers a [`Draft`]. The searches that finish it run elsewhere.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use super::config::Policy;
use super::evidence::Evidence;
use super::guards::{Applicant, Others};
use super::load::{self, Taker};
use super::memory::Record;
use super::ramp::Pace;
use super::state::{Blocker, Reason};
use super::{LspFate, LspForecast, LspForecaster, Protocol, ProtocolId, Reroute, World};
use crate::dataplane::IfName;
use crate::topology::{
    AreaEdge, Distance, EdgeName, Follows, Hazards, Map, OwnLink, RouterId, Vertex,
};

/// Of each list. The counts beside them are complete.
const MAX_LISTED: usize = 10_000;

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Preview {
    pub last_resort: bool,
    pub blocker: Vec<Blocker>,
    pub loops: Loops,
    pub link: Vec<LinkPreview>,
    pub route_count: usize,
    pub route: Vec<RoutePreview>,
    pub unreachable: BTreeSet<IpNet>,
    pub cut_off_router: BTreeSet<RouterId>,
    pub detour: Vec<Detour>,
    pub lsp_count: usize,
    pub lsp: Vec<LspForecast>,
    pub load: Vec<Taker>,
    pub caveat: Vec<String>,
}

/// Whether routers can loop packets while they converge. The greatest of several is the verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Loops {
    #[default]
    Impossible,
    Avoided,
    Possible,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct LinkPreview {
    pub name: IfName,
    pub neighbor: Option<RouterId>,
    pub far_end_follows: Option<Follows>,
    #[serde(rename = "step", serialize_with = "as_steps")]
    pub cost: Vec<u32>,
    #[serde(rename = "far-end-step", serialize_with = "as_steps")]
    pub far_end_cost: Vec<u32>,
}

#[derive(Debug, Serialize)]
pub struct RoutePreview {
    pub protocol: ProtocolId,
    #[serde(flatten)]
    pub reroute: Reroute,
}

#[derive(Debug, Serialize)]
pub struct Detour {
    pub from: RouterId,
    pub to: RouterId,
    pub metric: Distance,
    #[serde(rename = "hop", serialize_with = "as_hops")]
    pub path: Vec<RouterId>,
}

/// A leaf-list would not keep their order.
fn as_steps<S: Serializer>(costs: &[u32], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(costs.iter().map(|cost| BTreeMap::from([("cost", cost)])))
}

pub(super) fn as_hops<S: Serializer>(path: &[RouterId], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(path.iter().map(|router| BTreeMap::from([("router", router)])))
}

pub struct Draft {
    preview: Preview,
    node: bool,
    pace: Pace,
    /// Whether it moves routes, and so costs.
    is_routed: bool,
    /// Each with whether its protocol is one of those that are drained.
    maps: Vec<(Map, bool)>,
    forecasters: Vec<LspForecaster>,
}

impl Draft {
    pub(super) fn gather(
        world: &World,
        policy: &Policy,
        applicant: &Applicant,
        others: &Others,
    ) -> Self {
        let Applicant { spec, links, .. } = *applicant;
        let resources = spec.resources(world, links);
        let record = Record { held: links.clone(), ..Record::default() };
        let evidence = Evidence::gather(world, spec, &record, &resources, &mut Default::default());
        let mut preview = Preview { last_resort: evidence.is_last_resort(), ..Preview::default() };
        let objections = applicant.objections(world, &policy.guards, others, false);
        if objections.is_none() || !world.has_rates {
            preview.say("The agent has only just started, or an adjacency is forming. Loads and guards may be missing.");
        }
        let certain = |it: &Blocker| matches!(it.reason, Reason::LastResort | Reason::NotPresent);
        preview.blocker = evidence
            .blockers()
            .into_iter()
            .filter(certain)
            .chain(objections.into_iter().flatten())
            .collect();

        for link in links.intersection(&others.rerouted) {
            let state = if others.shut.contains(link) { "shut" } else { "being drained" };
            preview.say(format!(
                "{link} is {state} already, so this shows only what is left to move."
            ));
        }
        let protocols = || world.protocols_in(&spec.scope);
        let own = protocols()
            .flat_map(Protocol::own_prefixes)
            .filter(|(on, _)| spec.node || links.contains(on));
        preview.unreachable.extend(own.map(|(_, prefix)| prefix));
        let ends_sessions = || protocols().any(|it| !it.dependents_in_place(&resources).is_empty());
        if spec.evicts() && spec.leaves_routes(world.protocols) && ends_sessions() {
            preview.risk_loops("A link that loses its labels gets the maximum cost in one step.");
        }
        if !spec.node {
            let routes = protocols().flat_map(|it| {
                it.reroutes(links)
                    .into_iter()
                    .map(|reroute| RoutePreview { protocol: it.id(), reroute })
            });
            preview.route = routes.collect();
            preview.load = load::takers(world, &policy.guards, links);
        }
        let links = evidence.links.into_iter().map(|link| LinkPreview {
            neighbor: link.protocol.iter().find_map(|it| it.usage.neighbor),
            name: link.name,
            far_end_follows: None,
            cost: Vec::new(),
            far_end_cost: Vec::new(),
        });
        preview.link = links.collect();
        let maps = world.protocols.iter().flat_map(|protocol| {
            protocol.maps().into_iter().map(|map| (map, spec.scope.covers(&protocol.id())))
        });
        Self {
            preview,
            node: spec.node,
            pace: policy.loop_free,
            is_routed: !spec.leaves_routes(world.protocols),
            maps: maps.collect(),
            forecasters: protocols().filter_map(|it| it.forecast_lsps(&resources)).collect(),
        }
    }

    pub fn finish(self) -> Preview {
        let Self { mut preview, node, pace, is_routed, maps, forecasters } = self;
        if let Some((map, _)) = maps.first() {
            preview.lsp = forecasters.into_iter().flat_map(|forecast| forecast(&map.te)).collect();
        }
        if !node {
            preview.find_other_exits(&maps);
        }
        for (mut map, _) in maps.into_iter().filter(|(_, is_named)| is_routed && *is_named) {
            let is_used = |link: &&OwnLink| {
                preview.link.iter().any(|it| it.name == link.interface && it.neighbor.is_some())
            };
            let links = Vec::from_iter(map.links.iter().filter(is_used).cloned());
            match node {
                _ if links.is_empty() => continue,
                true => preview.find_ways_round_us(&map),
                false => preview.find_our_ways(&map, &links),
            }
            preview.plan_steps(&mut map, &links, pace, node);
        }
        // Of two protocols' ways between the same routers, the first is shown.
        let mut ends = BTreeSet::new();
        preview.detour.retain(|detour| ends.insert((detour.from, detour.to)));
        let lost = preview.route.iter().filter(|it| it.reroute.after.is_empty());
        preview.unreachable.extend(lost.map(|it| it.reroute.prefix));
        preview.admit_ignorance(node);
        // What is in the way comes first, and so is never left out.
        preview.lsp.sort_by_key(|lsp| lsp.fate != LspFate::NoPath);
        (preview.route_count, preview.lsp_count) = (preview.route.len(), preview.lsp.len());
        preview.route.truncate(MAX_LISTED);
        preview.lsp.truncate(MAX_LISTED);
        preview.unreachable = preview.unreachable.into_iter().take(MAX_LISTED).collect();
        preview
    }
}

type Tree = BTreeMap<Vertex, (Distance, Option<Vertex>)>;

fn detour(tree: &Tree, to: RouterId) -> Option<Detour> {
    let &(metric, _) = tree.get(&Vertex::Router(to))?;
    let back = std::iter::successors(Some(Vertex::Router(to)), |vertex| tree.get(vertex)?.1);
    let mut path = Vec::from_iter(back.filter_map(Vertex::router));
    path.reverse();
    Some(Detour { from: *path.first()?, to, metric, path })
}

impl Preview {
    fn say(&mut self, caveat: impl Into<String>) {
        let caveat = caveat.into();
        if !self.caveat.contains(&caveat) {
            self.caveat.push(caveat);
        }
    }

    fn risk_loops(&mut self, caveat: impl Into<String>) {
        self.loops = Loops::Possible;
        self.say(caveat);
    }

    /// A prefix of our own is not lost if another router offers it too.
    fn find_other_exits(&mut self, maps: &[(Map, bool)]) {
        for prefix in std::mem::take(&mut self.unreachable) {
            // What a border router offers in another area is only a way back to us.
            let mut exits = maps.iter().flat_map(|(map, _)| {
                let offers = map.prefixes.range((prefix, 0)..=(prefix, u64::MAX));
                let exits = offers
                    .filter(|((_, class), _)| *class != Map::SUMMARY)
                    .flat_map(|(_, it)| it.keys());
                exits.filter(|&&at| at != map.vertex())
            });
            match exits.next().is_some() {
                true => self.risk_loops(format!("Traffic for {prefix} moves to another router in one step, and can loop for a moment.")),
                false => drop(self.unreachable.insert(prefix)),
            }
        }
    }

    /// To each router that we now reach over `links`.
    fn find_our_ways(&mut self, map: &Map, links: &[OwnLink]) {
        let (root, addresses) = (map.vertex(), BTreeSet::from_iter(links.iter().map(|it| it.link)));
        let before = map.graph.shortest_paths(root, |edge| [addresses.contains(&edge.link)].into());
        let after = map.graph.tree(root, |from, edge| match from == root {
            true => !addresses.contains(&edge.link),
            false => !map.no_transit.contains(&from),
        });
        let moved = before.into_iter().filter(|(_, reach)| reach.first_hops.contains(&true));
        for router in moved.filter_map(|(vertex, _)| vertex.router()).take(MAX_LISTED) {
            match detour(&after, router) {
                Some(detour) => self.detour.push(detour),
                None => drop(self.cut_off_router.insert(router)),
            }
        }
    }

    /// Between each two neighbors whose shortest path is through this router.
    fn find_ways_round_us(&mut self, map: &Map) {
        let root = map.vertex();
        let onward = map.graph.tree(root, |_, _| true);
        let beside = |from| map.graph.edges(from).iter().map(|edge| edge.to);
        let across = |at: Vertex| beside(at).filter(move |_| at.router().is_none()).chain([at]);
        let neighbors =
            beside(root).flat_map(across).filter(|&it| it != root && it.router().is_some());
        let neighbors = BTreeSet::from_iter(neighbors);
        let mut largest = BTreeSet::new();
        for &from in &neighbors {
            let passes = |at| at == from || !map.no_transit.contains(&at);
            let after = map.graph.tree(from, |at, edge| edge.to != root && passes(at));
            let leads_to_us = |edge: &&AreaEdge| across(edge.to).any(|it| it == root);
            let to_us = map.graph.edges(from).iter().filter(leads_to_us).map(|it| it.cost).min();
            let through_us = |to| Some(Distance::from(to_us?) + onward.get(&Vertex::Router(to))?.0);
            let detours = neighbors
                .iter()
                .filter(|&&to| to != from)
                .filter_map(|to| detour(&after, to.router()?));
            let longer = detours.filter(|it| through_us(it.to).is_some_and(|now| now <= it.metric));
            self.detour.extend(longer.take(MAX_LISTED.saturating_sub(self.detour.len())));
            if after.len() > largest.len() {
                largest = after.into_keys().collect();
            }
        }
        let before = BTreeSet::from_iter(onward.into_keys());
        self.unreachable.extend(map.prefixes_lost(&before, &largest));
        let cut_off = before.difference(&largest).filter(|&&it| it != root);
        self.cut_off_router.extend(cut_off.filter_map(|it| it.router()));
    }

    /// Our own costs first, and then each far end's in turn.
    fn plan_steps(&mut self, map: &mut Map, links: &[OwnLink], pace: Pace, node: bool) {
        if map.has_other_areas {
            self.risk_loops(
                "Steps are planned area by area, so traffic between areas can loop for a moment.",
            );
        }
        if node && map.redistributes {
            self.risk_loops("Traffic for redistributed routes moves to another router in one step, and can loop for a moment.");
        }
        let obstacle = (!pace.enabled).then_some("loop-free steps are turned off");
        let own = links.iter().map(|it| ((it.link, it.to), it.cost)).collect();
        let ours = self.plan(map, map.vertex(), own, obstacle, pace);
        let mut theirs = BTreeMap::new();
        let far_ends =
            BTreeMap::from_iter(links.iter().filter(|_| !node).map(|it| (it.to, it.follows)));
        let takes_turns = far_ends.len() < 2 || far_ends.values().all(|&it| it == Follows::InSteps);
        if !takes_turns {
            self.risk_loops("The far ends may leave their links at the same moment, and traffic can then loop between them.");
        }
        for (neighbor, follows) in far_ends {
            let back =
                links.iter().filter(|it| it.to == neighbor).filter_map(|it| map.edge_back(it));
            let costs = back.map(|edge| (edge.name(), edge.cost)).collect();
            let obstacle = match follows {
                Follows::InSteps => None,
                Follows::AtOnce | Follows::Never => Some("it leaves a link in one step"),
                Follows::Unknown => Some("it is not known to leave a link in steps"),
            };
            theirs.insert(neighbor, self.plan(map, neighbor, costs, obstacle, pace));
        }
        for preview in &mut self.link {
            // Of several neighbors and protocols, the one that is least likely to follow is shown.
            let all = links.iter().filter(|link| link.interface == preview.name);
            let Some(link) = all.max_by_key(|link| link.follows) else { continue };
            if !preview.cost.is_empty() && (node || preview.far_end_follows >= Some(link.follows)) {
                continue;
            }
            preview.neighbor = link.to.router().or(preview.neighbor);
            preview.cost = ours.get(&(link.link, link.to)).cloned().unwrap_or_default();
            preview.far_end_follows = (!node).then_some(link.follows);
            let back = link.link_back.filter(|_| link.follows <= Follows::AtOnce);
            let steps = back.and_then(|back| theirs.get(&link.to)?.get(&(back, map.vertex())));
            preview.far_end_cost = steps.cloned().unwrap_or_default();
        }
    }

    /// The costs that each link would go through. It leaves them at the maximum in `map`.
    fn plan(
        &mut self,
        map: &mut Map,
        router: Vertex,
        costs: BTreeMap<EdgeName, u32>,
        obstacle: Option<&str>,
        pace: Pace,
    ) -> BTreeMap<EdgeName, Vec<u32>> {
        let series = Hazards::find(map, router, &costs).map(|hazards| hazards.series());
        let allowed = if obstacle.is_some() { 0 } else { pace.max_steps.into() };
        let obstacle = match &series {
            None => Some("the network is too large to be analysed"),
            Some(series) if series.len() > allowed => {
                obstacle.or(Some("it would take more than max-steps"))
            }
            Some(_) => None,
        };
        let series = series.unwrap_or_default();
        self.loops =
            self.loops.max(if series.is_empty() { Loops::Impossible } else { Loops::Avoided });
        if let Some(obstacle) = obstacle {
            self.risk_loops(format!("Traffic from {router} can loop for a moment: {obstacle}."));
        }
        let max = map.max_cost;
        let is_raised = |from, edge: &AreaEdge| from == router && costs.contains_key(&edge.name());
        map.graph = Arc::new(
            map.graph.with_costs(|from, edge| if is_raised(from, edge) { max } else { edge.cost }),
        );
        let steps = costs.into_iter().map(|(name, cost)| {
            let stops = series.iter().take(allowed).map(|lift| cost + lift);
            (
                name,
                [cost].into_iter().chain(stops).take_while(|&it| it < max).chain([max]).collect(),
            )
        });
        steps.collect()
    }

    /// What one router cannot know.
    fn admit_ignorance(&mut self, node: bool) {
        let unknown = self.link.iter().filter(|it| it.far_end_follows == Some(Follows::Unknown));
        for neighbor in BTreeSet::from_iter(unknown.filter_map(|it| it.neighbor)) {
            self.say(format!("It is not known whether {neighbor} will leave the link by itself. If not, a shutdown releases it."));
        }
        if !self.lsp.is_empty() {
            self.say("An LSP's path is for its head end to choose. Other routers' LSPs may have hops and exclusions that are not signalled.");
        }
        if !self.load.is_empty() {
            self.say("Loads are upper bounds, if traffic comes back the way that it goes and is shared evenly.");
        }
        if node || !self.route.is_empty() {
            self.say("Only this router's links are measured. Other routers' loads, static routes and policies are not known.");
        }
    }
}
