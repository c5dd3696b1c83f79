//! The one label space that RSVP-TE and LDP take from.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rangemap::RangeInclusiveSet;
use serde::Deserialize;

use crate::dataplane::Label;

/// The `labels` of `ebb-mpls.yang`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct LabelRange {
    pub lowest: Label,
    pub highest: Label,
}

impl LabelRange {
    pub const ALL: Self = Self { lowest: Label(0), highest: Label(u32::MAX) };

    pub fn contains(self, label: Label) -> bool {
        (self.lowest..=self.highest).contains(&label)
    }

    fn len(self) -> u32 {
        (self.highest.0 + 1).saturating_sub(self.lowest.0)
    }

    /// `None` if it is empty.
    fn numbers(self) -> Option<RangeInclusive<u32>> {
        (self.lowest <= self.highest).then_some(self.lowest.0..=self.highest.0)
    }
}

/// Any set of labels. It is kept as ranges, so a peer that allows few or none costs no long search.
pub struct Labels(RangeInclusiveSet<u32>);

impl Labels {
    pub fn all() -> Self {
        Self::from_iter([LabelRange::ALL])
    }

    pub fn contains(&self, label: Label) -> bool {
        self.0.contains(&label.0)
    }

    pub fn remove(&mut self, range: LabelRange) {
        range.numbers().into_iter().for_each(|numbers| self.0.remove(numbers));
    }

    /// In ascending order.
    pub fn within(&self, range: LabelRange) -> impl Iterator<Item = Label> {
        let spans = range.numbers().into_iter().flat_map(|numbers| self.0.overlapping(numbers));
        let LabelRange { lowest, highest } = range;
        spans.flat_map(move |it| lowest.0.max(*it.start())..=highest.0.min(*it.end())).map(Label)
    }
}

impl FromIterator<LabelRange> for Labels {
    fn from_iter<I: IntoIterator<Item = LabelRange>>(ranges: I) -> Self {
        Self(ranges.into_iter().filter_map(LabelRange::numbers).collect())
    }
}

/// The router's labels for packets. They are the same on every interface.
pub struct LabelPool {
    range: LabelRange,
    /// Some may be from an earlier range.
    taken: BTreeSet<Label>,
    free: u32,
    /// Where in the range the search for the next one starts.
    offset: u32,
}

impl LabelPool {
    /// It starts where `seed` says, because the labels of an earlier run may still be on their way.
    pub fn new(seed: u64) -> Self {
        let range = LabelRange { lowest: Label(1), highest: Label(0) };
        Self { range, taken: BTreeSet::new(), free: 0, offset: seed as u32 }
    }

    pub fn range(&self) -> LabelRange {
        self.range
    }

    pub fn set_range(&mut self, range: LabelRange) {
        let taken = self.taken.iter().filter(|&&label| range.contains(label)).count();
        (self.range, self.free) = (range, range.len() - taken as u32);
    }

    pub fn is_exhausted(&self) -> bool {
        self.free == 0
    }

    pub fn take(&mut self, will_do: impl Fn(Label) -> bool) -> Option<Label> {
        self.take_among(&Labels::all(), will_do)
    }

    /// Labels are taken in turn, so that one is not used again while stragglers have it.
    pub fn take_among(
        &mut self,
        allowed: &Labels,
        mut will_do: impl FnMut(Label) -> bool,
    ) -> Option<Label> {
        let LabelRange { lowest, highest } = self.range;
        let next =
            Label(lowest.0 + (!self.is_exhausted()).then(|| self.offset % self.range.len())?);
        let later = allowed.within(LabelRange { lowest: next, highest });
        let mut labels = later.chain(allowed.within(self.range).take_while(|&it| it < next));
        let label = labels.find(|&label| will_do(label) && self.taken.insert(label))?;
        (self.offset, self.free) = (label.0 - lowest.0 + 1, self.free - 1);
        Some(label)
    }

    pub fn give_back(&mut self, label: Label) {
        self.free += u32::from(self.taken.remove(&label) && self.range.contains(label));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(lowest: u32, highest: u32) -> LabelRange {
        LabelRange { lowest: Label(lowest), highest: Label(highest) }
    }

    #[test]
    fn labels_are_taken_in_turn_and_never_twice() {
        let mut pool = LabelPool::new(0);
        pool.set_range(range(16, 18));
        assert_eq!(pool.take(|_| true), Some(Label(16)));
        pool.give_back(Label(16));
        let labels = [(); 4].map(|()| pool.take(|_| true).map(|label| label.0));
        assert_eq!(labels, [Some(17), Some(18), Some(16), None]);
    }

    #[test]
    fn a_label_of_an_earlier_range_makes_no_room_in_the_new_one() {
        let mut pool = LabelPool::new(0);
        pool.set_range(range(16, 17));
        let [first, _] = [(); 2].map(|()| pool.take(|_| true).unwrap());
        pool.set_range(range(17, 17));
        pool.give_back(first);
        assert!(pool.is_exhausted());
    }

    #[test]
    fn only_an_allowed_label_is_looked_at() {
        let mut pool = LabelPool::new(500);
        pool.set_range(range(16, 1_048_575));
        let mut allowed = Labels::from_iter([range(0, 16), range(9, 2), range(900_000, u32::MAX)]);
        allowed.remove(range(900_001, u32::MAX));
        let mut looked_at = Vec::new();
        let taken = pool.take_among(&allowed, |label| {
            looked_at.push(label.0);
            false
        });
        assert_eq!((taken, looked_at), (None, vec![900_000, 16]));
    }
}
