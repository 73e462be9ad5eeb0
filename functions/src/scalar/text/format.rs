//! Filling values into a template, and quoting for SQL.

use bvdb_types::{Column, DataType, Error, Result, Value, bail, check_value_size, error};

use super::number::MAX_PLACES;
use super::split_after;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::typed::{Cell, write_text};
use crate::{CastKind, Context, Volatility, cast_value};

pub(super) fn register(registry: &mut Registry) {
    let format = "Fills in %s (text), %L (a quoted literal) and %I (a quoted name). %2$s takes the second value, and \
                  %-10s pads.";
    let printf = "Fills in %s, %d, %x, %f and %e, with C's flags, width and precision.";
    for (usage, help, conversions) in
        [("format(template, value, ...)", format, "sLI"), ("printf(template, value, ...)", printf, "sdixXfe")]
    {
        registry
            .scalar(usage, help)
            .kernel(Signature::new([DataType::Text], DataType::Text).variadic(Pattern::Any), move |call, out| {
                (0..call.rows).try_for_each(|row| fill_row(call, row, conversions, out))
            })
            .volatility(Volatility::Stable)
            .accepts_nulls();
    }
    registry
        .scalar("quote_literal(value)", "The value's text as a SQL literal.")
        .overload(|value: Cell<'_>, context: &Context| quote(&text_of(value, context), '\''));
    registry
        .scalar("quote_nullable(value)", "The value's text as a SQL literal, or the word NULL.")
        .kernel(Signature::new([Pattern::Any], DataType::Text), |call, out| {
            (0..call.rows)
                .try_for_each(|row| write_text(out, |text| *text += &literal(call.cell(0, row), call.context)))
        })
        .volatility(Volatility::Stable)
        .accepts_nulls();
    registry
        .scalar("quote_ident(text)", "The text as a SQL name, in double quotes if it needs them.")
        .overload(|name: &str| identifier(name));
}

fn text_of(value: Cell<'_>, context: &Context) -> String {
    let mut text = String::new();
    value.write(context, &mut text);
    text
}

fn quote(text: &str, mark: char) -> String {
    format!("{mark}{}{mark}", text.replace(mark, &String::from_iter([mark; 2])))
}

fn literal(value: Cell<'_>, context: &Context) -> String {
    if value.is_null() { "NULL".to_owned() } else { quote(&text_of(value, context), '\'') }
}

fn identifier(name: &str) -> String {
    const RESERVED: &str = "all and any array as asc between both by case cast check collate column constraint create \
        cross current_date current_time current_timestamp default desc distinct do else end except exists false fetch for \
        foreign from full group having ilike in inner intersect interval into is join lateral leading left like limit \
        natural not null offset on only or order outer overlaps primary references returning right select similar some \
        table then to trailing true union unique user using values when where window with";
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && RESERVED.split(' ').all(|word| word != name);
    if is_plain { name.to_owned() } else { quote(name, '"') }
}

/// `%[position$][flags][width][.precision]conversion`.
struct Specifier<'a> {
    position: Option<usize>,
    flags: &'a str,
    width: usize,
    precision: Option<usize>,
    conversion: char,
}

fn take_number(text: &mut &str) -> Option<usize> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    *text = rest;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
}

impl<'a> Specifier<'a> {
    /// Reads what follows a `%`.
    fn take(text: &mut &'a str) -> Option<Self> {
        let mut ahead = *text;
        let position = take_number(&mut ahead).filter(|_| ahead.starts_with('$'));
        let start = if position.is_some() { &ahead[1..] } else { *text };
        *text = start.trim_start_matches(['-', '+', '0']);
        let flags = &start[..start.len() - text.len()];
        let width = take_number(text).unwrap_or(0);
        let precision = text.strip_prefix('.').map(|rest| {
            *text = rest;
            take_number(text).unwrap_or(0)
        });
        let conversion = text.chars().next()?;
        *text = &text[conversion.len_utf8()..];
        Some(Self { position, flags, width, precision, conversion })
    }

    fn convert(&self, value: Cell<'_>, context: &Context) -> Result<String> {
        let places = self.precision.unwrap_or(6).min(MAX_PLACES);
        let number = |data_type| cast_value(&value.value(), data_type, CastKind::Explicit, context);
        Ok(match self.conversion {
            's' => {
                let limit = self.precision.and_then(|limit| limit.try_into().ok()).unwrap_or(i64::MAX);
                split_after(&text_of(value, context), limit).0.to_owned()
            }
            'L' => literal(value, context),
            'I' if value.is_null() => bail!(InvalidValue, "NULL cannot be formatted as a SQL name"),
            'I' => identifier(&text_of(value, context)),
            'f' | 'e' => match number(DataType::Double)? {
                Value::Double(x) if self.conversion == 'f' => format!("{x:.places$}"),
                Value::Double(x) => with_c_exponent(format!("{x:.places$e}")),
                _ => String::new(),
            },
            _ => match (number(DataType::Integer)?, self.conversion) {
                (Value::Integer(n), 'x') => format!("{n:x}"),
                (Value::Integer(n), 'X') => format!("{n:X}"),
                (Value::Integer(n), _) => n.to_string(),
                _ => String::new(),
            },
        })
    }

    fn write_padded(&self, text: &str, out: &mut String) -> Result<()> {
        check_value_size(self.width)?;
        let is_number = !"sLI".contains(self.conversion) && !text.is_empty();
        let (sign, digits) = match text.strip_prefix('-') {
            Some(digits) if is_number => ("-", digits),
            _ => (if is_number && self.flags.contains('+') { "+" } else { "" }, text),
        };
        let missing = self.width.saturating_sub(sign.len() + digits.chars().count());
        if self.flags.contains('-') {
            out.extend([sign, digits, &" ".repeat(missing)]);
        } else if is_number && self.flags.contains('0') {
            out.extend([sign, &"0".repeat(missing), digits]);
        } else {
            out.extend([&" ".repeat(missing), sign, digits]);
        }
        Ok(())
    }
}

/// From Rust's `1.5e3` to C's `1.5e+03`.
pub(super) fn with_c_exponent(scientific: String) -> String {
    match scientific.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None => scientific,
    }
}

fn bad_specifier(conversions: &str) -> Error {
    let known: Vec<_> = conversions.chars().map(|conversion| format!("%{conversion}")).collect();
    error!(InvalidValue, "unrecognized format specifier").with_hint(format!("use {} or %%", known.join(", ")))
}

fn fill_row(call: &Call<'_>, row: usize, conversions: &str, out: &mut Column) -> Result<()> {
    let Value::Text(template) = call.cell(0, row).value() else {
        out.push_null();
        return Ok(());
    };
    write_text(out, |text| {
        let (start, mut rest, mut position) = (text.len(), template.as_str(), 0);
        while let Some((before, after)) = rest.split_once('%') {
            text.push_str(before);
            rest = after;
            let specifier = Specifier::take(&mut rest).ok_or_else(|| bad_specifier(conversions))?;
            if specifier.conversion == '%' {
                text.push('%');
                continue;
            }
            if !conversions.contains(specifier.conversion) {
                return Err(bad_specifier(conversions));
            }
            position = specifier.position.unwrap_or(position + 1);
            if !(1..call.arguments.len()).contains(&position) {
                bail!(InvalidValue, "too few arguments for the format");
            }
            specifier.write_padded(&specifier.convert(call.cell(position, row), call.context)?, text)?;
            check_value_size(text.len() - start)?;
        }
        text.push_str(rest);
        Ok(())
    })
}
