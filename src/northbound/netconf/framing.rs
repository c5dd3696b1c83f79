//! The two framings of RFC 6242 §4. Input may be split or joined anywhere.

use bytes::{Buf, BytesMut};

pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
const END_OF_MESSAGE: &[u8] = b"]]>]]>";
/// `#`, ten digits and the line feed.
const MAX_CHUNK_HEADER: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    EndOfMessage,
    Chunked,
}

impl Framing {
    pub fn wrap(self, message: &str) -> String {
        match self {
            Self::EndOfMessage => format!("{message}]]>]]>"),
            Self::Chunked => format!("\n#{}\n{message}\n##\n", message.len()),
        }
    }
}

/// After either of these, nothing more can be read from the session.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FramingError {
    #[error("a message may be at most {} MiB", MAX_MESSAGE_BYTES >> 20)]
    TooBig,
    #[error("a chunk header is malformed; after base:1.1 is agreed, messages must be chunked")]
    ChunkHeader,
}

#[derive(Default)]
pub struct Decoder {
    /// `None` for the hello, which a client that has already seen ours may send chunked.
    pub framing: Option<Framing>,
    input: BytesMut,
    /// How much of `input` is known to hold no end-of-message mark.
    searched: usize,
    /// The chunks so far, and how much of the last one is still to come.
    chunks: Vec<u8>,
    chunk_left: usize,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    pub fn next(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        if self.chunk_left == 0 {
            self.skip_white_space();
        }
        let looks_chunked =
            self.input.starts_with(b"#") || self.chunk_left > 0 || !self.chunks.is_empty();
        match self.framing {
            Some(Framing::Chunked) => self.next_chunked(),
            None if looks_chunked => self.next_chunked(),
            _ => self.next_delimited(),
        }
    }

    fn skip_white_space(&mut self) {
        self.input.advance(self.input.len() - self.input.trim_ascii_start().len());
    }

    fn next_delimited(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        let mut windows = self.input[self.searched..].windows(END_OF_MESSAGE.len());
        let end =
            windows.position(|window| window == END_OF_MESSAGE).map(|found| self.searched + found);
        self.searched = end.unwrap_or(self.input.len().saturating_sub(END_OF_MESSAGE.len() - 1));
        if self.searched > MAX_MESSAGE_BYTES {
            return Err(FramingError::TooBig);
        }
        Ok(end.map(|end| {
            self.searched = 0;
            self.input.split_to(end + END_OF_MESSAGE.len())[..end].to_vec()
        }))
    }

    fn next_chunked(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        loop {
            let available = self.chunk_left.min(self.input.len());
            self.chunks.extend_from_slice(&self.input.split_to(available));
            self.chunk_left -= available;
            self.skip_white_space();
            let line_end =
                self.input.iter().take(MAX_CHUNK_HEADER + 1).position(|&byte| byte == b'\n');
            let header = match (self.input.first(), line_end) {
                (Some(b'#'), Some(end)) => self.input.split_to(end + 1),
                (None | Some(b'#'), None) if self.input.len() <= MAX_CHUNK_HEADER => {
                    return Ok(None);
                }
                _ => return Err(FramingError::ChunkHeader),
            };
            match header[1..].trim_ascii_end() {
                b"#" if !self.chunks.is_empty() => {
                    return Ok(Some(std::mem::take(&mut self.chunks)));
                }
                size @ [b'1'..=b'9', ..] => {
                    let size = str::from_utf8(size).ok().and_then(|size| size.parse::<u32>().ok());
                    self.chunk_left = size.ok_or(FramingError::ChunkHeader)? as usize;
                }
                _ => return Err(FramingError::ChunkHeader),
            }
            if self.chunk_left > MAX_MESSAGE_BYTES - self.chunks.len() {
                return Err(FramingError::TooBig);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decode(
        framing: Option<Framing>,
        input: &[u8],
        piece: usize,
    ) -> Result<Vec<String>, FramingError> {
        let mut decoder = Decoder { framing, ..Decoder::default() };
        let mut messages = Vec::new();
        for bytes in input.chunks(piece) {
            decoder.push(bytes);
            while let Some(message) = decoder.next()? {
                messages.push(String::from_utf8_lossy(&message).into_owned());
            }
        }
        Ok(messages)
    }

    #[test]
    fn messages_survive_any_split() {
        for piece in 1..40 {
            let delimited =
                decode(Some(Framing::EndOfMessage), b"\n<a/>]]>]]>\n <b> ]]></b>]]>]]>", piece);
            assert_eq!(delimited.unwrap(), ["<a/>", "<b> ]]></b>"]);
            let chunked = decode(
                Some(Framing::Chunked),
                b"\n\n#2\n<a\n#4\n\n />\n##\n \n#3\n#1\n\n##\n",
                piece,
            );
            assert_eq!(chunked.unwrap(), ["<a\n />", "#1\n"]);
        }
    }

    #[test]
    fn a_hello_may_come_in_either_framing() {
        assert_eq!(decode(None, b"\n#4\n<a/>\n##\n", 1).unwrap(), ["<a/>"]);
        assert_eq!(decode(None, b"<a/>]]>]]>", 1).unwrap(), ["<a/>"]);
    }

    #[test]
    fn refuses_bad_chunk_headers_and_large_messages() {
        for input in ["\n#0\n", "\n#01\n", "\n#x\n", "\n##\n", "\n#4294967296\n", "<rpc/>"] {
            assert_eq!(
                decode(Some(Framing::Chunked), input.as_bytes(), 1),
                Err(FramingError::ChunkHeader)
            );
        }
        assert_eq!(
            decode(Some(Framing::Chunked), b"\n#4294967295\n", 1),
            Err(FramingError::TooBig)
        );
        let endless = vec![b'x'; MAX_MESSAGE_BYTES + 10];
        assert_eq!(
            decode(Some(Framing::EndOfMessage), &endless, 1 << 16),
            Err(FramingError::TooBig)
        );
    }

    proptest! {
        #[test]
        fn how_input_is_split_changes_nothing(input in "(\n#[0-9]\n|\n##\n|]]>|[#\n x<]){0,30}", piece in 1..9usize) {
            for framing in [Framing::EndOfMessage, Framing::Chunked].map(Some) {
                prop_assert_eq!(decode(framing, input.as_bytes(), piece), decode(framing, input.as_bytes(), 1000));
            }
        }
    }
}
