//! Vectors, to and from Rust and through a dump.

use bvdb::{Connection, ErrorKind, Type, Value, Vector, params};

use super::kind;
use crate::support::{one, rows};

fn database() -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch("CREATE TABLE item (id INTEGER PRIMARY KEY, v VECTOR(3))").unwrap();
    connection
}

#[test]
fn floats_go_in_and_come_out_exactly() {
    let connection = database();
    let floats = vec![0.1_f32, f32::MIN, 1e-45];
    let vector = Vector::new(&floats).unwrap();

    let mut insert = connection.prepare("INSERT INTO item VALUES (?, ?)").unwrap();
    insert.execute(params![1, floats]).unwrap();
    insert.execute(params![2, &floats[..]]).unwrap();
    insert.execute(params![3, vector]).unwrap();
    insert.execute(params![4, vector.to_string()]).unwrap();
    let mut appender = connection.appender("item").unwrap();
    appender.append_row(params![5, floats]).unwrap();
    appender.append_row(params![6, vector]).unwrap();
    appender.append_row(params![7, vector.to_string()]).unwrap();
    appender.finish().unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM item"), 7);
    assert_eq!(rows(&connection, "SELECT DISTINCT v FROM item").unwrap(), ["[0.1,-3.4028235e+38,1e-45]"]);

    let read = |row: &bvdb::Row<'_>| {
        assert_eq!(row.get_ref(0)?.data_type(), Type::Vector);
        assert_eq!(row.get_ref(0)?.as_vector()?, floats);
        assert_eq!(row.get::<_, Vec<f32>>(0)?, floats);
        assert_eq!(row.get::<_, Vec<f64>>(0)?[0], f64::from(floats[0]));
        assert_eq!(row.get::<_, Value>(0)?, Value::Vector(vector.clone()));
        assert_eq!(row.deserialize::<(Vec<f32>,)>()?.0, floats);
        assert_eq!(row.deserialize::<([f32; 3],)>()?.0, floats[..]);
        assert_eq!(kind(row.get::<_, Vec<i64>>(0)), ErrorKind::TypeMismatch);
        Ok(())
    };
    connection.query_row("SELECT v FROM item WHERE id = 1", (), read).unwrap();
}

#[test]
fn what_is_no_vector_of_the_column_is_refused() {
    let connection = database();
    let refused: [&[f32]; 4] = [&[], &[1.0, 2.0], &[1.0, 2.0, f32::NAN], &[1.0, 2.0, f32::INFINITY]];
    for floats in refused {
        assert_eq!(kind(connection.execute("INSERT INTO item VALUES (1, ?)", [floats])), ErrorKind::InvalidValue);
        assert_eq!(kind(connection.appender("item").unwrap().append_row(params![1, floats])), ErrorKind::InvalidValue);
    }

    let short = Vector::new(&[1.0]).unwrap();
    assert_eq!(kind(connection.execute("INSERT INTO item VALUES (1, ?)", [&short])), ErrorKind::InvalidValue);
    assert_eq!(kind(connection.appender("item").unwrap().append_row(params![1, short])), ErrorKind::InvalidValue);
    assert_eq!(kind(Vector::new(&[0.0; 4097])), ErrorKind::InvalidValue);
}

#[test]
fn a_distance_takes_any_form_of_parameter_and_still_serves_shapes() {
    let connection = database();
    connection.execute_batch("INSERT INTO item VALUES (1, '[0,0,0]')").unwrap();
    let floats = [2.0_f32, 3.0, 6.0];
    let vector = Vector::new(&floats).unwrap();

    let mut from_column = connection.prepare("SELECT v <-> ? FROM item").unwrap();
    for given in [params![floats], params![vector], params!["[2,3,6]"], params![[2.0_f64, 3.0, 6.0]]] {
        assert_eq!(from_column.query_row(given, |row| row.get::<_, f64>(0)).unwrap(), 7.0);
    }

    let mut between = connection.prepare("SELECT ? <-> ?").unwrap();
    for given in [params!["POINT(0 0)", "POINT(0 7)"], params!["[0,0,0]", "[2,3,6]"], params![floats, "[0,0,0]"]] {
        assert_eq!(between.query_row(given, |row| row.get::<_, f64>(0)).unwrap(), 7.0);
    }
}

#[test]
fn a_dump_restores_every_bit() {
    let connection = database();
    let mut random = fastrand::Rng::with_seed(1);
    let mut floats = std::iter::repeat_with(|| f32::from_bits(random.u32(..))).filter(|float| float.is_finite());
    let vectors: Vec<Vec<f32>> = (0..500).map(|_| floats.by_ref().take(3).collect()).collect();
    for vector in &vectors {
        connection.execute("INSERT INTO item (v) VALUES (?)", [vector]).unwrap();
    }

    let mut dump = Vec::new();
    connection.dump(&mut dump).unwrap();
    let restored = Connection::open_in_memory().unwrap();
    restored.execute_batch(str::from_utf8(&dump).unwrap()).unwrap();

    let mut select = restored.prepare("SELECT v FROM item ORDER BY id").unwrap();
    let read: bvdb::Result<Vec<Vec<f32>>> = select.query_map((), |row| row.get(0)).unwrap().collect();
    assert_eq!(read.unwrap(), vectors);
}

#[test]
fn a_dump_of_pgvector_restores() {
    let dump = "SET standard_conforming_strings = on;
CREATE EXTENSION IF NOT EXISTS vector WITH SCHEMA public;
COMMENT ON EXTENSION vector IS 'vector data type';
CREATE TABLE public.item (id bigint NOT NULL, v public.vector(3) DEFAULT '[0,0,1]'::public.vector);
CREATE VIEW public.near AS
 SELECT id, public.vector_dims(v) AS dims FROM public.item
  ORDER BY (v OPERATOR(public.<=>) '[1,0,0]'::public.vector), (v OPERATOR(public.<+>) '[1,0,0]'::public.vector);
COPY public.item (id, v) FROM stdin;
1\t[1,2,3]
2\t\\N
3\t[1e+06,-0,0.5]
\\.
CREATE INDEX item_v_idx ON public.item USING hnsw (v public.vector_l2_ops) WITH (m='16', ef_construction='64');
CREATE INDEX item_v_idx1 ON public.item USING ivfflat (v public.vector_cosine_ops) WITH (lists='100');
";
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(dump).unwrap();
    assert_eq!(rows(&connection, "SELECT v FROM item ORDER BY id").unwrap(), ["[1,2,3]", "NULL", "[1e+06,0,0.5]"]);
    assert_eq!(rows(&connection, "SELECT id FROM near").unwrap(), ["3", "1", "2"]);
}
