//! Giving up the office of Designated Router before a drain, so that the LAN stays in use.
//!
//! A LAN is named after its Designated Router. When that changes, the routers move to the new name
//! one by one, and until the last has done so there is no path between those who have and those who
//! have not. So we make before we break:
//!
//! 1. Our router-LSA links to both names, which makes us a bridge between them.
//! 2. The Backup alone is told that we resign, and originates the new network-LSA.
//! 3. All are told. We keep the old network-LSA until nobody links to it.
//!
//! This needs nothing but RFC 2328 of the other routers.

use std::time::Duration;

use super::Instance;
use super::codec::LinkType;
use super::interface::Interface;
use super::lsdb::Lsdb;
use super::neighbor::{Neighbor, Peer, State};
use crate::time::Time;
use crate::topology::{RouterId, Segment, Vertex};

/// A little more than the MinLSInterval that the other routers may have.
const PATIENCE: Duration = Duration::from_secs(7);
/// For the network to calculate its routes on the new name, before the old one goes.
const AFTERMATH: Duration = Duration::from_millis(1500);

pub struct Handover {
    stage: Stage,
    pub successor: Peer,
    /// Whom the old network-LSA lists.
    pub members: Vec<RouterId>,
    /// When the stage ends at the latest.
    pub until: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Bridging,
    /// Its next Hello would claim the office while we still do. So step 2 begins just after one.
    AwaitingHello {
        dead_at: Time,
    },
    TellingSuccessor,
    TellingAll,
    Lingering,
}

impl Handover {
    pub fn has_resigned(&self) -> bool {
        self.stage >= Stage::TellingAll
    }

    /// Whether the successor is to hear what the others do not.
    pub fn is_confidential(&self) -> bool {
        self.stage == Stage::TellingSuccessor
    }
}

impl Interface {
    /// The two names that we link to, the old one first.
    pub fn bridged(&self) -> Vec<Segment> {
        let handover = self.handover.as_ref().filter(|_| self.kind().is_transit());
        let both = self.own_peer().zip(handover).map(|(own, it)| [own, it.successor]);
        both.into_iter().flatten().map(Peer::segment).collect()
    }

    /// The Backup, if it could take the office now.
    pub fn heir(&self) -> Option<&Neighbor> {
        let backup = self.election.choice.backup?;
        self.neighbors_in(State::Full).find(|it| it.peer.handle() == backup)
    }

    /// Whether a drain has to wait for another router to take the office.
    pub fn is_handing_over(&self) -> bool {
        let has_heir = self.heir().is_some();
        self.handover.is_some() || self.hold.is_some() && self.is_designated() && has_heir
    }

    fn begin_handover(&self, now: Time) -> Option<Handover> {
        let successor = self.heir().filter(|it| it.declares.backup == Some(it.peer.handle()))?;
        let (successor, members) = (successor.peer, self.members());
        Some(Handover { stage: Stage::Bridging, successor, members, until: now + PATIENCE })
    }
}

/// Whether a router's LSA links to a LAN.
fn links_to(lsdb: &Lsdb, interface: &Interface, router: RouterId, segment: Segment) -> bool {
    let mut links = lsdb.links(interface.area.id, router);
    links.any(|link| link.link_type == LinkType::TRANSIT && link.segment() == segment)
}

impl Instance {
    pub(super) fn hand_over(&mut self, now: Time) {
        let names = self.interfaces.values().filter(|it| it.is_handing_over());
        for name in Vec::from_iter(names.map(|it| it.name().clone())) {
            let next = self.next_stage(now, &self.interfaces[&name]);
            let Some(interface) = self.interfaces.get_mut(&name) else { continue };
            match (&mut interface.handover, next) {
                (None, _) => interface.handover = interface.begin_handover(now),
                (Some(_), None) => interface.handover = None,
                (Some(handover), Some(stage)) if stage != handover.stage => {
                    let hello_time = interface.config.hello_time();
                    let patience = match stage {
                        Stage::AwaitingHello { .. } => 2 * hello_time,
                        Stage::TellingSuccessor => hello_time.min(PATIENCE).mul_f32(0.8),
                        Stage::Lingering => AFTERMATH,
                        Stage::Bridging | Stage::TellingAll => PATIENCE,
                    };
                    (handover.stage, handover.until) = (stage, now + patience);
                    if stage == Stage::TellingSuccessor {
                        interface.hello_due = Some(now);
                    }
                }
                (Some(_), Some(_)) => {}
            }
        }
    }

    /// `None` when it is over. Once the successor has been told, it is seen through.
    fn next_stage(&self, now: Time, interface: &Interface) -> Option<Stage> {
        let Handover { stage, successor, members, until } = interface.handover.as_ref()?;
        let (old, new) = (interface.own_peer()?.segment(), successor.segment());
        let heir = interface.neighbors_in(State::Full).find(|it| it.peer == *successor);
        let heir = heir.filter(|it| it.priority > 0 && interface.hold.is_some());
        let (is_due, is_transit) = (now >= *until, interface.kind().is_transit());
        let is_linked = |router, segment| links_to(&self.lsdb, interface, router, segment);
        let is_flooded = !interface.awaits_acknowledgment();
        Some(match *stage {
            Stage::Bridging | Stage::AwaitingHello { .. } if heir.is_none() => return None,
            Stage::Bridging if !is_transit => Stage::TellingAll,
            Stage::Bridging if is_due || is_linked(self.router_id, new) && is_flooded => {
                Stage::AwaitingHello { dead_at: heir?.dead_at }
            }
            Stage::AwaitingHello { dead_at } if is_due || heir?.dead_at != dead_at => {
                Stage::TellingSuccessor
            }
            Stage::TellingSuccessor => {
                let graph = self.lsdb.graph(interface.area.id, 0);
                let exists = !graph.edges(Vertex::Network(new)).is_empty();
                let claims = heir.is_none_or(|it| it.declares.designated == Some(it.peer.handle()));
                if is_due || exists || claims { Stage::TellingAll } else { *stage }
            }
            Stage::TellingAll => {
                let is_left = |&it: &RouterId| it == self.router_id || !is_linked(it, old);
                if is_due || members.iter().all(is_left) { Stage::Lingering } else { *stage }
            }
            Stage::Lingering if is_due => return None,
            unchanged => unchanged,
        })
    }
}
