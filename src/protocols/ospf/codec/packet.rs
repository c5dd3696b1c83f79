//! The five OSPF packets (RFC 2328 §A.3, RFC 5340 §A.3).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};

use super::{
    AreaId, DecodeError, Ends, Lsa, LsaHeader, LsaId, LsaType, Options, Signer, Version, get_slice,
    get_u24, seal,
};
use crate::protocols::fields::{get_address, get_all};
use crate::topology::RouterId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub version: Version,
    pub router_id: RouterId,
    pub area: AreaId,
    /// OSPFv2 has none.
    pub instance: u8,
    pub message: Message,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Hello(Hello),
    Description(Description),
    Request(Vec<LsaId>),
    /// The LSAs still encoded, because a bad one must not spoil the rest (RFC 2328 §13).
    Update(Vec<Bytes>),
    Acknowledgment(Vec<LsaHeader>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// OSPFv2's network mask, or OSPFv3's Interface ID.
    pub link: u32,
    pub hello_interval: u16,
    pub options: Options,
    pub priority: u8,
    pub dead_interval: u32,
    /// Its address in OSPFv2, and its router ID in OSPFv3.
    pub designated_router: Ipv4Addr,
    pub backup_designated_router: Ipv4Addr,
    pub neighbors: Vec<RouterId>,
}

/// A Database Description packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description {
    pub mtu: u16,
    pub options: Options,
    pub flags: DescriptionFlags,
    pub sequence: u32,
    pub headers: Vec<LsaHeader>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DescriptionFlags {
    pub init: bool,
    pub more: bool,
    pub master: bool,
}

impl Version {
    pub fn header_len(self) -> usize {
        match self {
            Self::V2 => 24,
            Self::V3 => 16,
        }
    }
}

impl Packet {
    /// It is not to be believed until its [`super::Seal`] has been checked.
    pub fn decode(version: Version, datagram: &[u8]) -> Result<Self, DecodeError> {
        let mut header = datagram.get(..version.header_len()).ok_or(DecodeError::Truncated)?;
        let number = header.try_get_u8()?;
        if number != version as u8 {
            return Err(DecodeError::Version(number));
        }
        let packet_type = header.try_get_u8()?;
        let length = usize::from(header.try_get_u16()?);
        let router_id = RouterId(get_address(&mut header)?);
        let area = AreaId(get_address(&mut header)?);
        let _checksum = header.try_get_u16()?;
        let instance = if version == Version::V3 { header.try_get_u8()? } else { 0 };
        // A digest or an LLS block (RFC 5613) may follow the stated length.
        let body = datagram.get(version.header_len()..length).ok_or(DecodeError::Length)?;
        let message = Message::decode(version, packet_type, body)?;
        Ok(Self { version, router_id, area, instance, message })
    }

    /// With a digest if there is a `signer`, and otherwise with a checksum.
    pub fn encode(&self, ends: Ends, signer: Option<Signer>) -> Bytes {
        let mut out = vec![self.version as u8, self.message.packet_type(), 0, 0];
        out.put_u32(self.router_id.0.into());
        out.put_u32(self.area.0.into());
        out.put_slice(&[0, 0, self.instance]);
        out.resize(self.version.header_len(), 0);
        self.message.encode(self.version, &mut out);
        let length = out.len() as u16;
        out[2..4].copy_from_slice(&length.to_be_bytes());
        seal::apply(&mut out, ends, signer);
        out.into()
    }
}

impl Message {
    /// The length of one entry in a Link State Request.
    pub const REQUEST_LEN: usize = 12;

    pub fn packet_type(&self) -> u8 {
        match self {
            Self::Hello(_) => 1,
            Self::Description(_) => 2,
            Self::Request(_) => 3,
            Self::Update(_) => 4,
            Self::Acknowledgment(_) => 5,
        }
    }

    pub(super) fn options(&self) -> Option<Options> {
        match self {
            Self::Hello(Hello { options, .. }) | Self::Description(Description { options, .. }) => {
                Some(*options)
            }
            _ => None,
        }
    }

    fn decode(version: Version, packet_type: u8, mut body: &[u8]) -> Result<Self, DecodeError> {
        Ok(match packet_type {
            1 => Self::Hello(Hello::decode(version, body)?),
            2 => Self::Description(Description::decode(version, body)?),
            3 => Self::Request(get_all(body, |input| get_request(version, input))?),
            4 => {
                let lsas = (0..body.try_get_u32()?).map(|_| get_lsa(version, &mut body));
                Self::Update(lsas.collect::<Result<_, _>>()?)
            }
            5 => Self::Acknowledgment(get_all(body, |input| LsaHeader::decode(version, input))?),
            other => return Err(DecodeError::PacketType(other)),
        })
    }

    fn encode(&self, version: Version, out: &mut Vec<u8>) {
        match self {
            Self::Hello(hello) => hello.encode(version, out),
            Self::Description(description) => description.encode(version, out),
            Self::Request(ids) => {
                for id in ids {
                    out.put_u32(id.ls_type.0.into());
                    out.put_u32(id.link_state_id.into());
                    out.put_u32(id.advertising_router.0.into());
                }
            }
            Self::Update(lsas) => {
                out.put_u32(lsas.len() as u32);
                lsas.iter().for_each(|lsa| out.put_slice(lsa));
            }
            Self::Acknowledgment(headers) => headers.iter().for_each(|header| header.encode(out)),
        }
    }
}

fn get_request(version: Version, input: &mut &[u8]) -> Result<LsaId, DecodeError> {
    let ls_type = input.try_get_u32()?;
    if version == Version::V2 && ls_type > u8::MAX.into() {
        return Err(DecodeError::LsType(ls_type));
    }
    Ok(LsaId {
        ls_type: LsaType(ls_type as u16),
        link_state_id: get_address(input)?,
        advertising_router: RouterId(get_address(input)?),
    })
}

/// The LSA is copied, so that keeping it does not keep the whole packet.
fn get_lsa(version: Version, input: &mut &[u8]) -> Result<Bytes, DecodeError> {
    let length = usize::from(LsaHeader::decode(version, &mut &input[..])?.length);
    if !(LsaHeader::LEN..=Lsa::MAX_LEN).contains(&length) {
        return Err(DecodeError::Length);
    }
    get_slice(input, length).map(Bytes::copy_from_slice)
}

impl Hello {
    fn decode(version: Version, mut body: &[u8]) -> Result<Self, DecodeError> {
        let input = &mut body;
        let link = input.try_get_u32()?;
        let (hello_interval, options, priority, dead_interval);
        if version == Version::V2 {
            hello_interval = input.try_get_u16()?;
            options = input.try_get_u8()?.into();
            priority = input.try_get_u8()?;
            dead_interval = input.try_get_u32()?;
        } else {
            priority = input.try_get_u8()?;
            options = get_u24(input)?;
            hello_interval = input.try_get_u16()?;
            dead_interval = input.try_get_u16()?.into();
        }
        Ok(Self {
            link,
            hello_interval,
            options: Options(options),
            priority,
            dead_interval,
            designated_router: get_address(input)?,
            backup_designated_router: get_address(input)?,
            neighbors: get_all(body, |input| get_address(input).map(RouterId))?,
        })
    }

    fn encode(&self, version: Version, out: &mut Vec<u8>) {
        out.put_u32(self.link);
        if version == Version::V2 {
            out.put_u16(self.hello_interval);
            out.put_slice(&[self.options.0 as u8, self.priority]);
            out.put_u32(self.dead_interval);
        } else {
            out.put_u32(u32::from(self.priority) << 24 | self.options.0);
            out.put_u16(self.hello_interval);
            out.put_u16(self.dead_interval as u16);
        }
        out.put_u32(self.designated_router.into());
        out.put_u32(self.backup_designated_router.into());
        self.neighbors.iter().for_each(|neighbor| out.put_u32(neighbor.0.into()));
    }
}

impl Description {
    /// The most that the fields before the LSA headers take.
    pub const FIXED_LEN: usize = 12;

    fn decode(version: Version, mut body: &[u8]) -> Result<Self, DecodeError> {
        let wide_options = (version == Version::V3).then(|| body.try_get_u32()).transpose()?;
        let mtu = body.try_get_u16()?;
        let [options, bits] = body.try_get_u16()?.to_be_bytes();
        Ok(Self {
            mtu,
            options: Options(wide_options.map_or(options.into(), |wide| wide & 0xff_ffff)),
            flags: DescriptionFlags {
                init: bits & 4 != 0,
                more: bits & 2 != 0,
                master: bits & 1 != 0,
            },
            sequence: body.try_get_u32()?,
            headers: get_all(body, |input| LsaHeader::decode(version, input))?,
        })
    }

    fn encode(&self, version: Version, out: &mut Vec<u8>) {
        let DescriptionFlags { init, more, master } = self.flags;
        if version == Version::V3 {
            out.put_u32(self.options.0);
        }
        out.put_u16(self.mtu);
        out.put_u8(if version == Version::V2 { self.options.0 as u8 } else { 0 });
        out.put_u8(u8::from(init) << 2 | u8::from(more) << 1 | u8::from(master));
        out.put_u32(self.sequence);
        self.headers.iter().for_each(|header| header.encode(out));
    }
}
