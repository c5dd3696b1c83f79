//! One LSP's state on this router, and its end.
//!
//! An LSP has an input for each neighbor that sends us its Path, and an output for each that we
//! send it to. It has two of either only while someone moves it without changing its LSP ID: the
//! newest is then the one that is wanted, and the older forwards until that is ready.

use std::sync::Arc;

use super::Instance;
use super::admission::Claim;
use super::codec::{
    ErrorCode, ErrorSpec, ExplicitHop, Flow, InterfaceTlv, LabelSet, LspId, Message, Object, Path,
    PathErr, PathTear, Recorded, Reservation, SessionAttribute, Style,
};
use super::config::TunnelName;
use super::delivery::Subject;
use super::link::Link;
use super::soft_state::Heard;
use crate::dataplane::{IfName, Ingress, Label};
use crate::time::{Since, Time};
use crate::topology::{Demand, LinkEnd, Priority, Switching, TeEdge};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Head(TunnelName),
    Transit,
    Tail,
}

pub struct Lsp {
    pub id: LspId,
    pub role: Role,
    /// That of the newest input, or the one that its tunnel made.
    pub path: Arc<Path>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
    pub repairs: u8,
    /// The reroute request that the newest output is our answer to.
    pub absorbed: Option<(ErrorSpec, Vec<Object>)>,
    /// Since when nothing has been sent to its older outputs and labels.
    pub switched: Since,
    pub wake_at: Option<Time>,
    pub is_removed: bool,
}

pub struct Input {
    pub link: IfName,
    pub path: Arc<Path>,
    /// The last is the one that the neighbor is to use.
    pub labels: Vec<Label>,
    pub wants_new_label: bool,
    /// Our part of the neighbor's Resv, once packets with the label are forwarded.
    pub answer: Option<Answer>,
}

#[derive(Clone, PartialEq)]
pub struct Answer {
    pub style: Style,
    pub flow: Flow,
    pub others: Vec<Object>,
}

pub struct Output {
    pub link: IfName,
    /// What it was chosen and admitted for.
    pub path: Arc<Path>,
    pub route: Vec<ExplicitHop>,
    /// The part of the path that we chose ourselves.
    pub expansion: Vec<TeEdge>,
    pub label_sets: Vec<LabelSet>,
    pub reserved: Option<Reserved>,
}

/// What the next hop has answered.
#[derive(Clone, PartialEq)]
pub struct Reserved {
    pub label: Label,
    pub style: Style,
    pub mtu: Option<u32>,
    pub record: Option<Vec<Recorded>>,
    pub others: Vec<Object>,
}

impl Path {
    pub(super) fn has_flag(&self, flag: u8) -> bool {
        self.attribute.as_ref().is_some_and(|attribute| attribute.flags & flag != 0)
    }

    pub(super) fn demand(&self) -> Demand {
        let attribute = self.attribute.as_ref();
        Demand {
            bandwidth: self.traffic.rate(),
            setup: attribute.map_or(Priority::WEAKEST, |attribute| attribute.setup),
            affinities: attribute.and_then(|attribute| attribute.affinities).unwrap_or_default(),
            switching: self.request.switching(),
        }
    }

    /// Whether an output that was chosen and admitted for `other` will do for this.
    pub(super) fn is_routed_like(&self, other: &Self) -> bool {
        (&self.route, self.demand(), self.claim()) == (&other.route, other.demand(), other.claim())
    }

    /// An LSP holds at least as strongly as it takes, or two could preempt each other for ever.
    pub(super) fn claim(&self) -> Claim {
        let holding = self.attribute.as_ref().map(|it| it.holding.min(it.setup));
        Claim {
            bandwidth: self.traffic.rate(),
            holding: holding.unwrap_or(Priority::STRONGEST),
            is_shared: self.has_flag(SessionAttribute::SE_STYLE),
        }
    }
}

impl Lsp {
    pub fn new(role: Role, path: Arc<Path>) -> Self {
        Self {
            id: path.lsp,
            role,
            path,
            inputs: Vec::new(),
            outputs: Vec::new(),
            repairs: 0,
            absorbed: None,
            switched: Since::default(),
            wake_at: None,
            is_removed: false,
        }
    }

    /// The name that its head end gave it, made safe for any output.
    pub fn name(&self) -> Option<String> {
        let name = String::from_utf8_lossy(&self.path.attribute.as_ref()?.name);
        let is_safe = |c: char| !c.is_control() && c < '\u{fdd0}';
        Some(name.trim_end_matches('\0').replace(|c| !is_safe(c), "?"))
    }

    pub fn input(&self, link: &IfName) -> Option<usize> {
        self.inputs.iter().position(|input| input.link == *link)
    }

    pub fn output(&self, link: &IfName) -> Option<usize> {
        self.outputs.iter().position(|output| output.link == *link)
    }

    /// The output that packets take.
    pub fn active(&self) -> Option<(&Output, &Reserved)> {
        self.outputs.iter().rev().find_map(|output| Some((output, output.reserved.as_ref()?)))
    }

    /// What selects the packets that arrive on `link` with `label`.
    pub fn ingress(&self, link: &IfName, label: Label) -> Ingress {
        match self.path.request.switching() {
            Switching::Packet => Ingress::Label(label),
            _ => Ingress::Channel(link.clone(), label),
        }
    }
}

impl Instance {
    /// Lends out one LSP, so that `change` can work on it and on the rest of the router together.
    /// It is settled in the next advance.
    pub(super) fn with_lsp<T>(
        &mut self,
        id: LspId,
        change: impl FnOnce(&mut Self, &mut Lsp) -> T,
    ) -> Option<T> {
        let mut lsp = self.lsps.remove(&id)?;
        let result = change(self, &mut lsp);
        self.unsettled.insert(id);
        self.unpublished.lsps.insert(id);
        self.shutdowns.is_stale = true;
        if let Role::Head(tunnel) = &lsp.role {
            self.tunnels.wake(tunnel);
        }
        match lsp.is_removed {
            true => self.wake(&mut lsp, None),
            false => drop(self.lsps.insert(id, lsp)),
        }
        Some(result)
    }

    pub(super) fn wake(&mut self, lsp: &mut Lsp, at: Option<Time>) {
        if let Some(earlier) = std::mem::replace(&mut lsp.wake_at, at) {
            self.timers.remove(&(earlier, lsp.id));
        }
        self.timers.extend(at.map(|at| (at, lsp.id)));
    }

    /// An error of this router's.
    pub(super) fn error(&self, code: ErrorCode) -> ErrorSpec {
        ErrorSpec { node: self.router_id.0, code, is_state_removed: false, tlvs: Vec::new() }
    }

    /// An error of one link. It has the plain form, which every router can read.
    pub(super) fn error_on(&self, code: ErrorCode, link: &Link) -> ErrorSpec {
        match self.near_end(link) {
            LinkEnd::Address(node) if !node.is_unspecified() => {
                ErrorSpec { node, ..self.error(code) }
            }
            LinkEnd::Address(_) => self.error(code),
            bundle => ErrorSpec { tlvs: vec![InterfaceTlv::Link(bundle)], ..self.error(code) },
        }
    }

    /// Sends a PathErr to the neighbor that `path` came from.
    pub(super) fn send_error(
        &mut self,
        link: &IfName,
        path: &Path,
        mut error: ErrorSpec,
        others: &[Object],
    ) {
        let Some(link) = self.links.get_mut(link) else { return };
        error.is_state_removed &= link.config.path_state_removed;
        let (lsp, traffic) = (path.lsp, Some(path.traffic.clone()));
        let message = Message::PathErr(PathErr { lsp, error, traffic, others: others.into() });
        link.delivery.send(Subject::PathErr(lsp), message);
    }

    /// Tells whoever wants the LSP of an error that leaves it standing.
    pub(super) fn report(&mut self, lsp: &Lsp, error: ErrorSpec, others: &[Object]) {
        match (&lsp.role, lsp.inputs.last()) {
            (Role::Head(tunnel), _) => self.tunnels.note_error(tunnel, lsp.id, error),
            (_, Some(input)) => self.send_error(&input.link, &input.path, error, others),
            (_, None) => {}
        }
    }

    /// Leaves an LSP as it was before a change that cannot be made (RFC 2205 §2.5), and says why.
    pub(super) fn refuse_change(&mut self, lsp: &mut Lsp, error: ErrorSpec, others: &[Object]) {
        let is_new_input = matches!(&lsp.inputs[..], [_, .., newest] if newest.answer.is_none());
        self.report(lsp, ErrorSpec { is_state_removed: is_new_input, ..error }, others);
        if is_new_input {
            self.drop_input(lsp, lsp.inputs.len() - 1);
        }
        if let Some((input, output)) = lsp.inputs.last_mut().zip(lsp.outputs.last()) {
            if !input.path.is_routed_like(&output.path) {
                let hop = input.path.hop.clone();
                input.path = Arc::new(Path { hop, ..Path::clone(&output.path) });
            }
            lsp.path = input.path.clone();
        }
    }

    /// Removes an LSP that its head end still wants, and says why (RFC 3473 §4.4).
    pub(super) fn abort(&mut self, lsp: &mut Lsp, error: ErrorSpec, others: &[Object]) {
        tracing::debug!("LSP {} is removed: {error}", lsp.id);
        let error = ErrorSpec { is_state_removed: true, ..error };
        if let Role::Head(tunnel) = &lsp.role {
            self.tunnels.note_error(tunnel, lsp.id, error.clone());
        }
        for place in 0..lsp.inputs.len() {
            let Input { link, path, .. } = &lsp.inputs[place];
            self.send_error(link, path, error.clone(), others);
            // RFC 5710 §2.1.1.
            if self.links.get(link).is_some_and(|link| !link.config.path_state_removed) {
                self.withdraw_answer(lsp, place);
            }
        }
        self.shutdowns.note_removal(lsp.id);
        self.remove(lsp, &[]);
    }

    /// `others` go into the PathTear.
    pub(super) fn remove(&mut self, lsp: &mut Lsp, others: &[Object]) {
        while !lsp.inputs.is_empty() {
            self.drop_input(lsp, 0);
        }
        while !lsp.outputs.is_empty() {
            self.tear_output(lsp, 0, others);
        }
        lsp.is_removed = true;
    }

    /// The LSP goes with its last input.
    pub(super) fn end_input(&mut self, lsp: &mut Lsp, link: &IfName, others: &[Object]) {
        let Some(place) = lsp.input(link) else { return };
        self.drop_input(lsp, place);
        match lsp.inputs.last() {
            Some(newest) => lsp.path = newest.path.clone(),
            None => self.remove(lsp, others),
        }
    }

    fn drop_input(&mut self, lsp: &mut Lsp, place: usize) {
        self.release_labels(lsp, place, 0);
        let input = lsp.inputs.remove(place);
        if let Some(link) = self.links.get_mut(&input.link) {
            link.arriving.remove(&lsp.id);
            link.soft_state.forget(Heard::Path(lsp.id));
            // If the LSP comes again at once, it needs its answer again.
            link.delivery.forget(Subject::Resv(lsp.id.session));
        }
        self.unanswered.insert((input.link, lsp.id.session));
    }

    /// Gives back all but the newest `kept` labels of an input.
    pub(super) fn release_labels(&mut self, lsp: &mut Lsp, place: usize, kept: usize) {
        let Input { link, labels, .. } = &mut lsp.inputs[place];
        let (link, released) = (link.clone(), labels.len().saturating_sub(kept));
        for label in Vec::from_iter(labels.drain(..released)) {
            self.forwarding.release(lsp.ingress(&link, label));
        }
    }

    /// Sends a ResvTear, if there was a Resv.
    pub(super) fn withdraw_answer(&mut self, lsp: &mut Lsp, place: usize) {
        self.release_labels(lsp, place, 0);
        let (input, session) = (&mut lsp.inputs[place], lsp.id.session);
        let Some((answer, link)) = input.answer.take().zip(self.links.get_mut(&input.link)) else {
            return;
        };
        let flows = vec![Flow { label: None, record: None, ..answer.flow }];
        let (hop, style) = (link.hop_answering(&input.path.hop), answer.style);
        let tear = Reservation { session, hop, style, flows, others: Vec::new() };
        link.delivery.send(Subject::ResvTear(lsp.id), Message::ResvTear(tear));
        self.unanswered.insert((input.link.clone(), session));
    }

    pub(super) fn tear_output(&mut self, lsp: &mut Lsp, place: usize, others: &[Object]) {
        let (id, traffic) = (lsp.id, Some(lsp.path.traffic.clone()));
        if let Some(link) = self.drop_output(lsp, place) {
            let tear = PathTear { lsp: id, hop: link.hop(), traffic, others: others.into() };
            link.delivery.send(Subject::Path(id), Message::PathTear(tear));
        }
    }

    /// For a next hop that no longer has the LSP.
    pub(super) fn drop_output(&mut self, lsp: &mut Lsp, place: usize) -> Option<&mut Link> {
        let link = self.links.get_mut(&lsp.outputs.remove(place).link)?;
        link.leaving.set(lsp.id, None);
        link.soft_state.forget(Heard::Resv(lsp.id));
        link.delivery.forget(Subject::Path(lsp.id));
        Some(link)
    }

    /// The link has failed, or its neighbor has lost its state.
    pub(super) fn lose_neighbor(&mut self, name: &IfName) {
        let Some(link) = self.links.get(name) else { return };
        let error = self.error_on(ErrorCode::NO_ROUTE, link);
        for id in Vec::from_iter(link.lsps()) {
            self.with_lsp(id, |this, lsp| {
                match lsp.output(name) {
                    Some(_) if lsp.outputs.len() == 1 => this.abort(lsp, error.clone(), &[]),
                    Some(place) => drop(this.drop_output(lsp, place)),
                    None => this.end_input(lsp, name, &[]),
                }
                if lsp.is_removed {
                    this.shutdowns.note_removal(id);
                }
            });
        }
        if let Some(link) = self.links.get_mut(name) {
            link.liveness.reset();
            link.delivery.reset();
        }
    }
}
