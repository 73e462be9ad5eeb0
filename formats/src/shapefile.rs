//! Shapefiles.
use crate::{Context, Options, file::DataFile, input::Input};
use bvdb_types::Result;
pub(crate) fn open(_: Input, _: &Options, _: &Context) -> Result<std::sync::Arc<dyn DataFile>> {
    unimplemented!()
}
