//! Reading XML and JSON from files and clients, before anything is known of what they mean.

pub mod json;
pub mod xml;

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {message}")]
pub struct SyntaxError {
    pub line: usize,
    pub column: usize,
    pub message: String,
}

impl SyntaxError {
    /// An error at a byte offset into `text`.
    pub fn at(text: &str, offset: usize, message: impl ToString) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        Self {
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
            message: message.to_string(),
        }
    }
}

/// Something is wrong with a file that the user named.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct FileError {
    file: String,
    problem: String,
}

impl FileError {
    /// A directory could not be made.
    pub fn of_directory(path: &Path, error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::AlreadyExists => Self::new(path, "it is not a directory"),
            _ => Self::new(path, error),
        }
    }

    pub fn new(file: &Path, problem: impl ToString) -> Self {
        Self { file: file.display().to_string(), problem: problem.to_string() }
    }
}

/// Whether a terminal would obey the character and not show it, or reorder the text around it.
pub fn is_steering(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Reads a text file in whichever encoding it marks: by a byte-order mark or an XML declaration.
pub fn read_text(file: &Path) -> Result<String, FileError> {
    let bytes = std::fs::read(file).map_err(|error| FileError::new(file, error))?;
    decode(&bytes).map_err(|error| FileError::new(file, error))
}

pub fn decode(bytes: &[u8]) -> Result<String, SyntaxError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        // Both formats begin with an ASCII character, which gives UTF-16 away.
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        // A file that could be read this far as ASCII is not UTF-16, whatever it says.
        _ => (xml::declared_encoding(bytes).map_or(UTF_8, Encoding::output_encoding), 0),
    });
    let (text, had_errors) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if had_errors {
        let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        let message = format!("this is not {} text; save the file as UTF-8", encoding.name());
        return Err(SyntaxError::at(&text, offset, message));
    }
    Ok(text.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decodes_what_the_file_marks() {
        let utf_16: Vec<u8> = "\u{feff}<é/>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(decode(&utf_16).unwrap(), "<é/>");
        assert_eq!(decode(&utf_16[2..]).unwrap(), "<é/>");
        assert_eq!(decode("\u{feff}{}".as_bytes()).unwrap(), "{}");
        let latin = decode(b"<?xml version='1.0' encoding='ISO-8859-1'?><\xe9/>").unwrap();
        assert!(latin.ends_with("<é/>"));
    }

    #[test]
    fn does_not_guess_a_code_page() {
        let error = decode(b"{\n \"Z\xfcrich\"}").unwrap_err();
        assert_eq!((error.line, error.column), (2, 4));
    }
}
