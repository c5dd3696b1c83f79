//! What vouches for a packet: a checksum, or a digest (RFC 2328 §D.4, RFC 5709, RFC 7166).

use std::net::IpAddr;

use bytes::{Buf, BufMut};
use hmac::digest::Digest;
use subtle::ConstantTimeEq;

use super::v3::octets;
use super::{DecodeError, Options, Packet, Version, checksum, get_slice};
use crate::protocols::keys::{APAD, Algorithm};

/// OSPFv2's AuType.
const CRYPTOGRAPHIC: u16 = 2;
/// The Authentication Type of OSPFv3's trailer, and the length of its fields before the digest.
const HMAC: u16 = 1;
const TRAILER_LEN: usize = 16;
/// RFC 7166 §4.4.
const PROTOCOL_ID: u16 = 1;
/// The most that any digest adds to a packet.
pub const MAX_SEAL_LEN: usize = TRAILER_LEN + Algorithm::MAX_DIGEST_LEN;

/// The addresses in the IP header, whose family gives the version.
#[derive(Clone, Copy, Debug)]
pub struct Ends {
    pub source: IpAddr,
    pub destination: IpAddr,
}

/// How a digest is made.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    pub algorithm: Algorithm,
    pub key: &'a [u8],
    /// As FRR did before 9.1, against the RFC.
    pub swaps_protocol_id: bool,
}

#[derive(Clone, Copy)]
pub struct Signer<'a> {
    pub key_id: u16,
    pub recipe: Recipe<'a>,
    pub sequence: u64,
}

pub enum Seal<'a> {
    /// It has been found right. `auth_type` is OSPFv2's, or 0.
    Checksum {
        auth_type: u16,
    },
    Digest(Signature<'a>),
}

pub struct Signature<'a> {
    pub key_id: u16,
    pub sequence: u64,
    pub digest: &'a [u8],
    signed: &'a [u8],
    source: IpAddr,
}

impl Recipe<'_> {
    /// RFC 2328 §D.4.3, RFC 5709 §3.3 and RFC 7166 §4.5.
    fn digest(self, source: IpAddr, signed: &[u8]) -> Vec<u8> {
        if self.algorithm == Algorithm::Md5 {
            let padded = Vec::from_iter(self.key.iter().copied().chain([0; 16]).take(16));
            return md5::Md5::new().chain_update(signed).chain_update(padded).finalize().to_vec();
        }
        let id = if self.swaps_protocol_id { PROTOCOL_ID.swap_bytes() } else { PROTOCOL_ID };
        let (key, start) = match source {
            IpAddr::V4(_) => (self.key.to_vec(), Vec::new()),
            IpAddr::V6(source) => {
                ([self.key, &id.to_be_bytes()].concat(), source.octets().to_vec())
            }
        };
        let pad = start.into_iter().chain(APAD.into_iter().cycle());
        self.algorithm.hmac(&key, &[signed, &Vec::from_iter(pad.take(self.algorithm.digest_len()))])
    }
}

/// Zero if `packet`, which ends at its stated length, holds the right checksum.
fn sum(packet: &[u8], Ends { source, destination }: Ends) -> u16 {
    if source.is_ipv4() {
        return checksum::internet(&[&packet[..16], &packet[24..]]);
    }
    let rest = [(packet.len() as u32).to_be_bytes(), [0, 0, 0, 89]];
    checksum::internet(&[&octets(source), &octets(destination), rest.as_flattened(), packet])
}

/// Completes a packet whose checksum and authentication fields are zero.
pub(super) fn apply(out: &mut Vec<u8>, ends: Ends, signer: Option<Signer>) {
    let Some(Signer { key_id, recipe, sequence }) = signer else {
        let checksum = sum(out, ends);
        return out[12..14].copy_from_slice(&checksum.to_be_bytes());
    };
    let length = recipe.algorithm.digest_len();
    if ends.source.is_ipv4() {
        let mut fields = &mut out[14..24];
        fields.put_u16(CRYPTOGRAPHIC);
        fields.put_slice(&[0, 0, key_id as u8, length as u8]);
        fields.put_u32(sequence as u32);
    } else {
        out.put_u16(HMAC);
        out.put_u16((TRAILER_LEN + length) as u16);
        out.put_u32(key_id.into());
        out.put_u64(sequence);
    }
    let digest = recipe.digest(ends.source, out);
    out.extend(digest);
}

impl<'a> Seal<'a> {
    /// `packet` is what `datagram` has decoded to.
    pub fn read(packet: &Packet, datagram: &'a [u8], ends: Ends) -> Result<Self, DecodeError> {
        let mut rest = datagram;
        let length = datagram.get(2..).unwrap_or_default().try_get_u16()?;
        let stated = get_slice(&mut rest, length.into())?;
        let (mut auth_type, source) = (0, ends.source);
        if packet.version == Version::V2 {
            let mut fields = stated.get(14..).unwrap_or_default();
            auth_type = fields.try_get_u16()?;
            if auth_type == CRYPTOGRAPHIC {
                let [_, _, key_id, length] = fields.try_get_u32()?.to_be_bytes();
                let (key_id, sequence) = (key_id.into(), fields.try_get_u32()?.into());
                let digest = get_slice(&mut rest, length.into())?;
                let signature = Signature { key_id, sequence, digest, signed: stated, source };
                return Ok(Self::Digest(signature));
            }
        } else {
            let options = packet.message.options();
            if options.is_some_and(|it| it.has(Options::SIGNALLING)) {
                let words = rest.get(2..).unwrap_or_default().try_get_u16()?;
                get_slice(&mut rest, 4 * usize::from(words))?;
            }
            if options.map_or(!rest.is_empty(), |it| it.has(Options::TRAILER)) {
                return Self::read_trailer(datagram, rest, source);
            }
        }
        (sum(stated, ends) == 0)
            .then_some(Self::Checksum { auth_type })
            .ok_or(DecodeError::Checksum)
    }

    fn read_trailer(
        datagram: &'a [u8],
        mut rest: &'a [u8],
        source: IpAddr,
    ) -> Result<Self, DecodeError> {
        let (kind, length) = (rest.try_get_u16()?, usize::from(rest.try_get_u16()?));
        let (key_id, sequence) = (rest.try_get_u32()? as u16, rest.try_get_u64()?);
        let signed = &datagram[..datagram.len() - rest.len()];
        let length = length.checked_sub(TRAILER_LEN).filter(|_| kind == HMAC);
        let digest = get_slice(&mut rest, length.ok_or(DecodeError::Trailer)?)?;
        Ok(Self::Digest(Signature { key_id, sequence, digest, signed, source }))
    }
}

impl Signature<'_> {
    pub fn is_made_with(&self, recipe: Recipe) -> bool {
        recipe.digest(self.source, self.signed).ct_eq(self.digest).into()
    }
}
