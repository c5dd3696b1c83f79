//! A network as a graph, whichever protocol it was learnt from.

mod graph;

use std::fmt;
use std::net::Ipv4Addr;

pub use graph::{Edge, Graph, Reach};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RouterId(pub Ipv4Addr);

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The cost of a path: the sum of its links' costs.
pub type Distance = u64;
