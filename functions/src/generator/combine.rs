//! Functions that return rows, side by side and numbered.

use std::sync::Arc;

use bvdb_types::{Column, DataType, Result, Value};

use super::{Generator, RowSource};
use crate::Context;
use crate::typed::{Output, wrong_form};

impl Generator {
    /// The rows of both side by side, with NULLs where one has ended. It takes this one's arguments, then the other's.
    pub fn beside(self, other: Self) -> Self {
        let (parameters, columns) = (self.parameters.len(), self.columns.len());
        let makers = [self.make, other.make];
        Self {
            name: self.name,
            parameters: [self.parameters, other.parameters].concat(),
            columns: [self.columns, other.columns].concat(),
            make: Arc::new(move || {
                Box::new(Beside { sources: makers.each_ref().map(|make| make()), parameters, columns })
            }),
        }
    }

    /// With a last column that numbers the rows from 1.
    pub fn with_ordinality(mut self) -> Self {
        self.columns.push(("ordinality", DataType::Integer));
        let make = self.make;
        Self { make: Arc::new(move || Box::new(Numbered { source: make(), count: 0 })), ..self }
    }

    /// With leave to give NULLs in the columns at these positions, which nothing reads.
    pub fn skipping(self, unread: Vec<usize>) -> Self {
        if unread.is_empty() {
            return self;
        }
        let make = self.make;
        let skipping = move || {
            let mut source = make();
            unread.iter().for_each(|position| source.skip_column(*position));
            source
        };
        Self { make: Arc::new(skipping), ..self }
    }
}

struct Beside {
    sources: [Box<dyn RowSource>; 2],
    /// How many of each are the first source's.
    parameters: usize,
    columns: usize,
}

impl RowSource for Beside {
    fn skip_column(&mut self, position: usize) {
        match position.checked_sub(self.columns) {
            None => self.sources[0].skip_column(position),
            Some(position) => self.sources[1].skip_column(position),
        }
    }

    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        let (first, second) = arguments.split_at(self.parameters);
        self.sources[0].start(first)?;
        self.sources[1].start(second)
    }

    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()> {
        let (first, second) = out.split_at_mut(self.columns);
        self.sources[0].fill(first, context)?;
        self.sources[1].fill(second, context)?;

        let rows = out.iter().map(Column::len).max().unwrap_or(0);
        for column in out {
            (column.len()..rows).for_each(|_| column.push_null());
        }
        Ok(())
    }
}

struct Numbered {
    source: Box<dyn RowSource>,
    count: i64,
}

impl RowSource for Numbered {
    fn skip_column(&mut self, position: usize) {
        self.source.skip_column(position);
    }

    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.count = 0;
        self.source.start(arguments)
    }

    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()> {
        let (numbers, own) = out.split_last_mut().ok_or_else(wrong_form)?;
        self.source.fill(own, context)?;
        for _ in 0..own[0].len() {
            self.count += 1;
            self.count.push_to(numbers)?;
        }
        Ok(())
    }
}
