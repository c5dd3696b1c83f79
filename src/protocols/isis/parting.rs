//! Leaving a LAN whose routers do not follow a reverse metric, while the port still forwards.
//!
//! The Designated IS has to drop us first. A router that lost its own adjacency before that might
//! still have a path through us, and no next hop for it. The others must follow all the same: FRR
//! may use any adjacency with a router for any of its links to that router.

use std::time::Duration;

use super::circuit::Side;
use super::codec::SystemId;
use crate::dataplane::frames::Mac;
use crate::time::Time;

/// For the pseudonode's LSP to reach every router on the LAN.
const PROPAGATION: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parting {
    #[default]
    Staying,
    /// Our Hellos leave out the Designated IS.
    Leaving,
    /// It has dropped us, and the others have until then to hear of that.
    Dropped(Time),
    /// Our Hellos list nobody.
    Gone,
}

impl Parting {
    /// `is_listed` is whether the pseudonode has a link to us.
    pub fn next(self, now: Time, is_released: bool, is_listed: bool) -> Self {
        match self {
            _ if !is_released => Self::Staying,
            Self::Gone => Self::Gone,
            _ if is_listed => Self::Leaving,
            Self::Staying | Self::Leaving => Self::Dropped(now + PROPAGATION),
            Self::Dropped(until) if now >= until => Self::Gone,
            Self::Dropped(_) => self,
        }
    }

    pub fn deadline(self) -> Option<Time> {
        if let Self::Dropped(until) = self { Some(until) } else { None }
    }
}

impl Side {
    /// The routers that our Hellos list.
    pub fn heard(&self, own: SystemId) -> impl Iterator<Item = Mac> {
        let designated =
            self.best().map(|(system, _)| system).filter(|_| !self.election.is_won_by(own));
        let is_listed = move |system| match self.parting {
            Parting::Staying => true,
            Parting::Leaving | Parting::Dropped(_) => Some(system) != designated,
            Parting::Gone => false,
        };
        self.adjacencies.iter().filter(move |&(&system, _)| is_listed(system)).map(|(_, it)| it.mac)
    }
}
