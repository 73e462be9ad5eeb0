//! Parquet and GeoParquet.
use crate::{Context, Field, Options, file::DataFile, input::Input, write::Sink};
use bvdb_types::Result;
pub(crate) fn open(_: Input, _: &Options, _: &Context) -> Result<std::sync::Arc<dyn DataFile>> {
    unimplemented!()
}
pub(crate) fn create(_: &str, _: &Options, _: Vec<Field>, _: bool, _: &Context) -> Result<Box<dyn Sink>> {
    unimplemented!()
}
