//! The route to each prefix, of those that the protocols offer.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::dataplane::NextHops;

/// In order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Static,
    Ospf,
    Isis,
}

#[derive(Default)]
pub struct Rib(BTreeMap<(IpNet, Origin), NextHops<IpAddr>>);

impl Rib {
    /// No next hop is no route. Gives the prefix's next hops, if they have changed.
    pub fn offer(
        &mut self,
        origin: Origin,
        prefix: IpNet,
        hops: NextHops<IpAddr>,
    ) -> Option<NextHops<IpAddr>> {
        let before = self.best(prefix);
        match hops.is_empty() {
            true => self.0.remove(&(prefix, origin)),
            false => self.0.insert((prefix, origin), hops),
        };
        Some(self.best(prefix)).filter(|after| *after != before)
    }

    fn best(&self, prefix: IpNet) -> NextHops<IpAddr> {
        let best = self.0.range((prefix, Origin::Static)..).next();
        best.filter(|((found, _), _)| *found == prefix)
            .map(|(_, it)| it.clone())
            .unwrap_or_default()
    }

    pub fn routes(&self) -> impl Iterator<Item = (IpNet, NextHops<IpAddr>)> {
        self.0.keys().map(|&(prefix, _)| (prefix, self.best(prefix)))
    }
}
