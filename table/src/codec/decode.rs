//! From the lanes of a leaf to columns.

use bvdb_index::overflow::resolve;
use bvdb_index::{LaneView, Node, Pages, word};
use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{Column, ColumnData, Decimal, Error, Geometry, GeometryKind, Interval, Rect, Result, Texts, bail};

use super::shapes::KeptShapes;
use super::{Codec, Part, ordered};

/// Reads one column from the leaves of one tree.
#[derive(Clone, Debug)]
pub(crate) struct ColumnDecoder {
    codec: Codec,
    /// The lane of each of the codec's parts.
    lanes: [usize; 5],
    coordinates: [Vec<f64>; 4],
    text_bytes: Vec<u8>,
    text_ends: Vec<usize>,
    kept: Option<Box<KeptShapes>>,
}

#[cold]
fn malformed(leaf: &Node<'_>) -> Error {
    leaf.damaged("holds a malformed value")
}

impl ColumnDecoder {
    /// `None` unless `lane_of` finds every part.
    pub fn new(codec: Codec, lane_of: impl Fn(Part) -> Option<usize>) -> Option<Self> {
        let mut lanes = [0; 5];
        for (lane, part) in lanes.iter_mut().zip(codec.parts()) {
            *lane = lane_of(part)?;
        }
        Some(Self {
            codec,
            lanes,
            coordinates: Default::default(),
            text_bytes: Vec::new(),
            text_ends: Vec::new(),
            kept: None,
        })
    }

    /// Starts or stops keeping large geometries. Stopping forgets them.
    #[inline]
    pub fn keep_shapes(&mut self, keeps: bool) {
        if self.kept.is_some() != keeps && self.codec == Codec::Geometry {
            self.kept = keeps.then(Box::default);
        }
    }

    /// Appends the values in `slots` to `column`.
    #[inline]
    pub fn decode(&mut self, pages: &Pages<'_>, leaf: &Node<'_>, slots: &[u16], column: &mut Column) -> Result<()> {
        let (Part::Own(null_part) | Part::Side(null_part)) = self.codec.null_part();
        let lane = leaf.lane(self.lanes[usize::from(null_part)])?;
        let rows = slots.iter().map(|slot| usize::from(*slot));
        if lane.may_have_nulls() {
            column.nulls.resize(column.len(), false);
            column.nulls.extend(rows.clone().map(|row| lane.is_null(row)));
        }
        match (self.codec, &mut column.data) {
            (Codec::Integer, ColumnData::Integer(values)) => lane.extend_words(slots, values, word::to_i64),
            (Codec::Double, ColumnData::Double(values)) => lane.extend_doubles(slots, values),
            (Codec::Point | Codec::Box, ColumnData::Geometry(values)) => {
                self.decode_rectangles(leaf, &lane, slots, values)?
            }
            (Codec::Text, ColumnData::Text(values)) => self.decode_texts(pages, leaf, &lane, slots, values)?,
            (_, data) => self.decode_rarer(pages, leaf, &lane, slots, data)?,
        }
        Ok(())
    }

    /// Checking one long text is much faster than checking many short ones.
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
        let (bytes, ends) = (&mut self.text_bytes, &mut self.text_ends);
        let mut flush = |bytes: &mut Vec<u8>, ends: &mut Vec<usize>| {
            let is_text = values.extend_from_utf8(bytes, ends);
            bytes.clear();
            ends.clear();
            if is_text { Ok(()) } else { Err(malformed(leaf)) }
        };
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
        data: &mut ColumnData,
    ) -> Result<()> {
        let rows = slots.iter().map(|slot| usize::from(*slot));
        match (self.codec, data) {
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
            (Codec::Geometry, ColumnData::Geometry(values)) => {
                for row in rows {
                    if lane.is_null(row) {
                        values.push(Geometry::default());
                        continue;
                    }
                    let whole = resolve(pages, lane.kind(), lane.string(row)?)?;
                    let geometry = match &mut self.kept {
                        Some(kept) => kept.decode(&lane.string(row)?, &whole),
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
                let (months, days) = (leaf.lane(self.lanes[1])?, leaf.lane(self.lanes[2])?);
                each_compound(leaf, lane, slots, values, |row, bytes| {
                    read_interval(bytes, months.word(row), days.word(row))
                })?;
            }
            (codec, _) => bail!(Internal, "{codec:?} values were read into a column of another type"),
        }
        Ok(())
    }

    #[inline]
    fn decode_rectangles(
        &mut self,
        leaf: &Node<'_>,
        srids: &LaneView<'_>,
        slots: &[u16],
        values: &mut Vec<Geometry>,
    ) -> Result<()> {
        let is_point = self.codec == Codec::Point;
        let rows = slots.iter().map(|slot| usize::from(*slot));
        let mut is_plain = true;
        for (coordinates, lane) in self.coordinates.iter_mut().zip(self.lanes).take(if is_point { 2 } else { 4 }) {
            let lane = leaf.lane(lane)?;
            coordinates.clear();
            lane.extend_doubles(slots, coordinates);
            is_plain &= !lane.may_have_nulls() & coordinates.iter().fold(true, |all, number| all & number.is_finite());
        }
        let [x_min, y_min, x_max, y_max] = &self.coordinates;
        if let (true, true, Some(srid)) = (is_point, is_plain, srids.constant()) {
            values.extend(x_min.iter().zip(y_min).map(|(x, y)| Geometry::point_unchecked(*x, *y, srid as u32)));
            return Ok(());
        }
        let first = leaf.lane(self.lanes[0])?;
        for (at, row) in rows.enumerate() {
            let srid = srids.word(row) as u32;
            let rect = if is_point {
                Rect::at(x_min[at], y_min[at])
            } else {
                Rect::from_sides([x_min[at], y_min[at], x_max[at], y_max[at]])
            };
            let is_sound = (is_plain || rect.sides().iter().all(|side| side.is_finite()))
                && rect.x_min <= rect.x_max
                && rect.y_min <= rect.y_max;
            values.push(match (first.is_null(row), is_point) {
                (true, _) if srids.is_null(row) => Geometry::default(),
                (true, _) => Geometry::empty(if is_point { GeometryKind::Point } else { GeometryKind::Polygon }, srid),
                _ if !is_sound => return Err(malformed(leaf)),
                (false, true) => Geometry::point_unchecked(rect.x_min, rect.y_min, srid),
                (false, false) => Geometry::rect_unchecked(rect, srid),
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
    slots.iter().map(|slot| usize::from(*slot)).try_for_each(|row| match lane.is_null(row) {
        true => take(None),
        false => take(Some(&resolve(pages, lane.kind(), lane.string(row)?)?)),
    })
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

fn read_interval(nominal: &[u8], months: u64, days: u64) -> Option<Interval> {
    let (months, days) = (i32::try_from(word::to_i64(months)).ok()?, i32::try_from(word::to_i64(days)).ok()?);
    let calendar = (i128::from(months) * 30 + i128::from(days)) * i128::from(MICROS_PER_DAY);
    Some(Interval { months, days, micros: ordered::read_whole(nominal)?.0.checked_sub(calendar)?.try_into().ok()? })
}
