//! What a row group's statistics can be trusted to say of a column.
//!
//! Writers have ordered bytes as signed, cut long strings short, left NaN out and rounded boxes. Whatever is in doubt
//! stays unknown, which only costs the reading of the group.

use std::cmp::Ordering;

use bvdb_types::{Column, DataType, Rect, Value};
use parquet::basic::{ColumnOrder, Type as Physical};
use parquet::file::metadata::{FileMetaData, RowGroupMetaData};
use parquet::file::statistics::Statistics;

use super::leaf::Meaning;
use super::read::{ParquetFile, StoredColumn};
use crate::selection::Summary;

/// The statistics of one row group.
pub(super) struct GroupStatistics<'a> {
    pub file: &'a ParquetFile,
    pub footer: &'a FileMetaData,
    pub group: &'a RowGroupMetaData,
}

impl GroupStatistics<'_> {
    pub fn summary(&self, at: usize) -> Summary {
        let column = &self.file.columns[at];
        let data_type = self.file.outline.fields[at].data_type;
        let leaf = column.node.leaves.start;
        let mut summary = Summary::default();
        if column.encoding.is_some() {
            summary.bounds = self.bounds(column).map(|stated| trusted(stated, data_type));
        }

        let Some(statistics) = self.group.column(leaf).statistics().filter(|_| column.node.is_flat()) else {
            return summary;
        };
        summary.has_only_nulls = statistics.null_count_opt() == Some(self.group.num_rows() as u64);

        // A value that is converted on its way may change its order, or become NULL.
        if self.file.meanings[leaf].data_type() == data_type {
            summary.has_no_nulls = statistics.null_count_opt() == Some(0);
            summary.may_have_nan = data_type == DataType::Double && statistics.nan_count_opt() != Some(0);
            (summary.min, summary.max) = self.extremes(leaf).unzip();
        }
        summary
    }

    fn extremes(&self, leaf: usize) -> Option<(Value, Value)> {
        let statistics = self.group.column(leaf).statistics().filter(|own| self.is_ordered_rightly(leaf, own))?;
        let meaning = self.file.meanings[leaf];
        let integer = |raw: i64| meaning.of_integer(raw).ok();
        let bytes = |bytes: &[u8]| {
            let mut column = Column::new(meaning.data_type());
            meaning.push_bytes(bytes, &mut column).ok().map(|()| column.value(0))
        };

        let (min, mut max) = match statistics {
            Statistics::Boolean(own) => (Value::Boolean(*own.min_opt()?), Value::Boolean(*own.max_opt()?)),
            Statistics::Int32(own) => (integer((*own.min_opt()?).into())?, integer((*own.max_opt()?).into())?),
            Statistics::Int64(own) => (integer(*own.min_opt()?)?, integer(*own.max_opt()?)?),
            Statistics::Float(own) => {
                (Value::Double((*own.min_opt()?).into()), Value::Double((*own.max_opt()?).into()))
            }
            Statistics::Double(own) => (Value::Double(*own.min_opt()?), Value::Double(*own.max_opt()?)),
            _ => (bytes(statistics.min_bytes_opt()?)?, bytes(statistics.max_bytes_opt()?)?),
        };

        // A string that was cut short should have been raised as well, but may be a bare prefix.
        if let (Meaning::Plain(_), Value::Text(text), false) = (meaning, &mut max, statistics.max_is_exact()) {
            text.push(char::MAX);
        }
        let is_nan = |value: &Value| matches!(value, Value::Double(number) if number.is_nan());
        (!is_nan(&min) && !is_nan(&max) && min.compare(&max)? != Ordering::Greater).then_some((min, max))
    }

    fn is_ordered_rightly(&self, leaf: usize, statistics: &Statistics) -> bool {
        // Without a stated order, everything was compared as signed.
        let is_order_stated = match self.footer.column_order(leaf) {
            ColumnOrder::TYPE_DEFINED_ORDER(_) | ColumnOrder::IEEE_754_TOTAL_ORDER => {
                !statistics.is_min_max_deprecated()
            }
            ColumnOrder::UNDEFINED => false,
            _ => return false,
        };
        match (self.file.meanings[leaf], statistics.physical_type()) {
            (Meaning::Half | Meaning::Plain(DataType::Interval | DataType::Null), _) | (_, Physical::INT96) => false,
            (Meaning::Decimal(_), Physical::BYTE_ARRAY) => false,
            (Meaning::Decimal(_), Physical::FIXED_LEN_BYTE_ARRAY) => {
                // Arrow's C++ writer, while it had this name, misordered the bytes of decimals.
                let is_faulty = self.footer.created_by().is_some_and(|name| name.starts_with("parquet-cpp version"));
                let length = self.group.column(leaf).column_descr().type_length() as usize;
                let ends = [statistics.min_bytes_opt(), statistics.max_bytes_opt()];
                is_order_stated && !is_faulty && ends.iter().all(|end| end.is_some_and(|end| end.len() == length))
            }
            (Meaning::Unsigned32 | Meaning::Unsigned64, _)
            | (_, Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY) => is_order_stated,
            _ => true,
        }
    }

    /// The box of the group by the best source that it has, or else that of the file.
    fn bounds(&self, column: &StoredColumn) -> Option<Rect> {
        let own = self.group.column(column.node.leaves.start).geo_statistics().and_then(|own| own.bounding_box());
        own.map(|own| Rect::from_sides([own.get_xmin(), own.get_ymin(), own.get_xmax(), own.get_ymax()]))
            .or_else(|| self.bounds_of_sides(column.covering?))
            .or_else(|| self.bounds_of_sides(column.coordinates.map(|[x, y]| [x, y, x, y])?))
            .or(column.encoding?.bounds)
    }

    fn bounds_of_sides(&self, leaves: [usize; 4]) -> Option<Rect> {
        let range = |side: usize| match self.extremes(leaves[side])? {
            (Value::Double(min), Value::Double(max)) => Some((min, max)),
            _ => None,
        };
        let (x_min, y_min, x_max, y_max) = (range(0)?, range(1)?, range(2)?, range(3)?);

        // A box across the date line has its greater longitude first.
        let is_wrapped = x_min.0 > x_max.0 || x_min.1 > x_max.1;
        let bounds = Rect::from_sides([x_min.0, y_min.0, x_max.1, y_max.1]);
        Some(if is_wrapped { at_any_longitude(bounds) } else { bounds })
    }
}

/// A box that holds the vertices, as they are read, of the shapes that a file puts in `stated`.
pub(super) fn trusted(stated: Rect, data_type: DataType) -> Rect {
    // On the Earth, a point at a pole or on the date line has several longitudes.
    let is_at_seam = stated.x_min <= -180.0 || stated.x_max >= 180.0 || stated.y_min <= -90.0 || stated.y_max >= 90.0;
    let is_on_earth = matches!(data_type, DataType::Geography(_));
    if stated.x_min > stated.x_max || (is_on_earth && is_at_seam) { at_any_longitude(stated) } else { stated }
}

fn at_any_longitude(bounds: Rect) -> Rect {
    Rect { x_min: f64::NEG_INFINITY, x_max: f64::INFINITY, ..bounds }
}
