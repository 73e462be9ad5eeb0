//! The numbers of a table's columns and indexes.
//!
//! Each is a subscript only of the lists that have an item for every column, or for every index. The catalog stores
//! them as plain numbers.

use bvdb_types::{Column, DataType};
use serde::{Deserialize, Serialize};

use crate::catalog::{ColumnDef, Index};
use crate::codec::Codec;
use crate::layout::TreeLayout;

/// A position in [`crate::Table::stored_types`]: one of the table's columns, or the hidden row id after them. It is a
/// position in a batch only if that holds whole rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ColumnNumber(pub usize);

/// A position in [`crate::Table::indexes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexNumber(pub usize);

impl IndexNumber {
    /// The tree that holds the rows. All others are secondary.
    pub const ROWS: Self = Self(0);
}

macro_rules! numbers {
    ($number:ident: $($item:ty),+) => {
        impl $number {
            /// The first `count` numbers.
            #[inline(always)]
            pub fn up_to(count: usize) -> impl DoubleEndedIterator<Item = Self> + Clone {
                (0..count).map(Self)
            }

            /// Numbers a list that has one item for each.
            #[inline(always)]
            pub fn enumerate<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = (Self, T)> {
                items.into_iter().enumerate().map(|(index, item)| (Self(index), item))
            }

            #[inline(always)]
            pub fn index(self) -> usize {
                self.0
            }
        }

        $(
            impl std::ops::Index<$number> for Vec<$item> {
                type Output = $item;

                #[inline(always)]
                fn index(&self, number: $number) -> &$item {
                    &self[number.0]
                }
            }

            impl std::ops::IndexMut<$number> for Vec<$item> {
                #[inline(always)]
                fn index_mut(&mut self, number: $number) -> &mut $item {
                    &mut self[number.0]
                }
            }
        )+
    };
}

numbers!(ColumnNumber: ColumnDef, DataType, Codec, Column);
numbers!(IndexNumber: Index, TreeLayout, bvdb_index::Rows);
