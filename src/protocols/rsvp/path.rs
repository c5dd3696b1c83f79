//! A tunnel's next LSP: its path through the TE database, and its first Path message.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use super::Instance;
use super::codec::{
    ExplicitHop, Hop, LabelRequest, LspId, Object, Path, Sender, Session, SessionAttribute,
    TrafficSpec,
};
use super::config::{self, Computer};
use super::lsp::{Lsp, Role};
use super::next_hop::explicit_route;
use super::reroute::crosses;
use super::tunnel::{Attempt, Tunnel};
use crate::time::Time;
use crate::topology::{Affinities, Constraints, Exclusion, LinkEnd, RouterId, TeDatabase, TeEdge};

pub struct Found {
    pub config: Arc<config::Tunnel>,
    pub edges: Vec<TeEdge>,
    pub route: Vec<ExplicitHop>,
    pub by: Computer,
}

impl Instance {
    fn constraints_of(&self, tunnel: &Tunnel, config: &config::Tunnel) -> Constraints {
        let failed = tunnel.failed_at.iter().copied();
        let shared = tunnel.ended.iter().chain(&tunnel.current).flat_map(|attempt| {
            attempt.edges.iter().map(|edge| (edge.near, attempt.config.bandwidth))
        });
        Constraints {
            demand: config.demand(),
            excluded: self.avoided.iter().chain(failed).collect(),
            shared: shared.collect(),
        }
    }

    /// An error is for people.
    pub(super) fn find_path(
        &self,
        database: &TeDatabase,
        tunnel: &Tunnel,
        config: &Arc<config::Tunnel>,
    ) -> Result<Found, String> {
        if self.is_ours(config.destination) {
            return Err("its destination is this router".into());
        }
        let constraints = self.constraints_of(tunnel, config);
        let (edges, rest) =
            through_hops(database, self.router_id, config, constraints, |edge| self.load(edge))?;
        let route = explicit_route(&edges).chain(rest).collect();
        Ok(Found { config: config.clone(), edges, route, by: Computer::Local })
    }

    pub(super) fn signal(&mut self, now: Time, tunnel: &mut Tunnel, found: Found) -> Attempt {
        let (config, address) = (found.config, self.router_id.0);
        tunnel.last_lsp_id = tunnel.last_lsp_id.checked_add(1).unwrap_or(1);
        let lsp = LspId {
            session: Session {
                endpoint: config.destination,
                tunnel_id: tunnel.id,
                extended_id: address,
            },
            sender: Sender { address, lsp_id: tunnel.last_lsp_id },
        };
        let mtus = found.edges.iter().filter_map(|edge| Some(edge.attributes.capability?.mtu));
        let path = Path {
            lsp,
            hop: Hop { address, handle: 0, tlvs: Vec::new() },
            refresh: self.policy.refresh_interval,
            route: found.route,
            request: LabelRequest::new(config.switching),
            label_sets: Vec::new(),
            attribute: Some(SessionAttribute {
                affinities: Some(config.affinities).filter(|it| *it != Affinities::default()),
                setup: config.setup_priority,
                holding: config.hold_priority,
                flags: SessionAttribute::SE_STYLE | SessionAttribute::LABEL_RECORDING,
                name: config.name.0.as_bytes().to_vec().into(),
            }),
            traffic: TrafficSpec::new(
                config.bandwidth,
                mtus.filter(|&mtu| mtu > 0).min().unwrap_or(1500),
            ),
            record: Some(Vec::new()),
            others: Vec::from_iter(config.boundary_rerouting.then_some(Object::BOUNDARY_REROUTING)),
        };
        self.lsps.insert(lsp, Lsp::new(Role::Head(config.name.clone()), Arc::new(path)));
        self.with_lsp(lsp, |_, _| {});
        Attempt { lsp, edges: found.edges, config, started: now, computed_by: found.by }
    }
}

pub fn exclusions_of(
    database: &TeDatabase,
    config: &config::Tunnel,
) -> impl Iterator<Item = Exclusion> {
    config.exclude.iter().map(|&address| {
        let router = database.router_named(address);
        router.map_or(Exclusion::Link(LinkEnd::Address(address)), Exclusion::Node)
    })
}

/// Through each configured hop in turn, and then to the destination. It also gives the hops that are
/// left to others. An error is for people.
pub fn through_hops(
    database: &TeDatabase,
    head: RouterId,
    config: &config::Tunnel,
    mut constraints: Constraints,
    load: impl Fn(&TeEdge) -> usize,
) -> Result<(Vec<TeEdge>, Vec<ExplicitHop>), String> {
    let last = config::Hop { address: config.destination, loose: true };
    let mut hops = config.hop.iter().copied().chain([last]);
    let owner = |address: Ipv4Addr| database.owners(address.into()).next();
    constraints.excluded.extend(exclusions_of(database, config));
    let unwanted = constraints.excluded.clone();
    // No router is passed twice, so none is passed on the way to an earlier hop.
    let stops = hops.clone().filter_map(|hop| owner(hop.address)).chain([head]);
    constraints.excluded.extend(stops.map(Exclusion::Node));

    let mut edges = Vec::<TeEdge>::new();
    for hop in hops.by_ref() {
        let at = edges.last().map_or(head, |edge| edge.to);
        let to = owner(hop.address)
            .ok_or_else(|| format!("{} is not in the TE database", hop.address))?;
        if to == at
            && (hop.loose
                || !database
                    .edges(at)
                    .iter()
                    .any(|edge| edge.near == LinkEnd::Address(hop.address)))
        {
            continue;
        }
        let leg = leg(database, at, (hop, to), &constraints, &load);
        let leg = leg
            .ok_or_else(|| format!("no path from {at} to {} meets its constraints", hop.address))?;
        constraints.excluded.extend(leg.iter().map(|edge| Exclusion::Node(edge.to)));
        edges.extend(leg);
        if hop.loose && !config.expand_loose_hops {
            break;
        }
    }
    let routers: BTreeSet<_> = edges.iter().map(|edge| edge.to).chain([head]).collect();
    let is_whole = hops.clone().next().is_none();
    let ends_at = edges.last().filter(|_| !is_whole).map(|edge| Exclusion::Node(edge.to));
    if routers.len() <= edges.len() {
        return Err("its hops lead through one router twice".into());
    }
    if unwanted.iter().any(|&it| crosses(&edges, it) || ends_at == Some(it)) {
        return Err("one of its hops is to be avoided".into());
    }
    let rest =
        hops.map(|hop| ExplicitHop { is_loose: hop.loose, ..ExplicitHop::loose(hop.address) });
    Ok((edges, rest.collect()))
}

/// A strict hop is one link away. Either of a link's addresses names that very link.
fn leg(
    database: &TeDatabase,
    from: RouterId,
    (hop, to): (config::Hop, RouterId),
    constraints: &Constraints,
    load: impl Fn(&TeEdge) -> usize,
) -> Option<Vec<TeEdge>> {
    let (named, is_router) =
        (LinkEnd::Address(hop.address), database.router_named(hop.address).is_some());
    let arrives = |edge: &TeEdge| match hop.loose {
        true => edge.to == to,
        false if is_router => edge.from == from && edge.to == to,
        false => edge.from == from && (edge.near == named || edge.far == named),
    };
    database.constrained_path(from, arrives, constraints, load)
}
