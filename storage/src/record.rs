//! The record of a commit: all that is needed to read the file as it then stood.
//!
//! A [`Slot`] is a record as a header page holds it. The record's body follows in the slot if it fits, and otherwise
//! has an extent of its own.

use crate::bytes::{Decoder, put_counted};
use crate::device::{Device, Mapping};
use crate::extent::{PAGE_NUMBER_LIMIT, offset_of};
use crate::header::SLOT_OFFSET;
use crate::lineage::{CommitId, Lineage};
use crate::{Extent, PAGE_SIZE};

/// Commit numbers stay far enough below 2^64 to name a lock byte and fit in a seal.
pub(crate) const COMMIT_NUMBER_LIMIT: u64 = 1 << 60;
/// Set in the commit number's word of a version 2 slot, which has a lineage and the log's checksum.
const VERSION_2: u64 = 1 << 63;
const SUMMARY_BYTES: usize = 80;
/// The largest body that a slot holds.
pub(crate) const INLINE_BODY_BYTES: usize = PAGE_SIZE - SLOT_OFFSET - 8 - SUMMARY_BYTES;

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub summary: Summary,
    pub body: Body,
    /// The first word of the slot, its checksum and length, by which the record is known in the header.
    pub mark: u64,
    /// In version 1, whose records can be equal in two files: when the file was last modified.
    pub modified_nanos: u64,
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
    /// `None` in version 1, and in commit 0.
    pub lineage: Option<Lineage>,
    /// The CRC of all the entries in the free-space log. Only a record with a lineage has it.
    pub log_checksum: u32,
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
    pub mark: u64,
}

impl<'a> Slot<'a> {
    /// `None` if the slot is blank, torn or damaged.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let mut outer = Decoder(bytes);
        let (checksum, covered) = (outer.u32()?, outer.counted()?);
        if crc32fast::hash(&bytes[4..8 + covered.len()]) != checksum {
            return None;
        }

        let mut fields = Decoder(covered);
        let first_word = fields.u64()?;
        let mut summary = Summary {
            number: Some(first_word & !VERSION_2).filter(|number| *number < COMMIT_NUMBER_LIMIT)?,
            anchor: fields.u64()?,
            page_limit: fields.u64().filter(|limit| *limit < PAGE_NUMBER_LIMIT)?,
            pages_in_use: fields.u64()?,
            overflow: Some(Written::decode(&mut fields)?).filter(|written| written.extent.to_bits() != 0),
            ..Summary::default()
        };
        if first_word & VERSION_2 != 0 {
            summary.log_checksum = fields.u32()?;
            summary.lineage = Some(Lineage {
                tag: fields.u64()?,
                branch: fields.u64()?,
                home: fields.u64()?,
                horizon: fields.u64()?,
            });
        }
        Some(Self { summary, inline_body: fields.0, mark: Decoder(bytes).u64()? })
    }
}

impl Record {
    #[inline]
    pub fn id(&self) -> CommitId {
        let tag = self.summary.lineage.map_or(self.mark ^ self.modified_nanos, |lineage| lineage.tag);
        CommitId { number: self.summary.number, tag }
    }

    /// Whether an earlier release made the commit. Commit 0 is the same in every version.
    #[inline]
    pub fn is_version_1(&self) -> bool {
        self.summary.lineage.is_none() && self.summary.number > 0
    }

    /// Appends the slot, in the version that the record was made in, and returns its mark.
    pub fn encode_slot(&self, out: &mut Vec<u8>) -> u64 {
        let Summary { number, anchor, page_limit, pages_in_use, overflow, lineage, log_checksum } = self.summary;
        let start = out.len();
        out.extend([0; 8]);
        let first_word = if lineage.is_some() { number | VERSION_2 } else { number };
        for word in [first_word, anchor, page_limit, pages_in_use] {
            out.extend(word.to_le_bytes());
        }
        overflow.unwrap_or(Written { extent: Extent::from_bits(0), checksum: 0 }).encode(out);
        if let Some(Lineage { tag, branch, home, horizon }) = lineage {
            out.extend(log_checksum.to_le_bytes());
            out.extend([tag, branch, home, horizon].map(u64::to_le_bytes).as_flattened());
        }
        if overflow.is_none() {
            out.extend(self.body.encode());
        }

        let slot = &mut out[start..];
        let length = (slot.len() - 8) as u32;
        slot[4..8].copy_from_slice(&length.to_le_bytes());
        let checksum = crc32fast::hash(&slot[4..]);
        slot[..4].copy_from_slice(&checksum.to_le_bytes());
        u64::from(length) << 32 | u64::from(checksum)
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
    /// Whether the extent still ends in this checksum. A mapping, if one is given, reaches that far.
    #[inline]
    pub fn is_in_place(self, device: &dyn Device, mapping: Option<&Mapping>) -> std::io::Result<bool> {
        let offset = offset_of(self.extent.range().end) - 8;
        let trailer = match mapping {
            Some(mapping) => mapping.word(offset as usize),
            None => {
                let mut bytes = [0; 8];
                device.read_at(offset, &mut bytes)?;
                u64::from_le_bytes(bytes)
            }
        };
        Ok((trailer >> 32) as u32 == self.checksum)
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.extent.to_bits().to_le_bytes());
        out.extend(self.checksum.to_le_bytes());
    }

    fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        Some(Self { extent: Extent::from_bits(fields.u64()?), checksum: fields.u32()? })
    }
}
