//! Which words are special.
//!
//! `sqlparser` knows the keywords of a dozen databases. All but those of our query grammar are made plain words before
//! parsing, so that `top`, `value` and `start` are good names and foreign syntax is never half understood. Our own
//! statements are matched by spelling and need no keywords.

use std::borrow::Cow;

use sqlparser::keywords::ALL_KEYWORDS;
use sqlparser::keywords::Keyword::{self, *};

/// Words that are names only in quotes.
#[rustfmt::skip]
const RESERVED: &[Keyword] = &[
    ALL, AND, ANY, AS, BETWEEN, CASE, CAST, CHECK, CONSTRAINT, CROSS, CURRENT_DATE, CURRENT_TIME, CURRENT_TIMESTAMP,
    DEFAULT, DISTINCT, ELSE, EXCEPT, EXISTS, FALSE, FOR, FOREIGN, FROM, GROUP, HAVING, ILIKE, IN, INNER, INTERSECT, INTO,
    IS, JOIN, LATERAL, LIKE, LIMIT, LOCALTIME, LOCALTIMESTAMP, NATURAL, NOT, NULL, ON, OR, ORDER, OUTER, PRIMARY,
    RETURNING, SELECT, SOME, TABLE, THEN, TRUE, UNION, UNIQUE, USING, VALUES, WHEN, WHERE, WITH,
];

/// Words that are names, but not aliases without `AS`, because a clause may start with them.
const CLAUSE_STARTERS: &[Keyword] =
    &[END, FETCH, FULL, GLOBAL, LEFT, OFFSET, QUALIFY, RIGHT, SET, SEMI, ANTI, TABLESAMPLE, WINDOW];

/// Words that mean something in some place of a query, and are names elsewhere.
#[rustfmt::skip]
const CONTEXTUAL: &[Keyword] = &[
    ASC, AT, BOTH, BY, CENTURY, COLLATE, CUBE, CURRENT, DAY, DAYS, DECADE, DESC, DOW, DOY, EPOCH, ESCAPE,
    EXTRACT, FILTER, FIRST, FOLLOWING, GROUPING, GROUPS, HOUR, HOURS, IGNORE, INTERVAL, ISODOW, ISOYEAR, JULIAN, LAST,
    LEADING, MATERIALIZED, MICROSECOND, MICROSECONDS, MILLENNIUM, MILLISECOND, MILLISECONDS, MINUTE, MINUTES, MONTH,
    MONTHS, NEXT, NO, NOTNULL, NULLS, OF, ONLY, ORDINALITY, OVER, OVERLAY, PARTITION, PLACING, POSITION,
    PRECEDING, QUARTER, RANGE, RECURSIVE, RESPECT, ROLLUP, ROW, ROWS, SECOND, SECONDS, SETS, SIMILAR, SUBSTRING,
    SYSTEM_TIME, TIES, TIME, TIMEZONE, TIMEZONE_HOUR, TIMEZONE_MINUTE, TO, TRAILING, TRIM, TRY_CAST, UNBOUNDED, UNKNOWN,
    WEEK, WEEKS, WITHIN, YEAR, YEARS, ZONE,
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Reserved,
    ClauseStarter,
    Contextual,
    Plain,
}

/// The three lists by a keyword's number, since every word of every statement is looked up. `NoKeyword` comes on top.
static CLASSES: [Class; ALL_KEYWORDS.len() + 1] = {
    let mut classes = [Class::Plain; ALL_KEYWORDS.len() + 1];
    classify(&mut classes, RESERVED, Class::Reserved);
    classify(&mut classes, CLAUSE_STARTERS, Class::ClauseStarter);
    classify(&mut classes, CONTEXTUAL, Class::Contextual);
    classes
};

const fn classify(classes: &mut [Class], mut keywords: &[Keyword], class: Class) {
    while let [keyword, rest @ ..] = keywords {
        classes[*keyword as usize] = class;
        keywords = rest;
    }
}

pub(crate) fn is_reserved(keyword: Keyword) -> bool {
    CLASSES[keyword as usize] == Class::Reserved
}

pub(crate) fn can_be_bare_alias(keyword: Keyword) -> bool {
    matches!(CLASSES[keyword as usize], Class::Contextual | Class::Plain)
}

/// `GLOBAL` is left out: only `ASOF` becomes it.
pub(crate) fn is_in_grammar(keyword: Keyword) -> bool {
    keyword != GLOBAL && CLASSES[keyword as usize] != Class::Plain
}

/// A name as SQL, in quotes if it needs them.
pub fn quote_name(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
    let is_special = || {
        let spelled_words = ["ASOF", "COLUMN", "HISTORY", "IF", "INTERVAL", "ISNULL", "PERIOD"];
        spelled_words.iter().any(|word| word.eq_ignore_ascii_case(name))
            || matches!(crate::Token::make_word(name, None), crate::Token::Word(word) if !can_be_bare_alias(word.keyword))
    };
    if is_plain && !is_special() { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

/// A text as an SQL string on one line. Control characters are escaped, so that no editor or terminal alters them.
pub fn quote_text(text: &str) -> String {
    if !text.contains(char::is_control) {
        return format!("'{}'", text.replace('\'', "''"));
    }
    let mut quoted = String::from("U&'");
    for character in text.chars() {
        match character {
            '\'' | '\\' => quoted.extend([character; 2]),
            _ if character.is_control() => quoted += &format!("\\{:04X}", u32::from(character)),
            _ => quoted.push(character),
        }
    }
    quoted + "'"
}
