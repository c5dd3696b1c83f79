//! The Router Information LSA (RFC 7770).
//!
//! RFC 8379 has no capability, so a router cannot know beforehand whether its neighbor will follow a
//! drain. ebb says so in a TLV from the range for experiments, which begins with a mark of its own.

use super::tlv::{get_tlv, put_tlv};
use crate::drain::ramp::Stepping;
use crate::protocols::fields::get_all;

const INFORMATIONAL_CAPABILITIES: u16 = 1;
const FUNCTIONAL_CAPABILITIES: u16 = 2;
/// Bit 6, in the first byte. RFC 8042 has it among the functional capabilities in §3.7, and among
/// the informational ones in §4.
const TWO_PART_METRIC: u8 = 0x02;

const EXPERIMENTAL: u16 = 32_768;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RouterInformation {
    pub two_part_metric: bool,
    /// That a router has this means that it follows RFC 8379.
    pub stepping: Option<Stepping>,
}

impl RouterInformation {
    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut information = Self::default();
        for (kind, value) in get_all(body, get_tlv).ok()?.into_iter().rev() {
            match (kind, value, value.strip_prefix(Stepping::MARK)) {
                (FUNCTIONAL_CAPABILITIES, [bits, ..], _) => {
                    information.two_part_metric = bits & TWO_PART_METRIC != 0;
                }
                (EXPERIMENTAL, _, Some(&[flags, ..])) => information.stepping = Some(flags.into()),
                _ => {}
            }
        }
        Some(information)
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        if self.two_part_metric {
            for kind in [INFORMATIONAL_CAPABILITIES, FUNCTIONAL_CAPABILITIES] {
                put_tlv(out, kind, &[TWO_PART_METRIC, 0, 0, 0]);
            }
        }
        if let Some(stepping) = self.stepping {
            put_tlv(out, EXPERIMENTAL, &[Stepping::MARK, &[stepping.into()]].concat());
        }
    }
}
