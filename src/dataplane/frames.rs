//! IEEE 802.2 frames between OSI network layers, which is how IS-IS travels.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;

use super::{Family, IfName};

/// The OSI SAP at both ends, and unnumbered information.
const LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
/// A greater number in the place of the length would be an EtherType.
const MAX_LENGTH: usize = 1500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl FromStr for Mac {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let bytes = text.split(':').map(|byte| u8::from_str_radix(byte, 16).map_err(drop));
        bytes.collect::<Result<Vec<_>, _>>()?.try_into().map(Self).map_err(drop)
    }
}

/// A protocol's wish to send and receive frames on an interface.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Station {
    pub interface: IfName,
    pub groups: Vec<Mac>,
    /// What it will have other routers send through the interface.
    pub families: Vec<Family>,
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub interface: IfName,
    pub source: Mac,
    pub destination: Mac,
    /// What follows the LLC header. A short frame may have padding at its end.
    pub payload: Bytes,
}

impl Frame {
    /// What of an interface's MTU is not for the payload.
    pub const OVERHEAD: usize = LLC.len();
    /// The EtherType of a frame that is too long to give its length.
    pub const JUMBO: u16 = 0x8870;

    pub fn to_ethernet(&self) -> Vec<u8> {
        let length = Self::OVERHEAD + self.payload.len();
        let length = if length > MAX_LENGTH { Self::JUMBO } else { length as u16 }.to_be_bytes();
        [&self.destination.0[..], &self.source.0, &length, &LLC, &self.payload].concat()
    }

    /// `None` if it is for another SAP, or no LLC frame.
    pub fn from_ethernet(interface: &IfName, bytes: &[u8]) -> Option<Self> {
        let (&destination, rest) = bytes.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (&length, rest) = rest.split_first_chunk()?;
        let length = u16::from_be_bytes(length);
        let is_llc = usize::from(length) <= MAX_LENGTH || length == Self::JUMBO;
        let payload = Bytes::copy_from_slice(rest.strip_prefix(&LLC).filter(|_| is_llc)?);
        let (source, destination) = (Mac(source), Mac(destination));
        Some(Self { interface: interface.clone(), source, destination, payload })
    }
}
