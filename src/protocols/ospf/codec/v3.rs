//! The contents of OSPFv3's LSAs (RFC 5340 §A.4), and of the E-Router-LSA (RFC 8362 §4.1).

use std::net::{IpAddr, Ipv6Addr};

use bytes::{Buf, BufMut};
use ipnet::{IpNet, Ipv6Net};

use super::tlv::{find_tlv, get_tlv, put_tlv};
use super::{
    Cost, DecodeError, Destination, ExternalLsa, Kind, LS_INFINITY, LinkLsa, LinkType, LsaBody,
    LsaId, LsaType, NetworkLsa, Options, Prefix, PrefixesLsa, Roles, RouterInformation, RouterLink,
    RouterLsa, SummaryLsa, TeLsa, Version, get_slice, get_u24,
};
use crate::protocols::fields::{get_address, get_all};
use crate::topology::RouterId;

const ROUTER_LINK_TLV: u16 = 1;
/// RFC 8379 §4.4.
const GRACEFUL_LINK_SHUTDOWN: u16 = 8;

const TYPE_2: u8 = 4;
const HAS_FORWARDING_ADDRESS: u8 = 2;
const HAS_TAG: u8 = 1;

pub fn decode(kind: Kind, mut body: &[u8]) -> Result<LsaBody, DecodeError> {
    let input = &mut body;
    let summary = |destination, metric| LsaBody::Summary(SummaryLsa { destination, metric });
    Ok(match kind {
        Kind::Router => {
            let router = get_router(input)?;
            LsaBody::Router(RouterLsa { links: get_all(input, get_link)?, ..router })
        }
        Kind::Network => LsaBody::Network(NetworkLsa {
            mask_or_options: input.try_get_u32()?,
            routers: get_all(input, |input| get_address(input).map(RouterId))?,
        }),
        Kind::PrefixSummary => match (input.try_get_u32()? & LS_INFINITY, get_prefix(input)?) {
            (_, prefix) if prefix.options & Prefix::NO_UNICAST != 0 => LsaBody::Opaque,
            (metric, Prefix { prefix, .. }) => summary(Destination::Prefix(prefix), metric),
        },
        Kind::RouterSummary => {
            let (_options, metric) = (input.try_get_u32()?, input.try_get_u32()? & LS_INFINITY);
            summary(Destination::Router(RouterId(get_address(input)?)), metric)
        }
        Kind::External | Kind::Nssa => get_external(kind, input)?,
        Kind::Link => LsaBody::Link(LinkLsa {
            priority: input.try_get_u8()?,
            options: Options(get_u24(input)?),
            address: input.try_get_u128()?.into(),
            prefixes: get_prefixes(input.try_get_u32()?, input)?,
        }),
        Kind::Prefixes => {
            let count = input.try_get_u16()?;
            let of = LsaId {
                ls_type: LsaType(input.try_get_u16()?),
                link_state_id: get_address(input)?,
                advertising_router: RouterId(get_address(input)?),
            };
            LsaBody::Prefixes(PrefixesLsa { of, prefixes: get_prefixes(count.into(), input)? })
        }
        Kind::Extended => get_extended_router(input)?,
        Kind::Te => TeLsa::decode(Version::V3, input).map_or(LsaBody::Opaque, LsaBody::Te),
        Kind::Information => {
            RouterInformation::decode(input).map_or(LsaBody::Opaque, LsaBody::Information)
        }
    })
}

pub fn encode(body: &LsaBody, out: &mut Vec<u8>) {
    let plain = |prefix, options| Prefix { prefix, options, cost: Cost(0) };
    match body {
        LsaBody::Router(router) => {
            put_router(router, out);
            router.links.iter().for_each(|link| put_link(link, out));
        }
        LsaBody::Network(network) => {
            out.put_u32(network.mask_or_options);
            network.routers.iter().for_each(|router| out.put_u32(router.0.into()));
        }
        &LsaBody::Summary(SummaryLsa { destination: Destination::Prefix(prefix), metric }) => {
            out.put_u32(metric);
            put_prefix(&plain(prefix, 0), out);
        }
        &LsaBody::Summary(SummaryLsa { destination: Destination::Router(router), metric }) => {
            out.put_u32(Options::FORWARDS.with(Options::EXTERNAL).0);
            out.put_u32(metric);
            out.put_u32(router.0.into());
        }
        &LsaBody::External(ExternalLsa {
            prefix,
            type_2,
            metric,
            forwarding_address,
            tag,
            propagate,
        }) => {
            let bits = (u8::from(type_2) * TYPE_2)
                | (u8::from(forwarding_address.is_some()) * HAS_FORWARDING_ADDRESS)
                | (u8::from(tag != 0) * HAS_TAG);
            out.put_u32(u32::from(bits) << 24 | metric);
            put_prefix(&plain(prefix, u8::from(propagate) * Prefix::PROPAGATE), out);
            forwarding_address.inspect(|&address| out.put_slice(&octets(address)));
            (tag != 0).then(|| out.put_u32(tag));
        }
        LsaBody::Link(link) => {
            out.put_u32(u32::from(link.priority) << 24 | link.options.0);
            out.put_u128(link.address.into());
            out.put_u32(link.prefixes.len() as u32);
            link.prefixes.iter().for_each(|prefix| put_prefix(prefix, out));
        }
        LsaBody::Prefixes(PrefixesLsa { of, prefixes }) => {
            out.put_u16(prefixes.len() as u16);
            out.put_u16(of.ls_type.0);
            out.put_u32(of.link_state_id.into());
            out.put_u32(of.advertising_router.0.into());
            prefixes.iter().for_each(|prefix| put_prefix(prefix, out));
        }
        LsaBody::ExtendedRouter(router, flags) => {
            put_router(router, out);
            for (link, &graceful_shutdown) in router.links.iter().zip(flags) {
                let mut value = Vec::new();
                put_link(link, &mut value);
                graceful_shutdown.then(|| put_tlv(&mut value, GRACEFUL_LINK_SHUTDOWN, &[]));
                put_tlv(out, ROUTER_LINK_TLV, &value);
            }
        }
        LsaBody::Te(te) => te.encode(out),
        LsaBody::Information(information) => information.encode(out),
        LsaBody::LinkIdentifier(_) | LsaBody::ExtendedLink(_) | LsaBody::Opaque => {}
    }
}

/// What comes before the links.
fn get_router(input: &mut &[u8]) -> Result<RouterLsa, DecodeError> {
    let roles = Roles::from_bits(input.try_get_u8()?);
    Ok(RouterLsa { roles, options: Options(get_u24(input)?), links: Vec::new() })
}

fn put_router(router: &RouterLsa, out: &mut Vec<u8>) {
    out.put_u32(u32::from(router.roles.bits()) << 24 | router.options.0);
}

fn get_link(input: &mut &[u8]) -> Result<RouterLink, DecodeError> {
    let (link_type, cost) = (LinkType((input.try_get_u16()? >> 8) as u8), input.try_get_u16()?);
    let (data, far_id) = (get_address(input)?, input.try_get_u32()?);
    Ok(RouterLink { far_id, ..RouterLink::new(link_type, get_address(input)?, data, Cost(cost)) })
}

fn put_link(link: &RouterLink, out: &mut Vec<u8>) {
    out.put_slice(&[link.link_type.0, 0]);
    out.put_u16(link.cost.0);
    out.put_u32(link.data.into());
    out.put_u32(link.far_id);
    out.put_u32(link.id.into());
}

fn get_extended_router(input: &mut &[u8]) -> Result<LsaBody, DecodeError> {
    let (mut router, mut flags) = (get_router(input)?, Vec::new());
    for (kind, mut value) in get_all(input, get_tlv)? {
        if kind == ROUTER_LINK_TLV {
            router.links.push(get_link(&mut value)?);
            flags.push(find_tlv(value, GRACEFUL_LINK_SHUTDOWN)?.is_some());
        }
    }
    Ok(LsaBody::ExtendedRouter(router, flags))
}

fn get_external(kind: Kind, input: &mut &[u8]) -> Result<LsaBody, DecodeError> {
    let (bits, metric) = (input.try_get_u8()?, get_u24(input)?);
    let Prefix { prefix, options, .. } = get_prefix(input)?;
    let address = (bits & HAS_FORWARDING_ADDRESS != 0).then(|| input.try_get_u128()).transpose()?;
    let external = ExternalLsa {
        prefix,
        type_2: bits & TYPE_2 != 0,
        metric,
        forwarding_address: address.filter(|&it| it != 0).map(|it| Ipv6Addr::from(it).into()),
        tag: if bits & HAS_TAG != 0 { input.try_get_u32()? } else { 0 },
        propagate: kind == Kind::Nssa && options & Prefix::PROPAGATE != 0,
    };
    Ok(if options & Prefix::NO_UNICAST == 0 {
        LsaBody::External(external)
    } else {
        LsaBody::Opaque
    })
}

/// §A.4.1. The field after the options is a metric only in an intra-area-prefix-LSA.
fn get_prefix(input: &mut &[u8]) -> Result<Prefix, DecodeError> {
    let (length, options, cost) = (input.try_get_u8()?, input.try_get_u8()?, input.try_get_u16()?);
    let (mut address, size) = ([0; 16], prefix_bytes(length));
    let given = address.get_mut(..size).ok_or(DecodeError::PrefixLength(length))?;
    given.copy_from_slice(get_slice(input, size)?);
    let prefix = Ipv6Net::new(address.into(), length).or(Err(DecodeError::PrefixLength(length)))?;
    Ok(Prefix { prefix: IpNet::from(prefix.trunc()), options, cost: Cost(cost) })
}

fn get_prefixes(count: u32, input: &mut &[u8]) -> Result<Vec<Prefix>, DecodeError> {
    (0..count).map(|_| get_prefix(input)).collect()
}

fn put_prefix(Prefix { prefix, options, cost }: &Prefix, out: &mut Vec<u8>) {
    out.put_slice(&[prefix.prefix_len(), *options]);
    out.put_u16(cost.0);
    out.put_slice(&octets(prefix.network())[..prefix_bytes(prefix.prefix_len())]);
}

fn prefix_bytes(length: u8) -> usize {
    4 * usize::from(length).div_ceil(32)
}

pub(super) fn octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}
