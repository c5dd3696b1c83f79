//! The checks on every message, and what each kind does to our state (RFC 2205 §3.1).

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use super::Instance;
use super::codec::{
    DecodeError, ErrorCode, ErrorSpec, Frame, Hello, InterfaceTlv, LabelRequest, LabelSet, LspId,
    Message, MessageId, Packet, Path, Recorded, Reservation, TrafficSpec,
};
use super::delivery::Subject;
use super::link::Link;
use super::lsp::{Input, Lsp, Reserved, Role};
use super::soft_state::Heard;
use crate::dataplane::{Datagram, IfName, Label, ipv4};
use crate::time::Time;
use crate::topology::{Igp, LinkEnd, Switching};

/// These three bound what neighbors can make us hold.
const MAX_LSPS: usize = 50_000;
/// Of one session on one link. They all go into one Resv.
const MAX_SENDERS: usize = 32;
const MAX_MESSAGE_BYTES: usize = 4096;

/// Why a message had no effect.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Discard {
    #[error(transparent)]
    Malformed(#[from] DecodeError),
    #[error("it is from {0}, which is not the neighbor")]
    Stranger(Ipv4Addr),
    #[error("it has more than {MAX_MESSAGE_BYTES} bytes")]
    TooLong,
    #[error("it is about an LSP that does not use this link")]
    UnknownLsp,
    #[error("it was refused: {0}")]
    Refused(ErrorCode),
}

#[derive(Default)]
pub struct Discards {
    pub malformed: u64,
    pub rejected: u64,
    pub last: Option<Discard>,
}

impl Link {
    fn discard(&mut self, discard: Discard) {
        tracing::debug!("an RSVP message on {} had no effect: {discard}", self.name);
        match discard {
            Discard::Malformed(_) => self.discards.malformed += 1,
            _ => self.discards.rejected += 1,
        }
        self.discards.last = Some(discard);
    }
}

impl Instance {
    pub fn receive(&mut self, now: Time, igp: &dyn Igp, datagram: &Datagram) {
        let from = &datagram.interface;
        if self.links.get(from).is_none_or(|link| link.attachment.is_none()) {
            return;
        }
        for packet in Packet::decode(&datagram.payload) {
            let packet = packet.map_err(Discard::from);
            let taken = packet.and_then(|it| self.receive_packet(now, igp, datagram, &it));
            if let (Err(discard), Some(link)) = (taken, self.links.get_mut(from)) {
                link.discard(discard);
            }
        }
    }

    fn receive_packet(
        &mut self,
        now: Time,
        igp: &dyn Igp,
        datagram: &Datagram,
        packet: &Packet,
    ) -> Result<(), Discard> {
        let (from, frame) = (&datagram.interface, Frame::decode(packet));
        let refusal =
            frame.as_ref().err().and_then(|error| error.code()).map(|code| self.error(code));
        let Some(link) = self.links.get_mut(from) else { return Ok(()) };
        let Some(sender) = packet.hop_address().or(ipv4(datagram.source)) else { return Ok(()) };
        if !link.is_neighbor(sender) {
            return Err(Discard::Stranger(sender));
        }
        let is_list =
            matches!(frame, Ok(Frame { message: Message::Ack | Message::Srefresh(_), .. }));
        if packet.len() > MAX_MESSAGE_BYTES && !is_list {
            return Err(Discard::TooLong);
        }
        let peer = *link.peer.get_or_insert(sender);
        link.refusals.extend(refusal.and_then(|error| packet.refusal(&link.hop(), &error)));
        let Frame { acks, nacks, id, wants_ack, message } = frame?;
        // Some routers leave the flag out of their Hellos.
        if packet.is_capable || !matches!(message, Message::Hello(_)) {
            link.delivery.set_reduced(packet.is_capable && link.config.refresh_reduction);
        }
        acks.into_iter().for_each(|id| link.delivery.note_ack(id));
        nacks.into_iter().for_each(|id| link.delivery.note_nack(id));
        link.delivery.acks.extend(id.filter(|_| wants_ack));
        let is_overtaken = |heard| link.soft_state.is_overtaken(heard, id);

        match message {
            Message::Path(path) if is_overtaken(Heard::Path(path.lsp)) => {}
            Message::Path(path) => self.receive_path(now, from, path.into(), id)?,
            Message::PathTear(tear) if is_overtaken(Heard::Path(tear.lsp)) => {}
            Message::PathTear(tear) => {
                self.with_lsp(tear.lsp, |this, lsp| this.end_input(lsp, from, &tear.others));
            }
            Message::Resv(resv, refresh) => self.receive_resv(now, from, &resv, id, refresh)?,
            Message::ResvTear(tear) => self.receive_resv_tear(from, &tear, id),
            Message::PathErr(error) => self.receive_path_error(now, igp, from, error)?,
            Message::ResvErr(resv, error) => self.pass_on_resv_error(from, &resv, &error),
            // A Hello between router IDs (RFC 4558) is of a session that we do not keep.
            Message::Hello(_) if sender != peer => {}
            Message::Hello(hello) => self.receive_hello(now, from, hello),
            Message::Srefresh(mut ids) => {
                ids.sort_unstable();
                ids.dedup();
                ids.retain(|&id| !link.soft_state.refresh(now, id));
                link.delivery.nacks.extend(ids);
            }
            Message::Ack => {}
        }
        Ok(())
    }

    fn receive_hello(&mut self, now: Time, from: &IfName, hello: Hello) {
        if self.links.get(from).is_some_and(|link| link.liveness.is_broken_by(hello)) {
            tracing::info!("the RSVP neighbor on {from} has restarted, or has lost touch with us");
            self.lose_neighbor(from);
        }
        let Some(link) = self.links.get_mut(from) else { return };
        link.liveness.note(now, hello, self.policy.hello);
        if let Some(answer) = link.liveness.answer(hello) {
            link.delivery.send_once(Message::Hello(answer));
        }
    }

    fn receive_path(
        &mut self,
        now: Time,
        from: &IfName,
        path: Arc<Path>,
        id: Option<MessageId>,
    ) -> Result<(), Discard> {
        let role = match self.check_path(&self.links[from], &path) {
            Ok(role) => role,
            Err(error) => {
                let (code, is_new) = (error.code, !self.links[from].arriving.contains(&path.lsp));
                self.send_error(from, &path, ErrorSpec { is_state_removed: is_new, ..error }, &[]);
                return Err(Discard::Refused(code));
            }
        };
        let Some(link) = self.links.get_mut(from) else { return Ok(()) };
        // RFC 2961 §4.5: the neighbor has restarted, and no longer has our answer.
        if link.soft_state.is_of_another_epoch(Heard::Path(path.lsp), id) {
            link.delivery.forget(Subject::Resv(path.lsp.session));
            self.unanswered.insert((from.clone(), path.lsp.session));
        }
        link.soft_state.note(now, Heard::Path(path.lsp), id, path.refresh);
        if link.arriving.insert(path.lsp) {
            link.delivery.forget(Subject::PathErr(path.lsp));
        }
        let lsp = self.lsps.entry(path.lsp).or_insert_with(|| Lsp::new(role, path.clone()));
        match lsp.input(from).map(|place| &mut lsp.inputs[place]) {
            Some(input) if input.path == path => return Ok(()),
            Some(input) => input.path = path.clone(),
            None => lsp.inputs.push(Input {
                link: from.clone(),
                path: path.clone(),
                labels: Vec::new(),
                wants_new_label: false,
                answer: None,
            }),
        }
        self.unanswered.insert((from.clone(), path.lsp.session));
        self.with_lsp(path.lsp, |_, lsp| {
            lsp.path = lsp.inputs.last().map_or(path.clone(), |newest| newest.path.clone());
        });
        Ok(())
    }

    /// What we are to the LSP, if we can take it from `link`.
    fn check_path(&self, link: &Link, path: &Path) -> Result<Role, ErrorSpec> {
        let known = self.lsps.get(&path.lsp);
        let is_tail = self.is_ours(path.lsp.session.endpoint);
        let (switching, request) = (path.request.switching(), path.request);
        let is_other_link = |tlv: &InterfaceTlv| matches!(*tlv, InterfaceTlv::Link(LinkEnd::Address(address)) if Some(address) != link.peer);
        let code = if self.is_ours(path.lsp.sender.address)
            || self.is_in_record(path.record.as_deref())
            || known.is_some_and(|lsp| lsp.output(&link.name).is_some())
        {
            ErrorCode::ROUTING_LOOP
        } else if path.route.first().is_some_and(|hop| !hop.is_loose && !self.is_part_of(&hop.node))
        {
            ErrorCode::BAD_INITIAL_SUBOBJECT
        } else if path.hop.tlvs.first().is_some_and(is_other_link) {
            ErrorCode::UNKNOWN_INTERFACE
        } else if switching != link.config.switching
            || known.is_some_and(|lsp| lsp.path.request != request)
        {
            ErrorCode::SWITCHING_TYPE
        } else if request.generalized.is_some_and(|(_, encoding)| encoding != switching.codes().1) {
            ErrorCode::UNSUPPORTED_ENCODING
        } else if is_tail && request.payload != LabelRequest::IPV4 {
            ErrorCode::UNSUPPORTED_PAYLOAD
        } else if link.arriving.contains(&path.lsp) {
            return Ok(known.map_or(Role::Transit, |lsp| lsp.role.clone()));
        } else if !self.admits(link, path.lsp.session) {
            return Err(self.request_for(&self.shutdowns.resource_of(link), link, true));
        } else if !is_tail && self.mpls.is_err() {
            ErrorCode::NO_LABEL
        } else if self.links.values().map(|link| link.arriving.len()).sum::<usize>() >= MAX_LSPS
            || link.arriving.range(path.lsp.session.lsps()).count() >= MAX_SENDERS
        {
            ErrorCode::TOO_MUCH_STATE
        } else {
            return Ok(if is_tail { Role::Tail } else { Role::Transit });
        };
        Err(self.error(code))
    }

    /// RFC 3209 §4.4.4.
    fn is_in_record(&self, record: Option<&[Recorded]>) -> bool {
        record
            .into_iter()
            .flatten()
            .filter_map(Recorded::address)
            .any(|address| self.is_ours(address))
    }

    fn receive_resv(
        &mut self,
        now: Time,
        from: &IfName,
        resv: &Reservation,
        id: Option<MessageId>,
        refresh: Duration,
    ) -> Result<(), Discard> {
        let mut code = Some(ErrorCode::NO_PATH_STATE);
        for flow in &resv.flows {
            let lsp = LspId { session: resv.session, sender: flow.sender };
            let is_loop = self.is_in_record(flow.record.as_deref());
            let Some((link, state)) = self.links.get_mut(from).zip(self.lsps.get_mut(&lsp)) else {
                continue;
            };
            let Some(output) = state.output(from).map(|place| &mut state.outputs[place]) else {
                continue;
            };
            // It may still list an LSP that we have just torn down, beside the one that replaces it.
            code.take_if(|code| *code == ErrorCode::NO_PATH_STATE);
            if is_loop || link.soft_state.is_overtaken(Heard::Resv(lsp), id) {
                continue;
            }
            let label = flow.label.map(|object| object.label).filter(|&label| {
                match link.config.switching {
                    Switching::Packet => label.can_be_sent(),
                    _ => LabelSet::allow(&output.label_sets, label) && label != Label(0),
                }
            });
            let Some(label) = label else {
                code = Some(ErrorCode::UNACCEPTABLE_LABEL);
                continue;
            };
            link.soft_state.note(now, Heard::Resv(lsp), id, refresh);
            if link.config.channels().is_some() {
                link.leaving.channels.insert(lsp, label);
            }
            let (record, others) = (flow.record.clone(), resv.others.clone());
            let mtu = flow.spec.as_ref().and_then(TrafficSpec::largest_packet);
            let reserved = Some(Reserved { label, style: resv.style, mtu, record, others });
            if output.reserved != reserved {
                output.reserved = reserved;
                self.with_lsp(lsp, |_, _| {});
            }
        }
        let Some(code) = code else { return Ok(()) };
        let error = self.error(code);
        if let Some(link) = self.links.get_mut(from) {
            let resv = Reservation { hop: link.hop(), others: Vec::new(), ..resv.clone() };
            link.delivery.send_once(Message::ResvErr(resv, error));
        }
        Err(Discard::Refused(code))
    }

    fn receive_resv_tear(&mut self, from: &IfName, tear: &Reservation, id: Option<MessageId>) {
        for flow in &tear.flows {
            let lsp = LspId { session: tear.session, sender: flow.sender };
            if !self.links[from].soft_state.is_overtaken(Heard::Resv(lsp), id) {
                self.end_reservation(from, lsp);
            }
        }
    }

    pub(super) fn end_reservation(&mut self, link: &IfName, lsp: LspId) {
        if let Some(link) = self.links.get_mut(link) {
            link.soft_state.forget(Heard::Resv(lsp));
        }
        self.with_lsp(lsp, |_, lsp| {
            let output = lsp.outputs.iter_mut().find(|output| output.link == *link);
            output.map(|output| output.reserved = None)
        });
    }

    /// RFC 2205 §3.1.8: it changes no state, and goes toward the receiver.
    fn pass_on_resv_error(&mut self, from: &IfName, resv: &Reservation, error: &ErrorSpec) {
        for flow in &resv.flows {
            let lsp = self.lsps.get(&LspId { session: resv.session, sender: flow.sender });
            let Some(lsp) = lsp.filter(|lsp| lsp.input(from).is_some()) else { continue };
            if let Some(link) =
                lsp.active().and_then(|(output, _)| self.links.get_mut(&output.link))
            {
                let resv =
                    Reservation { hop: link.hop(), flows: vec![flow.clone()], ..resv.clone() };
                link.delivery.send(Subject::ResvErr(lsp.id), Message::ResvErr(resv, error.clone()));
            }
        }
    }
}
