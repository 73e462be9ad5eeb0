//! Functions that return rows, side by side, numbered, and cut down to one column.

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

    /// With only the column of that name, if it has one.
    pub fn only_column(self, name: &str) -> Option<Self> {
        let position = self.columns.iter().position(|(own, _)| own.eq_ignore_ascii_case(name))?;
        let all: Vec<_> = self.columns.iter().map(|(_, data_type)| Column::new(*data_type)).collect();
        let make = self.make;
        Some(Self {
            columns: vec![self.columns[position]],
            make: Arc::new(move || Box::new(OneColumn { source: make(), all: all.clone(), position })),
            ..self
        })
    }
}

struct Beside {
    sources: [Box<dyn RowSource>; 2],
    /// How many of each are the first source's.
    parameters: usize,
    columns: usize,
}

impl RowSource for Beside {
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

struct OneColumn {
    source: Box<dyn RowSource>,
    all: Vec<Column>,
    position: usize,
}

impl RowSource for OneColumn {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.source.start(arguments)
    }

    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()> {
        self.all.iter_mut().for_each(Column::clear);
        self.source.fill(&mut self.all, context)?;
        std::mem::swap(&mut out[0], &mut self.all[self.position]);
        Ok(())
    }
}
