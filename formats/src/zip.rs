//! ZIP archives, whose data files are their layers.
//!
//! The chosen member, with a shapefile's other parts, is unpacked into a temporary folder and read from there. The
//! files in that folder have names of ours, so nothing that an archive says can lead outside it.

use std::collections::HashMap;
use std::io::BufReader;
use std::path::Path;
use std::sync::Arc;

use bvdb_types::{Error, Result, bail, error};
use zip::ZipArchive;

use crate::expansion::Limited;
use crate::file::DataFile;
use crate::input::{Cursor, Input, Scratch};
use crate::layers::{EVERY_LAYER, chosen, listed, position};
use crate::open::{self, layers_in};
use crate::{Context, Format, Options, Target};

const SHAPEFILE_PARTS: [&str; 4] = ["shx", "dbf", "prj", "cpg"];

pub(crate) struct Archive<'a> {
    input: Input,
    zip: ZipArchive<BufReader<Cursor>>,
    /// The paths of its files, and their numbers in it.
    paths: Vec<String>,
    numbers: Vec<usize>,
    unpacked_bytes: u64,
    context: &'a Context,
}

pub(crate) fn open(
    input: Input,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Vec<Arc<dyn DataFile>>> {
    let mut archive = Archive::open(input, context)?;
    if archive.is_workbook() {
        let mut as_workbook = options.clone();
        as_workbook.format = Some(Format::Xlsx);
        if let Some(other) = options.format.filter(|format| *format != Format::Zip) {
            bail!(InvalidValue, "{} is {}, not {other}", archive.input.name(), Format::Xlsx);
        }
        return open::open(archive.input, &as_workbook, targets, context);
    }

    let mut files = Vec::new();
    for (member, inner_layer) in archive.choose(options)? {
        files.extend(open::open(archive.unpack(member)?, &options.for_member(inner_layer), targets, context)?);
    }
    Ok(files)
}

pub(crate) fn layers(input: Input, options: &Options, context: &Context) -> Result<Vec<String>> {
    let mut archive = Archive::open(input, context)?;
    if archive.is_workbook() {
        return layers_in(archive.input, &Options::of_format(Some(Format::Xlsx)), context);
    }

    let members = archive.data_members(options);
    let mut layers = Vec::new();
    for (&member, name) in members.iter().zip(archive.names_of(&members)) {
        let mut inner = Vec::new();
        if archive.has_layers(member) {
            inner = layers_in(archive.unpack(member)?, &options.for_member(None), context)?;
        }
        match (members.len(), inner.len()) {
            (1, 1..) => layers.extend(inner),
            (_, 0 | 1) => layers.push(name),
            _ => layers.extend(inner.iter().map(|inner| format!("{name}/{inner}"))),
        }
    }
    Ok(layers)
}

impl<'a> Archive<'a> {
    pub fn open(input: Input, context: &'a Context) -> Result<Self> {
        let input = input.unzipped(&context.budget.interrupt)?;
        let zip = ZipArchive::new(BufReader::new(input.open_raw()?)).map_err(|fault| damaged(&input, fault))?;

        let mut paths = Vec::new();
        let mut numbers = Vec::new();
        for (number, path) in zip.file_names().enumerate() {
            // Some programs on Windows write their own separator, and macOS adds files of its own.
            let path = path.map_err(|fault| damaged(&input, fault))?.replace('\\', "/");
            if !path.ends_with('/') && !path.starts_with("__MACOSX/") && !file_name(&path).starts_with('.') {
                paths.push(path);
                numbers.push(number);
            }
        }
        Ok(Self { input, zip, paths, numbers, unpacked_bytes: 0, context })
    }

    fn is_workbook(&self) -> bool {
        position(&self.paths, "xl/workbook.xml").is_some()
    }

    fn has_layers(&self, member: usize) -> bool {
        Format::of_path(Path::new(&self.paths[member])).is_some_and(Format::has_layers)
    }

    /// The members that are read without being named in full.
    fn data_members(&self, options: &Options) -> Vec<usize> {
        let format_of =
            |member: usize| Format::of_path(Path::new(&self.paths[member])).filter(|own| *own != Format::Zip);
        let all = 0..self.paths.len();
        let mut members: Vec<usize> = all.clone().filter(|member| format_of(*member).is_some()).collect();

        // Beside other data a text file is a note, except in a GTFS feed.
        if members.is_empty() || self.paths.iter().any(|path| file_name(path) == "stops.txt") {
            let is_table = |member: &usize| {
                let name = file_name(&self.paths[*member]).to_lowercase();
                name.ends_with(".txt") && !["readme", "licen", "copying"].iter().any(|note| name.starts_with(note))
            };
            members.extend(all.clone().filter(is_table));
            members.sort_unstable();
        }

        let is_kmz = self.input.name().to_lowercase().ends_with(".kmz");
        let format = if is_kmz { Some(Format::Kml) } else { options.format };
        if format.is_some() && members.iter().any(|member| format_of(*member) == format) {
            members.retain(|member| format_of(*member) == format);
        }
        if members.is_empty() && all.len() == 1 {
            members.push(0);
        }
        members
    }

    /// A member goes by its file's name without the extension, unless another shares that.
    fn names_of(&self, members: &[usize]) -> Vec<String> {
        let stem = |member: usize| without_extension(file_name(&self.paths[member]));
        let mut counts = HashMap::new();
        for member in members {
            *counts.entry(stem(*member).to_lowercase()).or_insert(0) += 1;
        }
        let name =
            |member: usize| if counts[&stem(member).to_lowercase()] == 1 { stem(member) } else { &self.paths[member] };
        members.iter().map(|member| name(*member).to_owned()).collect()
    }

    /// The members to read, each with the layer that is wanted of it.
    fn choose(&self, options: &Options) -> Result<Vec<(usize, Option<String>)>> {
        let members = self.data_members(options);
        let names = self.names_of(&members);
        let file_names: Vec<String> = self.paths.iter().map(|path| file_name(path).to_owned()).collect();
        let find = |name: &str| {
            let is_unique = || file_names.iter().filter(|own| own.eq_ignore_ascii_case(name)).count() == 1;
            (position(&names, name).map(|at| members[at]))
                .or_else(|| position(&self.paths, name))
                .or_else(|| position(&file_names, name).filter(|_| is_unique()))
        };

        if let Some(wanted) = options.layer.as_deref() {
            if let [only] = members[..]
                && self.has_layers(only)
                && find(wanted).is_none_or(|_| position(&names, wanted).is_some())
            {
                return Ok(vec![(only, Some(wanted.to_owned()))]);
            }
            if let Some(member) = find(wanted) {
                return Ok(vec![(member, None)]);
            }
            for (at, _) in wanted.match_indices('/') {
                if let Some(member) = find(&wanted[..at]).filter(|member| self.has_layers(*member)) {
                    return Ok(vec![(member, Some(wanted[at + 1..].to_owned()))]);
                }
            }
        }
        if members.is_empty() {
            return Err(self.without_data());
        }

        let inner = |member| (options.layer.is_some() && self.has_layers(member)).then(|| EVERY_LAYER.to_owned());
        let chosen = chosen(&self.input.name(), &names, options)?;
        Ok(chosen.into_iter().map(|at| (members[at], inner(members[at]))).collect())
    }

    fn without_data(&self) -> Error {
        let name = self.input.name();
        if self.paths.is_empty() {
            return error!(InvalidValue, "{name} is an empty archive");
        }
        if ["content.xml", "xl/workbook.bin"].iter().any(|part| position(&self.paths, part).is_some()) {
            return error!(Unsupported, "{name} is a workbook, but not an .xlsx").with_hint("save it as .xlsx or CSV");
        }
        error!(Unsupported, "{name} holds no file of a known format, only {}", listed(&self.paths))
            .with_hint("the option layer names any member, and format says how to read it")
    }

    fn unpack(&mut self, member: usize) -> Result<Input> {
        let path = self.paths[member].clone();
        let scratch = Scratch::new()?;
        let format = Format::of_path(Path::new(&path));
        if format == Some(Format::Shapefile) {
            for part in SHAPEFILE_PARTS {
                if let Some(sibling) = position(&self.paths, &format!("{}.{part}", without_extension(&path))) {
                    self.unpack_as(sibling, &scratch, part)?;
                }
            }
        }

        let unpacked = self.unpack_as(member, &scratch, format.map_or("", Format::extension))?;

        // An archive can be made to hold itself.
        const MAX_NESTING: usize = 3;
        if unpacked.nesting > MAX_NESTING {
            bail!(LimitExceeded, "{}: archives are nested more than {MAX_NESTING} deep", unpacked.name());
        }
        Ok(unpacked)
    }

    fn unpack_as(&mut self, member: usize, scratch: &Scratch, extension: &str) -> Result<Input> {
        let name = format!("{}/{}", self.input.name(), self.paths[member]);
        let contents = self.zip.by_index(self.numbers[member]).map_err(|fault| damaged(&self.input, fault))?;
        let contents = Limited::new(contents, self.input.max_expanded_bytes, self.unpacked_bytes);
        let unpacked = scratch.fill(&self.input, name, extension, contents, &self.context.budget.interrupt)?;
        self.unpacked_bytes += unpacked.size_bytes;
        Ok(unpacked)
    }

    /// Fails if the members expand past the limit. The sizes that an archive states may be false.
    #[cfg(feature = "xlsx")]
    pub fn check_expansion(mut self) -> Result<Input> {
        use std::io::Read;
        let mut buffer = vec![0; 1 << 16];
        for number in &self.numbers {
            let contents = self.zip.by_index(*number).map_err(|fault| damaged(&self.input, fault))?;
            let mut contents = Limited::new(contents, self.input.max_expanded_bytes, self.unpacked_bytes);
            while let read @ 1.. =
                contents.read(&mut buffer).map_err(|fault| Error::from(fault).within(self.input.name()))?
            {
                self.context.budget.interrupt.check()?;
                self.unpacked_bytes += read as u64;
            }
        }
        Ok(self.input)
    }
}

fn damaged(input: &Input, fault: zip::result::ZipError) -> Error {
    error!(InvalidValue, "cannot read {} as ZIP: {fault}", input.name())
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn without_extension(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}
