//! The `crs` members of a GeoJSON file, which may stand before the features, after them, or in each.

use std::sync::{Arc, Mutex, PoisonError};

use bvdb_types::{Error, Geometry, Result, error};

/// What the passes over a file have met so far.
#[derive(Clone, Debug, Default)]
pub(super) struct StatedCrs(Arc<Mutex<Option<Result<u32>>>>);

impl StatedCrs {
    /// Takes note of the value of one `crs` member.
    pub fn note(&self, crs: &str) {
        let json = serde_json::from_str(crs).unwrap_or_default();
        let Some(srid) = Geometry::geojson_srid(&json).transpose() else { return };

        let mut stated = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *stated = Some(match (stated.take(), srid) {
            (Some(Err(error)), _) | (_, Err(error)) => Err(error),
            (Some(Ok(first)), Ok(later)) if first != later => Err(disagreement(first, later)),
            (_, srid) => srid,
        });
    }

    pub fn srid(&self) -> Result<Option<u32>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone().transpose()
    }
}

fn disagreement(a: u32, b: u32) -> Error {
    error!(InvalidValue, "one \"crs\" names EPSG:{} and another EPSG:{}", a.min(b), a.max(b))
}
