//! `LIKE` and `ILIKE`.
//!
//! The `%` signs cut a pattern into segments of fixed length. The first must match at the start of the text and the
//! last at its end. Each one between is placed as early as it can be, which leaves the most room for the rest, so
//! there is no backtracking.

use bvdb_types::{Interrupt, Result, bail};
use memchr::memmem::Finder;

use super::write_lower;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::{Context, Volatility};

pub(super) fn register(registry: &mut Registry) {
    let like = "In the pattern, % matches any characters and _ one. The escape is \\ by default.";
    for (name, usage, help, operator, ignores_case) in [
        ("like", "text LIKE pattern [ESCAPE escape]", like, "~~", false),
        ("ilike", "text ILIKE pattern [ESCAPE escape]", "The same, ignoring case.", "~~*", true),
    ] {
        // The context is only for its interrupt.
        registry
            .syntax(name, usage, help)
            .alias(operator)
            .stateful(move || {
                let mut matcher = Matcher::new(ignores_case);
                move |text: &str, pattern: &str, context: &Context| matcher.matches(text, pattern, "\\", context)
            })
            .volatility(Volatility::Immutable)
            .stateful(move || {
                let mut matcher = Matcher::new(ignores_case);
                move |text: &str, pattern: &str, escape: &str, context: &Context| {
                    matcher.matches(text, pattern, escape, context)
                }
            })
            .volatility(Volatility::Immutable);
    }
}

/// The text with which every match of a `LIKE` pattern begins, and whether every text that begins so is a match.
pub fn like_prefix(pattern: &str, escape: Option<char>) -> (String, bool) {
    let Ok(segments) = segments(pattern, escape) else { return (String::new(), false) };
    let is_whole_test = segments.len() > 1 && segments[0].len() == 1 && segments[1..].iter().all(|rest| rest == &[""]);
    (segments[0][0].clone(), is_whole_test)
}

/// Texts that every match of a `LIKE` pattern contains. None if the pattern or its escape is malformed.
pub fn like_literals(pattern: &str, escape: &str) -> Vec<String> {
    let segments = escape_character(escape).and_then(|escape| segments(pattern, escape));
    segments.into_iter().flatten().flatten().filter(|literal| !literal.is_empty()).collect()
}

pub(super) fn escape_character(escape: &str) -> Result<Option<char>> {
    if escape.chars().nth(1).is_some() {
        bail!(InvalidValue, "the escape of a pattern must be one character or none");
    }
    Ok(escape.chars().next())
}

/// One or more literal texts, with any one character between each two.
type Segment = Vec<String>;

fn segments(pattern: &str, escape: Option<char>) -> Result<Vec<Segment>> {
    let (mut segments, mut segment, mut literal) = (Vec::new(), Vec::new(), String::new());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                Some(escaped) => literal.push(escaped),
                None => bail!(InvalidValue, "a LIKE pattern must not end with its escape character"),
            },
            '_' => segment.push(std::mem::take(&mut literal)),
            '%' => {
                segment.push(std::mem::take(&mut literal));
                segments.push(std::mem::take(&mut segment));
            }
            _ => literal.push(character),
        }
    }
    segment.push(literal);
    segments.push(segment);
    Ok(segments)
}

/// What follows the segment, if the text begins with it. Most literals are empty, and comparing those is not free.
fn strip_start<'a>(segment: &[String], text: &'a str) -> Option<&'a str> {
    let strip =
        |rest: &'a str, literal: &String| if literal.is_empty() { Some(rest) } else { rest.strip_prefix(literal) };
    let (first, others) = segment.split_first()?;
    others.iter().try_fold(strip(text, first)?, |rest, literal| strip(rest.strip_prefix(|_| true)?, literal))
}

fn strip_end<'a>(segment: &[String], text: &'a str) -> Option<&'a str> {
    let strip =
        |rest: &'a str, literal: &String| if literal.is_empty() { Some(rest) } else { rest.strip_suffix(literal) };
    let (last, others) = segment.split_last()?;
    others.iter().try_rfold(strip(text, last)?, |rest, literal| strip(rest.strip_suffix(|_| true)?, literal))
}

struct Pattern {
    first: Segment,
    /// Each with a finder of its first literal.
    middle: Vec<(Segment, Finder<'static>)>,
    /// `None` if there is no `%`.
    last: Option<Segment>,
}

impl Pattern {
    fn new(pattern: &str, escape: &str, ignores_case: bool) -> Result<Self> {
        let mut segments = segments(pattern, escape_character(escape)?)?;
        for literal in segments.iter_mut().flatten().filter(|_| ignores_case) {
            let original = std::mem::take(literal);
            write_lower(literal, &original);
        }
        let first = segments.remove(0);
        let last = segments.pop();
        let with_finder = |segment: Segment| {
            let finder = Finder::new(&segment[0]).into_owned();
            (segment, finder)
        };
        Ok(Self {
            first,
            middle: segments.into_iter().filter(|segment| segment != &[""]).map(with_finder).collect(),
            last,
        })
    }

    fn matches(&self, text: &str, interrupt: &Interrupt) -> Result<bool> {
        let rest = strip_start(&self.first, text);
        let Some(last) = &self.last else { return Ok(rest.is_some_and(str::is_empty)) };
        let Some(mut rest) = rest.and_then(|rest| strip_end(last, rest)) else { return Ok(false) };
        for (segment, finder) in &self.middle {
            rest = loop {
                let Some(offset) = finder.find(rest.as_bytes()) else { return Ok(false) };
                match (strip_start(segment, &rest[offset..]), rest[offset..].strip_prefix(|_| true)) {
                    (Some(after), _) => break after,
                    (None, Some(further)) => rest = further,
                    (None, None) => return Ok(false),
                }
                interrupt.check()?;
            };
        }
        Ok(true)
    }
}

struct Matcher {
    ignores_case: bool,
    compiled: Compiled<Pattern>,
    lowered: String,
}

impl Matcher {
    fn new(ignores_case: bool) -> Self {
        Self { ignores_case, compiled: Compiled::new(), lowered: String::new() }
    }

    fn matches(&mut self, text: &str, pattern: &str, escape: &str, context: &Context) -> Result<bool> {
        let pattern = self.compiled.get(pattern, escape, || Pattern::new(pattern, escape, self.ignores_case))?;
        if !self.ignores_case {
            return pattern.matches(text, &context.interrupt);
        }
        self.lowered.clear();
        write_lower(&mut self.lowered, text);
        pattern.matches(&self.lowered, &context.interrupt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_definition(text: &[char], pattern: &[char]) -> bool {
        match (pattern, text) {
            ([], _) => text.is_empty(),
            (['%', rest @ ..], _) => (0..=text.len()).any(|skipped| by_definition(&text[skipped..], rest)),
            ([wanted, rest @ ..], [found, others @ ..]) => {
                (*wanted == '_' || wanted == found) && by_definition(others, rest)
            }
            (_, []) => false,
        }
    }

    #[test]
    fn matching_and_prefixes_agree_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = |alphabet: &[char]| -> Vec<char> {
            (0..random.usize(..7)).map(|_| alphabet[random.usize(..alphabet.len())]).collect()
        };
        for _ in 0..20_000 {
            let (text, pattern) = (draw(&['a', 'é']), draw(&['a', 'é', '%', '_']));
            let expected = by_definition(&text, &pattern);
            let (text, pattern) = (String::from_iter(text), String::from_iter(pattern));
            let found = Matcher::new(false).matches(&text, &pattern, "", &Context::default());
            assert_eq!(found, Ok(expected), "{text} LIKE {pattern}");
            let (prefix, is_whole_test) = like_prefix(&pattern, None);
            assert!(text.starts_with(&prefix) == expected || !(expected || is_whole_test), "{text} LIKE {pattern}");
        }
    }
}
