//! The protocols, by the names that the command line has for them.

use clap::ValueEnum;
use serde_json::Value as Json;

use super::client::text;
use crate::protocols::{isis, ldp, ospf, rsvp};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Protocol {
    Ospfv2,
    Ospfv3,
    Isis,
    RsvpTe,
    Ldp,
}

impl Protocol {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }

    /// Its `control-plane-protocol` type.
    pub fn identity(self) -> &'static str {
        match self {
            Self::Ospfv2 => ospf::Version::V2.identity(),
            Self::Ospfv3 => ospf::Version::V3.identity(),
            Self::Isis => isis::IDENTITY,
            Self::RsvpTe => rsvp::IDENTITY,
            Self::Ldp => ldp::IDENTITY,
        }
    }

    pub fn of(identity: &Json) -> Option<Self> {
        Self::value_variants().iter().copied().find(|protocol| identity == protocol.identity())
    }

    /// Any identity, as people are shown it.
    pub fn show(identity: &Json) -> String {
        Self::of(identity).map_or_else(|| text(identity), Self::name)
    }
}
