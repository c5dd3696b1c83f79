//! Where the LSPs on a resource would go, for a preview.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::codec::{AbstractNode, LspId};
use super::lsp::{Lsp, Role};
use super::{Instance, config, path};
use crate::drain::{LspFate, LspForecast, LspForecaster, Resource};
use crate::topology::{
    Bandwidth, Constraints, Demand, Exclusion, LinkEnd, RouterId, TeDatabase, TeEdge,
};

/// All that is needed of an LSP to find it another path.
struct Mover {
    id: LspId,
    name: Option<String>,
    /// If that is clear without a search.
    fate: Option<LspFate>,
    demand: Demand,
    /// Only its head end knows this.
    tunnel: Option<Arc<config::Tunnel>>,
    /// The ends of links that it is known to be on. A new LSP shares its bandwidth there.
    route: BTreeSet<LinkEnd>,
}

impl Instance {
    pub(super) fn forecaster(&self, resources: &BTreeSet<Resource>) -> LspForecaster {
        let (mut excluded, mut movers) = (BTreeSet::new(), BTreeMap::new());
        for resource in resources {
            let link = resource.interface().and_then(|name| self.links.get(name));
            let fellows = link.into_iter().flat_map(|link| self.fellows(link));
            let spare = fellows.filter(|it| {
                it.is_alive() && !resources.contains(&Resource::Link(it.name.clone()))
            });
            let spare = Vec::from_iter(spare);
            excluded.extend(match resource {
                Resource::Node => Some(Exclusion::Node(self.router_id)),
                Resource::Link(_) => link.map(|link| Exclusion::Link(self.near_end(link))),
                Resource::Label(..) | Resource::Target(_) => None,
            });
            for lsp in self.users(resource).iter().filter_map(|id| self.lsps.get(id)) {
                let claim = lsp.path.claim();
                let fate = match resource {
                    Resource::Node if lsp.role != Role::Transit => Some(LspFate::Cut),
                    Resource::Label(..) => Some(LspFate::StaysOnItsPath),
                    _ => spare
                        .iter()
                        .any(|it| it.has_room(lsp.id, claim, claim.holding))
                        .then_some(LspFate::StaysOnItsPath),
                };
                movers.insert(lsp.id, self.mover(lsp, fate));
            }
        }
        Box::new(move |database| forecast(database, &excluded, movers.into_values()))
    }

    fn mover(&self, lsp: &Lsp, fate: Option<LspFate>) -> Mover {
        let ahead = lsp.path.route.iter().filter_map(|hop| match hop.node {
            AbstractNode::Prefix(prefix) => Some(prefix.addr()),
            _ => None,
        });
        let behind = lsp.path.record.iter().flatten().filter_map(|hop| hop.address());
        let tunnel = match &lsp.role {
            Role::Head(name) => self.tunnels.all.get(name).map(|tunnel| tunnel.config.clone()),
            Role::Transit | Role::Tail => None,
        };
        let route = ahead.chain(behind).map(LinkEnd::Address).collect();
        Mover { id: lsp.id, name: lsp.name(), fate, demand: lsp.path.demand(), tunnel, route }
    }
}

/// Each LSP takes its bandwidth in turn, so that several do not all count on the same.
fn forecast(
    database: &TeDatabase,
    excluded: &BTreeSet<Exclusion>,
    movers: impl Iterator<Item = Mover>,
) -> Vec<LspForecast> {
    let mut taken = BTreeMap::<LinkEnd, (TeEdge, Bandwidth)>::new();
    let forecasts = movers.map(|mover| {
        let Demand { bandwidth, setup, .. } = mover.demand;
        let is_shared =
            |edge: &TeEdge| mover.route.contains(&edge.near) || mover.route.contains(&edge.far);
        let full = taken.values().filter(|(edge, gone)| {
            !is_shared(edge) && edge.attributes.available(setup) < *gone + bandwidth
        });
        let constraints = Constraints {
            demand: mover.demand,
            excluded: full
                .map(|(edge, _)| Exclusion::Link(edge.near))
                .chain(excluded.iter().copied())
                .collect(),
            shared: database
                .iter()
                .filter(|it| is_shared(it))
                .map(|edge| (edge.near, bandwidth))
                .collect(),
        };
        let (fate, edges) = match mover.fate {
            Some(fate) => (fate, Vec::new()),
            None => mover.search(database, constraints),
        };
        for edge in edges.iter().filter(|edge| !is_shared(edge)) {
            let (_, gone) = taken.entry(edge.near).or_insert((*edge, Bandwidth::ZERO));
            *gone = *gone + bandwidth;
        }
        let via =
            edges.first().map(|edge| edge.from).into_iter().chain(edges.iter().map(|edge| edge.to));
        LspForecast { id: mover.id.to_string(), name: mover.name, fate, path: via.collect() }
    });
    forecasts.collect()
}

impl Mover {
    fn search(&self, database: &TeDatabase, constraints: Constraints) -> (LspFate, Vec<TeEdge>) {
        let ends = [self.id.sender.address, self.id.session.endpoint];
        let [Some(head), Some(tail)]: [Option<RouterId>; 2] =
            ends.map(|it| database.owners(it.into()).next())
        else {
            return (LspFate::Unknown, Vec::new());
        };
        let edges = match &self.tunnel {
            Some(tunnel) => path::through_hops(database, head, tunnel, constraints, |_| 0)
                .ok()
                .map(|(edges, _)| edges),
            None => database.constrained_path(head, |edge| edge.to == tail, &constraints, |_| 0),
        };
        edges.map_or((LspFate::NoPath, Vec::new()), |edges| (LspFate::Moves, edges))
    }
}
