//! Having a PCE compute a tunnel's path (RFC 5817 §4.2). Without an answer, we compute it ourselves.

use std::collections::{BTreeMap, BTreeSet};

use super::Instance;
use super::codec::ExplicitHop;
use super::config::{Computer, TunnelName};
use super::path::{Found, exclusions_of};
use super::reroute::crosses;
use super::tunnel::Tunnel;
use crate::topology::pce::{PathAnswer, PathRequest, Ticket, Waypoint};
use crate::topology::{Exclusion, LinkEnd, RouterId, Switching, TeDatabase, TeEdge};

#[derive(Default)]
pub struct Consultations {
    pub is_available: bool,
    last_ticket: Ticket,
    askers: BTreeMap<Ticket, TunnelName>,
    outbox: Vec<(Ticket, PathRequest)>,
}

/// A tunnel's last request.
pub struct Consultation {
    ticket: Ticket,
    request: PathRequest,
    pub answer: Option<PathAnswer>,
}

pub enum Advice {
    Awaited,
    Path(Found),
    NoPath,
    None,
}

impl Instance {
    /// Takes in what the PCEs have said, and whether there is one to ask.
    pub fn hear_pce(&mut self, is_available: bool, answers: Vec<(Ticket, PathAnswer)>) {
        if !std::mem::replace(&mut self.consultations.is_available, is_available) && is_available {
            self.tunnels.note_new_adviser();
        }
        for (ticket, answer) in answers {
            let Some(name) = self.consultations.askers.remove(&ticket) else { continue };
            let asked = self.tunnels.all.get_mut(&name).and_then(|it| it.consultation.as_mut());
            if let Some(asked) = asked.filter(|asked| asked.ticket == ticket) {
                asked.answer = Some(answer);
                self.tunnels.wake(&name);
            }
        }
    }

    pub fn take_path_requests(&mut self) -> Vec<(Ticket, PathRequest)> {
        std::mem::take(&mut self.consultations.outbox)
    }

    /// `None` if no PCE is to be asked. A request cannot say that a hop is strict.
    fn request_for_path(&self, database: &TeDatabase, tunnel: &Tunnel) -> Option<PathRequest> {
        let config = &tunnel.config;
        let is_wanted = self.consultations.is_available
            && (config.path_computation, config.switching) == (Computer::Pce, Switching::Packet)
            && config.hop.iter().all(|hop| hop.loose)
            && !self.is_ours(config.destination);
        let replaces = tunnel.current.as_ref().and_then(|current| {
            let recorded = self.lsps.get(&current.lsp)?.active()?.1.record.iter().flatten();
            Some((recorded.filter_map(|hop| hop.as_link()).collect(), current.config.bandwidth))
        });
        is_wanted.then(|| {
            let avoided = self.avoided.iter().chain(tunnel.failed_at.iter().copied());
            let ends = [self.router_id, RouterId(config.destination)].map(Exclusion::Node);
            PathRequest {
                from: self.router_id.0,
                to: config.destination,
                demand: config.demand(),
                hold: config.hold_priority,
                through: config.hop.iter().map(|hop| hop.address).collect(),
                excluded: avoided
                    .chain(exclusions_of(database, config))
                    .filter(|it| !ends.contains(it))
                    .collect(),
                replaces,
            }
        })
    }

    /// An answer counts only if the question is still the same.
    pub(super) fn consult(&mut self, database: &TeDatabase, tunnel: &mut Tunnel) -> Advice {
        let earlier = tunnel.consultation.take();
        let Some(request) = self.request_for_path(database, tunnel) else { return Advice::None };
        match earlier.and_then(|it| Some((it.answer?, it.request == request))) {
            Some((PathAnswer::None, _)) => Advice::None,
            Some((PathAnswer::NoPath, true)) => Advice::NoPath,
            Some((PathAnswer::Path(route), true)) => {
                let edges = follow(database, self.router_id, &route);
                let names = route.iter().flat_map(|hop| {
                    let router = match hop.end {
                        LinkEnd::Address(address) => RouterId(address),
                        LinkEnd::Unnumbered(router, _) => router,
                    };
                    [Exclusion::Link(hop.end), Exclusion::Node(router)]
                });
                let passed = edges.iter().map(|edge| Exclusion::Node(edge.to));
                let named = BTreeSet::from_iter(names.chain(passed));
                if request.excluded.iter().any(|it| named.contains(it) || crosses(&edges, *it)) {
                    tracing::warn!(
                        "the PCE's path for {} has what it was to leave out",
                        tunnel.config.name
                    );
                    return Advice::None;
                }
                let route = route.iter().map(|hop| ExplicitHop {
                    is_loose: hop.is_loose,
                    ..ExplicitHop::strict(hop.end)
                });
                Advice::Path(Found {
                    config: tunnel.config.clone(),
                    edges,
                    route: route.collect(),
                    by: Computer::Pce,
                })
            }
            _ => {
                let Consultations { last_ticket: ticket, askers, outbox, .. } =
                    &mut self.consultations;
                *ticket = Ticket(ticket.0.checked_add(1).unwrap_or(1));
                askers.insert(*ticket, tunnel.config.name.clone());
                outbox.push((*ticket, request.clone()));
                tunnel.consultation = Some(Consultation { ticket: *ticket, request, answer: None });
                Advice::Awaited
            }
        }
    }
}

/// The links of a route, for as far as it is strict and in the TE database.
fn follow(database: &TeDatabase, head: RouterId, route: &[Waypoint]) -> Vec<TeEdge> {
    let mut edges = Vec::<TeEdge>::new();
    for &Waypoint { end, .. } in route.iter().take_while(|hop| !hop.is_loose) {
        let at = edges.last().map_or(head, |edge| edge.to);
        let router =
            if let LinkEnd::Address(address) = end { database.router_named(address) } else { None };
        if router == Some(at) || edges.last().is_some_and(|edge| edge.far == end) {
            continue;
        }
        let named = database
            .edges(at)
            .iter()
            .filter(|it| it.near == end || it.far == end || Some(it.to) == router);
        let Some(edge) = named.min_by_key(|edge| edge.metric()) else { break };
        edges.push(*edge);
    }
    edges
}
