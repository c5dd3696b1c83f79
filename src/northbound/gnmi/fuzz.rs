//! Paths and values under any Set.

use prost::Message;

use super::proto::SetRequest;
use super::{path, set};
use crate::model::{Pattern, Tree};

/// `config` is what the paths and edits work on.
pub fn set(bytes: &[u8], config: &Tree) {
    let Ok(request) = SetRequest::decode(bytes) else { return };
    let read =
        request.delete.iter().flat_map(|it| path::resolve(request.prefix.as_ref(), Some(it)));
    for query in read.flatten() {
        for (found, _) in query.pattern.select(config) {
            // A client that asks for the path of an answer gets that node.
            let spelt = query.spell(&found);
            let again = path::resolve(None, Some(&spelt)).into_iter().flatten();
            assert!(again.map(|it| it.pattern).eq([Pattern::from(&found)]), "{spelt:?}");
        }
    }
    if let Ok((instructions, _)) = set::decode(&request) {
        config.clone().carry_out(&instructions).ok();
    }
}
