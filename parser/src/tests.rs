use bvdb_types::{DataType, Error, ErrorKind, Position};

use super::*;

fn statement(sql: &str) -> Statement {
    parse(sql).unwrap_or_else(|fault| panic!("{sql}: {fault}")).expect("a statement").statement
}

fn fault(sql: &str) -> Error {
    parse(sql).err().unwrap_or_else(|| panic!("{sql} was accepted"))
}

/// The expression with every operation in parentheses.
fn grouping(sql: &str) -> String {
    fn show(expression: &ast::Expr) -> String {
        match expression {
            ast::Expr::BinaryOp { left, op, right } => format!("({} {op} {})", show(left), show(right)),
            other => other.to_string(),
        }
    }
    show(&parse_expression(sql).unwrap())
}

fn on_small_stack(work: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(work).unwrap().join().unwrap();
}

fn split(pieces: impl IntoIterator<Item = String>) -> Vec<ScriptStatement> {
    let mut splitter = Splitter::default();
    pieces.into_iter().for_each(|piece| splitter.push(&piece));
    let mut statements: Vec<_> = std::iter::from_fn(|| splitter.next_statement()).collect();
    statements.extend(splitter.finish());
    statements
}

#[test]
fn operators_bind_as_in_postgres() {
    assert_eq!(
        grouping("p CONTAINS d + 1 AND q immediately precedes r"),
        "((p CONTAINS (d + 1)) AND (q IMMEDIATELY PRECEDES r))"
    );
    assert_eq!(grouping("a<->b < 5 OR a && ?"), "(((a <-> b) < 5) OR (a && $1))");
    for operator in ["~=", "<#>", "<=>", "<+>", "&<", "&>", "<<|", "|>>", "&<|", "|&>", "@", "@>", "<@"] {
        assert_eq!(grouping(&format!("a{operator}b = c")), format!("((a {operator} b) = c)"));
    }
    assert_eq!(grouping("-a ^ 2 * b"), "((-a ^ 2) * b)");
    assert_eq!(grouping("a ISNULL OR b"), "(a IS NULL OR b)");
    assert_eq!(grouping("a<-1"), "(a < -1)");
    assert_eq!(grouping("a || b + 1 = c ~ d"), "((a || (b + 1)) = (c ~ d))");
    assert_eq!(grouping("0x1F + 1_000"), "(31 + 1000)");
}

#[test]
fn long_conditions_are_balanced_and_keep_their_order() {
    let sql = (0..5000).map(|term| format!("a = {term}")).collect::<Vec<_>>().join(" OR ");
    on_small_stack(move || assert_eq!(parse_expression(&sql).unwrap().clone().to_string(), sql));
}

#[test]
fn parameters_are_numbered_as_in_sqlite() {
    let parsed = parse("SELECT ?, :a, ?5, ?, :a, $2, x::text, '?'").unwrap().unwrap();
    let Statement::Query(query) = &parsed.statement else { panic!("not a query") };
    assert_eq!(query.to_string(), "SELECT $1, $2, $5, $6, $2, $2, x::text, '?'");
    assert_eq!(parsed.parameters, [None, Some(":a".to_owned()), None, None, None, None]);
    assert_eq!(fault("SELECT ?0").kind(), ErrorKind::LimitExceeded);
}

#[test]
fn system_time_and_asof_joins_reach_the_tree() {
    let clauses = [("AS OF ?", "AsOf"), ("FROM a TO b + 1", "FromTo"), ("BETWEEN a AND b", "Between"), ("ALL", "All")];
    for (clause, form) in clauses {
        let sql = format!("SELECT 1 FROM t FOR SYSTEM_TIME {clause} x ASOF LEFT JOIN u at ON x.t >= at.t");
        let ast::SetExpr::Select(select) = *parse_query(&sql).unwrap().body else { panic!("not a SELECT") };
        let ast::TableFactor::Table { version: Some(version), alias: Some(_), .. } = &select.from[0].relation else {
            panic!("{sql} lost its version or alias")
        };
        assert!(format!("{:?}", SystemTime::of(version).unwrap()).starts_with(form));
        assert!(is_asof(&select.from[0].joins[0]));
    }
    assert!(fault("SELECT 1 FROM t x FOR SYSTEM_TIME ALL").message().contains("before its alias"));
}

#[test]
fn keywords_of_other_databases_are_names() {
    for name in
        "until since zone place top value start end key date period interval contains offset left user".split(' ')
    {
        statement(&format!("CREATE TABLE t ({name} INTEGER, b TEXT, UNIQUE ({name}))"));
        statement(&format!("SELECT {name}, t.{name} AS {name} FROM t WHERE {name} > 1 ORDER BY {name} DESC"));
        statement(&format!("UPDATE t SET {name} = {name} + 1"));
    }
    statement("SELECT rank() OVER (ORDER BY a) place, 1 contains FROM t zone");
}

#[test]
fn errors_point_at_the_fault() {
    let cases = [
        ("SELECT 1 +\n  FROM t", 2, 3),
        ("SELECT * FROM (SELECT * FROM (SELECT 1 + ) a) b", 1, 42),
        ("SELECT 1 WHERE a IN (SELECT , 2)", 1, 29),
        ("SELECT CAST(a AS ) FROM t", 1, 18),
        ("SELECT (1", 1, 10),
        ("SELECT 'é", 1, 8),
        ("CREATE TABLE t (a INTEGR)", 1, 19),
        ("CREATE TABLE t (a, b)", 1, 18),
        ("SELECT 1; SELECT 2", 1, 11),
    ];
    for (sql, line, column) in cases {
        assert_eq!(fault(sql).position(), Some(Position { line, column }), "{sql}: {}", fault(sql));
    }
    assert_eq!(fault("SELEC 1").hint(), Some("did you mean \"SELECT\"?"));
}

#[test]
fn a_type_reads_back_from_its_display() {
    let names = ["numeric(8, 2)", "double precision", "timestamp(6) with time zone", "geometry(point, 4326)", "box"];
    let shown = ["DECIMAL(8,2)", "DOUBLE", "TIMESTAMPTZ", "GEOMETRY(POINT, 4326)", "BOX"];
    let resolve = |name: &str| -> DataType {
        let Ok(ast::Expr::Cast { data_type, .. }) = parse_expression(&format!("a::{name}")) else { panic!("{name}") };
        column_type(&data_type).unwrap().data_type
    };
    for (name, shown) in names.into_iter().zip(shown) {
        assert_eq!(resolve(name).to_string().to_uppercase(), shown);
        assert_eq!(resolve(shown), resolve(name));
    }
}

#[test]
fn definitions_keep_their_text() {
    let sql = "CREATE TABLE é (a TEXT DEFAULT 'ü' ||\r\n 'x' /* c */ NOT NULL CHECK (a <> ''))";
    let Statement::Schema(schema) = statement(sql) else { panic!("not a definition") };
    let SchemaStatement::CreateTable(CreateTable { elements, .. }) = *schema else { panic!("not a table") };
    let [
        TableElement::Column(column),
        TableElement::Constraint { rule: Constraint::Check { condition: check, .. }, .. },
    ] = &elements[..]
    else {
        panic!("{elements:?}")
    };
    assert!(matches!(&column.value, Some(ColumnValue::Default(default)) if default.text == "'ü' ||\r\n 'x'"));
    assert!(column.not_null);
    assert_eq!(check.text, "a <> ''");
}

#[test]
fn quoted_names_and_texts_read_back() {
    for text in ["plain", "select", "a\"b'c\\", "line\r\nbreak\0\u{1b}[2J\\'", "; --", "ü"] {
        let Ok(ast::Expr::Identifier(name)) = parse_expression(&quote_name(text)) else { panic!("{text}") };
        assert_eq!(name.value, text);
        let Ok(ast::Expr::Value(value)) = parse_expression(&quote_text(text)) else { panic!("{text}") };
        assert_eq!(value.value, ast::Value::SingleQuotedString(text.to_owned()));
    }
}

#[test]
fn tall_trees_are_refused_and_those_within_the_limits_parse() {
    let chains =
        [" + 1", "::int", " IS NULL", " BETWEEN 1 AND 2", " IN (1)", " UNION SELECT 1", " COLLATE c", " = NOT 1"];
    let nests = [
        ("(", ")"),
        ("abs(", ")"),
        ("(SELECT ", ")"),
        ("CASE WHEN ", " THEN 1 END"),
        ("1 IN (SELECT ", ")"),
        ("position('a' IN ", ")"),
        ("* FROM (SELECT ", ") t"),
        ("a OR a OR a OR a OR a OR (", ")"),
    ];
    on_small_stack(move || {
        let assert_refused = |sql: String| assert_eq!(fault(&sql).kind(), ErrorKind::LimitExceeded, "{}", &sql[..40]);
        for link in chains {
            statement(&format!("SELECT 1{}", link.repeat(MAX_DEPTH / 2 - 1)));
            assert_refused(format!("SELECT 1{}", link.repeat(5_000)));
        }
        for link in [" COLLATE on", " + f() OVER where", " + CASE WHEN end AND a THEN 1 END", " JOIN t"] {
            assert_refused(format!("SELECT 1{}", link.repeat(5_000)));
        }
        statement(&format!("SELECT * FROM t{}", " JOIN t".repeat(MAX_DEPTH - 1)));
        statement(&format!("SELECT 1{}", " + 1".repeat(MAX_DEPTH)));
        statement(&format!("SELECT {}1", "NOT ".repeat(MAX_DEPTH)));
        assert_refused(format!("SELECT a{}", " OR a".repeat(200_000)));
        for (open, close) in nests {
            for depth in [1, 2, 3, 4, 5, MAX_NESTING] {
                statement(&format!("SELECT {}1{}", open.repeat(depth), close.repeat(depth)));
                // With backtracking, a fault at the bottom would take 2^depth steps to report.
                let broken = format!("SELECT {}1 +{}", open.repeat(depth), close.repeat(depth));
                assert_eq!(fault(&broken).kind(), ErrorKind::Syntax);
            }
            assert_refused(format!("SELECT {}1{}", open.repeat(5_000), close.repeat(5_000)));
        }
        statement(&format!("SELECT * FROM {}t{}", "((SELECT * FROM ".repeat(50), ") a JOIN b ON true)".repeat(50)));
    });
}

#[test]
fn long_lists_parse() {
    statement(&format!("SELECT a IN (0{})", ", -1".repeat(100_000)));
    statement(&format!("INSERT INTO t VALUES (0){}", ", (1)".repeat(100_000)));
    statement(&format!("SELECT CASE {} END", "WHEN a = 1 THEN 2 ".repeat(5_000)));
}

#[test]
fn scripts_split_alike_however_they_arrive() {
    let statements = [
        "SELECT ';', \"a;\"\"b\", E'\\';''\\';', e_'\\'",
        "SELECT 1 -- one;\n - 2 /* a /* b; */ c; */ / 3",
        "SELECT $$;$$, $x$ $$; $y$x$, $1, a$b$",
        "SELECT 'no end;",
    ];
    let script = format!(
        "\u{feff}-- intro;\n{};;\r\n /* c */ {};{}; {}",
        statements[0], statements[1], statements[2], statements[3]
    );
    let whole = split([script.clone()]);
    assert_eq!(whole.iter().map(|statement| &statement.sql).collect::<Vec<_>>(), statements);
    assert_eq!(whole[1].start, Position { line: 3, column: 10 });
    assert_eq!(split(script.chars().map(String::from)), whole);
    assert_eq!(split(["-- only\n/* comments */".to_owned()]), []);
}
