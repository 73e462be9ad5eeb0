//! The record of a commit: all that is needed to read the file as it then stood.
//!
//! A [`Slot`] is a record as a header page holds it. The record's body follows in the slot if it fits, and otherwise
//! has an extent of its own.

use crate::bytes::{Decoder, put_counted};
use crate::extent::PAGE_NUMBER_LIMIT;
use crate::header::SLOT_OFFSET;
use crate::{Extent, PAGE_SIZE};

/// Commit numbers stay far enough below 2^64 to name a lock byte and fit in a seal.
pub(crate) const COMMIT_NUMBER_LIMIT: u64 = 1 << 60;
const SUMMARY_BYTES: usize = 44;
/// The largest body that a slot holds.
pub(crate) const INLINE_BODY_BYTES: usize = PAGE_SIZE - SLOT_OFFSET - 8 - SUMMARY_BYTES;

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub summary: Summary,
    pub body: Body,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Summary {
    pub number: u64,
    /// The newest commit that a sync has made durable: this one, unless it skipped its sync.
    pub anchor: u64,
    pub page_limit: u64,
    pub pages_in_use: u64,
    /// Where the body is, if not in the slot.
    pub overflow: Option<Written>,
}

#[derive(Clone, Default)]
pub(crate) struct Body {
    pub root: Vec<u8>,
    pub log: LogEnd,
    /// The extents in use that no sync had covered when the record was written. The commit is whole if they are.
    pub manifest: Vec<Written>,
}

/// An extent, and the checksum that tells its contents from any that stood there before.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Written {
    pub extent: Extent,
    pub checksum: u32,
}

/// The end of the free-space log.
#[derive(Clone, Default)]
pub(crate) struct LogEnd {
    /// The commit that last started the log afresh.
    pub origin: u64,
    pub last_chunk: Option<Extent>,
    /// The entries after the last chunk.
    pub tail: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(crate) struct Slot<'a> {
    pub summary: Summary,
    pub inline_body: &'a [u8],
}

impl<'a> Slot<'a> {
    pub fn encode(self, out: &mut Vec<u8>) {
        let start = out.len();
        let Summary { number, anchor, page_limit, pages_in_use, overflow } = self.summary;
        out.extend([0; 4]);
        out.extend(((SUMMARY_BYTES + self.inline_body.len()) as u32).to_le_bytes());
        for word in [number, anchor, page_limit, pages_in_use] {
            out.extend(word.to_le_bytes());
        }
        overflow.unwrap_or(Written { extent: Extent::from_bits(0), checksum: 0 }).encode(out);
        out.extend_from_slice(self.inline_body);
        let checksum = crc32fast::hash(&out[start + 4..]);
        out[start..start + 4].copy_from_slice(&checksum.to_le_bytes());
    }

    /// `None` if the slot is blank, torn or damaged.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let mut outer = Decoder(bytes);
        let (checksum, covered) = (outer.u32()?, outer.counted()?);
        if crc32fast::hash(&bytes[4..8 + covered.len()]) != checksum {
            return None;
        }
        let mut fields = Decoder(covered);
        let summary = Summary {
            number: fields.u64().filter(|number| *number < COMMIT_NUMBER_LIMIT)?,
            anchor: fields.u64()?,
            page_limit: fields.u64().filter(|limit| *limit < PAGE_NUMBER_LIMIT)?,
            pages_in_use: fields.u64()?,
            overflow: Some(Written::decode(&mut fields)?).filter(|written| written.extent.to_bits() != 0),
        };
        Some(Self { summary, inline_body: fields.0 })
    }
}

impl Record {
    pub fn encode_slot(&self, out: &mut Vec<u8>) {
        let body = if self.summary.overflow.is_some() { Vec::new() } else { self.body.encode() };
        Slot { summary: self.summary, inline_body: &body }.encode(out);
    }
}

impl Body {
    pub fn size_bytes(root_bytes: usize, tail_bytes: usize, manifest_extents: usize) -> usize {
        28 + root_bytes + tail_bytes + 12 * manifest_extents
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(Self::size_bytes(self.root.len(), self.log.tail.len(), self.manifest.len()));
        put_counted(&mut out, &self.root);
        out.extend(self.log.origin.to_le_bytes());
        out.extend(self.log.last_chunk.map_or(0, Extent::to_bits).to_le_bytes());
        put_counted(&mut out, &self.log.tail);
        out.extend((self.manifest.len() as u32).to_le_bytes());
        self.manifest.iter().for_each(|written| written.encode(&mut out));
        out
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Decoder(bytes);
        let root = fields.counted()?.to_vec();
        let log = LogEnd {
            origin: fields.u64()?,
            last_chunk: Some(fields.u64()?).filter(|bits| *bits != 0).map(Extent::from_bits),
            tail: fields.counted()?.to_vec(),
        };
        let manifest = (0..fields.u32()?).map(|_| Written::decode(&mut fields)).collect::<Option<_>>()?;
        Some(Self { root, log, manifest })
    }
}

impl Written {
    fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.extent.to_bits().to_le_bytes());
        out.extend(self.checksum.to_le_bytes());
    }

    fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        Some(Self { extent: Extent::from_bits(fields.u64()?), checksum: fields.u32()? })
    }
}
