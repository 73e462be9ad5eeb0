//! What Tab offers: commands, files inside quotes, tables after `FROM`, and elsewhere columns, keywords and functions.

use bvdb::{Connection, quote_identifier};
use rustyline::completion::{FilenameCompleter, Pair};

use super::highlight::{is_word_character, tokens};
use super::keywords::keywords;
use crate::commands::{COMMANDS, format_names};
use crate::text::{Style, escaped, is_unsafe};

const BEFORE_TABLES: [&str; 9] =
    ["from", "join", "into", "update", "table", "copy", "describe", "truncate", "references"];

/// Where the word at `at` starts, and what it may become.
pub fn complete(earlier: &str, line: &str, at: usize, connection: &Connection) -> (usize, Vec<Pair>) {
    let before = &line[..at];
    let start = before.trim_end_matches(is_word_character).len();
    let files = || FilenameCompleter::new().complete_path(line, at).unwrap_or_default();
    if earlier.is_empty() && before.starts_with('.') {
        let candidates = match before.split_once(' ') {
            None => return (0, offer(before, COMMANDS.iter().map(|command| command.name.to_owned()))),
            Some((".import", rest)) if !rest.trim_start().contains(' ') => return files(),
            Some((".backup" | ".once" | ".open" | ".output" | ".read", _)) => return files(),
            Some((".mode", _)) => format_names().collect(),
            Some((".bail" | ".headers" | ".timer", _)) => vec!["on".into(), "off".into()],
            Some((".help", _)) => {
                function_names().chain(COMMANDS.iter().map(|command| command.name[1..].to_owned())).collect()
            }
            Some((".map", _)) => return (start, complete_sql(line, &before[..start], &before[start..], connection)),
            Some(_) => Names::read(connection).tables(),
        };
        return (start, offer(&before[start..], candidates.into_iter()));
    }
    let lead = [earlier, &before[..start]].concat();
    match tokens(&lead).last() {
        Some((_, string, Some(Style::String))) if string.len() == 1 || !string.ends_with('\'') => files(),
        _ => (start, complete_sql(&[earlier, line].concat(), &lead, &before[start..], connection)),
    }
}

/// `lead` is the part of `statement` before `prefix`.
fn complete_sql(statement: &str, lead: &str, prefix: &str, connection: &Connection) -> Vec<Pair> {
    let names = Names::read(connection);
    let previous = lead.trim_end().rsplit(|c| !is_word_character(c)).next().unwrap_or_default().to_lowercase();
    if BEFORE_TABLES.contains(&previous.as_str()) {
        let tables = offer(prefix, names.tables().into_iter());
        if !tables.is_empty() {
            return tables;
        }
    }
    let words: Vec<String> = statement.split(|c| !is_word_character(c)).map(str::to_lowercase).collect();
    let columns = names.columns_of(&words);
    if lead.ends_with('.') || prefix.is_empty() {
        return offer(prefix, columns.into_iter());
    }
    let is_lower = !prefix.contains(char::is_uppercase);
    let keywords = keywords().map(|keyword| if is_lower { keyword.to_lowercase() } else { keyword.to_owned() });
    if lead.trim().is_empty() {
        return offer(prefix, keywords);
    }
    // The user's own names are the likelier, and the hundreds of functions would bury them.
    let own = offer(prefix, columns.into_iter().chain(names.tables()).chain(keywords));
    if own.is_empty() { offer(prefix, function_names()) } else { own }
}

fn function_names() -> impl Iterator<Item = String> {
    bvdb::functions().map(|function| function.name().to_owned()).filter(|name| name.starts_with(char::is_alphabetic))
}

fn offer(prefix: &str, candidates: impl Iterator<Item = String>) -> Vec<Pair> {
    let prefix = prefix.to_lowercase();
    let mut found: Vec<String> = candidates
        .filter(|name| name.trim_start_matches('"').to_lowercase().starts_with(&prefix) && !name.contains(is_unsafe))
        .collect();
    found.sort_by_key(|name| name.to_lowercase());
    found.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    found.into_iter().map(|name| Pair { display: escaped(&name).into_owned(), replacement: name }).collect()
}

/// Every table's name beside each of its columns'.
struct Names(Vec<(String, String)>);

impl Names {
    /// If the catalog cannot be read, no names are offered.
    fn read(connection: &Connection) -> Self {
        let read = || -> bvdb::Result<_> {
            let mut statement =
                connection.prepare_cached("SELECT table_name, column_name FROM information_schema.columns")?;
            statement.query_map((), |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        };
        Self(read().unwrap_or_default())
    }

    fn tables(&self) -> Vec<String> {
        self.0.iter().map(|(table, _)| quote_identifier(table).into_owned()).collect()
    }

    /// The columns of the tables among `words`, or if there is none yet, of all.
    fn columns_of(&self, words: &[String]) -> Vec<String> {
        let is_named = |(table, _): &&(String, String)| words.contains(&table.to_lowercase());
        let has_named = self.0.iter().any(|pair| is_named(&pair));
        self.0
            .iter()
            .filter(|pair| !has_named || is_named(pair))
            .map(|(_, column)| quote_identifier(column).into_owned())
            .collect()
    }
}
