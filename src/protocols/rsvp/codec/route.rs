//! Explicit and recorded routes (RFC 3209 §4.3, §4.4; RFC 3477 §4, §5).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};
use ipnet::Ipv4Net;

use super::{Class, Contents, DecodeError, LabelObject, get_rest};
use crate::protocols::fields::{get_address, get_all};
use crate::topology::{LinkEnd, RouterId};

const IPV4: u8 = 1;
const LABEL: u8 = 3;
const UNNUMBERED: u8 = 4;
const LOOSE: u8 = 0x80;
const GLOBAL_LABEL: u8 = 0x01;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExplicitHop {
    pub node: AbstractNode,
    pub is_loose: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AbstractNode {
    Prefix(Ipv4Net),
    Unnumbered(RouterId, u32),
    /// It is passed on, and is an error only for the router that has to act on it (§4.3.6).
    Unknown(u8, Bytes),
}

impl ExplicitHop {
    pub fn strict(end: LinkEnd) -> Self {
        let node = match end {
            LinkEnd::Address(address) => AbstractNode::Prefix(address.into()),
            LinkEnd::Unnumbered(router, id) => AbstractNode::Unnumbered(router, id),
        };
        Self { node, is_loose: false }
    }

    pub fn loose(address: Ipv4Addr) -> Self {
        Self { node: AbstractNode::Prefix(address.into()), is_loose: true }
    }

    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (first, mut body) = get_subobject(input)?;
        let node = match first & !LOOSE {
            IPV4 => {
                let prefix = Ipv4Net::new(get_address(&mut body)?, body.try_get_u8()?);
                AbstractNode::Prefix(prefix.or(Err(DecodeError::ExplicitRoute))?)
            }
            UNNUMBERED => {
                let (router, id) = get_unnumbered(body)?;
                AbstractNode::Unnumbered(router, id)
            }
            kind => AbstractNode::Unknown(kind, Bytes::copy_from_slice(body)),
        };
        Ok(Self { node, is_loose: first & LOOSE != 0 })
    }
}

impl Contents for Vec<ExplicitHop> {
    const CLASS: Class = Class::EXPLICIT_ROUTE;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let 1 = c_type else { return Ok(None) };
        let hops =
            get_all(std::mem::take(body), ExplicitHop::decode).ok().filter(|hops| !hops.is_empty());
        hops.map(Some).ok_or(DecodeError::ExplicitRoute)
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        for hop in self {
            let (kind, body) = match &hop.node {
                AbstractNode::Prefix(prefix) => (IPV4, ipv4(*prefix)),
                AbstractNode::Unnumbered(router, id) => (UNNUMBERED, unnumbered(*router, *id)),
                AbstractNode::Unknown(kind, body) => (*kind, body.clone()),
            };
            put_subobject(out, if hop.is_loose { kind | LOOSE } else { kind }, &body);
        }
        1
    }
}

/// A subobject of a RECORD_ROUTE. Other routers' are passed on untouched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recorded {
    kind: u8,
    body: Bytes,
}

impl Recorded {
    pub fn link(end: LinkEnd) -> Self {
        match end {
            LinkEnd::Address(address) => Self { kind: IPV4, body: ipv4(address.into()) },
            LinkEnd::Unnumbered(router, id) => {
                Self { kind: UNNUMBERED, body: unnumbered(router, id) }
            }
        }
    }

    pub fn label(label: LabelObject) -> Self {
        let mut value = Vec::new();
        let c_type = label.encode(&mut value);
        let flags = if label.is_generalized { 0 } else { GLOBAL_LABEL };
        Self { kind: LABEL, body: [&[flags, c_type][..], &value].concat().into() }
    }

    pub fn as_link(&self) -> Option<LinkEnd> {
        match self.kind {
            IPV4 => get_address(&mut &self.body[..]).map(LinkEnd::Address).ok(),
            UNNUMBERED => {
                get_unnumbered(&self.body).map(|(router, id)| LinkEnd::Unnumbered(router, id)).ok()
            }
            _ => None,
        }
    }

    /// An address of the router that recorded it.
    pub fn address(&self) -> Option<Ipv4Addr> {
        self.as_link().map(|end| match end {
            LinkEnd::Address(address) | LinkEnd::Unnumbered(RouterId(address), _) => address,
        })
    }
}

impl Contents for Vec<Recorded> {
    const CLASS: Class = Class::RECORD_ROUTE;

    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError> {
        let 1 = c_type else { return Ok(None) };
        let recorded = get_all(std::mem::take(body), |input| {
            let (kind, body) = get_subobject(input)?;
            Ok(Recorded { kind, body: Bytes::copy_from_slice(body) })
        });
        recorded.map(Some)
    }

    fn encode(&self, out: &mut Vec<u8>) -> u8 {
        self.iter().for_each(|recorded| put_subobject(out, recorded.kind, &recorded.body));
        1
    }
}

fn get_subobject<'a>(input: &mut &'a [u8]) -> Result<(u8, &'a [u8]), DecodeError> {
    let (kind, length) = (input.try_get_u8()?, input.try_get_u8()?);
    Ok((kind, get_rest(input, length.into(), 2)?))
}

fn put_subobject(out: &mut Vec<u8>, kind: u8, body: &[u8]) {
    out.put_slice(&[kind, 2 + body.len() as u8]);
    out.put_slice(body);
}

fn ipv4(prefix: Ipv4Net) -> Bytes {
    [&prefix.addr().octets()[..], &[prefix.prefix_len(), 0]].concat().into()
}

fn unnumbered(router: RouterId, id: u32) -> Bytes {
    [&[0, 0][..], &router.0.octets(), &id.to_be_bytes()].concat().into()
}

fn get_unnumbered(mut body: &[u8]) -> Result<(RouterId, u32), DecodeError> {
    body.try_get_u16()?;
    Ok((RouterId(get_address(&mut body)?), body.try_get_u32()?))
}
