//! Drawing as SVG, alone or in a page that pans and zooms. Neither refers to any other file.

use std::collections::HashSet;

use super::scene::{Ink, Scene};
use super::view::{Dot, Figure, View};
use crate::text::escaped;

/// The most that the drawing takes, in pixels.
const ROOM: [i32; 2] = [1200, 800];
const MARGIN: i32 = 16;
const CAPTION_HEIGHT: i32 = 20;
const LEAST_WIDTH: i32 = 480;

/// Dots in a pixel. A page has more, so that there is detail to zoom in on.
const IMAGE_DETAIL: i32 = 4;
const PAGE_DETAIL: i32 = 256;

/// Viewers draw several short paths faster than one long one.
const PATH_BYTES: usize = 1 << 15;

pub fn image(scene: &Scene) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}", drawing(scene, IMAGE_DETAIL, true))
}

pub fn page(scene: &Scene, title: &str) -> String {
    let (title, caption) = (as_text(&escaped(title)), scene.caption());
    format!(include_str!("page.html"), title = title, caption = caption, drawing = drawing(scene, PAGE_DETAIL, false))
}

/// Escapes text for XML and HTML. It has no control characters but line breaks.
fn as_text(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// In an image, strokes are as many dots wide as a pixel has. A page keeps them in pixels at any zoom.
fn drawing(scene: &Scene, detail: i32, is_image: bool) -> String {
    let view = View::fit(scene, ROOM.map(|pixels| pixels * detail));
    let [across, down] = view.size.map(|dots| dots / detail);
    let (width, height) = (across.max(LEAST_WIDTH) + 2 * MARGIN, down + 2 * MARGIN + CAPTION_HEIGHT);
    let [left, top, box_width, box_height] =
        [(across - width) / 2, -MARGIN, width, height].map(|pixels| pixels * detail);
    let mut out = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"{left} {top} {box_width} {box_height}\" fill-rule=\"evenodd\" stroke-linecap=\"round\" \
         stroke-linejoin=\"round\">\n{}",
        style(scene, if is_image { detail } else { 1 })
    );
    if is_image {
        out += &format!(
            "<rect x=\"{left}\" y=\"{top}\" width=\"{box_width}\" height=\"{box_height}\" fill=\"#fff\"/>\n\
             <text x=\"{}\" y=\"{}\" font-family=\"sans-serif\" font-size=\"{}\" fill=\"#667\">{}</text>\n",
            left + MARGIN * detail,
            (down + MARGIN + CAPTION_HEIGHT / 2) * detail,
            12 * detail,
            scene.caption()
        );
    }
    shapes(&mut out, scene, &view);
    out + "</svg>\n"
}

fn class(ink: Ink) -> &'static str {
    match ink {
        Ink::Area => "area",
        Ink::Leaf => "leaf",
        Ink::Branch => "branch",
        Ink::Guard => "guard",
        Ink::Line => "line",
        Ink::Dot => "dot",
    }
}

fn style(scene: &Scene, pixel: i32) -> String {
    let dot_pixels = (150.0 / (scene.features.len() as f64).sqrt()).clamp(1.2, 8.0);
    let inks = [
        (Ink::Area, "#3b6ea5", 0.7, 0.16),
        (Ink::Leaf, "#3b6ea5", 0.6, 0.12),
        (Ink::Branch, "#1b7f5c", 1.4, 0.0),
        (Ink::Guard, "#c2185b", 1.2, 0.05),
        (Ink::Line, "#1b7f5c", 1.4, 0.0),
        (Ink::Dot, "#d9541e", dot_pixels, 0.0),
    ];
    let rules = inks.map(|(ink, colour, pixels, opacity)| {
        let fill = if opacity > 0.0 { colour } else { "none" };
        let width = pixels * f64::from(pixel);
        format!(".{}{{stroke:{colour};stroke-width:{width:.1}px;fill:{fill};fill-opacity:{opacity}}}\n", class(ink))
    });
    format!("<style>\n{}</style>\n", rules.concat())
}

/// A shape with a label is an element of its own. Points without one share elements, and each dot is drawn once.
fn shapes(out: &mut String, scene: &Scene, view: &View) {
    let (mut seen, mut dots) = (HashSet::new(), Vec::new());
    for feature in &scene.features {
        for Figure { ink, paths } in view.figures(feature) {
            if ink == Ink::Dot && feature.label.is_empty() {
                dots.extend(paths.concat().into_iter().filter(|dot| seen.insert(*dot)));
            } else {
                element(out, ink, &paths.iter().map(|path| outline(path)).collect::<String>(), &feature.label);
            }
        }
    }
    let mut data = String::new();
    for dot in dots {
        data += &outline(&[dot]);
        if data.len() > PATH_BYTES {
            element(out, Ink::Dot, &std::mem::take(&mut data), "");
        }
    }
    element(out, Ink::Dot, &data, "");
}

fn element(out: &mut String, ink: Ink, data: &str, label: &str) {
    if !data.is_empty() {
        let end = if label.is_empty() { "/>".to_owned() } else { format!("><title>{}</title></path>", as_text(label)) };
        out.extend(["<path class=\"", class(ink), "\" d=\"", data, "\"", &end, "\n"]);
    }
}

/// A path of one dot is a stroke of no length, which its round caps make a disc.
fn outline(path: &[Dot]) -> String {
    match path {
        [] => String::new(),
        [[x, y]] => format!("M{x} {y}h0"),
        [[x, y], ..] => {
            let steps: Vec<_> = path.array_windows().map(|[a, b]| format!("{} {}", b[0] - a[0], b[1] - a[1])).collect();
            format!("M{x} {y}l{}", steps.join(" ").replace(" -", "-"))
        }
    }
}
