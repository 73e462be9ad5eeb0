//! Time zones: the mapping between instants and the times that clocks show.

/// A zone of the IANA database, or a fixed offset from UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeZone(i32);

impl TimeZone {
    pub const UTC: Self = Self(0);

    pub fn parse(_name: &str) -> crate::Result<Self> {
        unimplemented!()
    }
}

impl std::fmt::Display for TimeZone {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        unimplemented!()
    }
}

impl crate::Column {
    /// Appends the value that `text` spells in the column's type. `zone` is for instants that name none.
    pub fn push_parsed(&mut self, _text: &str, _zone: TimeZone) -> crate::Result<()> {
        unimplemented!()
    }

    /// Appends the text of a row that is not NULL, with instants in `zone`.
    pub fn write_text(&self, _row: usize, _zone: TimeZone, _out: &mut String) {
        unimplemented!()
    }
}

impl crate::Timestamp {
    /// The present instant, in UTC.
    pub fn now() -> Self {
        Self(chrono::Utc::now().timestamp_micros())
    }
}
