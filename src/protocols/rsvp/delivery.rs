//! What we tell a neighbor: sent again until it is acknowledged, and then refreshed (RFC 2961).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;

use super::Random;
use super::codec::{Frame, LspId, Message, MessageId, Session};
use crate::time::Time;

/// Rf of §6.2. It doubles with each try.
const RETRANSMIT: Duration = Duration::from_millis(500);
/// Rl. The RFC's 3 would leave one PathTear in a hundred undelivered on a link that loses a fifth.
const TRIES: u32 = 7;
/// A neighbor that acknowledges nothing gets a new Resv so often, since an old label may go after it.
const BLIND_TRIES: u32 = 3;
/// Beyond this many, a message that is no state is sent only once. A neighbor can cause them.
const MAX_UNACKNOWLEDGED: usize = 65_536;
/// The room that a message needs besides its identifiers, IP header included.
const OVERHEAD: usize = 48;

/// What a message is about. A newer one about the same thing takes the place of the older.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    /// A Path or a PathTear.
    Path(LspId),
    Resv(Session),
    PathErr(LspId),
    ResvErr(LspId),
    ResvTear(LspId),
}

struct Sent {
    subject: Subject,
    message: Message,
    tries: u32,
    /// `None` once it is acknowledged, and left to the Srefresh.
    due: Option<Time>,
}

impl Sent {
    fn is_state(&self) -> bool {
        matches!(self.message, Message::Path(_) | Message::Resv(..))
    }
}

pub struct Delivery {
    epoch: u32,
    last_number: u32,
    /// Whether both ends have RFC 2961. Until the neighbor has spoken, that is not known.
    is_reduced: Option<bool>,
    /// By the number of their MESSAGE_ID.
    sent: BTreeMap<u32, Sent>,
    numbers: BTreeMap<Subject, u32>,
    timers: BTreeSet<(Time, u32)>,
    summary_due: Option<Time>,
    /// Messages that are sent only once.
    passing: Vec<Frame>,
    pub acks: Vec<MessageId>,
    pub nacks: Vec<MessageId>,
    pub retransmissions: u64,
}

impl Delivery {
    pub fn new(random: &mut Random) -> Self {
        Self::in_epoch(random.random_range(0..1 << 24), 0)
    }

    fn in_epoch(epoch: u32, last_number: u32) -> Self {
        Self {
            epoch,
            last_number,
            is_reduced: None,
            sent: BTreeMap::new(),
            numbers: BTreeMap::new(),
            timers: BTreeSet::new(),
            summary_due: None,
            passing: Vec::new(),
            acks: Vec::new(),
            nacks: Vec::new(),
            retransmissions: 0,
        }
    }

    /// Forgets the neighbor. The numbers go on, as they must within an epoch.
    pub fn reset(&mut self) {
        let retransmissions = self.retransmissions;
        *self = Self { retransmissions, ..Self::in_epoch(self.epoch, self.last_number) };
    }

    pub fn is_reduced(&self) -> Option<bool> {
        self.is_reduced
    }

    /// §2 and §4.8: a neighbor that turns out not to have it gets everything again, plainly.
    pub fn set_reduced(&mut self, is_reduced: bool) {
        if self.is_reduced.replace(is_reduced) != Some(false) && !is_reduced {
            for number in Vec::from_iter(self.sent.keys().copied()) {
                self.schedule(number, Some(Time::START));
            }
        }
    }

    /// A Path or Resv is kept up until it is replaced or forgotten, and giving the same one again
    /// does nothing. Says whether it will be sent.
    pub fn send(&mut self, subject: Subject, message: Message) -> bool {
        let earlier = self.numbers.get(&subject).and_then(|number| self.sent.get(number));
        if earlier.is_some_and(|earlier| earlier.is_state() && earlier.message == message) {
            return false;
        }
        self.forget(subject);
        let sent = Sent { subject, message, tries: 0, due: None };
        if !sent.is_state() && self.timers.len() >= MAX_UNACKNOWLEDGED {
            self.send_once(sent.message);
            return true;
        }
        self.last_number = self.last_number.wrapping_add(1);
        self.numbers.insert(subject, self.last_number);
        self.sent.insert(self.last_number, sent);
        self.schedule(self.last_number, Some(Time::START));
        true
    }

    pub fn send_once(&mut self, message: Message) {
        self.passing.push(message.into());
    }

    pub fn forget(&mut self, subject: Subject) {
        if let Some(number) = self.numbers.remove(&subject) {
            self.schedule(number, None);
            self.sent.remove(&number);
        }
    }

    /// Whether the neighbor has it, as far as can be known.
    pub fn has_arrived(&self, subject: Subject) -> bool {
        let sent = self.numbers.get(&subject).and_then(|number| self.sent.get(number));
        sent.is_none_or(|sent| {
            sent.due.is_none() || self.is_reduced == Some(false) && sent.tries >= BLIND_TRIES
        })
    }

    fn schedule(&mut self, number: u32, due: Option<Time>) {
        let Some(sent) = self.sent.get_mut(&number) else { return };
        if let Some(earlier) = std::mem::replace(&mut sent.due, due) {
            self.timers.remove(&(earlier, number));
        }
        self.timers.extend(due.map(|due| (due, number)));
    }

    pub fn note_ack(&mut self, id: MessageId) {
        match self.sent.get(&id.number).filter(|_| id.epoch == self.epoch) {
            Some(sent) if !sent.is_state() => self.forget(sent.subject),
            Some(_) if self.is_reduced == Some(true) => self.schedule(id.number, None),
            _ => {}
        }
    }

    /// §5.4: the neighbor does not have what a Srefresh named.
    pub fn note_nack(&mut self, id: MessageId) {
        if let Some(sent) = self.sent.get_mut(&id.number).filter(|_| id.epoch == self.epoch) {
            sent.tries = 0;
            self.schedule(id.number, Some(Time::START));
        }
    }

    /// All that is due. Each refresh comes after half to all of `refresh`, so that routers do not
    /// fall into step (RFC 2205 §3.7).
    pub fn take_due(
        &mut self,
        now: Time,
        refresh: Duration,
        mtu: u16,
        random: &mut Random,
    ) -> Vec<Frame> {
        let mut next_refresh = || now + refresh.mul_f64(random.random_range(0.5..1.0));
        let room = usize::from(mtu.max(576)) - OVERHEAD;
        let mut frames = std::mem::take(&mut self.passing);
        for acks in std::mem::take(&mut self.acks).chunks(room / 12) {
            frames.push(Frame { acks: acks.into(), ..Message::Ack.into() });
        }
        for nacks in std::mem::take(&mut self.nacks).chunks(room / 12) {
            frames.push(Frame { nacks: nacks.into(), ..Message::Ack.into() });
        }
        while let Some(&(_, number)) = self.timers.first().filter(|(due, _)| *due <= now) {
            frames.extend(self.transmit(now, number, &mut next_refresh));
        }
        if self.summary_due.take_if(|due| *due <= now).is_some() {
            let acknowledged = self.sent.iter().filter(|(_, sent)| sent.due.is_none());
            let ids = acknowledged.map(|(&number, _)| MessageId { epoch: self.epoch, number });
            let ids: Vec<_> = ids.collect();
            frames.extend(ids.chunks(room / 4).map(|ids| Message::Srefresh(ids.into()).into()));
        }
        if self.summary_due.is_none_or(|due| due > now + refresh) && !self.sent.is_empty() {
            self.summary_due = Some(next_refresh());
        }
        frames
    }

    fn transmit(
        &mut self,
        now: Time,
        number: u32,
        next_refresh: &mut impl FnMut() -> Time,
    ) -> Option<Frame> {
        self.schedule(number, None);
        let (sent, wants_ack) = (self.sent.get_mut(&number)?, self.is_reduced != Some(false));
        let id = wants_ack.then_some(MessageId { epoch: self.epoch, number });
        let frame = Frame { id, wants_ack, ..sent.message.clone().into() };
        self.retransmissions += u64::from(wants_ack && (1..TRIES).contains(&sent.tries));
        sent.tries = sent.tries.saturating_add(1);
        let tries = match sent.subject {
            _ if wants_ack => TRIES,
            Subject::Resv(_) => BLIND_TRIES,
            _ => 1,
        };
        let retry = (sent.tries < tries).then(|| now + RETRANSMIT * (1 << (sent.tries - 1)));
        let (subject, refresh) = (sent.subject, sent.is_state().then(next_refresh));
        match retry.into_iter().chain(refresh).min() {
            None => self.forget(subject),
            due => self.schedule(number, due),
        }
        Some(frame)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(due, _)| due).into_iter().chain(self.summary_due).min()
    }
}
