//! A session's input under any bytes: the framing, the envelope, and the filters and edits in it.

use super::envelope::{operation_of, parse, reply};
use super::error::RpcError;
use super::filter::Filter;
use super::framing::{Decoder, FramingError};
use super::hello;
use crate::document::xml::{self, Element};
use crate::model::{self, ALL_LEVELS, Operation, Tree, schema};

/// `config` is what the filters and edits work on.
pub fn session(bytes: &[u8], config: &Tree) {
    let whole = messages(bytes, bytes.len().max(1));
    assert_eq!(whole, messages(bytes, 7), "it matters where the input is split");
    for message in whole.iter().flatten() {
        let answer = match parse(message) {
            Ok(rpc) => {
                let content = operation_of(&rpc).and_then(|operation| perform(operation, config));
                reply(Some(&rpc), &content.unwrap_or_else(|error| error.to_xml()))
            }
            Err(malformed) => {
                let error = RpcError::rpc("malformed-message", malformed.error);
                reply(malformed.root.as_deref(), &error.to_xml())
            }
        };
        assert!(xml::parse(&answer).is_ok(), "the reply is not XML: {answer}");
    }
}

fn messages(bytes: &[u8], piece: usize) -> Vec<Result<Vec<u8>, FramingError>> {
    let (mut decoder, mut found) = (Decoder::default(), Vec::new());
    for bytes in bytes.chunks(piece) {
        decoder.push(bytes);
        while let Some(message) = decoder.next().transpose() {
            let hello = message.as_ref().ok().and_then(|message| parse(message).ok());
            decoder.framing = decoder.framing.or_else(|| hello::agree(&hello?).ok());
            found.push(message);
            if decoder.framing.is_none() || found.last().is_some_and(Result::is_err) {
                return found;
            }
        }
    }
    found
}

fn perform(operation: &Element, config: &Tree) -> Result<String, RpcError> {
    let mut config = config.clone();
    if let Some(content) = operation.child("config") {
        config.apply(&model::xml::decode(&content.children, Operation::Merge)?)?;
    }
    let filter = Filter::of(operation.child("filter"), &schema().root)?;
    filter.patterns();
    Ok(model::xml::encode(&filter.select(&config, ALL_LEVELS)?))
}
