//! A type in a statement: its name, of one or several words, and its modifiers. [`type_name`] says what they mean.

use bvdb_types::parse::type_name;
use bvdb_types::{Result, bail};
use sqlparser::ast::{self, Ident, ObjectName, ObjectNamePart, TypeModifier};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use crate::dialect::peek;
use crate::interval::Units;
use crate::tokens::is_word;
use crate::{ColumnType, position, words};

/// The words that may continue a type's name.
const SEQUELS: [&[&str]; 4] = [&["PRECISION"], &["VARYING"], &["WITH", "TIME", "ZONE"], &["WITHOUT", "TIME", "ZONE"]];

fn sequel_at(parser: &Parser, ahead: usize) -> &'static [&'static str] {
    let is_there = |sequel: &&[&str]| sequel.iter().zip(ahead..).all(|(word, at)| is_word(peek(parser, at), word));
    SEQUELS.into_iter().find(is_there).unwrap_or_default()
}

/// Whether a type's name and then a string come next.
pub(crate) fn starts_typed_literal(parser: &Parser) -> bool {
    let first = peek(parser, 0);
    let has_precision =
        matches!([1, 2, 3].map(|ahead| peek(parser, ahead)), [Token::LParen, Token::Number(..), Token::RParen]);
    let after_name = if has_precision { 4 } else { 1 };
    matches!(peek(parser, after_name + sequel_at(parser, after_name).len()), Token::SingleQuotedString(_))
        && !is_word(first, "INTERVAL")
        && matches!(first, Token::Word(word) if words::can_be_bare_alias(word.keyword))
}

/// Reads any name with its modifiers; [`column_type`] says whether it is a type.
pub(crate) fn parse(parser: &mut Parser) -> Result<ast::DataType, ParserError> {
    if !matches!(peek(parser, 0), Token::Word(word) if !words::is_reserved(word.keyword)) {
        return parser.expected_ref("a type", parser.peek_token_ref());
    }
    let follows_colons = parser.index() > 0 && parser.get_current_token().token == Token::DoubleColon;
    // pg_dump writes `public.geometry`.
    let is_named =
        |schema: &&str| matches!(peek(parser, 0), Token::Word(word) if word.value.eq_ignore_ascii_case(schema));
    let is_schema = ["public", "pg_catalog"].iter().any(is_named);
    if is_schema && *peek(parser, 1) == Token::Period {
        parser.advance_token();
        parser.advance_token();
    }
    let mut name = parser.parse_identifier()?;
    name.quote_style.take_if(|_| name.value == "regclass");
    extend_name(parser, &mut name);
    if name.value.eq_ignore_ascii_case("INTERVAL")
        && let Some(units) = Units::parse(parser)
    {
        name.value.extend([" ", &units.sql()]);
    }
    let mut modifiers = Vec::new();
    if parser.consume_token(&Token::LParen) {
        modifiers = parser.parse_comma_separated(|parser| match peek(parser, 0) {
            Token::Number(..) => Ok(TypeModifier::Number(parser.next_token().to_string(), false)),
            _ => parser.parse_identifier().map(TypeModifier::Identifier),
        })?;
        parser.expect_token(&Token::RParen)?;
        extend_name(parser, &mut name);
    }

    // After `::`, the word ARRAY is an alias unless a length follows. As in PostgreSQL, a length binds nothing.
    if is_word(peek(parser, 0), "ARRAY") && (!follows_colons || *peek(parser, 1) == Token::LBracket) {
        parser.advance_token();
        if *peek(parser, 0) != Token::LBracket {
            name.value.push_str("[]");
        }
    }
    while parser.consume_token(&Token::LBracket) {
        if matches!(peek(parser, 0), Token::Number(..)) {
            parser.advance_token();
        }
        parser.expect_token(&Token::RBracket)?;
        name.value.push_str("[]");
    }
    Ok(ast::DataType::Custom(ObjectName::from(name), modifiers))
}

fn extend_name(parser: &mut Parser, name: &mut Ident) {
    for word in sequel_at(parser, 0) {
        name.value.extend([" ", word]);
        parser.advance_token();
    }
}

/// The type that a type name in the tree stands for.
pub fn column_type(written: &ast::DataType) -> Result<ColumnType> {
    if let ast::DataType::Custom(ObjectName(parts), modifiers) = written
        && let [ObjectNamePart::Identifier(name)] = parts.as_slice()
    {
        let modifiers: Vec<_> = modifiers.iter().map(TypeModifier::to_string).collect();
        let (data_type, modifier) =
            type_name(&name.value, &modifiers).map_err(|fault| fault.at(position(name.span)))?;
        return Ok(ColumnType { data_type, modifier });
    }
    bail!(Unsupported, "the type {written} is not supported")
}
