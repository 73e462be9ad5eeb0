//! The syntax of well-known text: `KEYWORD["text", 1.5, word, OTHER[...]]`.

/// A real system is about eight deep.
const MAX_DEPTH: usize = 32;

pub(super) struct Node<'a> {
    keyword: &'a str,
    /// Texts without their quotes, numbers and bare words.
    values: Vec<&'a str>,
    children: Vec<Node<'a>>,
}

impl<'a> Node<'a> {
    /// The node that the text starts with. Esri puts a vertical system after it, and some writers a NUL.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut rest = text.trim_start_matches('\u{feff}');
        let keyword = word(&mut rest);
        Self::parse_brackets(keyword, &mut rest, 0)
    }

    fn parse_brackets(keyword: &'a str, rest: &mut &'a str, depth: usize) -> Option<Self> {
        if depth == MAX_DEPTH || !skip(rest, &['[', '(']) {
            return None;
        }

        let mut node = Self { keyword, values: Vec::new(), children: Vec::new() };
        loop {
            if skip(rest, &['"']) {
                node.values.push(quoted(rest)?);
            } else {
                let word = word(rest);
                if rest.trim_start().starts_with(['[', '(']) {
                    node.children.push(Self::parse_brackets(word, rest, depth + 1)?);
                } else {
                    node.values.push(word);
                }
            }
            if !skip(rest, &[',']) {
                return skip(rest, &[']', ')']).then_some(node);
            }
        }
    }

    pub fn is(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(self.keyword))
    }

    pub fn text(&self, position: usize) -> &'a str {
        self.values.get(position).copied().unwrap_or("")
    }

    pub fn number(&self, position: usize) -> Option<f64> {
        self.text(position).parse().ok().filter(|number: &f64| number.is_finite())
    }

    pub fn children(&self) -> &[Self] {
        &self.children
    }

    pub fn all(&self, keywords: &[&str]) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| child.is(keywords))
    }

    pub fn child(&self, keywords: &[&str]) -> Option<&Self> {
        self.all(keywords).next()
    }
}

fn skip(rest: &mut &str, marks: &[char]) -> bool {
    let Some(after) = rest.trim_start().strip_prefix(marks) else { return false };
    *rest = after;
    true
}

fn word<'a>(rest: &mut &'a str) -> &'a str {
    let (word, after) = rest.split_at(rest.find(['[', ']', '(', ')', ',', '"']).unwrap_or(rest.len()));
    *rest = after;
    word.trim()
}

/// Up to the closing quote. A doubled one is part of the text.
fn quoted<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let mut end = rest.find('"')?;
    while rest[end + 1..].starts_with('"') {
        end += 2 + rest[end + 2..].find('"')?;
    }
    let text = &rest[..end];
    *rest = &rest[end + 1..];
    Some(text)
}
