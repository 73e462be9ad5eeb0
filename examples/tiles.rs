//! Serves vector tiles from two tables, and a page that draws them, to this machine alone.
//!
//! From the repository's root: `cargo run --example tiles [PORT]`.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::Duration;

use bvdb::{Connection, ErrorKind, Statement};

const PAGE: &str = include_str!("tiles.html");

const LOAD: &str = "
    CREATE TABLE countries (name TEXT, geom GEOMETRY) CLUSTER BY (geom);
    INSERT INTO countries SELECT name, ST_Transform(geom, 3857) FROM 'examples/data/countries.geojson.gz';
    CREATE TABLE places (name TEXT, population INTEGER, geom POINT) CLUSTER BY (geom);
    INSERT INTO places SELECT name, population, ST_Transform(ST_Point(lon, lat, 4326), 3857) FROM 'examples/data/places.csv'";

/// Each layer is one search of a tree. The margin takes in what lies just outside the tile, as its buffer does.
const TILE: &str = "
    SELECT (SELECT ST_AsMVT(t, 'countries') FROM (
                SELECT name, ST_AsMVTGeom(geom, ST_TileEnvelope($1, $2, $3)) AS geom FROM countries
                WHERE geom && ST_TileEnvelope($1, $2, $3, margin => 0.0625)) AS t)
        || (SELECT ST_AsMVT(t, 'places') FROM (
                SELECT name, population, ST_AsMVTGeom(geom, ST_TileEnvelope($1, $2, $3)) AS geom FROM places
                WHERE geom && ST_TileEnvelope($1, $2, $3, margin => 0.0625)
                ORDER BY population DESC LIMIT 40) AS t)";

fn main() -> anyhow::Result<()> {
    let port = std::env::args().nth(1).map_or(Ok(8080), |port| port.parse())?;
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(LOAD)?;
    let mut tile = connection.prepare(TILE)?;

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    println!("The map is at http://{0}/ and the tiles at http://{0}/{{z}}/{{x}}/{{y}}.mvt", listener.local_addr()?);
    for stream in listener.incoming() {
        if let Err(error) = respond(&stream?, &mut tile) {
            eprintln!("{error}");
        }
    }
    Ok(())
}

fn respond(mut stream: &TcpStream, tile: &mut Statement<'_>) -> anyhow::Result<()> {
    // A browser opens spare connections that say nothing, and this server takes one at a time.
    stream.set_read_timeout(Some(Duration::from_millis(200)))?;
    let head: Vec<_> =
        BufReader::new(stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|request| request.split(' ').nth(1)) else { return Ok(()) };

    let not_found = ("404 Not Found", "text/plain", b"There is no such tile.".to_vec());
    let (status, media_type, body) = match tile_numbers(path) {
        _ if path == "/" => ("200 OK", "text/html; charset=utf-8", PAGE.into()),
        None => not_found,
        Some(numbers) => match tile.query_row(numbers, |row| row.get(0)) {
            Ok(bytes) => ("200 OK", "application/vnd.mapbox-vector-tile", bytes),
            Err(error) if error.kind() == ErrorKind::InvalidValue => not_found,
            Err(error) => return Err(error.into()),
        },
    };

    let length = body.len();
    write!(stream, "HTTP/1.0 {status}\r\nContent-Type: {media_type}\r\nContent-Length: {length}\r\n\r\n")?;
    Ok(stream.write_all(&body)?)
}

/// Reads `/zoom/x/y.mvt`.
fn tile_numbers(path: &str) -> Option<[i64; 3]> {
    let numbers = path.strip_prefix('/')?.strip_suffix(".mvt")?.split('/').map(|number| number.parse().ok());
    numbers.collect::<Option<Vec<_>>>()?.try_into().ok()
}
