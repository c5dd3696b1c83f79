//! The tokens of XPath 1.0 (§3.7).

use super::{Error, invalid};

/// Longer ones come first.
const SYMBOLS: [&str; 21] = [
    "//", "::", "..", "!=", "<=", ">=", "/", "(", ")", "[", "]", ".", "@", ",", "|", "+", "-", "=",
    "<", ">", "$",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Symbol(&'static str),
    /// `name`, `prefix:name`, `prefix:*` or `*`. Where it stands decides if it is an operator.
    Name(&'a str),
    Literal(&'a str),
    Number(f64),
}

pub fn split(text: &str) -> Result<Vec<Token<'_>>, Error> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let digits = number_length(rest);
        let (token, length) = if matches!(first, '\'' | '"') {
            let Some((literal, _)) = rest[1..].split_once(first) else {
                return invalid("a string is not closed");
            };
            (Token::Literal(literal), literal.len() + 2)
        } else if digits > 0 {
            (Token::Number(rest[..digits].parse().unwrap_or(f64::NAN)), digits)
        } else if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            (Token::Symbol(symbol), symbol.len())
        } else {
            let mut length = name_length(rest);
            let local = rest[length..].strip_prefix(':').map_or(0, name_length);
            if length == 0 {
                return invalid(format!("{first:?} is out of place"));
            } else if local > 0 && first != '*' {
                length += 1 + local;
            }
            (Token::Name(&rest[..length]), length)
        };
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

/// The length of the number that `text` begins with, or 0.
pub fn number_length(text: &str) -> usize {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let whole = digits(text);
    match text[whole..].strip_prefix('.').map(digits) {
        Some(fraction) if whole + fraction > 0 => whole + 1 + fraction,
        _ => whole,
    }
}

fn name_length(text: &str) -> usize {
    match text.chars().next() {
        Some('*') => 1,
        Some(first) if first.is_alphabetic() || first == '_' => {
            text.find(|c: char| !c.is_alphanumeric() && !"_-.".contains(c)).unwrap_or(text.len())
        }
        _ => 0,
    }
}
