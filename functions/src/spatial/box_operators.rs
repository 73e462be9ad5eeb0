//! The operators that compare bounding boxes. One table serves both their calls and their index searches.

use bvdb_geometry::search::BoxTest;

pub(super) struct BoxOperator {
    pub usage: &'static str,
    pub help: &'static str,
    pub test: BoxTest,
}

impl BoxOperator {
    pub fn symbol(&self) -> &'static str {
        self.usage.trim_matches(['a', 'b', ' '])
    }
}

const fn operator(usage: &'static str, help: &'static str, test: BoxTest) -> BoxOperator {
    BoxOperator { usage, help, test }
}

pub(super) const BOX_OPERATORS: [BoxOperator; 12] = [
    operator("a && b", "Whether the bounding boxes meet.", BoxTest::MEETS),
    operator("a ~ b", "Whether a's box covers b's.", BoxTest::COVERS),
    operator("a @ b", "Whether a's box is covered by b's.", BoxTest::COVERS.flipped()),
    operator("a ~= b", "Whether the bounding boxes are the same.", BoxTest::SAME),
    operator("a << b", "Whether a's box is wholly left of b's.", BoxTest::LEFT),
    operator("a >> b", "Whether a's box is wholly right of b's.", BoxTest::RIGHT),
    operator("a <<| b", "Whether a's box is wholly below b's.", BoxTest::BELOW),
    operator("a |>> b", "Whether a's box is wholly above b's.", BoxTest::ABOVE),
    operator("a &< b", "Whether a's box reaches no further right than b's.", BoxTest::NO_FURTHER_RIGHT),
    operator("a &> b", "Whether a's box reaches no further left than b's.", BoxTest::NO_FURTHER_LEFT),
    operator("a &<| b", "Whether a's box reaches no higher than b's.", BoxTest::NO_HIGHER),
    operator("a |&> b", "Whether a's box reaches no lower than b's.", BoxTest::NO_LOWER),
];
