//! From an input to the reader of its format.

use std::sync::Arc;

use bvdb_types::Result;

use crate::file::DataFile;
use crate::input::Input;
use crate::options::Direction;
use crate::{Context, Format, Options, Target, csv, json};

/// Gives a file for each layer that is chosen. With `targets`, types need not be detected.
pub(crate) fn open(
    input: Input,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Vec<Arc<dyn DataFile>>> {
    context.budget.interrupt.check()?;
    let format = Format::of_input(&input, options.format)?;

    // The options of an archive are those of its member.
    if format != Format::Zip {
        options.check_apply(format, Direction::Reading)?;
    }
    let file = match format {
        Format::Csv | Format::Tsv => csv::open(input, format, options, targets, context),
        Format::Json | Format::JsonLines | Format::GeoJson => json::open(input, format, options, context),
        #[cfg(feature = "parquet")]
        Format::Parquet => crate::parquet::open(input, options, context),
        #[cfg(feature = "shapefile")]
        Format::Shapefile => crate::shapefile::open(input, options, context),
        #[cfg(feature = "flatgeobuf")]
        Format::FlatGeobuf => crate::flatgeobuf::open(input, options, context),
        #[cfg(feature = "geopackage")]
        Format::GeoPackage | Format::Sqlite => return crate::geopackage::open(input, options, context),
        #[cfg(feature = "gpx")]
        Format::Gpx => return crate::xml::open(&crate::xml::GPX, input, options, context),
        #[cfg(feature = "kml")]
        Format::Kml => return crate::xml::open(&crate::xml::KML, input, options, context),
        #[cfg(feature = "xlsx")]
        Format::Xlsx => return crate::xlsx::open(input, options, targets, context),
        #[cfg(feature = "zip")]
        Format::Zip => return crate::zip::open(input, options, targets, context),
        #[allow(unreachable_patterns, reason = "a build may have every format")]
        _ => Err(format.left_out()),
    };
    Ok(vec![file?])
}

/// The values that the option `layer` takes. There are none for a format that holds one table.
pub(crate) fn layers_in(input: Input, options: &Options, context: &Context) -> Result<Vec<String>> {
    context.budget.interrupt.check()?;
    match Format::of_input(&input, options.format)? {
        #[cfg(feature = "geopackage")]
        Format::GeoPackage | Format::Sqlite => crate::geopackage::layers(input, context),
        #[cfg(feature = "gpx")]
        Format::Gpx => crate::xml::layers(&crate::xml::GPX, &input, options, context),
        #[cfg(feature = "kml")]
        Format::Kml => crate::xml::layers(&crate::xml::KML, &input, options, context),
        #[cfg(feature = "xlsx")]
        Format::Xlsx => crate::xlsx::layers(input, context),
        #[cfg(feature = "zip")]
        Format::Zip => crate::zip::layers(input, options, context),
        format if format.has_layers() => Err(format.left_out()),
        _ => Ok(Vec::new()),
    }
}
