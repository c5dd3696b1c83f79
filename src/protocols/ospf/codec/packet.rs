//! The five OSPF packets (RFC 2328 §A.3).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, Bytes};

use super::{
    AreaId, DecodeError, Lsa, LsaHeader, LsaId, LsaType, Options, checksum, get_address, get_all,
    get_slice,
};
use crate::topology::RouterId;

const VERSION: u8 = 2;
/// With this AuType a digest follows the packet and the checksum is not set (RFC 2328 §D.4.3).
const CRYPTOGRAPHIC: u16 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub router_id: RouterId,
    pub area: AreaId,
    pub auth_type: u16,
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
    pub mask: Ipv4Addr,
    pub hello_interval: u16,
    pub options: Options,
    pub priority: u8,
    pub dead_interval: u32,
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

impl Packet {
    pub const HEADER_LEN: usize = 24;

    pub fn decode(datagram: &[u8]) -> Result<Self, DecodeError> {
        let mut header = datagram.get(..Self::HEADER_LEN).ok_or(DecodeError::Truncated)?;
        let version = header.try_get_u8()?;
        if version != VERSION {
            return Err(DecodeError::Version(version));
        }
        let packet_type = header.try_get_u8()?;
        let length = usize::from(header.try_get_u16()?);
        let router_id = RouterId(get_address(&mut header)?);
        let area = AreaId(get_address(&mut header)?);
        let _checksum = header.try_get_u16()?;
        let auth_type = header.try_get_u16()?;
        // A digest or an LLS block (RFC 5613) may follow the stated length.
        let body = datagram.get(Self::HEADER_LEN..length).ok_or(DecodeError::Length)?;
        if auth_type != CRYPTOGRAPHIC && checksum::internet(&[&datagram[..16], body]) != 0 {
            return Err(DecodeError::Checksum);
        }
        Ok(Self { router_id, area, auth_type, message: Message::decode(packet_type, body)? })
    }

    pub fn encode(&self) -> Bytes {
        let mut out = vec![VERSION, self.message.packet_type(), 0, 0];
        out.put_u32(self.router_id.0.into());
        out.put_u32(self.area.0.into());
        out.put_u16(0);
        out.put_u16(self.auth_type);
        out.put_u64(0);
        self.message.encode(&mut out);
        let length = out.len() as u16;
        out[2..4].copy_from_slice(&length.to_be_bytes());
        let checksum = checksum::internet(&[&out]);
        out[12..14].copy_from_slice(&checksum.to_be_bytes());
        out.into()
    }
}

impl Message {
    /// The length of one entry in a Link State Request.
    pub const REQUEST_LEN: usize = 12;

    fn packet_type(&self) -> u8 {
        match self {
            Self::Hello(_) => 1,
            Self::Description(_) => 2,
            Self::Request(_) => 3,
            Self::Update(_) => 4,
            Self::Acknowledgment(_) => 5,
        }
    }

    fn decode(packet_type: u8, mut body: &[u8]) -> Result<Self, DecodeError> {
        Ok(match packet_type {
            1 => Self::Hello(Hello::decode(body)?),
            2 => Self::Description(Description::decode(body)?),
            3 => Self::Request(get_all(body, get_request)?),
            4 => {
                let count = body.try_get_u32()?;
                Self::Update((0..count).map(|_| get_lsa(&mut body)).collect::<Result<_, _>>()?)
            }
            5 => Self::Acknowledgment(get_all(body, LsaHeader::decode)?),
            other => return Err(DecodeError::PacketType(other)),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Hello(hello) => hello.encode(out),
            Self::Description(description) => description.encode(out),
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

fn get_request(input: &mut &[u8]) -> Result<LsaId, DecodeError> {
    let ls_type = input.try_get_u32()?;
    Ok(LsaId {
        ls_type: LsaType(ls_type.try_into().map_err(|_| DecodeError::LsType(ls_type))?),
        link_state_id: get_address(input)?,
        advertising_router: RouterId(get_address(input)?),
    })
}

/// The LSA is copied, so that keeping it does not keep the whole packet.
fn get_lsa(input: &mut &[u8]) -> Result<Bytes, DecodeError> {
    let length = usize::from(LsaHeader::decode(&mut &input[..])?.length);
    if !(LsaHeader::LEN..=Lsa::MAX_LEN).contains(&length) {
        return Err(DecodeError::Length);
    }
    get_slice(input, length).map(Bytes::copy_from_slice)
}

impl Hello {
    fn decode(mut body: &[u8]) -> Result<Self, DecodeError> {
        Ok(Self {
            mask: get_address(&mut body)?,
            hello_interval: body.try_get_u16()?,
            options: Options(body.try_get_u8()?),
            priority: body.try_get_u8()?,
            dead_interval: body.try_get_u32()?,
            designated_router: get_address(&mut body)?,
            backup_designated_router: get_address(&mut body)?,
            neighbors: get_all(body, |input| get_address(input).map(RouterId))?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(self.mask.into());
        out.put_u16(self.hello_interval);
        out.put_u8(self.options.0);
        out.put_u8(self.priority);
        out.put_u32(self.dead_interval);
        out.put_u32(self.designated_router.into());
        out.put_u32(self.backup_designated_router.into());
        self.neighbors.iter().for_each(|neighbor| out.put_u32(neighbor.0.into()));
    }
}

impl Description {
    /// The length of the fields before the LSA headers.
    pub const FIXED_LEN: usize = 8;

    fn decode(mut body: &[u8]) -> Result<Self, DecodeError> {
        let mtu = body.try_get_u16()?;
        let options = Options(body.try_get_u8()?);
        let bits = body.try_get_u8()?;
        Ok(Self {
            mtu,
            options,
            flags: DescriptionFlags {
                init: bits & 4 != 0,
                more: bits & 2 != 0,
                master: bits & 1 != 0,
            },
            sequence: body.try_get_u32()?,
            headers: get_all(body, LsaHeader::decode)?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let DescriptionFlags { init, more, master } = self.flags;
        out.put_u16(self.mtu);
        out.put_u8(self.options.0);
        out.put_u8(u8::from(init) << 2 | u8::from(more) << 1 | u8::from(master));
        out.put_u32(self.sequence);
        self.headers.iter().for_each(|header| header.encode(out));
    }
}
