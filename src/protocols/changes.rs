//! Reporting a long list entry by entry as it changes.

use std::collections::{BTreeMap, BTreeSet};

/// Brings the `changed` entries up to date, and gives them as they were and as they are.
pub fn replace<K: Ord, V: Clone>(
    entries: &mut BTreeMap<K, V>,
    changed: BTreeSet<K>,
    current: impl Fn(&K) -> Option<V>,
) -> [Vec<V>; 2] {
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for key in changed {
        before.extend(entries.remove(&key));
        if let Some(entry) = current(&key) {
            after.push(entry.clone());
            entries.insert(key, entry);
        }
    }
    [before, after]
}
