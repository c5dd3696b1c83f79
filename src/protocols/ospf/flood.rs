//! Reliable flooding and ageing (RFC 2328 §13, §14).

use std::cmp::Ordering;
use std::time::Duration;

use bytes::Bytes;

use super::Instance;
use super::codec::{Age, DecodeError, Lsa, LsaHeader, Message, Sequence};
use super::interface::Interface;
use super::lsdb::{Entry, Key, Lsdb};
use super::neighbor::{Adjacency, Event, Neighbor};
use super::receive::Discard;
use crate::dataplane::IfName;
use crate::time::Time;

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

impl Instance {
    pub(super) fn receive_update(&mut self, now: Time, from: &IfName, lsas: Vec<Bytes>) {
        let synchronizing = self.neighbors().any(Neighbor::is_synchronizing);
        for bytes in lsas {
            let Some(interface) = self.interfaces.get_mut(from) else { return };
            let lsa = match Lsa::decode(bytes.clone()) {
                Ok(lsa) => lsa,
                Err(error) => {
                    interface.reject_lsa(now, &bytes, error);
                    continue;
                }
            };
            let key = interface.key(lsa.header.id);
            let Some(Neighbor { adjacency: sender, .. }) = &mut interface.neighbor else { return };
            match judge(now, &key, &lsa.header, self.lsdb.get(&key), sender, synchronizing) {
                Verdict::Ignore => {}
                Verdict::Acknowledge => sender.acknowledgments.push(lsa.header),
                Verdict::ImpliedAcknowledgment => drop(sender.retransmissions.remove(&key)),
                Verdict::SendOurs => drop(sender.updates.insert(key)),
                Verdict::BadRequest => return interface.restart_exchange(now, Event::BadLsReq),
                Verdict::Install if !self.lsdb.has_room_for(&key, &lsa) => {
                    interface.discard(now, Discard::DatabaseFull);
                }
                Verdict::Install => {
                    sender.acknowledgments.push(lsa.header);
                    let flooded = !sender.requests.contains_key(&key);
                    if self.is_self_originated(key.id) {
                        self.originator.supersede(key);
                        self.install(now, key, lsa, false, |_| false);
                    } else {
                        self.install(now, key, lsa, flooded, |interface| interface != from);
                    }
                }
            }
        }
    }

    fn neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.interfaces.values().filter_map(|interface| interface.neighbor.as_ref())
    }

    /// Installs an LSA (§13.2) and floods it (§13.3) on the interfaces that `flood_on` picks.
    fn install(
        &mut self,
        now: Time,
        key: Key,
        lsa: Lsa,
        flooded: bool,
        flood_on: impl Fn(&IfName) -> bool,
    ) {
        for (name, interface) in &mut self.interfaces {
            let Some(neighbor) = &mut interface.neighbor else { continue };
            if key.floods_on(interface.index)
                && neighbor.may_lack(&key, &lsa.header)
                && flood_on(name)
            {
                neighbor.adjacency.send_reliably(key, now + interface.config.retransmit_time());
            }
            neighbor.check_loading(now);
        }
        if self.lsdb.install(now, key, lsa, flooded) {
            self.spf_timer.schedule(now);
        }
    }

    /// Installs an instance that we made, and floods it everywhere.
    pub(super) fn flood(&mut self, now: Time, key: Key, lsa: Lsa) {
        self.install(now, key, lsa, false, |_| true);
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
            || self.interfaces.values().filter_map(|interface| interface.neighbor.as_ref());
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
    /// An LSA that came intact and is malformed is not asked for again. Other routers may flood it
    /// without looking inside, and it must not keep every adjacency with them from forming.
    fn reject_lsa(&mut self, now: Time, mut bytes: &[u8], error: DecodeError) {
        if error != DecodeError::Checksum
            && let Some((neighbor, header)) =
                self.neighbor.as_mut().zip(LsaHeader::decode(&mut bytes).ok())
        {
            neighbor.adjacency.stop_requesting(&Key::on(self.index, header.id));
            neighbor.check_loading(now);
        }
        self.discard(now, Discard::MalformedLsa(error));
    }

    /// §13.7.
    pub fn receive_acknowledgment(&mut self, now: Time, lsdb: &Lsdb, headers: &[LsaHeader]) {
        let Some(neighbor) = &mut self.neighbor else { return };
        for header in headers {
            let key = Key::on(self.index, header.id);
            if lsdb.get(&key).is_some_and(|ours| header.recency(&ours.header(now)).is_eq()) {
                neighbor.adjacency.retransmissions.remove(&key);
            }
        }
    }

    /// Sends the acknowledgments and LSAs that are waiting, and the retransmissions that are due.
    pub fn send_updates(&mut self, now: Time, lsdb: &mut Lsdb) {
        let room = self.room();
        let Some(Neighbor { adjacency, .. }) = &mut self.neighbor else { return };
        adjacency.queue_retransmissions(now, self.config.retransmit_time());
        let updates = std::mem::take(&mut adjacency.updates);
        for headers in std::mem::take(&mut adjacency.acknowledgments).chunks(room / LsaHeader::LEN)
        {
            self.send(Message::Acknowledgment(headers.to_vec()));
        }

        // An update begins with a count of four bytes.
        let (mut batch, mut length) = (Vec::new(), 4);
        for key in updates {
            let Some(entry) = lsdb.get_mut(&key) else { continue };
            entry.last_sent = Some(now);
            let lsa =
                entry.lsa.encode(entry.header(now).age.plus(self.config.transmit_delay.into()));
            if length + lsa.len() > room && !batch.is_empty() {
                self.send(Message::Update(std::mem::take(&mut batch)));
                length = 4;
            }
            length += lsa.len();
            batch.push(lsa);
        }
        if !batch.is_empty() {
            self.send(Message::Update(batch));
        }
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
