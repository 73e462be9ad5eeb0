//! The names of the parts of a time, as `extract` and `date_trunc` take them.

use bvdb_types::parse::quoted;
use bvdb_types::time::{MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use bvdb_types::{DataType, Error, Result, error};

use crate::kernel::Compiled;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    Dow,
    IsoDow,
    Doy,
    IsoYear,
    Julian,
    Epoch,
    Timezone,
    TimezoneHour,
    TimezoneMinute,
}

/// Each name may also end in `s`.
const NAMES: [(Field, &[&str]); 22] = [
    (Field::Microsecond, &["microsecond", "us", "usec"]),
    (Field::Millisecond, &["millisecond", "ms", "msec"]),
    (Field::Second, &["second", "s", "sec"]),
    (Field::Minute, &["minute", "m", "min"]),
    (Field::Hour, &["hour", "h", "hr"]),
    (Field::Day, &["day", "d", "dayofmonth"]),
    (Field::Week, &["week", "w", "isoweek"]),
    (Field::Month, &["month", "mon"]),
    (Field::Quarter, &["quarter", "qtr"]),
    (Field::Year, &["year", "y", "yr"]),
    (Field::Decade, &["decade"]),
    (Field::Century, &["century", "centuries"]),
    (Field::Millennium, &["millennium", "millennia"]),
    (Field::Dow, &["dow", "dayofweek"]),
    (Field::IsoDow, &["isodow"]),
    (Field::Doy, &["doy", "dayofyear"]),
    (Field::IsoYear, &["isoyear"]),
    (Field::Julian, &["julian"]),
    (Field::Epoch, &["epoch"]),
    (Field::Timezone, &["timezone"]),
    (Field::TimezoneHour, &["timezone_hour"]),
    (Field::TimezoneMinute, &["timezone_minute"]),
];

impl Field {
    fn named(name: &str) -> Result<Self> {
        let find =
            |name: &str| NAMES.iter().find(|(_, names)| names.iter().any(|known| known.eq_ignore_ascii_case(name)));
        match find(name).or_else(|| find(name.strip_suffix(['s', 'S'])?)) {
            Some((field, _)) => Ok(*field),
            None => Err(error!(InvalidValue, "unit {} is not recognized", quoted(name))
                .suggesting(name, NAMES.iter().map(|(_, names)| names[0]))),
        }
    }

    /// The length of a field that is shorter than a day.
    pub fn micros(self) -> Option<i64> {
        match self {
            Self::Microsecond => Some(1),
            Self::Millisecond => Some(1000),
            Self::Second => Some(MICROS_PER_SECOND),
            Self::Minute => Some(MICROS_PER_MINUTE),
            Self::Hour => Some(MICROS_PER_HOUR),
            _ => None,
        }
    }

    /// The length of a field that is made of months.
    pub fn months(self) -> Option<i32> {
        match self {
            Self::Month => Some(1),
            Self::Quarter => Some(3),
            Self::Year => Some(12),
            Self::Decade => Some(120),
            Self::Century => Some(1200),
            Self::Millennium => Some(12_000),
            _ => None,
        }
    }

    #[cold]
    pub fn unsupported(self, data_type: DataType) -> Error {
        error!(InvalidValue, "unit \"{}\" is not supported here for type {data_type}", NAMES[self as usize].1[0])
    }
}

/// The field that was last named at a call site.
pub(super) struct Fields(Compiled<Field>);

impl Fields {
    pub fn new() -> Self {
        Self(Compiled::new())
    }

    #[inline]
    pub fn get(&mut self, name: &str) -> Result<Field> {
        self.0.get(name, "", || Field::named(name)).copied()
    }
}
