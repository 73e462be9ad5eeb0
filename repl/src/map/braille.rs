//! Drawing in a terminal. A braille character is two dots across and four down, which makes the dots about square.

use super::scene::{Ink, Scene};
use super::view::{Dot, View};

const BLANK_BRAILLE: u32 = 0x2800;

/// The bit of each dot, by its row and its column in the character.
const BITS: [[u8; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];

const MAX_COLUMNS: usize = 1000;

/// The dots of one character, and the topmost ink among them.
#[derive(Clone, Copy, Default)]
struct Cell {
    bits: u8,
    ink: Option<Ink>,
}

struct Canvas {
    columns: usize,
    cells: Vec<Cell>,
}

/// The picture, each line of it ended by a line break. Polygons are drawn in outline.
pub fn draw(scene: &Scene, columns: usize, lines: usize, is_coloured: bool) -> String {
    if scene.features.is_empty() {
        return String::new();
    }
    let view = View::fit(scene, [2 * columns.clamp(4, MAX_COLUMNS) as i32, 4 * lines.clamp(4, MAX_COLUMNS) as i32]);
    let columns = (view.size[0] as usize).div_ceil(2);
    let mut canvas = Canvas { columns, cells: vec![Cell::default(); columns * (view.size[1] as usize).div_ceil(4)] };
    for figure in scene.features.iter().flat_map(|feature| view.figures(feature)) {
        for path in &figure.paths {
            path.iter().take(1).for_each(|dot| canvas.set(*dot, figure.ink));
            path.array_windows().for_each(|[from, to]| canvas.line(*from, *to, figure.ink));
        }
    }
    canvas.cells.chunks(columns).map(|line| text(line, is_coloured)).collect()
}

impl Canvas {
    fn set(&mut self, dot: Dot, ink: Ink) {
        let [x, y] = dot.map(|position| position as usize);
        if let Some(cell) = self.cells.get_mut(y / 4 * self.columns + x / 2) {
            *cell = Cell { bits: cell.bits | BITS[y % 4][x % 2], ink: cell.ink.max(Some(ink)) };
        }
    }

    fn line(&mut self, from: Dot, to: Dot, ink: Ink) {
        let steps = (to[0] - from[0]).abs().max((to[1] - from[1]).abs());
        for step in 1..=steps {
            let along = |axis: usize| (2 * (from[axis] * (steps - step) + to[axis] * step) + steps) / (2 * steps);
            self.set([along(0), along(1)], ink);
        }
    }
}

fn text(cells: &[Cell], is_coloured: bool) -> String {
    let used = cells.iter().rposition(|cell| cell.bits != 0).map_or(0, |last| last + 1);
    let mut line = String::new();
    for run in cells[..used].chunk_by(|a, b| a.ink == b.ink) {
        let Some(ink) = run[0].ink else {
            line.push_str(&" ".repeat(run.len()));
            continue;
        };
        let dots: String = run.iter().filter_map(|cell| char::from_u32(BLANK_BRAILLE + u32::from(cell.bits))).collect();
        line.push_str(&if is_coloured { format!("\x1b[{}m{dots}\x1b[0m", colour(ink)) } else { dots });
    }
    line + "\n"
}

fn colour(ink: Ink) -> u8 {
    match ink {
        Ink::Area | Ink::Leaf => 36,
        Ink::Branch | Ink::Line => 32,
        Ink::Guard => 35,
        Ink::Dot => 33,
    }
}
