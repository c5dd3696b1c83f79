//! What an LS type means, in each version.

use std::net::Ipv4Addr;

use serde::Serialize;

use super::{LsaId, Version};
use crate::topology::RouterId;

/// As it is on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LsaType(pub u16);

impl LsaType {
    /// Of OSPFv2's types only (RFC 5250 §3).
    pub fn is_opaque(self) -> bool {
        (9..=11).contains(&self.0)
    }
}

/// The LSAs that we understand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Router,
    Network,
    PrefixSummary,
    RouterSummary,
    External,
    Nssa,
    /// OSPFv3's link-LSA, or OSPFv2's TE Link Local LSA.
    Link,
    /// OSPFv3's intra-area-prefix-LSA.
    Prefixes,
    Te,
    Information,
    /// OSPFv2's Extended Link LSA, or OSPFv3's E-Router-LSA.
    Extended,
}

/// How far an LSA goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flooding {
    Link,
    Area,
    Domain,
}

/// Each kind's LS type in OSPFv2, its opaque type there, and its LS type in OSPFv3.
const KINDS: [(Kind, u16, Option<u8>, u16); 11] = [
    (Kind::Router, 1, None, 0x2001),
    (Kind::Network, 2, None, 0x2002),
    (Kind::PrefixSummary, 3, None, 0x2003),
    (Kind::RouterSummary, 4, None, 0x2004),
    (Kind::External, 5, None, 0x4005),
    (Kind::Nssa, 7, None, 0x2007),
    (Kind::Link, 9, Some(1), 0x0008),
    (Kind::Prefixes, 0, None, 0x2009),
    (Kind::Te, 10, Some(1), 0xa00a),
    (Kind::Information, 10, Some(4), 0xa00c),
    (Kind::Extended, 10, Some(8), 0xa021),
];
/// Has routers that do not know an OSPFv3 type flood it all the same.
const U_BIT: u16 = 0x8000;

impl Version {
    fn code(self, kind: Kind) -> (LsaType, Option<u8>) {
        let (_, v2, opaque_type, v3) = KINDS[kind as usize];
        if self == Self::V2 { (LsaType(v2), opaque_type) } else { (LsaType(v3), None) }
    }

    /// Names one of `router`'s LSAs of a kind. An opaque LSA has room for 24 bits of `number`.
    pub fn lsa_id(self, kind: Kind, router: RouterId, number: u32) -> LsaId {
        let ((ls_type, opaque_type), [a, b, c, d]) = (self.code(kind), number.to_be_bytes());
        let link_state_id = Ipv4Addr::new(opaque_type.unwrap_or(a), b, c, d);
        LsaId { ls_type, advertising_router: router, link_state_id }
    }

    /// A router's first router-LSA, which in OSPFv2 is its only one.
    pub fn router_lsa_id(self, router: RouterId) -> LsaId {
        self.lsa_id(Kind::Router, router, if self == Self::V2 { router.0.into() } else { 0 })
    }

    pub fn kind(self, id: LsaId) -> Option<Kind> {
        KINDS.iter().map(|row| row.0).find(|&kind| {
            let (ls_type, opaque_type) = self.code(kind);
            ls_type == id.ls_type && opaque_type.is_none_or(|it| it == id.link_state_id.octets()[0])
        })
    }

    /// `None` if such an LSA is not to be accepted (RFC 2328 §13 step 2, RFC 5340 §4.5.1).
    pub fn flooding(self, LsaType(ls_type): LsaType) -> Option<Flooding> {
        let is_understood = || ls_type & U_BIT != 0 || KINDS.iter().any(|row| row.3 == ls_type);
        match (self, ls_type, ls_type >> 13 & 3) {
            (Self::V2, 9, _) | (Self::V3, _, 0) => Some(Flooding::Link),
            (Self::V2, 1..=4 | 7 | 10, _) => Some(Flooding::Area),
            (Self::V2, 5 | 11, _) => Some(Flooding::Domain),
            (Self::V2, ..) | (Self::V3, _, 3) => None,
            // RFC 5340 §4.5.2, case 2.
            _ if !is_understood() => Some(Flooding::Link),
            (Self::V3, _, 1) => Some(Flooding::Area),
            (Self::V3, ..) => Some(Flooding::Domain),
        }
    }
}
