//! Google's encoded polylines: the steps in latitude and longitude, five bits to a printable character.

use bvdb_types::geometry::Vertex;
use bvdb_types::{Result, bail, error};

const MAX_DECIMALS: i64 = 15;
/// Added to each group of bits.
const OFFSET: u8 = 63;
/// Set in each group but a number's last.
const CONTINUES: u8 = 32;

fn scale(decimals: i64) -> Result<f64> {
    if !(0..=MAX_DECIMALS).contains(&decimals) {
        bail!(InvalidValue, "a polyline has from 0 to {MAX_DECIMALS} decimals, not {decimals}");
    }
    Ok(10_f64.powi(decimals as i32))
}

/// The vertices are in degrees.
pub fn encode(vertices: &[Vertex], decimals: i64) -> Result<String> {
    let scale = scale(decimals)?;
    let mut text = String::new();
    let mut at = [0_i64; 2];
    for vertex in vertices {
        for (axis, degrees) in [vertex.y, vertex.x].into_iter().enumerate() {
            let units = (degrees * scale).round() as i64;
            let step = units.wrapping_sub(std::mem::replace(&mut at[axis], units));

            // The sign goes into the lowest bit.
            let mut bits = ((step << 1) ^ (step >> 63)) as u64;
            while bits >= CONTINUES.into() {
                text.push(char::from(((bits as u8 % CONTINUES) | CONTINUES) + OFFSET));
                bits >>= 5;
            }
            text.push(char::from(bits as u8 + OFFSET));
        }
    }
    Ok(text)
}

pub fn decode(text: &str, decimals: i64) -> Result<Vec<Vertex>> {
    let scale = scale(decimals)?;
    let malformed = || error!(InvalidValue, "\"{text:.40}\" is not an encoded polyline");

    let mut bytes = text.bytes();
    let mut vertices = Vec::new();
    let mut at = [0_i64; 2];
    while bytes.len() > 0 {
        for units in &mut at {
            *units = read_step(&mut bytes).and_then(|step| units.checked_add(step)).ok_or_else(malformed)?;
        }
        vertices.push(Vertex::new(at[1] as f64 / scale, at[0] as f64 / scale));
    }
    Ok(vertices)
}

fn read_step(bytes: &mut impl Iterator<Item = u8>) -> Option<i64> {
    let mut bits = 0_u64;
    for shift in (0..60).step_by(5) {
        let group = bytes.next()?.checked_sub(OFFSET).filter(|group| *group < 2 * CONTINUES)?;
        bits |= u64::from(group % CONTINUES) << shift;
        if group < CONTINUES {
            return Some((bits >> 1) as i64 ^ -((bits & 1) as i64));
        }
    }
    None
}
