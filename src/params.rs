//! The ways to give a statement its parameters.

use crate::session::Parameters;
use crate::{Result, ToSql};

/// The values for a statement's `?`, `?1`, `$1` and `:name`.
///
/// | For | pass |
/// |---|---|
/// | none | `()` or `[]` |
/// | values of one type | an array, a slice or a `Vec`: `[1.5, 2.5]` |
/// | values of mixed types | a tuple, `("Bern", 7)`, or [`params!`](crate::params!) |
/// | values by name | [`named_params!`](crate::named_params!) |
/// | any iterator | [`params_from_iter`] |
///
/// A parameter behaves as a literal of its value would. Text takes the type that its place needs, so `"2031-03-01"`
/// serves for a date and `"POINT(1 2)"` for a geometry.
pub trait Params: sealed::Bind {}

impl<T: sealed::Bind> Params for T {}

mod sealed {
    pub trait Bind {
        fn bind(self, parameters: &mut crate::session::Parameters) -> crate::Result<()>;
    }
}

use sealed::Bind;

/// Parameters of any types, by position: `params![id, "Bern", 1.5]`.
#[macro_export]
macro_rules! params {
    ($($value:expr),* $(,)?) => {
        &[$(&$value as &dyn $crate::ToSql),*] as &[&dyn $crate::ToSql]
    };
}

/// Parameters by name: `named_params! { ":id": 7, ":name": "Bern" }`. The colon may be left out.
#[macro_export]
macro_rules! named_params {
    ($($name:literal : $value:expr),* $(,)?) => {
        &[$(($name, &$value as &dyn $crate::ToSql)),*] as &[(&str, &dyn $crate::ToSql)]
    };
}

/// Parameters by position, from an iterator.
pub fn params_from_iter(values: impl IntoIterator<Item: ToSql>) -> impl Params {
    struct FromIter<I>(I);

    impl<I: IntoIterator<Item: ToSql>> Bind for FromIter<I> {
        fn bind(self, parameters: &mut Parameters) -> Result<()> {
            bind_in_order(self.0, parameters)
        }
    }
    FromIter(values)
}

#[inline]
fn bind_in_order(values: impl IntoIterator<Item: ToSql>, parameters: &mut Parameters) -> Result<()> {
    let mut count = 0;
    for value in values {
        parameters.set(count, value.to_sql()?);
        count += 1;
    }
    parameters.check_count(count)
}

/// The empty array has one implementation, so that `[]` needs no type.
impl Bind for [&dyn ToSql; 0] {
    #[inline]
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        parameters.check_count(0)
    }
}

macro_rules! bind_arrays {
    ($($length:literal)+) => {$(
        impl<T: ToSql> Bind for [T; $length] {
            #[inline]
            fn bind(self, parameters: &mut Parameters) -> Result<()> {
                bind_in_order(&self, parameters)
            }
        }
    )+};
}

bind_arrays!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);

impl<T: ToSql, const N: usize> Bind for &[T; N] {
    #[inline]
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        bind_in_order(self, parameters)
    }
}

impl<T: ToSql> Bind for &[T] {
    #[inline]
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        bind_in_order(self, parameters)
    }
}

impl<T: ToSql> Bind for &Vec<T> {
    #[inline]
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        bind_in_order(self, parameters)
    }
}

impl<T: ToSql> Bind for &[(&str, T)] {
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        parameters.set_by_name(self.iter().map(|(name, value)| (*name, value.to_sql())))
    }
}

impl Bind for () {
    #[inline]
    fn bind(self, parameters: &mut Parameters) -> Result<()> {
        parameters.check_count(0)
    }
}

macro_rules! bind_tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: ToSql, $($rest: ToSql),*> Bind for ($first, $($rest),*) {
            #[inline]
            #[expect(non_snake_case, reason = "the types' names serve for the values too")]
            fn bind(self, parameters: &mut Parameters) -> Result<()> {
                let ($first, $($rest),*) = self;
                let mut positions = 0..;
                let mut next = || positions.next().unwrap_or_default();
                parameters.set(next(), $first.to_sql()?);
                $(parameters.set(next(), $rest.to_sql()?);)*
                parameters.check_count(next())
            }
        }
        bind_tuples!($($rest)*);
    };
}

bind_tuples!(A B C D E F G H I J K L M N O P);
