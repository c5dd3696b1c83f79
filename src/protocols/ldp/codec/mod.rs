//! LDP on the wire (RFC 5036 §3).
//!
//! | File | Holds |
//! |---|---|
//! | `pdu` | PDUs, and messages and TLVs as bytes |
//! | `message` | what is in each message |
//! | `status` | status codes, which are this codec's errors too |

mod message;
mod pdu;
mod status;
#[cfg(test)]
mod tests;

pub use message::{
    Binding, Capability, Fec, GracefulShutdown, Hello, Initialization, LABEL_REQUEST, Message,
    Notification,
};
pub use pdu::{Envelope, LdpId, Pdu, Tlv, TlvType};
pub use status::Status;
