//! The spellings that only `pg_dump` and `psql` use.

use bvdb_types::{GeometryKind, Result, error};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::splice;
use crate::tokens::{Tokens, is_word};

/// Accepts the commands with which a dump guards itself against being taken for others, and refuses those others.
pub(crate) fn check_command(line: &str) -> Result<()> {
    match line.split_whitespace().next().unwrap_or_default() {
        "\\restrict" | "\\unrestrict" => Ok(()),
        "\\connect" => {
            Err(error!(Unsupported, "\\connect is not supported").with_hint("dump one database, without --create"))
        }
        "\\." => Err(error!(Syntax, "syntax error: \\. ends the rows of a COPY, and none is running")),
        other => {
            Err(error!(Syntax, "syntax error: {other:.40} is a command of psql")
                .with_hint("the shell's start with a dot"))
        }
    }
}

/// The statement with each `geometry(PointZ, 4326)` and the like made a geometry of any kind, which alone keeps Z and M.
/// `None` if it has no such type.
pub fn without_dimensions(sql: &str) -> Option<String> {
    let tokens = Tokens::of(sql).ok()?.list;
    let mut edits = Vec::new();
    for [period, name, open, kind] in tokens.array_windows() {
        if let (Token::Period, Token::Word(name), Token::LParen, Token::Word(word)) =
            (&period.token, &name.token, &open.token, &kind.token)
            && ["geometry", "geography"].contains(&name.value.as_str())
            && word.value.ends_with(['Z', 'M'])
            && (word.value.starts_with("Geometry")
                || GeometryKind::from_name(word.value.trim_end_matches(['Z', 'M'])).is_some())
        {
            edits.push((kind.span, "Geometry".to_owned()));
        }
    }
    (!edits.is_empty()).then(|| splice(sql, edits))
}

/// The statement without `DEFERRABLE` and the `INITIALLY ...` after it. `None` if it has none.
pub fn without_deferral(sql: &str) -> Option<String> {
    let tokens = Tokens::of(sql).ok()?.list;
    let is_at = |at: usize, word| tokens.get(at).is_some_and(|token| is_word(&token.token, word));
    let is_constraint = (0..tokens.len()).any(|at| is_at(at, "ADD") && is_at(at + 1, "CONSTRAINT"));
    let start = (1..tokens.len()).find(|at| is_constraint && is_at(*at, "DEFERRABLE") && !is_at(at - 1, "NOT"))?;

    let length = if is_at(start + 1, "INITIALLY") { 3 } else { 1 };
    Some(splice(sql, tokens.get(start..start + length)?.iter().map(|token| (token.span, String::new()))))
}

/// Whether the schema is one that the topology and the geocoder of PostGIS make for themselves. Many servers have them
/// and never use them.
pub fn is_postgis_schema(name: &str) -> bool {
    ["tiger", "tiger_data", "topology"].contains(&name)
}

/// Turns `OPERATOR(public.&&)` into `&&`.
pub(crate) fn unqualify_operators(mut tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    if !tokens.iter().any(|token| is_word(&token.token, "OPERATOR")) {
        return tokens;
    }

    let mut is_kept = vec![true; tokens.len()];
    for (at, window) in tokens.array_windows().enumerate() {
        let [word, open, schema, period, operator, close] = window.each_ref().map(|token| &token.token);
        let is_public = matches!(schema, Token::Word(schema) if schema.value.eq_ignore_ascii_case("public"));
        let is_symbol = !matches!(operator, Token::Word(_) | Token::Mul);
        if is_word(word, "OPERATOR")
            && is_public
            && is_symbol
            && [open, period, close] == [&Token::LParen, &Token::Period, &Token::RParen]
        {
            is_kept[at..at + 6].copy_from_slice(&[false, false, false, false, true, false]);
        }
    }

    let mut is_kept = is_kept.into_iter();
    tokens.retain(|_| is_kept.next() == Some(true));
    tokens
}
