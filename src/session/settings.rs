//! `SET`, `SHOW` and `RESET`. Each setting's name, help line and rules stand together in [`SETTINGS`].

use std::time::Duration;

use bvdb_executor::Settings;
use bvdb_parser::ast::Ident;
use bvdb_parser::position;
use bvdb_types::{DataType, TimeZone, Value, bail, error, parse};

use super::Session;
use super::results::Answer;
use crate::{Column, Result};

const LEAST_MEMORY_BYTES: usize = 1 << 20;
const MOST_THREADS: i64 = 1024;
const SIZE_UNITS: [(&str, u64); 5] = [("TB", 1 << 40), ("GB", 1 << 30), ("MB", 1 << 20), ("KB", 1 << 10), ("B", 1)];

pub(super) struct Setting {
    pub name: &'static str,
    description: &'static str,
    show: fn(&Session) -> String,
    /// `None` asks for the default.
    set: fn(&mut Session, Option<&str>) -> Result<()>,
}

pub(super) static SETTINGS: [Setting; 9] = [
    Setting {
        name: "busy_timeout",
        description: "How many milliseconds a write waits for another connection's to end.",
        show: |session| session.settings().busy_timeout.as_millis().to_string(),
        set: |session, text| session.assign(|settings| &mut settings.busy_timeout, text.map(duration)),
    },
    Setting {
        name: "enable_indexes",
        description: "Whether plans may search indexes. No answer depends on it.",
        show: |session| session.settings().enable_indexes.to_string(),
        set: |session, text| session.assign(|settings| &mut settings.enable_indexes, text.map(parse::boolean)),
    },
    Setting {
        name: "file_access",
        description: "Whether SQL may read and write other files. Once off, it stays off.",
        show: |session| session.settings().allow_file_access.to_string(),
        set: |session, text| match text.map(parse::boolean).transpose()? {
            Some(false) => session.assign(|settings| &mut settings.allow_file_access, Some(Ok(false))),
            Some(true) if !session.settings().allow_file_access => bail!(NotPermitted, "it cannot be turned on again"),
            _ => Ok(()),
        },
    },
    Setting {
        name: "memory_limit",
        description: "The memory that a statement may hold before it spills to disk.",
        show: |session| show_size(session.settings().memory_limit_bytes as u64),
        set: |session, text| session.assign(|settings| &mut settings.memory_limit_bytes, text.map(memory_size)),
    },
    Setting {
        name: "mmap",
        description: "Whether the file is read through a memory mapping. Shared by the database's connections.",
        show: |session| session.store.pager().uses_mmap().to_string(),
        set: |session, text| {
            session.store.pager().set_mmap(text.map_or(Ok(session.options.mmap), parse::boolean)?);
            Ok(())
        },
    },
    Setting {
        name: "synchronous",
        description: "Whether each commit waits for the disk. If off, a power cut may undo the last commits.",
        show: |session| session.is_synchronous.to_string(),
        set: |session, text| {
            let is_synchronous = text.map_or(Ok(true), synchronous)?;
            if is_synchronous && !session.is_synchronous {
                session.store.pager().flush()?;
            }
            session.is_synchronous = is_synchronous;
            Ok(())
        },
    },
    Setting {
        name: "system_time",
        description: "The time that stamps the next commit to a versioned table, in place of the clock's.",
        show: |session| {
            let mut text = String::new();
            match session.settings().system_time {
                Some(time) => Value::TimestampTz(time).write_text(session.settings().time_zone, &mut text),
                None => text.push_str("default"),
            }
            text
        },
        set: |session, text| {
            let time = text.map(|text| parse::instant(text, session.settings().time_zone)).transpose()?;
            if let Some(time) = time {
                session.inspect(|reader, _| bvdb_executor::check_system_time(reader, time))?;
            }
            session.assign(|settings| &mut settings.system_time, Some(Ok(time)))
        },
    },
    Setting {
        name: "threads",
        description: "The most threads that work on one statement.",
        show: |session| session.settings().threads.to_string(),
        set: |session, text| session.assign(|settings| &mut settings.threads, text.map(thread_count)),
    },
    Setting {
        name: "timezone",
        description: "The zone in which instants are read and shown.",
        show: |session| session.settings().time_zone.to_string(),
        set: |session, text| session.assign(|settings| &mut settings.time_zone, text.map(TimeZone::parse)),
    },
];

pub(super) fn find_setting(name: &Ident) -> Result<&'static Setting> {
    let wanted = if name.value.eq_ignore_ascii_case("time_zone") { "timezone" } else { &name.value };
    SETTINGS.iter().find(|setting| setting.name.eq_ignore_ascii_case(wanted)).ok_or_else(|| {
        error!(NotFound, "there is no setting \"{wanted}\"")
            .with_hint("SHOW ALL lists the settings")
            .suggesting(wanted, SETTINGS.iter().map(|setting| setting.name))
            .at(position(name.span))
    })
}

impl Session {
    fn settings(&self) -> &Settings {
        self.environment.settings()
    }

    fn assign<T: Copy>(&mut self, field: fn(&mut Settings) -> &mut T, value: Option<Result<T>>) -> Result<()> {
        let value = value.unwrap_or_else(|| Ok(*field(&mut Settings::default())))?;
        let shaping = |settings: &Settings| (settings.enable_indexes, settings.allow_file_access, settings.time_zone);
        let before = shaping(self.settings());
        self.environment_mut().change_settings(|settings| *field(settings) = value);
        self.settings_version += u64::from(shaping(self.settings()) != before);
        Ok(())
    }

    pub(super) fn set(&mut self, name: &Ident, value: Option<&bvdb_parser::Setting>) -> Result<()> {
        let setting = find_setting(name)?;
        (setting.set)(self, value.map(|value| value.text.trim())).map_err(|error| {
            error.within(format_args!("cannot set {}", setting.name)).at(value.and_then(|value| value.position))
        })
    }

    pub(super) fn reset_all(&mut self) -> Result<()> {
        SETTINGS.iter().try_for_each(|setting| (setting.set)(self, None))
    }

    /// One setting, or all.
    pub(super) fn show(&self, name: Option<&Ident>) -> Result<Answer> {
        let text = |name: &str| Column::new(name, DataType::Text);
        if let Some(setting) = name.map(find_setting).transpose()? {
            return Answer::new(vec![text(setting.name)], [vec![Value::Text((setting.show)(self))]]);
        }
        let row = |setting: &Setting| {
            [setting.name.into(), (setting.show)(self), setting.description.into()].map(Value::Text)
        };
        Answer::new(
            ["name", "setting", "description"].map(text).into(),
            SETTINGS.iter().map(|setting| row(setting).into()),
        )
    }
}

/// Also takes SQLite's words.
fn synchronous(text: &str) -> Result<bool> {
    match text.to_ascii_lowercase().as_str() {
        "full" | "extra" | "2" | "3" => Ok(true),
        "normal" => Ok(false),
        _ => parse::boolean(text),
    }
}

fn thread_count(text: &str) -> Result<usize> {
    match parse::integer(text)? {
        count @ 1..=MOST_THREADS => Ok(count as usize),
        _ => bail!(InvalidValue, "it must be from 1 to {MOST_THREADS}"),
    }
}

/// A number that is not negative, and the unit after it in capitals.
fn quantity(text: &str) -> Option<(f64, String)> {
    let (number, unit) = text.split_at(text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic()).len());
    let number = number.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)?;
    Some((number, unit.to_ascii_uppercase()))
}

fn duration(text: &str) -> Result<Duration> {
    let read = |(number, unit): (f64, String)| {
        let units = [("", 1.0), ("MS", 1.0), ("S", 1e3), ("MIN", 60e3), ("H", 3600e3)];
        Some(Duration::from_millis((number * units.iter().find(|(name, _)| *name == unit)?.1).round() as u64))
    };
    quantity(text).and_then(read).ok_or_else(|| {
        error!(InvalidValue, "{} is not a duration", parse::quoted(text)).with_hint("write it as 500, '500ms' or '10s'")
    })
}

fn memory_size(text: &str) -> Result<usize> {
    let read = |(number, unit): (f64, String)| {
        let unit = format!("{}B", unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit));
        Some((number * SIZE_UNITS.iter().find(|(name, _)| *name == unit)?.1 as f64) as usize)
    };
    let hint = "write it as '256MB' or '2GB'";
    match quantity(text).and_then(read) {
        None => Err(error!(InvalidValue, "{} is not a size", parse::quoted(text)).with_hint(hint)),
        Some(..LEAST_MEMORY_BYTES) => Err(error!(InvalidValue, "it must be at least 1MB").with_hint(hint)),
        // Operators add to the limit and multiply it.
        Some(bytes) => Ok(bytes.min(1 << (usize::BITS * 3 / 4 + 1).max(30))),
    }
}

fn show_size(bytes: u64) -> String {
    let (unit, scale) = SIZE_UNITS.into_iter().find(|(_, scale)| bytes.is_multiple_of(*scale)).unwrap_or(("B", 1));
    format!("{}{unit}", bytes / scale)
}
