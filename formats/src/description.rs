//! What `DESCRIBE` shows of a file: its columns, and what was detected to find them.

use crate::Source;

/// One line of a file's description.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Detail {
    /// `column`, `option` or `warning`.
    pub kind: &'static str,
    pub name: Option<String>,
    /// A column's type, an option's value, or a warning's text.
    pub value: String,
    /// How a column's values are written, or the first file with this value where files differ.
    pub note: Option<String>,
}

impl Source {
    pub fn describe(&self) -> Vec<Detail> {
        let files: Vec<_> =
            self.0.members.iter().map(|member| (member.file.outline(), member.file.findings())).collect();
        let mut details = Vec::new();
        for field in self.fields() {
            let mut notes = files.iter().flat_map(|(_, findings)| &findings.columns);
            let note = notes.find(|(name, _)| *name == field.name).map(|(_, note)| note.clone());
            details.push(Detail {
                kind: "column",
                name: Some(field.name.clone()),
                value: field.data_type.to_string(),
                note,
            });
        }

        let mut options: Vec<(&str, &str, &str)> = Vec::new();
        for (outline, findings) in &files {
            for (name, value) in &findings.options {
                if !options.iter().any(|known| (known.0, known.1) == (name, value)) {
                    options.push((name, value, &outline.name));
                }
            }
        }
        for (name, value, file) in &options {
            let differs = options.iter().any(|other| other.0 == *name && other.1 != *value);
            let note = differs.then(|| file.to_string());
            details.push(Detail { kind: "option", name: Some(name.to_string()), value: value.to_string(), note });
        }

        for (outline, findings) in &files {
            let warnings = findings.warnings.iter().map(|warning| warning.located(outline));
            details.extend(warnings.map(|value| Detail { kind: "warning", name: None, value, note: None }));
        }
        details
    }
}
