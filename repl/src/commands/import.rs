//! `.import`: `COPY ... FROM` for a table that exists, and `CREATE TABLE ... AS` for one that does not.

use std::collections::HashSet;
use std::path::Path;

use anyhow::Result;
use bvdb::{quote_identifier, quote_literal};

use super::Call;
use crate::shell::Shell;

#[derive(Clone)]
struct Import {
    path: String,
    table: String,
    is_table_named: bool,
    options: Vec<(String, String)>,
}

pub fn import(shell: &mut Shell, call: &Call) -> Result<()> {
    let import = Import::parse(call)?;

    // Whatever keeps the layers from being listed, the loading will report.
    let layers = import.layers(shell).unwrap_or_default();
    if layers.len() < 2 {
        return import.run(shell);
    }

    // Each layer gets a table of its name, and either all are loaded or none.
    let [start, keep, undo] = match shell.connection.in_transaction() {
        true => ["SAVEPOINT import", "RELEASE import", "ROLLBACK TO import; RELEASE import"],
        false => ["BEGIN", "COMMIT", "ROLLBACK"],
    };
    shell.connection.execute_batch(start)?;
    let mut taken = HashSet::new();
    let outcome = layers.iter().try_for_each(|layer| {
        let base = plain_name(layer).unwrap_or_else(|| "layer".into());
        let mut names = std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}_{number}")));
        let mut one = import.clone();
        one.table = names.find(|name| taken.insert(name.to_lowercase())).unwrap_or_default();
        one.options.push(("layer".into(), layer.clone()));
        one.run(shell)
    });
    let ended = shell.connection.execute_batch(if outcome.is_ok() { keep } else { undo });
    outcome.and(ended.map_err(Into::into))
}

fn is_relation(name: &str, shell: &Shell) -> bool {
    shell.connection.prepare(&format!("DESCRIBE {name}")).is_ok()
}

/// `temp.y` is a table in a schema, unless a table has that whole name or there is no such schema.
fn table_in_sql(name: &str, shell: &Shell) -> String {
    let whole = quote_identifier(name).to_string();
    let is_schema = |schema: &str| {
        let sql = "SELECT count(*) > 0 FROM information_schema.tables WHERE lower(table_schema) = lower(?)";
        ["main", "public", "temp", "pg_temp"].iter().any(|own| own.eq_ignore_ascii_case(schema))
            || shell.connection.query_row(sql, [schema], |row| row.get(0)).unwrap_or(false)
    };
    match name.split_once('.') {
        Some((schema, table)) if is_schema(schema) && !is_relation(&whole, shell) => {
            format!("{}.{}", quote_identifier(schema), quote_identifier(table))
        }
        _ => whole,
    }
}

impl Import {
    /// The file's layers, unless the command has asked for one table.
    fn layers(&self, shell: &Shell) -> bvdb::Result<Vec<String>> {
        let is_chosen = self.options.iter().any(|(name, _)| ["layer", "sheet"].contains(&name.to_lowercase().as_str()));

        // A pipe can be read only once.
        if self.is_table_named || is_chosen || Path::new(&self.path).metadata().is_ok_and(|file| !file.is_file()) {
            return Ok(Vec::new());
        }
        let options = if self.options.is_empty() { String::new() } else { format!(", {}", self.options(" => ")) };
        let sql = format!("SELECT * FROM file_layers({}{options})", quote_literal(&self.path));
        shell.connection.prepare(&sql)?.query_map((), |row| row.get(0))?.collect()
    }

    fn run(&self, shell: &mut Shell) -> Result<()> {
        let table = table_in_sql(&self.table, shell);
        let exists = is_relation(&table, shell);
        shell.execute(&self.sql(&table, exists))
    }

    /// Also takes `sqlite3`'s `--csv` and `--skip N`.
    fn parse(call: &Call) -> Result<Self> {
        let (mut names, mut options) = (Vec::new(), Vec::new());
        let mut words = call.words()?.into_iter();
        while let Some(word) = words.next() {
            match (word.as_str(), word.split_once('=')) {
                ("--csv", _) => options.push(("format".into(), "csv".into())),
                ("--skip", _) => options.push(("skip".into(), words.next().ok_or_else(|| call.misuse())?)),
                (flag, _) if flag.starts_with("--") => return Err(call.misuse()),
                (_, Some((name, value))) if !names.is_empty() => options.push((name.to_owned(), value.to_owned())),
                _ => names.push(word),
            }
        }
        let (path, table) = match &names[..] {
            [path] => (path.clone(), table_name_for(path).ok_or_else(|| call.misuse())?),
            [path, table] => (path.clone(), table.clone()),
            _ => return Err(call.misuse()),
        };
        Ok(Self { path, table, is_table_named: names.len() > 1, options })
    }

    fn sql(&self, table: &str, table_exists: bool) -> String {
        let path = quote_literal(&self.path);
        match (table_exists, self.options.is_empty()) {
            (true, true) => format!("COPY {table} FROM {path}"),
            (true, false) => format!("COPY {table} FROM {path} ({})", self.options(" ")),
            (false, true) => format!("CREATE TABLE {table} AS SELECT * FROM {path}"),
            (false, false) => {
                format!("CREATE TABLE {table} AS SELECT * FROM read_file({path}, {})", self.options(" => "))
            }
        }
    }

    fn options(&self, between: &str) -> String {
        let option = |(name, value): &(String, String)| {
            format!("\"{}\"{between}{}", name.replace('"', "\"\""), quote_literal(value))
        };
        Vec::from_iter(self.options.iter().map(option)).join(", ")
    }
}

/// The file's name up to its first dot, as a name that needs no quotes.
fn table_name_for(path: &str) -> Option<String> {
    plain_name(Path::new(path).file_name()?.to_str()?.split('.').next()?)
}

fn plain_name(name: &str) -> Option<String> {
    let words: Vec<&str> = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    (!words.is_empty()).then(|| words.join("_"))
}
