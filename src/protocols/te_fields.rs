//! The fields of a TE link that OSPF and IS-IS encode alike (RFC 3630, 4203, 5305 and 5307).

use bytes::{Buf, BufMut, TryGetError};

use crate::topology::{Bandwidth, Capability, Switching};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceIds {
    pub local: u32,
    /// Zero if unknown (RFC 4202 §2.1).
    pub remote: u32,
}

impl InterfaceIds {
    pub fn decode(input: &mut &[u8]) -> Result<Self, TryGetError> {
        Ok(Self { local: input.try_get_u32()?, remote: input.try_get_u32()? })
    }

    pub fn encode(self) -> Vec<u8> {
        [self.local.to_be_bytes(), self.remote.to_be_bytes()].concat()
    }
}

pub fn get_bandwidth(input: &mut &[u8]) -> Result<Bandwidth, TryGetError> {
    Ok(Bandwidth::from_wire(input.try_get_f32()?))
}

pub fn get_bandwidths(input: &mut &[u8]) -> Result<[Bandwidth; 8], TryGetError> {
    let mut values = [Bandwidth::ZERO; 8];
    for value in &mut values {
        *value = get_bandwidth(input)?;
    }
    Ok(values)
}

pub fn bandwidths(values: &[Bandwidth]) -> Vec<u8> {
    values.iter().flat_map(|value| value.rounded_up().to_be_bytes()).collect()
}

pub fn get_capability(input: &mut &[u8]) -> Result<Capability, TryGetError> {
    let switching = Switching::from_code((input.try_get_u32()? >> 24) as u8);
    let max_lsp_bandwidth = get_bandwidths(input)?;
    let mut mtu = input.get(4..).filter(|_| switching == Switching::Packet).unwrap_or_default();
    Ok(Capability { switching, max_lsp_bandwidth, mtu: mtu.try_get_u16().unwrap_or(0) })
}

pub fn encode_capability(capability: Capability) -> Vec<u8> {
    let (switching, encoding) = capability.switching.codes();
    let mut out = vec![switching, encoding, 0, 0];
    out.extend(bandwidths(&capability.max_lsp_bandwidth));
    if capability.switching == Switching::Packet {
        // No LSP is too small.
        out.put_f32(0.0);
        out.put_u32(u32::from(capability.mtu) << 16);
    }
    out
}
