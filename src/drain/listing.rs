//! The LSPs that a request shows. Making the list costs as much as it is long, and a drain takes a
//! step for every few LSPs, so a long list is made anew only now and then. No decision rests on it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::config::Scope;
use super::{LspReport, LspStatus, Resource, TICK, World};
use crate::time::Time;

const SHORT: usize = 256;

#[derive(Clone, Default)]
pub struct Listing {
    /// By their IDs. It stays the same allocation while it is the same, and so compares at no cost.
    pub all: Arc<Vec<LspReport>>,
    /// The places there of those that have to move. Every step asks for a few, so none may search.
    remaining: Arc<[usize]>,
    made: Time,
}

impl Listing {
    /// `has_lsps` is whether any has to move now. The list always agrees with that.
    pub fn update(
        &mut self,
        world: &World,
        scope: &Scope,
        resources: &BTreeSet<Resource>,
        has_lsps: bool,
    ) {
        if self.all.len() > SHORT
            && world.now - self.made < TICK
            && has_lsps != self.remaining.is_empty()
        {
            return;
        }
        let each =
            world.protocols_in(scope).flat_map(|it| resources.iter().map(|on| it.list_lsps(on)));
        let mut all = Vec::from_iter(each.flatten());
        all.sort_unstable_by(|a, b| {
            a.id.cmp(&b.id).then((b.status, b.asked).cmp(&(a.status, a.asked)))
        });
        all.dedup_by(|a, b| a.id == b.id);
        self.made = world.now;
        if all != *self.all {
            let places = (0..all.len()).filter(|&place| all[place].status == LspStatus::Remaining);
            (self.remaining, self.all) = (places.collect(), Arc::new(all));
        }
    }

    pub fn remaining(&self) -> impl ExactSizeIterator<Item = &LspReport> {
        self.remaining.iter().map(|&place| &self.all[place])
    }
}
