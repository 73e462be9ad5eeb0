//! bvdb inside a program. From the repository's root: `cargo run --example embed`.

use bvdb::{Connection, ErrorKind, Geometry, params};

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let connection = Connection::open(folder.path().join("places.bvdb"))?;
    connection.execute_batch(
        "CREATE TABLE places (id INTEGER PRIMARY KEY, name TEXT, population INTEGER, geom POINT) CLUSTER BY (geom);
         COPY places FROM 'examples/data/places.csv';
         CREATE TABLE track (minute INTEGER PRIMARY KEY, geom POINT)",
    )?;

    // An appender is the quickest way to load rows that the program makes: here, a line from Lisbon to Helsinki.
    let mut track = connection.appender("track")?;
    for minute in 0..=240 {
        let share = f64::from(minute) / 240.0;
        track.append_row(params![minute, Geometry::point(-9.1 + 34.0 * share, 38.7 + 21.5 * share)?])?;
    }
    track.finish()?;

    // A statement is planned once and run many times, and its rows stream.
    let mut nearest = connection.prepare("SELECT name, population FROM places ORDER BY geom <-> ? LIMIT 1")?;
    let mut hourly = connection.prepare("SELECT minute, geom FROM track WHERE minute % 60 = 0 ORDER BY minute")?;
    let mut rows = hourly.query(())?;
    while let Some(row) = rows.next()? {
        let (minute, position): (i64, Geometry) = (row.get("minute")?, row.get("geom")?);
        let (name, population): (String, i64) = nearest.query_row([position], |row| Ok((row.get(0)?, row.get(1)?)))?;
        println!("after {minute:3} minutes: near {name} ({population} people)");
    }

    // A transaction that is dropped rolls back, and an error has a kind that a program can act on.
    let transaction = connection.transaction()?;
    transaction.execute("DELETE FROM track WHERE minute > ?", [0])?;
    match transaction.execute("INSERT INTO track VALUES (0, ST_Point(0, 0))", ()) {
        Err(error) if error.kind() == ErrorKind::Constraint => println!("refused: {error}"),
        outcome => anyhow::bail!("expected a duplicate key, not {outcome:?}"),
    }
    drop(transaction);
    let count: i64 = connection.query_row("SELECT count(*) FROM track", (), |row| row.get(0))?;
    println!("the track still has {count} points");
    Ok(())
}
