//! Every type, stored in every kind of tree, reads back the same and is searched exactly.

use std::ops::Bound;
use std::time::Duration;

use bvdb_storage::Pager;
use bvdb_table::{
    Attribute, Budget, Change, ColumnDef, ColumnNumber, Field, Index, IndexNumber, Method, Scan, Store, Table, TableId,
    Transaction, encode_value,
};
use bvdb_types::{
    Batch, DataType, Date, Decimal, DecimalType, ErrorKind, Geometry, Interrupt, Interval, Timestamp, Value,
};
use fastrand::Rng;

const ORDERED_TYPES: [DataType; 10] = [
    DataType::Boolean,
    DataType::Integer,
    DataType::Double,
    DataType::Decimal(Some(DecimalType { precision: 8, scale: 2 })),
    DataType::DECIMAL,
    DataType::Text,
    DataType::Blob,
    DataType::Date,
    DataType::Timestamp,
    DataType::Interval,
];

fn budget() -> Budget {
    Budget { memory_bytes: 1 << 20, threads: 2, interrupt: Interrupt::default() }
}

fn random_value(data_type: DataType, random: &mut Rng) -> Value {
    let small = random.i64(-40..40);
    let shape = |text: String| Value::Geometry(text.parse::<Geometry>().unwrap());
    match data_type {
        _ if random.u8(..) < 20 => Value::Null,
        DataType::Boolean => Value::Boolean(small > 0),
        DataType::Integer => Value::Integer([small, small, i64::MAX, i64::MIN][random.usize(..4)]),
        DataType::Double => Value::Double([small as f64 / 4.0, random.f64(), f64::INFINITY][random.usize(..3)]),
        DataType::Decimal(declared) => {
            Value::Decimal(Decimal::new((small * 25).into(), declared.map_or(random.u8(..4), |_| 2)).unwrap())
        }
        DataType::Text => Value::Text("é".repeat([0, 1, 2, 9, 900][random.usize(..5)]) + &small.to_string()),
        DataType::Blob => Value::Blob(vec![small as u8; [0, 3, 13, 5000][random.usize(..4)]]),
        DataType::Date => Value::Date(Date(if small > 35 { i64::MAX } else { small })),
        DataType::Timestamp => Value::Timestamp(Timestamp(small * 43_200_000_000)),
        DataType::Interval => {
            Value::Interval(Interval { months: random.i32(-1..2), days: small as i32, micros: random.i64(0..2) })
        }
        DataType::POINT if small > 35 => shape("SRID=4326;POINT EMPTY".into()),
        DataType::POINT => shape(format!("POINT({small} {})", random.f64())),
        DataType::BOX => shape(format!("POLYGON((0 {small},0 50,3 50,3 {small},0 {small}))")),
        _ => shape(format!("SRID=3857;LINESTRING(0 0{})", format!(",{small} 1").repeat(random.usize(1..200)))),
    }
}

fn index(method: Method, columns: &[usize]) -> Index {
    Index {
        method,
        attributes: columns.iter().map(|column| Attribute::ascending(ColumnNumber(*column))).collect(),
        ..Index::default()
    }
}

fn create(transaction: &mut Transaction, types: &[DataType], indexes: Vec<Index>) -> TableId {
    let columns =
        types.iter().enumerate().map(|(at, data_type)| ColumnDef::new(format!("c{at}"), *data_type)).collect();
    transaction.create_table(Table { name: "t".into(), columns, indexes, ..Table::default() }).unwrap()
}

fn insert(
    transaction: &mut Transaction,
    table: TableId,
    types: &[DataType],
    rows: &[Vec<Value>],
) -> bvdb_types::Result<()> {
    let mut batch = Batch::new(types.iter().copied());
    rows.iter().for_each(|row| batch.push_values(row).unwrap());
    if rows.len() == 1 {
        return transaction.insert_row(table, &batch, &budget());
    }
    let mut change = Change::new(transaction.reader(), table, &budget())?;
    change.insert(transaction.reader(), &batch)?;
    transaction.apply(&mut change)
}

/// The matching rows in the order of their insertion, as text, which tells `1.5` from `1.50`.
fn read(transaction: &Transaction, table: TableId, index: usize, restrict: impl FnOnce(&mut Scan)) -> Vec<String> {
    let reader = transaction.reader();
    let table = reader.catalog().table(table).unwrap();
    let mut scan = Scan::new(reader, table, IndexNumber(index), &table.stored_columns()).unwrap();
    restrict(&mut scan);
    let (mut batch, mut rows) = (Batch::new(table.stored_types()), Vec::new());
    while scan.next(reader, 100, &mut batch).unwrap() {
        rows.extend((0..batch.rows).map(|row| batch.row(row)));
    }
    rows.sort_by_key(|row| row.last().unwrap().as_i64());
    rows.iter().map(|row| show(&row[..table.columns.len()])).collect()
}

fn show(row: &[Value]) -> String {
    let show_value =
        |value: &Value| if let Value::Geometry(shape) = value { shape.to_ewkt() } else { format!("{value:?}") };
    row.iter().map(show_value).collect()
}

fn begin() -> Transaction {
    Store::new(Pager::memory().unwrap()).begin_write(Duration::ZERO).unwrap()
}

#[test]
fn restrictions_select_what_comparison_selects_even_across_types() {
    let mut random = Rng::with_seed(1);
    for data_type in ORDERED_TYPES {
        let (mut transaction, types) = (begin(), [data_type, DataType::Integer]);
        let descending = Index {
            attributes: vec![Attribute::Column { column: ColumnNumber(0), descending: true }],
            ..Index::default()
        };
        let table = create(
            &mut transaction,
            &types,
            vec![index(Method::BvTree, &[0, 1]), descending, index(Method::BvTree, &[0])],
        );
        let rows: Vec<_> =
            (0..900).map(|_| types.map(|data_type| random_value(data_type, &mut random)).to_vec()).collect();
        insert(&mut transaction, table, &types, &rows[..300]).unwrap();
        rows[300..].chunks(1).for_each(|row| insert(&mut transaction, table, &types, row).unwrap());
        assert_eq!(transaction.reader().check_integrity(&budget()).unwrap(), [""; 0]);
        let comparable = |other: &DataType| {
            *other == data_type
                || (other.is_numeric() && data_type.is_numeric())
                || other.time_type().and(data_type.time_type()).is_some()
        };
        for bound_type in ORDERED_TYPES.into_iter().filter(comparable).flat_map(|other| [other; 6]) {
            let [low, high] = [0, 1].map(|_| random_value(bound_type, &mut random));
            let is_inside = |row: &&Vec<Value>| {
                row[0].compare(&low).is_some_and(|order| order.is_gt())
                    && row[0].compare(&high).is_some_and(|order| order.is_le())
            };
            let expected: Vec<_> = rows.iter().filter(is_inside).map(|row| show(row)).collect();
            for index in 0..3 {
                let restrict = |scan: &mut Scan| {
                    scan.restrict(Field::Column(ColumnNumber(0)), Bound::Excluded(&low), Bound::Included(&high))
                        .unwrap()
                };
                assert!(
                    read(&transaction, table, index, restrict) == expected,
                    "{data_type} in ({low:?}, {high:?}], index {index}"
                );
            }
        }
    }
}

#[test]
fn every_type_reads_back_through_every_index_and_as_an_added_column() {
    let mut random = Rng::with_seed(2);
    let mut types: Vec<_> =
        [DataType::GEOMETRY, DataType::POINT, DataType::BOX].into_iter().chain(ORDERED_TYPES).collect();
    let mut transaction = begin();
    let table = create(
        &mut transaction,
        &types,
        vec![index(Method::BvTree, &[0, 8]), index(Method::BvTree, &[1, 2]), index(Method::BTree, &[7, 12])],
    );
    let mut rows: Vec<Vec<_>> =
        (0..400).map(|_| types.iter().map(|data_type| random_value(*data_type, &mut random)).collect()).collect();
    insert(&mut transaction, table, &types, &rows).unwrap();
    for data_type in types.clone() {
        let (mut definition, value) =
            (Table::clone(transaction.reader().catalog().table(table).unwrap()), random_value(data_type, &mut random));
        definition.columns.push(ColumnDef {
            absent_value: encode_value(data_type, &value).unwrap(),
            ..ColumnDef::new("added", data_type)
        });
        transaction.alter_table(definition, &budget()).unwrap();
        types.push(data_type);
        rows.iter_mut().for_each(|row| row.push(value.clone()));
        rows.push(types.iter().map(|data_type| random_value(*data_type, &mut random)).collect());
        insert(&mut transaction, table, &types, &rows[rows.len() - 1..]).unwrap();
    }
    let expected: Vec<_> = rows.iter().map(|row| show(row)).collect();
    (0..3).for_each(|index| assert!(read(&transaction, table, index, |_| ()) == expected, "index {index}"));
    assert_eq!(transaction.reader().check_integrity(&budget()).unwrap(), [""; 0]);
    transaction.drop_table(table).unwrap();
    assert_eq!(transaction.reader().check_integrity(&budget()).unwrap(), [""; 0]);
}

#[test]
fn a_refused_row_changes_nothing_and_its_error_shows_the_key() {
    let (mut transaction, types) = (begin(), [DataType::Text, DataType::Integer]);
    let unique = |name: &str, column| Index { name: name.into(), unique: true, ..index(Method::BTree, &[column]) };
    let table = create(&mut transaction, &types, vec![Index::default(), unique("by_name", 0), unique("by_number", 1)]);
    let row = |name: &str, number| [vec![Value::Text(name.into()), Value::Integer(number)]];
    insert(&mut transaction, table, &types, &row("a", 1)).unwrap();
    for (clash, shown) in [(row("a", 2), "\"by_name\": (c0) = (a)"), (row("b", 1), "\"by_number\": (c1) = (1)")] {
        let error = insert(&mut transaction, table, &types, &clash).unwrap_err();
        assert!(error.kind() == ErrorKind::Constraint && error.message().contains(shown), "{error}");
        assert!(!transaction.is_broken());
    }
    assert_eq!(transaction.reader().row_count(table), 1);
    assert_eq!(transaction.reader().check_integrity(&budget()).unwrap(), [""; 0]);
}
