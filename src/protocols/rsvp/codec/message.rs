//! Which objects make up each message (RFC 2205 §3.1, RFC 3209 §3, RFC 2961 §4, §5).

use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::Buf;

use super::{
    Class, DecodeError, ErrorSpec, ExplicitHop, Hello, Hop, LabelObject, LabelRequest, LabelSet,
    LspId, MessageId, Object, Packet, Recorded, Sender, Session, SessionAttribute, Style,
    TrafficSpec,
};
use crate::protocols::fields::get_all;

const PATH: u8 = 1;
const RESV: u8 = 2;
const PATH_ERR: u8 = 3;
const RESV_ERR: u8 = 4;
const PATH_TEAR: u8 = 5;
const RESV_TEAR: u8 = 6;
const ACK: u8 = 13;
const SREFRESH: u8 = 15;
const HELLO: u8 = 20;

const ACK_DESIRED: u8 = 0x01;
const C_TYPE_ACK: u8 = 1;
const C_TYPE_NACK: u8 = 2;

/// A message, with what RFC 2961 adds to it for one hop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub acks: Vec<MessageId>,
    pub nacks: Vec<MessageId>,
    pub id: Option<MessageId>,
    pub wants_ack: bool,
    pub message: Message,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Path(Box<Path>),
    /// With the refresh period.
    Resv(Reservation, Duration),
    PathErr(PathErr),
    ResvErr(Reservation, ErrorSpec),
    PathTear(PathTear),
    ResvTear(Reservation),
    Hello(Hello),
    Ack,
    Srefresh(Vec<MessageId>),
}

/// In each message, `others` are the objects that are passed on without being understood.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub lsp: LspId,
    pub hop: Hop,
    pub refresh: Duration,
    /// Empty if there is none.
    pub route: Vec<ExplicitHop>,
    pub request: LabelRequest,
    pub label_sets: Vec<LabelSet>,
    pub attribute: Option<SessionAttribute>,
    pub traffic: TrafficSpec,
    pub record: Option<Vec<Recorded>>,
    pub others: Vec<Object>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reservation {
    pub session: Session,
    pub hop: Hop,
    pub style: Style,
    pub flows: Vec<Flow>,
    pub others: Vec<Object>,
}

/// What a reservation says about one sender. In the SE style all have the same `spec`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    pub spec: Option<TrafficSpec>,
    pub sender: Sender,
    pub label: Option<LabelObject>,
    pub record: Option<Vec<Recorded>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathErr {
    pub lsp: LspId,
    pub error: ErrorSpec,
    pub traffic: Option<TrafficSpec>,
    pub others: Vec<Object>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathTear {
    pub lsp: LspId,
    pub hop: Hop,
    pub traffic: Option<TrafficSpec>,
    pub others: Vec<Object>,
}

impl From<Message> for Frame {
    fn from(message: Message) -> Self {
        Self { acks: Vec::new(), nacks: Vec::new(), id: None, wants_ack: false, message }
    }
}

impl Frame {
    pub fn decode(packet: &Packet) -> Result<Self, DecodeError> {
        if let Some(unknown) = packet.objects.iter().find(|object| object.class.is_refused()) {
            return Err(DecodeError::UnknownClass(unknown.class, unknown.c_type));
        }
        let mut frame = Self::from(Message::decode(packet)?);
        for object in packet.all(Class::MESSAGE_ID_ACK) {
            match object.c_type {
                C_TYPE_ACK => frame.acks.extend(get_ids(object)?.1),
                C_TYPE_NACK => frame.nacks.extend(get_ids(object)?.1),
                c_type => return Err(DecodeError::UnknownCType(object.class, c_type)),
            }
        }
        if let Some(object) = packet.all(Class::MESSAGE_ID).next() {
            let (flags, ids) = get_ids(object)?;
            let &id = ids.first().ok_or(DecodeError::Truncated)?;
            (frame.id, frame.wants_ack) = (Some(id), flags & ACK_DESIRED != 0);
        }
        Ok(frame)
    }

    pub fn to_packet(&self, is_capable: bool) -> Packet {
        let ack = |c_type| move |&id| ids_object(Class::MESSAGE_ID_ACK, c_type, 0, &[id]);
        let flags = if self.wants_ack { ACK_DESIRED } else { 0 };
        let mut objects: Vec<_> = self.acks.iter().map(ack(C_TYPE_ACK)).collect();
        objects.extend(self.nacks.iter().map(ack(C_TYPE_NACK)));
        objects.extend(self.id.map(|id| ids_object(Class::MESSAGE_ID, 1, flags, &[id])));
        let message_type = self.message.encode(&mut objects);
        // RFC 3209 §5.1.
        let ttl = if message_type == HELLO { 1 } else { u8::MAX };
        Packet { is_capable, message_type, ttl, objects }
    }
}

/// The objects of RFC 2961 share one layout: flags, an epoch, and identifiers.
fn get_ids(object: &Object) -> Result<(u8, Vec<MessageId>), DecodeError> {
    let body = &mut &object.body[..];
    let (flags, epoch) = (body.try_get_u8()?, body.try_get_uint(3)? as u32);
    Ok((
        flags,
        get_all(std::mem::take(body), |body| {
            body.try_get_u32().map(|number| MessageId { epoch, number })
        })?,
    ))
}

/// `ids` have one epoch.
fn ids_object(class: Class, c_type: u8, flags: u8, ids: &[MessageId]) -> Object {
    let first = u32::from(flags) << 24 | ids.first().map_or(0, |id| id.epoch);
    let words = [first].into_iter().chain(ids.iter().map(|id| id.number));
    Object { class, c_type, body: words.flat_map(u32::to_be_bytes).collect() }
}

impl Message {
    fn decode(packet: &Packet) -> Result<Self, DecodeError> {
        let lsp = || Ok::<_, DecodeError>(LspId { session: packet.get()?, sender: packet.get()? });
        let others = passed_on(packet)?;
        Ok(match packet.message_type {
            PATH => Self::Path(Box::new(Path {
                lsp: lsp()?,
                hop: packet.get()?,
                refresh: packet.get()?,
                route: packet.find()?.unwrap_or_default(),
                request: packet.get()?,
                label_sets: packet.read_all()?,
                attribute: packet.find()?,
                traffic: packet.get()?,
                record: packet.find()?,
                others,
            })),
            PATH_ERR => {
                let (lsp, error, traffic) = (lsp()?, packet.get()?, packet.find()?);
                Self::PathErr(PathErr { lsp, error, traffic, others })
            }
            PATH_TEAR => {
                Self::PathTear(PathTear { lsp: lsp()?, hop: packet.get()?, traffic: None, others })
            }
            RESV => Self::Resv(Reservation::decode(packet, others)?, packet.get()?),
            RESV_ERR => Self::ResvErr(Reservation::decode(packet, others)?, packet.get()?),
            RESV_TEAR => Self::ResvTear(Reservation::decode(packet, others)?),
            HELLO => Self::Hello(packet.get()?),
            ACK => Self::Ack,
            SREFRESH => {
                // The other C-Types are for multicast.
                let lists = packet.all(Class::MESSAGE_ID_LIST).filter(|list| list.c_type == 1);
                let lists = lists.map(|list| Ok(get_ids(list)?.1));
                Self::Srefresh(lists.collect::<Result<Vec<_>, DecodeError>>()?.concat())
            }
            other => return Err(DecodeError::MessageType(other)),
        })
    }

    /// Gives the message type.
    fn encode(&self, out: &mut Vec<Object>) -> u8 {
        match self {
            Self::Path(path) => {
                let Path { lsp, hop, refresh, route, request, .. } = &**path;
                out.extend([Object::of(&lsp.session), Object::of(hop), Object::of(refresh)]);
                out.extend((!route.is_empty()).then(|| Object::of(route)));
                out.push(Object::of(request));
                out.extend(path.label_sets.iter().map(Object::of));
                out.extend(path.attribute.as_ref().map(Object::of));
                put_sender(out, lsp, Some(&path.traffic), &path.others);
                out.extend(path.record.as_ref().map(Object::of));
                PATH
            }
            Self::PathErr(PathErr { lsp, error, traffic, others }) => {
                out.extend([Object::of(&lsp.session), Object::of(error)]);
                put_sender(out, lsp, traffic.as_ref(), others);
                PATH_ERR
            }
            Self::PathTear(PathTear { lsp, hop, traffic, others }) => {
                out.extend([Object::of(&lsp.session), Object::of(hop)]);
                put_sender(out, lsp, traffic.as_ref(), others);
                PATH_TEAR
            }
            Self::Resv(reservation, refresh) => {
                reservation.encode(out, Some(Object::of(refresh)));
                RESV
            }
            Self::ResvErr(reservation, error) => {
                reservation.encode(out, Some(Object::of(error)));
                RESV_ERR
            }
            Self::ResvTear(reservation) => {
                reservation.encode(out, None);
                RESV_TEAR
            }
            Self::Hello(hello) => {
                out.push(Object::of(hello));
                HELLO
            }
            Self::Ack => ACK,
            Self::Srefresh(ids) => {
                let lists = ids.chunk_by(|a, b| a.epoch == b.epoch);
                out.extend(lists.map(|ids| ids_object(Class::MESSAGE_ID_LIST, 1, 0, ids)));
                SREFRESH
            }
        }
    }

    /// The LSP whose sender and endpoint are the message's IP addresses. Such a message has the
    /// Router Alert option. The others go from neighbor to neighbor.
    pub fn travels_along(&self) -> Option<LspId> {
        match self {
            Self::Path(path) => Some(path.lsp),
            Self::PathTear(tear) => Some(tear.lsp),
            _ => None,
        }
    }

    /// How long it is with a MESSAGE_ID.
    pub fn len(&self) -> usize {
        let mut objects = Vec::new();
        self.encode(&mut objects);
        Packet { is_capable: true, message_type: 0, ttl: 0, objects }.len() + 12
    }
}

/// They are kept with the LSP, and an empty one takes ten times its length, hence the limit.
fn passed_on(packet: &Packet) -> Result<Vec<Object>, DecodeError> {
    let mut objects =
        Vec::from_iter(packet.objects.iter().filter(|it| it.class.is_passed_on()).cloned());
    // The order in which they are sent on.
    objects.sort_by_key(|object| object.class == Class::ADSPEC);
    if objects.len() > 32 { Err(DecodeError::TooManyObjects) } else { Ok(objects) }
}

/// The sender descriptor, of which an ADSPEC is a part. The other objects go before it.
fn put_sender(
    out: &mut Vec<Object>,
    lsp: &LspId,
    traffic: Option<&TrafficSpec>,
    others: &[Object],
) {
    let (adspecs, others): (Vec<_>, Vec<_>) =
        others.iter().cloned().partition(|object| object.class == Class::ADSPEC);
    out.extend(others);
    out.push(Object::of(&lsp.sender));
    out.extend(traffic.map(Object::of));
    out.extend(adspecs);
}

impl Reservation {
    fn decode(packet: &Packet, others: Vec<Object>) -> Result<Self, DecodeError> {
        let (session, hop, style) = (packet.get()?, packet.get()?, packet.get()?);
        let (mut spec, mut flows) = (None, Vec::<Flow>::new());
        for object in &packet.objects {
            // RFC 3209 §3.2: a label and a recorded route belong to the filter before them.
            match (object.class, flows.last_mut()) {
                // RFC 2205 §3.1.4: the senders of a shared reservation have one between them.
                (Class::FLOWSPEC, Some(_)) if style != Style::FixedFilter => {}
                (Class::FLOWSPEC, _) => spec = Some(object.read()?),
                (Class::FILTER_SPEC, _) => {
                    let (spec, sender) = (spec.clone(), object.read()?);
                    flows.push(Flow { spec, sender, label: None, record: None });
                }
                (Class::LABEL, Some(Flow { label: slot @ None, .. })) => {
                    *slot = Some(object.read()?);
                }
                (Class::RECORD_ROUTE, Some(Flow { record: slot @ None, .. })) => {
                    *slot = Some(object.read()?);
                }
                _ => {}
            }
        }
        Ok(Self { session, hop, style, flows, others })
    }

    fn encode(&self, out: &mut Vec<Object>, after_hop: Option<Object>) {
        out.extend([Object::of(&self.session), Object::of(&self.hop)]);
        out.extend(after_hop);
        out.extend(self.others.iter().cloned());
        out.push(Object::of(&self.style));
        for (place, flow) in self.flows.iter().enumerate() {
            // RFC 2205 §3.1.4: one that is the same as the last may be left out.
            let is_new = place == 0
                || self.style == Style::FixedFilter && self.flows[place - 1].spec != flow.spec;
            let spec = flow.spec.as_ref().filter(|_| is_new);
            out.extend(spec.map(|spec| Object::of(spec).with_class(Class::FLOWSPEC)));
            out.push(Object::of(&flow.sender).with_class(Class::FILTER_SPEC));
            out.extend(flow.label.as_ref().map(Object::of));
            out.extend(flow.record.as_ref().map(Object::of));
        }
    }
}

impl Packet {
    /// The neighbor that it comes from, where the IP source does not say.
    pub fn hop_address(&self) -> Option<Ipv4Addr> {
        self.get().ok().map(|hop: Hop| hop.address)
    }

    /// The PathErr or ResvErr for a message that was not understood. It is made of that message's
    /// own objects, since they may be the ones at fault.
    pub fn refusal(&self, hop: &Hop, error: &ErrorSpec) -> Option<Self> {
        let copy = |classes: &[Class]| {
            let objects = self.objects.iter().filter(|object| classes.contains(&object.class));
            objects.cloned().collect::<Vec<_>>()
        };
        let mut objects = vec![self.all(Class::SESSION).next()?.clone()];
        let (message_type, descriptor) = match self.message_type {
            PATH => (PATH_ERR, copy(&[Class::SENDER_TEMPLATE, Class::SENDER_TSPEC])),
            RESV => {
                objects.push(Object::of(hop));
                (RESV_ERR, copy(&[Class::STYLE, Class::FLOWSPEC, Class::FILTER_SPEC]))
            }
            _ => return None,
        };
        objects.push(Object::of(error));
        objects.extend(descriptor);
        Some(Self { is_capable: false, message_type, ttl: u8::MAX, objects })
    }
}
