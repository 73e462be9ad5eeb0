//! Large geometries that a scan has already decoded.
//!
//! When each of many places looks up its country, a few large polygons are found again and again. Decoding one costs
//! far more than testing a point against it, so the scan hands out clones of the one that it decoded first.

use std::collections::HashMap;

use bvdb_types::{Geometry, Result};

/// Once this much is kept, further geometries are decoded each time.
const BUDGET_BYTES: usize = 32 << 20;

/// By their references: the short strings that stand in a leaf for long values. A reference means one value only for
/// as long as the data does not change.
#[derive(Clone, Debug, Default)]
pub(crate) struct GeometryCache {
    by_reference: HashMap<Box<[u8]>, Geometry>,
    size_bytes: usize,
}

impl GeometryCache {
    /// `stored` is the string in the leaf, and `whole` the value that it stands for.
    pub fn decode(&mut self, stored: &[u8], whole: &[u8]) -> Result<Geometry> {
        // A value that lies in its leaf is small, and has no reference.
        if whole.len() <= stored.len() {
            return Geometry::decode(whole);
        }
        // Comparing boxes is cheap, and guards against a reference that has come to mean another value.
        if let Some(cached) = self.by_reference.get(stored)
            && cached.bounds() == Geometry::stored_bounds(whole)?
        {
            return Ok(cached.clone());
        }

        let geometry = Geometry::decode(whole)?;
        if self.size_bytes + whole.len() <= BUDGET_BYTES {
            self.size_bytes += whole.len();
            self.by_reference.insert(stored.into(), geometry.clone());
        }
        Ok(geometry)
    }
}
