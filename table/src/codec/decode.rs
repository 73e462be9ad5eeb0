//! From the lanes of a leaf to columns.

use bvdb_index::overflow::resolve;
use bvdb_index::{LaneId, LaneView, Node, Pages, word};
use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::uuid::{self, Uuid};
use bvdb_types::{
    Array, Column, ColumnData, Decimal, Error, Geometry, GeometryKind, Interval, Rect, Result, Texts, bail,
};

use super::geometry_cache::GeometryCache;
use super::{Codec, MAX_PARTS, Part, ordered};

/// Reads one column from the leaves of one tree.
#[derive(Clone, Debug)]
pub(crate) struct ColumnDecoder {
    codec: Codec,
    /// The lane of each of the codec's parts.
    lanes: [LaneId; MAX_PARTS],
    /// Buffers, kept from one leaf to the next.
    coordinates: [Vec<f64>; 4],
    text_bytes: Vec<u8>,
    text_ends: Vec<usize>,
    cache: Option<Box<GeometryCache>>,
}

#[cold]
fn malformed(leaf: &Node<'_>) -> Error {
    leaf.damaged("holds a malformed value")
}

impl ColumnDecoder {
    /// `None` unless `lane_of` finds every part.
    pub fn new(codec: Codec, lane_of: impl Fn(Part) -> Option<LaneId>) -> Option<Self> {
        debug_assert!(codec.parts().count() <= MAX_PARTS);
        let mut lanes = [LaneId::FIRST; MAX_PARTS];
        for (lane, part) in lanes.iter_mut().zip(codec.parts()) {
            *lane = lane_of(part)?;
        }
        Some(Self {
            codec,
            lanes,
            coordinates: Default::default(),
            text_bytes: Vec::new(),
            text_ends: Vec::new(),
            cache: None,
        })
    }

    /// Starts or stops caching large geometries. Stopping forgets them.
    #[inline]
    pub fn cache_geometries(&mut self, is_on: bool) {
        if self.cache.is_some() != is_on && self.codec == Codec::Geometry {
            self.cache = is_on.then(Box::default);
        }
    }

    /// Appends the values in `slots` to `column`.
    #[inline]
    pub fn decode(&mut self, pages: &Pages<'_>, leaf: &Node<'_>, slots: &[u16], column: &mut Column) -> Result<()> {
        let lane = leaf.lane(self.lanes[usize::from(self.codec.null_part_number())])?;
        if lane.may_have_nulls() {
            column.nulls.resize(column.len(), false);
            column.nulls.extend(slots.iter().map(|slot| lane.is_null(usize::from(*slot))));
        }

        // For most codecs that lane has the values too. Only the common ones are inlined here.
        match (self.codec, &mut column.data) {
            (Codec::Integer, ColumnData::Integer(values)) => lane.extend_words(slots, values, word::to_i64),
            (Codec::Double, ColumnData::Double(values)) => lane.extend_doubles(slots, values),
            (Codec::Point | Codec::Box, ColumnData::Geometry(values)) => {
                self.decode_rectangles(leaf, &lane, slots, values)?
            }
            (Codec::Text, ColumnData::Text(values)) | (Codec::Jsonb, ColumnData::Jsonb(values)) => {
                self.decode_texts(pages, leaf, &lane, slots, values)?
            }
            _ => self.decode_rarer(pages, leaf, &lane, slots, column)?,
        }
        Ok(())
    }

    /// Texts are gathered and then checked for UTF-8 together, which is much faster than checking each.
    #[inline]
    fn decode_texts(
        &mut self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        lane: &LaneView<'_>,
        slots: &[u16],
        values: &mut Texts,
    ) -> Result<()> {
        const GATHERED_BYTES: usize = 64 << 10;
        let bytes = &mut self.text_bytes;
        let ends = &mut self.text_ends;
        let mut flush = |bytes: &mut Vec<u8>, ends: &mut Vec<usize>| {
            let is_text = values.extend_from_utf8(bytes, ends);
            bytes.clear();
            ends.clear();
            if is_text { Ok(()) } else { Err(malformed(leaf)) }
        };

        // An error may have left some behind.
        bytes.clear();
        ends.clear();
        let mut done = 0;
        while done < slots.len() {
            done += lane.extend_small_strings(&slots[done..], bytes, ends);

            // Where one text is not small, its neighbours seldom are.
            let others = &slots[done..slots.len().min(done + 4)];
            done += others.len();
            each_string(pages, lane, others, |string| {
                bytes.extend_from_slice(string.unwrap_or_default());
                ends.push(bytes.len());
                if bytes.len() > GATHERED_BYTES {
                    flush(bytes, ends)?;
                    bytes.shrink_to(2 * GATHERED_BYTES);
                }
                Ok(())
            })?;
        }
        flush(bytes, ends)
    }

    fn decode_rarer(
        &mut self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        lane: &LaneView<'_>,
        slots: &[u16],
        column: &mut Column,
    ) -> Result<()> {
        let rows = slots.iter().map(|slot| usize::from(*slot));
        match (self.codec, &mut column.data) {
            (Codec::Boolean, ColumnData::Boolean(values)) => lane.extend_words(slots, values, |word| word != 0),
            (Codec::ShortDecimal { scale }, ColumnData::Decimal(values)) => {
                lane.extend_words(slots, values, |word| {
                    Decimal::new(word::to_i64(word).into(), scale).unwrap_or_default()
                });
            }
            (Codec::Blob, ColumnData::Blob(values)) => each_string(pages, lane, slots, |bytes| {
                values.push(bytes.unwrap_or_default());
                Ok(())
            })?,
            (Codec::Vector, ColumnData::Vector(values)) => each_string(pages, lane, slots, |bytes| {
                match bytes {
                    Some(bytes) => values.push_encoded(column.data_type, bytes).ok_or_else(|| malformed(leaf))?,
                    None => values.push(&[]),
                }
                Ok(())
            })?,
            (Codec::Uuid, ColumnData::Text(values)) => each_string(pages, lane, slots, |bytes| {
                let read = bytes.map_or(Ok(Uuid::nil()), Uuid::from_slice).map_err(|_| malformed(leaf))?;
                values.push_with(|out| uuid::write(read, out));
                Ok(())
            })?,
            (Codec::Array, ColumnData::Array(values)) if let Some(element) = column.data_type.element() => {
                each_string(pages, lane, slots, |bytes| {
                    let read = bytes.map_or(Some(Array::default()), |bytes| Array::decode(element, bytes));
                    values.push(read.ok_or_else(|| malformed(leaf))?);
                    Ok(())
                })?;
            }
            (Codec::Geometry, ColumnData::Geometry(values)) => {
                for row in rows {
                    if lane.is_null(row) {
                        values.push(Geometry::default());
                        continue;
                    }
                    let whole = resolve(pages, lane.kind(), lane.string(row)?)?;
                    let geometry = match &mut self.cache {
                        Some(cache) => cache.decode(&lane.string(row)?, &whole),
                        None => Geometry::decode(&whole),
                    };
                    values.push(geometry.map_err(|_| malformed(leaf))?);
                }
            }
            (Codec::LongDecimal, ColumnData::Decimal(values)) => {
                let scales = leaf.lane(self.lanes[1])?;
                each_compound(leaf, lane, slots, values, |row, bytes| {
                    ordered::read_decimal(bytes, scales.word(row).try_into().ok()?)
                })?;
            }
            (Codec::Interval, ColumnData::Interval(values)) => {
                let months = leaf.lane(self.lanes[1])?;
                let days = leaf.lane(self.lanes[2])?;
                each_compound(leaf, lane, slots, values, |row, bytes| {
                    read_interval(bytes, months.word(row), days.word(row))
                })?;
            }
            (codec, _) => bail!(Internal, "{codec:?} values were read into a column of another type"),
        }
        Ok(())
    }

    /// For points and boxes.
    #[inline]
    fn decode_rectangles(
        &mut self,
        leaf: &Node<'_>,
        srids: &LaneView<'_>,
        slots: &[u16],
        values: &mut Vec<Geometry>,
    ) -> Result<()> {
        let is_point = self.codec == Codec::Point;
        let coordinate_lanes = if is_point { 2 } else { 4 };
        let mut all_finite = true;
        for (coordinates, lane) in self.coordinates.iter_mut().zip(self.lanes).take(coordinate_lanes) {
            let lane = leaf.lane(lane)?;
            coordinates.clear();
            lane.extend_doubles(slots, coordinates);
            // No early exit, so that the loop vectorises.
            all_finite &=
                !lane.may_have_nulls() & coordinates.iter().fold(true, |all, number| all & number.is_finite());
        }
        let [x_min, y_min, x_max, y_max] = &self.coordinates;

        // The usual leaf needs no look at single rows.
        if is_point
            && all_finite
            && let Some(srid) = srids.constant()
        {
            values.extend(x_min.iter().zip(y_min).map(|(x, y)| Geometry::point_unchecked(*x, *y, srid as u32)));
            return Ok(());
        }

        let first_coordinate = leaf.lane(self.lanes[0])?;
        for (at, row) in slots.iter().map(|slot| usize::from(*slot)).enumerate() {
            let srid = srids.word(row) as u32;
            if first_coordinate.is_null(row) {
                let kind = if is_point { GeometryKind::Point } else { GeometryKind::Polygon };
                values.push(if srids.is_null(row) { Geometry::default() } else { Geometry::empty(kind, srid) });
                continue;
            }

            let rect = if is_point {
                Rect::at(x_min[at], y_min[at])
            } else {
                Rect::from_sides([x_min[at], y_min[at], x_max[at], y_max[at]])
            };
            let is_sound = (all_finite || rect.sides().iter().all(|side| side.is_finite()))
                && rect.x_min <= rect.x_max
                && rect.y_min <= rect.y_max;
            if !is_sound {
                return Err(malformed(leaf));
            }
            values.push(if is_point {
                Geometry::point_unchecked(rect.x_min, rect.y_min, srid)
            } else {
                Geometry::rect_unchecked(rect, srid)
            });
        }
        Ok(())
    }
}

/// Calls `take` with each whole string, or `None` for NULL.
#[inline(always)]
fn each_string(
    pages: &Pages<'_>,
    lane: &LaneView<'_>,
    slots: &[u16],
    mut take: impl FnMut(Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    for row in slots.iter().map(|slot| usize::from(*slot)) {
        if lane.is_null(row) {
            take(None)?;
        } else {
            take(Some(&resolve(pages, lane.kind(), lane.string(row)?)?))?;
        }
    }
    Ok(())
}

/// Appends values that are a string and some further lanes.
fn each_compound<T: Default>(
    leaf: &Node<'_>,
    lane: &LaneView<'_>,
    slots: &[u16],
    values: &mut Vec<T>,
    read: impl Fn(usize, &[u8]) -> Option<T>,
) -> Result<()> {
    for row in slots.iter().map(|slot| usize::from(*slot)) {
        values.push(if lane.is_null(row) {
            T::default()
        } else {
            read(row, &lane.string(row)?).ok_or_else(|| malformed(leaf))?
        });
    }
    Ok(())
}

/// The microseconds are not stored: they are what the months and days leave of the nominal length.
fn read_interval(nominal: &[u8], months: u64, days: u64) -> Option<Interval> {
    let months = i32::try_from(word::to_i64(months)).ok()?;
    let days = i32::try_from(word::to_i64(days)).ok()?;
    let (nominal_micros, _) = ordered::read_whole(nominal)?;

    let calendar_micros = (i128::from(months) * 30 + i128::from(days)) * i128::from(MICROS_PER_DAY);
    let micros = nominal_micros.checked_sub(calendar_micros)?.try_into().ok()?;
    Some(Interval { months, days, micros })
}
