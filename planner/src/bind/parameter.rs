//! Parameters, and the values that a plan is good for.
//!
//! A parameter means what a literal of its value would, but a plan is made before the values are known. So the binder
//! gives each parameter the type that its place wants, and notes which values would have led to the same plan. For any
//! other values the statement is planned again, with the parameters *declared* to be like them.

use bvdb_functions::{CastKind, Spelling};
use bvdb_types::{DataType, Value};

use crate::logical::Term;
use crate::plan::ExprKind;

/// What the planner is told of a parameter's value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Declared<'v> {
    /// Nothing: the parameter takes the type of its place.
    #[default]
    Open,
    /// The plan is for values like this one.
    Like(&'v Value),
    /// The plan is for this value alone, which may then name a file.
    Exactly(&'v Value),
    /// Nothing, and no type is guessed. Such a plan checks the statement and names its columns, but never runs.
    Unknown,
}

/// What a plan asks of a parameter's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ParameterType {
    /// The type to convert the value to before running.
    pub data_type: DataType,
    pub admits: Admits,
}

/// The values for which a plan is right, from the fewest to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Admits {
    /// The value has to decide, as when the parameter stands in places that want different types.
    Nothing,
    /// Text that can be read as the same types as the text that chose an overload.
    Spelled(Spelling),
    /// Values of the declared type.
    OwnType,
    /// Values of the type that was guessed in choosing an overload, and text if any text would have chosen it too.
    GuessedType,
    /// The place has its type whatever the value is: NULL, text, and all that casts to it in this way.
    Cast(CastKind),
}

/// What is known so far of a statement's parameters.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    /// The type of each one that has one yet.
    pub types: Vec<Option<DataType>>,
    admits: Vec<Admits>,
    /// The value of each one that was declared as text.
    texts: Vec<Option<String>>,
    /// The value of each one that was declared exactly.
    constants: Vec<Option<Value>>,
    pub are_unknown: bool,
}

/// A parameter that no place has used can be anything, since anything can be shown as text.
const UNUSED: Admits = Admits::Cast(CastKind::Explicit);

impl Parameters {
    pub fn new(declared: &[Declared<'_>]) -> Self {
        let mut parameters = Self { are_unknown: declared.contains(&Declared::Unknown), ..Self::default() };
        parameters.grow_to(declared.len());

        for (index, declared) in declared.iter().enumerate() {
            match declared {
                Declared::Open => {}
                Declared::Unknown => parameters.admits[index] = Admits::Nothing,
                Declared::Like(value) | Declared::Exactly(value) => {
                    parameters.constants[index] = matches!(declared, Declared::Exactly(_)).then(|| (*value).clone());
                    parameters.types[index] = Some(value.data_type());
                    parameters.admits[index] = Admits::OwnType;
                    if let Value::Text(text) = value {
                        parameters.texts[index] = Some(text.clone());
                    }
                }
            }
        }
        parameters
    }

    fn grow_to(&mut self, count: usize) {
        let count = count.max(self.types.len());
        self.types.resize(count, None);
        self.admits.resize(count, UNUSED);
        self.texts.resize(count, None);
        self.constants.resize(count, None);
    }

    /// The term for one place where the parameter is written.
    pub fn term(&mut self, index: usize) -> Term {
        self.grow_to(index + 1);
        let with_type = |data_type| Term::new(ExprKind::Parameter(index), Vec::new(), data_type);

        if self.are_unknown {
            return Term::null(DataType::Null);
        }
        if let Some(value) = &self.constants[index] {
            let data_type = if matches!(value, Value::Text(_)) { DataType::Null } else { value.data_type() };
            return Term::literal(value.clone(), data_type);
        }
        // Text is untyped, like a quoted literal, and shows its spelling to the choice of an overload.
        if let Some(text) = &self.texts[index] {
            return Term { arguments: vec![Term::text(text)], ..with_type(DataType::Null) };
        }
        match (self.admits[index], self.types[index]) {
            (Admits::OwnType, Some(DataType::Null)) => Term::null(DataType::Null),
            (Admits::OwnType, Some(declared)) => with_type(declared),
            // Each place types an open parameter anew, as it would a literal.
            _ => with_type(DataType::Null),
        }
    }

    /// Gives an open parameter the type that one of its places wants.
    pub fn infer(&mut self, index: usize, data_type: DataType, admits: Admits) -> Term {
        self.restrict(index, admits);
        if *self.types[index].get_or_insert(data_type) != data_type {
            self.require_declaring(index);
            return Term::null(data_type);
        }
        Term::new(ExprKind::Parameter(index), Vec::new(), data_type)
    }

    /// Notes that the value of an untyped parameter has a say in the types around it.
    pub fn note_influence(&mut self, index: usize) {
        let admits = match &self.texts[index] {
            Some(text) => Admits::Spelled(Spelling::of(text)),
            None => Admits::GuessedType,
        };
        self.restrict(index, admits);
    }

    /// Notes that no plan can be made for an open parameter before its value is known.
    pub fn require_declaring(&mut self, index: usize) {
        self.restrict(index, Admits::Nothing);
    }

    fn restrict(&mut self, index: usize, admits: Admits) {
        self.admits[index] = self.admits[index].min(admits);
    }

    pub fn finish(self) -> Vec<ParameterType> {
        let types = self.types.into_iter().map(|known| known.unwrap_or(DataType::Text));
        types.zip(self.admits).map(|(data_type, admits)| ParameterType { data_type, admits }).collect()
    }
}
