//! Calls every overload and every cast with extreme and ordinary arguments.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use bvdb_types::{Column, DataType, DecimalType, ErrorKind, Interval, Result, TimeType, TimeZone, Value};
use fastrand::Rng;

use crate::registry::Implementation;
use crate::resolve::Pattern;
use crate::*;

/// Calls per overload. `BVDB_LONG_TESTS=1` makes it a hundred times as many.
fn rounds() -> usize {
    if std::env::var_os("BVDB_LONG_TESTS").is_some() { 6000 } else { 60 }
}

const TYPES: [DataType; 29] = [
    DataType::Boolean,
    DataType::Integer,
    DataType::Double,
    DataType::DECIMAL,
    DataType::Decimal(Some(DecimalType { precision: 38, scale: 37 })),
    DataType::Text,
    DataType::Blob,
    DataType::Date,
    DataType::Timestamp,
    DataType::TimestampTz,
    DataType::Interval,
    DataType::GEOMETRY,
    DataType::GEOGRAPHY,
    DataType::Period(TimeType::Date),
    DataType::Period(TimeType::Timestamp),
    DataType::Period(TimeType::TimestampTz),
    DataType::PeriodSet(TimeType::Date),
    DataType::Null,
    DataType::Time,
    DataType::Uuid,
    DataType::Json,
    DataType::Jsonb,
    DataType::TEXT_ARRAY,
    DataType::Array(&DataType::DECIMAL),
    DataType::Array(&DataType::TimestampTz),
    DataType::Array(&DataType::Jsonb),
    DataType::Array(&DataType::Double),
    DataType::VECTOR,
    DataType::Vector(Some(2)),
];

/// The texts of the values to try, separated by `|`.
fn spellings(data_type: DataType) -> &'static str {
    match data_type {
        DataType::Null => "",
        DataType::Boolean => "t|f",
        DataType::Time => "00:00|24:00|12:30:59.999999",
        DataType::Uuid => {
            "ffffffff-ffff-1fff-bfff-ffffffffffff|00000000-0000-1000-8000-000000000000|ffffffffffff7fffbfffffffffffffff"
        }
        DataType::Json | DataType::Jsonb => {
            r#"null|-0.0e-7|1e999|"é\\"|"\ud800"|[]|{}| [1, [2, {"a": null}]] |{"a": {"0": [true]}, "": 1, "a": 2}"#
        }
        DataType::Array(_) => {
            r#"{}|{NULL}|{1,NULL,1.0}|{a,0,-1}|{"-9223372036854775808"}|{t,f}|{"2024-02-29 12:00",infinity}|{"{\"a\": 1}",[]}|{"POINT(1 2)"}"#
        }
        DataType::Integer => {
            "0|1|-1|2|3|12|-39|39|64|2024|4326|2147483648|-2147483649|9223372036854775807|-9223372036854775808"
        }
        DataType::Double => "0|-0|0.5|1|-1.5|59.9999999|1e15|-9.3e18|1.7e308|-1.7e308|5e-324|inf|-inf|nan",
        DataType::Decimal(_) => {
            "0|1|-0.5|2.50|0.00000000000000000000000000000000000001|0.00000000000000000000000000000000000000|\
             -9.9999999999999999999999999999999999999|99999999999999999999999999999999999999|\
             -99999999999999999999999999999999999999|0.99999999999999999999999999999999999999"
        }
        DataType::Text => {
            "||a|é|\u{10FFFF}ßİ|%|_|\\|%s %2$L %-5I|%999999999999s|%.999999999999f|%Y-%m-%d %H:%M:%S.%f %z %Z|%s|%|(|[[:a|(a*)*|\
             \\1\\&\\|g|i|hex|base64|escape|UTF8|year|week|hour|epoch|julian|century|timezone|Asia/Kolkata|+15:59|UTC-99|\
             2024-02-29|2147483647 2147483647|9999999999|12:30 PM|1 year|P1Y|1e99|YYYY-MM-DD|CC YY|J|IYYY IW|DDD|WW|\
             HH12:MI AM|SSSS US|TZH TZM|Y,YYY FMMonth DDth RM TZ OF|FM999,990.00S|9.9EEEE|.|S|999th|T*F**F***|POINT(1 2)"
        }
        DataType::Vector(_) => "[0]|[0,-0]|[1,-2.5]|[3.4028235e38,1e-45]|[1,2,3,4,5,6,7,8,9]",
        DataType::Blob => "|\\x00|\\xff5c80|abc",
        DataType::Date | DataType::Timestamp | DataType::TimestampTz => {
            "infinity|-infinity|4714-11-24 BC|250000-12-31 23:59:59.999999|0001-12-31 BC|1969-12-31 23:59:59.5|\
             2024-02-29 12:00|2011-12-30 10:00"
        }
        DataType::Interval => "0|1 day|-1 us|1 month -30 days|1 month -29 days|90 minutes|200000 years",
        DataType::Period(_) => "[,)|[2024-01-01,)|[4714-11-24 BC, 250000-12-31)|[2024-01-01, 2024-02-01)",
        DataType::PeriodSet(_) => "{}|{[,)}|{[,2020-01-01), [2024-01-01, 2024-02-01), [2025-01-01,)}",
        DataType::Geometry(_) | DataType::Geography(_) => {
            "POINT(1 2)|POINT EMPTY|LINESTRING(0 0, 0 0)|POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))|GEOMETRYCOLLECTION(POINT(180 90))"
        }
    }
}

struct Dice {
    random: Rng,
    values: HashMap<DataType, Vec<Value>>,
}

impl Dice {
    fn new() -> Self {
        Self { random: Rng::with_seed(1), values: HashMap::new() }
    }

    fn value(&mut self, data_type: DataType) -> Value {
        let values = self.values.entry(data_type).or_insert_with(|| {
            let spelled =
                spellings(data_type).split('|').filter_map(|text| Value::parse(data_type, text, TimeZone::UTC).ok());
            let longest = [
                Interval { months: i32::MIN, days: i32::MIN, micros: i64::MIN },
                Interval { months: i32::MAX, days: i32::MAX, micros: i64::MAX },
            ];
            let longest = longest.into_iter().filter(|_| data_type == DataType::Interval).map(Value::Interval);
            spelled.chain(longest).chain([Value::Null]).collect()
        });
        values[self.random.usize(..values.len())].clone()
    }

    fn column(&mut self, data_type: DataType, rows: usize) -> Column {
        let mut column = Column::new(data_type);
        (0..rows).for_each(|_| column.push(&self.value(data_type)).unwrap());
        column
    }

    /// Columns of `rows` rows, and constants.
    fn arguments(&mut self, types: &[DataType], rows: usize) -> Vec<Column> {
        let lengths: Vec<_> = types.iter().map(|_| if self.random.bool() { rows } else { 1 }).collect();
        types.iter().zip(lengths).map(|(data_type, length)| self.column(*data_type, length)).collect()
    }

    fn context(&mut self) -> Context {
        let zone = ["UTC", "Pacific/Apia", "America/New_York", "15.5"][self.random.usize(..4)];
        Context::new(TimeZone::parse(zone).unwrap(), Default::default())
    }
}

/// Runs a check, and names the call if it panics. An error is fine unless it blames bvdb.
fn attempt(name: &str, arguments: &[Column], check: impl FnOnce() -> Result<()>) {
    let outcome = catch_unwind(AssertUnwindSafe(check));
    let is_fine = matches!(&outcome, Ok(outcome) if outcome.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Internal));
    assert!(is_fine, "{name} of {arguments:?} gave {outcome:?}");
}

/// A row's text, with which NaN equals itself.
fn shown(column: &Column, row: usize) -> Option<String> {
    (!column.is_null(row)).then(|| column.value(row).to_string())
}

/// A batch gives what its rows give one by one, and a strict function gives NULL for NULL.
fn check_scalar(scalar: &Scalar, dice: &mut Dice) {
    let rows = dice.random.usize(..3);
    let (arguments, context) = (dice.arguments(&scalar.parameters, rows), dice.context());
    attempt(scalar.name, &arguments, || {
        let mut out = Column::default();
        scalar.kernel().call(&arguments.iter().collect::<Vec<_>>(), rows, &mut out, &context)?;
        assert_eq!(out.len(), rows);
        for row in (0..rows).filter(|_| scalar.volatility != Volatility::Volatile) {
            let values: Vec<_> = arguments.iter().map(|column| column.value(row.min(column.len() - 1))).collect();
            // An immutable function needs nothing from its context.
            let context = if scalar.volatility == Volatility::Immutable { &Context::default() } else { &context };
            let alone = scalar.evaluate(&values, context).unwrap();
            assert_eq!(shown(&out, row), (!alone.is_null()).then(|| alone.to_string()));
            assert!(alone.is_null() || !scalar.is_strict || !values.iter().any(Value::is_null));
        }
        Ok(())
    });
}

fn check_window_function(function: &Scalar, dice: &mut Dice) {
    let rows = dice.random.usize(1..6);
    let arguments: Vec<_> = function.parameters.iter().map(|data_type| dice.column(*data_type, rows)).collect();
    attempt(function.name, &arguments, || {
        let mut out = Column::default();
        function.kernel().call(&arguments.iter().collect::<Vec<_>>(), rows, &mut out, &Context::default())?;
        assert_eq!(out.len(), rows);
        Ok(())
    });
}

/// Two halves merged give what one pass gives, and all memory is given back.
fn check_aggregate(aggregate: &Aggregate, dice: &mut Dice) {
    let rows = dice.random.usize(..5);
    let (arguments, context, half) = (dice.arguments(&aggregate.parameters, rows), dice.context(), rows / 2);
    attempt(aggregate.name, &arguments, || {
        let columns: Vec<_> = arguments.iter().collect();
        let (mut whole, mut halves) = (aggregate.accumulator(), aggregate.accumulator());
        whole.resize(2);
        halves.resize(2);
        whole.update(&columns, Groups::PerRow(&vec![0; rows]), &context)?;
        halves.update(&columns, Groups::One { group: 0, rows: 0..half }, &context)?;
        halves.update(&columns, Groups::One { group: 1, rows: half..rows }, &context)?;
        whole.merge(&*halves, &[(0, 1), (1, 1)])?;
        let mut out = Column::new(aggregate.returns);
        whole.finish(0..2, &mut out)?;
        // Sums of doubles depend on the order of the additions.
        if aggregate.returns != DataType::Double {
            assert_eq!(shown(&out, 0), shown(&out, 1));
        }
        whole.resize(0);
        assert_eq!(whole.size_bytes(), 0);
        Ok(())
    });
}

fn check_generator(generator: &Generator, dice: &mut Dice) {
    let (arguments, context) = (dice.arguments(&generator.parameters, 1), dice.context());
    attempt(generator.name, &arguments, || {
        let mut source = generator.rows();
        source.start(&arguments.iter().map(|column| column.value(0)).collect::<Vec<_>>())?;
        let columns = || generator.columns.iter().map(|(_, data_type)| Column::new(*data_type)).collect::<Vec<_>>();
        (0..2).try_for_each(|_| source.fill(&mut columns(), &context))
    });
}

#[test]
fn every_overload_is_reachable_and_survives_extreme_arguments() {
    let mut dice = Dice::new();
    for function in functions() {
        for overload in function.overloads.iter().flat_map(|overload| std::iter::repeat_n(overload, rounds())) {
            let (signature, name) = (&overload.signature, function.name);
            let [common, any] = [(); 2].map(|()| TYPES[dice.random.usize(..TYPES.len())]);
            let has_arrays = signature.returns == Pattern::Array || signature.parameters.contains(&Pattern::Array);
            let common = if has_arrays { common.element().unwrap_or(common) } else { common };
            let patterns = signature.parameters.iter().chain(&signature.rest).chain(&signature.rest);
            let types = patterns.map(|pattern| match pattern {
                Pattern::Type(data_type) => *data_type,
                Pattern::Any => any,
                Pattern::NoArray => any.element().unwrap_or(any),
                Pattern::Common => common,
                Pattern::Array => common.array(),
            });
            let arguments: Vec<_> = types.map(Argument::Typed).collect();
            match overload.implementation {
                Implementation::Scalar { .. } if function.kind == FunctionKind::Window => {
                    check_window_function(&resolve_window_function(name, &arguments).unwrap(), &mut dice)
                }
                Implementation::Scalar { .. } => check_scalar(&resolve_scalar(name, &arguments).unwrap(), &mut dice),
                Implementation::Aggregate { .. } => {
                    check_aggregate(&resolve_aggregate(name, &arguments).unwrap(), &mut dice)
                }
                Implementation::Generator { .. } => {
                    check_generator(&resolve_generator(name, &arguments).unwrap(), &mut dice)
                }
            }
        }
    }
}

#[test]
fn every_cast_survives_extreme_values() {
    let mut dice = Dice::new();
    let casts =
        TYPES.iter().flat_map(|from| TYPES.iter().filter_map(|to| resolve_cast(*from, *to, CastKind::Explicit).ok()));
    for cast in casts {
        (0..rounds()).for_each(|_| check_scalar(&cast, &mut dice));
    }
}

#[test]
fn mangled_text_is_refused_or_reads_back_the_same() {
    let mut random = Rng::with_seed(2);
    let pieces: Vec<_> = "-|+|.|:| |0|9|99999999999999999999|e|T|é|ago|pm|BC|Z|,|/|Mar|\\".split('|').collect();
    for data_type in TYPES.into_iter().filter(|data_type| !data_type.is_spatial()) {
        for original in spellings(data_type).split('|').flat_map(|text| std::iter::repeat_n(text, rounds())) {
            let at = original.floor_char_boundary(random.usize(..=original.len()));
            let resumed = original.ceil_char_boundary(at + random.usize(..3));
            let text = [&original[..at], pieces[random.usize(..pieces.len())], &original[resumed..]].concat();
            if let Ok(value) = Value::parse(data_type, &text, TimeZone::UTC) {
                let again = Value::parse(data_type, &value.to_string(), TimeZone::UTC).map(|again| again.to_string());
                assert_eq!(again, Ok(value.to_string()), "{text:?} as {data_type}");
            }
        }
    }
}
