//! RSVP-TE on the wire.
//!
//! | File | Holds |
//! |---|---|
//! | `packet` | the common header, and objects as bytes (RFC 2205 §3.1), bundled or not |
//! | `objects`, `route`, `error_spec` | what is in the objects that we understand |
//! | `message` | which objects make up each message, and the rules for unknown ones |

mod error_spec;
mod message;
mod objects;
mod packet;
mod route;
#[cfg(test)]
mod tests;

use bytes::TryGetError;
pub use error_spec::{ErrorCode, ErrorSpec, InterfaceTlv};
pub use message::{Flow, Frame, Message, Path, PathErr, PathTear, Reservation};
pub use objects::{
    Hello, Hop, LabelObject, LabelRequest, LabelSet, LspId, MessageId, Sender, Session,
    SessionAttribute, Style, TrafficSpec,
};
pub use packet::{Class, Object, Packet};
pub use route::{AbstractNode, ExplicitHop, Recorded};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it ends in the middle of a field")]
    Truncated,
    #[error("a length field is wrong")]
    Length,
    #[error("it is RSVP version {0}")]
    Version(u8),
    #[error("its checksum is wrong")]
    Checksum,
    #[error("its message type, {0}, is not supported")]
    MessageType(u8),
    #[error("it lacks an object of class {0}")]
    Missing(Class),
    #[error("it has an object of the unknown class {0}")]
    UnknownClass(Class, u8),
    #[error("its object of class {0} has the unknown C-Type {1}")]
    UnknownCType(Class, u8),
    #[error("its explicit route is malformed")]
    ExplicitRoute,
    #[error("its label set is malformed")]
    LabelSet,
    #[error("its reservation style is neither FF nor SE")]
    Style,
    #[error("it has too many objects to pass on")]
    TooManyObjects,
}

impl DecodeError {
    /// The error that the sender is told of. Other faults are only counted (RFC 2205 appendix B).
    pub fn code(self) -> Option<ErrorCode> {
        Some(match self {
            Self::UnknownClass(class, c_type) => ErrorCode::unknown_class(class, c_type),
            Self::UnknownCType(class, c_type) => ErrorCode::unknown_c_type(class, c_type),
            Self::ExplicitRoute => ErrorCode::BAD_EXPLICIT_ROUTE,
            Self::LabelSet => ErrorCode::LABEL_SET,
            Self::Style => ErrorCode::UNKNOWN_STYLE,
            _ => return None,
        })
    }
}

impl From<TryGetError> for DecodeError {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
}

/// The contents of the objects of one class.
trait Contents: Sized {
    const CLASS: Class;

    /// `None` if the C-Type is unknown.
    fn decode(c_type: u8, body: &mut &[u8]) -> Result<Option<Self>, DecodeError>;

    /// Gives the C-Type.
    fn encode(&self, out: &mut Vec<u8>) -> u8;
}

/// The rest of something whose `length` counts the `header` bytes that have been read.
fn get_rest<'a>(
    input: &mut &'a [u8],
    length: usize,
    header: usize,
) -> Result<&'a [u8], DecodeError> {
    if length < 4 || !length.is_multiple_of(4) {
        return Err(DecodeError::Length);
    }
    input.split_off(..length - header).ok_or(DecodeError::Truncated)
}
