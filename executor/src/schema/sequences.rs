//! Creating, altering and dropping sequences, and the definitions that call them by name.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectKind, ObjectName, SequenceOptions, quote_name, quote_text, splice, words_in};
use bvdb_planner::write::{find_column, find_table};
use bvdb_planner::{Lookup, Mentions, SequenceUse, describe_expression};
use bvdb_table::{Sequence, SequencePosition, StoreId, Table, ValueSource, View, same_name};
use bvdb_types::{ErrorKind, Result, bail, error};

use super::dependents::Alteration;
use super::drop::depended_on;
use super::expressions::Edit;
use super::{Editor, at};

/// What becomes of the definitions that call a sequence.
#[derive(Clone, Copy)]
enum Fate<'a> {
    /// They stop it from being dropped.
    Restrict,
    Dropped,
    RenamedTo(&'a str),
}

impl Editor<'_> {
    pub(super) fn create_sequence(&mut self, name: &Ident, options: &SequenceOptions) -> Result<()> {
        self.require_free_for_sequence(name, None)?;
        let blank = Sequence {
            name: name.value.clone(),
            counter: self.run.transaction.new_sequence_counter()?,
            bits: 64,
            start: 1,
            increment: 1,
            min: 1,
            max: i64::MAX,
            cycles: false,
            comment: None,
        };
        self.run.environment.sequences().forget_given(StoreId::MAIN, &blank.counter);

        // Bounds that are left out follow from the type and the direction, and the start from the bounds.
        let mut sequence = with_bounds(blank, options, options.min.or(Some(None)), options.max.or(Some(None)));
        sequence.start = options.start.unwrap_or(if sequence.increment > 0 { sequence.min } else { sequence.max });
        let position =
            SequencePosition { value: options.restart.flatten().unwrap_or(sequence.start), is_called: false };
        self.store_sequence(sequence, position, options).map_err(|fault| at(name, fault))?;
        self.link_forced_views(&name.value)
    }

    /// It would take the place of an identity column's sequence in each call that names that.
    fn require_free_for_sequence(&self, name: &Ident, own: Option<&str>) -> Result<()> {
        if self.catalog().identity_named(&name.value).is_some() {
            let fault = error!(AlreadyExists, "sequence \"{}\" already exists, for an identity column", name.value);
            return Err(at(name, fault));
        }
        self.require_free(name, own)
    }

    pub(super) fn alter_sequence(&mut self, name: &Ident, options: &SequenceOptions) -> Result<()> {
        let old = self.sequence_named(&name.value)?;
        let mut sequence = with_bounds(old.clone(), options, options.min, options.max);
        sequence.start = options.start.unwrap_or(old.start);
        let position = match options.restart {
            Some(value) => SequencePosition { value: value.unwrap_or(sequence.start), is_called: false },
            None => self.run.reader().sequence_position(&old),
        };
        self.store_sequence(sequence, position, options).map_err(|fault| at(name, fault))
    }

    /// `ALTER SEQUENCE` under the name that PostgreSQL gives an identity column's. False if it is no such name.
    pub(super) fn restart_identity(&mut self, name: &Ident, options: &SequenceOptions) -> Result<bool> {
        let catalog = self.catalog();
        let Some(identity) = catalog.identity_named(&name.value) else { return Ok(false) };
        let SequenceOptions {
            bits: None,
            increment: None,
            min: None,
            max: None,
            start: None,
            restart: Some(next),
            cycles: None,
            owner: None,
        } = options
        else {
            return Err(at(name, error!(Unsupported, "the sequence of an identity column can only be restarted")));
        };
        self.run.transaction.set_counter(&identity.counter, *next);
        Ok(true)
    }

    fn sequence_named(&self, name: &str) -> Result<Sequence> {
        self.catalog()
            .sequence_named(name)
            .cloned()
            .ok_or_else(|| error!(NotFound, "sequence \"{name}\" does not exist"))
    }

    fn store_sequence(
        &mut self,
        sequence: Sequence,
        position: SequencePosition,
        options: &SequenceOptions,
    ) -> Result<()> {
        check_sequence(&sequence, position)?;
        self.run.transaction.set_sequence_position(&sequence, Some(position));
        if let Some(owner) = &options.owner {
            self.set_owner(&sequence, owner.as_ref())?;
        }

        let mut sequences = self.catalog().sequences.clone();
        match sequences.iter_mut().find(|stored| stored.counter == sequence.counter) {
            Some(stored) => *stored = sequence,
            None => sequences.push(sequence),
        }
        self.run.transaction.set_sequences(sequences)
    }

    pub(super) fn change_sequence(&mut self, name: &str, change: impl FnOnce(&mut Sequence)) -> Result<()> {
        let mut sequences = self.catalog().sequences.clone();
        if let Some(sequence) = sequences.iter_mut().find(|sequence| same_name(&sequence.name, name)) {
            change(sequence);
        }
        self.run.transaction.set_sequences(sequences)
    }

    fn set_owner(&mut self, sequence: &Sequence, owner: Option<&(ObjectName, Ident)>) -> Result<()> {
        let catalog = self.catalog();
        let mut place = None;
        if let Some((table, column)) = owner {
            if Lookup::of(self.run.reader()).store_of(table)? != StoreId::MAIN {
                return Err(at(
                    table,
                    error!(InvalidStatement, "a sequence must be in the schema of the table that owns it"),
                ));
            }
            let table = find_table(&catalog, table)?;
            place = Some((table.id, find_column(table, column)?));
        }

        for old in catalog.visible_tables() {
            let mut table = Table::clone(old);
            for column in &mut table.columns {
                column.owned_sequences.retain(|counter| *counter != sequence.counter);
            }
            if let Some((_, column)) = place.filter(|(id, _)| *id == table.id) {
                table.columns[column].owned_sequences.push(sequence.counter.clone());
            }
            self.store_if_changed(old, table)?;
        }
        Ok(())
    }

    fn store_if_changed(&mut self, old: &Table, new: Table) -> Result<()> {
        if *old == new { Ok(()) } else { self.run.transaction.alter_table(new, self.run.environment.budget()) }
    }

    pub(super) fn rename_sequence(&mut self, name: &Ident, to: &Ident) -> Result<()> {
        self.require_free_for_sequence(to, Some(&name.value))?;

        // A text can be described only while the name in it exists, so the sequence has both names for a moment.
        let mut sequences = self.catalog().sequences.clone();
        sequences.push(Sequence { name: to.value.clone(), ..self.sequence_named(&name.value)? });
        let count = sequences.len();
        self.run.transaction.set_sequences(sequences.clone())?;
        self.treat_callers(&name.value, Fate::RenamedTo(&to.value))?;

        sequences.truncate(count - 1);
        let alteration = Alteration { relation: &name.value, renamed_to: Some(&to.value), ..Alteration::default() };
        self.keeping_views(alteration, |editor| {
            editor.run.transaction.set_sequences(sequences)?;
            editor.change_sequence(&name.value, |sequence| sequence.name.clone_from(&to.value))
        })
    }

    pub(super) fn drop_sequence(&mut self, name: &str, cascade: bool) -> Result<()> {
        // A statement may name it twice.
        let Ok(sequence) = self.sequence_named(name) else { return Ok(()) };
        self.treat_callers(name, if cascade { Fate::Dropped } else { Fate::Restrict })?;
        self.drop_views_of(ObjectKind::Sequence, &[&Ident::new(name)], cascade)?;
        self.set_owner(&sequence, None)?;
        self.run.transaction.set_sequence_position(&sequence, None);

        let mut sequences = self.catalog().sequences.clone();
        sequences.retain(|other| other.counter != sequence.counter);
        self.run.transaction.set_sequences(sequences)
    }

    /// Drops the sequences that `old` owned, and that what became of it does not.
    pub(super) fn drop_owned_sequences(&mut self, old: &Table, new: Option<&Table>, cascade: bool) -> Result<()> {
        for sequence in &self.catalog().sequences {
            if owns(old, sequence) && !new.is_some_and(|new| owns(new, sequence)) {
                self.drop_sequence(&sequence.name, cascade)?;
            }
        }
        Ok(())
    }

    pub(super) fn restart_owned_sequences(&mut self, table: &Table) {
        for sequence in self.catalog().sequences.iter().filter(|sequence| owns(table, sequence)) {
            let start = SequencePosition { value: sequence.start, is_called: false };
            self.run.transaction.set_sequence_position(sequence, Some(start));
        }
    }

    fn treat_callers(&mut self, sequence: &str, fate: Fate<'_>) -> Result<()> {
        if let Some(mut temporary) = self.temporary_editor() {
            temporary.treat_callers(sequence, fate)?;
        }

        let catalog = self.catalog();
        for old in catalog.visible_tables() {
            let table = self.treated_table(old, sequence, fate)?;
            self.store_if_changed(old, table)?;
        }

        // All are described before any is dropped, since one may read another.
        let mut callers = Vec::new();
        for view in &catalog.views {
            let edits = renaming_edits(&view.query, sequence, fate, || Ok(self.describe(&view.query)?.mentions))?;
            callers.extend((!edits.is_empty()).then_some((view, edits)));
        }
        for (view, edits) in callers {
            match fate {
                Fate::Restrict => {
                    return Err(depended_on(&format!("sequence \"{sequence}\""), &format!("view \"{}\"", view.name)));
                }
                Fate::Dropped => self.drop_views_of(ObjectKind::View, &[&Ident::new(&view.name)], true)?,
                Fate::RenamedTo(_) => self.replace_view(View { query: splice(&view.query, edits), ..view.clone() })?,
            }
        }
        Ok(())
    }

    /// The table, once its defaults and checks that call the sequence have met their fate.
    fn treated_table(&self, old: &Arc<Table>, sequence: &str, fate: Fate<'_>) -> Result<Table> {
        let catalog = self.catalog();
        let treated = |text: &str, what: String| -> Result<Option<String>> {
            let edits = renaming_edits(text, sequence, fate, || {
                describe_expression(text, old, None, &catalog, &self.settings)
            })?;
            match fate {
                Fate::Restrict if !edits.is_empty() => {
                    Err(depended_on(&format!("sequence \"{sequence}\""), &format!("{what} of \"{}\"", old.name)))
                }
                Fate::Dropped if !edits.is_empty() => Ok(None),
                _ => Ok(Some(splice(text, edits))),
            }
        };

        let mut table = Table::clone(old);
        for column in &mut table.columns {
            if let Some(ValueSource::Default(text)) = &column.source {
                column.source =
                    treated(text, format!("the default for column \"{}\"", column.name))?.map(ValueSource::Default);
            }
        }
        for mut check in std::mem::take(&mut table.checks) {
            if let Some(expression) = treated(&check.expression, format!("constraint \"{}\"", check.name))? {
                check.expression = expression;
                table.checks.push(check);
            }
        }
        Ok(table)
    }
}

/// An edit for each place where a text calls the sequence by name.
fn renaming_edits(
    text: &str,
    sequence: &str,
    fate: Fate<'_>,
    describe: impl FnOnce() -> Result<Mentions>,
) -> Result<Vec<Edit>> {
    if words_in(text)?.iter().all(|word| SequenceUse::of_function(&word.to_lowercase()) == SequenceUse::None) {
        return Ok(Vec::new());
    }
    let mentions = match describe() {
        Ok(mentions) => mentions,
        Err(fault) if fault.kind() == ErrorKind::Interrupted => return Err(fault),
        // A view that cannot be read now finds its sequences when it can.
        Err(_) => return Ok(Vec::new()),
    };

    let new_name = if let Fate::RenamedTo(name) = fate { name } else { sequence };
    let calls = mentions.sequences.iter().filter(|(_, name)| same_name(name, sequence));
    Ok(calls.map(|(place, _)| (*place, quote_text(&quote_name(new_name)))).collect())
}

fn owns(table: &Table, sequence: &Sequence) -> bool {
    table.columns.iter().any(|column| column.owned_sequences.contains(&sequence.counter))
}

/// The least and the greatest integer of that many bits.
pub(super) fn range_of(bits: u8) -> (i64, i64) {
    (i64::MIN >> (64 - bits), i64::MAX >> (64 - bits))
}

/// Applies all options but those about where the sequence starts. An inner `None` asks for the default bound.
fn with_bounds(
    old: Sequence,
    options: &SequenceOptions,
    min: Option<Option<i64>>,
    max: Option<Option<i64>>,
) -> Sequence {
    let bits = options.bits.unwrap_or(old.bits);
    let increment = options.increment.unwrap_or(old.increment);
    let (least, greatest) = range_of(bits);
    let (old_least, old_greatest) = range_of(old.bits);

    // A bound that was that of the old type moves with the type.
    let min = match min {
        Some(given) => given.unwrap_or(if increment > 0 { 1 } else { least }),
        None if old.min == old_least => least,
        None => old.min,
    };
    let max = match max {
        Some(given) => given.unwrap_or(if increment > 0 { greatest } else { -1 }),
        None if old.max == old_greatest => greatest,
        None => old.max,
    };
    Sequence { bits, increment, min, max, cycles: options.cycles.unwrap_or(old.cycles), ..old }
}

fn check_sequence(sequence: &Sequence, position: SequencePosition) -> Result<()> {
    let &Sequence { bits, start, increment, min, max, .. } = sequence;
    if increment == 0 {
        bail!(InvalidValue, "INCREMENT must not be zero");
    }
    let (least, greatest) = range_of(bits);
    for (option, bound) in [("MINVALUE", min), ("MAXVALUE", max)] {
        if !(least..=greatest).contains(&bound) {
            bail!(InvalidValue, "{option} ({bound}) is out of range for a sequence of type {}", sequence.type_name());
        }
    }
    if min >= max {
        bail!(InvalidValue, "MINVALUE ({min}) must be less than MAXVALUE ({max})");
    }
    for (what, value) in [("START value", start), ("RESTART value", position.value)] {
        if !(min..=max).contains(&value) {
            bail!(InvalidValue, "{what} ({value}) must lie from MINVALUE ({min}) to MAXVALUE ({max})");
        }
    }
    Ok(())
}
