//! Which border router translates an NSSA's LSAs (RFC 3101 §3).

use std::collections::BTreeSet;
use std::time::Duration;

use super::Instance;
use super::codec::{Cost, Destination, ExternalLsa, Kind};
use super::config::AreaType;
use super::lsdb::Scope;
use super::spf::Calculation;
use crate::time::Time;
use crate::topology::{RouterId, Vertex};

/// RFC 3101 appendix D.
const TRANSLATOR_STABILITY_INTERVAL: Duration = Duration::from_secs(40);

/// Our part in translating one NSSA's LSAs.
pub struct Translator {
    duty: Duty,
    /// Another border router could do it, and is not being drained.
    pub has_rival: bool,
    pub lsas: Vec<ExternalLsa>,
}

#[derive(Clone, Copy, PartialEq)]
enum Duty {
    Elected,
    /// Another has been elected. We go on for a while, in case that does not last.
    Until(Time),
    Disabled,
}

impl Translator {
    pub fn deadline(&self) -> Option<Time> {
        if let Duty::Until(end) = self.duty { Some(end) } else { None }
    }

    /// Says whether its time has just run out.
    pub fn retire(&mut self, now: Time) -> bool {
        let is_due = self.deadline().is_some_and(|end| end <= now);
        self.duty = if is_due { Duty::Disabled } else { self.duty };
        is_due
    }
}

impl Instance {
    /// RFC 3101 §3.1.
    pub(super) fn elect_translators(&mut self, now: Time, found: &Calculation) {
        let mut earlier = std::mem::take(&mut self.translating);
        let nssas =
            self.areas.values().filter(|it| it.kind == AreaType::Nssa && self.is_border_router());
        let elected = nssas.map(|area| {
            let borders = found.border_routers.iter().filter(|(_, of)| *of == area.id);
            let rivals = Vec::from_iter(
                borders
                    .map(|&(router, _)| router)
                    .filter(|&it| self.path_to_boundary(found, it).is_some()),
            );
            let wins = |&it| it > self.router_id || self.lsdb.roles(area.id, it).always_translates;
            let duty = match earlier.remove(&area.id).map_or(Duty::Disabled, |it| it.duty) {
                _ if !rivals.iter().any(wins) => Duty::Elected,
                Duty::Elected => Duty::Until(now + TRANSLATOR_STABILITY_INTERVAL),
                unchanged => unchanged,
            };
            let graph = self.lsdb.graph(area.id, 0);
            let stays = |&rival: &RouterId| {
                graph.edges(Vertex::Router(rival)).iter().any(|it| it.cost < Cost::MAX.0.into())
            };
            let routes = found.routes.values().filter(|it| it.area == area.id);
            let lsas = routes.filter_map(|it| it.translation).filter(|_| duty != Duty::Disabled);
            (
                area.id,
                Translator { duty, has_rival: rivals.iter().any(stays), lsas: lsas.collect() },
            )
        });
        self.translating = elected.collect();
    }

    /// Whether others translate all that we do, where there are any who could.
    pub(super) fn is_relieved(&self) -> bool {
        let relieved = self.translating.values().filter(|it| it.has_rival);
        let mut ours = relieved.flat_map(|it| &it.lsas).peekable();
        ours.peek().is_none() || {
            let lsas = self.lsdb.all(Scope::Domain, Kind::External);
            let theirs = lsas.filter(|(id, _)| id.advertising_router != self.router_id);
            let theirs = BTreeSet::from_iter(theirs.filter_map(|(_, body)| body.destination()));
            ours.all(|lsa| theirs.contains(&Destination::Prefix(lsa.prefix)))
        }
    }
}
