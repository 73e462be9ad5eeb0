//! `.map`: a query's geometries, or a BV-tree's regions, drawn in the terminal or in a file.
//!
//! The rows become a [`Scene`]. A [`View`](view::View) fits that to a grid of whole dots, and [`braille`] or [`svg`]
//! draws it.

mod braille;
mod scene;
mod svg;
mod view;

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use bvdb::{quote_identifier, quote_literal};
use scene::Scene;

use crate::commands::{Call, path};
use crate::output::Output;
use crate::shell::Shell;

/// Where the output is not a terminal: columns and lines.
const DEFAULT_SIZE: (usize, usize) = (80, 24);

/// The lines that the caption and the next prompt need.
const RESERVED_LINES: usize = 3;

pub fn run(shell: &mut Shell, call: &Call) -> Result<()> {
    let (file, subject) = split_file(call.rest.trim_end_matches(';').trim_end());
    if subject.is_empty() {
        return Err(call.misuse());
    }
    let work = shell.begin_work();
    let scene = match tree_named(shell, subject)? {
        Some(name) => Scene::of_regions(&shell.connection, name)?,
        None if is_name(subject) => {
            let source = if subject.starts_with(['"', '\'']) { subject.into() } else { quote_identifier(subject) };
            Scene::of_query(&shell.connection, &format!("SELECT * FROM {source}"), file.is_some())?
        }
        None => Scene::of_query(&shell.connection, subject, file.is_some())?,
    };
    drop(work);
    match file {
        Some(file) => write_file(&scene, subject, &path(file)),
        None => {
            let (columns, lines) = shell.output.size().unwrap_or(DEFAULT_SIZE);
            let columns = shell.appearance.max_width.filter(|width| *width > 0).unwrap_or(columns);
            let picture =
                braille::draw(&scene, columns, lines.saturating_sub(RESERVED_LINES), shell.output.is_coloured);
            writeln!(shell.output, "{picture}{}", scene.caption())?;
            Ok(shell.end_result()?)
        }
    }
}

fn is_picture(name: &str) -> bool {
    let extension = Path::new(name).extension().unwrap_or_default();
    ["svg", "html", "htm"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Takes a picture's file name, bare or in quotes, from the start; or from the end, after a name.
fn split_file(line: &str) -> (Option<&str>, &str) {
    let (first, rest) = first_word(line);
    match first_word(rest) {
        _ if is_picture(first) => (Some(first), rest),
        (second, "") if is_picture(second) => (Some(second), line[..line.len() - rest.len()].trim_end()),
        _ => (None, line),
    }
}

fn first_word(line: &str) -> (&str, &str) {
    let quoted = ['\'', '"'].into_iter().find_map(|quote| line.strip_prefix(quote)?.split_once(quote));
    let (word, rest) = quoted.or_else(|| line.split_once(char::is_whitespace)).unwrap_or((line, ""));
    (word, rest.trim_start())
}

fn is_name(subject: &str) -> bool {
    first_word(subject).1.is_empty() && !subject.contains('(')
}

/// The name in `index NAME`, or a bare name that no table or view has.
fn tree_named<'a>(shell: &Shell, subject: &'a str) -> Result<Option<&'a str>> {
    let (first, rest) = first_word(subject);
    if first.eq_ignore_ascii_case("index") && !rest.is_empty() && is_name(rest) {
        return Ok(Some(first_word(rest).0));
    }
    if !is_name(subject) || subject.starts_with('\'') {
        return Ok(None);
    }
    let sql =
        format!("SELECT 1 FROM information_schema.tables WHERE lower(table_name) = lower({})", quote_literal(first));
    Ok((!shell.connection.prepare(&sql)?.exists(())?).then_some(first))
}

fn write_file(scene: &Scene, title: &str, path: &Path) -> Result<()> {
    let is_svg = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    let document = if is_svg { svg::image(scene) } else { svg::page(scene, title) };
    let mut file = Output::file(path)?;
    file.write_all(document.as_bytes())?;
    Ok(file.flush()?)
}
