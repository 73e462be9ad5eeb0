//! Where a sequence has got to.
//!
//! Its counter holds the last value that was given out. Until there is one, a second counter holds the first to come.

use crate::{Reader, Sequence, Transaction};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SequencePosition {
    pub value: i64,
    /// The value has been given out, so the next is the one after it.
    pub is_called: bool,
}

fn uncalled_counter(counter: &str) -> String {
    format!("{counter}:uncalled")
}

impl Sequence {
    pub fn type_name(&self) -> &'static str {
        match self.bits {
            16 => "smallint",
            32 => "integer",
            _ => "bigint",
        }
    }

    /// The value that comes next, unless the sequence has run out.
    pub fn value_after(&self, position: SequencePosition) -> Option<i64> {
        if !position.is_called {
            return Some(position.value);
        }
        let next = position.value.checked_add(self.increment).filter(|next| (self.min..=self.max).contains(next));
        next.or(self.cycles.then_some(if self.increment > 0 { self.min } else { self.max }))
    }
}

impl Reader<'_> {
    pub fn sequence_position(&self, sequence: &Sequence) -> SequencePosition {
        match self.counter(&sequence.counter) {
            Some(value) => SequencePosition { value, is_called: true },
            None => {
                let value = self.counter(&uncalled_counter(&sequence.counter)).unwrap_or(sequence.start);
                SequencePosition { value, is_called: false }
            }
        }
    }
}

impl Transaction {
    /// `None` is for a sequence that is dropped.
    pub fn set_sequence_position(&mut self, sequence: &Sequence, position: Option<SequencePosition>) {
        let value_if = |is_called| position.filter(|it| it.is_called == is_called).map(|it| it.value);
        self.set_counter(&sequence.counter, value_if(true));
        self.set_counter(&uncalled_counter(&sequence.counter), value_if(false));
    }
}
