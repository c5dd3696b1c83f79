//! The PDUs (ISO 10589 §9).

use std::cmp::Ordering;
use std::ops::{Range, RangeInclusive};

use bytes::{Buf, BufMut, Bytes};

use super::item::{AUTHENTICATION, PADDING};
use super::seal::{self, MAX_SEAL_LEN, Seal};
use super::{
    DecodeError, Handshake, Item, Level, Levels, LspId, NodeId, ReverseMetric, SystemId, put_tlv,
    take_array, tlvs,
};
use crate::protocols::checksum::{fletcher, fletcher_is_valid};
use crate::protocols::keys::Key;

const DISCRIMINATOR: u8 = 0x83;
const COMMON_LEN: usize = 8;

/// PDU types. Those that come in pairs are for levels 1 and 2.
const LAN_HELLO: [u8; 2] = [15, 16];
const POINT_TO_POINT_HELLO: u8 = 17;
const LSP: [u8; 2] = [18, 20];
const CSNP: [u8; 2] = [24, 25];
const PSNP: [u8; 2] = [26, 27];

/// Places in an LSP. The checksum covers all that follows the lifetime.
const LIFETIME: Range<usize> = 10..12;
const CHECKSUM: Range<usize> = 24..26;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pdu {
    Hello(Hello),
    Lsp(Lsp),
    Snp(Snp),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub levels: Levels,
    pub source: SystemId,
    /// In seconds.
    pub holding_time: u16,
    /// `None` on a point-to-point link.
    pub lan: Option<Lan>,
    pub items: Vec<Item>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lan {
    pub level: Level,
    pub priority: u8,
    pub id: NodeId,
}

/// What tells one instance of an LSP from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// In seconds. At 0 it has been purged.
    pub lifetime: u16,
    pub id: LspId,
    pub sequence: u32,
    pub checksum: u16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    pub is_attached: bool,
    pub is_overloaded: bool,
    pub has_level_2: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lsp {
    pub level: Level,
    pub summary: Summary,
    pub flags: Flags,
    pub items: Vec<Item>,
    /// It is passed on as it came.
    bytes: Bytes,
}

/// A sequence number PDU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snp {
    pub level: Level,
    pub source: SystemId,
    /// A complete one lists all that its sender has in a range.
    pub range: Option<RangeInclusive<LspId>>,
    pub summaries: Vec<Summary>,
}

impl Summary {
    pub fn is_purged(self) -> bool {
        self.lifetime == 0
    }

    /// The greater is the newer (§7.3.16). Between two that differ only in content the checksum
    /// decides, so that all routers keep the same one and its source comes to see it.
    pub fn compare(self, other: Self) -> Ordering {
        let rank =
            |it: Self| (it.sequence, it.is_purged(), (!it.is_purged()).then_some(it.checksum));
        rank(self).cmp(&rank(other))
    }

    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(Self {
            lifetime: input.try_get_u16()?,
            id: input.try_get_u64()?.into(),
            sequence: input.try_get_u32()?,
            checksum: input.try_get_u16()?,
        })
    }

    pub(super) fn encode(self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_u16(self.lifetime);
        out.put_u64(self.id.into());
        out.put_u32(self.sequence);
        out.put_u16(self.checksum);
        out
    }
}

impl From<u8> for Flags {
    fn from(bits: u8) -> Self {
        let [is_attached, is_overloaded, has_level_2] = [8, 4, 2].map(|bit| bits & bit != 0);
        Self { is_attached, is_overloaded, has_level_2 }
    }
}

impl From<Flags> for u8 {
    fn from(Flags { is_attached, is_overloaded, has_level_2 }: Flags) -> Self {
        u8::from(is_attached) << 3 | u8::from(is_overloaded) << 2 | u8::from(has_level_2) << 1 | 1
    }
}

impl Pdu {
    pub fn decode(bytes: &Bytes) -> Result<(Self, Seal), DecodeError> {
        let input = &mut &bytes[..];
        let (kind, header_len) = decode_common(input)?;
        let level_in = |pair: [u8; 2]| Level::BOTH.into_iter().find(|&level| pair[level] == kind);
        let (mut pdu, length) = if kind == POINT_TO_POINT_HELLO || level_in(LAN_HELLO).is_some() {
            Hello::decode(input, level_in(LAN_HELLO))?
        } else if let Some(level) = level_in(LSP) {
            let (length, summary) = (input.try_get_u16()?, Summary::decode(input)?);
            let (flags, bytes) = (input.try_get_u8()?.into(), Bytes::new());
            (Self::Lsp(Lsp { level, summary, flags, items: Vec::new(), bytes }), length)
        } else if let Some(level) = level_in(CSNP).or(level_in(PSNP)) {
            Snp::decode(input, level, CSNP.contains(&kind))?
        } else {
            return Err(DecodeError::Field("PDU type", kind.into()));
        };
        if header_len != bytes.len() - input.len() {
            return Err(DecodeError::Field("header length", header_len as u32));
        }
        let whole = bytes.get(..length.into()).filter(|it| it.len() >= header_len);
        let whole = whole.ok_or(DecodeError::Field("PDU length", length.into()))?;
        let seal = pdu.read_tlvs(whole, header_len)?;
        Ok((pdu, seal))
    }

    fn read_tlvs(&mut self, whole: &[u8], mut end: usize) -> Result<Seal, DecodeError> {
        let (mut items, mut seal_at) = (Vec::new(), None);
        for (kind, value) in tlvs(&whole[end..])? {
            end += 2 + value.len();
            match (kind, Item::decode_all(kind, value)) {
                (PADDING, _) => {}
                (AUTHENTICATION, _) => seal_at = seal_at.or(Some(end - value.len()..end)),
                // RFC 8918 §3.1: the databases must agree, so a bad TLV is no reason to drop an LSP.
                (_, Err(_)) if matches!(self, Self::Lsp(_)) => items.push(Item::Other(kind)),
                (_, found) => items.extend(found?),
            }
        }
        let mut covered = if seal_at.is_some() { whole.to_vec() } else { Vec::new() };
        match self {
            Self::Hello(hello) => hello.items = items,
            Self::Snp(snp) => snp.summaries.extend(items.into_iter().filter_map(|it| match it {
                Item::Summary(summary) => Some(summary),
                _ => None,
            })),
            Self::Lsp(lsp) => {
                // RFC 3719 §7. Many routers leave a purge's checksum as it was, or make it zero.
                let is_sound =
                    lsp.summary.checksum != 0 && fletcher_is_valid(&whole[LIFETIME.end..]);
                if !is_sound && !lsp.summary.is_purged() {
                    return Err(DecodeError::Checksum);
                }
                (lsp.items, lsp.bytes) = (items, Bytes::copy_from_slice(whole));
                for field in [LIFETIME, CHECKSUM] {
                    covered.get_mut(field).unwrap_or_default().fill(0);
                }
            }
        }
        Ok(seal_at.map_or(Seal::None, |value| Seal::read(covered, value)))
    }
}

/// Gives the type, and the length of the whole header.
fn decode_common(input: &mut &[u8]) -> Result<(u8, usize), DecodeError> {
    let [discriminator, header_len, extension, id_len, kind, version, _, areas] =
        take_array(input)?;
    let fields: [(_, _, &[u8]); 5] = [
        ("protocol discriminator", discriminator, &[DISCRIMINATOR]),
        ("version", extension, &[1]),
        ("version", version, &[1]),
        ("ID length", id_len, &[0, 6]),
        ("maximum number of area addresses", areas, &[0, 3]),
    ];
    match fields.into_iter().find(|(_, value, allowed)| !allowed.contains(value)) {
        Some((name, value, _)) => Err(DecodeError::Field(name, value.into())),
        None => Ok((kind & 0x1f, header_len.into())),
    }
}

/// `around` is what the header has before the PDU's length, and after it.
fn assemble(
    kind: u8,
    [before, after]: [&[u8]; 2],
    items: &[Item],
    key: Option<&Key>,
    padded_len: usize,
) -> Vec<u8> {
    let header_len = (COMMON_LEN + before.len() + 2 + after.len()) as u8;
    let common = [DISCRIMINATOR, header_len, 1, 0, kind, 1, 0, 0];
    let mut out = [&common, before, &[0; 2], after].concat();
    let signing = key.map(|key| (seal::reserve(&mut out, key), key));
    Item::encode_all(items, &mut out);
    while let Some(room) = padded_len.checked_sub(out.len() + 2) {
        // One byte must not be left over, since no TLV is that short.
        let length = if room == 256 { 254 } else { room.min(255) };
        put_tlv(&mut out, PADDING, &[0; 255][..length]);
    }
    let length = out.len() as u16;
    out[COMMON_LEN + before.len()..][..2].copy_from_slice(&length.to_be_bytes());
    if let Some((place, key)) = signing {
        seal::sign(&mut out, place, key);
    }
    out
}

impl Hello {
    fn decode(input: &mut &[u8], level: Option<Level>) -> Result<(Pdu, u16), DecodeError> {
        let levels = Levels::from_bits(input.try_get_u8()?);
        if level.map_or(levels == Levels::Neither, |level| !levels.has(level)) {
            return Err(DecodeError::Field("circuit type", levels as u32));
        }
        let (source, holding_time) = (SystemId(take_array(input)?), input.try_get_u16()?);
        let (length, priority) = (input.try_get_u16()?, input.try_get_u8()? & 0x7f);
        let lan =
            level.map(|level| take_array(input).map(|id| Lan { level, priority, id: id.into() }));
        let hello = Self { levels, source, holding_time, lan: lan.transpose()?, items: Vec::new() };
        Ok((Pdu::Hello(hello), length))
    }

    pub fn encode(&self, key: Option<&Key>, padded_len: usize) -> Bytes {
        let before =
            [&[self.levels as u8][..], &self.source.0, &self.holding_time.to_be_bytes()].concat();
        let (kind, after) = match self.lan {
            Some(lan) => (LAN_HELLO[lan.level], [&[lan.priority][..], &lan.id.octets()].concat()),
            // The handshake's circuit ID has taken the place of this one (RFC 5303 §2.2).
            None => (POINT_TO_POINT_HELLO, vec![0]),
        };
        assemble(kind, [&before, &after], &self.items, key, padded_len).into()
    }

    pub fn handshake(&self) -> Option<Handshake> {
        self.items.iter().find_map(|it| if let Item::Handshake(it) = it { Some(*it) } else { None })
    }

    /// RFC 8500 §2: of several, none counts.
    pub fn reverse_metric(&self) -> Option<ReverseMetric> {
        match Vec::from_iter(self.items.iter().filter(|it| it.is_reverse_metric()))[..] {
            [&Item::ReverseMetric(reverse)] => Some(reverse),
            _ => None,
        }
    }
}

impl Lsp {
    /// The most that is not for items.
    pub const OVERHEAD: usize = CHECKSUM.end + 1 + MAX_SEAL_LEN;

    /// It fills in the checksum of `summary`.
    pub fn new(
        level: Level,
        mut summary: Summary,
        flags: Flags,
        items: Vec<Item>,
        key: Option<&Key>,
    ) -> Self {
        let header = [Summary { lifetime: 0, checksum: 0, ..summary }.encode(), vec![flags.into()]];
        let mut bytes = assemble(LSP[level], [&[], &header.concat()], &items, key, 0);
        let checksum = fletcher(&bytes[LIFETIME.end..], CHECKSUM.start - LIFETIME.end);
        bytes[CHECKSUM].copy_from_slice(&checksum);
        bytes[LIFETIME].copy_from_slice(&summary.lifetime.to_be_bytes());
        summary.checksum = u16::from_be_bytes(checksum);
        Self { level, summary, flags, items, bytes: bytes.into() }
    }

    pub fn purge(level: Level, summary: Summary, key: Option<&Key>) -> Self {
        let flags = Flags { has_level_2: level == Level::Two, ..Flags::default() };
        Self::new(level, Summary { lifetime: 0, ..summary }, flags, Vec::new(), key)
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn encode(&self, lifetime: u16) -> Bytes {
        let mut bytes = self.bytes.to_vec();
        bytes[LIFETIME].copy_from_slice(&lifetime.to_be_bytes());
        bytes.into()
    }
}

impl Snp {
    /// How many summaries fit in so many bytes.
    pub fn capacity(room: usize) -> usize {
        const HEADER_LEN: usize = 33;
        const PER_TLV: usize = 15;
        (room.saturating_sub(HEADER_LEN + MAX_SEAL_LEN) / (2 + 16 * PER_TLV)).max(1) * PER_TLV
    }

    fn decode(
        input: &mut &[u8],
        level: Level,
        is_complete: bool,
    ) -> Result<(Pdu, u16), DecodeError> {
        let (length, source) = (input.try_get_u16()?, NodeId::from(take_array(input)?).system);
        let range = match is_complete {
            true => Some(input.try_get_u64()?.into()..=input.try_get_u64()?.into()),
            false => None,
        };
        if range.as_ref().is_some_and(RangeInclusive::is_empty) {
            return Err(DecodeError::Field("number of LSP IDs", 0));
        }
        Ok((Pdu::Snp(Self { level, source, range, summaries: Vec::new() }), length))
    }

    pub fn encode(&self, key: Option<&Key>) -> Bytes {
        let mut header = self.source.node(0).octets().to_vec();
        let ends = self.range.iter().flat_map(|range| [*range.start(), *range.end()]);
        ends.for_each(|id| header.put_u64(id.into()));
        let kind = if self.range.is_some() { CSNP } else { PSNP }[self.level];
        let items = Vec::from_iter(self.summaries.iter().copied().map(Item::Summary));
        assemble(kind, [&[], &header], &items, key, 0).into()
    }
}
