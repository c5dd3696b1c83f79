//! The routing protocols, one folder each.

pub mod ospf;
