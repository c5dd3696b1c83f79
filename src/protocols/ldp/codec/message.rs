//! What is in each message (RFC 5036 §3.4, §3.5).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};
use ipnet::Ipv4Net;

use super::{Envelope, LdpId, Status, Tlv, TlvType};
use crate::dataplane::Label;

const NOTIFICATION: u16 = 0x0001;
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const KEEPALIVE: u16 = 0x0201;
const CAPABILITY: u16 = 0x0202;
const ADDRESS: u16 = 0x0300;
const ADDRESS_WITHDRAW: u16 = 0x0301;
const LABEL_MAPPING: u16 = 0x0400;
pub const LABEL_REQUEST: u16 = 0x0401;
const LABEL_WITHDRAW: u16 = 0x0402;
const LABEL_RELEASE: u16 = 0x0403;
const LABEL_ABORT_REQUEST: u16 = 0x0404;

const IPV4: u16 = 1;
const WILDCARD: u8 = 1;
const PREFIX: u8 = 2;
/// The typed wildcard for IPv4 prefixes (RFC 5918 §6).
const ALL_IPV4_PREFIXES: [u8; 5] = [5, PREFIX, 2, 0, IPV4 as u8];

const TARGETED: u8 = 0x80;
const REQUEST_TARGETED: u8 = 0x40;
const GTSM: u8 = 0x20;
/// The S bit of a capability, and the R bit of the Graceful Shutdown TLV.
const FIRST_BIT: u8 = 0x80;

impl TlvType {
    const FEC: Self = Self(0x0100);
    const ADDRESS_LIST: Self = Self(0x0101);
    const LABEL: Self = Self(0x0200);
    const STATUS: Self = Self(0x0300);
    const RETURNED_TLVS: Self = Self(0x0304);
    const HELLO: Self = Self(0x0400);
    const TRANSPORT_ADDRESS: Self = Self(0x0401);
    const CONFIGURATION_SEQUENCE: Self = Self(0x0402);
    const SESSION: Self = Self(0x0500);
    const REQUEST_ID: Self = Self(0x0600);
    /// RFC 5561 §9.
    pub const DYNAMIC_CAPABILITY: Self = Self(0x0506);
    /// RFC 5919 §3.
    pub const UNRECOGNIZED_NOTIFICATION: Self = Self(0x0603);

    /// Whether it is one of §3.8. Those that a message has no use for are passed over.
    fn is_known(self) -> bool {
        matches!(
            self.0,
            0x0100..=0x0101 | 0x0103..=0x0104 | 0x0200..=0x0202 | 0x0300..=0x0304
                | 0x0400..=0x0403 | 0x0500..=0x0502 | 0x0600
        )
    }
}

/// What a session carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Notification(Notification),
    Initialization(Initialization),
    KeepAlive,
    Capability(Vec<Capability>),
    Address(Vec<Ipv4Addr>),
    AddressWithdraw(Vec<Ipv4Addr>),
    Mapping { prefixes: Vec<Ipv4Net>, label: Label, request: Option<u32> },
    Request(Ipv4Net),
    Withdraw(Binding),
    Release(Binding),
    AbortRequest { prefix: Ipv4Net, request: u32 },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub status: Status,
    /// The ID and type of the message that it is about, or zeros.
    pub about: (u32, u16),
    /// RFC 5561 §8.
    pub returned: Vec<Tlv>,
    /// With End-of-LIB: it is about IPv4 prefixes.
    pub is_for_prefixes: bool,
}

impl From<Status> for Notification {
    fn from(status: Status) -> Self {
        let is_for_prefixes = status == Status::END_OF_LIB;
        Self { status, about: (0, 0), returned: Vec::new(), is_for_prefixes }
    }
}

impl Notification {
    /// A long TLV is left out, so that the answer fits the shortest PDU that a peer can ask for.
    pub fn returning(status: Status, tlv: &Tlv) -> Self {
        let returned = Vec::from_iter((tlv.value.len() <= 128).then(|| tlv.clone()));
        Self { returned, ..status.into() }
    }
}

/// Its A and D bits are sent as 0 and not read: on links other than ATM and Frame Relay, a
/// disagreement ends in downstream unsolicited (§3.5.3), and loop detection is optional.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Initialization {
    pub version: u16,
    /// In seconds.
    pub keepalive: u16,
    pub max_pdu_length: u16,
    pub receiver: LdpId,
    pub capabilities: Vec<Capability>,
}

/// A Capability Parameter (RFC 5561 §3), known or not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capability(pub Tlv);

impl Capability {
    pub fn new(kind: TlvType, is_on: bool) -> Self {
        Self(Tlv::new(kind, [if is_on { FIRST_BIT } else { 0 }]).optional())
    }

    pub fn is_on(&self) -> bool {
        self.0.value.first().is_some_and(|flags| flags & FIRST_BIT != 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fec {
    Wildcard,
    Prefix(Ipv4Net),
}

/// The mappings that a withdrawal or a release is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    pub fec: Fec,
    pub label: Option<Label>,
}

impl Binding {
    pub const ALL: Self = Self { fec: Fec::Wildcard, label: None };

    pub fn of(prefix: Ipv4Net, label: Label) -> Self {
        Self { fec: Fec::Prefix(prefix), label: Some(label) }
    }

    pub fn covers(&self, prefix: Ipv4Net, label: Label) -> bool {
        [Fec::Wildcard, Fec::Prefix(prefix)].contains(&self.fec)
            && self.label.is_none_or(|named| named == label)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GracefulShutdown {
    Request,
    Acknowledgement,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    /// In seconds. 0 stands for the default.
    pub hold_time: u16,
    pub is_targeted: bool,
    pub wants_targeted: bool,
    /// RFC 6720 §2.1.
    pub has_gtsm: bool,
    pub transport: Option<Ipv4Addr>,
    pub configuration: Option<u32>,
    pub shutdown: Option<GracefulShutdown>,
}

struct Parameters(Vec<Tlv>);

impl Parameters {
    fn find(&self, kind: TlvType) -> Option<&Tlv> {
        self.0.iter().find(|tlv| tlv.kind == kind)
    }

    fn need(&self, kind: TlvType) -> Result<&Tlv, Status> {
        self.find(kind).ok_or(Status::MISSING_MESSAGE_PARAMETERS)
    }

    fn number(&self, kind: TlvType) -> Result<Option<u32>, Status> {
        self.find(kind).map(|tlv| tlv.exactly().map(u32::from_be_bytes)).transpose()
    }

    fn unknown(&self) -> impl Iterator<Item = &Tlv> {
        self.0.iter().filter(|tlv| !tlv.kind.is_known())
    }

    fn label(&self) -> Result<Option<Label>, Status> {
        match self.number(TlvType::LABEL)?.map(Label) {
            Some(label) if !label.can_be_sent() => Err(Status::MALFORMED_TLV_VALUE),
            label => Ok(label),
        }
    }

    fn fecs(&self) -> Result<Vec<Fec>, Status> {
        let (mut input, mut fecs) = (&self.need(TlvType::FEC)?.value[..], Vec::new());
        while !input.is_empty() || fecs.is_empty() {
            fecs.push(get_fec(&mut input)?);
        }
        Ok(fecs)
    }

    /// §3.4.1: only a mapping has several elements.
    fn fec(&self) -> Result<Fec, Status> {
        <[_; 1]>::try_from(self.fecs()?).map(|[fec]| fec).map_err(|_| Status::MALFORMED_TLV_VALUE)
    }

    fn binding(&self) -> Result<Binding, Status> {
        Ok(Binding { fec: self.fec()?, label: self.label()? })
    }

    fn addresses(&self) -> Result<Vec<Ipv4Addr>, Status> {
        let mut input = &self.need(TlvType::ADDRESS_LIST)?.value[..];
        match (input.try_get_u16()?, input.as_chunks::<4>()) {
            (IPV4, (addresses, [])) => Ok(addresses.iter().copied().map(Ipv4Addr::from).collect()),
            (IPV4, _) => Err(Status::MALFORMED_TLV_VALUE),
            _ => Err(Status::UNSUPPORTED_ADDRESS_FAMILY),
        }
    }

    fn capabilities(&self) -> Result<Vec<Capability>, Notification> {
        let mut seen = std::collections::BTreeSet::new();
        // Vendor-private and experimental TLVs (§3.6) are no capabilities, and may be repeated.
        match self.unknown().find(|tlv| !seen.insert(tlv.kind) && tlv.kind.0 < 0x3e00) {
            Some(second) => Err(Notification::returning(Status::MALFORMED_TLV_VALUE, second)),
            None => Ok(self.unknown().cloned().map(Capability).collect()),
        }
    }

    fn initialization(&self) -> Result<Initialization, Notification> {
        let fields: [u8; 14] = self.need(TlvType::SESSION)?.exactly()?;
        let word = |at: usize| u16::from_be_bytes([fields[at], fields[at + 1]]);
        Ok(Initialization {
            version: word(0),
            keepalive: word(2),
            max_pdu_length: word(6),
            receiver: LdpId::get(&mut &fields[8..])?,
            capabilities: self.capabilities()?,
        })
    }

    fn notification(&self) -> Result<Notification, Status> {
        let mut fields = &self.need(TlvType::STATUS)?.exactly::<10>()?[..];
        let returned = self.find(TlvType::RETURNED_TLVS).map(|tlv| tlv.value.clone());
        Ok(Notification {
            status: Status::from_bits(fields.try_get_u32()?),
            about: (fields.try_get_u32()?, fields.try_get_u16()?),
            returned: Tlv::decode_all(returned.unwrap_or_default()).unwrap_or_default(),
            is_for_prefixes: self
                .find(TlvType::FEC)
                .is_some_and(|tlv| tlv.value[..] == ALL_IPV4_PREFIXES),
        })
    }
}

fn get_fec(input: &mut &[u8]) -> Result<Fec, Status> {
    match input.try_get_u8()? {
        WILDCARD => Ok(Fec::Wildcard),
        PREFIX if input.try_get_u16()? != IPV4 => Err(Status::UNSUPPORTED_ADDRESS_FAMILY),
        PREFIX => {
            let (length, mut octets) = (input.try_get_u8()?, [0; 4]);
            let used = octets.get_mut(..length.div_ceil(8).into());
            input.try_copy_to_slice(used.ok_or(Status::MALFORMED_TLV_VALUE)?)?;
            Ok(Fec::Prefix(Ipv4Net::new_assert(octets.into(), length).trunc()))
        }
        _ => Err(Status::UNKNOWN_FEC),
    }
}

fn fec_tlv(fecs: impl IntoIterator<Item = Fec>) -> Tlv {
    let mut value = Vec::new();
    for fec in fecs {
        let Fec::Prefix(prefix) = fec else {
            value.put_u8(WILDCARD);
            continue;
        };
        value.put_u8(PREFIX);
        value.put_u16(IPV4);
        value.put_u8(prefix.prefix_len());
        value.put_slice(&prefix.network().octets()[..prefix.prefix_len().div_ceil(8).into()]);
    }
    Tlv::new(TlvType::FEC, value)
}

fn number_tlv(kind: TlvType, number: Option<u32>) -> Option<Tlv> {
    number.map(|number| Tlv::new(kind, number.to_be_bytes()))
}

fn address_tlv(addresses: &[Ipv4Addr]) -> Tlv {
    let octets = addresses.iter().flat_map(Ipv4Addr::octets);
    Tlv::new(TlvType::ADDRESS_LIST, Vec::from_iter(IPV4.to_be_bytes().into_iter().chain(octets)))
}

impl Fec {
    /// §3.4.1: a wildcard is only for withdrawals and releases.
    fn prefix(self) -> Result<Ipv4Net, Status> {
        match self {
            Self::Prefix(prefix) => Ok(prefix),
            Self::Wildcard => Err(Status::UNKNOWN_FEC),
        }
    }
}

impl Message {
    /// The error is what the sender is to be told (§3.5.1.2). A stray Hello, and an unknown
    /// message with the U bit, give nothing.
    pub fn decode(envelope: &Envelope) -> Result<Option<Self>, Notification> {
        Self::read(envelope)
            .map_err(|error| Notification { about: (envelope.id, envelope.kind), ..error })
    }

    fn read(envelope: &Envelope) -> Result<Option<Self>, Notification> {
        let read: fn(&Parameters) -> Result<Self, Notification> = match envelope.kind {
            NOTIFICATION => |it| Ok(Self::Notification(it.notification()?)),
            INITIALIZATION => |it| Ok(Self::Initialization(it.initialization()?)),
            KEEPALIVE => |_| Ok(Self::KeepAlive),
            CAPABILITY => |it| Ok(Self::Capability(it.capabilities()?)),
            ADDRESS => |it| Ok(Self::Address(it.addresses()?)),
            ADDRESS_WITHDRAW => |it| Ok(Self::AddressWithdraw(it.addresses()?)),
            LABEL_MAPPING => |it| {
                Ok(Self::Mapping {
                    prefixes: it.fecs()?.into_iter().map(Fec::prefix).collect::<Result<_, _>>()?,
                    label: it.label()?.ok_or(Status::MISSING_MESSAGE_PARAMETERS)?,
                    request: it.number(TlvType::REQUEST_ID)?,
                })
            },
            LABEL_REQUEST => |it| Ok(Self::Request(it.fec()?.prefix()?)),
            LABEL_WITHDRAW => |it| Ok(Self::Withdraw(it.binding()?)),
            LABEL_RELEASE => |it| Ok(Self::Release(it.binding()?)),
            LABEL_ABORT_REQUEST => |it| {
                let request = u32::from_be_bytes(it.need(TlvType::REQUEST_ID)?.exactly()?);
                Ok(Self::AbortRequest { prefix: it.fec()?.prefix()?, request })
            },
            HELLO => return Ok(None),
            _ if envelope.is_optional => return Ok(None),
            _ => return Err(Status::UNKNOWN_MESSAGE_TYPE.into()),
        };
        let parameters = Parameters(Tlv::decode_all(envelope.body.clone())?);
        // Which capabilities are known is for the session to say.
        let has_capabilities = [INITIALIZATION, CAPABILITY].contains(&envelope.kind);
        match parameters.unknown().find(|tlv| !tlv.is_optional && !has_capabilities) {
            Some(unknown) => Err(Notification::returning(Status::UNKNOWN_TLV, unknown)),
            None => read(&parameters).map(Some),
        }
    }

    pub fn encode(&self, id: u32) -> Envelope {
        let label_tlv = |label: Option<Label>| number_tlv(TlvType::LABEL, label.map(|it| it.0));
        let binding = |it: &Binding| vec![Some(fec_tlv([it.fec])), label_tlv(it.label)];
        let capabilities = |all: &[Capability]| all.iter().map(|it| Some(it.0.clone())).collect();
        let (kind, tlvs) = match self {
            Self::Notification(notification) => (NOTIFICATION, notification.tlvs()),
            Self::Initialization(it) => {
                let mut value = Vec::new();
                for word in [it.version, it.keepalive, 0, it.max_pdu_length] {
                    value.put_u16(word);
                }
                it.receiver.put(&mut value);
                let common = vec![Some(Tlv::new(TlvType::SESSION, value))];
                (INITIALIZATION, [common, capabilities(&it.capabilities)].concat())
            }
            Self::KeepAlive => (KEEPALIVE, Vec::new()),
            Self::Capability(all) => (CAPABILITY, capabilities(all)),
            Self::Address(all) => (ADDRESS, vec![Some(address_tlv(all))]),
            Self::AddressWithdraw(all) => (ADDRESS_WITHDRAW, vec![Some(address_tlv(all))]),
            Self::Mapping { prefixes, label, request } => {
                let fec = fec_tlv(prefixes.iter().copied().map(Fec::Prefix));
                let request = number_tlv(TlvType::REQUEST_ID, *request);
                (LABEL_MAPPING, vec![Some(fec), label_tlv(Some(*label)), request])
            }
            Self::Request(prefix) => (LABEL_REQUEST, vec![Some(fec_tlv([Fec::Prefix(*prefix)]))]),
            Self::Withdraw(it) => (LABEL_WITHDRAW, binding(it)),
            Self::Release(it) => (LABEL_RELEASE, binding(it)),
            Self::AbortRequest { prefix, request } => {
                let request = number_tlv(TlvType::REQUEST_ID, Some(*request));
                (LABEL_ABORT_REQUEST, vec![Some(fec_tlv([Fec::Prefix(*prefix)])), request])
            }
        };
        Envelope::new(kind, id, &Vec::from_iter(tlvs.into_iter().flatten()))
    }
}

impl Notification {
    fn tlvs(&self) -> Vec<Option<Tlv>> {
        let mut status = Vec::new();
        status.put_u32(self.status.to_bits());
        status.put_u32(self.about.0);
        status.put_u16(self.about.1);
        let returned = Tlv::new(TlvType::RETURNED_TLVS, Tlv::encode_all(&self.returned));
        vec![
            Some(Tlv::new(TlvType::STATUS, status)),
            self.is_for_prefixes.then(|| Tlv::new(TlvType::FEC, ALL_IPV4_PREFIXES)),
            (!self.returned.is_empty()).then(|| returned.optional()),
        ]
    }
}

impl Hello {
    /// `shutdown` is the type of the Graceful Shutdown TLV, if that is to be recognized.
    pub fn decode(envelope: &Envelope, shutdown: Option<TlvType>) -> Result<Self, Status> {
        if envelope.kind != HELLO {
            return Err(Status::UNKNOWN_MESSAGE_TYPE);
        }
        let parameters = Parameters(Tlv::decode_all(envelope.body.clone())?);
        if parameters.unknown().any(|tlv| !tlv.is_optional && Some(tlv.kind) != shutdown) {
            return Err(Status::UNKNOWN_TLV);
        }
        let [high, low, flags, _] = parameters.need(TlvType::HELLO)?.exactly()?;
        // The draft, §4: only the first one counts.
        let shutdown = shutdown.and_then(|kind| parameters.find(kind)).map(Tlv::exactly::<4>);
        Ok(Self {
            hold_time: u16::from_be_bytes([high, low]),
            is_targeted: flags & TARGETED != 0,
            wants_targeted: flags & REQUEST_TARGETED != 0,
            has_gtsm: flags & (GTSM | TARGETED) == GTSM,
            transport: parameters.number(TlvType::TRANSPORT_ADDRESS)?.map(Ipv4Addr::from),
            configuration: parameters.number(TlvType::CONFIGURATION_SEQUENCE)?,
            shutdown: shutdown.transpose()?.map(|[flags, ..]| match flags & FIRST_BIT {
                0 => GracefulShutdown::Acknowledgement,
                _ => GracefulShutdown::Request,
            }),
        })
    }

    pub fn encode(&self, id: u32, shutdown: TlvType) -> Envelope {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        let flags = flag(self.is_targeted, TARGETED)
            | flag(self.wants_targeted, REQUEST_TARGETED)
            | flag(self.has_gtsm, GTSM);
        let [high, low] = self.hold_time.to_be_bytes();
        let tlvs = [
            Some(Tlv::new(TlvType::HELLO, [high, low, flags, 0])),
            number_tlv(TlvType::TRANSPORT_ADDRESS, self.transport.map(u32::from)),
            number_tlv(TlvType::CONFIGURATION_SEQUENCE, self.configuration),
            self.shutdown.map(|it| {
                let flags = flag(it == GracefulShutdown::Request, FIRST_BIT);
                Tlv::new(shutdown, [flags, 0, 0, 0]).optional()
            }),
        ];
        Envelope::new(HELLO, id, &Vec::from_iter(tlvs.into_iter().flatten()))
    }
}
