//! What a shell or an editor needs to know of the language.

use std::borrow::Cow;
use std::fmt;

use bvdb_functions::Function;

/// The description of a SQL function or operator.
#[derive(Clone, Copy)]
pub struct FunctionHelp(&'static Function);

impl FunctionHelp {
    /// The name as people write it, such as `ST_Area`, or an operator's symbol.
    pub fn name(&self) -> &'static str {
        self.0.spelling()
    }

    /// Its other names.
    pub fn aliases(&self) -> &'static [&'static str] {
        &self.0.aliases
    }

    /// The heading under which the reference lists it.
    pub fn topic(&self) -> &'static str {
        self.0.topic
    }

    /// A call with its arguments named, such as `left(text, count)`.
    pub fn usage(&self) -> &'static str {
        self.0.usage
    }

    /// What it does, in a sentence or two.
    pub fn description(&self) -> &'static str {
        self.0.help
    }

    /// A line for each set of argument types, such as `left(TEXT, INTEGER) -> TEXT`.
    pub fn signatures(&self) -> Vec<String> {
        self.0.signatures().collect()
    }
}

impl fmt::Debug for FunctionHelp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FunctionHelp").field(&self.usage()).finish()
    }
}

/// All the functions and operators of SQL, topic by topic.
pub fn functions() -> impl Iterator<Item = FunctionHelp> {
    bvdb_functions::functions().iter().map(FunctionHelp)
}

/// A table's or column's name as SQL: in double quotes if it needs them.
pub fn quote_identifier(name: &str) -> Cow<'_, str> {
    bvdb_parser::quote_name(name)
}

/// Text as a SQL literal. Where a statement takes parameters, prefer those.
pub fn quote_literal(text: &str) -> String {
    bvdb_parser::quote_text(text)
}
