//! How an LSP, or one of its branches, ends, and who is told why (RFC 2205 §2.4, §2.5).

use std::sync::Arc;

use super::Instance;
use super::codec::{
    ErrorCode, ErrorSpec, Flow, InterfaceTlv, Message, Object, Path, PathErr, PathTear, Reservation,
};
use super::delivery::Subject;
use super::link::Link;
use super::lsp::{Input, Lsp, Role};
use super::soft_state::Heard;
use crate::dataplane::IfName;
use crate::topology::LinkEnd;

impl Instance {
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
