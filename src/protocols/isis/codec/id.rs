//! The names of routers, LSPs, areas and levels (ISO 10589 §7.1).

use std::fmt;
use std::ops::{BitAnd, Index, IndexMut};

use serde::{Deserialize, Serialize, Serializer};

use crate::topology::RouterId;

/// The bytes that hexadecimal digits spell. Dots mean nothing.
fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|&it| it != '.').map(|it| it.to_digit(16));
    let digits = digits.collect::<Option<Vec<_>>>()?;
    let (pairs, odd) = digits.as_chunks();
    odd.is_empty().then(|| pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

fn in_pairs(bytes: &[u8]) -> Vec<String> {
    bytes.chunks(2).map(|pair| pair.iter().map(|byte| format!("{byte:02x}")).collect()).collect()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct SystemId(pub [u8; 6]);

impl SystemId {
    pub fn node(self, pseudonode: u8) -> NodeId {
        NodeId { system: self, pseudonode }
    }
}

impl TryFrom<String> for SystemId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        from_hex(&text).and_then(|it| it.try_into().ok()).map(Self).ok_or("not a system ID")
    }
}

/// The custom of operators: the address, with three decimal digits to a byte.
impl From<RouterId> for SystemId {
    fn from(id: RouterId) -> Self {
        let digits = id.0.octets().map(|byte| format!("{byte:03}")).concat();
        digits.try_into().unwrap_or_default()
    }
}

impl fmt::Display for SystemId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&in_pairs(&self.0).join("."))
    }
}

impl Serialize for SystemId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// A router, or a LAN that it is the Designated IS of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId {
    pub system: SystemId,
    /// 0 for the router itself.
    pub pseudonode: u8,
}

impl NodeId {
    pub fn is_lan(self) -> bool {
        self.pseudonode != 0
    }

    pub fn fragment(self, fragment: u8) -> LspId {
        LspId { node: self, fragment }
    }

    pub fn octets(self) -> [u8; 7] {
        let [a, b, c, d, e, f] = self.system.0;
        [a, b, c, d, e, f, self.pseudonode]
    }
}

impl From<[u8; 7]> for NodeId {
    fn from([system @ .., pseudonode]: [u8; 7]) -> Self {
        SystemId(system).node(pseudonode)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02x}", self.system, self.pseudonode)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LspId {
    pub node: NodeId,
    pub fragment: u8,
}

impl From<u64> for LspId {
    fn from(number: u64) -> Self {
        let [node @ .., fragment] = number.to_be_bytes();
        NodeId::from(node).fragment(fragment)
    }
}

impl From<LspId> for u64 {
    fn from(id: LspId) -> Self {
        let bytes = id.node.octets().into_iter().chain([id.fragment]);
        bytes.fold(0, |number, byte| number << 8 | u64::from(byte))
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02x}", self.node, self.fragment)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct AreaAddress(pub Box<[u8]>);

impl TryFrom<String> for AreaAddress {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        from_hex(&text).map(|bytes| Self(bytes.into())).ok_or("not an area address")
    }
}

impl fmt::Display for AreaAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (format, rest) = self.0.split_at_checked(1).unwrap_or_default();
        f.write_str(&[in_pairs(format), in_pairs(rest)].concat().join("."))
    }
}

/// It indexes an array that has something for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    One = 1,
    Two = 2,
}

impl Level {
    pub const BOTH: [Self; 2] = [Self::One, Self::Two];
}

impl<T> Index<Level> for [T; 2] {
    type Output = T;

    fn index(&self, level: Level) -> &T {
        &self[level as usize - 1]
    }
}

impl<T> IndexMut<Level> for [T; 2] {
    fn index_mut(&mut self, level: Level) -> &mut T {
        &mut self[level as usize - 1]
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Levels::from(*self).fmt(f)
    }
}

impl Serialize for Level {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_u8(*self as u8)
    }
}

/// With the numbers of a Hello's circuit type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Levels {
    #[serde(skip)]
    Neither,
    #[serde(rename = "level-1")]
    One,
    #[serde(rename = "level-2")]
    Two,
    #[serde(rename = "level-all")]
    Both,
}

impl Levels {
    pub fn from_bits(bits: u8) -> Self {
        [Self::Neither, Self::One, Self::Two, Self::Both][usize::from(bits & 3)]
    }

    pub fn has(self, level: Level) -> bool {
        self & level.into() != Self::Neither
    }

    pub fn each(self) -> impl Iterator<Item = Level> + Clone {
        Level::BOTH.into_iter().filter(move |&level| self.has(level))
    }
}

impl From<Level> for Levels {
    fn from(level: Level) -> Self {
        Self::from_bits(level as u8)
    }
}

impl BitAnd for Levels {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self::from_bits(self as u8 & other as u8)
    }
}

impl fmt::Display for Levels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Neither => "no level",
            Self::One => "level 1",
            Self::Two => "level 2",
            Self::Both => "levels 1 and 2",
        })
    }
}
