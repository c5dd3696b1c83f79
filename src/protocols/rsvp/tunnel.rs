//! The head end: keeping each tunnel up, and moving it without a break (RFC 3209 §4.6.4,
//! RFC 5710 §2.3).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::Instance;
use super::codec::{ErrorSpec, InterfaceTlv, LspId};
use super::config::{self, Computer};
use super::consult::{Advice, Consultation};
use super::path::Found;
use super::reroute::{crosses, exclusions};
use crate::dataplane::{Egress, Ingress};
use crate::protocols::mpls::Status;
use crate::time::{Since, Time};
use crate::topology::{Exclusion, Igp, TeDatabase, TeEdge};

/// Long enough for several retransmissions.
const SETUP_TIMEOUT: Duration = Duration::from_secs(20);
/// The pause after a failure doubles from the first to the second.
const BACKOFF: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(30)];
/// A tunnel that has failed this often is not about to come up.
const QUICK_TRIES: u32 = 4;
/// Why a tunnel is to get a new LSP. The greater reason wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// Only if there is a cheaper path.
    Improvement,
    /// A router has asked. Without another path, that is discarded.
    Reroute,
    /// It has none, or one that does not fit its configuration.
    Setup,
}

pub struct Attempt {
    pub lsp: LspId,
    /// As much of its path as we have chosen.
    pub edges: Vec<TeEdge>,
    /// The tunnel's may have changed since.
    pub config: Arc<config::Tunnel>,
    pub started: Time,
    pub computed_by: Computer,
}

pub struct Tunnel {
    pub config: Arc<config::Tunnel>,
    /// One that was deleted stays until its packets have arrived.
    pub is_configured: bool,
    pub id: u16,
    pub last_lsp_id: u16,
    pub current: Option<Attempt>,
    pub next: Option<Attempt>,
    /// The last that has failed. The TE database may not show yet that its bandwidth is free.
    pub ended: Option<Attempt>,
    pub consultation: Option<Consultation>,
    pub retiring: Vec<LspId>,
    switched: Since,
    routed: BTreeSet<Ipv4Net>,
    pub need: Option<Need>,
    /// Its current LSP has been asked to move.
    is_asked: bool,
    /// `None` waits for the TE database to change.
    pub due: Option<Time>,
    failures: u32,
    /// The improvements that have failed since the last move. Each changes the TE database, and so
    /// would call for the next at once.
    pub vain_improvements: u32,
    /// Where the attempts since the last success have failed (RFC 4920 §6.4.1).
    pub failed_at: BTreeSet<Exclusion>,
    pub errors: Vec<(LspId, ErrorSpec)>,
    pub last_error: Option<String>,
    pub moves: u32,
    pub wake_at: Option<Time>,
    /// It waits its turn to compute a path.
    pub is_queued: bool,
}

impl Tunnel {
    pub fn new(config: Arc<config::Tunnel>, id: u16, last_lsp_id: u16) -> Self {
        Self {
            config,
            is_configured: true,
            id,
            last_lsp_id,
            current: None,
            next: None,
            ended: None,
            consultation: None,
            retiring: Vec::new(),
            switched: Since::default(),
            routed: BTreeSet::new(),
            need: None,
            is_asked: false,
            due: None,
            failures: 0,
            vain_improvements: 0,
            failed_at: BTreeSet::new(),
            errors: Vec::new(),
            last_error: None,
            moves: 0,
            wake_at: None,
            is_queued: false,
        }
    }

    pub fn is_busy(&self) -> bool {
        self.next.is_some()
            || !self.retiring.is_empty()
            || self.due.is_some() && self.failures < QUICK_TRIES && self.vain_improvements == 0
    }

    pub fn start_afresh(&mut self, need: Need) {
        (self.need, self.due, self.failures) = (Some(need), Some(Time::START), 0);
    }

    pub fn give_up(&mut self) {
        (self.need, self.due, self.is_asked) = (None, None, false);
        self.failed_at.clear();
        (self.ended, self.consultation) = (None, None);
    }

    fn back_off(&mut self, now: Time) {
        self.due = Some(now + (BACKOFF[0] * (1 << self.failures.min(10))).min(BACKOFF[1]));
        self.failures = self.failures.saturating_add(1);
        if self.need == Some(Need::Improvement) {
            self.vain_improvements = self.vain_improvements.saturating_add(1);
            self.give_up();
        }
    }

    /// An LSP that has been left must be gone before the next move begins.
    fn start_time(&self) -> Option<Time> {
        let is_free = self.next.is_none() && (self.retiring.is_empty() || self.current.is_none());
        let is_asking = self.consultation.as_ref().is_some_and(|it| it.answer.is_none());
        self.due.filter(|_| is_free && !is_asking && self.is_configured)
    }
}

/// What the next attempt should leave out, after `error` has ended one along `edges`.
fn blame(database: &TeDatabase, edges: &[TeEdge], error: &ErrorSpec) -> BTreeSet<Exclusion> {
    let mut named = exclusions(database, error);
    named.retain(|&exclusion| crosses(edges, exclusion));
    let reporter = database.owners(error.node.into()).next();
    let is_arriving = error.tlvs.iter().any(|tlv| matches!(tlv, InterfaceTlv::Incoming(_)));
    let leaving = edges.iter().find(|edge| Some(edge.from) == reporter && !is_arriving);
    let nearest = leaving.or_else(|| edges.iter().find(|edge| Some(edge.to) == reporter));
    if named.is_empty() {
        named.extend(nearest.map(|edge| Exclusion::Link(edge.near)));
    }
    named
}

impl Instance {
    /// Says whether there was any to attend to. `paths` counts those that this advance has computed.
    pub(super) fn step_tunnels(&mut self, now: Time, igp: &dyn Igp, paths: &mut usize) -> bool {
        let Some(name) = self.tunnels.awake.pop_first() else { return false };
        let Some(mut tunnel) = self.tunnels.all.remove(&name) else { return true };
        for (lsp, error) in std::mem::take(&mut tunnel.errors) {
            self.heed(now, igp.te_database(), &mut tunnel, lsp, &error);
        }
        self.promote(now, &mut tunnel);
        self.route(&mut tunnel);
        let retire_at = self.retire_lsps(now, &mut tunnel);
        if tunnel.start_time().is_some_and(|due| due <= now)
            && self.tunnels.take_turn(now, &mut tunnel, paths)
        {
            self.start(now, igp.te_database(), &mut tunnel);
        }

        let timeout = tunnel.next.as_ref().map(|next| next.started + SETUP_TIMEOUT);
        let start = tunnel.start_time().filter(|_| !tunnel.is_queued);
        self.unpublished.tunnels.insert(name.clone());
        self.tunnels.put_back(
            name,
            tunnel,
            [retire_at, timeout, start].into_iter().flatten().min(),
        );
        true
    }

    fn tear(&mut self, lsp: LspId) {
        self.with_lsp(lsp, |this, lsp| this.remove(lsp, &[]));
    }

    fn heed(
        &mut self,
        now: Time,
        database: &TeDatabase,
        tunnel: &mut Tunnel,
        lsp: LspId,
        error: &ErrorSpec,
    ) {
        if let Some(failed) = tunnel.next.take_if(|next| next.lsp == lsp) {
            self.tear(lsp);
            tunnel.failed_at.extend(blame(database, &failed.edges, error));
            (tunnel.last_error, tunnel.ended) = (Some(error.to_string()), Some(failed));
            return tunnel.back_off(now);
        }
        let Some(current) = tunnel.current.as_ref().filter(|current| current.lsp == lsp) else {
            return;
        };
        let need = if error.code.is_reroute_request() && !error.is_state_removed {
            let named = exclusions(database, error);
            self.avoided.add(database, &named, now + self.policy.reroute.avoid_time);
            let mut tails = database.owners(lsp.session.endpoint.into());
            // No path avoids its own end.
            if tails.any(|tail| named.contains(&Exclusion::Node(tail))) {
                return;
            }
            tunnel.is_asked = true;
            tunnel.due = tunnel.due.or(Some(now));
            Need::Reroute
        } else {
            tracing::warn!("the tunnel {} needs another LSP: {error}", tunnel.config.name);
            tunnel.failed_at.extend(blame(database, &current.edges, error));
            tunnel.last_error = Some(error.to_string());
            Need::Setup
        };
        if Some(need) > tunnel.need {
            tunnel.start_afresh(need);
        }
    }

    fn is_up(&self, attempt: &Attempt) -> bool {
        self.lsps.get(&attempt.lsp).is_some_and(|lsp| lsp.active().is_some())
    }

    /// Makes the next LSP the current one when it is up, and lets go of what has failed.
    fn promote(&mut self, now: Time, tunnel: &mut Tunnel) {
        if !tunnel.is_configured {
            let attempts = tunnel.current.take().into_iter().chain(tunnel.next.take());
            tunnel.retiring.extend(attempts.map(|attempt| attempt.lsp));
            return tunnel.give_up();
        }
        if let Some(dead) = tunnel.current.take_if(|current| !self.is_up(current)) {
            self.tear(dead.lsp);
            tunnel.ended = Some(dead);
            tunnel.last_error.get_or_insert_with(|| "its reservation has ended".into());
        }
        if let Some(next) = tunnel.next.take_if(|next| self.is_up(next)) {
            let is_as_configured = next.config.signals_like(&tunnel.config);
            let left = tunnel.current.replace(next);
            tunnel.moves = tunnel.moves.wrapping_add(left.is_some().into());
            tunnel.retiring.extend(left.map(|left| left.lsp));
            (tunnel.last_error, tunnel.switched, tunnel.vain_improvements) = Default::default();
            tunnel.give_up();
            if !is_as_configured {
                tunnel.start_afresh(Need::Setup);
            }
        } else if let Some(late) = tunnel.next.take_if(|next| next.started + SETUP_TIMEOUT <= now) {
            self.tear(late.lsp);
            tunnel.last_error = Some("its Path was not answered".into());
            tunnel.back_off(now);
        }
        if tunnel.current.is_none() && tunnel.need < Some(Need::Setup) {
            tunnel.start_afresh(Need::Setup);
        }
    }

    fn tunnel_egress(&self, tunnel: &Tunnel) -> Option<Egress> {
        self.egress(self.lsps.get(&tunnel.current.as_ref()?.lsp)?).filter(|_| self.mpls.is_ok())
    }

    fn route(&mut self, tunnel: &mut Tunnel) {
        let egress = self.tunnel_egress(tunnel);
        let wanted = egress.as_ref().map(|_| tunnel.config.prefixes()).unwrap_or_default();
        for &prefix in tunnel.routed.union(&wanted) {
            let egress = egress.clone().filter(|_| wanted.contains(&prefix));
            let displaced = self.forwarding.route(prefix, &tunnel.config.name, egress);
            self.unpublished.tunnels.extend(displaced);
        }
        tunnel.routed = wanted;
    }

    /// Whether the platform has said that it sends all of the tunnel's prefixes into its LSP.
    pub(super) fn is_forwarding(&self, tunnel: &Tunnel) -> bool {
        self.tunnel_egress(tunnel).is_some_and(|egress| {
            let status = |&prefix| self.forwarding.table.status(&Ingress::Prefix(prefix), &egress);
            tunnel.routed.iter().all(|prefix| status(prefix) == Status::Installed)
        })
    }

    /// Tears down what has been left, once its last packets have had time to arrive. Until then it
    /// says when that will be.
    fn retire_lsps(&mut self, now: Time, tunnel: &mut Tunnel) -> Option<Time> {
        let egress = self.tunnel_egress(tunnel);
        let is_switched = tunnel.routed.iter().all(|&prefix| {
            let route = Ingress::Prefix(prefix);
            let status = egress.as_ref().map(|egress| self.forwarding.table.status(&route, egress));
            status == Some(Status::Installed)
                || self.forwarding.table.is_absent(&route)
                || !self.forwarding.tunnels_for(prefix).any(|name| *name == tunnel.config.name)
        });
        tunnel.switched.update(now, is_switched && !tunnel.retiring.is_empty());
        let due = tunnel.switched.start()? + self.policy.reroute.teardown_delay;
        if due > now {
            return Some(due);
        }
        tunnel.retiring.drain(..).for_each(|lsp| self.tear(lsp));
        tunnel.switched = Since::default();
        None
    }

    fn start(&mut self, now: Time, database: &TeDatabase, tunnel: &mut Tunnel) {
        let advice = self.consult(database, tunnel);
        let found = match advice {
            Advice::Awaited => return,
            Advice::Path(found) => Ok(found),
            Advice::NoPath => Err("the PCE has no path for it".into()),
            Advice::None => self.find_path(database, tunnel, &tunnel.config),
        };
        let found = found.or_else(|cause| {
            // A change that cannot be met must not keep the LSP from moving as it is.
            let current = tunnel.current.as_ref().filter(|_| tunnel.is_asked);
            let stale = current.filter(|it| !it.config.signals_like(&tunnel.config));
            stale.and_then(|it| self.find_path(database, tunnel, &it.config).ok()).ok_or(cause)
        });
        match (found, tunnel.need) {
            (Ok(found), Some(Need::Improvement)) if !self.is_better(database, tunnel, &found) => {
                tunnel.give_up();
            }
            (Ok(found), _) => tunnel.next = Some(self.signal(now, tunnel, found)),
            // What has failed may work next time.
            (Err(_), Some(Need::Setup)) if !std::mem::take(&mut tunnel.failed_at).is_empty() => {
                tunnel.ended = None;
                tunnel.back_off(now);
            }
            (Err(cause), Some(Need::Setup)) => {
                (tunnel.last_error, tunnel.due) = (Some(cause), None);
                // A PCE sees more than our TE database, so we would not learn of a new path.
                if self.consultations.is_available {
                    tunnel.back_off(now);
                }
            }
            (Err(cause), need) => {
                if need == Some(Need::Reroute) {
                    tunnel.last_error = Some(format!("a reroute request was discarded: {cause}"));
                }
                tunnel.give_up();
            }
        }
    }

    /// Where a PCE's path leads out of sight, it is taken to have its reasons for a change.
    fn is_better(&self, database: &TeDatabase, tunnel: &Tunnel, found: &Found) -> bool {
        let Some(current) = &tunnel.current else { return true };
        let tail = database.owners(found.config.destination.into()).next();
        if found.by == Computer::Pce && found.edges.last().is_none_or(|it| Some(it.to) != tail) {
            return self.lsps.get(&current.lsp).is_none_or(|lsp| lsp.path.route != found.route);
        }
        database.cost(&current.edges).is_none_or(|now| Some(now) > database.cost(&found.edges))
    }

    /// Tears down every tunnel at once.
    pub(super) fn stop_tunnels(&mut self) {
        for mut tunnel in std::mem::take(&mut self.tunnels.all).into_values() {
            tunnel.current = None;
            self.route(&mut tunnel);
        }
    }
}
