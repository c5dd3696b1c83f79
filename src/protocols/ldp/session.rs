//! What is said on a connection (RFC 5036 §2.5.3 to §2.5.6, RFC 5561, RFC 5919).

use std::fmt;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use ipnet::Ipv4Net;
use serde::Serialize;

use super::codec::{
    Binding, Capability, Envelope, Initialization, LdpId, Message, Notification, Pdu, Status, Tlv,
    TlvType,
};
use super::config::GracefulShutdown;
use super::learnt::Learnt;
use crate::dataplane::transport::ConnectionId;
use crate::time::Time;

const VERSION: u16 = 1;
/// Those that we have whatever the configuration.
const CAPABILITIES: [TlvType; 2] =
    [TlvType::DYNAMIC_CAPABILITY, TlvType::UNRECOGNIZED_NOTIFICATION];
/// From the connection to the first KeepAlive.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);

/// §2.5.4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[serde(rename = "non-existent")]
    NonExistent,
    Initialized,
    OpenSent,
    OpenRec,
    Operational,
}

/// What a session needs to know of its router.
pub struct Terms {
    pub ours: LdpId,
    pub theirs: LdpId,
    pub keepalive: Duration,
    /// The EOL Notification timer (RFC 5919 §4.1).
    pub label_delay: Duration,
    pub shutdown: GracefulShutdown,
    pub refusal: Option<Refusal>,
}

impl Terms {
    /// A withdrawal is not answered in kind, or neither end would be the first to take it back.
    fn shutdown_capability(&self) -> Option<TlvType> {
        self.shutdown.capability().filter(|_| self.refusal != Some(Refusal::Unsupported))
    }
}

/// How a peer has said that it does not want the Graceful Shutdown TLV (the draft, §5).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Withdrawn,
    Unsupported,
}

/// What its router needs to know of a session.
pub enum News {
    Operational,
    Refusal(Option<Refusal>),
    /// The peer's label for a prefix has come, changed or gone.
    Label(Ipv4Net),
    /// With the ID of its message.
    Request(Ipv4Net, u32),
    Release(Binding),
}

pub enum End {
    /// The peer is told this.
    Ours(Notification),
    Theirs(Status),
    Lost(String),
}

impl From<Status> for End {
    fn from(status: Status) -> Self {
        Self::Ours(status.into())
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ours(notification) => write!(f, "we sent {}", notification.status),
            Self::Theirs(status) => write!(f, "the peer sent {status}"),
            Self::Lost(cause) => f.write_str(cause),
        }
    }
}

pub struct Session {
    pub id: ConnectionId,
    pub state: State,
    /// When it became operational.
    pub since: Time,
    pub keepalive: Duration,
    max_pdu_length: usize,
    expires: Time,
    keepalive_due: Time,
    /// The peer's capabilities.
    has_dynamic: bool,
    takes_any_notification: bool,
    pub has_shutdown: bool,
    /// The type under which the peer knows that we have the last.
    announced: Option<TlvType>,
    pub learnt: Learnt,
    /// When we stop waiting for the peer's End-of-LIB, if we still do.
    labels_due: Option<Time>,
    /// Ours has yet to be sent.
    pub owes_end: bool,
    pub notifications_sent: u64,
    pub notifications_received: u64,
    /// Less than a PDU.
    input: BytesMut,
    output: Vec<Envelope>,
    last_message_id: u32,
}

impl Session {
    pub fn new(now: Time, id: ConnectionId, is_active: bool, terms: &Terms) -> Self {
        let mut session = Self {
            id,
            state: State::Initialized,
            since: now,
            keepalive: terms.keepalive,
            max_pdu_length: Pdu::MAX_LENGTH,
            expires: now + HANDSHAKE_TIMEOUT,
            keepalive_due: now,
            has_dynamic: false,
            takes_any_notification: false,
            has_shutdown: false,
            announced: None,
            learnt: Learnt::default(),
            labels_due: None,
            owes_end: false,
            notifications_sent: 0,
            notifications_received: 0,
            input: BytesMut::new(),
            output: Vec::new(),
            last_message_id: 0,
        };
        if is_active {
            session.send_initialization(terms);
            session.state = State::OpenSent;
        }
        session
    }

    pub fn is_operational(&self) -> bool {
        self.state == State::Operational
    }

    /// Whether the peer has sent all of its labels, as far as that can be known (RFC 5443 §2).
    pub fn has_labels(&self) -> bool {
        self.is_operational() && self.labels_due.is_none()
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.expires <= now
    }

    pub fn send(&mut self, message: Message) {
        self.notifications_sent += u64::from(matches!(message, Message::Notification(_)));
        self.last_message_id = self.last_message_id.wrapping_add(1);
        self.output.push(message.encode(self.last_message_id));
    }

    fn send_initialization(&mut self, terms: &Terms) {
        self.announced = terms.shutdown_capability();
        let kinds = CAPABILITIES.into_iter().chain(self.announced);
        self.send(Message::Initialization(Initialization {
            version: VERSION,
            keepalive: self.keepalive.as_secs() as u16,
            max_pdu_length: Pdu::MAX_LENGTH as u16,
            receiver: terms.theirs,
            capabilities: kinds.map(|kind| Capability::new(kind, true)).collect(),
        }));
    }

    /// Takes in the next bytes of the stream. What came before an error counts.
    pub fn read(
        &mut self,
        now: Time,
        terms: &Terms,
        bytes: &[u8],
        news: &mut Vec<News>,
    ) -> Result<(), End> {
        self.input.extend_from_slice(bytes);
        while let Some(length) = Pdu::measure(&self.input, self.max_pdu_length)? {
            let pdu = Pdu::decode(self.input.split_to(length).freeze())?;
            if pdu.sender != terms.theirs {
                let is_first = self.state == State::Initialized;
                return Err(
                    if is_first { Status::NO_HELLO } else { Status::BAD_LDP_IDENTIFIER }.into()
                );
            }
            for envelope in pdu {
                self.receive(now, terms, &envelope?, news)?;
            }
            if self.is_operational() {
                self.expires = now + self.keepalive;
            }
        }
        Ok(())
    }

    fn receive(
        &mut self,
        now: Time,
        terms: &Terms,
        envelope: &Envelope,
        news: &mut Vec<News>,
    ) -> Result<(), End> {
        let about =
            |notification| Notification { about: (envelope.id, envelope.kind), ..notification };
        let message = match Message::decode(envelope) {
            Err(error) if error.status.is_fatal() => return Err(End::Ours(error)),
            Err(error) => {
                self.send(Message::Notification(error));
                None
            }
            Ok(message) => message,
        };
        match (self.state, message) {
            (_, Some(Message::Notification(notification))) => {
                return self.note_notification(terms, &notification, news);
            }
            (State::Initialized | State::OpenSent, Some(Message::Initialization(theirs))) => {
                self.agree(terms, &theirs, news).map_err(|error| End::Ours(about(error)))?;
                if self.state == State::Initialized {
                    self.send_initialization(terms);
                }
                self.send(Message::KeepAlive);
                self.state = State::OpenRec;
            }
            (State::OpenRec, Some(Message::KeepAlive)) => {
                (self.state, self.since) = (State::Operational, now);
                (self.labels_due, self.owes_end) =
                    (Some(now + terms.label_delay), self.takes_any_notification);
                news.push(News::Operational);
            }
            (State::Operational, Some(Message::Capability(all))) => {
                for capability @ Capability(tlv) in &all {
                    if !self.note_capability(terms, tlv, capability.is_on(), news) {
                        let refusal = Notification::returning(Status::UNSUPPORTED_CAPABILITY, tlv);
                        self.send(Message::Notification(about(refusal)));
                    }
                }
            }
            (State::Operational, Some(message))
                if !matches!(message, Message::Initialization(_)) =>
            {
                if matches!(message, Message::Mapping { .. }) {
                    self.labels_due = self.labels_due.and(Some(now + terms.label_delay));
                }
                self.learnt
                    .receive(envelope.id, message, news)
                    .into_iter()
                    .for_each(|it| self.send(it));
            }
            (State::Operational, None) => {}
            // §2.5.3: out of turn.
            _ => return Err(End::Ours(about(Status::SHUTDOWN.into()))),
        }
        Ok(())
    }

    /// §3.5.3, and RFC 5561 §6.
    fn agree(
        &mut self,
        terms: &Terms,
        theirs: &Initialization,
        news: &mut Vec<News>,
    ) -> Result<(), Notification> {
        match *theirs {
            Initialization { version, .. } if version != VERSION => {
                Err(Status::BAD_PROTOCOL_VERSION)
            }
            Initialization { receiver, .. } if receiver != terms.ours => Err(Status::NO_HELLO),
            Initialization { keepalive: 0, .. } => Err(Status::BAD_KEEPALIVE_TIME),
            _ => Ok(()),
        }?;
        self.keepalive = self.keepalive.min(Duration::from_secs(theirs.keepalive.into()));
        if theirs.max_pdu_length > 255 {
            self.max_pdu_length = self.max_pdu_length.min(theirs.max_pdu_length.into());
        }
        for Capability(tlv) in &theirs.capabilities {
            self.has_dynamic |= tlv.kind == TlvType::DYNAMIC_CAPABILITY;
            self.takes_any_notification |= tlv.kind == TlvType::UNRECOGNIZED_NOTIFICATION;
            // Its S bit is not read here.
            if !self.note_capability(terms, tlv, true, news) {
                return Err(Notification::returning(Status::UNSUPPORTED_CAPABILITY, tlv));
            }
        }
        Ok(())
    }

    /// Says whether it is supported, or may be passed over.
    fn note_capability(
        &mut self,
        terms: &Terms,
        tlv: &Tlv,
        is_on: bool,
        news: &mut Vec<News>,
    ) -> bool {
        let kind = tlv.kind;
        if kind == terms.shutdown.capability_type {
            self.has_shutdown = is_on;
            news.push(News::Refusal((!is_on).then_some(Refusal::Withdrawn)));
        }
        tlv.is_optional || CAPABILITIES.contains(&kind) || Some(kind) == terms.shutdown.capability()
    }

    fn note_notification(
        &mut self,
        terms: &Terms,
        notification: &Notification,
        news: &mut Vec<News>,
    ) -> Result<(), End> {
        let Notification { status, returned, .. } = notification;
        self.notifications_received += 1;
        let is_refusal = status.is(Status::UNSUPPORTED_CAPABILITY);
        let ours = [terms.shutdown.capability_type, terms.shutdown.tlv_type];
        // The draft, §5. If it does not say which capability, it may be this one.
        if is_refusal
            && (returned.is_empty() || returned.iter().any(|tlv| ours.contains(&tlv.kind)))
        {
            (self.announced, self.has_shutdown) = (None, false);
            news.push(News::Refusal(Some(Refusal::Unsupported)));
        }
        if status.is_fatal() || !self.is_operational() && !is_refusal {
            // §3.5.1.1: during initialization it is answered in kind.
            if !self.is_operational() {
                self.send(Message::Notification(Status::SHUTDOWN.into()));
            }
            return Err(End::Theirs(*status));
        }
        self.labels_due.take_if(|_| status.is(Status::END_OF_LIB) && notification.is_for_prefixes);
        Ok(())
    }

    /// Says what is due. `has_all_labels` is whether ours have all been sent.
    pub fn advance(&mut self, now: Time, terms: &Terms, has_all_labels: bool) {
        if !self.is_operational() {
            return;
        }
        self.labels_due.take_if(|due| *due <= now);
        let wanted = terms.shutdown_capability();
        if self.has_dynamic && self.announced != wanted {
            let changes = [(std::mem::replace(&mut self.announced, wanted), false), (wanted, true)];
            let changes =
                changes.into_iter().filter_map(|(kind, is_on)| Some(Capability::new(kind?, is_on)));
            self.send(Message::Capability(changes.collect()));
        }
        if has_all_labels && std::mem::take(&mut self.owes_end) {
            self.send(Message::Notification(Status::END_OF_LIB.into()));
        }
        if self.output.is_empty() && self.keepalive_due <= now {
            self.send(Message::KeepAlive);
        }
    }

    pub fn take_output(&mut self, now: Time, terms: &Terms) -> Option<Bytes> {
        let output = Some(std::mem::take(&mut self.output)).filter(|it| !it.is_empty())?;
        self.keepalive_due = now + self.keepalive / 3;
        Some(Pdu::encode(terms.ours, &output, self.max_pdu_length))
    }

    pub fn deadline(&self) -> Time {
        let timers = [self.is_operational().then_some(self.keepalive_due), self.labels_due];
        timers.into_iter().flatten().fold(self.expires, Time::min)
    }
}
