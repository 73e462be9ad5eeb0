//! The list of all functions, and the builders that add to it.

use std::sync::Arc;

use bvdb_types::fork::Lazy;
use bvdb_types::{Column, DataType, Result, Value};
use rustc_hash::FxHashMap;

use crate::accumulator::{Fold, Folded, MakeAccumulator};
use crate::generator::MakeRows;
use crate::kernel::{Call, MakeBody, RowBody};
use crate::resolve::{Pattern, Signature};
use crate::typed::{Output, Parameters, RowFunction, wrong_form};
use crate::{Accumulator, Aggregate, RowSource, Volatility};

/// Where in a query a function may stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FunctionKind {
    Scalar,
    Operator,
    Aggregate,
    /// Returns rows.
    Generator,
    /// Takes all the rows of a window's partition at once.
    Window,
}

/// A name with its help and its overloads.
pub struct Function {
    /// In lower case.
    pub name: &'static str,
    pub aliases: Vec<&'static str>,
    pub kind: FunctionKind,
    /// The heading under which the reference lists the function.
    pub topic: &'static str,
    /// The call with its arguments named, as in `left(text, count)`.
    pub usage: &'static str,
    /// A sentence or two.
    pub help: &'static str,
    pub(crate) overloads: Vec<Overload>,
}

pub(crate) struct Overload {
    pub signature: Signature,
    pub implementation: Implementation,
}

pub(crate) enum Implementation {
    Scalar {
        make_body: MakeBody,
        volatility: Volatility,
        is_strict: bool,
    },
    Aggregate {
        make: MakeAccumulator,
        is_ordered: bool,
        is_ordered_set: bool,
    },
    /// `columns` is empty if the one column has the function's name and the signature's type.
    Generator {
        make: MakeRows,
        columns: Vec<(&'static str, DataType)>,
    },
}

impl Function {
    /// The name in the case that people write it, as in `ST_Area`.
    pub fn spelling(&self) -> &'static str {
        Some(name_in(self.usage)).filter(|written| written.eq_ignore_ascii_case(self.name)).unwrap_or(self.name)
    }

    /// A line for each overload, as in `left(TEXT, INTEGER) -> TEXT`.
    pub fn signatures(&self) -> impl Iterator<Item = String> {
        self.overloads.iter().map(|overload| format!("{}{}", self.spelling(), overload.signature))
    }
}

fn name_in(usage: &'static str) -> &'static str {
    usage.split_once('(').map_or(usage, |(name, _)| name)
}

/// The registry lives as long as the process, so the few names that need a copy are leaked.
fn lower_case(name: &'static str) -> &'static str {
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) { name.to_ascii_lowercase().leak() } else { name }
}

/// All functions and operators, topic by topic.
pub fn functions() -> &'static [Function] {
    &REGISTRY.functions
}

/// The functions with this name or alias, in any case. A scalar and an aggregate may share a name.
pub fn find_function(name: &str) -> impl Iterator<Item = &'static Function> + use<> {
    let found = REGISTRY.by_name.get(name).or_else(|| REGISTRY.by_name.get(name.to_ascii_lowercase().as_str()));
    found.into_iter().flatten().map(|position| &REGISTRY.functions[*position])
}

static REGISTRY: Lazy<Registry> = Lazy::new(|| {
    let mut registry = Registry::default();
    crate::scalar::register(&mut registry);
    crate::sequence::register(&mut registry);
    crate::generator::register(&mut registry);
    crate::aggregate::register(&mut registry);
    crate::spatial::register(&mut registry);
    crate::json::register(&mut registry);
    crate::array::register(&mut registry);
    crate::vector::register(&mut registry);
    for (position, function) in registry.functions.iter().enumerate() {
        for name in std::iter::once(&function.name).chain(&function.aliases) {
            registry.by_name.entry(lower_case(name)).or_default().push(position);
        }
    }
    registry
});

#[derive(Default)]
pub(crate) struct Registry {
    functions: Vec<Function>,
    by_name: FxHashMap<&'static str, Vec<usize>>,
    topic: &'static str,
}

impl Registry {
    /// Puts the functions that follow under a heading.
    pub fn topic(&mut self, topic: &'static str) {
        self.topic = topic;
    }

    /// Adds the function that `usage` names. Entries may share a name: their overloads then compete.
    pub fn scalar(&mut self, usage: &'static str, help: &'static str) -> &mut Function {
        self.add(FunctionKind::Scalar, name_in(usage), usage, help)
    }

    /// Adds the function behind a piece of syntax, such as `text LIKE pattern`.
    pub fn syntax(&mut self, name: &'static str, usage: &'static str, help: &'static str) -> &mut Function {
        self.add(FunctionKind::Scalar, name, usage, help)
    }

    /// Adds an operator. `usage` is as in `a + b` or `- a`.
    pub fn operator(&mut self, usage: &'static str, help: &'static str) -> &mut Function {
        let symbol = usage.split(' ').find(|word| !word.starts_with(char::is_alphabetic)).unwrap_or(usage);
        self.add(FunctionKind::Operator, symbol, usage, help)
    }

    pub fn aggregate(&mut self, usage: &'static str, help: &'static str) -> &mut Function {
        self.add(FunctionKind::Aggregate, name_in(usage), usage, help)
    }

    pub fn generator(&mut self, usage: &'static str, help: &'static str) -> &mut Function {
        self.add(FunctionKind::Generator, name_in(usage), usage, help)
    }

    /// Its overloads are [kernels](Function::kernel), each call of which gets one whole partition.
    pub fn window(&mut self, usage: &'static str, help: &'static str) -> &mut Function {
        self.add(FunctionKind::Window, name_in(usage), usage, help)
    }

    fn add(
        &mut self,
        kind: FunctionKind,
        name: &'static str,
        usage: &'static str,
        help: &'static str,
    ) -> &mut Function {
        let (name, topic) = (lower_case(name), self.topic);
        self.functions.push_mut(Function { name, aliases: Vec::new(), kind, topic, usage, help, overloads: Vec::new() })
    }
}

/// Building. Among overloads that fit a call equally well, the first one added wins.
impl Function {
    pub(crate) fn alias(&mut self, alias: &'static str) -> &mut Self {
        self.aliases.push(alias);
        self
    }

    /// Adds an overload that computes a row at a time; see [`crate::typed`].
    pub(crate) fn overload<Shape, F: RowFunction<Shape> + Clone + Sync>(&mut self, function: F) -> &mut Self {
        self.stateful(move || function.clone())
    }

    /// Like [`Self::overload`], but `make` gives each call site its own closure, with the state that it captures.
    pub(crate) fn stateful<Shape, F: RowFunction<Shape>>(
        &mut self,
        make: impl Fn() -> F + Send + Sync + 'static,
    ) -> &mut Self {
        let volatility = if F::Parameters::READS_SESSION { Volatility::Stable } else { Volatility::Immutable };
        self.add_rows(F::Parameters::PATTERNS, F::RETURNS, volatility, row_body(make))
    }

    fn add_rows(
        &mut self,
        patterns: &[Option<Pattern>],
        returns: DataType,
        volatility: Volatility,
        make_body: MakeBody,
    ) -> &mut Self {
        let signature = Signature::new(patterns.iter().flatten().copied(), returns);
        self.add(signature, Implementation::Scalar { make_body, volatility, is_strict: true })
    }

    /// Lets calls of the last overload, a scalar one, leave out its last arguments, which then have these values.
    pub(crate) fn defaults(&mut self, values: &[Value]) -> &mut Self {
        let Some(Overload { signature, implementation: Implementation::Scalar { make_body, volatility, is_strict } }) =
            self.overloads.last()
        else {
            return self;
        };

        let required = signature.parameters.len() - values.len();
        let shortened = |given: usize| {
            let (kept, omitted) = signature.parameters.split_at(required + given);
            let make_body = with_constants(make_body.clone(), omitted, &values[given..]);
            Overload {
                signature: Signature::new(kept.iter().copied(), signature.returns),
                implementation: Implementation::Scalar { make_body, volatility: *volatility, is_strict: *is_strict },
            }
        };
        let shorter: Vec<_> = (0..values.len()).map(shortened).collect();
        self.overloads.extend(shorter);
        self
    }

    /// As [`Self::defaults`], but a call cannot give those arguments.
    pub(crate) fn fixed(&mut self, values: &[Value]) -> &mut Self {
        let full = self.overloads.len() - 1;
        self.defaults(values);
        // The shortest form follows the full one.
        self.overloads.truncate(full + 2);
        self.overloads.remove(full);
        self
    }

    /// Adds an overload that works on whole columns, and sees to NULLs itself.
    pub(crate) fn kernel(
        &mut self,
        signature: Signature,
        body: impl FnMut(&Call<'_>, &mut Column) -> Result<()> + Clone + Send + Sync + 'static,
    ) -> &mut Self {
        let make_body: MakeBody = Arc::new(move || Box::new(body.clone()));
        self.add(signature, Implementation::Scalar { make_body, volatility: Volatility::Immutable, is_strict: true })
    }

    /// Adds an overload that reads its arguments as cells, for types that no closure's signature can name.
    pub(crate) fn by_row(&mut self, signature: Signature, body: RowBody) -> &mut Self {
        self.kernel(signature, move |call, out| call.each_row(out, |row, out| body(call, row, out)))
    }

    /// As [`Self::by_row`], but `body` is also called for the rows that have a NULL.
    pub(crate) fn by_row_with_nulls(&mut self, signature: Signature, body: RowBody) -> &mut Self {
        let every_row = move |call: &Call<'_>, out: &mut Column| {
            (0..call.rows).try_for_each(|row| call.context.interrupt.check().and_then(|()| body(call, row, out)))
        };
        self.kernel(signature, every_row).accepts_nulls()
    }

    /// Adds an overload of an aggregate. Each group starts as `empty`.
    pub(crate) fn fold<F: Fold + Sync>(&mut self, empty: F) -> &mut Self {
        let signature = Signature::new(F::Input::PATTERNS.iter().flatten().copied(), F::Output::TYPE);
        self.accumulator(signature, move |_| Box::new(Folded::new(empty.clone())))
    }

    /// Adds an overload of an aggregate that keeps all its groups itself.
    pub(crate) fn accumulator(
        &mut self,
        signature: Signature,
        make: impl Fn(&Aggregate) -> Box<dyn Accumulator> + Send + Sync + 'static,
    ) -> &mut Self {
        self.add(
            signature,
            Implementation::Aggregate { make: Arc::new(make), is_ordered: false, is_ordered_set: false },
        )
    }

    /// Adds an overload of a function that returns rows.
    pub(crate) fn rows(&mut self, signature: Signature, make: fn() -> Box<dyn RowSource>) -> &mut Self {
        self.add(signature, Implementation::Generator { make, columns: Vec::new() })
    }

    /// Names the columns of the last overload, which returns rows.
    pub(crate) fn columns(&mut self, named: Vec<(&'static str, DataType)>) -> &mut Self {
        if let Some(Implementation::Generator { columns, .. }) = self.last() {
            *columns = named;
        }
        self
    }

    fn add(&mut self, signature: Signature, implementation: Implementation) -> &mut Self {
        self.overloads.push(Overload { signature, implementation });
        self
    }

    /// Gives the last overload other SQL types of the same machine forms, such as `GEOGRAPHY` for `&Geometry`.
    pub(crate) fn typed(&mut self, parameters: &[DataType], returns: DataType) -> &mut Self {
        self.signed(Signature::new(parameters.iter().copied(), returns))
    }

    pub(crate) fn signed(&mut self, signature: Signature) -> &mut Self {
        if let Some(last) = self.overloads.last_mut() {
            last.signature = signature;
        }
        self
    }

    fn last(&mut self) -> Option<&mut Implementation> {
        self.overloads.last_mut().map(|overload| &mut overload.implementation)
    }

    /// Sets the volatility of the last overload.
    pub(crate) fn volatility(&mut self, new: Volatility) -> &mut Self {
        if let Some(Implementation::Scalar { volatility, .. }) = self.last() {
            *volatility = new;
        }
        self
    }

    /// Says that the last overload, a [`Self::kernel`], may give a value though an argument is NULL.
    pub(crate) fn accepts_nulls(&mut self) -> &mut Self {
        if let Some(Implementation::Scalar { is_strict, .. }) = self.last() {
            *is_strict = false;
        }
        self
    }

    /// Says that the result of the last overload, an aggregate, depends on the order of the rows.
    pub(crate) fn ordered(&mut self) -> &mut Self {
        if let Some(Implementation::Aggregate { is_ordered, .. }) = self.last() {
            *is_ordered = true;
        }
        self
    }

    /// Says that the last overload, an aggregate, sorts its first argument and may be called `WITHIN GROUP`.
    pub(crate) fn ordered_set(&mut self) -> &mut Self {
        if let Some(Implementation::Aggregate { is_ordered_set, .. }) = self.last() {
            *is_ordered_set = true;
        }
        self
    }
}

/// A body whose last arguments are fixed.
fn with_constants(make_body: MakeBody, patterns: &[Pattern], values: &[Value]) -> MakeBody {
    let column = |(pattern, value): (&Pattern, &Value)| match pattern {
        Pattern::Type(data_type) => Column::of(*data_type, value),
        _ => Err(wrong_form()),
    };
    let constants: Result<Vec<_>> = patterns.iter().zip(values).map(column).collect();

    Arc::new(move || {
        let mut body = make_body();
        let constants = constants.clone();
        Box::new(move |call, out| {
            let constants = constants.as_ref().map_err(Clone::clone)?;
            let arguments: Vec<_> = call.arguments.iter().copied().chain(constants).collect();
            body(&Call { arguments: &arguments, ..*call }, out)
        })
    })
}

pub(crate) fn row_body<Shape, F: RowFunction<Shape>>(make: impl Fn() -> F + Send + Sync + 'static) -> MakeBody {
    Arc::new(move || {
        let mut function = make();
        Box::new(move |call, out| function.run(call, out))
    })
}
