//! From an LSP's state to its Paths, its labels and its Resvs (RFC 3209 §4.1, §4.4.3).
//!
//! Nothing here reacts to a message. Whatever has changed about an LSP, all that follows from its
//! state is worked out again, and only what differs is sent or installed.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Instance;
use super::codec::{
    ErrorCode, ErrorSpec, Flow, LabelObject, LabelSet, Message, Path, Recorded, Reservation,
    Session, SessionAttribute, Style,
};
use super::delivery::Subject;
use super::link::Link;
use super::lsp::{Answer, Input, Lsp, Role};
use crate::dataplane::{Egress, IfName, Label};
use crate::protocols::labels::{LabelPool, LabelRange};
use crate::protocols::mpls::Status;
use crate::time::Time;
use crate::topology::{Igp, Switching};

/// How often an LSP that waits for an acknowledgment looks for it.
const POLL: Duration = Duration::from_millis(50);
/// An input whose label keeps changing loses its oldest beyond this many.
const MAX_LABELS: usize = 4;

impl Instance {
    pub(super) fn settle(&mut self, now: Time, igp: &dyn Igp, pool: &mut LabelPool, lsp: &mut Lsp) {
        if let Err(error) = self.route_if_changed(igp, lsp) {
            match lsp.outputs.is_empty() {
                true => return self.abort(lsp, error, &[]),
                false => self.refuse_change(lsp, error, &[]),
            }
        }
        self.send_path(lsp);
        let mut is_switched = true;
        for place in 0..lsp.inputs.len() {
            match self.connect(pool, lsp, place) {
                Ok(is_installed) => is_switched &= is_installed,
                Err(error) => return self.abort(lsp, error, &[]),
            }
        }
        self.retire(now, lsp, is_switched);
    }

    /// Only the newest output follows the Path that we receive. Older ones are refreshed unchanged.
    fn send_path(&mut self, lsp: &Lsp) {
        let Some(output) = lsp.outputs.last() else { return };
        let Some(link) = self.links.get(&output.link) else { return };
        let mut path = Box::new(Path {
            hop: link.hop(),
            refresh: self.policy.refresh_interval,
            route: output.route.clone(),
            label_sets: output.label_sets.clone(),
            record: lsp.path.record.as_deref().map(|record| self.recorded(link, None, record)),
            ..Path::clone(&lsp.path)
        });
        let is_cut = !link.fits(&Message::Path(path.clone())) && path.record.take().is_some();
        let Some(link) = self.links.get_mut(&output.link) else { return };
        if link.delivery.send(Subject::Path(lsp.id), Message::Path(path)) && is_cut {
            self.report(lsp, self.error(ErrorCode::RECORD_TOO_LARGE), &[]);
        }
    }

    /// `record` with this router on top.
    fn recorded(
        &self,
        link: &Link,
        label: Option<LabelObject>,
        record: &[Recorded],
    ) -> Vec<Recorded> {
        let ours = [Some(Recorded::link(self.near_end(link))), label.map(Recorded::label)];
        ours.into_iter().flatten().chain(record.iter().cloned()).collect()
    }

    /// Where the LSP's packets go from here, once that is known.
    pub(super) fn egress(&self, lsp: &Lsp) -> Option<Egress> {
        if lsp.role == Role::Tail {
            return Some(Egress::Local);
        }
        let (output, reserved) = lsp.active()?;
        let next_hop = self.links.get(&output.link)?.next_hop()?;
        Some(match (lsp.path.request.switching(), reserved.label) {
            (Switching::Packet, Label::IMPLICIT_NULL) => Egress::Packet(next_hop, None),
            (Switching::Packet, label) => Egress::Packet(next_hop, Some(label)),
            (_, channel) => Egress::Channel(next_hop, channel),
        })
    }

    /// Gives an input its label, and its Resv only once that is forwarded. Says whether it is.
    fn connect(
        &mut self,
        pool: &mut LabelPool,
        lsp: &mut Lsp,
        place: usize,
    ) -> Result<bool, ErrorSpec> {
        let Some(egress) = self.egress(lsp) else {
            self.withdraw_answer(lsp, place);
            return Ok(true);
        };
        // A new input must not be led back along an old output, which could make a loop.
        let is_ready = lsp.outputs.last().is_none_or(|newest| newest.reserved.is_some());
        if lsp.inputs[place].labels.is_empty() && !is_ready {
            return Ok(true);
        }
        let label = match (&egress, lsp.path.request.switching()) {
            // The router before us pops the label, so a tail needs no MPLS of its own.
            (Egress::Local, Switching::Packet) => Label::IMPLICIT_NULL,
            _ => match self.install(pool, lsp, place, egress)? {
                Some(label) => label,
                None => return Ok(false),
            },
        };
        let answer = self.answer(lsp, &lsp.inputs[place], label);
        let input = &mut lsp.inputs[place];
        if input.answer != answer {
            input.answer = answer;
            self.unanswered.insert((input.link.clone(), lsp.id.session));
        }
        Ok(true)
    }

    /// The input's label, if the platform forwards it to `egress` already.
    fn install(
        &mut self,
        pool: &mut LabelPool,
        lsp: &mut Lsp,
        place: usize,
        egress: Egress,
    ) -> Result<Option<Label>, ErrorSpec> {
        let input = &lsp.inputs[place];
        let is_fine = |&label: &Label| {
            !input.wants_new_label && LabelSet::allow(&input.path.label_sets, label)
        };
        let kept = input.labels.last().copied().filter(is_fine);
        let failure = |this: &Self, code| match this.links.get(&lsp.inputs[place].link) {
            Some(link) => this.error_on(code, link),
            None => this.error(code),
        };
        let code = if input.path.label_sets.is_empty() {
            ErrorCode::NO_LABEL
        } else {
            ErrorCode::LABEL_SET
        };
        let (no_label, refused) = (failure(self, code), failure(self, ErrorCode::NO_LABEL));
        // A label that cannot be replaced stays, and so does whatever request wants it gone.
        let label =
            kept.or_else(|| self.free_label(pool, lsp, input)).or(input.labels.last().copied());
        let label = label.ok_or(no_label)?;
        let input = &mut lsp.inputs[place];
        input.wants_new_label = false;
        if input.labels.last() != Some(&label) {
            input.labels.push(label);
            lsp.switched = Default::default();
            self.release_labels(lsp, place, MAX_LABELS);
        }
        let input = &lsp.inputs[place];
        for &label in &input.labels {
            self.forwarding.switch(lsp.ingress(&input.link, label), lsp.id, egress.clone());
        }
        match self.forwarding.table.status(&lsp.ingress(&input.link, label), &egress) {
            Status::Installed => Ok(Some(label)),
            Status::Pending => Ok(None),
            Status::Refused => Err(refused),
        }
    }

    fn free_label(&mut self, pool: &mut LabelPool, lsp: &Lsp, input: &Input) -> Option<Label> {
        let link = self.links.get(&input.link)?;
        let allowed = LabelSet::allowed(&input.path.label_sets);
        let will_do = |label| !link.held_labels.contains(&label);
        let Some(channels) = link.config.channels() else {
            self.forwarding.freed.drain(..).for_each(|label| pool.give_back(label));
            return pool.take_among(&allowed, will_do);
        };
        let is_free = |label| self.forwarding.owner(&lsp.ingress(&input.link, label)).is_none();
        let channels = LabelRange { lowest: Label(1), highest: Label(channels.into()) };
        allowed.within(channels).find(|&label| is_free(label) && will_do(label))
    }

    fn answer(&self, lsp: &Lsp, input: &Input, label: Label) -> Option<Answer> {
        let (link, path) = (self.links.get(&input.link)?, &input.path);
        let label = LabelObject { label, is_generalized: path.request.generalized.is_some() };
        let wished =
            if path.claim().is_shared { Style::SharedExplicit } else { Style::FixedFilter };
        let (style, record, others) = match lsp.active() {
            Some((_, next)) => (next.style, next.record.as_deref(), next.others.clone()),
            None => (wished, Some(&[][..]), Vec::new()),
        };
        let recorded_label = path.has_flag(SessionAttribute::LABEL_RECORDING).then_some(label);
        let record = record.filter(|_| path.record.is_some());
        let beyond = lsp.active().and_then(|(_, next)| next.mtu);
        let flow = Flow {
            spec: Some(path.traffic.flowspec(beyond.unwrap_or(u32::MAX).min(link.mtu().into()))),
            sender: lsp.id.sender,
            label: Some(label),
            record: record.map(|record| self.recorded(link, recorded_label, record)),
        };
        Some(Answer { style, flow, others })
    }

    /// Lets go of older outputs and labels, once packets that took them have had time to arrive.
    fn retire(&mut self, now: Time, lsp: &mut Lsp, is_switched: bool) {
        let has_old_outputs =
            lsp.outputs.len() > 1 && lsp.outputs.last().is_some_and(|it| it.reserved.is_some());
        let mut relabelled = lsp.inputs.iter().filter(|input| input.labels.len() > 1).peekable();
        let has_old = has_old_outputs || relabelled.peek().is_some();
        let is_told = relabelled.all(|input| {
            let subject = Subject::Resv(lsp.id.session);
            !self.unanswered.contains(&(input.link.clone(), lsp.id.session))
                && self.links.get(&input.link).is_none_or(|link| link.delivery.has_arrived(subject))
        });
        lsp.switched.update(now, has_old && is_switched && is_told);
        let due = lsp.switched.start().map(|since| since + self.policy.reroute.teardown_delay);
        if due.is_none_or(|due| due > now) {
            return self.wake(lsp, has_old.then(|| due.unwrap_or(now + POLL)));
        }
        while has_old_outputs && lsp.outputs.len() > 1 {
            self.tear_output(lsp, 0, &[]);
        }
        (0..lsp.inputs.len()).for_each(|place| self.release_labels(lsp, place, 1));
        (lsp.switched, lsp.repairs, lsp.absorbed) = Default::default();
        self.wake(lsp, None);
    }

    /// One Resv has all of a tunnel's LSPs on a link, since each replaces the last (RFC 3209 §4.6.4).
    pub(super) fn send_resv(&mut self, name: &IfName, session: Session) {
        let Some(link) = self.links.get_mut(name) else { return };
        let inputs = link.arriving.range(session.lsps()).filter_map(|id| {
            let lsp = self.lsps.get(id)?;
            let input = &lsp.inputs[lsp.input(name)?];
            Some((*id, &input.path.hop, input.answer.as_ref()?))
        });
        let inputs: Vec<_> = inputs.collect();
        let Some(&(_, hop, first)) = inputs.first() else {
            return link.delivery.forget(Subject::Resv(session));
        };
        let mut flows: Vec<_> = inputs.iter().map(|(.., answer)| answer.flow.clone()).collect();
        if first.style == Style::SharedExplicit {
            let largest =
                flows.iter().filter_map(|flow| flow.spec.clone()).max_by_key(|spec| spec.rate());
            flows.iter_mut().for_each(|flow| flow.spec.clone_from(&largest));
        }
        let others: BTreeSet<_> = inputs.iter().flat_map(|(.., answer)| &answer.others).collect();
        let (hop, others) = (link.hop_answering(hop), others.into_iter().cloned().collect());
        let mut reservation = Reservation { session, hop, style: first.style, flows, others };
        let refresh = self.policy.refresh_interval;
        if !link.fits(&Message::Resv(reservation.clone(), refresh)) {
            reservation.flows.iter_mut().for_each(|flow| flow.record = None);
        }
        inputs.iter().for_each(|&(id, ..)| link.delivery.forget(Subject::ResvTear(id)));
        link.delivery.send(Subject::Resv(session), Message::Resv(reservation, refresh));
    }
}
