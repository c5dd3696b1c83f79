//! PCEP's messages and objects (RFC 5440 §6, §7), with the exclusions of RFC 5521.

use std::fmt;
use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, BytesMut, TryGetError};

use crate::topology::pce::{PathAnswer, PathRequest, Ticket, Waypoint};
use crate::topology::{Affinities, Demand, Exclusion, LinkEnd, RouterId};

/// In the first three bits.
const VERSION: u8 = 0x20;
const HEADER_LEN: usize = 4;
/// So that a request fits into a message, and a route into a Path.
const MAX_HOPS: usize = 255;

const OPEN: u8 = 1;
const KEEPALIVE: u8 = 2;
const REQUEST: u8 = 3;
const REPLY: u8 = 4;
const NOTIFICATION: u8 = 5;
const ERROR: u8 = 6;
const CLOSE: u8 = 7;

/// An object's class and type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8, pub u8);

impl Kind {
    pub const OPEN: Self = Self(1, 1);
    pub const RP: Self = Self(2, 1);
    pub const NO_PATH: Self = Self(3, 1);
    const END_POINTS: Self = Self(4, 1);
    const BANDWIDTH: Self = Self(5, 1);
    pub const EXISTING_BANDWIDTH: Self = Self(5, 2);
    pub const ERO: Self = Self(7, 1);
    pub const RRO: Self = Self(8, 1);
    const LSPA: Self = Self(9, 1);
    const IRO: Self = Self(10, 1);
    pub const NOTIFICATION: Self = Self(12, 1);
    pub const ERROR: Self = Self(13, 1);
    const CLOSE: Self = Self(15, 1);
    pub const XRO: Self = Self(17, 1);
}

/// The P flag: the object must be taken into account.
const MANDATORY: u8 = 0x02;
/// The RP object's R and O flags.
const REOPTIMIZATION: u32 = 0x08;
const LOOSE_WILL_DO: u32 = 0x20;

const NO_PATH_VECTOR: u16 = 1;
const OVERLOADED_DURATION: u16 = 2;
/// Two flags of the NO-PATH-VECTOR.
const UNAVAILABLE: u32 = 1;
const UNKNOWN_SOURCE: u32 = 4;

const IPV4: u8 = 1;
/// RFC 5521's figure has 3. Its table, and the registry, have 4.
const UNNUMBERED: u8 = 4;
const LOOSE: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Open(Timers),
    Keepalive,
    Reply(Vec<(Ticket, PathAnswer)>),
    Notification {
        cancelled: Vec<Ticket>,
        /// For how many seconds it is overloaded from now on.
        overload: Option<u32>,
    },
    Error {
        fault: Fault,
        requests: Vec<Ticket>,
        proposal: Option<Timers>,
    },
    Close(u8),
    /// One that we must refuse, while the session goes on.
    Unacceptable(Fault),
}

/// In seconds. With no keepalives there is no dead timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    pub keepalive: u8,
    pub dead: u8,
}

/// An Error-Type and an Error-value (§7.15).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault(pub u8, pub u8);

impl Fault {
    pub const NO_VALID_OPEN: Self = Self(1, 1);
    pub const OPEN_WAIT_EXPIRED: Self = Self(1, 2);
    pub const NEGOTIABLE: Self = Self(1, 4);
    pub const UNACCEPTABLE_PROPOSAL: Self = Self(1, 6);
    pub const KEEP_WAIT_EXPIRED: Self = Self(1, 7);
    const NOT_SUPPORTED: Self = Self(2, 0);
    const UNKNOWN_OBJECT: Self = Self(3, 1);
    const RP_MISSING: Self = Self(6, 1);
    pub const UNKNOWN_REQUEST: Self = Self(8, 0);
    const P_FLAG_MISSING: Self = Self(10, 1);
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match self.0 {
            1 => "the session could not be opened",
            2 => "a capability is not supported",
            3 | 4 => "an object is not supported",
            5 => "it is against policy",
            6 => "an object is missing",
            8 => "the request is unknown",
            9 => "there is a session already",
            10 => "an object is invalid",
            _ => "an unknown error",
        };
        write!(f, "{words} ({}/{})", self.0, self.1)
    }
}

/// The stream cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

impl From<TryGetError> for Malformed {
    fn from(_: TryGetError) -> Self {
        Self
    }
}

#[derive(Clone, Copy)]
pub struct Object<'a> {
    pub kind: Kind,
    is_mandatory: bool,
    pub body: &'a [u8],
}

pub fn objects(mut input: &[u8]) -> Result<Vec<Object<'_>>, Malformed> {
    let mut found = Vec::new();
    while !input.is_empty() {
        let ([class, bits], length) =
            (input.try_get_u16()?.to_be_bytes(), usize::from(input.try_get_u16()?));
        let length =
            length.checked_sub(4).filter(|length| length.is_multiple_of(4)).ok_or(Malformed)?;
        let body = input.split_off(..length).ok_or(Malformed)?;
        found.push(Object {
            kind: Kind(class, bits >> 4),
            is_mandatory: bits & MANDATORY != 0,
            body,
        });
    }
    Ok(found)
}

/// Takes the next message off a stream, if all of it is there.
pub fn take(stream: &mut BytesMut) -> Result<Option<Message>, Malformed> {
    let Some(&[version, kind, high, low]) = stream.first_chunk() else { return Ok(None) };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if version & 0xe0 != VERSION || length < HEADER_LEN {
        return Err(Malformed);
    }
    if stream.len() < length {
        return Ok(None);
    }
    let message = stream.split_to(length);
    if ![OPEN, KEEPALIVE, REPLY, NOTIFICATION, ERROR, CLOSE].contains(&kind) {
        return Ok(Some(Message::Unacceptable(Fault::NOT_SUPPORTED)));
    }
    let objects = objects(&message[HEADER_LEN..])?;
    let word = |kind| -> Result<_, Malformed> {
        let mut body = objects.iter().find(|it| it.kind == kind).ok_or(Malformed)?.body;
        Ok(body.try_get_u32()?.to_be_bytes())
    };
    let timers = || {
        word(Kind::OPEN)
            .ok()
            .filter(|it| it[0] & 0xe0 == VERSION)
            .map(|[_, keepalive, dead, _]| Timers { keepalive, dead })
    };
    let requests =
        || objects.iter().filter(|it| it.kind == Kind::RP).map(ticket).collect::<Result<_, _>>();
    Ok(Some(match kind {
        OPEN => Message::Open(timers().ok_or(Malformed)?),
        KEEPALIVE => Message::Keepalive,
        REPLY => reply(&objects)?,
        NOTIFICATION => notification(&objects, requests()?),
        ERROR => {
            let [.., kind, value] = word(Kind::ERROR)?;
            Message::Error { fault: Fault(kind, value), requests: requests()?, proposal: timers() }
        }
        _ => Message::Close(word(Kind::CLOSE)?[3]),
    }))
}

pub fn ticket(rp: &Object) -> Result<Ticket, Malformed> {
    Ok(Ticket(rp.body.get(4..).unwrap_or_default().try_get_u32()?))
}

/// The value of a TLV of 32 bits, in an object with as many before its TLVs.
fn tlv(object: &Object, wanted: u16) -> Option<u32> {
    let mut rest = object.body.get(4..)?;
    loop {
        let (kind, length) = (rest.try_get_u16().ok()?, usize::from(rest.try_get_u16().ok()?));
        if kind == wanted {
            return rest.try_get_u32().ok();
        }
        rest = rest.get(length.next_multiple_of(4)..)?;
    }
}

/// §7.14. Other kinds are ignored.
fn notification(objects: &[Object], requests: Vec<Ticket>) -> Message {
    let (mut cancels, mut overload) = (false, None);
    for object in objects.iter().filter(|it| it.kind == Kind::NOTIFICATION) {
        match object.body {
            [_, _, 1, 2, ..] => cancels = true,
            [_, _, 2, 1, ..] => {
                (cancels, overload) = (true, tlv(object, OVERLOADED_DURATION).or(Some(u32::MAX)));
            }
            [_, _, 2, 2, ..] => overload = Some(0),
            _ => {}
        }
    }
    Message::Notification { cancelled: if cancels { requests } else { Vec::new() }, overload }
}

/// §7.5. A PCE that could not look, or does not know us, has not said that there is no path.
fn no_path(object: &Object) -> PathAnswer {
    let reasons = tlv(object, NO_PATH_VECTOR).unwrap_or(0);
    match object.body.first() {
        Some(0) if reasons & (UNAVAILABLE | UNKNOWN_SOURCE) == 0 => PathAnswer::NoPath,
        _ => PathAnswer::None,
    }
}

/// §6.5. Of several paths, the first is taken.
fn reply(objects: &[Object]) -> Result<Message, Malformed> {
    if objects.iter().any(|it| it.is_mandatory && !(1..=Kind::XRO.0).contains(&it.kind.0)) {
        return Ok(Message::Unacceptable(Fault::UNKNOWN_OBJECT));
    }
    let mut answers = Vec::new();
    for response in objects.chunk_by(|_, next| next.kind != Kind::RP) {
        let (rp, find) = (&response[0], |kind| response.iter().find(|it| it.kind == kind));
        let answer = match (find(Kind::NO_PATH), find(Kind::ERO)) {
            _ if rp.kind != Kind::RP => return Ok(Message::Unacceptable(Fault::RP_MISSING)),
            _ if !rp.is_mandatory => return Ok(Message::Unacceptable(Fault::P_FLAG_MISSING)),
            (Some(refusal), _) => no_path(refusal),
            (None, Some(route)) => {
                waypoints(route.body)?.map_or(PathAnswer::None, PathAnswer::Path)
            }
            (None, None) => PathAnswer::None,
        };
        answers.push((ticket(rp)?, answer));
    }
    Ok(if answers.is_empty() {
        Message::Unacceptable(Fault::RP_MISSING)
    } else {
        Message::Reply(answers)
    })
}

/// `None` if it is no route that we can signal.
fn waypoints(mut input: &[u8]) -> Result<Option<Vec<Waypoint>>, Malformed> {
    let mut route = Vec::new();
    while !input.is_empty() {
        let (kind, length) = (input.try_get_u8()?, usize::from(input.try_get_u8()?));
        let end = match (
            kind & !LOOSE,
            input.split_off(..length.checked_sub(2).ok_or(Malformed)?).ok_or(Malformed)?,
        ) {
            (IPV4, &[a, b, c, d, 32, _]) => LinkEnd::Address(Ipv4Addr::new(a, b, c, d)),
            (UNNUMBERED, [_, _, rest @ ..]) if rest.len() == 8 => {
                let mut rest = rest;
                LinkEnd::Unnumbered(RouterId(rest.get_u32().into()), rest.get_u32())
            }
            _ => return Ok(None),
        };
        route.push(Waypoint { end, is_loose: kind & LOOSE != 0 });
    }
    Ok((1..=MAX_HOPS).contains(&route.len()).then_some(route))
}

/// A message that is being put together.
pub struct Builder(Vec<u8>);

impl Builder {
    pub fn new(kind: u8) -> Self {
        Self(vec![VERSION, kind, 0, 0])
    }

    /// An empty object is left out.
    pub fn with(mut self, Kind(class, kind): Kind, body: &[u8]) -> Self {
        // §7.2: the flag means something only in requests and replies.
        let flags = if [REQUEST, REPLY].contains(&self.0[1]) { MANDATORY } else { 0 };
        if !body.is_empty() {
            self.0.put_slice(&[class, kind << 4 | flags]);
            self.0.put_u16(4 + body.len() as u16);
            self.0.put_slice(body);
        }
        self
    }

    pub fn finish(mut self) -> Vec<u8> {
        let length = self.0.len() as u16;
        self.0[2..4].copy_from_slice(&length.to_be_bytes());
        self.0
    }
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The attribute says, in an XRO, whether an interface (0) or its whole node (1) is meant.
pub fn subobject(end: LinkEnd, attribute: u8) -> Vec<u8> {
    match end {
        LinkEnd::Address(address) => [&[IPV4, 8][..], &address.octets(), &[32, attribute]].concat(),
        LinkEnd::Unnumbered(router, id) => {
            [vec![UNNUMBERED, 12, 0, attribute], words(&[router.0.into(), id])].concat()
        }
    }
}

pub fn open(Timers { keepalive, dead }: Timers, session_id: u8) -> Vec<u8> {
    Builder::new(OPEN).with(Kind::OPEN, &[VERSION, keepalive, dead, session_id]).finish()
}

pub fn keepalive() -> Vec<u8> {
    Builder::new(KEEPALIVE).finish()
}

pub fn error(Fault(kind, value): Fault, request: Option<Ticket>) -> Vec<u8> {
    let rp = request.map(|ticket| words(&[0, ticket.0])).unwrap_or_default();
    Builder::new(ERROR).with(Kind::RP, &rp).with(Kind::ERROR, &[0, 0, kind, value]).finish()
}

/// §7.14: the client cancels a pending request.
pub fn cancellation(request: Ticket) -> Vec<u8> {
    let about = Builder::new(NOTIFICATION).with(Kind::RP, &words(&[0, request.0]));
    about.with(Kind::NOTIFICATION, &[0, 0, 1, 1]).finish()
}

pub fn close(reason: u8) -> Vec<u8> {
    Builder::new(CLOSE).with(Kind::CLOSE, &[0, 0, 0, reason]).finish()
}

/// §6.4. `None` if it is too long.
pub fn request(ticket: Ticket, request: &PathRequest) -> Option<Vec<u8>> {
    let Demand { bandwidth, setup, affinities, .. } = request.demand;
    let Affinities { exclude_any, include_any, include_all } = affinities;
    let priorities = (setup.index() << 24 | request.hold.index() << 16) as u32;
    let route = |ends: &mut dyn Iterator<Item = LinkEnd>| {
        Vec::from_iter(ends.flat_map(|end| subobject(end, 0)))
    };
    let replaces =
        request.replaces.as_ref().filter(|(route, _)| (1..=MAX_HOPS).contains(&route.len()));
    let (recorded, existing) = replaces.map_or((Vec::new(), Vec::new()), |(ends, bandwidth)| {
        (route(&mut ends.iter().copied()), bandwidth.rounded_up().to_be_bytes().into())
    });
    let exclusions = request.excluded.iter().flat_map(|&exclusion| match exclusion {
        Exclusion::Link(end) => subobject(end, 0),
        Exclusion::Node(router) => subobject(LinkEnd::Address(router.0), 1),
    });
    let flags = [0; 4].into_iter().filter(|_| !request.excluded.is_empty());
    let excluded = Vec::from_iter(flags.chain(exclusions));
    let included = route(&mut request.through.iter().copied().map(LinkEnd::Address));
    let flags = LOOSE_WILL_DO | (u32::from(replaces.is_some()) * REOPTIMIZATION);
    (excluded.len() + included.len() < 60_000).then(|| {
        Builder::new(REQUEST)
            .with(Kind::RP, &words(&[flags, ticket.0]))
            .with(Kind::END_POINTS, &words(&[request.from.into(), request.to.into()]))
            .with(Kind::LSPA, &words(&[exclude_any.0, include_any.0, include_all.0, priorities]))
            .with(Kind::BANDWIDTH, &bandwidth.rounded_up().to_be_bytes())
            .with(Kind::RRO, &recorded)
            .with(Kind::EXISTING_BANDWIDTH, &existing)
            .with(Kind::IRO, &included)
            .with(Kind::XRO, &excluded)
            .finish()
    })
}
