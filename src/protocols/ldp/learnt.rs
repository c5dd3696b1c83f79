//! A peer's addresses and labels (RFC 5036 §3.5.5 to §3.5.10). All labels are kept, used or not.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;

use super::codec::{Binding, Fec, Message};
use super::session::News;
use crate::dataplane::Label;

const MAX_ADDRESSES: usize = 16_384;
const MAX_LABELS: usize = 250_000;

#[derive(Default)]
pub struct Learnt {
    /// Shared with whoever wants to see later whether they have changed.
    pub addresses: Arc<BTreeSet<Ipv4Addr>>,
    labels: BTreeMap<Ipv4Net, Label>,
    /// The same again, so that no withdrawal has to search.
    by_label: BTreeSet<(Label, Ipv4Net)>,
    /// How many more labels the router has room for.
    pub room: usize,
    /// The addresses and labels that there was no room for.
    pub dropped: u64,
}

impl Learnt {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn label(&self, prefix: Ipv4Net) -> Option<Label> {
        self.labels.get(&prefix).copied()
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Ipv4Net> {
        self.labels.keys().copied()
    }

    /// Gives the answers.
    pub fn receive(&mut self, id: u32, message: Message, news: &mut Vec<News>) -> Vec<Message> {
        match message {
            Message::Address(all) => all.into_iter().for_each(|address| self.add_address(address)),
            Message::AddressWithdraw(all) => {
                let addresses = Arc::make_mut(&mut self.addresses);
                for address in &all {
                    addresses.remove(address);
                }
            }
            Message::Mapping { prefixes, label, .. } => {
                let released =
                    prefixes.into_iter().filter_map(|it| self.add_label(it, label, news));
                return released.map(Message::Release).collect();
            }
            // §3.5.10.1: it is answered even if it is about nothing.
            Message::Withdraw(binding) => {
                for prefix in self.covered_by(binding) {
                    self.remove_label(prefix);
                    news.push(News::Label(prefix));
                }
                return vec![Message::Release(binding)];
            }
            Message::Request(prefix) => news.push(News::Request(prefix, id)),
            Message::Release(binding) => news.push(News::Release(binding)),
            // §3.5.9.1: every request has been answered, so there is none to abort.
            _ => {}
        }
        Vec::new()
    }

    fn add_address(&mut self, address: Ipv4Addr) {
        match self.addresses.contains(&address) {
            true => {}
            false if self.addresses.len() >= MAX_ADDRESSES => self.note_dropped(),
            false => drop(Arc::make_mut(&mut self.addresses).insert(address)),
        }
    }

    /// Gives what is to be released: the label that this one replaces (LMp.10a), or this one.
    fn add_label(
        &mut self,
        prefix: Ipv4Net,
        label: Label,
        news: &mut Vec<News>,
    ) -> Option<Binding> {
        let earlier = self.label(prefix);
        if earlier.is_none() && (self.room == 0 || self.len() >= MAX_LABELS) {
            self.note_dropped();
            return Some(Binding::of(prefix, label));
        }
        self.room -= usize::from(earlier.is_none());
        self.remove_label(prefix);
        self.labels.insert(prefix, label);
        self.by_label.insert((label, prefix));
        news.extend((earlier != Some(label)).then_some(News::Label(prefix)));
        earlier.filter(|&earlier| earlier != label).map(|earlier| Binding::of(prefix, earlier))
    }

    fn remove_label(&mut self, prefix: Ipv4Net) {
        if let Some(label) = self.labels.remove(&prefix) {
            self.by_label.remove(&(label, prefix));
        }
    }

    fn covered_by(&self, binding: Binding) -> Vec<Ipv4Net> {
        match (binding.fec, binding.label) {
            (Fec::Wildcard, None) => self.prefixes().collect(),
            (Fec::Wildcard, Some(label)) => {
                let from = self.by_label.range((label, Ipv4Net::default())..);
                from.take_while(|(it, _)| *it == label).map(|&(_, prefix)| prefix).collect()
            }
            (Fec::Prefix(prefix), _) => {
                let label = self.label(prefix).filter(|&label| binding.covers(prefix, label));
                Vec::from_iter(label.map(|_| prefix))
            }
        }
    }

    fn note_dropped(&mut self) {
        if self.dropped == 0 {
            tracing::warn!("an LDP peer has more addresses or labels than there is room for");
        }
        self.dropped += 1;
    }
}
