//! The planner's rewrite rules are pinned by the scripts in `tests/sql/planning/rules`.

use std::path::Path;

use crate::support::files_under;

#[test]
fn every_rule_has_a_script_that_shows_its_plan() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut rules = files_under(&root.join("planner/src/rewrite/rules"), ".rs");
    rules.retain(|rule| !rule.ends_with("mod.rs"));
    assert!(!rules.is_empty());

    for rule in rules {
        let script = root.join("tests/sql/planning/rules").join(rule.file_name().unwrap()).with_extension("slt");
        let text = std::fs::read_to_string(&script).unwrap_or_default();
        assert!(text.contains("\nEXPLAIN "), "{} must show the plan that the rule makes", script.display());
    }
}
