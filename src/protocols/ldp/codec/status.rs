//! Status codes (RFC 5036 §3.9).

use std::fmt;

use bytes::TryGetError;

/// A status code with its E bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(u32);

const FATAL: u32 = 1 << 31;
const FORWARD: u32 = 1 << 30;

impl Status {
    pub const BAD_LDP_IDENTIFIER: Self = Self(FATAL | 0x01);
    pub const BAD_PROTOCOL_VERSION: Self = Self(FATAL | 0x02);
    pub const BAD_PDU_LENGTH: Self = Self(FATAL | 0x03);
    pub const UNKNOWN_MESSAGE_TYPE: Self = Self(0x04);
    pub const BAD_MESSAGE_LENGTH: Self = Self(FATAL | 0x05);
    pub const UNKNOWN_TLV: Self = Self(0x06);
    pub const BAD_TLV_LENGTH: Self = Self(FATAL | 0x07);
    pub const MALFORMED_TLV_VALUE: Self = Self(FATAL | 0x08);
    pub const HOLD_TIMER_EXPIRED: Self = Self(FATAL | 0x09);
    pub const SHUTDOWN: Self = Self(FATAL | 0x0a);
    pub const LOOP_DETECTED: Self = Self(0x0b);
    pub const UNKNOWN_FEC: Self = Self(0x0c);
    pub const NO_ROUTE: Self = Self(0x0d);
    pub const NO_HELLO: Self = Self(FATAL | 0x10);
    pub const KEEPALIVE_TIMER_EXPIRED: Self = Self(FATAL | 0x14);
    pub const MISSING_MESSAGE_PARAMETERS: Self = Self(0x16);
    pub const UNSUPPORTED_ADDRESS_FAMILY: Self = Self(0x17);
    pub const BAD_KEEPALIVE_TIME: Self = Self(FATAL | 0x18);
    /// RFC 5561 §8.
    pub const UNSUPPORTED_CAPABILITY: Self = Self(0x2e);
    /// RFC 5919 §4.
    pub const END_OF_LIB: Self = Self(0x2f);

    pub fn from_bits(bits: u32) -> Self {
        Self(bits & !FORWARD)
    }

    pub fn to_bits(self) -> u32 {
        self.0
    }

    pub fn is_fatal(self) -> bool {
        self.0 & FATAL != 0
    }

    /// Whether it is `other`, whatever its sender made of the E bit.
    pub fn is(self, other: Self) -> bool {
        self.0 & !FATAL == other.0 & !FATAL
    }
}

/// A value that ends in the middle of a field.
impl From<TryGetError> for Status {
    fn from(_: TryGetError) -> Self {
        Self::MALFORMED_TLV_VALUE
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 & !FATAL {
            0x00 => "Success",
            0x01 => "Bad LDP Identifier",
            0x02 => "Bad Protocol Version",
            0x03 => "Bad PDU Length",
            0x04 => "Unknown Message Type",
            0x05 => "Bad Message Length",
            0x06 => "Unknown TLV",
            0x07 => "Bad TLV Length",
            0x08 => "Malformed TLV Value",
            0x09 => "Hold Timer Expired",
            0x0a => "Shutdown",
            0x0b => "Loop Detected",
            0x0c => "Unknown FEC",
            0x0d => "No Route",
            0x0e => "No Label Resources",
            0x0f => "Label Resources Available",
            0x10 => "Session Rejected/No Hello",
            0x11 => "Session Rejected/Advertisement Mode",
            0x12 => "Session Rejected/Max PDU Length",
            0x13 => "Session Rejected/Label Range",
            0x14 => "KeepAlive Timer Expired",
            0x15 => "Label Request Aborted",
            0x16 => "Missing Message Parameters",
            0x17 => "Unsupported Address Family",
            0x18 => "Session Rejected/Bad KeepAlive Time",
            0x19 => "Internal Error",
            0x2e => "Unsupported Capability",
            0x2f => "End-of-LIB",
            other => return write!(f, "status {other:#x}"),
        })
    }
}
