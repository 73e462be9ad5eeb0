//! Damaged files: flipped bits, cut ends, and nonsense behind valid checksums.
//!
//! `BVDB_FUZZ_ROUNDS` makes the fuzzer run longer, and `BVDB_SEED` moves it to other seeds.

use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use bvdb::{Connection, Database, ErrorKind, OpenOptions, Result};
use bvdb_storage::{PAGE_SIZE, SimulatedDisk};
use fastrand::Rng;

use crate::support::{number_from_environment, rows};

const CONTENTS: &str = "
    CREATE TABLE places (id INTEGER PRIMARY KEY, name TEXT, rank DOUBLE, geom POINT) CLUSTER BY (geom, rank);
    INSERT INTO places SELECT n, 'place ' || n, nullif(n % 17, 0), ST_Point(sqrt(n * 7919 % 1009), sqrt(n * 104729 % 997))
        FROM generate_series(1, 700) AS t(n);
    CREATE UNIQUE INDEX places_by_name ON places (name);
    CREATE TABLE things (
        flag BOOLEAN, price DECIMAL(8,2) CHECK (price > 0), body TEXT, raw BLOB, day DATE, seen TIMESTAMPTZ, span INTERVAL,
        shape GEOMETRY, area BOX, place INTEGER REFERENCES places
    );
    INSERT INTO things SELECT n % 2 = 0, n * 1.25, repeat('long ', CASE WHEN n % 20 = 0 THEN 1500 ELSE n END), '\\x00ff',
        DATE '2031-01-01' + n, TIMESTAMPTZ '2031-01-01 00:00Z', INTERVAL '1 hour' * n, ST_Buffer(ST_Point(n, n), 1, 2),
        ST_MakeEnvelope(n, n, n + 2, n + 3), n FROM generate_series(1, 45) AS t(n);
    CREATE INDEX things_by_shape ON things USING bvtree (shape, day, body) INCLUDE (price);
    ALTER TABLE things ADD COLUMN extra INTEGER DEFAULT 7;
    CREATE VIEW dear AS SELECT * FROM things WHERE price > 20;
    CREATE TABLE nested (id UUID PRIMARY KEY, at TIME, doc JSONB, raw JSON, tags TEXT[], days DATE[], sums DECIMAL[]);
    INSERT INTO nested SELECT md5(n::TEXT)::UUID, TIME '08:00', jsonb_build_object('é', ARRAY[n, 1.5], 'b', 'x\"'), '[{}, 1e3]',
        ARRAY['é', NULL, n::TEXT], ARRAY[DATE '2031-01-01' + n], ARRAY[n * 0.5] FROM generate_series(1, 20) AS t(n);
    CREATE INDEX nested_by_doc ON nested (doc, tags);
    CREATE TABLE sought (id INTEGER PRIMARY KEY, x DOUBLE, y DOUBLE, name TEXT, v VECTOR(3));
    INSERT INTO sought SELECT n, sqrt(n * 7919 % 1009), sqrt(n * 104729 % 997), 'N' || n, ARRAY[n % 7, n % 11, sqrt(n)]
        FROM generate_series(1, 330) AS t(n);
    CREATE INDEX ON sought USING hb (x, y);
    CREATE INDEX ON sought USING zorder (y, id);
    CREATE INDEX ON sought USING hash (name);
    CREATE INDEX ON sought USING suffix (name);
    CREATE INDEX ON sought USING idistance (v);
    CREATE INDEX ON sought USING iminmax (v);
    SET system_time = '2019-01-01';
    CREATE TABLE rent (
        flat INTEGER, price INTEGER, since DATE, until DATE,
        PERIOD FOR term (since, until), PRIMARY KEY (flat, term WITHOUT OVERLAPS)
    ) WITH SYSTEM VERSIONING;
    SET system_time = '2020-01-01';
    INSERT INTO rent SELECT n, n, DATE '2031-01-01', DATE '2032-01-01' FROM generate_series(1, 20) AS t(n);
    VACUUM;
    SET system_time = '2021-01-01';
    UPDATE rent FOR PORTION OF term FROM DATE '2031-05-01' TO DATE '2031-07-01' SET price = 550 WHERE flat < 9;";

const QUERIES: [&str; 17] = [
    "SELECT * FROM places",
    "SELECT id FROM places WHERE geom && ST_MakeEnvelope(5, 5, 9, 9) AND rank < 9",
    "SELECT id FROM places ORDER BY geom <-> ST_Point(20, 20) LIMIT 3",
    "SELECT * FROM places WHERE name = 'place 600' OR id = 5",
    "SELECT count(*) FROM places WHERE geom && ST_MakeEnvelope(0, 0, 25, 25)",
    "SELECT * FROM things",
    "SELECT price FROM dear WHERE shape && ST_Point(30, 30)",
    "SELECT *, row_start FROM rent FOR SYSTEM_TIME ALL",
    "SELECT * FROM nested ORDER BY doc, sums",
    "SELECT to_jsonb(nested), jsonb_pretty(doc || raw), doc @> doc, doc #- '{é,0}', e.* FROM nested, jsonb_each(doc) e",
    "SELECT id FROM sought WHERE x BETWEEN 9 AND 10",
    "SELECT id FROM sought WHERE y BETWEEN 9 AND 10 AND id > 7",
    "SELECT id FROM sought WHERE name = 'N77'",
    "SELECT id FROM sought WHERE name LIKE '%77%'",
    "SELECT id FROM sought ORDER BY v <-> '[1,2,9]' LIMIT 3",
    "SELECT id FROM sought WHERE vector_within(v, '[1,2,3]', '[2,4,9]')",
    "PRAGMA integrity_check",
];

const WRITES: [&str; 10] = [
    "SELECT * FROM bvdb_indexes",
    "INSERT INTO places VALUES (5000, 'new', 1, 'POINT(7 7)')",
    "UPDATE places SET rank = rank + 1, name = name || '!' WHERE id % 40 = 0",
    "DELETE FROM places WHERE id > 400",
    "UPDATE things SET body = 'short' WHERE price > 40",
    "DELETE FROM rent FOR PORTION OF term FROM DATE '2031-02-01' TO DATE '2031-06-01'",
    "INSERT INTO sought SELECT -id, y, x, name || 'b', v + v FROM sought WHERE id < 30",
    "DELETE FROM sought WHERE x < 25",
    "DROP TABLE things CASCADE",
    "VACUUM",
];

struct Original {
    image: Vec<u8>,
    answers: Vec<Vec<String>>,
}

impl Original {
    fn new() -> Result<Self> {
        let disk = SimulatedDisk::new(0);
        let connection = Database::open_simulated(&disk)?.connect();
        connection.execute_batch(CONTENTS)?;
        let answers = QUERIES.iter().map(|sql| rows(&connection, sql)).collect::<Result<_>>()?;
        Ok(Self { image: disk.image(), answers })
    }

    /// Checks that each query gives the right answer or names a damaged page, and returns the messages.
    fn check(&self, path: &Path, image: &[u8], use_mmap: bool) -> Vec<String> {
        std::fs::write(path, image).unwrap();
        let errors = match OpenOptions::new().mmap(use_mmap).open(path).map(|database| database.connect()) {
            Err(error) => vec![error],
            Ok(connection) => {
                let run = |(sql, answer)| rows(&connection, sql).map(|found| assert_eq!(&found, answer, "{sql}")).err();
                QUERIES.into_iter().zip(&self.answers).filter_map(run).collect()
            }
        };
        for error in &errors {
            assert!(error.kind() == ErrorKind::Corrupt && error.message().contains("page "), "{error}");
        }
        errors.iter().map(ToString::to_string).collect()
    }
}

/// The checksum that the bytes of an extent should end with, as the format's description gives it.
fn checksum(image: &[u8], bytes: &Range<usize>) -> [u8; 4] {
    let address = ((bytes.len() / PAGE_SIZE - 1) as u64) << 40 | (bytes.start / PAGE_SIZE) as u64;
    crc32fast::hash(&[&address.to_le_bytes(), &image[bytes.start..bytes.end - 4]].concat()).to_le_bytes()
}

/// The bytes of everything that has a valid trailer.
fn find_extents(image: &[u8]) -> Vec<Range<usize>> {
    let starts = (3 * PAGE_SIZE..image.len()).step_by(PAGE_SIZE);
    let candidates = starts.flat_map(|start| (1..=16).map(move |pages| start..start + pages * PAGE_SIZE));
    candidates
        .filter(|bytes| bytes.end <= image.len() && image[..bytes.end].ends_with(&checksum(image, bytes)))
        .collect()
}

#[test]
fn a_flipped_bit_gives_the_right_answer_or_names_its_page() -> Result<()> {
    let (original, folder) = (Original::new()?, tempfile::tempdir()?);
    let mut random = Rng::with_seed(1);
    let extents = find_extents(&original.image);
    let mut reported = 0;
    for bytes in &extents {
        let mut image = original.image.clone();
        image[random.usize(bytes.clone())] ^= 1 << random.u8(..8);
        let messages = original.check(&folder.path().join("db"), &image, random.bool());
        let place = format!("page {}:", bytes.start / PAGE_SIZE);
        assert!(messages.iter().all(|message| message.contains(&place)), "{place} {messages:?}");
        reported += usize::from(!messages.is_empty());
    }
    // The others are free pages.
    assert!(reported > 15 && reported > extents.len() / 2, "{reported} of {}", extents.len());
    Ok(())
}

#[test]
fn a_damaged_header_never_brings_back_an_older_commit() -> Result<()> {
    let (original, folder) = (Original::new()?, tempfile::tempdir()?);
    let mut reported = 0;
    for offset in [0, PAGE_SIZE].into_iter().flat_map(|page| (0..120).step_by(7).map(move |byte| page + byte)) {
        let mut image = original.image.clone();
        image[offset] ^= 0x10;
        reported += original.check(&folder.path().join("db"), &image, true).len();
    }
    assert!(reported > 10);
    Ok(())
}

#[test]
fn a_page_in_the_wrong_place_is_noticed() -> Result<()> {
    let (original, folder) = (Original::new()?, tempfile::tempdir()?);
    let mut image = original.image.clone();
    image[3 * PAGE_SIZE..].rotate_left(PAGE_SIZE);
    assert!(!original.check(&folder.path().join("db"), &image, true).is_empty());
    Ok(())
}

#[test]
fn a_file_cut_short_gives_the_right_answer_or_names_a_page() -> Result<()> {
    let (original, folder) = (Original::new()?, tempfile::tempdir()?);
    let boundaries = (PAGE_SIZE..original.image.len()).step_by(PAGE_SIZE);
    for length in (1..200).chain(boundaries.flat_map(|length| [length, length + 777])) {
        let messages = original.check(&folder.path().join("db"), &original.image[..length], true);
        assert!(!messages.is_empty() || length > original.image.len() / 2, "cut to {length} bytes");
    }
    Ok(())
}

/// Overwrites some bytes of an open file, as a failing disk or a stray program would.
fn overwrite(path: &Path, offset: usize, bytes: &[u8]) -> std::io::Result<()> {
    let mut file = std::fs::File::options().write(true).open(path)?;
    file.seek(SeekFrom::Start(offset as u64))?;
    file.write_all(bytes)
}

fn find_text(image: &[u8], text: &str) -> impl Iterator<Item = usize> {
    (0..image.len()).filter(move |at| image[*at..].starts_with(text.as_bytes()))
}

#[test]
fn damage_after_a_pages_first_use_is_never_given_a_new_checksum() -> Result<()> {
    let writes = [
        "INSERT INTO t VALUES ('a neighbour')",
        "UPDATE t SET body = body || '!'",
        "CREATE TABLE u AS SELECT * FROM t",
        "CREATE INDEX ON t (body)",
        "REINDEX",
        "VACUUM",
        "VACUUM INTO @",
    ];
    let read_in = ["", "BEGIN", "BEGIN IMMEDIATE"];
    let cases = writes.map(|sql| ("", sql)).into_iter().chain(read_in.map(|start| (start, "PRAGMA integrity_check")));
    for (start, sql) in cases.chain([("BEGIN", "VACUUM INTO @"), ("BEGIN IMMEDIATE", writes[0])]) {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("db");
        let connection = Connection::open(&path)?;
        connection
            .execute_batch(&format!("CREATE TABLE t AS SELECT 'the original' AS body; {start}; SELECT * FROM t"))?;
        let offset = find_text(&std::fs::read(&path)?, "the original").next().unwrap();
        overwrite(&path, offset, b"a forged one")?;

        let backup = bvdb::quote_literal(&folder.path().join("backup").to_string_lossy());
        match connection.execute(&sql.replace('@', &backup), ()) {
            Err(error) => assert!(error.message().contains(&format!("page {}:", offset / PAGE_SIZE)), "{sql}: {error}"),
            // Without a mapping, the page cache has a good copy.
            Ok(_) => assert_eq!(cfg!(windows).then_some(sql), Some(sql), "the damage went unnoticed"),
        }
    }
    Ok(())
}

#[test]
fn a_dump_verifies_the_pages_that_it_reads_again() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let connection = Connection::open(&file)?;
    connection.execute_batch("CREATE TABLE t AS SELECT 'the original' AS body; SELECT * FROM t")?;
    overwrite(file.path(), find_text(&std::fs::read(&file)?, "the original").next().unwrap(), b"a forged one")?;
    assert_eq!(connection.dump(std::io::sink()).unwrap_err().kind(), ErrorKind::Corrupt);
    Ok(())
}

#[test]
fn two_files_of_version_1_are_told_apart_although_their_headers_are_equal() -> Result<()> {
    let mut image = include_bytes!("../formats/version-1.bvdb").to_vec();
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, &image)?;
    let connection = Connection::open(&file)?;
    connection.schema(Some("located"))?;

    let extents = find_extents(&image);
    for offset in find_text(&image, "located").collect::<Vec<_>>() {
        image[offset..][..7].copy_from_slice(b"renamed");
        if let Some(bytes) = extents.iter().find(|bytes| bytes.contains(&offset)) {
            let checksum = checksum(&image, bytes);
            image[bytes.end - 4..bytes.end].copy_from_slice(&checksum);
        }
    }
    overwrite(file.path(), 0, &image)?;

    // Only the file's time tells, and that is looked at once the connection has been idle.
    let is_noticed = |_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        connection.schema(Some("renamed")).is_ok()
    };
    assert!((0..100).any(is_noticed));
    Ok(())
}

/// Changes a few bytes, mostly where there is something to decode.
fn scramble(bytes: &mut [u8], random: &mut Rng) {
    let used = bytes.iter().rposition(|byte| *byte != 0).map_or(bytes.len(), |last| last + 1);
    let is_text = bytes[..used].iter().filter(|byte| byte.is_ascii_graphic()).count() > used / 10 * 9;
    for _ in 0..random.usize(1..4) {
        let reach = if is_text { used } else { [16, 64, 300, used, used][random.usize(..5)].min(used) };
        let mut at = random.usize(..reach);
        if is_text && random.bool() {
            // Another digit keeps a catalog well-formed, and so gets further in.
            at += bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
            bytes[at] = random.u8(b'0'..=b'9');
            continue;
        }
        let end = (at + random.usize(1..9)).min(bytes.len());
        match random.u8(..6) {
            0 => bytes[at] ^= 1 << random.u8(..8),
            1 => bytes[at] = bytes[at].wrapping_add([1, 255][random.usize(..2)]),
            2 => bytes[at..end].fill([0, 0x7F, 0x80, 0xFF][random.usize(..4)]),
            3 => bytes.copy_within(at..end, random.usize(..=reach.min(bytes.len() - (end - at)))),
            _ => bytes[at] = random.u8(..),
        }
    }
}

/// Damages an extent or a commit record, and mends its checksum.
fn forge(image: &mut [u8], extents: &[Range<usize>], random: &mut Rng) {
    if random.u8(..10) == 0 {
        let slot = &mut image[random.usize(..2) * PAGE_SIZE + 32..];
        let end = 8 + u32::from_le_bytes([slot[4], slot[5], slot[6], slot[7]]) as usize;
        scramble(&mut slot[8..end], random);
        let checksum = crc32fast::hash(&slot[4..end]);
        slot[..4].copy_from_slice(&checksum.to_le_bytes());
    } else {
        let bytes = &extents[random.usize(..extents.len())];
        scramble(&mut image[bytes.start..bytes.end - 8], random);
        let checksum = checksum(image, bytes);
        image[bytes.end - 4..bytes.end].copy_from_slice(&checksum);
    }
}

/// Whether anything was found wrong.
fn use_heavily(connection: &Connection) -> bool {
    let faults = QUERIES.iter().chain(&WRITES).filter(|sql| rows(connection, sql).is_err()).count();
    faults > 0 || connection.dump(std::io::sink()).is_err()
}

#[test]
fn nonsense_with_a_valid_checksum_is_an_error_and_never_a_panic() -> Result<()> {
    let original = Original::new()?;
    let extents = find_extents(&original.image);
    let run = |image| {
        Database::open_simulated(&SimulatedDisk::holding(image, 0)).map_or(true, |db| use_heavily(&db.connect()))
    };
    assert!(!run(original.image.clone()), "the undamaged file has faults");

    let rounds = number_from_environment("BVDB_FUZZ_ROUNDS", 80);
    let (mut noticed, mut panics) = (0, Vec::new());
    for seed in (number_from_environment("BVDB_SEED", 0)..).take(rounds as usize) {
        let mut image = original.image.clone();
        forge(&mut image, &extents, &mut Rng::with_seed(seed));
        match std::panic::catch_unwind(|| run(image)) {
            Ok(has_faults) => noticed += u64::from(has_faults),
            Err(_) => panics.push(seed),
        }
    }
    assert!(panics.is_empty(), "these seeds panic: {panics:?}");
    assert!(noticed >= rounds / 4, "only {noticed} of {rounds} forgeries were noticed");
    Ok(())
}
