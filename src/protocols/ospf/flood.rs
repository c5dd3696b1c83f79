//! Reliable flooding and ageing (RFC 2328 §13, §14).

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;

use super::Instance;
use super::codec::{Age, DecodeError, Lsa, LsaHeader, Message, Sequence};
use super::discard::Discard;
use super::interface::{Group, Interface};
use super::lsdb::{Entry, Key, Lsdb};
use super::neighbor::{Adjacency, Event, Neighbor, Peer, State};
use crate::dataplane::IfName;
use crate::time::Time;
use crate::topology::RouterId;

const MIN_LS_ARRIVAL: Duration = Duration::from_secs(1);
/// Retransmissions go out this many at a time, with a pause between, to spare a neighbor that is
/// already behind (§13.6).
const RETRANSMISSION_BURST: usize = 32;
const RETRANSMISSION_PAUSE: Duration = Duration::from_millis(20);

/// What to do with a received LSA: steps 4 to 8 of §13.
enum Verdict {
    Acknowledge,
    Install,
    Ignore,
    BadRequest,
    ImpliedAcknowledgment,
    SendOurs,
}

fn judge(
    now: Time,
    key: &Key,
    received: &LsaHeader,
    ours: Option<&Entry>,
    sender: &Adjacency,
    synchronizing: bool,
) -> Verdict {
    let requested = sender.requests.contains_key(key);
    let Some(ours) = ours else {
        let is_moot = received.age == Age::MAX && !synchronizing;
        return if is_moot { Verdict::Acknowledge } else { Verdict::Install };
    };
    let header = ours.header(now);
    let is_recent = |time| now - time < MIN_LS_ARRIVAL;
    match received.recency(&header) {
        Ordering::Greater if ours.flooded && is_recent(ours.installed) => Verdict::Ignore,
        Ordering::Greater => Verdict::Install,
        _ if requested => Verdict::BadRequest,
        Ordering::Equal if sender.retransmissions.contains_key(key) => {
            Verdict::ImpliedAcknowledgment
        }
        Ordering::Equal => Verdict::Acknowledge,
        Ordering::Less if (header.age, header.sequence) == (Age::MAX, Sequence::MAX) => {
            Verdict::Ignore
        }
        Ordering::Less if ours.last_sent.is_some_and(is_recent) => Verdict::Ignore,
        Ordering::Less => Verdict::SendOurs,
    }
}

/// Where an LSA that is being installed has come from.
#[derive(Clone, Copy, PartialEq)]
enum Origin<'a> {
    Own,
    /// An earlier run of ours. It is not flooded on.
    Stale,
    Neighbor(&'a IfName, RouterId),
}

impl Instance {
    pub(super) fn receive_update(
        &mut self,
        now: Time,
        on: &IfName,
        from: RouterId,
        lsas: Vec<Bytes>,
    ) {
        let synchronizing = self.neighbors().any(Neighbor::is_synchronizing);
        for bytes in lsas {
            let Some(interface) = self.interfaces.get_mut(on) else { return };
            let lsa = match Lsa::decode(self.version, bytes.clone()) {
                Ok(lsa) => lsa,
                Err(error) => {
                    interface.reject_lsa(now, from, &bytes, error);
                    continue;
                }
            };
            let header = lsa.header;
            let Some(key) = interface.key(header.id) else {
                interface
                    .discard(now, Discard::OutOfPlace(header.id.ls_type.0, interface.area.kind));
                continue;
            };
            let Some(Neighbor { adjacency: sender, .. }) = interface.neighbors.get_mut(&from)
            else {
                return;
            };
            match judge(now, &key, &header, self.lsdb.get(&key), sender, synchronizing) {
                Verdict::Ignore => {}
                Verdict::Acknowledge => sender.acknowledgments.push(header),
                Verdict::ImpliedAcknowledgment => {
                    sender.retransmissions.remove(&key);
                    if interface.is_backup() {
                        interface.delay_acknowledgment(from, header);
                    }
                }
                Verdict::SendOurs => drop(sender.updates.insert(key)),
                Verdict::BadRequest => {
                    return interface.restart_exchange(now, from, Event::BadLsReq);
                }
                Verdict::Install if !self.lsdb.has_room_for(&key, &lsa) => {
                    interface.discard(now, Discard::DatabaseFull);
                }
                Verdict::Install => {
                    let flooded = !sender.requests.contains_key(&key);
                    if self.is_self_originated(key.id) {
                        self.supersede(key);
                        self.install(now, key, lsa, false, Origin::Stale);
                    } else {
                        self.install(now, key, lsa, flooded, Origin::Neighbor(on, from));
                    }
                    // An LSA that is flooded back acknowledges itself (§13.5).
                    let interface =
                        self.interfaces.get_mut(on).filter(|it| !it.floods.contains(&key));
                    interface.into_iter().for_each(|it| it.delay_acknowledgment(from, header));
                }
            }
        }
    }

    fn neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.interfaces.values().flat_map(|interface| interface.neighbors.values())
    }

    /// Installs an LSA (§13.2) and floods it (§13.3).
    fn install(&mut self, now: Time, key: Key, lsa: Lsa, flooded: bool, origin: Origin) {
        for interface in self.interfaces.values_mut().filter(|it| it.carries(key.scope)) {
            interface.flood(now, key, &lsa.header, origin);
        }
        if self.lsdb.install(now, key, lsa, flooded) {
            self.spf_timer.schedule(now);
        }
    }

    /// Installs an instance that we made, and floods it.
    pub(super) fn flood(&mut self, now: Time, key: Key, lsa: Lsa) {
        self.install(now, key, lsa, false, Origin::Own);
    }

    /// Sets an LSA's age to MaxAge and floods it (§14, §14.1).
    pub(super) fn flush(&mut self, now: Time, key: Key) {
        if let Some(entry) = self.lsdb.get(&key) {
            let mut lsa = entry.lsa.clone();
            lsa.header.age = Age::MAX;
            self.flood(now, key, lsa);
        }
    }

    pub(super) fn flush_expired(&mut self, now: Time) {
        for key in self.lsdb.expired(now) {
            self.flush(now, key);
        }
    }

    /// §14: a flushed LSA goes once no neighbor can still need it.
    pub(super) fn remove_flushed(&mut self) {
        let neighbors =
            || self.interfaces.values().flat_map(|interface| interface.neighbors.values());
        self.lsdb.remove_flushed(|key| {
            neighbors()
                .any(|n| n.is_synchronizing() || n.adjacency.retransmissions.contains_key(key))
        });
    }

    pub(super) fn is_acknowledged(&self, key: &Key) -> bool {
        !self.neighbors().any(|neighbor| neighbor.adjacency.retransmissions.contains_key(key))
    }
}

impl Interface {
    /// Steps 1 to 5 of §13.3.
    fn flood(&mut self, now: Time, key: Key, header: &LsaHeader, origin: Origin) {
        let sender = match origin {
            Origin::Neighbor(on, from) if on == self.name() => self.neighbors.get(&from),
            _ => None,
        };
        let sender = sender.map(|neighbor| neighbor.peer);
        let is_for_another_to_send =
            sender.is_some_and(|it| self.election.choice.includes(it.handle()) || self.is_backup());
        let by_multicast = self.kind().floods_by_multicast();
        self.floods.remove(&key);
        for neighbor in self.neighbors.values_mut() {
            if neighbor.may_lack(&key, header)
                && origin != Origin::Stale
                && sender != Some(neighbor.peer)
            {
                neighbor.adjacency.expect_acknowledgment(key, now + self.config.retransmit_time());
                match by_multicast {
                    _ if is_for_another_to_send => false,
                    true => self.floods.insert(key),
                    false => neighbor.adjacency.updates.insert(key),
                };
            }
            neighbor.check_loading(now);
        }
    }

    /// It goes to all who may be waiting for it, with the next advance (§13.5).
    fn delay_acknowledgment(&mut self, from: RouterId, header: LsaHeader) {
        let sender = self.neighbors.get(&from).map(|neighbor| neighbor.peer.handle());
        if self.is_backup() && sender != self.election.choice.designated {
            return;
        }
        if self.kind().floods_by_multicast() {
            return self.acknowledgments.push(header);
        }
        let is_for_all = self.kind().has_designated_router();
        let adjacent = self.neighbors.iter_mut().filter(|(_, it)| it.state >= State::Exchange);
        for (_, neighbor) in adjacent.filter(|&(&id, _)| is_for_all || id == from) {
            neighbor.adjacency.acknowledgments.push(header);
        }
    }

    /// An LSA that came intact and is malformed is not asked for again. Other routers may flood it
    /// without looking inside, and it must not keep every adjacency with them from forming.
    fn reject_lsa(&mut self, now: Time, from: RouterId, mut bytes: &[u8], error: DecodeError) {
        let header = LsaHeader::decode(self.version, &mut bytes).ok();
        if error != DecodeError::Checksum
            && let Some(key) = header.and_then(|header| self.key(header.id))
            && let Some(neighbor) = self.neighbors.get_mut(&from)
        {
            neighbor.adjacency.stop_requesting(&key);
            neighbor.check_loading(now);
        }
        self.discard(now, Discard::MalformedLsa(error));
    }

    /// §13.7.
    pub fn receive_acknowledgment(
        &mut self,
        now: Time,
        from: RouterId,
        lsdb: &Lsdb,
        headers: &[LsaHeader],
    ) {
        for header in headers {
            if let Some(key) = self.key(header.id)
                && lsdb.get(&key).is_some_and(|ours| header.recency(&ours.header(now)).is_eq())
                && let Some(neighbor) = self.neighbors.get_mut(&from)
            {
                neighbor.adjacency.retransmissions.remove(&key);
            }
        }
    }

    /// Sends the acknowledgments and LSAs that are waiting, and the retransmissions that are due.
    pub fn send_updates(&mut self, now: Time, lsdb: &mut Lsdb) {
        let mut queues: Vec<(Option<Peer>, _, _)> = Vec::new();
        let mut take = |to, headers: &mut Vec<LsaHeader>, keys: &mut BTreeSet<Key>| {
            if !headers.is_empty() || !keys.is_empty() {
                queues.push((to, std::mem::take(headers), std::mem::take(keys)));
            }
        };
        take(None, &mut self.acknowledgments, &mut self.floods);
        for Neighbor { peer, adjacency, .. } in self.neighbors.values_mut() {
            adjacency.queue_retransmissions(now, self.config.retransmit_time());
            take(Some(*peer), &mut adjacency.acknowledgments, &mut adjacency.updates);
        }
        for (to, headers, keys) in queues {
            let acknowledgments = headers.chunks(self.room() / LsaHeader::LEN);
            let acknowledgments = acknowledgments.map(|it| Message::Acknowledgment(it.to_vec()));
            for message in acknowledgments.chain(self.pack(now, lsdb, keys)) {
                match to {
                    Some(neighbor) => self.send(neighbor, message),
                    None if self.is_designated() || self.is_backup() => {
                        self.multicast(Group::AllSpfRouters, message);
                    }
                    None => self.multicast(Group::AllDRouters, message),
                }
            }
        }
    }

    /// As few updates as hold these LSAs.
    fn pack(&self, now: Time, lsdb: &mut Lsdb, keys: BTreeSet<Key>) -> Vec<Message> {
        // An update begins with a count of four bytes.
        let (mut batches, mut length) = (Vec::<Vec<Bytes>>::new(), 4);
        for key in keys {
            let Some(entry) = lsdb.get_mut(&key) else { continue };
            entry.last_sent = Some(now);
            let lsa =
                entry.lsa.encode(entry.header(now).age.plus(self.config.transmit_delay.into()));
            length += lsa.len();
            match batches.last_mut().filter(|_| length <= self.room()) {
                Some(batch) => batch.push(lsa),
                None => {
                    length = 4 + lsa.len();
                    batches.push(vec![lsa]);
                }
            }
        }
        batches.into_iter().map(Message::Update).collect()
    }
}

impl Adjacency {
    /// §13.6.
    fn queue_retransmissions(&mut self, now: Time, interval: Duration) {
        if self.retransmission_due.is_none_or(|due| due > now) {
            return;
        }
        let overdue = self.retransmissions.iter_mut().filter(|(_, due)| **due <= now);
        for (key, due) in overdue.take(RETRANSMISSION_BURST) {
            self.updates.insert(*key);
            *due = now + interval;
        }
        let next = self.retransmissions.values().min();
        self.retransmission_due = next.map(|&due| due.max(now + RETRANSMISSION_PAUSE));
    }
}
