//! The route to each prefix, of those that the protocols offer.

use std::collections::BTreeMap;

use ipnet::Ipv4Net;

use crate::dataplane::NextHops;

/// In order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Static,
    Ospf,
}

#[derive(Default)]
pub struct Rib(BTreeMap<(Ipv4Net, Origin), NextHops>);

impl Rib {
    /// No next hop is no route. Gives the prefix's next hops, if they have changed.
    pub fn offer(&mut self, origin: Origin, prefix: Ipv4Net, hops: NextHops) -> Option<NextHops> {
        let before = self.best(prefix);
        match hops.is_empty() {
            true => self.0.remove(&(prefix, origin)),
            false => self.0.insert((prefix, origin), hops),
        };
        Some(self.best(prefix)).filter(|after| *after != before)
    }

    fn best(&self, prefix: Ipv4Net) -> NextHops {
        let best = self.0.range((prefix, Origin::Static)..).next();
        best.filter(|((found, _), _)| *found == prefix)
            .map(|(_, it)| it.clone())
            .unwrap_or_default()
    }

    pub fn routes(&self) -> impl Iterator<Item = (Ipv4Net, NextHops)> {
        self.0.keys().map(|&(prefix, _)| (prefix, self.best(prefix)))
    }
}
