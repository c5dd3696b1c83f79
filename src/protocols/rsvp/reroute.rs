//! PathErrs from downstream, and reroute requests among them (RFC 5710 §2.2, RFC 4920 §6.4).

use std::collections::{BTreeMap, BTreeSet};

use super::Instance;
use super::codec::{Class, ErrorCode, ErrorSpec, InterfaceTlv, Object, PathErr};
use super::lsp::{Lsp, Role};
use super::receive::Discard;
use crate::dataplane::IfName;
use crate::time::Time;
use crate::topology::{Exclusion, Igp, LinkEnd, TeDatabase, TeEdge};

const MAX_AVOIDED: usize = 4096;
/// RFC 5710 §2.2. After so many that have not ended well, the head end is left to do it.
const MAX_REPAIRS: u8 = 3;

/// What other routers have asked us to stay away from, and until when.
#[derive(Default)]
pub struct Avoided(BTreeMap<Exclusion, Avoidance>);

struct Avoidance {
    until: Time,
    /// The TE database has shown it out of service, and so will show when that is over.
    was_out: bool,
}

impl Avoided {
    pub fn add(&mut self, database: &TeDatabase, exclusions: &BTreeSet<Exclusion>, until: Time) {
        for &exclusion in exclusions {
            if self.0.len() < MAX_AVOIDED || self.contains(exclusion) {
                let was_out = !database.is_in_service(exclusion);
                self.0.insert(exclusion, Avoidance { until, was_out });
            }
        }
    }

    pub fn contains(&self, exclusion: Exclusion) -> bool {
        self.0.contains_key(&exclusion)
    }

    pub fn iter(&self) -> impl Iterator<Item = Exclusion> {
        self.0.keys().copied()
    }

    pub fn end_by(&mut self, latest: Time) {
        self.0.values_mut().for_each(|it| it.until = it.until.min(latest));
    }

    /// Says whether anything may be used again.
    pub fn expire(&mut self, now: Time) -> bool {
        self.0.extract_if(.., |_, it| it.until <= now).count() > 0
    }

    /// Lets go of what has been restored. The next drain may need it as the way round.
    pub fn follow(&mut self, igp: &dyn Igp) {
        self.0.retain(|&exclusion, avoidance| {
            let is_out = !igp.te_database().is_in_service(exclusion);
            !std::mem::replace(&mut avoidance.was_out, is_out) || is_out
        });
    }

    pub fn deadline(&self) -> Option<Time> {
        self.0.values().map(|it| it.until).min()
    }
}

/// What an error names. That is in its address and TLVs, and not in its code (RFC 5710 §2.1).
///
/// A label is nothing for a path to avoid: its owner gives the next LSP another. Nor is a bundle's
/// member in the TE database, so it matters only to the router that picks among the members.
pub fn exclusions(database: &TeDatabase, error: &ErrorSpec) -> BTreeSet<Exclusion> {
    let owners = |address: std::net::Ipv4Addr| database.owners(address.into()).map(Exclusion::Node);
    let mut named = BTreeSet::new();
    for tlv in &error.tlvs {
        match *tlv {
            InterfaceTlv::DownstreamLabel(_) => return BTreeSet::new(),
            InterfaceTlv::Link(end) => drop(named.insert(Exclusion::Link(end))),
            InterfaceTlv::Incoming(address) => {
                named.insert(Exclusion::Link(LinkEnd::Address(address)));
            }
            InterfaceTlv::Node(address) => named.extend(owners(address)),
            InterfaceTlv::Other { .. } => {}
        }
    }
    // A router may give any of its addresses for itself, and then only the code tells.
    let is_node =
        database.router_named(error.node).is_some() || error.code == ErrorCode::NODE_MAINTENANCE;
    match (named.is_empty(), is_node) {
        (false, _) => named,
        (true, true) => owners(error.node).collect(),
        (true, false) => [Exclusion::Link(LinkEnd::Address(error.node))].into(),
    }
}

/// Whether a path goes over or through `exclusion`, and does not merely begin or end there.
pub fn crosses(path: &[TeEdge], exclusion: Exclusion) -> bool {
    match exclusion {
        Exclusion::Node(router) => path.iter().skip(1).any(|edge| edge.from == router),
        Exclusion::Link(end) => path.iter().any(|edge| edge.near == end || edge.far == end),
    }
}

impl Instance {
    pub(super) fn receive_path_error(
        &mut self,
        now: Time,
        igp: &dyn Igp,
        from: &IfName,
        message: PathErr,
    ) -> Result<(), Discard> {
        let PathErr { lsp, error, others, .. } = message;
        // RFC 2961 §4.8. Its header has already made us send everything again without one.
        if error.code == ErrorCode::unknown_class(Class::MESSAGE_ID, 1) {
            return Ok(());
        }
        let heeded = self.with_lsp(lsp, |this, lsp| {
            lsp.output(from).map(|place| this.heed_error(now, igp, lsp, place, error, &others))
        });
        heeded.flatten().ok_or(Discard::UnknownLsp)
    }

    fn heed_error(
        &mut self,
        now: Time,
        igp: &dyn Igp,
        lsp: &mut Lsp,
        place: usize,
        error: ErrorSpec,
        others: &[Object],
    ) {
        let is_request = error.code.is_reroute_request() && lsp.role == Role::Transit;
        let named =
            if is_request { exclusions(igp.te_database(), &error) } else { BTreeSet::new() };
        self.avoided.add(igp.te_database(), &named, now + self.policy.reroute.avoid_time);
        let is_newest = place + 1 == lsp.outputs.len();
        match (is_newest, error.is_state_removed) {
            // It is being left anyway.
            (false, false) => {}
            (false, true) => drop(self.drop_output(lsp, place)),
            // A move has failed, and the way that it was to replace still works.
            (true, is_removed)
                if place > 0 && (is_removed || lsp.outputs[place].reserved.is_none()) =>
            {
                self.tear_output(lsp, place, &[]);
                // RFC 5710 §2.2: a request that we cannot act on goes upstream after all.
                let (error, others) = lsp.absorbed.take().unwrap_or((error, others.into()));
                self.refuse_change(lsp, error, &others);
            }
            (true, true) => {
                self.drop_output(lsp, place);
                self.abort(lsp, error, others);
            }
            (true, false)
                if is_request && self.may_reroute(lsp, &named) && self.repair(igp, lsp) =>
            {
                lsp.absorbed = Some((error, others.into()));
            }
            (true, false) => self.report(lsp, error, others),
        }
    }

    /// Whether policy allows it, and what is to be avoided is on the part that we have chosen.
    fn may_reroute(&self, lsp: &Lsp, named: &BTreeSet<Exclusion>) -> bool {
        let policy = self.policy.reroute;
        let is_wanted = lsp.path.others.iter().any(Object::asks_for_boundary_rerouting);
        (policy.local_repair || policy.boundary && is_wanted)
            && lsp.outputs.last().is_some_and(|output| {
                named.iter().any(|&exclusion| crosses(&output.expansion, exclusion))
                    || self.links.get(&output.link).is_some_and(|link| self.is_shunned(link))
            })
    }

    /// Leads the same LSP another way, if its explicit route allows one. Says whether it does.
    pub(super) fn repair(&mut self, igp: &dyn Igp, lsp: &mut Lsp) -> bool {
        let Ok(output) = self.choose(igp, lsp) else { return false };
        let is_new = lsp.outputs.last().is_some_and(|newest| {
            (&newest.link, &newest.route, &newest.label_sets)
                != (&output.link, &output.route, &output.label_sets)
        });
        let is_better = is_new && !self.is_shunned(&self.links[&output.link]);
        is_better && lsp.try_repair() && {
            self.take(lsp, output);
            true
        }
    }
}

impl Lsp {
    /// Counts an attempt, if another is allowed.
    pub(super) fn try_repair(&mut self) -> bool {
        self.repairs = self.repairs.saturating_add(1);
        self.repairs <= MAX_REPAIRS
    }
}
