//! Promises that hold for every registered function. What each one computes is tested in SQL, in `tests/sql/functions`.

mod decimal;
mod extremes;
mod reference;
