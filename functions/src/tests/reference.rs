//! Keeps the tables of `docs/functions.md` in step with the registry. `BVDB_UPDATE_DOCS=1` rewrites them.

use crate::{Function, functions};

const MARK: &str = "<!-- The tables below are written from the registry: BVDB_UPDATE_DOCS=1 cargo test -p bvdb-functions reference -->\n";

fn row(function: &Function) -> String {
    let aliases: Vec<_> = function.aliases.iter().map(|alias| format!("`{alias}`")).collect();
    let also = if aliases.is_empty() { String::new() } else { format!(" Also {}.", aliases.join(", ")) };
    let mut results: Vec<String> = Vec::new();
    for overload in &function.overloads {
        let result = overload.signature.returns.to_string();
        let result = result.split('(').next().unwrap_or_default().to_owned();
        if !results.contains(&result) {
            results.push(result);
        }
    }
    let help = function.help.replace('\\', "\\\\").replace('*', "\\*").replace('<', "\\<");
    let cells = [format!("`{}`", function.usage), results.join(", "), help + &also];
    format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "))
}

fn tables() -> String {
    let topics = functions().chunk_by(|a, b| a.topic == b.topic);
    let table = |topic: &[Function]| {
        let rows: String = topic.iter().map(row).collect();
        format!("\n## {}\n\n| Call | Returns | Meaning |\n|---|---|---|\n{rows}", topic[0].topic)
    };
    topics.map(table).collect()
}

#[test]
fn the_reference_lists_exactly_the_registered_functions() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/functions.md");
    let page = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    let (introduction, listed) = page.split_once(MARK).expect("the page has the mark before its tables");
    if std::env::var_os("BVDB_UPDATE_DOCS").is_some() {
        std::fs::write(path, [introduction, MARK, &tables()].concat()).unwrap();
    } else {
        assert!(listed == tables(), "docs/functions.md is out of date: run this test with BVDB_UPDATE_DOCS=1");
    }
}
