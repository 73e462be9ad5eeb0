//! The list of access methods, at the end of this file, and the code that is derived from it.

use bvdb_types::Result;

use crate::method::{AccessMethod, Capabilities, Definition};
use crate::search::Searchable;

/// Takes a dollar sign, which the macro that it defines needs for its own variables, and then each `module::Type`.
macro_rules! register {
    ($d:tt $($(#[$attribute:meta])* $module:ident::$method:ident,)+) => {
        /// An access method. To learn what one does, ask for its [capabilities](Self::capabilities).
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum Method {
            $($(#[$attribute])* $method,)+
        }

        impl Method {
            /// Where several would serve, the earliest is the one to choose.
            pub const ALL: &[Self] = &[$(Self::$method),+];

            #[inline]
            pub fn capabilities(self) -> &'static Capabilities {
                match self {
                    $(Self::$method => &crate::$module::$method::CAPABILITIES,)+
                }
            }
        }

        /// A tree of any method.
        #[derive(Debug)]
        pub(crate) enum AnyTree {
            $($method(Box<crate::$module::$method>),)+
        }

        impl AnyTree {
            pub fn new(method: Method, definition: Definition) -> Result<Self> {
                match method {
                    $(Method::$method => crate::$module::$method::new(definition).map(|tree| Self::$method(tree.into())),)+
                }
            }

            #[inline]
            pub fn method(&self) -> Method {
                match self {
                    $(Self::$method(_) => Method::$method,)+
                }
            }
        }

        /// Room for each method's prepared form of a filter, so that a cursor that is used again allocates nothing.
        #[derive(Debug, Default)]
        pub(crate) struct Queries {
            $(pub $module: <crate::$module::$method as Searchable>::Query,)+
        }

        /// `dispatch!(any_tree, tree => body)` compiles `body` once for each method, with `tree` as that method's type.
        /// `dispatch!(any_tree, tree, query in queries => body)` also lends it the method's field of a [`Queries`].
        macro_rules! dispatch {
            ($d any:expr, $d tree:ident => $d body:expr) => {
                match &$d any {
                    $(AnyTree::$method($d tree) => {
                        let $d tree = &**$d tree;
                        $d body
                    })+
                }
            };
            ($d any:expr, $d tree:ident, $d query:ident in $d queries:expr => $d body:expr) => {
                match &$d any {
                    $(AnyTree::$method($d tree) => {
                        let $d tree = &**$d tree;
                        let $d query = &mut $d queries.$module;
                        $d body
                    })+
                }
            };
        }
        pub(crate) use dispatch;
    };
}

impl Method {
    /// The method for shapes, periods and `CLUSTER BY`, where none is named.
    pub const FOR_BOXES: Self = Self::BvTree;

    /// The method with this name or alias, in any case.
    pub fn named(name: &str) -> Option<Self> {
        let is_meant = |known: &&str| known.eq_ignore_ascii_case(name);
        Self::ALL.iter().copied().find(|method| {
            let capabilities = method.capabilities();
            is_meant(&capabilities.name) || capabilities.aliases.iter().any(is_meant)
        })
    }
}

register! { $
    #[default]
    btree::BTree,
    bvtree::BvTree,
    hash::HashTree,
    hb::HbTree,
    zorder::UbTree,
    idistance::IDistance,
    iminmax::IMinMax,
    suffix::StringBTree,
}
