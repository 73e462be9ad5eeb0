//! The commands that show what a database holds.

use anyhow::Result;
use bvdb::quote_literal;

use super::Call;
use crate::output::AsData;
use crate::shell::Shell;

/// The condition that a column matches the command's argument, a `LIKE` pattern.
fn matching(column: &str, call: &Call) -> Result<String> {
    Ok(format!("{column} ILIKE {}", quote_literal(&call.optional_word()?.unwrap_or("%".into()))))
}

pub fn tables(shell: &mut Shell, call: &Call) -> Result<()> {
    let condition = matching("table_name", call)?;
    let qualified = matching("name", call)?;
    shell.execute(&format!(
        "SELECT name FROM (
           SELECT iif(table_schema = 'public', '', table_schema || '.') || table_name AS name, table_schema, table_name
           FROM information_schema.tables)
         WHERE {condition} OR {qualified} ORDER BY table_schema <> 'public', lower(name)"
    ))
}

pub fn indexes(shell: &mut Shell, call: &Call) -> Result<()> {
    let condition = matching("table_name", call)?;
    shell.execute(&format!(
        "SELECT table_name, index_name, method, row_count, size_bytes FROM bvdb_indexes WHERE {condition} ORDER BY 1, 2"
    ))
}

pub fn schema(shell: &mut Shell, call: &Call) -> Result<()> {
    for statement in shell.connection.schema(call.optional_word()?.as_deref())? {
        shell.output.write_data(&format!("{};\n", statement.trim_end_matches(';')))?;
    }
    Ok(shell.end_result()?)
}

pub fn dump(shell: &mut Shell, call: &Call) -> Result<()> {
    if !call.words()?.is_empty() {
        return Err(call.misuse());
    }
    let work = shell.begin_work();
    if shell.output.is_terminal {
        work.hide_bar();
    }
    let dumped = shell.connection.dump(AsData(&mut shell.output));
    shell.end_result()?;
    Ok(dumped?)
}
