//! Well-known text, and PostGIS's extension of it with an SRID.

use super::number::{push_list, push_number};
use super::shape::too_deep;
use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Rect, Shape, Vertex};
use crate::{Error, Result, bail, error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WktDialect {
    /// `POINT Z (1 2 3)`
    Iso,
    /// `SRID=4326;POINT(1 2 3)`
    Extended,
}

impl Geometry {
    /// Reads WKT such as `POINT(1 2)`, EWKT such as `SRID=4326;POINT(1 2)`, or a rectangle as `BOX(0 0,2 1)`.
    pub fn from_wkt(text: &str) -> Result<Self> {
        let mut parser = Parser { text, offset: 0, frame: None };
        let srid = parser.srid()?;
        let shape = parser.tagged(0)?;
        if parser.peek().is_some() {
            return Err(parser.expected("the end of the geometry"));
        }
        Self::from_shape(&shape, Frame { srid, ..parser.frame.unwrap_or_default() })
    }

    /// The WKT, which does not hold the SRID.
    pub fn to_wkt(&self) -> String {
        self.to_wkt_with(WktDialect::Iso, None)
    }

    /// The WKT after `SRID=n;`, if the SRID is known. [`Self::from_wkt`] reads it back to an equal geometry.
    pub fn to_ewkt(&self) -> String {
        self.to_wkt_with(WktDialect::Extended, None)
    }

    #[doc(hidden)]
    pub fn to_wkt_with(&self, dialect: WktDialect, max_decimals: Option<usize>) -> String {
        let frame = self.frame();
        let mut out = String::with_capacity(48 + self.heap_bytes());
        if dialect == WktDialect::Extended && frame.srid != 0 {
            out.push_str(&format!("SRID={};", frame.srid));
        }
        // EWKT shows Z only by the count of numbers, so an empty geometry would lose it.
        let dialect = if self.is_empty() && frame.has_z { WktDialect::Iso } else { dialect };
        Writer { frame, dialect, max_decimals }.tagged(&mut out, &self.shape());
        out
    }
}

struct Writer {
    frame: Frame,
    dialect: WktDialect,
    max_decimals: Option<usize>,
}

const PARENTHESES: [char; 2] = ['(', ')'];

impl Writer {
    fn tagged(&self, out: &mut String, shape: &Shape) {
        out.push_str(shape.kind().name());
        out.push_str(match (self.dialect, self.frame.has_z, self.frame.has_m) {
            (WktDialect::Iso, true, true) => " ZM ",
            (WktDialect::Iso, true, false) => " Z ",
            (WktDialect::Iso, false, true) => " M ",
            (WktDialect::Extended, false, true) => "M",
            _ => "",
        });
        if shape.count() == 0 && !out.ends_with(' ') {
            out.push(' ');
        }
        self.body(out, shape);
    }

    fn body(&self, out: &mut String, shape: &Shape) {
        match shape {
            _ if shape.count() == 0 => out.push_str("EMPTY"),
            Shape::Point(vertex) => self.path(out, vertex.as_slice()),
            Shape::LineString(vertices) => self.path(out, vertices),
            Shape::Polygon(rings) => push_list(out, PARENTHESES, rings, |out, ring| self.path(out, ring)),
            Shape::Collection(kind, members) => push_list(out, PARENTHESES, members, |out, member| match member {
                _ if *kind == GeometryKind::GeometryCollection => self.tagged(out, member),
                Shape::Point(Some(vertex)) if self.dialect == WktDialect::Extended => self.vertex(out, vertex),
                _ => self.body(out, member),
            }),
        }
    }

    fn path(&self, out: &mut String, vertices: &[Vertex]) {
        push_list(out, PARENTHESES, vertices, |out, vertex| self.vertex(out, vertex));
    }

    fn vertex(&self, out: &mut String, vertex: &Vertex) {
        for ordinate in self.frame.ordinates(vertex) {
            push_number(out, ordinate, self.max_decimals);
            out.push(' ');
        }
        out.pop();
    }
}

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    /// Settled by the first `Z` or `M`, or else by the first vertex.
    frame: Option<Frame>,
}

impl<'a> Parser<'a> {
    /// Skips white space.
    fn peek(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        while bytes.get(self.offset)?.is_ascii_whitespace() {
            self.offset += 1;
        }
        Some(bytes[self.offset])
    }

    fn eat(&mut self, wanted: u8) -> bool {
        let is_there = self.peek() == Some(wanted);
        self.offset += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, wanted: u8) -> Result<()> {
        if self.eat(wanted) { Ok(()) } else { Err(self.expected(&format!("\"{}\"", char::from(wanted)))) }
    }

    fn peek_word(&mut self) -> &'a str {
        self.peek();
        let rest = &self.text[self.offset..];
        &rest[..rest.bytes().take_while(u8::is_ascii_alphabetic).count()]
    }

    fn eat_word(&mut self, wanted: &str) -> bool {
        let is_there = self.peek_word().eq_ignore_ascii_case(wanted);
        self.offset += if is_there { wanted.len() } else { 0 };
        is_there
    }

    #[cold]
    fn expected(&self, what: &str) -> Error {
        let found: String = self.text[self.offset..].chars().take(20).collect();
        let found = if found.is_empty() { "the end".to_owned() } else { format!("{found:?}") };
        error!(InvalidValue, "invalid geometry: expected {what} at character {}, found {found}", self.offset + 1)
    }

    fn number(&mut self) -> Result<f64> {
        self.peek();
        let rest = &self.text.as_bytes()[self.offset..];
        let ends_number = |byte: &u8| byte.is_ascii_whitespace() || b",);".contains(byte);
        match fast_float2::parse_partial(rest) {
            Ok((number, length)) if rest.get(length).is_none_or(ends_number) => {
                self.offset += length;
                Ok(number)
            }
            _ => Err(self.expected("a number")),
        }
    }

    fn srid(&mut self) -> Result<u32> {
        if !self.eat_word("SRID") {
            return Ok(0);
        }
        self.expect(b'=')?;
        let srid = self.number()?;
        if srid.fract() != 0.0 || srid > f64::from(u32::MAX) {
            bail!(InvalidValue, "invalid geometry: {srid} is not an SRID");
        }
        self.expect(b';')?;
        // A negative SRID is an old spelling of "unknown".
        Ok(srid.max(0.0) as u32)
    }

    fn tagged(&mut self, depth: usize) -> Result<Shape> {
        if self.eat_word("BOX") {
            return self.rectangle();
        }
        let word = self.peek_word();
        let name = word.trim_end_matches(['Z', 'M', 'z', 'm']);
        let Some(kind) = GeometryKind::from_name(name) else {
            return Err(self.unknown_kind(name));
        };
        self.offset += name.len();
        for (suffix, has_z, has_m) in [("ZM", true, true), ("Z", true, false), ("M", false, true)] {
            let frame = Frame { srid: 0, has_z, has_m };
            if self.eat_word(suffix) && *self.frame.get_or_insert(frame) != frame {
                bail!(InvalidValue, "invalid geometry: its parts differ in whether they have Z and M");
            }
        }
        self.body(kind, depth)
    }

    fn unknown_kind(&self, name: &str) -> Error {
        const OTHER_KINDS: [&str; 8] = [
            "CIRCULARSTRING",
            "COMPOUNDCURVE",
            "CURVEPOLYGON",
            "MULTICURVE",
            "MULTISURFACE",
            "POLYHEDRALSURFACE",
            "TIN",
            "TRIANGLE",
        ];
        match OTHER_KINDS.iter().find(|other| other.eq_ignore_ascii_case(name)) {
            Some(other) => error!(Unsupported, "{other} geometries are not supported"),
            None => self
                .expected("a kind such as POINT or POLYGON")
                .suggesting(name, GeometryKind::ALL.map(GeometryKind::name)),
        }
    }

    fn rectangle(&mut self) -> Result<Shape> {
        let corners = self.list(Self::vertex)?;
        let ([a, b], Some(2)) = (&corners[..], self.frame.map(Frame::width)) else {
            bail!(InvalidValue, "invalid geometry: a BOX has two corners, as in BOX(0 0,2 1)");
        };
        Shape::LineString(vec![*a, *b]).check(Frame::default(), 0)?;
        Ok(Shape::of_rect(Rect::at(a.x, a.y).union(&Rect::at(b.x, b.y))))
    }

    fn body(&mut self, kind: GeometryKind, depth: usize) -> Result<Shape> {
        if self.eat_word("EMPTY") {
            return Ok(Shape::empty(kind));
        }
        Ok(match kind {
            GeometryKind::Point => {
                self.expect(b'(')?;
                let vertex = self.vertex()?;
                self.expect(b')')?;
                Shape::Point(Some(vertex))
            }
            GeometryKind::LineString => Shape::LineString(self.list(Self::vertex)?),
            GeometryKind::Polygon => Shape::Polygon(self.list(|parser| parser.list(Self::vertex))?),
            _ if depth >= MAX_NESTING => return Err(too_deep()),
            _ => Shape::Collection(kind, self.list(|parser| parser.member(kind, depth + 1))?),
        })
    }

    fn member(&mut self, of: GeometryKind, depth: usize) -> Result<Shape> {
        match of.member() {
            Some(GeometryKind::Point) if !matches!(self.peek(), Some(b'(' | b'E' | b'e')) => {
                Ok(Shape::Point(Some(self.vertex()?)))
            }
            Some(kind) => self.body(kind, depth),
            None => self.tagged(depth),
        }
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect(b'(')?;
        let mut items = vec![item(self)?];
        while self.eat(b',') {
            items.push(item(self)?);
        }
        self.expect(b')')?;
        Ok(items)
    }

    fn vertex(&mut self) -> Result<Vertex> {
        let mut ordinates = [self.number()?, self.number()?, 0.0, 0.0];
        let mut count = 2;
        while count < 4 && !matches!(self.peek(), Some(b',' | b')') | None) {
            ordinates[count] = self.number()?;
            count += 1;
        }
        let frame = *self.frame.get_or_insert(Frame { srid: 0, has_z: count > 2, has_m: count > 3 });
        if frame.width() != count {
            bail!(InvalidValue, "invalid geometry: a point has {count} numbers where {} are expected", frame.width());
        }
        Ok(frame.vertex(|position| ordinates[position]))
    }
}
