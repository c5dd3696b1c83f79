//! The database exchange (RFC 2328 §10.6 to §10.9, RFC 5250 §3.2).

use super::codec::{
    Age, Description, DescriptionFlags, LsaHeader, LsaId, Message, Options, Version,
};
use super::discard::{Discard, Mismatch};
use super::interface::Interface;
use super::lsdb::Lsdb;
use super::neighbor::{Event, Neighbor, State};
use crate::time::Time;
use crate::topology::RouterId;

const OPENING: DescriptionFlags = DescriptionFlags { init: true, more: true, master: true };
/// For how many retransmission intervals a slave waits for the master's next packet.
const SLAVES_PATIENCE: u32 = 8;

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
        State::Init | State::TwoWay | State::ExStart => Verdict::Ignore,
        _ if adjacency.last_received == Some((flags, options, sequence)) => Verdict::Duplicate,
        State::Exchange if in_sequence && options == adjacency.options => Verdict::Next,
        _ => Verdict::Mismatch,
    }
}

impl Interface {
    pub fn receive_description(
        &mut self,
        now: Time,
        from: RouterId,
        lsdb: &Lsdb,
        packet: Description,
    ) -> Result<(), Discard> {
        let Some(link) = self.link().filter(|_| !self.shuns_neighbors()) else { return Ok(()) };
        let mismatch = Mismatch::Mtu { theirs: packet.mtu, ours: link.mtu };
        if packet.mtu > link.mtu && !self.config.mtu_ignore {
            return Err(mismatch.into());
        }
        if (1..link.mtu).contains(&packet.mtu) && !self.config.mtu_ignore {
            // It is the neighbor that will refuse ours.
            self.note_mismatch(now, mismatch);
        }
        self.neighbors.entry(from).and_modify(|it| it.handle(now, Event::TwoWayReceived));
        self.elect(now);
        let Some(neighbor) = self.neighbors.get_mut(&from) else { return Ok(()) };
        match judge(neighbor, self.own_id, &packet) {
            // The slave is ready now, so an opening that it missed need not wait for its timer.
            Verdict::Ignore if packet.flags == OPENING && neighbor.state == State::ExStart => {
                neighbor.adjacency.description_due = Some(now);
            }
            Verdict::Ignore => {}
            Verdict::Duplicate if neighbor.adjacency.we_are_slave => self.send_description(from),
            Verdict::Duplicate => {}
            Verdict::Mismatch => self.restart_exchange(now, from, Event::SeqNumberMismatch),
            Verdict::Negotiated { we_are_slave } => {
                neighbor.adjacency.we_are_slave = we_are_slave;
                neighbor.adjacency.options = packet.options;
                neighbor.handle(now, Event::NegotiationDone);
                self.list_database(now, from, lsdb);
                return self.accept_description(now, from, lsdb, packet);
            }
            Verdict::Next => return self.accept_description(now, from, lsdb, packet),
        }
        Ok(())
    }

    pub fn restart_exchange(&mut self, now: Time, with: RouterId, cause: Event) {
        let Some(neighbor) = self.neighbors.get_mut(&with) else { return };
        let was_full = neighbor.state == State::Full;
        tracing::debug!(
            "OSPF on {} starts its exchange with {with} again: {cause:?}",
            self.config.name
        );
        neighbor.handle(now, cause);
        if was_full {
            self.expect_adjacency(now);
        }
    }

    /// The action on NegotiationDone (§10.3).
    fn list_database(&mut self, now: Time, to: RouterId, lsdb: &Lsdb) {
        let carried = Vec::from_iter(lsdb.iter().filter(|(key, _)| self.carries(key.scope)));
        let Some(neighbor) = self.neighbors.get_mut(&to) else { return };
        for (key, entry) in carried {
            if !neighbor.understands(key) {
                continue;
            }
            if entry.header(now).age == Age::MAX {
                neighbor.adjacency.updates.insert(*key);
                neighbor.adjacency.expect_acknowledgment(*key, now + self.config.retransmit_time());
            } else {
                neighbor.adjacency.summary.push_back(*key);
            }
        }
    }

    /// Takes a packet as the next in sequence, and answers it.
    fn accept_description(
        &mut self,
        now: Time,
        from: RouterId,
        lsdb: &Lsdb,
        packet: Description,
    ) -> Result<(), Discard> {
        let capacity = (self.room() - Description::FIXED_LEN) / LsaHeader::LEN;
        let keys: Option<Vec<_>> = packet.headers.iter().map(|it| self.key(it.id)).collect();
        let blank = self.opening(0);
        let Some(neighbor) = self.neighbors.get_mut(&from) else { return Ok(()) };
        let adjacency = &mut neighbor.adjacency;
        if adjacency.requests.len() > Lsdb::MAX_ENTRIES {
            self.restart_exchange(now, from, Event::SeqNumberMismatch);
            return Err(Discard::DatabaseFull);
        }
        let Some(keys) = keys else {
            self.restart_exchange(now, from, Event::SeqNumberMismatch);
            return Ok(());
        };
        adjacency.last_received = Some((packet.flags, packet.options, packet.sequence));
        for (key, header) in keys.into_iter().zip(packet.headers) {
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
        adjacency.last_sent = Some(Description { flags, sequence, headers, ..blank });
        let intervals = if we_are_master { 1 } else { SLAVES_PATIENCE };
        adjacency.description_due = Some(now + intervals * self.config.retransmit_time());
        if !we_are_master && !more && !packet.flags.more {
            adjacency.description_due = None;
            neighbor.handle(now, Event::ExchangeDone);
        }
        self.send_description(from);
        Ok(())
    }

    fn opening(&self, sequence: u32) -> Description {
        Description {
            mtu: self.link().map_or(0, |link| link.mtu),
            // The O bit belongs in Database Descriptions only (RFC 5250 §3.1).
            options: self.options().with_if(self.version == Version::V2, Options::OPAQUE),
            flags: OPENING,
            sequence,
            headers: Vec::new(),
        }
    }

    /// Sends the current Database Description (§10.8). Until there is one, that is the opening.
    fn send_description(&mut self, to: RouterId) {
        let Some(neighbor) = self.neighbors.get(&to) else { return };
        let last = neighbor.adjacency.last_sent.clone();
        let description = last.unwrap_or_else(|| self.opening(neighbor.dd_sequence));
        self.send(neighbor.peer, Message::Description(description));
    }

    /// §10.7.
    pub fn receive_request(&mut self, now: Time, from: RouterId, lsdb: &Lsdb, ids: &[LsaId]) {
        let held = |&id| self.key(id).filter(|key| lsdb.get(key).is_some());
        match (ids.iter().map(held).collect::<Option<Vec<_>>>(), self.neighbors.get_mut(&from)) {
            (Some(keys), Some(neighbor)) => neighbor.adjacency.updates.extend(keys),
            _ => self.restart_exchange(now, from, Event::BadLsReq),
        }
    }

    /// Sends the Database Descriptions and the Link State Requests (§10.9) that are due.
    pub fn continue_exchanges(&mut self, now: Time) {
        let retry = now + self.config.retransmit_time();
        let capacity = self.room() / Message::REQUEST_LEN;
        let is_due = |timer: Option<Time>| timer.is_some_and(|due| due <= now);
        let (mut requests, mut descriptions) = (Vec::new(), Vec::new());
        for neighbor in self.neighbors.values_mut() {
            if neighbor.adjacency.we_are_slave && is_due(neighbor.adjacency.description_due) {
                neighbor.handle(now, Event::SeqNumberMismatch);
            }
            let Neighbor { peer, adjacency, .. } = neighbor;
            if is_due(adjacency.description_due) {
                adjacency.description_due = Some(retry);
                descriptions.push(peer.router_id);
            }
            if adjacency.requests.is_empty() {
                adjacency.request_due = None;
            } else if adjacency.requested.is_empty() || is_due(adjacency.request_due) {
                adjacency.requested = adjacency.requests.keys().take(capacity).copied().collect();
                adjacency.request_due = Some(retry);
                requests.push((*peer, adjacency.requested.iter().map(|key| key.id).collect()));
            }
        }
        requests.into_iter().for_each(|(peer, ids)| self.send(peer, Message::Request(ids)));
        descriptions.into_iter().for_each(|to| self.send_description(to));
    }
}
