//! The actions that wait for the kernel.

use std::collections::{BTreeSet, VecDeque};

use tokio::sync::mpsc;

use crate::dataplane::Action;

/// Only a peer that changes routes faster than the kernel can take them makes it this long.
const LONG: usize = 100_000;

pub struct Backlog {
    arriving: mpsc::UnboundedReceiver<Action>,
    waiting: VecDeque<Action>,
    limit: usize,
}

impl Backlog {
    pub fn new() -> (mpsc::UnboundedSender<Action>, Self) {
        let (sender, arriving) = mpsc::unbounded_channel();
        (sender, Self { arriving, waiting: VecDeque::new(), limit: LONG })
    }

    /// It may be cancelled without loss.
    pub async fn next(&mut self) -> Option<Action> {
        self.waiting.extend(std::iter::from_fn(|| self.arriving.try_recv().ok()));
        if self.waiting.len() > self.limit {
            self.drop_superseded();
            self.limit = LONG.max(2 * self.waiting.len());
        }
        match self.waiting.pop_front() {
            None => self.arriving.recv().await,
            first => first,
        }
    }

    fn drop_superseded(&mut self) {
        let (mut prefixes, mut ingresses) = (BTreeSet::new(), BTreeSet::new());
        for action in std::mem::take(&mut self.waiting).into_iter().rev() {
            let is_last = match &action {
                Action::SetRoute(prefix, _) | Action::RemoveRoute(prefix) => {
                    prefixes.insert(*prefix)
                }
                Action::Switch(ingress, _) => ingresses.insert(ingress.clone()),
                _ => true,
            };
            if is_last {
                self.waiting.push_front(action);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_route_that_flaps_too_fast_goes_straight_to_its_last_state() {
        let ((sender, mut backlog), prefix) = (Backlog::new(), "192.0.2.0/24".parse().unwrap());
        for _ in 0..LONG {
            sender.send(Action::SetRoute(prefix, BTreeSet::new())).unwrap();
        }
        sender.send(Action::RemoveStaleRoutes).unwrap();
        sender.send(Action::RemoveRoute(prefix)).unwrap();
        drop(sender);
        assert!(matches!(backlog.next().await, Some(Action::RemoveStaleRoutes)));
        assert!(matches!(backlog.next().await, Some(Action::RemoveRoute(_))));
        assert!(backlog.next().await.is_none());
    }
}
