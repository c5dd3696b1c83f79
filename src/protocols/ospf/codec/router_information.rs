//! The Router Information LSA (RFC 7770), for what ebb tells other ebb routers.
//!
//! RFC 8379 has no capability, so a router cannot know beforehand whether its neighbor will follow a
//! drain. The TLV is from the range for experiments, and begins with a mark that makes it ours.

use super::get_all;
use super::opaque::{OpaqueType, get_tlv, put_tlv};

const EXPERIMENTAL: u16 = 32_768;
const MARK: &[u8] = b"ebb";
const TAKES_STEPS: u8 = 1;
const IS_MOVING: u8 = 2;

/// That a router has one means that it follows RFC 8379.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouterInformation {
    /// It changes its costs in loop-free steps.
    pub takes_steps: bool,
    /// It has some left to take.
    pub is_moving: bool,
}

impl RouterInformation {
    pub const OPAQUE_TYPE: OpaqueType = OpaqueType(4);

    /// `None` if it is another make's.
    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut tlvs = get_all(body, get_tlv).ok()?.into_iter();
        let (_, value) =
            tlvs.find(|&(kind, value)| kind == EXPERIMENTAL && value.starts_with(MARK))?;
        let flags = value.get(MARK.len())?;
        Some(Self { takes_steps: flags & TAKES_STEPS != 0, is_moving: flags & IS_MOVING != 0 })
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        let flags =
            (u8::from(self.takes_steps) * TAKES_STEPS) | (u8::from(self.is_moving) * IS_MOVING);
        put_tlv(out, EXPERIMENTAL, &[MARK, &[flags]].concat());
    }
}
