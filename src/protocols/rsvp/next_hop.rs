//! Choosing where an LSP goes from here, and admitting it there (RFC 3209 §4.3.4, RFC 4201 §4).

use std::collections::BTreeSet;

use super::Instance;
use super::codec::{AbstractNode, ErrorCode, ErrorSpec, ExplicitHop, LabelSet};
use super::link::Link;
use super::lsp::{Lsp, Output, Role};
use crate::topology::{
    Bandwidth, Constraints, Exclusion, Igp, LinkEnd, Priority, RouterId, TeDatabase, TeEdge,
};

/// The explicit route that follows `edges`. An unnumbered link is named by the router that it
/// leaves (RFC 3477 §4.2).
pub fn explicit_route(edges: &[TeEdge]) -> impl Iterator<Item = ExplicitHop> {
    let ends = edges.iter().flat_map(|edge| match edge.far {
        LinkEnd::Address(_) => vec![edge.far],
        LinkEnd::Unnumbered(..) => vec![edge.near, LinkEnd::Address(edge.to.0)],
    });
    ends.map(ExplicitHop::strict)
}

fn routers_in(database: &TeDatabase, node: &AbstractNode) -> BTreeSet<RouterId> {
    match *node {
        AbstractNode::Prefix(prefix) => database.owners(prefix).collect(),
        AbstractNode::Unnumbered(router, _) => [router].into(),
        AbstractNode::Unknown(..) => BTreeSet::new(),
    }
}

impl Instance {
    pub(super) fn is_part_of(&self, node: &AbstractNode) -> bool {
        match *node {
            AbstractNode::Prefix(prefix) => self.addresses().any(|own| prefix.contains(&own)),
            AbstractNode::Unnumbered(router, _) => router == self.router_id,
            AbstractNode::Unknown(..) => false,
        }
    }

    /// The route from the first hop that is not this router, and the links that those before it
    /// leave us to choose from.
    fn beyond_us<'a>(
        &self,
        lsp: &Lsp,
        route: &'a [ExplicitHop],
    ) -> (&'a [ExplicitHop], Vec<&Link>) {
        let ours = route.iter().take_while(|hop| self.is_part_of(&hop.node)).count();
        let is_named = |link: &&Link| {
            let names = [self.near_end(link), LinkEnd::Address(link.address())];
            let arrives_on = self.fellows(link).any(|member| lsp.input(&member.name).is_some());
            let last = route[..ours].last().filter(|_| !arrives_on);
            last.is_some_and(|last| {
                names.iter().any(|&name| ExplicitHop::strict(name).node == last.node)
            })
        };
        let is_open = !self.links.values().any(|link| is_named(&link));
        let links =
            self.links.values().filter(|link| link.is_alive() && (is_open || is_named(link)));
        (&route[ours..], links.collect())
    }

    /// What a path that we find for `lsp` must meet.
    fn constraints(&self, database: &TeDatabase, lsp: &Lsp) -> Constraints {
        let recorded = lsp.path.record.iter().flatten().filter_map(|hop| hop.address());
        let behind = recorded.chain([lsp.id.sender.address, lsp.path.hop.address]);
        let behind = behind.flat_map(|address| database.owners(address.into()));
        let siblings = self.lsps.range(lsp.id.session.lsps()).map(|(_, sibling)| sibling);
        Constraints {
            demand: lsp.path.demand(),
            excluded: self.avoided.iter().chain(behind.map(Exclusion::Node)).collect(),
            shared: siblings.chain([lsp]).flat_map(Lsp::shared).collect(),
        }
    }

    /// §4.3.4.2: the hops to put before a loose one.
    fn expand(
        &self,
        igp: &dyn Igp,
        lsp: &Lsp,
        next: &ExplicitHop,
    ) -> Option<(Vec<ExplicitHop>, Vec<TeEdge>)> {
        let database = igp.te_database();
        let targets = routers_in(database, &next.node);
        // Beyond the TE database, IP knows the way.
        if let (true, AbstractNode::Prefix(prefix)) = (targets.is_empty(), &next.node) {
            let gateway = igp.next_hop(prefix.addr())?.gateway;
            return Some((vec![ExplicitHop::strict(LinkEnd::Address(gateway))], Vec::new()));
        }
        let (arrives, constraints) =
            (|edge: &TeEdge| targets.contains(&edge.to), self.constraints(database, lsp));
        let edges = database
            .constrained_path(self.router_id, arrives, &constraints, |edge| self.load(edge))?;
        Some((explicit_route(&edges).collect(), edges))
    }

    /// How many LSPs leave on one of our links.
    pub(super) fn load(&self, edge: &TeEdge) -> usize {
        let links = self.links.values().filter(|link| self.near_end(link) == edge.near);
        links.map(|link| link.leaving.lsps().len()).sum()
    }

    /// §4.3.4.1. Where there is no explicit route left, the endpoint is a loose hop.
    pub(super) fn choose(&self, igp: &dyn Igp, lsp: &Lsp) -> Result<Output, ErrorSpec> {
        let (rest, links) = self.beyond_us(lsp, &lsp.path.route);
        let endpoint = ExplicitHop::loose(lsp.id.session.endpoint);
        let next = rest.first().unwrap_or(&endpoint);
        let (route, links, expansion) = match next {
            ExplicitHop { node: AbstractNode::Unknown(..), .. } => {
                return Err(self.error(ErrorCode::BAD_EXPLICIT_ROUTE));
            }
            ExplicitHop { is_loose: false, .. } => (rest.to_vec(), links, Vec::new()),
            ExplicitHop { is_loose: true, .. } => {
                let code =
                    if rest.is_empty() { ErrorCode::NO_ROUTE } else { ErrorCode::BAD_LOOSE_NODE };
                let (mut route, expansion) =
                    self.expand(igp, lsp, next).ok_or_else(|| self.error(code))?;
                route.extend_from_slice(rest);
                let (route, links) = self.beyond_us(lsp, &route);
                (route.to_vec(), links, expansion)
            }
        };
        let links = route.first().map(|next| leading_to(igp.te_database(), &next.node, links));
        let link = self.pick(lsp, links.unwrap_or_default())?;
        // The next hop picks the label, and a channel that we hold is out of service both ways.
        let held = Vec::from_iter(link.held_labels.iter().copied());
        let label_sets =
            link.config.channels().filter(|_| !held.is_empty()).map(|_| LabelSet::without(held));
        let label_sets = Vec::from_iter(label_sets);
        let (link, path) = (link.name.clone(), lsp.path.clone());
        Ok(Output { link, path, route, expansion, label_sets, reserved: None })
    }

    /// The best of several links to the next hop, or the first one's fault.
    fn pick<'a>(&self, lsp: &Lsp, links: Vec<&'a Link>) -> Result<&'a Link, ErrorSpec> {
        let faults: Vec<_> = links.iter().map(|link| self.fault(lsp, link)).collect();
        let fit = links.iter().zip(&faults).filter(|(_, fault)| fault.is_none());
        let best = fit.map(|(&link, _)| link).min_by_key(|link| {
            let preempts = !link.has_room(lsp.id, lsp.path.claim(), Priority::WEAKEST);
            let is_elsewhere = !link.leaving.has_session(lsp.id.session);
            (self.is_shunned(link), preempts, is_elsewhere, link.leaving.lsps().len())
        });
        // That a link is being shut down matters less than why the others will not do.
        let fault =
            faults.into_iter().flatten().min_by_key(|fault| fault.code.is_reroute_request());
        best.ok_or_else(|| fault.unwrap_or_else(|| self.error(ErrorCode::BAD_STRICT_NODE)))
    }

    /// Whether either end wants the link left.
    pub(super) fn is_shunned(&self, link: &Link) -> bool {
        link.is_held
            || link.adjacent.is_some_and(|far| {
                far.is_draining
                    || self.avoided.contains(Exclusion::Link(LinkEnd::Address(far.address)))
            })
    }

    fn fault(&self, lsp: &Lsp, link: &Link) -> Option<ErrorSpec> {
        let demand = lsp.path.demand();
        let code = if link.config.switching != demand.switching {
            ErrorCode::SWITCHING_TYPE
        } else if !demand.affinities.allow(link.config.admin_group) {
            ErrorCode::NO_ROUTE
        } else if !link.leaving.contains(lsp.id) && !self.admits(link, lsp.id.session) {
            return Some(self.request_for(&self.shutdowns.resource_of(link), link, false));
        } else if !link.has_room(lsp.id, lsp.path.claim(), demand.setup) {
            ErrorCode::NO_BANDWIDTH
        } else {
            return None;
        };
        Some(self.error_on(code, link))
    }

    pub(super) fn route_if_changed(
        &mut self,
        igp: &dyn Igp,
        lsp: &mut Lsp,
    ) -> Result<(), ErrorSpec> {
        let newest = lsp.outputs.last();
        if lsp.role == Role::Tail || newest.is_some_and(|it| it.path.is_routed_like(&lsp.path)) {
            return Ok(());
        }
        let output = self.choose(igp, lsp).inspect_err(|error| {
            // Whoever chose this path has old figures (RFC 3630 §3).
            let is_short = error.code == ErrorCode::NO_BANDWIDTH;
            self.te_links.values_mut().for_each(|te| te.is_urgent |= is_short);
        })?;
        self.take(lsp, output);
        Ok(())
    }

    /// Makes `output` the newest, at the cost of weaker LSPs if need be.
    pub(super) fn take(&mut self, lsp: &mut Lsp, mut output: Output) {
        if let Some(place) = lsp.output(&output.link) {
            output.reserved = lsp.outputs.remove(place).reserved;
        }
        let Some(link) = self.links.get_mut(&output.link) else { return };
        let (claim, setup) = (lsp.path.claim(), lsp.path.demand().setup);
        let grows = link.leaving.growth(lsp.id, claim, Priority::WEAKEST) > Bandwidth::ZERO;
        link.leaving.set(lsp.id, Some(claim));
        let victims = match grows && link.config.channels().is_none() {
            true => link.leaving.preempt(lsp.id.session, setup, link.config.reservable()),
            false => BTreeSet::new(),
        };
        let error = self.error_on(ErrorCode::PREEMPTED, &self.links[&output.link]);
        lsp.outputs.push(output);
        lsp.switched = Default::default();
        for victim in victims {
            self.with_lsp(victim, |this, victim| this.abort(victim, error.clone(), &[]));
        }
    }
}

/// Those of `links` that lead to `node`. An address of the link itself names that link alone.
fn leading_to<'a>(
    database: &TeDatabase,
    node: &AbstractNode,
    mut links: Vec<&'a Link>,
) -> Vec<&'a Link> {
    let is_named = |link: &&Link| match (node, link.peer) {
        (AbstractNode::Prefix(prefix), Some(peer)) => prefix.contains(&peer),
        _ => false,
    };
    if links.iter().any(is_named) {
        links.retain(is_named);
        return links;
    }
    let routers = routers_in(database, node);
    links.retain(|link| {
        link.adjacent.is_some_and(|far| match node {
            AbstractNode::Prefix(prefix) if prefix.contains(&far.router_id.0) => true,
            _ => routers.contains(&far.router_id),
        })
    });
    links
}

impl Lsp {
    /// What a new LSP of the same tunnel would share with it, on the links that we chose for it.
    pub(super) fn shared(&self) -> impl Iterator<Item = (LinkEnd, Bandwidth)> {
        let claim = self.path.claim();
        let edges = self.outputs.iter().flat_map(|output| &output.expansion);
        edges.filter(move |_| claim.is_shared).map(move |edge| (edge.near, claim.bandwidth))
    }
}
