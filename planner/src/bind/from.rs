//! `FROM` and its joins.

use bvdb_parser::{ast, is_asof};
use bvdb_table::same_name;
use bvdb_types::{Result, bail, error};

use super::scope::Entry;
use super::syntax::{place_of, split_name, start_of, unsupported};
use super::{Binder, Clause, Scope};
use crate::limits::MAX_JOINED_TABLES;
use crate::logical::{Closest, JoinMode, Projection, Rel, Term};
use crate::plan::{Comparison, ExprKind, JoinKind};

/// A relation and its names.
pub type FromItem = (Rel, Scope);

impl Binder<'_> {
    /// Binds the items of a `FROM` clause, after the target of an `UPDATE` or `DELETE` if there is one.
    pub fn bind_from(&mut self, mut so_far: Option<FromItem>, items: &[ast::TableWithJoins]) -> Result<FromItem> {
        if items.iter().map(|item| 1 + item.joins.len()).sum::<usize>() > MAX_JOINED_TABLES {
            bail!(LimitExceeded, "a FROM clause may join at most {MAX_JOINED_TABLES} tables");
        }

        for item in items {
            so_far = Some(match so_far {
                None => self.bind_joins(item, &[])?,
                Some((left, mut scope)) => {
                    let (right, names) = self.bind_joins(item, &[&scope])?;
                    scope.append(names)?;
                    (self.join_laterally(JoinKind::Inner, left, right, Vec::new())?, scope)
                }
            });
        }
        Ok(so_far.unwrap_or_default())
    }

    /// `preceding` holds the names to the left, which a lateral item may use.
    pub(super) fn bind_joins(&mut self, item: &ast::TableWithJoins, preceding: &[&Scope]) -> Result<FromItem> {
        let ast::TableWithJoins { relation, joins } = item;
        let mut left = self.bind_source(relation, preceding)?;
        for join in joins {
            let right = self.bind_source(&join.relation, &[preceding, &[&left.1]].concat())?;
            left = self.bind_join(left, join, right)?;
        }
        Ok(left)
    }

    /// Binds one source of rows, after taking off its sample.
    fn bind_source(&mut self, factor: &ast::TableFactor, preceding: &[&Scope]) -> Result<FromItem> {
        use ast::TableFactor::{Derived, Table};
        if !matches!(factor, Table { sample: Some(_), .. } | Derived { sample: Some(_), .. }) {
            return self.bind_factor(factor, preceding);
        }

        let mut plain = factor.clone();
        let sample = match &mut plain {
            Table { sample, .. } | Derived { sample, .. } => sample.take(),
            _ => None,
        };

        let source = self.bind_factor(&plain, preceding)?;
        match sample {
            Some(ast::TableSampleKind::AfterTableAlias(sample) | ast::TableSampleKind::BeforeTableAlias(sample)) => {
                self.bind_sample(source, &sample, preceding)
            }
            None => Ok(source),
        }
    }

    fn bind_join(&mut self, left: FromItem, join: &ast::Join, right: FromItem) -> Result<FromItem> {
        let (left, mut scope) = left;
        let (right, right_scope) = right;
        let (kind, constraint) = kind_of(&join.join_operator)?;
        let left_width = scope.entries.len();
        let shared = shared_columns(constraint, &scope, &right_scope)?;
        scope.append(right_scope)?;

        let mut conditions = Vec::new();
        if let ast::JoinConstraint::On(on) = constraint {
            let bind = |binder: &mut Self| binder.bind_condition(on, "ON");
            self.in_scope(&mut scope, Clause::plain("ON"), bind)?.split_into(&mut conditions);
        }

        // Each column of USING gives a condition, and a merged column that takes over the bare name.
        let mut merged = Vec::new();
        for (index, &(in_left, in_right)) in shared.iter().enumerate() {
            let sides = [in_left, left_width + in_right].map(|position| {
                if let Some(mentions) = &mut self.mentions {
                    mentions.note_referent(&scope.entries[position]);
                }
                scope.entries[position].needs_relation = true;
                scope.entries[position].term.clone()
            });

            // The last one of an ASOF join is its inequality.
            let is_closest = is_asof(join) && index + 1 == shared.len();
            let (condition, value) = self.merge(sides, kind, is_closest)?;
            conditions.push(condition);
            merged.push(Entry::new(scope.entries[in_left].name.clone(), value));
        }

        let mut rel = if is_asof(join) {
            let place = if let ast::JoinConstraint::On(on) = constraint { start_of(on) } else { None };
            join_closest(kind, left, right, conditions).map_err(|error| error.at(place))?
        } else {
            self.join_laterally(kind, left, right, conditions)?
        };

        // As columns, the merged values of a full join do not nest ever deeper in a chain of joins.
        if kind == JoinKind::Full {
            let values = merged.iter_mut().map(|entry| entry.term.take()).collect();
            let (extended, columns) = self.outputs_as_columns(Projection { rel, outputs: values });
            for (entry, column) in merged.iter_mut().zip(columns) {
                entry.term = column;
            }
            rel = extended;
        }

        let (of_left, of_right) = scope.entries.split_at_mut(left_width);
        for (entries, padding) in [(of_left, JoinKind::Right), (of_right, JoinKind::Left)] {
            entries.iter_mut().for_each(|entry| entry.is_padded |= kind == padding || kind == JoinKind::Full);
        }

        // `*` lists the merged columns first.
        scope.entries.splice(0..0, merged);
        Ok((rel, scope))
    }

    /// The condition on a column of `USING`, and the one value that stands for both sides.
    fn merge(&mut self, [left, right]: [Term; 2], kind: JoinKind, is_closest: bool) -> Result<(Term, Term)> {
        let (mut sides, data_type) = self.unify(vec![left, right]).map_err(|error| error.within("USING"))?;
        let comparison = if is_closest { Comparison::GreaterOrEqual } else { Comparison::Equal };
        let condition = Term::test(ExprKind::Compare(comparison), sides.clone());
        let value = match kind {
            JoinKind::Full => Term::new(ExprKind::Coalesce, sides, data_type),
            JoinKind::Right => sides.swap_remove(1),
            _ => sides.swap_remove(0),
        };
        Ok((condition, value))
    }

    /// Joins two relations, of which the right may read the left's columns.
    pub(super) fn join_laterally(&mut self, kind: JoinKind, left: Rel, mut right: Rel, on: Vec<Term>) -> Result<Rel> {
        let mut bindings = Vec::new();
        right.for_all_terms_mut(&mut |term| self.columns.capture(term, &|id| left.provides(id), &mut bindings));

        let mode = match kind {
            _ if bindings.is_empty() => JoinMode::Plain,
            JoinKind::Inner | JoinKind::Left => JoinMode::Lateral(bindings),
            _ => bail!(InvalidStatement, "the right side of a RIGHT or FULL join cannot refer to its left side"),
        };
        Ok(Rel::join(kind, left, right, on, mode))
    }
}

fn kind_of(operator: &ast::JoinOperator) -> Result<(JoinKind, &ast::JoinConstraint)> {
    use ast::JoinOperator::*;
    let (kind, constraint) = match operator {
        CrossJoin(constraint) => return Ok((JoinKind::Inner, constraint)),
        Join(constraint) | Inner(constraint) => (JoinKind::Inner, constraint),
        Left(constraint) | LeftOuter(constraint) => (JoinKind::Left, constraint),
        Right(constraint) | RightOuter(constraint) => (JoinKind::Right, constraint),
        FullOuter(constraint) => (JoinKind::Full, constraint),
        Semi(_) | LeftSemi(_) | RightSemi(_) => return Err(unsupported("SEMI JOIN").with_hint("write WHERE EXISTS")),
        Anti(_) | LeftAnti(_) | RightAnti(_) => return Err(unsupported("ANTI JOIN").with_hint("write NOT EXISTS")),
        CrossApply | OuterApply => return Err(unsupported("APPLY").with_hint("write JOIN LATERAL")),
        _ => return Err(unsupported("this kind of join")),
    };

    if *constraint == ast::JoinConstraint::None {
        return Err(error!(Syntax, "JOIN needs ON or USING").with_hint("for all pairs of rows, write CROSS JOIN"));
    }
    Ok((kind, constraint))
}

/// The entries of each side that `USING` or `NATURAL` pairs.
fn shared_columns(constraint: &ast::JoinConstraint, left: &Scope, right: &Scope) -> Result<Vec<(usize, usize)>> {
    let find = |name: &str| {
        let on = |side: &Scope, which: &str| {
            side.find(None, name)?.ok_or_else(|| {
                error!(NotFound, "column \"{name}\" of USING does not exist on the {which} side")
                    .suggesting(name, side.entries.iter().map(|entry| &entry.name))
            })
        };
        Ok((on(left, "left")?, on(right, "right")?))
    };

    match constraint {
        ast::JoinConstraint::On(_) | ast::JoinConstraint::None => Ok(Vec::new()),
        ast::JoinConstraint::UsingAlias(..) => Err(unsupported("an alias after USING")),
        ast::JoinConstraint::Using(names) => {
            let mut pairs = Vec::new();
            for name in names {
                let (_, name) = split_name(name)?;
                let pair = find(&name.value).map_err(|error: bvdb_types::Error| error.at(place_of(name)))?;
                if pairs.contains(&pair) {
                    return Err(error!(InvalidStatement, "USING names \"{}\" twice", name.value).at(place_of(name)));
                }
                pairs.push(pair);
            }
            Ok(pairs)
        }
        ast::JoinConstraint::Natural => {
            let is_shared = |entry: &&Entry| {
                right.entries.iter().any(|other| other.is_in_wildcard() && same_name(&other.name, &entry.name))
            };
            let shared = left.entries.iter().filter(|entry| entry.is_in_wildcard()).filter(is_shared);
            shared.map(|entry| find(&entry.name)).collect()
        }
    }
}

/// `ASOF JOIN`. The one inequality between the sides says what is closest. The other conditions choose the rows among
/// which the closest is sought.
fn join_closest(kind: JoinKind, left: Rel, right: Rel, conditions: Vec<Term>) -> Result<Rel> {
    let mut is_lateral = false;
    right.for_all_terms(&mut |term| is_lateral |= term.reads_any(|column| left.provides(column)));
    if is_lateral || !matches!(kind, JoinKind::Inner | JoinKind::Left) {
        return Err(unsupported("an ASOF JOIN that is RIGHT, FULL or LATERAL"));
    }

    let is_left = |column| left.provides(column);
    let mut keys = Vec::new();
    let mut right_only = Vec::new();
    let mut residual = Vec::new();
    let mut inequality = None;
    for condition in conditions {
        match condition.as_comparison_across(&is_left) {
            _ if condition.as_join_key(&is_left).is_some() => keys.push(condition),
            _ if condition.reads_only(|column| !is_left(column)) => right_only.push(condition),
            None | Some((_, Comparison::NotEqual, _)) => residual.push(condition),
            Some(_) if inequality.is_some() => {
                return Err(error!(InvalidStatement, "ASOF JOIN takes only one inequality between its sides")
                    .with_hint("for a greatest age, write left.time - right.time < age"));
            }
            Some((left, comparison, right)) => inequality = Some((left.clone(), comparison, right.clone())),
        }
    }

    let Some((left_time, comparison, right_time)) = inequality else {
        return Err(error!(InvalidStatement, "ASOF JOIN needs an inequality between its sides")
            .with_hint("write left.time >= right.time"));
    };
    let closest = Closest { left: left_time, comparison, right: right_time, residual };
    Ok(Rel::join(kind, left, right.filtered(right_only), keys, JoinMode::AsOf(closest)))
}
