//! The Router Information LSA (RFC 7770).
//!
//! RFC 8379 has no capability, so a router cannot know beforehand whether its neighbor will follow a
//! drain. ebb says so in a TLV from the range for experiments, which begins with a mark of its own.

use super::get_all;
use super::tlv::{get_tlv, put_tlv};

const INFORMATIONAL_CAPABILITIES: u16 = 1;
const FUNCTIONAL_CAPABILITIES: u16 = 2;
/// Bit 6, in the first byte. RFC 8042 has it among the functional capabilities in §3.7, and among
/// the informational ones in §4.
const TWO_PART_METRIC: u8 = 0x02;

const EXPERIMENTAL: u16 = 32_768;
const MARK: &[u8] = b"ebb";
const TAKES_STEPS: u8 = 1;
const IS_MOVING: u8 = 2;
const IS_WAITING: u8 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RouterInformation {
    pub two_part_metric: bool,
    /// That a router has this means that it follows RFC 8379.
    pub stepping: Option<Stepping>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stepping {
    /// It changes its costs in loop-free steps.
    pub takes_steps: bool,
    /// It has some left to take.
    pub is_moving: bool,
    /// It is letting a far end go first.
    pub is_waiting: bool,
}

impl RouterInformation {
    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut information = Self::default();
        for (kind, value) in get_all(body, get_tlv).ok()?.into_iter().rev() {
            match (kind, value, value.strip_prefix(MARK)) {
                (FUNCTIONAL_CAPABILITIES, [bits, ..], _) => {
                    information.two_part_metric = bits & TWO_PART_METRIC != 0;
                }
                (EXPERIMENTAL, _, Some([flags, ..])) => {
                    let [takes_steps, is_moving, is_waiting] =
                        [TAKES_STEPS, IS_MOVING, IS_WAITING].map(|it| flags & it != 0);
                    information.stepping = Some(Stepping { takes_steps, is_moving, is_waiting });
                }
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
        if let Some(Stepping { takes_steps, is_moving, is_waiting }) = self.stepping {
            let flags = (u8::from(takes_steps) * TAKES_STEPS)
                | (u8::from(is_moving) * IS_MOVING)
                | (u8::from(is_waiting) * IS_WAITING);
            put_tlv(out, EXPERIMENTAL, &[MARK, &[flags]].concat());
        }
    }
}
