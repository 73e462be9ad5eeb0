//! Regular expressions and `SIMILAR TO`.
//!
//! Both are translated for the `regex` crate, whose matching takes time in proportion to the text. That rules out
//! back-references and look-around in a pattern.

use std::str::Chars;

use bvdb_types::parse::quoted;
use bvdb_types::{Result, bail, check_value_size, error};
use regex::{Captures, Match, Regex, RegexBuilder};

use super::like::escape_character;
use super::{length, split_after};
use crate::kernel::Compiled;
use crate::registry::Registry;

/// Adds an overload whose body has `$regexes`, the cache of its call site.
macro_rules! cached {
    ($regexes:ident, $closure:expr) => {
        move || {
            let mut $regexes = Regexes(Compiled::new());
            $closure
        }
    };
}

pub(super) fn register(registry: &mut Registry) {
    register_tests(registry);
    register_searches(registry);
    register_replace(registry);
}

fn register_tests(registry: &mut Registry) {
    registry
        .syntax("similar_to", "text SIMILAR TO pattern [ESCAPE escape]", "LIKE with | * + ? {} () and [].")
        .stateful(cached!(all, move |text: &str, pattern: &str| all.is_similar(text, pattern, "\\")))
        .stateful(cached!(all, move |text: &str, pattern: &str, escape: &str| all.is_similar(text, pattern, escape)));
    for (usage, help, flags, wanted) in [
        ("text ~ pattern", "Whether the regular expression matches anywhere in the text.", "", true),
        ("text ~* pattern", "The same, ignoring case.", "i", true),
        ("text !~ pattern", "Whether the regular expression does not match.", "", false),
        ("text !~* pattern", "The same, ignoring case.", "i", false),
    ] {
        registry
            .operator(usage, help)
            .stateful(cached!(all, move |text: &str, pattern: &str| Ok(
                all.get(pattern, flags)?.is_match(text) == wanted
            )));
    }
    let help = "Whether the regular expression matches. Flags: i ignores case, n makes ^ $ and . heed lines, \
                x allows spaces, q takes the pattern literally.";
    registry
        .scalar("regexp_like(text, pattern [, flags])", help)
        .stateful(cached!(all, move |text: &str, pattern: &str| Ok(all.get(pattern, "")?.is_match(text))))
        .stateful(cached!(all, move |text: &str, pattern: &str, flags: &str| Ok(all
            .get(pattern, flags)?
            .is_match(text))));
}

fn register_searches(registry: &mut Registry) {
    registry
        .scalar("regexp_count(text, pattern [, start [, flags]])", "How many times the pattern matches.")
        .stateful(cached!(all, move |text: &str, pattern: &str| count(all.get(pattern, "")?, text, 1)))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64| count(all.get(pattern, "")?, text, start)))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64, flags: &str| {
            count(all.get(pattern, flags)?, text, start)
        }));
    registry
        .scalar("regexp_instr(text, pattern [, start [, n]])", "The position of the nth match, or 0.")
        .stateful(cached!(all, move |text: &str, pattern: &str| position(all.get(pattern, "")?, text, 1, 1)))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64| position(
            all.get(pattern, "")?,
            text,
            start,
            1
        )))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64, n: i64| {
            position(all.get(pattern, "")?, text, start, n)
        }));
    registry
        .scalar("regexp_substr(text, pattern [, start [, n [, flags [, group]]]])", "The nth match, or NULL.")
        .stateful(cached!(all, move |text: &str, pattern: &str| part(all.get(pattern, "")?, text, 1, 1, 0)))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64| part(
            all.get(pattern, "")?,
            text,
            start,
            1,
            0
        )))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64, n: i64| {
            part(all.get(pattern, "")?, text, start, n, 0)
        }))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64, n: i64, flags: &str| {
            part(all.get(pattern, flags)?, text, start, n, 0)
        }))
        .stateful(cached!(all, move |text: &str, pattern: &str, start: i64, n: i64, flags: &str, group: i64| {
            part(all.get(pattern, flags)?, text, start, n, group)
        }));
    registry
        .scalar("substring(text, pattern)", "SUBSTRING(text FROM pattern): the first match, or its first group.")
        .stateful(cached!(all, move |text: &str, pattern: &str| {
            let regex = all.get(pattern, "")?;
            part(regex, text, 1, 1, i64::from(regex.captures_len() > 1))
        }));
    registry
        .scalar("regexp_extract(text, pattern [, group])", "The first match or a group of it, or the empty text.")
        .stateful(cached!(all, move |text: &str, pattern: &str| {
            Ok(part(all.get(pattern, "")?, text, 1, 1, 0)?.unwrap_or_default())
        }))
        .stateful(cached!(all, move |text: &str, pattern: &str, group: i64| {
            Ok(part(all.get(pattern, "")?, text, 1, 1, group)?.unwrap_or_default())
        }));
}

fn register_replace(registry: &mut Registry) {
    let help = "Replaces the first match; or the nth; or all, with the flag g or with n = 0. \
                In the replacement, \\1 to \\9 are groups and \\& is the match.";
    registry
        .scalar("regexp_replace(text, pattern, replacement [, start, n] [, flags])", help)
        .stateful(cached!(all, move |text: &str, pattern: &str, new: &str| replace(
            all.get(pattern, "")?,
            text,
            new,
            1,
            1
        )))
        .stateful(cached!(all, move |text: &str, pattern: &str, new: &str, flags: &str| {
            replace(all.get_for_replacing(pattern, flags)?, text, new, 1, i64::from(!flags.contains('g')))
        }))
        .stateful(cached!(all, move |text: &str, pattern: &str, new: &str, start: i64, n: i64| {
            replace(all.get(pattern, "")?, text, new, start, n)
        }))
        .stateful(cached!(all, move |text: &str, pattern: &str, new: &str, start: i64, n: i64, flags: &str| {
            replace(all.get_for_replacing(pattern, flags)?, text, new, start, n)
        }));
}

struct Regexes(Compiled<Regex>);

impl Regexes {
    fn get(&mut self, pattern: &str, flags: &str) -> Result<&Regex> {
        Ok(self.0.get(pattern, flags, || compile_regex(pattern, flags))?)
    }

    fn get_for_replacing(&mut self, pattern: &str, flags: &str) -> Result<&Regex> {
        Ok(self.0.get(pattern, flags, || compile_regex(pattern, &flags.replace('g', "")))?)
    }

    fn is_similar(&mut self, text: &str, pattern: &str, escape: &str) -> Result<bool> {
        let compile = || compile_regex(&similar_to_regex(pattern, escape_character(escape)?), "");
        Ok(self.0.get(pattern, escape, compile)?.is_match(text))
    }
}

pub(crate) fn compile_regex(pattern: &str, flags: &str) -> Result<Regex> {
    const MAX_PATTERN_BYTES: usize = 1 << 20;
    const MAX_NESTING: u32 = 100;
    if pattern.len() > MAX_PATTERN_BYTES {
        bail!(LimitExceeded, "a regular expression holds at most {} MB", MAX_PATTERN_BYTES >> 20);
    }
    let mut builder = RegexBuilder::new(&if flags.contains('q') { regex::escape(pattern) } else { translate(pattern) });
    builder.dot_matches_new_line(true).nest_limit(MAX_NESTING);
    for flag in flags.chars() {
        match flag {
            'i' | 'c' => builder.case_insensitive(flag == 'i'),
            'n' | 'm' | 's' | 'p' | 'w' => {
                builder.multi_line("nmw".contains(flag)).dot_matches_new_line("sw".contains(flag))
            }
            'x' | 't' => builder.ignore_whitespace(flag == 'x'),
            'q' => continue,
            _ => bail!(InvalidValue, "invalid regular expression flag \"{flag}\""),
        };
    }
    builder.build().map_err(|cause| {
        // The last line says what is wrong; those before it draw the translated pattern.
        let cause = cause.to_string();
        let reason = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
        error!(InvalidValue, "invalid regular expression {}: {reason}", quoted(pattern))
    })
}

/// From PostgreSQL's dialect to that of the `regex` crate.
fn translate(pattern: &str) -> String {
    let (mut out, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => match characters.next() {
                Some('m') => out.push_str(r"\b{start}"),
                Some('M') => out.push_str(r"\b{end}"),
                Some('y') => out.push_str(r"\b"),
                Some('Y') => out.push_str(r"\B"),
                Some('Z') => out.push_str(r"\z"),
                Some(plain) if "<>".contains(plain) || !plain.is_ascii() => out.push(plain),
                Some(class @ ('p' | 'P' | 'x')) if characters.as_str().starts_with('{') => {
                    out.extend(['\\', class].into_iter().chain(characters.next()));
                }
                escaped => out.extend(std::iter::once('\\').chain(escaped)),
            },
            '{' if !characters.as_str().starts_with(|next: char| next.is_ascii_digit()) => out.push_str(r"\{"),
            '[' => translate_bracket(&mut characters, &mut out),
            _ => out.push(character),
        }
    }
    out
}

/// Copies the rest of `[...]`. There `[`, `&` and `~` are plain characters, and named classes cover all of Unicode.
fn translate_bracket(characters: &mut Chars<'_>, out: &mut String) {
    const CLASSES: [(&str, &str); 4] = [
        (":alpha:]", r"\p{Alphabetic}"),
        (":alnum:]", r"\p{Alphabetic}0-9"),
        (":upper:]", r"\p{Uppercase}"),
        (":lower:]", r"\p{Lowercase}"),
    ];
    out.push('[');
    for leading in ['^', ']'] {
        if characters.as_str().starts_with(leading) {
            out.extend(characters.next());
        }
    }
    while let Some(character) = characters.next() {
        let rest = characters.as_str();
        match character {
            ']' => return out.push(']'),
            '[' if rest.starts_with(':') => {
                let (name, after) = rest.split_at(rest.find(']').map_or(rest.len(), |end| end + 1));
                match CLASSES.iter().find(|(known, _)| *known == name) {
                    Some((_, class)) => out.push_str(class),
                    None => out.extend(["[", name]),
                }
                *characters = after.chars();
            }
            '\\' => out.extend(std::iter::once('\\').chain(characters.next())),
            '[' | '&' | '~' | ' ' | '#' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
}

fn similar_to_regex(pattern: &str, escape: Option<char>) -> String {
    let (mut out, mut characters, mut is_in_bracket) = (String::from("^(?:"), pattern.chars(), false);
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => out.extend(characters.next().into_iter().flat_map(|next| ['\\', next])),
            '\\' => out.push_str(r"\\"),
            '[' | ']' => {
                is_in_bracket = character == '[';
                out.push(character);
            }
            _ if is_in_bracket => out.push(character),
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '.' | '^' | '$' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    out + ")$"
}

/// The matches from character position `start` on. An empty match may follow another match at once.
fn matches<'a>(regex: &'a Regex, text: &'a str, start: i64) -> Result<impl Iterator<Item = Match<'a>>> {
    if start < 1 {
        bail!(InvalidValue, "the start of a search must be at least 1");
    }
    let is_beyond = start > 1 && start - 1 > length(text);
    let mut offset = Some(split_after(text, start - 1).0.len()).filter(|_| !is_beyond);
    Ok(std::iter::from_fn(move || {
        let found = regex.find_at(text, offset?)?;
        let step = if found.is_empty() { text[found.end()..].chars().next().map(char::len_utf8) } else { Some(0) };
        offset = step.map(|step| found.end() + step);
        Some(found)
    }))
}

fn nth_match<'a>(regex: &'a Regex, text: &'a str, start: i64, n: i64) -> Result<Option<Match<'a>>> {
    if n < 1 {
        bail!(InvalidValue, "the number of a match must be at least 1");
    }
    Ok(matches(regex, text, start)?.nth(usize::try_from(n - 1).unwrap_or(usize::MAX)))
}

fn count(regex: &Regex, text: &str, start: i64) -> Result<i64> {
    Ok(matches(regex, text, start)?.count() as i64)
}

fn position(regex: &Regex, text: &str, start: i64, n: i64) -> Result<i64> {
    Ok(nth_match(regex, text, start, n)?.map_or(0, |found| length(&text[..found.start()]) + 1))
}

fn part(regex: &Regex, text: &str, start: i64, n: i64, group: i64) -> Result<Option<String>> {
    let group =
        usize::try_from(group).map_err(|_| error!(InvalidValue, "the number of a group must not be negative"))?;
    let of_group = |whole: Match<'_>| regex.captures_at(text, whole.start())?.get(group);
    let found =
        nth_match(regex, text, start, n)?.and_then(|whole| if group == 0 { Some(whole) } else { of_group(whole) });
    Ok(found.map(|found| found.as_str().to_owned()))
}

/// Replaces the nth match, or all if `n` is 0.
fn replace(regex: &Regex, text: &str, replacement: &str, start: i64, n: i64) -> Result<String> {
    let (mut out, mut copied) = (String::new(), 0);
    let mut replace_one = |found: Match<'_>| {
        out.push_str(&text[copied..found.start()]);
        copied = found.end();
        let groups = if replacement.contains('\\') { regex.captures_at(text, found.start()) } else { None };
        expand(replacement, groups.as_ref(), &mut out)
    };
    if n == 0 {
        matches(regex, text, start)?.try_for_each(replace_one)?;
    } else {
        nth_match(regex, text, start, n)?.map(&mut replace_one).transpose()?;
    }
    Ok(out + &text[copied..])
}

fn expand(mut replacement: &str, groups: Option<&Captures<'_>>, out: &mut String) -> Result<()> {
    let group = |number: u8| groups.and_then(|groups| groups.get(number.into())).map_or("", |found| found.as_str());
    while let Some((before, after)) = replacement.split_once('\\') {
        let (inserted, width) = match after.as_bytes().first() {
            Some(digit @ b'1'..=b'9') => (group(digit - b'0'), 1),
            Some(b'&') => (group(0), 1),
            next => ("\\", usize::from(next == Some(&b'\\'))),
        };
        out.extend([before, inserted]);
        check_value_size(out.len())?;
        replacement = &after[width..];
    }
    out.push_str(replacement);
    check_value_size(out.len())
}
