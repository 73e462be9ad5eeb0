//! PostgreSQL's templates for times, such as `YYYY-MM-DD HH24:MI`, which `to_char` and `to_timestamp` share.

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Code {
    /// The last so many digits of the year; all of them if 4.
    Year(u32),
    IsoYear(u32),
    YearWithComma,
    Century,
    Quarter,
    Month,
    IsoWeek,
    WeekOfYear,
    WeekOfMonth,
    Day,
    DayOfYear,
    IsoDayOfYear,
    Weekday,
    IsoWeekday,
    Julian,
    Hour24,
    Hour12,
    Minute,
    Second,
    SecondOfDay,
    /// So many digits of a second.
    Fraction(u32),
    MonthName {
        is_short: bool,
    },
    DayName {
        is_short: bool,
    },
    RomanMonth,
    Meridiem {
        has_dots: bool,
    },
    Era {
        has_dots: bool,
    },
    ZoneName,
    Offset,
    OffsetHours,
    OffsetMinutes,
}

/// A longer code stands before any that it begins with.
const CODES: [(&str, Code); 53] = [
    ("Y,YYY", Code::YearWithComma),
    ("YYYY", Code::Year(4)),
    ("YYY", Code::Year(3)),
    ("YY", Code::Year(2)),
    ("Y", Code::Year(1)),
    ("IYYY", Code::IsoYear(4)),
    ("IYY", Code::IsoYear(3)),
    ("IY", Code::IsoYear(2)),
    ("IW", Code::IsoWeek),
    ("IDDD", Code::IsoDayOfYear),
    ("ID", Code::IsoWeekday),
    ("I", Code::IsoYear(1)),
    ("CC", Code::Century),
    ("Q", Code::Quarter),
    ("MONTH", Code::MonthName { is_short: false }),
    ("MON", Code::MonthName { is_short: true }),
    ("MM", Code::Month),
    ("MI", Code::Minute),
    ("MS", Code::Fraction(3)),
    ("US", Code::Fraction(6)),
    ("FF1", Code::Fraction(1)),
    ("FF2", Code::Fraction(2)),
    ("FF3", Code::Fraction(3)),
    ("FF4", Code::Fraction(4)),
    ("FF5", Code::Fraction(5)),
    ("FF6", Code::Fraction(6)),
    ("WW", Code::WeekOfYear),
    ("W", Code::WeekOfMonth),
    ("DAY", Code::DayName { is_short: false }),
    ("DY", Code::DayName { is_short: true }),
    ("DDD", Code::DayOfYear),
    ("DD", Code::Day),
    ("D", Code::Weekday),
    ("J", Code::Julian),
    ("HH24", Code::Hour24),
    ("HH12", Code::Hour12),
    ("HH", Code::Hour12),
    ("SSSSS", Code::SecondOfDay),
    ("SSSS", Code::SecondOfDay),
    ("SS", Code::Second),
    ("RM", Code::RomanMonth),
    ("AM", Code::Meridiem { has_dots: false }),
    ("PM", Code::Meridiem { has_dots: false }),
    ("A.M.", Code::Meridiem { has_dots: true }),
    ("P.M.", Code::Meridiem { has_dots: true }),
    ("AD", Code::Era { has_dots: false }),
    ("BC", Code::Era { has_dots: false }),
    ("A.D.", Code::Era { has_dots: true }),
    ("B.C.", Code::Era { has_dots: true }),
    ("TZH", Code::OffsetHours),
    ("TZM", Code::OffsetMinutes),
    ("TZ", Code::ZoneName),
    ("OF", Code::Offset),
];

pub(super) const ROMAN_MONTHS: [&str; 12] = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

impl Code {
    /// How many digits the code shows, if it is a number.
    pub fn width(self) -> Option<usize> {
        use Code::*;
        match self {
            Year(digits) | IsoYear(digits) | Fraction(digits) => Some(digits as usize),
            Quarter | WeekOfMonth | Weekday | IsoWeekday | Julian | SecondOfDay => Some(1),
            Century | Month | IsoWeek | WeekOfYear | Day | Hour24 | Hour12 | Minute | Second | OffsetMinutes => Some(2),
            DayOfYear | IsoDayOfYear => Some(3),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        CODES.iter().find(|(_, code)| *code == self).map_or("", |(name, _)| name)
    }
}

/// A code is written in the case in which it is to be shown.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Case {
    Upper,
    Capital,
    Lower,
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub code: Code,
    pub case: Case,
    /// The prefix `FM`: no padding.
    pub is_trimmed: bool,
    /// The suffix `TH` or `th`.
    pub ordinal: Option<Case>,
}

#[derive(Clone, Copy)]
pub(super) enum Item {
    Slot(Slot),
    Literal(char),
}

pub(super) fn parse(template: &str) -> Vec<Item> {
    let (mut items, mut rest, mut is_quoted) = (Vec::new(), template, false);
    while let Some(first) = rest.chars().next() {
        if let Some((slot, after)) = slot(rest).filter(|_| !is_quoted) {
            items.push(Item::Slot(slot));
            rest = after;
            continue;
        }
        rest = &rest[first.len_utf8()..];
        match (first, rest.chars().next()) {
            ('"', _) => is_quoted = !is_quoted,
            ('\\', Some(escaped)) if is_quoted || escaped == '"' => {
                items.push(Item::Literal(escaped));
                rest = &rest[escaped.len_utf8()..];
            }
            ('F', Some('X')) | ('f', Some('x')) if !is_quoted => rest = &rest[1..],
            _ => items.push(Item::Literal(first)),
        }
    }
    items
}

/// Whether a date's text in this template depends on the time zone. The hour does, since clocks may skip midnight.
pub fn template_needs_zone(template: &str) -> bool {
    use Code::*;
    parse(template).iter().any(|item| {
        matches!(item, Item::Slot(slot)
            if matches!(slot.code, ZoneName | Offset | OffsetHours | OffsetMinutes | Hour24 | Hour12 | SecondOfDay))
    })
}

/// The slot with which the text begins, and what follows it.
fn slot(text: &str) -> Option<(Slot, &str)> {
    let trimmed = ["FM", "fm", "TM", "tm"].iter().find_map(|prefix| text.strip_prefix(prefix));
    let text = trimmed.unwrap_or(text);
    let (code, case, rest) = CODES.iter().find_map(|(name, code)| {
        let (written, rest) =
            text.split_at_checked(name.len()).filter(|(written, _)| written.eq_ignore_ascii_case(name))?;
        let case = match written.bytes().rposition(|letter| letter.is_ascii_uppercase()) {
            _ if written == *name => Case::Upper,
            None => Case::Lower,
            Some(0) if matches!(code, Code::MonthName { .. } | Code::DayName { .. }) => Case::Capital,
            Some(_) => return None,
        };
        Some((*code, case, rest))
    })?;
    let ordinal = [("TH", Case::Upper), ("th", Case::Lower)].into_iter().find(|(suffix, _)| rest.starts_with(suffix));
    let slot = Slot { code, case, is_trimmed: trimmed.is_some(), ordinal: ordinal.map(|(_, case)| case) };
    Some((slot, &rest[ordinal.map_or(0, |(suffix, _)| suffix.len())..]))
}
