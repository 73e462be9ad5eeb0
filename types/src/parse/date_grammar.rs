//! The one grammar of dates and timestamps: a date, then perhaps a time, then perhaps a zone.
//!
//! It has two dialects. Both read `2031-03-01`, `2031/3/1`, `20310301`, `Sat, 1 Mar 2031`, `March 1, 2031`,
//! `08:30:00.5`, `8:30 PM`, `Z` and `+02:00`. Each has forms of its own:
//!
//! | Dialect | Also reads | Because |
//! |---|---|---|
//! | [`Dialect::Sql`] | `0044-03-15 BC`, `1Mar2031`, `T0830`, `8 pm`, `Europe/Paris` | the text is known to be a date |
//! | [`Dialect::File`] | `01.03.2031`, `3/1/31`, `March 1st`, `08:30:00,5` | the rest of the column can settle the order |

use crate::time::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, WEEKDAY_NAMES};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// A literal or a cast. Nothing in it is guessed.
    Sql,
    /// A cell of a file, which may be no date at all.
    File { is_year_first: bool },
}

/// The numbers as they are written. Their ranges are not yet checked.
#[derive(Default)]
pub(super) struct Fields<'a> {
    pub date: DateFields,
    pub is_bc: bool,
    pub clock: Option<Clock>,
    pub offset_seconds: Option<i32>,
    pub zone_name: Option<&'a str>,
}

#[derive(Default)]
pub(super) struct DateFields {
    pub year: u32,
    pub month: u32,
    pub day: u32,
    /// The day and the month may be the other way round, as in `03/04/2031`. Never so in SQL.
    pub is_order_open: bool,
    pub is_dotted: bool,
    /// Might as well be a version or a part number: `1.2.10`, `20240314`.
    pub is_code: bool,
}

impl DateFields {
    #[inline]
    fn new(year: u32, month: u32, day: u32) -> Self {
        Self { year, month, day, ..Self::default() }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Clock {
    hours: u32,
    minutes: u32,
    /// Of the minute.
    micros: i64,
}

impl Clock {
    /// The microseconds since midnight, if it is in range. A leap second, and 24:00:00, run on into the next minute.
    #[inline]
    pub fn since_midnight(self) -> Option<i64> {
        let total = i64::from(self.hours) * MICROS_PER_HOUR + i64::from(self.minutes) * MICROS_PER_MINUTE + self.micros;
        (self.minutes < 60 && self.micros < 61 * MICROS_PER_SECOND && total <= MICROS_PER_DAY).then_some(total)
    }
}

/// Reads text that starts `YYYY-MM-DD`, as nearly all does, and has no spaces around it.
///
/// It runs for each cell of a column, so its rules are inlined: the fields stay in registers, and each caller keeps
/// only its own dialect.
#[inline(always)]
pub(super) fn iso_fields(text: &str, dialect: Dialect) -> Option<Fields<'_>> {
    let mut cursor = Cursor { rest: text.as_bytes(), dialect };
    let date = cursor.iso_date()?;
    match cursor.rest {
        [] => Some(Fields { date, ..Fields::default() }),
        [b' ' | b'T' | b't', time @ ..] => {
            cursor.rest = time;
            let clock = cursor.clock()?;
            let offset_seconds = cursor.last_offset()?;
            Some(Fields { date, clock: Some(clock), offset_seconds, ..Fields::default() })
        }
        _ => None,
    }
}

/// Reads what [`iso_fields`] does not.
pub(super) fn other_fields(text: &str, dialect: Dialect) -> Option<Fields<'_>> {
    let mut cursor = Cursor { rest: text.as_bytes(), dialect };
    // In a file, what starts as ISO 8601 must go on so.
    if cursor.is_file() && cursor.iso_date().is_some() {
        return None;
    }
    cursor.fields()
}

/// `+HH`, `+HHMM`, `+HH:MM` or `+HH:MM:SS` as seconds. The sign may be left out.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    let mut cursor = Cursor { rest: text.as_bytes(), dialect: Dialect::Sql };
    cursor.offset().filter(|_| cursor.rest.is_empty())
}

const SEPARATORS: &[u8] = b"-/., ";

/// One of the three parts of a date.
#[derive(Clone, Copy)]
enum Part<'a> {
    Digits(&'a [u8]),
    /// The digits of `14th`.
    Ordinal(&'a [u8]),
    MonthName(u32),
}

impl Part<'_> {
    fn day_or_month(self) -> Option<u32> {
        match self {
            Self::Digits(digits) | Self::Ordinal(digits) if digits.len() <= 2 => number(digits),
            _ => None,
        }
    }
}

/// `HH:MM:SS`, or a part of it.
struct Sexagesimal {
    hours: u32,
    minutes: Option<u32>,
    seconds: Option<u32>,
    has_colon: bool,
}

#[derive(Clone, Copy)]
struct Cursor<'a> {
    /// The text that is still to be read.
    rest: &'a [u8],
    dialect: Dialect,
}

/// The rules.
impl<'a> Cursor<'a> {
    fn fields(mut self) -> Option<Fields<'a>> {
        let date = self.date()?;
        if self.rest.is_empty() {
            return Some(Fields { date, ..Fields::default() });
        }

        self.skip(if self.is_file() { b"T, " } else { b", " });
        if !self.is_file() && matches!(self.rest, [b'T' | b't', b'0'..=b'9', ..]) {
            self.rest = &self.rest[1..];
        }

        if self.is_file() {
            let clock = Some(self.clock()?);
            return Some(Fields { date, clock, offset_seconds: self.last_offset()?, ..Fields::default() });
        }
        let has_clock = self.rest.first().is_some_and(u8::is_ascii_digit);
        let clock = if has_clock { Some(self.clock()?) } else { None };
        self.zone_and_era(Fields { date, clock, ..Fields::default() })
    }

    #[inline(always)]
    fn iso_date(&mut self) -> Option<DateFields> {
        let [y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, ref rest @ ..] = *self.rest else { return None };
        let date = DateFields::new(pair(y1, y2)? * 100 + pair(y3, y4)?, pair(m1, m2)?, pair(d1, d2)?);
        self.rest = rest;
        Some(date)
    }

    fn date(&mut self) -> Option<DateFields> {
        let length = self.rest.len();
        if self.is_file() {
            self.skip(SEPARATORS);
        }
        if self.name(&WEEKDAY_NAMES).is_some() {
            self.skip(if self.is_file() { SEPARATORS } else { b", " });
        }
        // In a file, only a date with its month's name may follow something else.
        let may_be_numeric = !self.is_file() || self.rest.len() == length;

        let first = self.part()?;
        if let Part::Digits(digits @ [_, _, _, _, _, _, _, _]) = first {
            let date = DateFields::new(number(&digits[..4])?, number(&digits[4..6])?, number(&digits[6..])?);
            return may_be_numeric.then_some(DateFields { is_code: true, ..date });
        }
        let first_gap = self.skip(SEPARATORS);
        let second = self.part()?;
        let second_gap = self.skip(SEPARATORS);
        let third = self.part()?;

        let are_gaps_right = match first {
            _ if self.is_file() => !first_gap.is_empty() && !second_gap.is_empty(),
            Part::MonthName(_) => true,
            _ => matches!(first_gap, [] | [b'-' | b'/' | b'.' | b' ']),
        };
        if !are_gaps_right {
            return None;
        }

        let date = match (first, second) {
            (Part::MonthName(month), day) => DateFields::new(self.year(third)?, month, day.day_or_month()?),
            (year, Part::MonthName(month)) if self.is_leading_year(year) => {
                DateFields::new(self.year(year)?, month, third.day_or_month()?)
            }
            (day, Part::MonthName(month)) => DateFields::new(self.year(third)?, month, day.day_or_month()?),
            _ if may_be_numeric => return self.numeric_date([first, second, third], [first_gap, second_gap]),
            _ => return None,
        };
        // Any separator may follow a date with its month's name, as in `14-Mar-2024-08:30` and `14 Mar 2024.`.
        if self.is_file() {
            self.skip(SEPARATORS);
        }
        Some(date)
    }

    fn numeric_date(&self, [first, second, third]: [Part; 3], gaps: [&[u8]; 2]) -> Option<DateFields> {
        // Three numbers in a file pass for a date only with one mark between them: `14.3.2024` or `14. 3. 2024`.
        let mark = *gaps[0].first()?;
        let is_marked = |gap: &[u8]| matches!(mark, b'-' | b'/' | b'.') && gap.trim_ascii_end() == [mark];
        if self.is_file() && !(gaps.into_iter().all(is_marked) && matches!(first, Part::Digits(_))) {
            return None;
        }

        if self.is_leading_year(first) {
            return Some(DateFields::new(self.year(first)?, second.day_or_month()?, third.day_or_month()?));
        }
        if !self.is_file() {
            return None;
        }
        Some(DateFields {
            year: self.year(third)?,
            month: second.day_or_month()?,
            day: first.day_or_month()?,
            is_order_open: true,
            is_dotted: mark == b'.',
            is_code: matches!(third, Part::Digits([_, _])) && mark != b'/',
        })
    }

    fn part(&mut self) -> Option<Part<'a>> {
        let digits = self.digits();
        if digits.is_empty() {
            return self.name(&MONTH_NAMES).map(|month| Part::MonthName(month + 1));
        }
        if self.is_file() && ["st", "nd", "rd", "th"].iter().any(|ending| self.eat_text(ending)) {
            return Some(Part::Ordinal(digits));
        }
        Some(Part::Digits(digits))
    }

    fn is_leading_year(&self, part: Part) -> bool {
        self.dialect == Dialect::File { is_year_first: true } || matches!(part, Part::Digits([_, _, _, ..]))
    }

    fn year(&self, part: Part) -> Option<u32> {
        let Part::Digits(digits) = part else { return None };
        let year = number(digits)?;
        match (self.dialect, digits.len()) {
            (Dialect::Sql, 3..) | (_, 4) => Some(year),
            // Two digits stand for the year nearest to 2020, as in PostgreSQL.
            (Dialect::File { .. }, 2) => Some(if year < 70 { 2000 + year } else { 1900 + year }),
            _ => None,
        }
    }

    #[inline(always)]
    fn clock(&mut self) -> Option<Clock> {
        let Sexagesimal { mut hours, minutes, seconds, has_colon } = self.sexagesimal()?;
        if self.is_file() && !has_colon {
            return None;
        }

        let mut micros = i64::from(seconds.unwrap_or(0)) * MICROS_PER_SECOND;
        if self.rest.is_empty() {
            return Some(Clock { hours, minutes: minutes?, micros });
        }

        // Only seconds take a fraction: `08:30.5` is 08:30:30 in ISO 8601, and 00:08:30.5 in PostgreSQL.
        if seconds.is_some() && self.eat(if self.is_file() { b".," } else { b"." }) {
            micros += fraction_micros(self.digits());
        }

        let least_hour = u32::from(self.is_file());
        match self.half_of_day() {
            Some(half) if (least_hour..=12).contains(&hours) => hours = hours % 12 + half * 12,
            None if minutes.is_some() => {}
            _ => return None,
        }
        Some(Clock { hours, minutes: minutes.unwrap_or(0), micros })
    }

    /// 0 for AM, and 1 for PM.
    #[inline(always)]
    fn half_of_day(&mut self) -> Option<u32> {
        if self.is_file() {
            // Browsers and spreadsheets write a narrow no-break space here.
            self.eat_text("\u{202f}");
        }
        self.spaces();

        let [half @ (b'a' | b'A' | b'p' | b'P'), b'm' | b'M', rest @ ..] = self.rest else { return None };
        // In SQL this could be the start of `America/Lima`.
        if !self.is_file() && rest.first().is_some_and(u8::is_ascii_alphabetic) {
            return None;
        }
        self.rest = rest;
        self.spaces();
        Some(u32::from(half.eq_ignore_ascii_case(&b'p')))
    }

    /// Reads to the end of the text, where there must be an offset or nothing.
    #[inline(always)]
    fn last_offset(&mut self) -> Option<Option<i32>> {
        match self.rest {
            [] => Some(None),
            b"Z" | b"z" | b"UTC" | b"GMT" => Some(Some(0)),
            [b'+' | b'-', ..] => self.offset().filter(|_| self.rest.is_empty()).map(Some),
            _ => None,
        }
    }

    /// Reads to the end of the text.
    fn zone_and_era(mut self, mut fields: Fields<'a>) -> Option<Fields<'a>> {
        let mut has_era = false;
        loop {
            self.spaces();
            let has_zone = fields.offset_seconds.is_some() || fields.zone_name.is_some();
            match self.name(&["AD", "BC"]) {
                Some(_) if has_era => return None,
                Some(era) => {
                    has_era = true;
                    fields.is_bc = era == 1;
                }
                None if self.rest.is_empty() => return Some(fields),
                None if has_zone => return None,
                None if matches!(self.rest[0], b'+' | b'-') => fields.offset_seconds = Some(self.offset()?),
                None if self.rest[0].is_ascii_alphabetic() => {
                    let name = self.take(|byte| byte.is_ascii() && byte != b' ');
                    fields.zone_name = Some(str::from_utf8(name).ok()?);
                }
                None => return None,
            }
        }
    }

    #[inline(always)]
    fn offset(&mut self) -> Option<i32> {
        let sign = if self.rest.starts_with(b"-") { -1 } else { 1 };
        self.eat(b"+-");
        let has_two_digit_hours = self.rest.get(2) == Some(&b':');
        let Sexagesimal { hours, minutes, seconds, has_colon } = self.sexagesimal()?;

        // A file has only ISO 8601's forms: not `+5:30`, nor `+053000`.
        let is_iso = if has_colon { has_two_digit_hours } else { seconds.is_none() };
        if self.is_file() && !(is_iso && hours < 16) {
            return None;
        }

        let [minutes, seconds] = [minutes, seconds].map(Option::unwrap_or_default);
        (minutes < 60 && seconds < 60).then_some(sign * (hours * 3600 + minutes * 60 + seconds) as i32)
    }

    /// `HH`, `HH:MM`, `HH:MM:SS`, `HHMM` or `HHMMSS`.
    #[inline(always)]
    fn sexagesimal(&mut self) -> Option<Sexagesimal> {
        // The usual forms need no loops.
        if let [h1, h2, b':', m1, m2, ref rest @ ..] = *self.rest
            && let (Some(hours), minutes @ Some(_)) = (pair(h1, h2), pair(m1, m2))
        {
            let (seconds, rest) = match *rest {
                [b':', s1, s2, ref after @ ..] if let Some(seconds) = pair(s1, s2) => (Some(seconds), after),
                _ => (None, rest),
            };
            if !matches!(rest, [b'0'..=b'9' | b':', ..]) {
                self.rest = rest;
                return Some(Sexagesimal { hours, minutes, seconds, has_colon: true });
            }
        }

        let digits = self.digits();
        let pair_at = |at: usize| number(digits.get(at..at + 2)?);
        if let 4 | 6 = digits.len() {
            return Some(Sexagesimal {
                hours: pair_at(0)?,
                minutes: pair_at(2),
                seconds: pair_at(4),
                has_colon: false,
            });
        }
        if digits.len() > 2 {
            return None;
        }

        let hours = number(digits)?;
        let has_colon = self.eat(b":");
        let minutes = if has_colon { Some(self.sixtieths()?) } else { None };
        let seconds = if has_colon && self.eat(b":") { Some(self.sixtieths()?) } else { None };
        Some(Sexagesimal { hours, minutes, seconds, has_colon })
    }

    /// Minutes or seconds.
    #[inline]
    fn sixtieths(&mut self) -> Option<u32> {
        match *self.digits() {
            [tens, ones] => pair(tens, ones),
            [ones] if !self.is_file() => pair(b'0', ones),
            _ => None,
        }
    }
}

/// The tokens.
impl<'a> Cursor<'a> {
    #[inline]
    fn is_file(&self) -> bool {
        self.dialect != Dialect::Sql
    }

    #[inline]
    fn take(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(self.rest.iter().take_while(|byte| belongs(**byte)).count());
        self.rest = rest;
        taken
    }

    #[inline]
    fn skip(&mut self, any_of: &[u8]) -> &'a [u8] {
        self.take(|byte| any_of.contains(&byte))
    }

    #[inline]
    fn spaces(&mut self) {
        let is_file = self.is_file();
        self.take(|byte| byte == b' ' || (is_file && byte.is_ascii_whitespace()));
    }

    #[inline]
    fn digits(&mut self) -> &'a [u8] {
        self.take(|byte| byte.is_ascii_digit())
    }

    #[inline]
    fn eat(&mut self, any_of: &[u8]) -> bool {
        let is_there = any_of.iter().any(|wanted| self.rest.first() == Some(wanted));
        self.rest = &self.rest[usize::from(is_there)..];
        is_there
    }

    #[inline]
    fn eat_text(&mut self, text: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(text.as_bytes()) else { return false };
        self.rest = rest;
        true
    }

    /// Takes the next word if it is one of `names` or an abbreviation of it, and gives its position among them.
    fn name(&mut self, names: &[&str]) -> Option<u32> {
        let mut ahead = *self;
        let word = ahead.take(|byte| byte.is_ascii_alphabetic());
        if word.is_empty() || (self.is_file() && !ahead.rest.first().is_some_and(|next| SEPARATORS.contains(next))) {
            return None;
        }

        let is_spelled = |name: &&str| {
            let is_long_enough = match self.dialect {
                Dialect::Sql => word.len() >= name.len().min(3),
                Dialect::File { .. } => {
                    word.len() == 3 || word.len() == name.len() || word.eq_ignore_ascii_case(b"sept")
                }
            };
            is_long_enough && name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let position = names.iter().position(is_spelled)?;
        *self = ahead;
        Some(position as u32)
    }
}

#[inline]
fn pair(tens: u8, ones: u8) -> Option<u32> {
    (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| u32::from(tens - b'0') * 10 + u32::from(ones - b'0'))
}

/// `None` if there are no digits, or too many.
#[inline]
fn number(digits: &[u8]) -> Option<u32> {
    digits.first()?;
    digits.iter().try_fold(0_u32, |value, digit| value.checked_mul(10)?.checked_add(u32::from(digit - b'0')))
}

/// The digits after the point of a number of seconds, rounded to microseconds.
#[inline]
fn fraction_micros(digits: &[u8]) -> i64 {
    let tenths = (0..7).fold(0, |value, at| value * 10 + digits.get(at).map_or(0, |digit| i64::from(digit - b'0')));
    (tenths + 5) / 10
}
