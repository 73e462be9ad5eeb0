//! Times to and from text by C's `%` codes, as DuckDB and SQLite have them.

use bvdb_types::parse::quoted;
use bvdb_types::time::MICROS_PER_SECOND;
use bvdb_types::{Date, Result, TimeZone, Timestamp, error};
use chrono::format::{Fixed, Item, ParseResult, Parsed, StrftimeItems};
use chrono::{DateTime, FixedOffset, NaiveDateTime, Utc};

use crate::Context;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::typed::Instant;

/// What `%f` means to DuckDB, which takes the format last: microseconds.
const MICROSECONDS: &str = "%6f";
/// What `%f` means to SQLite, which takes the format first: seconds with a fraction.
const SECONDS: &str = "%S%.3f";

pub(super) fn register(registry: &mut Registry) {
    let help = "The time as text, by codes such as %Y, %m, %d, %H, %M, %S, %f, %j, %a, %B and %z. The format may also come first.";
    registry
        .scalar("strftime(time, format)", help)
        .stateful(|| {
            let mut formats = Formats::new(MICROSECONDS);
            move |out: &mut String, time: Timestamp, format: &str| formats.write(time, TimeZone::UTC, format, out)
        })
        .stateful(|| {
            let mut formats = Formats::new(MICROSECONDS);
            move |out: &mut String, date: Date, format: &str| formats.write(date.midnight(), TimeZone::UTC, format, out)
        })
        .stateful(|| {
            let mut formats = Formats::new(MICROSECONDS);
            move |out: &mut String, time: Instant, format: &str, context: &Context| {
                formats.write(time.0, context.time_zone, format, out)
            }
        })
        .stateful(|| {
            let mut formats = Formats::new(SECONDS);
            move |out: &mut String, format: &str, time: Timestamp| formats.write(time, TimeZone::UTC, format, out)
        })
        .stateful(|| {
            let mut formats = Formats::new(SECONDS);
            move |out: &mut String, format: &str, time: Instant, context: &Context| {
                formats.write(time.0, context.time_zone, format, out)
            }
        });
    registry
        .scalar("strptime(text, format)", "Reads a TIMESTAMP by the codes of strftime. With %z the result is in UTC.")
        .stateful(|| {
            let mut formats = Formats::new(MICROSECONDS);
            move |text: &str, format: &str| {
                let time = read(text, formats.get(format)?);
                Timestamp::try_from(time.map_err(|cause| {
                    error!(InvalidValue, "cannot read {} with the format {}: {cause}", quoted(text), quoted(format))
                })?)
            }
        });
    registry.scalar("try_strptime(text, format)", "The same, but NULL if the text does not fit.").stateful(|| {
        let mut formats = Formats::new(MICROSECONDS);
        move |text: &str, format: &str| {
            Ok(read(text, formats.get(format)?).ok().and_then(|time| Timestamp::try_from(time).ok()))
        }
    });
}

struct Formats {
    fraction: &'static str,
    compiled: Compiled<Vec<Item<'static>>>,
}

impl Formats {
    fn new(fraction: &'static str) -> Self {
        Self { fraction, compiled: Compiled::new() }
    }

    fn get(&mut self, format: &str) -> Result<&[Item<'static>]> {
        let compile = || {
            // After a point, chrono's own code also reads fewer than six digits.
            let pieces = format.split("%%").map(|piece| piece.replace("%f", self.fraction).replace("%g", "%3f"));
            let translated = pieces.collect::<Vec<_>>().join("%%").replace(".%6f", "%.6f");
            let items = StrftimeItems::new(&translated).parse_to_owned();
            items.map_err(|_| error!(InvalidValue, "the format {} has an unknown % code", quoted(format)))
        };
        Ok(self.compiled.get(format, "", compile)?)
    }

    fn write(&mut self, instant: Timestamp, zone: TimeZone, format: &str, out: &mut String) -> Result<()> {
        let items = self.get(format)?;
        if !instant.is_finite() {
            out.push_str(&instant.to_string());
            return Ok(());
        }
        let unfit = || error!(InvalidValue, "cannot show {instant} in the format {}", quoted(format));
        let offset = FixedOffset::east_opt(zone.offset_seconds(instant)).ok_or_else(unfit)?;
        let time = DateTime::<Utc>::try_from(instant)?.with_timezone(&offset);
        items.iter().try_for_each(|item| match item {
            Item::Fixed(Fixed::TimezoneName) => {
                out.push_str(&zone.abbreviation(instant));
                Ok(())
            }
            _ => time.format_with_items(std::iter::once(item)).write_to(out).map_err(|_| unfit()),
        })
    }
}

/// Fields that the format lacks are those of 1900-01-01 00:00:00.
fn read(text: &str, items: &[Item<'static>]) -> ParseResult<NaiveDateTime> {
    let any_fraction = Item::Fixed(Fixed::Nanosecond);
    let items = items.iter().map(|item| if *item == Item::Fixed(Fixed::Nanosecond6) { &any_fraction } else { item });
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text.trim(), items)?;
    if parsed.timestamp().is_none() {
        fill_defaults(&mut parsed)?;
    }
    let offset_seconds = parsed.offset().unwrap_or(0);
    let local = parsed.to_naive_datetime_with_offset(offset_seconds)?;
    let shift = chrono::TimeDelta::microseconds(i64::from(offset_seconds) * MICROS_PER_SECOND);
    Ok(local.checked_sub_signed(shift).unwrap_or(local))
}

fn fill_defaults(parsed: &mut Parsed) -> ParseResult<()> {
    if parsed.year().or(parsed.year_mod_100()).or(parsed.isoyear()).is_none() {
        parsed.set_year(1900)?;
    }
    if parsed.ordinal().or(parsed.isoweek()).or(parsed.week_from_mon()).or(parsed.week_from_sun()).is_none() {
        parsed.set_month(parsed.month().unwrap_or(1).into())?;
        parsed.set_day(parsed.day().unwrap_or(1).into())?;
    }
    parsed.set_hour((parsed.hour_div_12().unwrap_or(0) * 12 + parsed.hour_mod_12().unwrap_or(0)).into())?;
    parsed.set_minute(parsed.minute().unwrap_or(0).into())?;
    parsed.set_second(parsed.second().unwrap_or(0).into())
}
