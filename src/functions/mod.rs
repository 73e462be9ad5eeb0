//! SQL functions that are written in Rust.

mod typed;

use bvdb_functions::custom::{self, Declaration, Parameter};
use bvdb_parser::ast;
use bvdb_types::{DataType, Value as Datum, bail, error};
pub use typed::{Arguments, FunctionResult, ScalarFunction, SqlType};

use self::typed::sealed::{Read, Returned};
use crate::{Connection, Result, Value, ValueRef};

/// How long a function's result for the same arguments holds. The longer, the fewer calls a query needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Volatility {
    /// For ever. A call with constant arguments may be made once, when the statement is planned.
    Immutable,
    /// For one execution of a statement.
    Stable,
    /// For one call. The function is called for each row that reaches it.
    Volatile,
}

/// The types of a function, where they are known only at run time.
#[derive(Clone, Debug)]
pub struct Signature(Declaration);

impl Signature {
    /// Types are written as in SQL. A parameter may also be `ANY`.
    pub fn new(parameters: impl IntoIterator<Item = impl AsRef<str>>, returns: &str) -> Result<Self> {
        let parameters = parameters.into_iter().map(|name| parameter(name.as_ref(), false)).collect::<Result<_>>()?;
        Ok(Self(Declaration { parameters, returns: result_type(returns)? }))
    }

    /// Lets NULL arguments through. Otherwise they make a function's result NULL, and an aggregate passes over their row.
    pub fn accepting_nulls(mut self) -> Self {
        self.0.parameters.iter_mut().for_each(|parameter| parameter.accepts_null = true);
        self
    }
}

/// The state of an aggregate for one group of rows.
///
/// ```
/// use bvdb::{Aggregate, Connection, Result};
///
/// #[derive(Clone, Default)]
/// struct GeometricMean { logarithms: f64, count: u32 }
///
/// impl Aggregate for GeometricMean {
///     type Input = (f64,);
///     type Output = Option<f64>;
///
///     fn add(&mut self, (value,): (f64,)) -> Result<()> {
///         self.merge(&Self { logarithms: value.ln(), count: 1 })
///     }
///
///     fn merge(&mut self, later: &Self) -> Result<()> {
///         self.logarithms += later.logarithms;
///         self.count += later.count;
///         Ok(())
///     }
///
///     fn finish(&self) -> Option<f64> {
///         (self.count > 0).then(|| (self.logarithms / f64::from(self.count)).exp())
///     }
/// }
///
/// let connection = Connection::open_in_memory()?;
/// connection.create_aggregate("geometric_mean", GeometricMean::default())?;
/// let sql = "SELECT round(geometric_mean(x)) FROM (VALUES (2), (8), (NULL)) AS t(x)";
/// assert_eq!(connection.query_row(sql, (), |row| row.get::<_, f64>(0))?, 4.0);
/// # Ok::<(), bvdb::Error>(())
/// ```
pub trait Aggregate: Clone + Send + Sync + 'static {
    /// A tuple of the arguments. A row is passed over if one that is no `Option` is NULL.
    ///
    /// For [`Connection::create_dynamic_aggregate`] it is `Vec<Value>`.
    type Input;

    /// The result, or a `Result` of it.
    type Output: FunctionResult;

    /// Takes in one row.
    fn add(&mut self, input: Self::Input) -> Result<()>;

    /// Takes in the rows that `later` has seen, as if they came after its own. Threads and window frames need this.
    fn merge(&mut self, later: &Self) -> Result<()>;

    /// The result for the rows so far, of which there may be none. In a window, more rows may follow.
    fn finish(&self) -> Self::Output;

    /// The memory that the state holds outside itself, to be counted against `memory_limit`. It is asked after each row.
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// An [`Aggregate`] as the engine calls it.
#[derive(Clone)]
struct State<A>(A);

impl<A: Aggregate<Input: Read>> custom::State for State<A> {
    fn add(&mut self, row: custom::Row<'_>) -> Result<()> {
        self.0.add(Read::read(row)?)
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0.merge(&later.0)
    }

    fn finish(&self) -> Result<Datum> {
        self.0.finish().into_datum()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

/// Functions belong to one connection. A definition replaces any with the same name and the same types of parameters,
/// and prepared statements follow it. The names of SQL's own functions cannot be taken.
///
/// A function may be called on any thread. Its errors and panics fail the statement, with the kind
/// [`InvalidValue`](crate::ErrorKind::InvalidValue). Views may call it; indexes, checks, defaults and generated columns
/// may not, since other connections must be able to write to the table.
impl Connection {
    /// Defines a scalar function, whose SQL types are those of the closure's parameters and result.
    ///
    /// If an argument is NULL and its parameter is no `Option`, the result is NULL and the closure is not called.
    ///
    /// ```
    /// use bvdb::{Connection, Volatility};
    ///
    /// let connection = Connection::open_in_memory()?;
    /// connection.create_function("slug", Volatility::Immutable, |text: String| text.to_lowercase().replace(' ', "-"))?;
    /// let slug: String = connection.query_row("SELECT slug('Lake Geneva')", (), |row| row.get(0))?;
    /// assert_eq!(slug, "lake-geneva");
    /// # Ok::<(), bvdb::Error>(())
    /// ```
    pub fn create_function<A: Arguments, F: ScalarFunction<A>>(
        &self,
        name: &str,
        volatility: Volatility,
        function: F,
    ) -> Result<()> {
        let declaration = declaration::<A, F::Output>()?;
        self.add_scalar(name, declaration, volatility, move |row| function.call(A::read(row)?).into_datum())
    }

    /// Defines a scalar function whose types are known only at run time.
    ///
    /// The arguments arrive converted to their parameters' types. The result is converted as for a column of its type.
    pub fn create_dynamic_function(
        &self,
        name: &str,
        signature: Signature,
        volatility: Volatility,
        function: impl Fn(Vec<Value>) -> Result<Value> + Send + Sync + 'static,
    ) -> Result<()> {
        self.add_scalar(name, signature.0, volatility, move |row| function(Read::read(row)?).into_datum())
    }

    /// Defines an aggregate, which is also a window function. Each group starts as a clone of `empty`.
    pub fn create_aggregate<A: Aggregate<Input: Arguments>>(&self, name: &str, empty: A) -> Result<()> {
        self.add_aggregate(name, declaration::<A::Input, A::Output>()?, State(empty))
    }

    /// Defines an aggregate whose types are known only at run time.
    pub fn create_dynamic_aggregate<A: Aggregate<Input = Vec<Value>>>(
        &self,
        name: &str,
        signature: Signature,
        empty: A,
    ) -> Result<()> {
        self.add_aggregate(name, signature.0, State(empty))
    }

    /// Removes the functions of that name, and says whether there were any.
    pub fn remove_function(&self, name: &str) -> bool {
        self.session().change_functions(|functions| functions.remove(&name.to_lowercase()))
    }

    fn add_scalar(
        &self,
        name: &str,
        declaration: Declaration,
        volatility: Volatility,
        function: impl Fn(custom::Row<'_>) -> Result<Datum> + Send + Sync + 'static,
    ) -> Result<()> {
        let name = checked_name(name)?;
        let volatility = match volatility {
            Volatility::Immutable => bvdb_functions::Volatility::Immutable,
            Volatility::Stable => bvdb_functions::Volatility::Stable,
            Volatility::Volatile => bvdb_functions::Volatility::Volatile,
        };
        self.session().change_functions(|functions| functions.add_scalar(&name, declaration, volatility, function));
        Ok(())
    }

    fn add_aggregate(&self, name: &str, declaration: Declaration, empty: impl custom::State) -> Result<()> {
        let name = checked_name(name)?;
        self.session().change_functions(|functions| functions.add_aggregate(&name, declaration, empty));
        Ok(())
    }
}

/// The name in lower case.
fn checked_name(name: &str) -> Result<String> {
    let name = name.to_lowercase();
    if !name.starts_with(|first: char| first.is_alphabetic() || first == '_') {
        bail!(Misuse, "a function's name must begin with a letter or an underscore");
    }
    Ok(name)
}

fn declaration<A: Arguments, R: FunctionResult>() -> Result<Declaration> {
    Ok(Declaration { parameters: A::parameters()?, returns: result_type(&R::type_name())? })
}

fn parameter(type_name: &str, accepts_null: bool) -> Result<Parameter> {
    let data_type = if type_name.eq_ignore_ascii_case("ANY") { None } else { Some(data_type(type_name)?) };
    Ok(Parameter { data_type, accepts_null })
}

fn result_type(name: &str) -> Result<DataType> {
    parameter(name, true)?.data_type.ok_or_else(|| error!(Misuse, "a function's result must have one type, not ANY"))
}

fn data_type(name: &str) -> Result<DataType> {
    match bvdb_parser::parse_expression(&format!("CAST(NULL AS {name})")) {
        Ok(ast::Expr::Cast { expr, data_type, .. }) if matches!(*expr, ast::Expr::Value(_)) => {
            Ok(bvdb_parser::column_type(&data_type).map_err(crate::Error::without_position)?.data_type)
        }
        _ => bail!(Misuse, "\"{name}\" is not the name of a type"),
    }
}

fn values(row: custom::Row<'_>) -> impl Iterator<Item = ValueRef<'_>> {
    row.cells().map(move |(column, position)| ValueRef::new(column, position, row.zone))
}
