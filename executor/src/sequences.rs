//! Sequences while a statement runs, and what a connection remembers of them.
//!
//! Expressions cannot write. So a statement that uses sequences gets a copy of their
//! positions, and those that it has moved are stored when it succeeds. They are then part of its transaction. Its
//! identity columns draw on that copy too, so that no number is given twice.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};
use std::sync::{Arc, Mutex};

use bvdb_planner::{NamedSequence, SequenceUse, find_sequence, name_in_text};
use bvdb_runtime::threads::lock;
use bvdb_table::{Catalog, ColumnDef, Identity, Reader, Sequence, SequencePosition, StoreId, Table};
use bvdb_types::{Result, bail, error};
use rustc_hash::FxHashMap;

use crate::write::WriteContext;

#[derive(Debug, Default)]
pub(crate) struct SessionSequences {
    /// For `lastval`.
    last: GivenValue,
    /// The address of the entry of `given` that it came from.
    last_source: AtomicUsize,
    /// For `currval`, by the store and the name of the counter.
    given: Mutex<FxHashMap<(StoreId, String), Arc<GivenValue>>>,
    lent: Mutex<Option<Positions>>,
    /// Whether `lent` is present, for the inserts that should take no lock.
    is_lent: AtomicBool,
}

/// The value that the connection last got. It takes no lock, since each insert into an identity column sets it.
#[derive(Debug, Default)]
pub(crate) struct GivenValue {
    value: AtomicI64,
    is_set: AtomicBool,
}

impl GivenValue {
    #[inline]
    fn set(&self, value: i64) {
        self.value.store(value, Relaxed);
        self.is_set.store(true, Relaxed);
    }

    fn get(&self) -> Option<i64> {
        self.is_set.load(Relaxed).then(|| self.value.load(Relaxed))
    }
}

/// The sequences, as the running statement has them.
#[derive(Debug)]
struct Positions {
    main: StoredPositions,
    temporary: Option<StoredPositions>,
    used: Vec<UsedSequence>,
    sequence_use: SequenceUse,
}

/// Where the sequences of one store were when the statement began.
#[derive(Debug)]
struct StoredPositions {
    catalog: Arc<Catalog>,
    /// One for each of the catalog's sequences.
    declared: Vec<SequencePosition>,
    /// What the counter of each of [`identities_of`] the catalog holds.
    identities: Vec<Option<i64>>,
}

#[derive(Debug)]
struct UsedSequence {
    /// The last way that the statement has written its name.
    spelling: Option<String>,
    store: StoreId,
    definition: Sequence,
    is_identity: bool,
    position: SequencePosition,
    is_moved: bool,
    given: Arc<GivenValue>,
}

impl StoredPositions {
    fn of(reader: Reader<'_>) -> Self {
        let catalog = Arc::clone(reader.catalog());
        let declared = catalog.sequences.iter().map(|sequence| reader.sequence_position(sequence)).collect();
        let identities = identities_of(&catalog).map(|(.., identity)| reader.counter(&identity.counter)).collect();
        Self { catalog, declared, identities }
    }

    /// The identity column that has this counter, as a sequence.
    fn identity(&self, counter: &str) -> Option<(Sequence, SequencePosition)> {
        let mut identities = identities_of(&self.catalog).zip(&self.identities);
        let ((table, column, identity), next) = identities.find(|((.., own), _)| own.counter == counter)?;
        Some(as_sequence(self.catalog.identity_sequence_name(table, column)?, identity, *next))
    }
}

impl Positions {
    /// The sequence with that counter, which becomes one of those in use. `None` if it is newer than the statement.
    fn in_use(&mut self, session: &SessionSequences, store: StoreId, counter: &str) -> Option<&mut UsedSequence> {
        if let Some(known) = self.used.iter().position(|it| it.store == store && it.definition.counter == counter) {
            return Some(&mut self.used[known]);
        }

        let stored = if store == StoreId::MAIN { &self.main } else { self.temporary.as_ref()? };
        let declared = stored.catalog.sequences.iter().position(|sequence| sequence.counter == counter);
        let (definition, position) = match declared {
            Some(at) => (stored.catalog.sequences[at].clone(), stored.declared[at]),
            None => stored.identity(counter)?,
        };
        self.used.push(UsedSequence {
            spelling: None,
            store,
            definition,
            is_identity: declared.is_none(),
            position,
            is_moved: false,
            given: session.given_by(store, counter),
        });
        self.used.last_mut()
    }
}

impl SessionSequences {
    pub fn given_by(&self, store: StoreId, counter: &str) -> Arc<GivenValue> {
        Arc::clone(lock(&self.given).entry((store, counter.to_owned())).or_default())
    }

    #[inline]
    pub fn note_given(&self, given: &GivenValue, value: i64) {
        given.set(value);
        self.last.set(value);
        self.last_source.store(std::ptr::from_ref(given).addr(), Relaxed);
    }

    /// For a new counter. One that was rolled back may have had its name.
    pub fn forget_given(&self, store: StoreId, counter: &str) {
        self.given_by(store, counter).is_set.store(false, Relaxed);
    }

    /// Begins a statement.
    pub fn lend(&self, reader: Reader<'_>, sequence_use: SequenceUse) {
        let main = StoredPositions::of(reader.of(StoreId::MAIN));
        let temporary = reader.reaches(StoreId::TEMPORARY).then(|| StoredPositions::of(reader.of(StoreId::TEMPORARY)));
        *lock(&self.lent) = Some(Positions { main, temporary, used: Vec::new(), sequence_use });
        self.is_lent.store(true, Relaxed);
    }

    #[inline]
    pub fn is_lent(&self) -> bool {
        self.is_lent.load(Relaxed)
    }

    /// Whether the running statement calls `nextval` or `setval`.
    pub fn may_move(&self) -> bool {
        lock(&self.lent).as_ref().is_some_and(|positions| positions.sequence_use == SequenceUse::Changes)
    }

    /// Ends a statement, and gives the sequences that it used.
    fn take_back(&self) -> Vec<UsedSequence> {
        self.is_lent.store(false, Relaxed);
        lock(&self.lent).take().map(|positions| positions.used).unwrap_or_default()
    }

    /// Ends a statement that has failed.
    pub fn forget(&self) {
        self.take_back();
    }

    /// Ends a statement that has succeeded.
    pub fn store(&self, run: &mut WriteContext<'_>) -> Result<()> {
        let moved = self.take_back().into_iter().filter(|sequence| sequence.is_moved);
        for UsedSequence { store, definition, is_identity, position, .. } in moved {
            let Some(WriteContext { transaction, .. }) = run.turned_to(store) else {
                bail!(Unsupported, "this statement cannot move sequence \"{}\"", definition.name);
            };

            // The statement may have dropped it since.
            let catalog = Arc::clone(transaction.reader().catalog());
            if is_identity && identities_of(&catalog).any(|(.., own)| own.counter == definition.counter) {
                let next = definition.value_after(position).ok_or_else(|| exhausted(&definition))?;
                transaction.set_counter(&definition.counter, Some(next));
            } else if catalog.sequences.iter().any(|own| own.counter == definition.counter) {
                transaction.set_sequence_position(&definition, Some(position));
            }
        }
        Ok(())
    }

    /// Draws `count` values for an identity column, and gives the first. `None` if its counter has not been lent.
    pub fn advance_identity(&self, store: StoreId, counter: &str, count: usize) -> Result<Option<i64>> {
        let mut lent = lock(&self.lent);
        let Some(sequence) = lent.as_mut().and_then(|positions| positions.in_use(self, store, counter)) else {
            return Ok(None);
        };

        let mut first = None;
        for _ in 0..count {
            first.get_or_insert(self.draw(sequence)?);
        }
        Ok(first)
    }

    fn draw(&self, sequence: &mut UsedSequence) -> Result<i64> {
        let definition = &sequence.definition;
        let value = definition.value_after(sequence.position).ok_or_else(|| exhausted(definition))?;
        sequence.position = SequencePosition { value, is_called: true };
        sequence.is_moved = true;
        self.note_given(&sequence.given, value);
        Ok(value)
    }

    fn with_sequence<T>(&self, spelling: &str, work: impl FnOnce(&mut UsedSequence) -> Result<T>) -> Result<T> {
        let mut lent = lock(&self.lent);
        let positions = lent.as_mut().ok_or_else(|| error!(InvalidStatement, "a sequence cannot be used here"))?;
        if let Some(known) = positions.used.iter_mut().find(|it| it.spelling.as_deref() == Some(spelling)) {
            return work(known);
        }

        let main = &positions.main.catalog;
        let temporary = positions.temporary.as_ref().map(|stored| &*stored.catalog);
        let found = find_sequence(main, temporary, &name_in_text(spelling)?)?;
        let counter = match found {
            NamedSequence::Declared(at) => main.sequences[at].counter.clone(),
            NamedSequence::Identity(_, identity) => identity.counter.clone(),
        };
        let sequence = positions.in_use(self, found.store(), &counter);
        let sequence = sequence.ok_or_else(|| error!(Internal, "sequence \"{spelling}\" has no counter"))?;
        sequence.spelling = Some(spelling.to_owned());
        work(sequence)
    }
}

fn identities_of(catalog: &Catalog) -> impl Iterator<Item = (&Table, &ColumnDef, &Identity)> {
    catalog
        .visible_tables()
        .flat_map(|table| table.columns.iter().filter_map(move |column| Some((&**table, column, column.identity()?))))
}

/// An identity column as a sequence, given what its counter holds.
fn as_sequence(name: String, identity: &Identity, next: Option<i64>) -> (Sequence, SequencePosition) {
    let &Identity { start, increment, ref counter, .. } = identity;
    let definition = Sequence {
        name,
        counter: counter.clone(),
        bits: 64,
        start,
        increment,
        min: i64::MIN,
        max: i64::MAX,
        cycles: false,
        comment: None,
    };
    let position = match next.and_then(|next| next.checked_sub(increment)) {
        Some(value) => SequencePosition { value, is_called: true },
        None => SequencePosition { value: next.unwrap_or(start), is_called: false },
    };
    (definition, position)
}

fn exhausted(sequence: &Sequence) -> bvdb_types::Error {
    let (end, bound) = if sequence.increment > 0 { ("maximum", sequence.max) } else { ("minimum", sequence.min) };
    error!(LimitExceeded, "sequence \"{}\" has reached its {end} value, {bound}", sequence.name)
}

impl bvdb_functions::Sequences for SessionSequences {
    fn advance(&self, name: &str) -> Result<i64> {
        self.with_sequence(name, |sequence| self.draw(sequence))
    }

    fn set(&self, name: &str, value: i64, is_called: bool) -> Result<()> {
        self.with_sequence(name, |sequence| {
            let Sequence { name, min, max, .. } = &sequence.definition;
            if !(min..=max).contains(&&value) {
                bail!(InvalidValue, "{value} is out of bounds for sequence \"{name}\" ({min}..{max})");
            }
            sequence.position = SequencePosition { value, is_called };
            sequence.is_moved = true;
            if is_called {
                // `lastval` is the `currval` of the sequence that was advanced last.
                if self.last_source.load(Relaxed) == Arc::as_ptr(&sequence.given).addr() {
                    self.last.set(value);
                }
                sequence.given.set(value);
            }
            Ok(())
        })
    }

    fn position(&self, name: &str) -> Result<(i64, bool)> {
        self.with_sequence(name, |sequence| Ok((sequence.position.value, sequence.position.is_called)))
    }

    fn last_given(&self, name: Option<&str>) -> Result<i64> {
        let undefined = |what: &str| error!(InvalidStatement, "{what} is not yet defined on this connection");
        match name {
            None => self.last.get().ok_or_else(|| undefined("lastval")),
            Some(name) => self.with_sequence(name, |sequence| {
                sequence
                    .given
                    .get()
                    .ok_or_else(|| undefined(&format!("currval of sequence \"{}\"", sequence.definition.name)))
            }),
        }
    }
}
