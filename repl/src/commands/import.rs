//! `.import`: `COPY ... FROM` for a table that exists, and `CREATE TABLE ... AS` for one that does not.

use std::path::Path;

use anyhow::Result;
use bvdb::{quote_identifier, quote_literal};

use super::Call;
use crate::shell::Shell;

struct Import {
    path: String,
    table: String,
    options: Vec<(String, String)>,
}

pub fn import(shell: &mut Shell, call: &Call) -> Result<()> {
    let import = Import::parse(call)?;
    let table = table_in_sql(&import.table, shell);
    let exists = is_relation(&table, shell);
    shell.execute(&import.sql(&table, exists))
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
        Ok(Self { path, table, options })
    }

    fn sql(&self, table: &str, table_exists: bool) -> String {
        let path = quote_literal(&self.path);
        let options = |between: &str| {
            let option = |(name, value): &(String, String)| {
                format!("\"{}\"{between}{}", name.replace('"', "\"\""), quote_literal(value))
            };
            Vec::from_iter(self.options.iter().map(option)).join(", ")
        };
        match (table_exists, self.options.is_empty()) {
            (true, true) => format!("COPY {table} FROM {path}"),
            (true, false) => format!("COPY {table} FROM {path} ({})", options(" ")),
            (false, true) => format!("CREATE TABLE {table} AS SELECT * FROM {path}"),
            (false, false) => format!("CREATE TABLE {table} AS SELECT * FROM read_file({path}, {})", options(" => ")),
        }
    }
}

/// The file's name up to its first dot, as a name that needs no quotes.
fn table_name_for(path: &str) -> Option<String> {
    let stem = Path::new(path).file_name()?.to_str()?.split('.').next()?;
    let words: Vec<&str> = stem.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    (!words.is_empty()).then(|| words.join("_"))
}
