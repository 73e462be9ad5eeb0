//! The `bvdb` command, run as a user runs it.

mod commands;
mod dumps;
mod files;
mod formats;
mod map;
mod scripts;
mod support;
#[cfg(unix)]
mod terminal;
