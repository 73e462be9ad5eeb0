//! The types that Parquet cannot tell apart from others, kept in the footer under a key of ours.
//!
//! Without it, an array, a vector and a `JSONB` column all read as `JSON`.

use bvdb_types::DataType;
use parquet::file::metadata::KeyValue;
use serde_json::{Map, Value, json};

use crate::Field;
use crate::declared::parse_type;

const KEY: &str = "bvdb";

fn is_kept(data_type: DataType) -> bool {
    matches!(data_type, DataType::Jsonb | DataType::Array(_) | DataType::Vector(_)) && data_type.facts().is_storable
}

/// As in `{"types": {"tags": "TEXT[]"}}`. `None` if no column needs it.
pub(super) fn describe(fields: &[Field]) -> Option<KeyValue> {
    let kept = fields.iter().filter(|field| is_kept(field.data_type));
    let types: Map<_, _> = kept.map(|field| (field.name.clone(), field.data_type.to_string().into())).collect();
    (!types.is_empty()).then(|| KeyValue::new(KEY.into(), json!({"types": types}).to_string()))
}

pub(super) struct DeclaredTypes(Value);

impl DeclaredTypes {
    pub fn read(entries: &[KeyValue]) -> Self {
        let text = entries.iter().find(|entry| entry.key == KEY).and_then(|entry| entry.value.as_deref());
        Self(text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default())
    }

    pub fn of(&self, column: &str) -> Option<DataType> {
        parse_type(self.0["types"][column].as_str()?).filter(|data_type| is_kept(*data_type))
    }
}
