//! ERROR_SPEC (RFC 2205 §A.5, RFC 3473 §8.2), its codes, and the TLVs that name a resource.

use std::fmt;
use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};

use super::{Class, Contents, DecodeError, get_rest};
use crate::dataplane::Label;
use crate::protocols::fields::{get_address, get_all};
use crate::topology::{LinkEnd, RouterId};

/// RFC 3473 §4.4.
const PATH_STATE_REMOVED: u8 = 0x04;

/// An error code and an error value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8, pub u16);

/// Defines each code together with its words.
macro_rules! error_codes {
    ($($name:ident = $code:literal / $value:literal: $words:literal,)*) => {
        impl ErrorCode {
            $(pub const $name: Self = Self($code, $value);)*

            fn words(self) -> &'static str {
                match self {
                    $(Self::$name => $words,)*
                    Self(Self::UNKNOWN_CLASS, _) => "unknown object class",
                    Self(Self::UNKNOWN_C_TYPE, _) => "unknown object C-Type",
                    _ => "error",
                }
            }
        }
    };
}

error_codes! {
    NO_BANDWIDTH = 1 / 2: "requested bandwidth unavailable",
    PREEMPTED = 2 / 5: "preempted by a stronger LSP",
    NO_PATH_STATE = 3 / 0: "no path information",
    UNKNOWN_STYLE = 6 / 0: "unknown reservation style",
    SERVICE_PREEMPTED = 12 / 0: "service preempted",
    TOO_MUCH_STATE = 23 / 0: "RSVP system error",
    BAD_EXPLICIT_ROUTE = 24 / 1: "bad explicit route",
    BAD_STRICT_NODE = 24 / 2: "bad strict node",
    BAD_LOOSE_NODE = 24 / 3: "bad loose node",
    BAD_INITIAL_SUBOBJECT = 24 / 4: "bad initial subobject",
    NO_ROUTE = 24 / 5: "no route toward the destination",
    UNACCEPTABLE_LABEL = 24 / 6: "unacceptable label",
    ROUTING_LOOP = 24 / 7: "routing loop",
    NO_LABEL = 24 / 9: "label allocation failure",
    UNSUPPORTED_PAYLOAD = 24 / 10: "unsupported L3PID",
    LABEL_SET = 24 / 11: "no label in the label set",
    SWITCHING_TYPE = 24 / 12: "unsupported switching type",
    UNSUPPORTED_ENCODING = 24 / 14: "unsupported encoding",
    UNKNOWN_INTERFACE = 24 / 16: "unknown interface",
    RECORD_TOO_LARGE = 25 / 1: "recorded route too large",
    LINK_MAINTENANCE = 25 / 7: "link maintenance",
    NODE_MAINTENANCE = 25 / 8: "node maintenance",
    REROUTE = 34 / 0: "reroute request",
}

impl ErrorCode {
    const UNKNOWN_CLASS: u8 = 13;
    const UNKNOWN_C_TYPE: u8 = 14;
    const NOTIFY: u8 = 25;

    pub fn unknown_class(class: Class, c_type: u8) -> Self {
        Self(Self::UNKNOWN_CLASS, u16::from_be_bytes([class.0, c_type]))
    }

    pub fn unknown_c_type(class: Class, c_type: u8) -> Self {
        Self(Self::UNKNOWN_C_TYPE, u16::from_be_bytes([class.0, c_type]))
    }

    /// The three combinations of RFC 5710 §2.1.
    pub fn is_reroute_request(self) -> bool {
        self == Self::LINK_MAINTENANCE
            || self == Self::NODE_MAINTENANCE
            || self.0 == Self::REROUTE.0
    }

    /// Whether the LSP is none the worse, and nothing is asked of anyone.
    pub fn is_only_news(self) -> bool {
        self.0 == Self::NOTIFY && !self.is_reroute_request()
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}/{})", self.words(), self.0, self.1)
    }
}

/// With TLVs it is the IF_ID form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorSpec {
    pub node: Ipv4Addr,
    pub code: ErrorCode,
    /// The sender of the message no longer has the LSP.
    pub is_state_removed: bool,
    pub tlvs: Vec<InterfaceTlv>,
}

impl Contents for ErrorSpec {
    const CLASS: Class = Class::ERROR_SPEC;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let (1 | 3) = c_type else { return Ok(None) };
        Ok(Some(Self {
            node: get_address(body)?,
            is_state_removed: body.try_get_u8()? & PATH_STATE_REMOVED != 0,
            code: ErrorCode(body.try_get_u8()?, body.try_get_u16()?),
            tlvs: get_all(std::mem::take(body), InterfaceTlv::decode)?,
        }))
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        out.put_u32(self.node.into());
        out.put_slice(&[if self.is_state_removed { PATH_STATE_REMOVED } else { 0 }, self.code.0]);
        out.put_u16(self.code.1);
        InterfaceTlv::encode_all(&self.tlvs, out)
    }
}

impl fmt::Display for ErrorSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.code, self.node)?;
        match self.tlvs.first() {
            Some(InterfaceTlv::Link(end)) => write!(f, ", on {end}"),
            _ => Ok(()),
        }
    }
}

/// RFC 3471 §9.1.1 and RFC 4920 §6.2.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum InterfaceTlv {
    /// IPv4 or IF_INDEX.
    Link(LinkEnd),
    DownstreamLabel(Label),
    Node(Ipv4Addr),
    /// The interface on which the LSP reaches the reporting router.
    Incoming(Ipv4Addr),
    /// With its padding.
    Other {
        kind: u16,
        length: u16,
        value: Bytes,
    },
}

impl InterfaceTlv {
    const IPV4: u16 = 1;
    const IF_INDEX: u16 = 3;
    const DOWNSTREAM_LABEL: u16 = 6;
    const NODE_ID: u16 = 8;
    const INCOMING_IPV4: u16 = 16;

    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (kind, length) = (input.try_get_u16()?, input.try_get_u16()?);
        let value = &mut get_rest(input, usize::from(length).next_multiple_of(4), 4)?;
        Ok(match (kind, length) {
            (Self::IPV4, 8) => Self::Link(LinkEnd::Address(get_address(value)?)),
            (Self::IF_INDEX, 12) => {
                Self::Link(LinkEnd::Unnumbered(RouterId(get_address(value)?), value.try_get_u32()?))
            }
            (Self::DOWNSTREAM_LABEL, 8) => Self::DownstreamLabel(Label(value.try_get_u32()?)),
            (Self::NODE_ID, 8) => Self::Node(get_address(value)?),
            (Self::INCOMING_IPV4, 8) => Self::Incoming(get_address(value)?),
            _ => Self::Other { kind, length, value: Bytes::copy_from_slice(value) },
        })
    }

    /// Gives the C-Type of an RSVP_HOP or ERROR_SPEC that ends with them.
    pub(super) fn encode_all(tlvs: &[Self], out: &mut Vec<u8>) -> u8 {
        for tlv in tlvs {
            let (kind, words): (_, &[u32]) = match *tlv {
                Self::Link(LinkEnd::Address(address)) => (Self::IPV4, &[address.into()]),
                Self::Link(LinkEnd::Unnumbered(router, id)) => {
                    (Self::IF_INDEX, &[router.0.into(), id])
                }
                Self::DownstreamLabel(label) => (Self::DOWNSTREAM_LABEL, &[label.0]),
                Self::Node(address) => (Self::NODE_ID, &[address.into()]),
                Self::Incoming(address) => (Self::INCOMING_IPV4, &[address.into()]),
                Self::Other { kind, length, ref value } => {
                    out.extend([&kind.to_be_bytes()[..], &length.to_be_bytes(), value].concat());
                    continue;
                }
            };
            out.put_u16(kind);
            out.put_u16(4 + 4 * words.len() as u16);
            words.iter().for_each(|&word| out.put_u32(word));
        }
        if tlvs.is_empty() { 1 } else { 3 }
    }
}
