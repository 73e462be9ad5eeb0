//! The scalar functions and operators, a topic to a file.

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Text");
    registry
        .scalar("starts_with(text, prefix)", "Whether the text begins with the prefix.")
        .overload(|text: &str, prefix: &str| text.starts_with(prefix));
    registry
        .scalar("reverse(text)", "The characters in reverse order.")
        .overload(|out: &mut String, text: &str| out.extend(text.chars().rev()));
}

/// The text with which every match of a `LIKE` pattern begins, and whether every text that begins so is a match.
pub fn like_prefix(_pattern: &str, _escape: Option<char>) -> (String, bool) {
    unimplemented!()
}
