//! The contents of OSPFv2's LSAs (RFC 2328 §A.4).

use std::net::{IpAddr, Ipv4Addr};

use bytes::{Buf, BufMut};
use ipnet::{IpNet, Ipv4Net};

use super::{
    Cost, DecodeError, Destination, ExtendedLink, ExternalLsa, Kind, LS_INFINITY, LinkType,
    LsaBody, LsaHeader, NetworkLsa, Options, Roles, RouterInformation, RouterLink, RouterLsa,
    SummaryLsa, TeLsa, Version, get_u24, te,
};
use crate::protocols::fields::{get_address, get_all};
use crate::topology::RouterId;

/// An LSA that is whole and makes no sense is still flooded, for those who can read it.
pub fn decode(kind: Kind, header: &LsaHeader, mut input: &[u8]) -> Result<LsaBody, DecodeError> {
    let id = header.id.link_state_id;
    let prefix = |mask| Ipv4Net::with_netmask(id, mask).ok().map(|it| IpNet::from(it.trunc()));
    let body = match kind {
        Kind::Router => Some(LsaBody::Router(decode_router(input)?)),
        Kind::Network => Some(LsaBody::Network(NetworkLsa {
            mask_or_options: input.try_get_u32()?,
            routers: get_all(input, |input| get_address(input).map(RouterId))?,
        })),
        Kind::PrefixSummary | Kind::RouterSummary => {
            let (mask, metric) = (get_address(&mut input)?, input.try_get_u32()? & LS_INFINITY);
            let destination = match kind {
                Kind::RouterSummary => Some(Destination::Router(RouterId(id))),
                _ => prefix(mask).map(Destination::Prefix),
            };
            destination.map(|destination| LsaBody::Summary(SummaryLsa { destination, metric }))
        }
        Kind::External | Kind::Nssa => {
            let prefix = prefix(get_address(&mut input)?);
            let (type_2, metric) = (input.try_get_u8()? & 0x80 != 0, get_u24(&mut input)?);
            let address = Some(get_address(&mut input)?).filter(|it| !it.is_unspecified());
            let (forwarding_address, tag) = (address.map(IpAddr::from), input.try_get_u32()?);
            let propagate = kind == Kind::Nssa && header.options.has(Options::NSSA);
            prefix.map(|prefix| {
                let lsa =
                    ExternalLsa { prefix, type_2, metric, forwarding_address, tag, propagate };
                LsaBody::External(lsa)
            })
        }
        Kind::Link => te::decode_link_identifier(input).map(LsaBody::LinkIdentifier),
        Kind::Te => TeLsa::decode(Version::V2, input).ok().map(LsaBody::Te),
        Kind::Extended => ExtendedLink::decode(input)?.map(LsaBody::ExtendedLink),
        Kind::Information => RouterInformation::decode(input).map(LsaBody::Information),
        Kind::Prefixes => None,
    };
    Ok(body.unwrap_or(LsaBody::Opaque))
}

/// Gives the options for the header, which holds the P bit.
pub fn encode(body: &LsaBody, options: Options, out: &mut Vec<u8>) -> Options {
    let bits = |address| match address {
        Some(IpAddr::V4(address)) => Ipv4Addr::to_bits(address),
        _ => 0,
    };
    match body {
        LsaBody::Router(router) => encode_router(router, out),
        LsaBody::Network(network) => {
            out.put_u32(network.mask_or_options);
            network.routers.iter().for_each(|router| out.put_u32(router.0.into()));
        }
        LsaBody::Summary(summary) => {
            out.put_u32(match summary.destination {
                Destination::Prefix(prefix) => bits(Some(prefix.netmask())),
                Destination::Router(_) => 0,
            });
            out.put_u32(summary.metric);
        }
        LsaBody::External(external) => {
            out.put_u32(bits(Some(external.prefix.netmask())));
            out.put_u32(u32::from(external.type_2) << 31 | external.metric);
            out.put_u32(bits(external.forwarding_address));
            out.put_u32(external.tag);
            return options.with_if(external.propagate, Options::NSSA);
        }
        LsaBody::LinkIdentifier(identifier) => te::encode_link_identifier(*identifier, out),
        LsaBody::ExtendedLink(link) => link.encode(out),
        LsaBody::Te(te) => te.encode(out),
        LsaBody::Information(information) => information.encode(out),
        LsaBody::Link(_) | LsaBody::Prefixes(_) | LsaBody::ExtendedRouter(..) | LsaBody::Opaque => {
        }
    }
    options
}

fn decode_router(mut input: &[u8]) -> Result<RouterLsa, DecodeError> {
    let roles = Roles::from_bits((input.try_get_u16()? >> 8) as u8);
    let links = (0..input.try_get_u16()?).map(|_| decode_link(&mut input));
    Ok(RouterLsa { roles, options: Options::NONE, links: links.collect::<Result<_, _>>()? })
}

fn decode_link(input: &mut &[u8]) -> Result<RouterLink, DecodeError> {
    let (id, data) = (get_address(input)?, get_address(input)?);
    let (link_type, others) = (LinkType(input.try_get_u8()?), input.try_get_u8()?);
    let link = RouterLink::new(link_type, id, data, Cost(input.try_get_u16()?));
    let topologies = (0..others).map(|_| Cost::decode_for_topology(input));
    Ok(RouterLink { topologies: topologies.collect::<Result<_, _>>()?, ..link })
}

fn encode_router(router: &RouterLsa, out: &mut Vec<u8>) {
    out.put_slice(&[router.roles.bits(), 0]);
    out.put_u16(router.links.len() as u16);
    for link in &router.links {
        out.put_u32(link.id.into());
        out.put_u32(link.data.into());
        out.put_slice(&[link.link_type.0, link.topologies.len() as u8]);
        out.put_u16(link.cost.0);
        link.topologies.iter().for_each(|&(id, cost)| out.put_slice(&cost.encode_for(id)));
    }
}
