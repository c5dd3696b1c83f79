//! The database exchange (RFC 2328 §10.6 to §10.9, RFC 5250 §3.2).

use super::codec::{Age, Description, DescriptionFlags, LsaHeader, LsaId, Message, Options};
use super::interface::Interface;
use super::lsdb::{Key, Lsdb};
use super::neighbor::{Event, Neighbor, State};
use super::receive::Discard;
use crate::time::Time;
use crate::topology::RouterId;

/// The O bit belongs in Database Descriptions only (RFC 5250 §3.1).
const OPTIONS: Options = Options::EXTERNAL.with(Options::OPAQUE);
const OPENING: DescriptionFlags = DescriptionFlags { init: true, more: true, master: true };

/// What a Database Description is, given the state of the exchange.
enum Verdict {
    Ignore,
    Duplicate,
    Mismatch,
    Negotiated { we_are_slave: bool },
    Next,
}

/// The cases of §10.6.
fn judge(neighbor: &Neighbor, own_id: RouterId, packet: &Description) -> Verdict {
    let Description { flags, options, sequence, .. } = *packet;
    let adjacency = &neighbor.adjacency;
    let theirs_is_higher = neighbor.peer.router_id > own_id;
    let expected = neighbor.dd_sequence.wrapping_add(adjacency.we_are_slave.into());
    let in_sequence = !flags.init && flags.master == adjacency.we_are_slave && sequence == expected;
    match neighbor.state {
        State::ExStart if flags == OPENING && packet.headers.is_empty() && theirs_is_higher => {
            Verdict::Negotiated { we_are_slave: true }
        }
        State::ExStart if in_sequence && !theirs_is_higher => {
            Verdict::Negotiated { we_are_slave: false }
        }
        State::Init | State::ExStart => Verdict::Ignore,
        _ if adjacency.last_received == Some((flags, options, sequence)) => Verdict::Duplicate,
        State::Exchange if in_sequence && options == adjacency.options => Verdict::Next,
        _ => Verdict::Mismatch,
    }
}

impl Interface {
    pub fn receive_description(
        &mut self,
        now: Time,
        own_id: RouterId,
        lsdb: &Lsdb,
        packet: Description,
    ) -> Result<(), Discard> {
        let Some(link) = self.link().filter(|_| !self.is_released()) else { return Ok(()) };
        if packet.mtu > link.mtu && !self.config.mtu_ignore {
            return Err(Discard::Mtu { theirs: packet.mtu, ours: link.mtu });
        }
        let Some(neighbor) = &mut self.neighbor else { return Ok(()) };
        neighbor.handle(now, Event::TwoWayReceived);
        match judge(neighbor, own_id, &packet) {
            // The slave is ready now, so an opening that it missed need not wait for its timer.
            Verdict::Ignore if packet.flags == OPENING => {
                neighbor.adjacency.description_due = Some(now);
            }
            Verdict::Ignore => {}
            Verdict::Duplicate if neighbor.adjacency.we_are_slave => self.send_description(),
            Verdict::Duplicate => {}
            Verdict::Mismatch => self.restart_exchange(now, Event::SeqNumberMismatch),
            Verdict::Negotiated { we_are_slave } => {
                neighbor.adjacency.we_are_slave = we_are_slave;
                neighbor.adjacency.options = packet.options;
                neighbor.handle(now, Event::NegotiationDone);
                self.list_database(now, lsdb);
                return self.accept_description(now, lsdb, packet);
            }
            Verdict::Next => return self.accept_description(now, lsdb, packet),
        }
        Ok(())
    }

    pub fn restart_exchange(&mut self, now: Time, cause: Event) {
        if self.full_neighbor().is_some() {
            self.expect_adjacency(now);
        }
        if let Some(neighbor) = &mut self.neighbor {
            tracing::debug!("OSPF on {} starts its exchange again: {cause:?}", self.config.name);
            neighbor.handle(now, cause);
        }
    }

    /// The action on NegotiationDone (§10.3).
    fn list_database(&mut self, now: Time, lsdb: &Lsdb) {
        let Some(neighbor) = &mut self.neighbor else { return };
        for (key, entry) in lsdb.iter() {
            if !key.floods_on(self.index) || !neighbor.understands(key) {
                continue;
            }
            if entry.header(now).age == Age::MAX {
                neighbor.adjacency.send_reliably(*key, now + self.config.retransmit_time());
            } else {
                neighbor.adjacency.summary.push_back(*key);
            }
        }
    }

    /// Takes a packet as the next in sequence, and answers it.
    fn accept_description(
        &mut self,
        now: Time,
        lsdb: &Lsdb,
        packet: Description,
    ) -> Result<(), Discard> {
        let capacity = (self.room() - Description::FIXED_LEN) / LsaHeader::LEN;
        let mtu = self.link().map_or(0, |link| link.mtu);
        let Some(neighbor) = &mut self.neighbor else { return Ok(()) };
        let adjacency = &mut neighbor.adjacency;
        if adjacency.requests.len() > Lsdb::MAX_ENTRIES {
            self.restart_exchange(now, Event::SeqNumberMismatch);
            return Err(Discard::DatabaseFull);
        }
        if packet.headers.iter().any(|header| !header.id.ls_type.is_known()) {
            self.restart_exchange(now, Event::SeqNumberMismatch);
            return Ok(());
        }
        adjacency.last_received = Some((packet.flags, packet.options, packet.sequence));
        for header in packet.headers {
            let key = Key::on(self.index, header.id);
            if lsdb.get(&key).is_none_or(|ours| header.recency(&ours.header(now)).is_gt()) {
                adjacency.requests.insert(key, header);
            }
        }

        let we_are_master = !adjacency.we_are_slave;
        neighbor.dd_sequence = packet.sequence.wrapping_add(we_are_master.into());
        let all_sent = adjacency.last_sent.as_ref().is_some_and(|sent| !sent.flags.more);
        if we_are_master && all_sent && !packet.flags.more {
            adjacency.description_due = None;
            neighbor.handle(now, Event::ExchangeDone);
            return Ok(());
        }

        let batch = adjacency.summary.drain(..capacity.min(adjacency.summary.len()));
        let headers = batch.filter_map(|key| Some(lsdb.get(&key)?.header(now))).collect();
        let more = !adjacency.summary.is_empty();
        let flags = DescriptionFlags { init: false, more, master: we_are_master };
        let sequence = neighbor.dd_sequence;
        adjacency.last_sent = Some(Description { mtu, options: OPTIONS, flags, sequence, headers });
        adjacency.description_due = we_are_master.then(|| now + self.config.retransmit_time());
        if !we_are_master && !more && !packet.flags.more {
            neighbor.handle(now, Event::ExchangeDone);
        }
        self.send_description();
        Ok(())
    }

    /// Sends the current Database Description (§10.8). Until there is one, that is the opening.
    fn send_description(&mut self) {
        let (Some(link), Some(neighbor)) = (self.link(), &self.neighbor) else { return };
        let description = neighbor.adjacency.last_sent.clone().unwrap_or(Description {
            mtu: link.mtu,
            options: OPTIONS,
            flags: OPENING,
            sequence: neighbor.dd_sequence,
            headers: Vec::new(),
        });
        self.send(Message::Description(description));
    }

    /// §10.7.
    pub fn receive_request(&mut self, now: Time, lsdb: &Lsdb, ids: &[LsaId]) {
        let keys: Vec<_> = ids.iter().map(|&id| self.key(id)).collect();
        if keys.iter().any(|key| lsdb.get(key).is_none()) {
            self.restart_exchange(now, Event::BadLsReq);
        } else if let Some(neighbor) = &mut self.neighbor {
            neighbor.adjacency.updates.extend(keys);
        }
    }

    /// Sends the Database Description and the Link State Request (§10.9) that are due.
    pub fn continue_exchange(&mut self, now: Time) {
        let retry = now + self.config.retransmit_time();
        let capacity = self.room() / Message::REQUEST_LEN;
        let Some(neighbor) = &mut self.neighbor else { return };
        let adjacency = &mut neighbor.adjacency;
        let is_due = |timer: Option<Time>| timer.is_some_and(|due| due <= now);

        let describe = is_due(adjacency.description_due);
        if describe {
            adjacency.description_due = Some(retry);
        }
        if adjacency.requests.is_empty() {
            adjacency.request_due = None;
        } else if adjacency.requested.is_empty() || is_due(adjacency.request_due) {
            adjacency.requested = adjacency.requests.keys().take(capacity).copied().collect();
            adjacency.request_due = Some(retry);
            let ids = adjacency.requested.iter().map(|key| key.id).collect();
            self.send(Message::Request(ids));
        }
        if describe {
            self.send_description();
        }
    }
}
