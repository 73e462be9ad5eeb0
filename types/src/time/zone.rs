//! Time zones: the mapping between instants and the times that clocks show.

use std::fmt;

use chrono::{Datelike, MappedLocalTime, NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone as _};
use chrono_tz::{TZ_VARIANTS, Tz};

use super::{MICROS_PER_SECOND, Timestamp, write_offset};
use crate::{Result, error};

/// A zone of the IANA database, or a fixed offset from UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeZone(Rules);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rules {
    /// Seconds east of Greenwich.
    Fixed(i32),
    Named(Tz),
}

const MAX_OFFSET_SECONDS: u32 = 16 * 3600;

/// The usual abbreviations with their minutes east of Greenwich. `IST` is left out, since three zones share it.
const ABBREVIATIONS: [(&str, i32); 40] = [
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 60),
    ("BST", 60),
    ("WAT", 60),
    ("CET", 60),
    ("MET", 60),
    ("CEST", 120),
    ("EET", 120),
    ("SAST", 120),
    ("EEST", 180),
    ("EAT", 180),
    ("MSK", 180),
    ("PKT", 300),
    ("HKT", 480),
    ("SGT", 480),
    ("AWST", 480),
    ("JST", 540),
    ("KST", 540),
    ("ACST", 570),
    ("AEST", 600),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("BRT", -180),
    ("ADT", -180),
    ("AST", -240),
    ("EDT", -240),
    ("EST", -300),
    ("CDT", -300),
    ("CST", -360),
    ("MDT", -360),
    ("MST", -420),
    ("PDT", -420),
    ("PST", -480),
    ("AKDT", -480),
    ("AKST", -540),
    ("HST", -600),
];

impl TimeZone {
    pub const UTC: Self = Self(Rules::Fixed(0));

    /// The zone that is `offset_seconds` east of Greenwich, up to 16 hours either way.
    pub fn fixed(offset_seconds: i32) -> Option<Self> {
        (offset_seconds.unsigned_abs() <= MAX_OFFSET_SECONDS).then_some(Self(Rules::Fixed(offset_seconds)))
    }

    /// Reads a zone as `SET TIME ZONE` does: a number of hours east, or a name, or what [`Self::lookup`] reads.
    pub fn parse(name: &str) -> Result<Self> {
        let hours = name.trim().parse::<f64>().ok().filter(|hours| hours.is_finite());
        match hours.and_then(|hours| Self::fixed((hours * 3600.0) as i32)).or_else(|| Self::named(name.trim())) {
            Some(zone) => Ok(zone),
            None => Self::lookup(name),
        }
    }

    /// Reads a zone as `AT TIME ZONE` does: an abbreviation, a name, or a POSIX offset such as `UTC+5`, which is
    /// *west* of Greenwich.
    pub fn lookup(name: &str) -> Result<Self> {
        let name = name.trim();
        Self::abbreviated(name).or_else(|| Self::named(name)).or_else(|| Self::posix(name)).ok_or_else(|| {
            let error = error!(InvalidValue, "time zone {} is not recognized", crate::parse::quoted(name));
            let is_city = |zone: &&str| zone.rsplit('/').next().is_some_and(|city| city.eq_ignore_ascii_case(name));
            match TZ_VARIANTS.iter().map(|zone| zone.name()).find(is_city) {
                Some(zone) => error.with_hint(format!("did you mean \"{zone}\"?")),
                None => error.suggesting(name, TZ_VARIANTS.iter().map(|zone| zone.name())),
            }
        })
    }

    fn abbreviated(name: &str) -> Option<Self> {
        let (_, minutes) = ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Self::fixed(minutes * 60)
    }

    fn named(name: &str) -> Option<Self> {
        Tz::from_str_insensitive(name)
            .ok()
            .map(|zone| if zone == Tz::UTC { Self::UTC } else { Self(Rules::Named(zone)) })
    }

    fn posix(name: &str) -> Option<Self> {
        let offset = match name.strip_prefix('<') {
            Some(labelled) => labelled.split_once('>')?.1,
            None => name.trim_start_matches(|letter: char| letter.is_ascii_alphabetic()),
        };
        Self::fixed(-crate::parse::offset_seconds(offset)?)
    }

    /// The seconds by which clocks are ahead of UTC at an instant.
    #[inline]
    pub fn offset_seconds(self, instant: Timestamp) -> i32 {
        match self.0 {
            Rules::Fixed(seconds) => seconds,
            Rules::Named(zone) => zone.offset_from_utc_datetime(&within_tables(instant)).fix().local_minus_utc(),
        }
    }

    /// What the zone calls its time at an instant, such as `CEST` or `+0530`.
    pub fn abbreviation(self, instant: Timestamp) -> String {
        let mut text = String::new();
        match self.0 {
            Rules::Fixed(0) => text.push_str("UTC"),
            Rules::Fixed(seconds) => write_offset(seconds, &mut text),
            Rules::Named(zone) => text = zone.offset_from_utc_datetime(&within_tables(instant)).to_string(),
        }
        text
    }

    /// The time that clocks show at an instant. It may lie some hours outside the range of timestamps.
    #[inline]
    pub fn to_local(self, instant: Timestamp) -> Timestamp {
        if !instant.is_finite() {
            return instant;
        }
        Timestamp(instant.0.saturating_add(i64::from(self.offset_seconds(instant)) * MICROS_PER_SECOND))
    }

    /// The instant at which clocks show a time. As in PostgreSQL, a time that clocks show twice means the second,
    /// and a time that they skip is read with the offset from before the change.
    #[inline]
    pub fn to_instant(self, local: Timestamp) -> Result<Timestamp> {
        let offset_seconds = match self.0 {
            Rules::Fixed(seconds) => seconds,
            Rules::Named(zone) => {
                let time = within_tables(local);
                let offset = match zone.offset_from_local_datetime(&time) {
                    MappedLocalTime::Single(offset) | MappedLocalTime::Ambiguous(_, offset) => offset,
                    MappedLocalTime::None => zone.offset_from_utc_datetime(&(time - TimeDelta::days(1))),
                };
                offset.fix().local_minus_utc()
            }
        };
        local.plus_micros(-i64::from(offset_seconds) * MICROS_PER_SECOND)
    }
}

/// The zone tables end with 2099. Today's rules go on for ever, so a later year stands in as one with its calendar.
fn within_tables(timestamp: Timestamp) -> NaiveDateTime {
    const LAST_YEAR: i32 = 2099;
    const YEARS_PER_CYCLE: i32 = 28;
    let time = NaiveDateTime::try_from(timestamp).unwrap_or_default();
    if time.year() <= LAST_YEAR {
        return time;
    }
    let calendar = |year| NaiveDate::from_yo_opt(year, 1).map(|first| (first.weekday(), first.leap_year()));
    let twin = (LAST_YEAR - YEARS_PER_CYCLE..=LAST_YEAR).find(|year| calendar(*year) == calendar(time.year()));
    twin.and_then(|year| time.with_year(year)).unwrap_or(time)
}

impl Default for TimeZone {
    fn default() -> Self {
        Self::UTC
    }
}

/// A name that [`TimeZone::parse`] reads back.
impl fmt::Display for TimeZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Rules::Named(zone) => f.write_str(zone.name()),
            Rules::Fixed(0) => f.write_str("UTC"),
            Rules::Fixed(seconds) => {
                let (mut east, mut west) = (String::new(), String::new());
                write_offset(seconds, &mut east);
                write_offset(-seconds, &mut west);
                write!(f, "<{east}>{west}")
            }
        }
    }
}
