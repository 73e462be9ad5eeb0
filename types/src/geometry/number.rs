//! Coordinates as text, spelled as PostGIS spells them.

use std::fmt::Write;

/// Appends the shortest text that reads back as `value`, rounded to `max_decimals` if it has more. Only very small
/// and very large numbers get an exponent.
pub(super) fn push_number(out: &mut String, value: f64, max_decimals: Option<usize>) {
    let start = out.len();
    let is_plain = value == 0.0 || (value.abs() > 1e-8 && value.abs() < 1e15);
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format_finite(value);
    // Writing to a `String` cannot fail.
    let _ = match (is_plain, shortest.contains('e')) {
        (true, false) => out.write_str(shortest),
        (true, true) => write!(out, "{value}"),
        (false, _) => write!(out, "{value:e}"),
    };
    let decimals = out[start..].split_once('.').map_or(0, |(_, tail)| tail.find('e').unwrap_or(tail.len()));
    if let Some(limit) = max_decimals.filter(|limit| decimals > *limit) {
        out.truncate(start);
        let _ = if is_plain { write!(out, "{value:.limit$}") } else { write!(out, "{value:.limit$e}") };
    }
    let exponent = out[start..].find('e').map(|at| out.split_off(start + at));
    if out[start..].contains('.') {
        out.truncate(out.trim_end_matches('0').trim_end_matches('.').len());
    }
    if &out[start..] == "-0" {
        out.remove(start);
    }
    if let Some(exponent) = exponent {
        out.push_str(if exponent.starts_with("e-") { "e" } else { "e+" });
        out.push_str(&exponent[1..]);
    }
}

/// Appends each item between `open` and `close`, with commas between.
pub(super) fn push_list<T>(
    out: &mut String,
    [open, close]: [char; 2],
    items: impl IntoIterator<Item = T>,
    mut push_item: impl FnMut(&mut String, T),
) {
    out.push(open);
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            out.push(',');
        }
        push_item(out, item);
    }
    out.push(close);
}
