//! What a file's metadata says of a geometry column that is written.

use std::collections::BTreeSet;

use bvdb_types::{DataType, Geometry, GeometryKind, Rect, Result, bail};

#[derive(Clone, Debug, Default)]
pub(crate) struct ShapeSummary {
    /// Each kind that occurs, with whether it has Z and whether M.
    pub kinds: BTreeSet<(GeometryKind, bool, bool)>,
    pub bounds: Option<Rect>,
    pub srid: u32,
}

impl ShapeSummary {
    /// A column with no geometries still has the system that its type states.
    pub fn of(data_type: DataType) -> Self {
        let srid = match data_type {
            DataType::Geometry(admitted) | DataType::Geography(admitted) => admitted.srid.unwrap_or(0),
            _ => 0,
        };
        Self { srid, ..Self::default() }
    }

    /// The kind of all the geometries, if they have one.
    #[cfg(any(feature = "flatgeobuf", feature = "geopackage"))]
    pub fn common_kind(&self) -> Option<GeometryKind> {
        let (first, last) = (self.kinds.first()?.0, self.kinds.last()?.0);
        (first == last).then_some(first)
    }

    pub fn observe(&mut self, geometry: &Geometry) -> Result<()> {
        match (self.srid, geometry.srid()) {
            (0, srid) => self.srid = srid,
            (known, srid) if srid != 0 && srid != known => {
                bail!(InvalidValue, "a column mixes the SRIDs {known} and {srid}")
            }
            _ => {}
        }

        self.kinds.insert((geometry.kind(), geometry.has_z(), geometry.has_m()));
        if let Some(bounds) = geometry.bounds() {
            self.bounds = Some(self.bounds.map_or(bounds, |so_far| so_far.union(&bounds)));
        }
        Ok(())
    }
}
