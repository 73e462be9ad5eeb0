//! Aggregates that gather their rows into one value: joined text, and merged periods.

use bvdb_types::text::{merge_periods, write_periods};
use bvdb_types::{ColumnData, DataType, Period, Result, TimeType, check_value_size};

use crate::Context;
use crate::accumulator::{Fold, Items};
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::scalar::TIME_TYPES;
use crate::typed::Cell;

pub(super) fn register(registry: &mut Registry) {
    registry
        .aggregate(
            "string_agg(value [, separator])",
            "The values' texts joined, by default with commas. Blobs with a blob as separator are joined into a blob.",
        )
        .alias("group_concat")
        .alias("listagg")
        .fold(Joined::default())
        .signed(Signature::new([Pattern::Any, DataType::Text.into()], DataType::Text))
        .ordered()
        .fold(JoinedWithCommas::default())
        .ordered()
        .fold(JoinedBlobs::default())
        .signed(Signature::new([DataType::Blob, DataType::Blob], DataType::Blob))
        .ordered();
    let help =
        "The set of periods that covers the same time, with those that touch or overlap merged. unnest lists it.";
    let range_agg = registry.aggregate("range_agg(period)", help).alias("merge_periods");
    for over in TIME_TYPES {
        let empty = Merged { over, periods: Vec::new(), merged_count: 0 };
        range_agg.fold(empty).typed(&[DataType::Period(over)], DataType::PeriodSet(over));
    }
}

/// Each value with its separator before it. The first separator is kept too, since a merge may need it.
#[derive(Clone, Default)]
struct Joined {
    text: String,
    first_separator_bytes: Option<usize>,
}

impl Joined {
    fn push(&mut self, write_separator: impl FnOnce(&mut String), value: Cell<'_>, context: &Context) -> Result<()> {
        if !value.is_null() {
            write_separator(&mut self.text);
            self.first_separator_bytes.get_or_insert(self.text.len());
            value.write(context, &mut self.text);
        }
        check_value_size(self.text.len())
    }
}

impl Fold for Joined {
    type Input = (Cell<'static>, Cell<'static>, &'static Context);
    type Output = Option<String>;
    /// A separator that is NULL counts as empty.
    const SKIPS_NULLS: bool = false;

    fn add(&mut self, (value, separator, context): Items<'_, Self>) -> Result<()> {
        self.push(|text| separator.write(context, text), value, context)
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        check_value_size(self.text.len() + later.text.len())?;
        self.first_separator_bytes = self.first_separator_bytes.or(later.first_separator_bytes);
        self.text.push_str(&later.text);
        Ok(())
    }

    fn finish(&mut self) -> Option<String> {
        self.first_separator_bytes.map(|start| self.text[start..].to_owned())
    }

    fn heap_bytes(&self) -> usize {
        self.text.capacity()
    }
}

#[derive(Clone, Default)]
struct JoinedWithCommas(Joined);

impl Fold for JoinedWithCommas {
    type Input = (Cell<'static>, &'static Context);
    type Output = Option<String>;

    fn add(&mut self, (value, context): Items<'_, Self>) -> Result<()> {
        self.0.push(|text| text.push(','), value, context)
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0.merge(&later.0)
    }

    fn finish(&mut self) -> Option<String> {
        self.0.finish()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

/// As [`Joined`], for bytes.
#[derive(Clone, Default)]
struct JoinedBlobs {
    bytes: Vec<u8>,
    first_separator_bytes: Option<usize>,
}

impl Fold for JoinedBlobs {
    type Input = (Cell<'static>, Cell<'static>);
    type Output = Option<Vec<u8>>;
    const SKIPS_NULLS: bool = false;

    fn add(&mut self, (value, separator): Items<'_, Self>) -> Result<()> {
        if let Some(value) = bytes_of(value) {
            self.bytes.extend_from_slice(bytes_of(separator).unwrap_or_default());
            self.first_separator_bytes.get_or_insert(self.bytes.len());
            self.bytes.extend_from_slice(value);
        }
        check_value_size(self.bytes.len())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        check_value_size(self.bytes.len() + later.bytes.len())?;
        self.first_separator_bytes = self.first_separator_bytes.or(later.first_separator_bytes);
        self.bytes.extend_from_slice(&later.bytes);
        Ok(())
    }

    fn finish(&mut self) -> Option<Vec<u8>> {
        self.first_separator_bytes.map(|start| self.bytes[start..].to_vec())
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}

fn bytes_of(cell: Cell<'_>) -> Option<&[u8]> {
    match &cell.column.data {
        ColumnData::Blob(blobs) if !cell.is_null() => Some(blobs.get(cell.row)),
        _ => None,
    }
}

/// Merges whenever the list has doubled, so memory follows the size of the result and not the number of rows.
#[derive(Clone)]
struct Merged {
    over: TimeType,
    periods: Vec<Period>,
    merged_count: usize,
}

impl Fold for Merged {
    type Input = (Period,);
    type Output = Option<String>;

    fn add(&mut self, (period,): (Period,)) -> Result<()> {
        const SLACK: usize = 16;
        self.periods.push(period);
        if self.periods.len() > 2 * self.merged_count + SLACK {
            merge_periods(&mut self.periods);
            self.merged_count = self.periods.len();
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        later.periods.iter().try_for_each(|period| self.add((*period,)))
    }

    fn finish(&mut self) -> Option<String> {
        merge_periods(&mut self.periods);
        let mut text = String::new();
        write_periods(self.over, &self.periods, &mut text);
        (!self.periods.is_empty()).then_some(text)
    }

    fn heap_bytes(&self) -> usize {
        self.periods.capacity() * size_of::<Period>()
    }
}
