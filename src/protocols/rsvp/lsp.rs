//! One LSP's state on this router, and its end.
//!
//! An LSP has an input for each neighbor that sends us its Path, and an output for each that we
//! send it to. It has two of either only while someone moves it without changing its LSP ID: the
//! newest is then the one that is wanted, and the older forwards until that is ready.

use std::sync::Arc;

use super::Instance;
use super::admission::Claim;
use super::codec::{
    ErrorSpec, ExplicitHop, Flow, LabelSet, LspId, Object, Path, Recorded, SessionAttribute, Style,
};
use super::config::TunnelName;
use crate::dataplane::{IfName, Ingress, Label};
use crate::time::{Since, Time};
use crate::topology::{Demand, Priority, Switching, TeEdge};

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
        self.shutdowns.note_change(id);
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
}
