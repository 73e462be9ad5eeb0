//! PostgreSQL's query grammar with our additions, as hooks into `sqlparser`.
//!
//! Operands that start with a word are decided here by looking ahead, never by trying and going back. That keeps parsing
//! linear, and an error stays where the fault is.

use std::any::TypeId;
use std::cell::Cell;

use sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName,
    UnaryOperator,
};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Span, Token};

use crate::extensions::{call_of, call_with};
use crate::tokens::is_word;
use crate::{KeywordCall, PeriodPredicate, interval, type_names, words};

pub(crate) type Parse<T> = Result<T, ParserError>;

/// Stands before the words of a `FOR SYSTEM_TIME` clause. Text cannot produce it.
pub(crate) const SYSTEM_TIME_MARK: Token = Token::Char('\0');

/// Runs of `AND` or `OR` up to this length stay as `sqlparser` builds them.
const LONGEST_UNBALANCED_RUN: usize = 4;

const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};

#[derive(Debug, Default)]
pub(crate) struct BvDialect {
    /// The flag that lets the parser read `<->` makes the tokenizer misread `?`.
    is_tokenizing: bool,
    /// Set while the table being read has a `FOR` clause. Left on, it would take aliases such as `at` for syntax.
    table_has_version: Cell<bool>,
}

impl BvDialect {
    pub fn for_tokenizing() -> Self {
        Self { is_tokenizing: true, ..Self::default() }
    }
}

macro_rules! supports {
    ($($feature:ident),* $(,)?) => {
        $(fn $feature(&self) -> bool {
            true
        })*
    };
}

impl Dialect for BvDialect {
    supports!(
        allow_extract_custom,
        allow_extract_single_quotes,
        supports_bitwise_shift_operators,
        supports_comma_separated_trim,
        supports_cte_materialization,
        supports_filter_during_aggregation,
        supports_in_empty_list,
        supports_named_fn_args_with_assignment_operator,
        supports_nested_comments,
        supports_non_decimal_integer_literals,
        supports_notnull_operator,
        supports_numeric_literal_underscores,
        supports_order_by_all,
        supports_parens_around_table_factor,
        supports_select_wildcard_exclude,
        supports_select_wildcard_replace,
        supports_string_escape_constant,
        supports_tilde_like_match_operator,
        supports_unicode_string_literal,
        supports_window_clause_named_window_reference,
        supports_window_function_null_treatment_arg,
    );

    fn dialect(&self) -> TypeId {
        TypeId::of::<PostgreSqlDialect>()
    }

    fn is_delimited_identifier_start(&self, character: char) -> bool {
        character == '"'
    }

    fn is_identifier_start(&self, character: char) -> bool {
        starts_name(character)
    }

    fn is_identifier_part(&self, character: char) -> bool {
        continues_name(character)
    }

    fn supports_geometric_types(&self) -> bool {
        !self.is_tokenizing
    }

    fn supports_left_associative_joins_without_parens(&self) -> bool {
        false
    }

    fn supports_string_literal_column_alias(&self, after_as: bool) -> bool {
        after_as
    }

    fn supports_string_literal_table_alias(&self, _: bool) -> bool {
        false
    }

    fn supports_table_versioning(&self) -> bool {
        self.table_has_version.get()
    }

    fn is_table_factor(&self, keyword: &Keyword, parser: &mut Parser) -> bool {
        let qualifiers = (0..).step_by(2).take_while(|ahead| *peek(parser, *ahead) == Token::Period).count();
        self.table_has_version.set(is_word(peek(parser, 2 * qualifiers), "FOR"));
        !words::is_reserved(*keyword)
    }

    fn is_table_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        words::can_be_bare_alias(*keyword)
    }

    fn is_column_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        words::can_be_bare_alias(*keyword)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Parse<u8>> {
        let token = peek(parser, 0);
        let precedence = match token {
            Token::Word(word) if word.keyword == Keyword::COLLATE => Precedence::AtTz,
            Token::Word(_) if period_predicate(parser).is_some() => Precedence::Between,
            // In a column's definition this is a constraint.
            Token::Word(word) if word.keyword == Keyword::NOT && is_word(peek(parser, 1), "NULL") => {
                return Some(Ok(0));
            }
            Token::Word(_) => return None,
            Token::StringConcat
            | Token::ShiftLeft
            | Token::ShiftRight
            | Token::Sharp
            | Token::Tilde
            | Token::TildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk
            | Token::CaretAt => Precedence::PgOther,
            _ if is_operator(token) => return None,
            _ => return Some(Ok(0)),
        };
        Some(Ok(self.prec_value(precedence)))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Parse<Expr>> {
        match peek(parser, 0) {
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) => {
                Some(parser.parse_value().map(Expr::Value))
            }
            Token::Word(_) => Some(word_operand(parser)),
            Token::Plus | Token::Minus => Some(signed(parser)),
            Token::Tilde => Some(prefixed(parser, UnaryOperator::BitwiseNot)),
            Token::PGSquareRoot => Some(prefixed(parser, UnaryOperator::PGSquareRoot)),
            Token::PGCubeRoot => Some(prefixed(parser, UnaryOperator::PGCubeRoot)),
            Token::CustomBinaryOperator(symbol) if symbol == "@" => Some(prefixed(parser, UnaryOperator::PGAbs)),
            Token::LParen if *peek(parser, 1) == Token::RParen && may_be_empty_row(parser) => {
                parser.advance_token();
                parser.advance_token();
                Some(Ok(Expr::Tuple(Vec::new())))
            }
            &SYSTEM_TIME_MARK => Some(system_time(parser)),
            _ => None,
        }
    }

    fn parse_infix(&self, parser: &mut Parser, left: &Expr, precedence: u8) -> Option<Parse<Expr>> {
        if let Some(predicate) = period_predicate(parser) {
            return Some(period_comparison(parser, left, predicate, precedence));
        }
        if starts_between_with_symmetry(parser) {
            return Some(between_with_symmetry(parser, left));
        }
        if interval::starts_cast(parser) {
            return Some(interval::cast(parser, left));
        }
        let (joiner, operator) = match keyword(peek(parser, 0)) {
            Keyword::AND => (Keyword::AND, BinaryOperator::And),
            Keyword::OR => (Keyword::OR, BinaryOperator::Or),
            _ => return None,
        };
        let run = std::iter::successors(Some(left), |expression| match expression {
            Expr::BinaryOp { left, op, .. } if *op == operator => Some(left),
            _ => None,
        });
        (run.count() >= LONGEST_UNBALANCED_RUN).then(|| rest_of_run(parser, left, joiner, &operator, precedence))
    }

    fn parse_data_type(&self, parser: &mut Parser) -> Option<Parse<DataType>> {
        Some(type_names::parse(parser))
    }
}

pub(crate) fn starts_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_' || !(character.is_ascii() || character.is_whitespace())
}

pub(crate) fn continues_name(character: char) -> bool {
    starts_name(character) || character.is_ascii_digit() || character == '$'
}

pub(crate) fn peek<'a>(parser: &'a Parser, ahead: usize) -> &'a Token {
    &parser.token_at(parser.index() + ahead).token
}

pub(crate) fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// Whether the token can put a node on top of an operand. `AND` and `OR` are counted apart.
pub(crate) fn is_operator(token: &Token) -> bool {
    use Keyword::*;
    match token {
        Token::Word(word) => {
            matches!(word.keyword, AT | BETWEEN | COLLATE | ILIKE | IN | INTERVAL | IS | LIKE | NOT | NOTNULL | SIMILAR)
                || PeriodPredicate::ALL.iter().any(|predicate| is_word(token, predicate.sql()))
        }
        Token::Number(..) | Token::SingleQuotedString(_) | Token::HexStringLiteral(_) | Token::Placeholder(_) => false,
        Token::NationalStringLiteral(_) => false,
        Token::LParen | Token::RParen | Token::Comma | Token::Period | Token::SemiColon | Token::EOF => false,
        Token::RBracket | Token::Colon | Token::Assignment | Token::RArrow => false,
        _ => true,
    }
}

/// Whether an operand or a name must follow the token.
pub(crate) fn awaits_operand(token: &Token) -> bool {
    use Keyword::*;
    let word = keyword(token);
    let is_value = matches!(word, NULL | TRUE | FALSE | CURRENT_DATE | CURRENT_TIMESTAMP | LOCALTIMESTAMP);
    is_operator(token) || matches!(word, ZONE | ESCAPE) || (words::is_reserved(word) && !is_value)
}

/// `()` is the empty grouping set, and the seed of a sample that has none.
fn may_be_empty_row(parser: &Parser) -> bool {
    let last = &parser.get_current_token().token;
    matches!(last, Token::Comma | Token::LParen) || matches!(keyword(last), Keyword::BY | Keyword::OFFSET)
}

/// Whether `[NOT] BETWEEN [A]SYMMETRIC` and an operand come next. Before an operator, the last word is a column.
fn starts_between_with_symmetry(parser: &Parser) -> bool {
    let between = usize::from(keyword(peek(parser, 0)) == Keyword::NOT);
    if keyword(peek(parser, between)) != Keyword::BETWEEN {
        return false;
    }

    let word = peek(parser, between + 1);
    let starts_operand = match peek(parser, between + 2) {
        Token::Plus | Token::Minus => true,
        Token::Period => false,
        next => keyword(next) == Keyword::INTERVAL || (keyword(next) != Keyword::AND && !is_operator(next)),
    };
    (is_word(word, "SYMMETRIC") || is_word(word, "ASYMMETRIC")) && starts_operand
}

fn between_with_symmetry(parser: &mut Parser, operand: &Expr) -> Parse<Expr> {
    let is_negated = parser.parse_keyword(Keyword::NOT);
    parser.advance_token();
    let span = parser.peek_token_ref().span;

    // Only the binder can tell whether `symmetric - 1` reads a column, so there the word stays in the lower bound.
    let form = if matches!(peek(parser, 1), Token::Plus | Token::Minus) {
        KeywordCall::BetweenWordAndSign
    } else if is_word(&parser.next_token().token, "SYMMETRIC") {
        KeywordCall::BetweenSymmetric
    } else {
        return parser.parse_between(operand.clone(), is_negated);
    };
    let Expr::Between { expr, low, high, .. } = parser.parse_between(operand.clone(), false)? else {
        return parser.expected_ref("the bounds of BETWEEN", parser.peek_token_ref());
    };

    let call = keyword_call(form, span, vec![*expr, *low, *high]);
    Ok(if is_negated { Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(call) } } else { call })
}

fn keyword_call(form: KeywordCall, span: Span, arguments: Vec<Expr>) -> Expr {
    let args = arguments.into_iter().map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))).collect();
    call_of(Ident::with_span(span, form.name()), args)
}

fn grouping_sets(parser: &mut Parser) -> Parse<Expr> {
    parser.expect_keywords(&[Keyword::GROUPING, Keyword::SETS])?;
    parser.expect_token(&Token::LParen)?;
    let sets = parser.parse_comma_separated(Parser::parse_expr)?;
    parser.expect_token(&Token::RParen)?;
    Ok(Expr::GroupingSets(vec![sets]))
}

/// The predicate that comes next. Without an operand after it, the word is an alias.
fn period_predicate(parser: &Parser) -> Option<PeriodPredicate> {
    PeriodPredicate::ALL.into_iter().find(|predicate| {
        let mut ahead = 0..;
        predicate.sql().split(' ').zip(&mut ahead).all(|(word, ahead)| is_word(peek(parser, ahead), word))
            && match peek(parser, ahead.start) {
                Token::Word(word) => {
                    !matches!(word.keyword, Keyword::FROM | Keyword::UNION | Keyword::ORDER | Keyword::WHERE)
                }
                other => !matches!(other, Token::Comma | Token::RParen | Token::SemiColon | Token::EOF),
            }
    })
}

fn period_comparison(parser: &mut Parser, left: &Expr, predicate: PeriodPredicate, precedence: u8) -> Parse<Expr> {
    let span = parser.peek_token_ref().span;
    predicate.sql().split(' ').for_each(|_| parser.advance_token());
    let right = parser.parse_subexpr(precedence)?;
    if period_predicate(parser).is_some() {
        return parser.expected_ref("the end of the period predicate", parser.peek_token_ref());
    }

    if let (Expr::Tuple(first), PeriodPredicate::Overlaps, Expr::Tuple(second)) = (left, predicate, &right) {
        if first.len() != 2 || second.len() != 2 {
            return parser.expected_ref("two values on each side of OVERLAPS", parser.get_current_token());
        }
        return Ok(keyword_call(KeywordCall::RowsOverlap, span, [&first[..], second].concat()));
    }
    Ok(binary(left.clone(), BinaryOperator::Custom(predicate.sql().to_owned()), right))
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }
}

/// Reads the remaining terms of a run, and joins neighbours pairwise until one tree is left.
fn rest_of_run(
    parser: &mut Parser,
    first: &Expr,
    joiner: Keyword,
    operator: &BinaryOperator,
    precedence: u8,
) -> Parse<Expr> {
    let mut terms = vec![first.clone()];
    while parser.parse_keyword(joiner) {
        terms.push(parser.parse_subexpr(precedence)?);
    }
    while terms.len() > 1 {
        let mut level = std::mem::take(&mut terms).into_iter();
        while let Some(left) = level.next() {
            terms.push(match level.next() {
                Some(right) => binary(left, operator.clone(), right),
                None => left,
            });
        }
    }
    Ok(terms.remove(0))
}

/// As in PostgreSQL, a sign binds more tightly than `^`.
fn signed(parser: &mut Parser) -> Parse<Expr> {
    let op = if parser.next_token() == Token::Plus { UnaryOperator::Plus } else { UnaryOperator::Minus };
    Ok(Expr::UnaryOp { op, expr: Box::new(parser.parse_subexpr(POSTGRES.prec_value(Precedence::AtTz))?) })
}

/// As in PostgreSQL, a prefix operator other than a sign binds less tightly than arithmetic: `~ 1 + 5` is `~ (1 + 5)`.
fn prefixed(parser: &mut Parser, op: UnaryOperator) -> Parse<Expr> {
    parser.advance_token();
    let operand = parser.parse_subexpr(POSTGRES.prec_value(Precedence::PgOther))?;
    Ok(Expr::UnaryOp { op, expr: Box::new(operand) })
}

fn word_operand(parser: &mut Parser) -> Parse<Expr> {
    use Keyword::*;
    if type_names::starts_typed_literal(parser) {
        let data_type = type_names::parse(parser)?;
        let expr = Box::new(Expr::Value(parser.parse_value()?));
        return Ok(Expr::Cast { kind: CastKind::DoubleColon, expr, data_type, format: None });
    }
    if is_word(peek(parser, 0), "ARRAY") && matches!(peek(parser, 1), Token::LBracket | Token::LParen) {
        return array(parser);
    }
    let first = keyword(peek(parser, 0));
    let is_call = *peek(parser, 1) == Token::LParen;
    let has_own_syntax = matches!(first, CASE | CAST | EXISTS | NOT);
    let is_clock = matches!(first, CURRENT_DATE | CURRENT_TIME | CURRENT_TIMESTAMP | LOCALTIME | LOCALTIMESTAMP);
    match first {
        NULL | TRUE | FALSE => return parser.parse_value().map(Expr::Value),
        SUBSTRING if is_call => return parser.parse_substring(),
        GROUPING if keyword(peek(parser, 1)) == SETS && *peek(parser, 2) == Token::LParen => {
            return grouping_sets(parser);
        }
        _ if words::is_reserved(first) && !has_own_syntax && !is_clock => {
            return parser.expected_ref("an expression", parser.peek_token_ref());
        }
        _ => {}
    }
    let name = parser.parse_identifier()?;
    let has_quantity =
        is_call || matches!(peek(parser, 0), Token::SingleQuotedString(_) | Token::Number(..) | Token::Placeholder(_));
    match first {
        CASE => parser.parse_case_expr(),
        CAST => parser.parse_cast_expr(CastKind::Cast).map(interval::with_units),
        EXISTS => parser.parse_exists_expr(false),
        NOT => parser.parse_not(),
        INTERVAL if has_quantity => interval::literal(parser),
        _ if is_clock => parser.parse_time_functions(ObjectName::from(name)),
        _ if !is_call => Ok(Expr::Identifier(name)),
        TRY_CAST => parser.parse_cast_expr(CastKind::TryCast),
        EXTRACT => parser.parse_extract_expr(),
        OVERLAY => parser.parse_overlay_expr(),
        POSITION => parser.parse_position_expr(name),
        TRIM => parser.parse_trim_expr(),
        _ => parser.parse_function(ObjectName::from(name)),
    }
}

/// `ARRAY[a, b]`, or `ARRAY(query)`, which becomes the call that [`crate::query_of_array`] reads.
fn array(parser: &mut Parser) -> Parse<Expr> {
    let name = parser.parse_identifier()?;
    if parser.next_token() == Token::LBracket {
        return parser.parse_array_expr(true);
    }
    let query = parser.parse_query()?;
    parser.expect_token(&Token::RParen)?;
    Ok(call_with(name, FunctionArguments::Subquery(query)))
}

/// Makes the tuple that [`crate::SystemTime::of`] reads.
fn system_time(parser: &mut Parser) -> Parse<Expr> {
    parser.advance_token();
    let span = parser.peek_token_ref().span;
    let bound = |parser: &mut Parser| parser.parse_subexpr(POSTGRES.prec_value(Precedence::Between));
    let bounds = |parser: &mut Parser, between| {
        let from = bound(parser)?;
        parser.expect_keyword_is(between)?;
        Ok::<_, ParserError>(vec![from, bound(parser)?])
    };
    let (form, mut parts) = if parser.parse_keywords(&[Keyword::AS, Keyword::OF]) {
        ("AS", vec![bound(parser)?])
    } else if parser.parse_keyword(Keyword::FROM) {
        ("FROM", bounds(parser, Keyword::TO)?)
    } else if parser.parse_keyword(Keyword::BETWEEN) {
        ("BETWEEN", bounds(parser, Keyword::AND)?)
    } else if parser.parse_keyword(Keyword::ALL) {
        ("ALL", Vec::new())
    } else {
        return parser.expected_ref("AS OF, FROM, BETWEEN or ALL", parser.peek_token_ref());
    };
    parts.insert(0, Expr::Identifier(Ident::with_span(span, form)));
    Ok(Expr::Tuple(parts))
}
