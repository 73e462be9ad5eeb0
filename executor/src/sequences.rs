//! Sequences while a statement runs, and what a connection remembers of them.
//!
//! Expressions cannot write. So a statement that uses sequences gets a copy of their
//! positions, and those that it has moved are stored when it succeeds. They are then part of its transaction.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};
use std::sync::{Arc, Mutex};

use bvdb_planner::{NamedSequence, SequenceUse, find_sequence, name_in_text};
use bvdb_runtime::threads::lock;
use bvdb_table::{Catalog, Identity, Reader, Sequence, SequencePosition, StoreId, Transaction};
use bvdb_types::{Result, bail, error};
use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
pub(crate) struct SessionSequences {
    /// For `lastval`.
    last: GivenValue,
    /// The address of the entry of `given` that it came from.
    last_source: AtomicUsize,
    /// For `currval`, by the store and the name of the counter.
    given: Mutex<FxHashMap<(StoreId, String), Arc<GivenValue>>>,
    lent: Mutex<Option<Positions>>,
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

/// The sequences of the main database, as the running statement has them.
#[derive(Debug)]
struct Positions {
    catalog: Arc<Catalog>,
    /// One for each of the catalog's sequences.
    declared: Vec<SequencePosition>,
    /// The next value of each identity column that has used one, by its table's and its own position in the catalog.
    identities: Vec<((usize, usize), i64)>,
    used: Vec<UsedSequence>,
    sequence_use: SequenceUse,
}

#[derive(Debug)]
struct UsedSequence {
    /// The last way that the statement has written its name.
    spelling: String,
    definition: Sequence,
    is_identity: bool,
    /// What the counter of an identity column held when the statement began.
    identity_next: Option<i64>,
    position: SequencePosition,
    is_moved: bool,
    given: Arc<GivenValue>,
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

    /// Begins a statement. `reader` is of the main database.
    pub fn lend(&self, reader: Reader<'_>, sequence_use: SequenceUse) {
        let catalog = Arc::clone(reader.catalog());
        let declared = catalog.sequences.iter().map(|sequence| reader.sequence_position(sequence)).collect();
        let identities = identities_of(&catalog)
            .filter_map(|(at, identity)| Some((at, reader.counter(&identity.counter)?)))
            .collect();
        *lock(&self.lent) = Some(Positions { catalog, declared, identities, used: Vec::new(), sequence_use });
    }

    /// Whether the running statement calls `nextval` or `setval`.
    pub fn may_move(&self) -> bool {
        lock(&self.lent).as_ref().is_some_and(|positions| positions.sequence_use == SequenceUse::Changes)
    }

    /// Ends a statement that has failed.
    pub fn forget(&self) {
        *lock(&self.lent) = None;
    }

    /// Ends a statement that has succeeded. `transaction` is that of the main database, if it is being written.
    pub fn store(&self, transaction: Option<&mut Transaction>) -> Result<()> {
        let mut moved = lock(&self.lent).take().map(|positions| positions.used).unwrap_or_default();
        moved.retain(|sequence| sequence.is_moved);
        let Some(transaction) = transaction else {
            return moved.first().map_or(Ok(()), |_| Err(error!(Unsupported, "this statement cannot move a sequence")));
        };

        for UsedSequence { definition, is_identity, identity_next, position, .. } in moved {
            if is_identity {
                let next = definition.value_after(position).ok_or_else(|| exhausted(&definition))?;
                // The rows that the statement has numbered meanwhile may have got the same values.
                if transaction.reader().counter(&definition.counter) != identity_next {
                    bail!(Unsupported, "a statement cannot both number rows with \"{}\" and move it", definition.name);
                }
                transaction.set_counter(&definition.counter, Some(next));
            } else if transaction.reader().catalog().sequences.iter().any(|own| own.counter == definition.counter) {
                transaction.set_sequence_position(&definition, Some(position));
            }
        }
        Ok(())
    }

    fn with_sequence<T>(&self, spelling: &str, work: impl FnOnce(&mut UsedSequence) -> Result<T>) -> Result<T> {
        let mut lent = lock(&self.lent);
        let positions = lent.as_mut().ok_or_else(|| error!(InvalidStatement, "a sequence cannot be used here"))?;
        if let Some(known) = positions.used.iter_mut().find(|sequence| sequence.spelling == spelling) {
            return work(known);
        }

        let mut found = self.look_up(positions, spelling)?;
        if let Some(known) = positions.used.iter_mut().find(|it| it.definition.counter == found.definition.counter) {
            known.spelling = found.spelling;
            return work(known);
        }
        let outcome = work(&mut found);
        positions.used.push(found);
        outcome
    }

    fn look_up(&self, positions: &Positions, spelling: &str) -> Result<UsedSequence> {
        let Positions { catalog, declared, identities, .. } = positions;
        let name = name_in_text(spelling)?;
        let found = find_sequence(catalog, &name)?;
        let mut identity_next = None;
        let (definition, position) = match found {
            NamedSequence::Declared(at) => (catalog.sequences[at].clone(), declared[at]),
            NamedSequence::Identity(identity) => {
                let place = identities_of(catalog).find(|(_, own)| own.counter == identity.counter).map(|(at, _)| at);
                identity_next = identities.iter().find(|(at, _)| Some(*at) == place).map(|(_, next)| *next);
                as_sequence(&name.value, identity, identity_next)
            }
        };

        Ok(UsedSequence {
            spelling: spelling.to_owned(),
            given: self.given_by(StoreId::MAIN, &definition.counter),
            definition,
            is_identity: matches!(found, NamedSequence::Identity(_)),
            identity_next,
            position,
            is_moved: false,
        })
    }
}

fn identities_of(catalog: &Catalog) -> impl Iterator<Item = ((usize, usize), &Identity)> {
    catalog.tables.iter().enumerate().flat_map(|(at, table)| {
        table.columns.iter().enumerate().filter_map(move |(number, column)| Some(((at, number), column.identity()?)))
    })
}

/// An identity column as a sequence, given what its counter holds.
fn as_sequence(name: &str, identity: &Identity, next: Option<i64>) -> (Sequence, SequencePosition) {
    let &Identity { start, increment, ref counter, .. } = identity;
    let definition = Sequence {
        name: name.to_owned(),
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
        self.with_sequence(name, |sequence| {
            let definition = &sequence.definition;
            let value = definition.value_after(sequence.position).ok_or_else(|| exhausted(definition))?;
            sequence.position = SequencePosition { value, is_called: true };
            sequence.is_moved = true;
            self.note_given(&sequence.given, value);
            Ok(value)
        })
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
