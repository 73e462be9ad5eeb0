//! The targets as a picture: a line per target, with a dot for each data set, on a logarithmic axis.

use crate::targets::Verdict;

const LEFT: f64 = 360.0;
const DECADE: f64 = 130.0;
const LEAST: f64 = 0.1;
const TICKS: [f64; 8] = [0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0];
const TOP: f64 = 56.0;
const LINE: f64 = 20.0;

fn x_of(ratio: f64) -> f64 {
    (LEFT + (ratio.clamp(LEAST, 400.0) / LEAST).log10() * DECADE).round()
}

pub fn render(verdicts: &[Verdict]) -> String {
    let (width, bottom) = (x_of(f64::MAX) + 20.0, TOP + LINE * verdicts.len() as f64);
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{}" font-family="sans-serif" font-size="12">"#, bottom + 10.0),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        r#"<text x="10" y="20" font-size="13">How many times faster or smaller bvdb is. A dot is a data set, a bar is the target, and orange is a miss.</text>"#.into(),
    ];
    for tick in TICKS {
        let (x, colour) = (x_of(tick), if tick == 1.0 { "#555" } else { "#ddd" });
        parts.push(format!(
            r#"<path d="M{x} {}V{bottom}" stroke="{colour}"/><text x="{x}" y="{}" text-anchor="middle">{tick}×</text>"#,
            TOP - 6.0,
            TOP - 12.0
        ));
    }
    for (index, verdict) in verdicts.iter().enumerate() {
        let y = TOP + LINE * (index as f64 + 0.5);
        parts.push(format!(
            r#"<text x="{}" y="{}" text-anchor="end">{}, vs {}</text>"#,
            LEFT - 12.0,
            y + 4.0,
            verdict.work,
            verdict.rival
        ));
        parts.push(format!(r#"<path d="M{} {}v14" stroke="black" stroke-width="2"/>"#, x_of(verdict.target), y - 7.0));
        for (_, _, ratio) in &verdict.ratios {
            let colour = if *ratio >= verdict.target { "#1f6fb2" } else { "#e07b00" };
            parts
                .push(format!(r#"<circle cx="{}" cy="{y}" r="4" fill="{colour}" fill-opacity="0.75"/>"#, x_of(*ratio)));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}
