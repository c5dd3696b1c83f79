//! The common header, and objects as bytes (RFC 2205 §3.1.1, §3.1.2; RFC 2961 §2, §3).

use std::fmt;

use bytes::{Buf, BufMut, Bytes};

use super::{Contents, DecodeError, get_rest};
use crate::protocols::checksum;
use crate::protocols::fields::get_all;

const VERSION: u8 = 1;
const REFRESH_REDUCTION_CAPABLE: u8 = 0x01;
const BUNDLE: u8 = 12;

/// An object's Class-Num.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class(pub u8);

impl Class {
    pub const SESSION: Self = Self(1);
    pub const RSVP_HOP: Self = Self(3);
    pub const TIME_VALUES: Self = Self(5);
    pub const ERROR_SPEC: Self = Self(6);
    pub const STYLE: Self = Self(8);
    pub const FLOWSPEC: Self = Self(9);
    pub const FILTER_SPEC: Self = Self(10);
    pub const SENDER_TEMPLATE: Self = Self(11);
    pub const SENDER_TSPEC: Self = Self(12);
    pub const ADSPEC: Self = Self(13);
    const POLICY_DATA: Self = Self(14);
    pub const LABEL: Self = Self(16);
    pub const LABEL_REQUEST: Self = Self(19);
    pub const EXPLICIT_ROUTE: Self = Self(20);
    pub const RECORD_ROUTE: Self = Self(21);
    pub const HELLO: Self = Self(22);
    pub const MESSAGE_ID: Self = Self(23);
    pub const MESSAGE_ID_ACK: Self = Self(24);
    pub const MESSAGE_ID_LIST: Self = Self(25);
    pub const LABEL_SET: Self = Self(36);
    pub const LSP_ATTRIBUTES: Self = Self(197);
    pub const SESSION_ATTRIBUTE: Self = Self(207);

    /// RFC 2205 §3.10: an unknown class of the form 0bbbbbbb rejects its whole message. NULL,
    /// SCOPE and RESV_CONFIRM are known, and have no effect on an LSP. INTEGRITY (4) is not.
    pub fn is_refused(self) -> bool {
        !matches!(self.0, 0 | 1 | 3 | 5..=16 | 19..=25 | 36 | 128..)
    }

    /// Whether its objects go on to the next hop as they came.
    pub fn is_passed_on(self) -> bool {
        self == Self::ADSPEC
            || self == Self::POLICY_DATA
            || self.0 >= 0b1100_0000 && self != Self::SESSION_ATTRIBUTE
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Object {
    pub class: Class,
    pub c_type: u8,
    /// A whole number of words.
    pub body: Bytes,
}

impl Object {
    pub(super) fn of<T: Contents>(contents: &T) -> Self {
        let mut body = Vec::new();
        let c_type = contents.encode(&mut body);
        Self { class: T::CLASS, c_type, body: body.into() }
    }

    /// The same contents in a class that has the same format.
    pub(super) fn with_class(self, class: Class) -> Self {
        Self { class, ..self }
    }

    pub(super) fn read<T: Contents>(&self) -> Result<T, DecodeError> {
        T::decode(self.c_type, &mut &self.body[..])?
            .ok_or(DecodeError::UnknownCType(self.class, self.c_type))
    }

    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let length = input.try_get_u16()?.into();
        let (class, c_type) = (Class(input.try_get_u8()?), input.try_get_u8()?);
        Ok(Self { class, c_type, body: Bytes::copy_from_slice(get_rest(input, length, 4)?) })
    }
}

/// One message, whose objects have not been looked into.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The sender understands RFC 2961.
    pub is_capable: bool,
    pub message_type: u8,
    pub ttl: u8,
    pub objects: Vec<Object>,
}

impl Packet {
    const HEADER_LEN: usize = 8;

    /// The message in a datagram, or all those in a Bundle message. Each stands or falls alone.
    pub fn decode(mut input: &[u8]) -> Vec<Result<Self, DecodeError>> {
        let with_objects = |(packet, body): (Self, &[u8])| {
            Ok(Self { objects: get_all(body, Object::decode)?, ..packet })
        };
        let mut rest = match Self::decode_header(&mut input) {
            Ok((packet, body)) if packet.message_type == BUNDLE => body,
            single => return vec![single.and_then(with_objects)],
        };
        let mut packets = Vec::new();
        while !rest.is_empty() {
            let header = Self::decode_header(&mut rest);
            // After any other fault, where the next one begins is not known.
            if !matches!(header, Ok(_) | Err(DecodeError::Checksum)) {
                rest = &[];
            }
            packets.push(header.and_then(with_objects));
        }
        packets
    }

    /// Gives the bytes of the objects too.
    fn decode_header<'a>(input: &mut &'a [u8]) -> Result<(Self, &'a [u8]), DecodeError> {
        let whole = *input;
        let (first, message_type) = (input.try_get_u8()?, input.try_get_u8()?);
        let has_checksum = input.try_get_u16()? != 0;
        let ttl = (input.try_get_u16()? >> 8) as u8;
        let length = usize::from(input.try_get_u16()?);
        if first >> 4 != VERSION {
            return Err(DecodeError::Version(first >> 4));
        }
        let rest = length.checked_sub(Self::HEADER_LEN).ok_or(DecodeError::Length)?;
        let body = input.split_off(..rest).ok_or(DecodeError::Truncated)?;
        if has_checksum && checksum::internet(&[&whole[..length]]) != 0 {
            return Err(DecodeError::Checksum);
        }
        let is_capable = first & REFRESH_REDUCTION_CAPABLE != 0;
        Ok((Self { is_capable, message_type, ttl, objects: Vec::new() }, body))
    }

    pub fn len(&self) -> usize {
        Self::HEADER_LEN + self.objects.iter().map(|object| 4 + object.body.len()).sum::<usize>()
    }

    pub fn encode(&self) -> Bytes {
        let flags = if self.is_capable { REFRESH_REDUCTION_CAPABLE } else { 0 };
        let mut out = vec![VERSION << 4 | flags, self.message_type, 0, 0, self.ttl, 0];
        out.put_u16(self.len() as u16);
        for Object { class, c_type, body } in &self.objects {
            out.put_u16(4 + body.len() as u16);
            out.put_slice(&[class.0, *c_type]);
            out.put_slice(body);
        }
        let checksum = checksum::internet(&[&out]);
        out[2..4].copy_from_slice(&checksum.to_be_bytes());
        out.into()
    }

    pub(super) fn all(&self, class: Class) -> impl Iterator<Item = &Object> {
        self.objects.iter().filter(move |object| object.class == class)
    }

    /// Of several objects of a class, only the first counts.
    pub(super) fn find<T: Contents>(&self) -> Result<Option<T>, DecodeError> {
        self.all(T::CLASS).next().map(Object::read).transpose()
    }

    pub(super) fn get<T: Contents>(&self) -> Result<T, DecodeError> {
        self.find()?.ok_or(DecodeError::Missing(T::CLASS))
    }

    pub(super) fn read_all<T: Contents>(&self) -> Result<Vec<T>, DecodeError> {
        self.all(T::CLASS).map(Object::read).collect()
    }
}
