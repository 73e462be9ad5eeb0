//! Choosing among the tables of a file that has several: its layers, sheets or members.

use bvdb_types::{Result, bail, error};

use crate::Options;

/// The value of the option `layer` that takes them all, united by their columns' names.
pub(crate) const EVERY_LAYER: &str = "*";

/// The positions in `names` of the layers that are to be read.
pub(crate) fn chosen(file: &str, names: &[String], options: &Options) -> Result<Vec<usize>> {
    if names.is_empty() {
        bail!(InvalidValue, "{file} holds no table");
    }
    let Some(wanted) = options.layer.as_deref() else {
        if names.len() == 1 {
            return Ok(vec![0]);
        }
        let example = names[0].replace('\'', "''");
        return Err(error!(InvalidStatement, "{file} has {} layers: {}", names.len(), listed(names))
            .with_hint(format!("choose one with the option layer, as in read_file(..., layer = '{example}')")));
    };

    match position(names, wanted) {
        Some(at) => Ok(vec![at]),
        None if wanted == EVERY_LAYER => Ok((0..names.len()).collect()),
        None => {
            Err(error!(NotFound, "{file} has no layer \"{wanted}\", only {}", listed(names)).suggesting(wanted, names))
        }
    }
}

/// Case matters only between names that differ in nothing else.
pub(crate) fn position(names: &[String], wanted: &str) -> Option<usize> {
    let exact = names.iter().position(|name| name == wanted);
    exact.or_else(|| names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase()))
}

/// What messages and the column `filename` call one of a file's layers.
pub(crate) fn layer_name(file: &str, names: &[String], at: usize) -> String {
    if names.len() == 1 { file.to_owned() } else { format!("{file}/{}", names[at]) }
}

pub(crate) fn listed(names: &[String]) -> String {
    const MAX_LISTED: usize = 50;
    let mut list = Vec::from_iter(names.iter().take(MAX_LISTED).map(|name| crate::file::shown(name))).join(", ");
    if names.len() > MAX_LISTED {
        list += ", and more that file_layers() lists";
    }
    list
}
