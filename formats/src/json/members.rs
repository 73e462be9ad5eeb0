//! The members of a JSON object, in order and with their values unparsed.

use std::borrow::Cow;
use std::fmt;

use bvdb_types::{Error, Result, bail, error};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::file::shown;

#[derive(Default)]
pub(super) struct Members<'a>(pub Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'a> Members<'a> {
    pub fn parse(object: &'a str) -> Result<Self> {
        if !object.starts_with('{') {
            bail!(InvalidValue, "{} is not a JSON object", shown(object));
        }
        let mut parser = serde_json::Deserializer::from_str(object);
        let members = parser.deserialize_map(Self::default());
        members.and_then(|members| parser.end().map(|()| members)).map_err(|fault| invalid(object, &fault))
    }

    pub fn get(&self, key: &str) -> Option<&'a RawValue> {
        self.0.iter().find(|(known, _)| known == key).map(|(_, value)| *value)
    }

    pub fn is_feature(&self) -> bool {
        self.get("type").is_some_and(|kind| kind.get().eq_ignore_ascii_case("\"Feature\""))
            && (self.get("geometry").is_some() || self.get("properties").is_some())
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        #[derive(serde::Deserialize)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);
        while let Some((Key(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}

/// Shows the text around the fault. The parser's own place would count from the start of `json`, not of the file.
pub(super) fn invalid(json: &str, fault: &serde_json::Error) -> Error {
    let message = fault.to_string();
    let reason = message.rsplit_once(" at line ").map_or(message.as_str(), |(reason, _)| reason);
    let line = json.lines().nth(fault.line().saturating_sub(1)).unwrap_or(json);
    let around = &line[line.floor_char_boundary(fault.column().saturating_sub(40))..];
    error!(InvalidValue, "invalid JSON, {reason}, in {}", shown(around.trim()))
}
