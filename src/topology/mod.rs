//! A network as a graph, whichever protocol it was learnt from.
//!
//! | File | Holds |
//! |---|---|
//! | `graph` | shortest paths and reachability |
//! | `map` | all that an IGP knows, at one moment |
//! | `hazards` | the changes of a cost that can loop packets |
//! | `te`, `cspf` | the TE database, and constrained paths through it |
//! | `igp` | what signalling needs of the protocol that floods all this |
//! | `pce` | what it asks of a path computation element |
//! | `inventory` | what an IGP knows, item by item, for export |

mod cspf;
mod graph;
mod hazards;
mod igp;
pub mod inventory;
mod map;
pub mod pce;
mod te;

use std::fmt;
use std::net::Ipv4Addr;

pub use cspf::{Affinities, Constraints, Demand, Exclusion};
pub use graph::{Edge, Graph, Reach};
pub use hazards::{Hazards, Lift};
pub use igp::{Adjacent, Igp, Offer};
pub use map::{AreaEdge, AreaGraph, EdgeName, Exits, Follows, Map, OwnLink, Segment, Vertex};
use serde::{Deserialize, Serialize};
pub use te::{
    Advertisement, Attributes, Bandwidth, Capability, Groups, LinkEnd, Priority, Switching,
    TeDatabase, TeEdge, TeMetric, Toward,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RouterId(pub Ipv4Addr);

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The cost of a path: the sum of its links' costs.
pub type Distance = u64;
