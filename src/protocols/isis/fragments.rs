//! Sharing out what a node says among the fragments of its LSP (§7.3.4).
//!
//! An item stays in its fragment for as long as it fits. If it moved, a router that had only one of
//! the two new fragments would think it gone (§7.3.4.4).

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::codec::{Item, NodeId};

/// What a link or a prefix is known by while its values change.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Link(NodeId, Option<u32>),
    Prefix(IpNet),
    Asked(u32),
}

/// `None` for what belongs in the first fragment.
fn subject(item: &Item) -> Option<Subject> {
    match item {
        Item::Link(link) => Some(Subject::Link(link.to, link.ids.map(|ids| ids.local))),
        Item::Prefix(prefix) => Some(Subject::Prefix(prefix.prefix)),
        Item::Asked(asked) => Some(Subject::Asked(asked.circuit)),
        _ => None,
    }
}

/// By their numbers. The first is always there.
pub type Fragments = BTreeMap<u8, Vec<Item>>;

/// Each fragment has `room` bytes. Also says how many items found no place; they are the last.
pub fn pack(items: &[&Item], earlier: &Fragments, room: usize) -> (Fragments, usize) {
    let homes = earlier.iter().flat_map(|(&number, items)| {
        items.iter().filter_map(move |item| Some((subject(item)?, number)))
    });
    let (homes, mut used) = (BTreeMap::from_iter(homes), [0; 256]);
    let mut take = |number: &u8, size: usize| {
        let used = &mut used[usize::from(*number)];
        (*used + size <= room).then(|| *used += size).is_some()
    };
    let sizes = Vec::from_iter(items.iter().map(|item| item.size()));
    let kept = items.iter().zip(&sizes).map(|(item, &size)| {
        let home = subject(item).map_or(Some(0), |subject| homes.get(&subject).copied());
        home.filter(|home| take(home, size))
    });
    let kept = Vec::from_iter(kept);
    let (mut fragments, mut left_out) = (Fragments::from([(0, Vec::new())]), 0);
    for ((&item, size), home) in items.iter().zip(sizes).zip(kept) {
        match home.or_else(|| (0..=u8::MAX).find(|number| take(number, size))) {
            Some(number) => fragments.entry(number).or_default().push(item.clone()),
            None => left_out += 1,
        }
    }
    (fragments, left_out)
}

#[cfg(test)]
mod tests {
    use super::super::codec::Prefix;
    use super::*;

    /// Each takes 11 bytes, so three fit in a fragment.
    fn packed(hosts: impl Iterator<Item = u32>, earlier: &Fragments) -> (Fragments, usize) {
        let prefix = |host: u32| std::net::IpAddr::V4(host.into()).into();
        let items =
            hosts.map(|it| Item::Prefix(Prefix { prefix: prefix(it), metric: 1, is_down: false }));
        pack(&Vec::from_iter(Vec::from_iter(items).iter()), earlier, 33)
    }

    #[test]
    fn items_stay_where_they_are_when_others_come_and_go() {
        let (before, _) = packed(1..=9, &Fragments::new());
        let (after, _) = packed([0, 2, 3, 7, 8, 9].into_iter(), &before);
        assert_eq!(Vec::from_iter(after.keys()), [&0, &2]);
        assert_eq!((&after[&0][1..], &after[&2]), (&before[&0][1..], &before[&2]));
    }

    #[test]
    fn what_does_not_fit_in_256_fragments_is_counted() {
        let (fragments, left_out) = packed(0..770, &Fragments::new());
        assert_eq!((fragments.len(), left_out), (256, 2));
    }
}
