"""Random queries for views. They lean on whatever a later change could give another meaning."""

from dataclasses import dataclass
from random import Random

from .expressions import Expressions, new_column
from .schema import TYPES, Column, Relation

# Tables, views, aliases and WITH queries draw on the same names, so that a renamed table can meet any of them.
RELATION_NAMES = ["ta", "tb", "tc", "td", "te", "va", "vb", "vc", "vd", "ve", "vf", "vg", "x", "y", "w"]

# Equal values of these families look the same, so it does not matter which of them a group shows.
GROUPABLE = {"INTEGER", "TEXT", "DATE", "TIMESTAMP", "TIMESTAMPTZ"}


@dataclass
class Source:
    """A FROM clause."""

    sql: str
    # What `*` stands for.
    star: list[Column]
    # The tables, views and subqueries in it, under their aliases.
    members: list[Relation]

    def names(self) -> list[str]:
        return [column.name for column in self.star]


@dataclass
class Query:
    sql: str
    columns: list[Column]


class Queries:
    """Makes the query of one view."""

    def __init__(self, random: Random, relations: list[Relation]) -> None:
        self.random = random
        self.relations = list(relations)
        self.may_ask_for_zone = random.random() < 0.2
        self.reads: set[str] = set()

    def query(self) -> Query:
        if self.random.random() < 0.8:
            return self.select(depth=1)

        name = self.random.choice(RELATION_NAMES[-3:])
        common = self.select(depth=0)
        self.relations = [relation for relation in self.relations if relation.name != name]
        self.relations += [Relation(name, common.columns)] * 3
        body = self.select(depth=0)
        return Query(f"WITH {name} AS ({common.sql}) {body.sql}", body.columns)

    def query_for(self, columns: list[Column]) -> Query:
        """A query that can replace a view of these columns."""
        source = self.source(depth=0)
        expressions = self.expressions(self.references(source))
        wanted = [*columns, new_column(self.random, [column.name for column in columns])]
        items = [f"{expressions.value(it.family, 1)}::{TYPES[it.family][0]} AS {it.name}" for it in wanted]
        return Query(f"SELECT {', '.join(items)} FROM {source.sql}", wanted)

    def select(self, depth: int) -> Query:
        source = self.source(depth)
        references = self.references(source)
        rest = f"FROM {source.sql}"
        if self.random.random() < 0.6:
            rest += f" WHERE {self.condition(source)}"

        groupable = [column for column in references if column.family in GROUPABLE]
        if groupable and self.random.random() < 0.25:
            return self.summary(self.random.choice(groupable), rest)

        items, columns = self.select_list(source, references)
        sql = f"SELECT {', '.join(items)} {rest}"
        if self.random.random() < 0.1:
            sql += f" UNION ALL {sql}"
        return Query(sql, columns)

    def summary(self, key: Column, rest: str) -> Query:
        output = Column(own_name(key), key.family)
        if self.random.random() < 0.5:
            count = Column(new_column(self.random, [output.name]).name, "INTEGER")
            return Query(f"SELECT {key.name}, count(*) AS {count.name} {rest} GROUP BY {key.name}", [output, count])
        return Query(f"SELECT {key.name} {rest} ORDER BY {output.name} LIMIT 3", [output])

    def select_list(self, source: Source, references: list[Column]) -> tuple[list[str], list[Column]]:
        items: list[str] = []
        columns: list[Column] = []
        chance = self.random.random()
        if chance < 0.3 and len(set(source.names())) == len(source.star):
            items.append("*")
            columns += source.star
        elif chance < 0.4:
            member = self.random.choice(source.members)
            items.append(f"{member.name}.*")
            columns += member.columns

        for _ in range(self.random.randint(0 if items else 1, 3)):
            taken = [column.name for column in columns]
            reference = self.random.choice(references)
            if own_name(reference) not in taken and self.random.random() < 0.6:
                # A cast is named after its operand.
                cast = f"::{TYPES[reference.family][0]}" if self.random.random() < 0.2 else ""
                items.append(reference.name + cast)
                columns.append(Column(own_name(reference), reference.family))
            else:
                column = new_column(self.random, taken)
                items.append(f"{self.output(column.family, source, references)} AS {column.name}")
                columns.append(column)
        return items, columns

    def output(self, family: str, source: Source, references: list[Column]) -> str:
        if family == "INTEGER" and self.random.random() < 0.4:
            inner = self.member(source.members, depth=0)
            return f"(SELECT count(*) FROM {inner.sql} WHERE {self.correlation(source, inner)})"
        return self.expressions(references).value(family)

    def condition(self, outer: Source) -> str:
        if self.random.random() < 0.5:
            return self.expressions(self.references(outer)).condition()

        inner = self.member(outer.members, depth=0)
        negation = self.random.choice(["", "", "NOT "])
        pair = self.comparable(self.references(outer), self.references(inner))
        if pair and self.random.random() < 0.4:
            return f"{pair[0]} {negation}IN (SELECT {pair[1]} FROM {inner.sql})"
        item = self.random.choice(["1", "*"])
        return f"{negation}EXISTS (SELECT {item} FROM {inner.sql} WHERE {self.correlation(outer, inner)})"

    def correlation(self, outer: Source, inner: Source) -> str:
        outer_references = self.references(outer, shadowed=inner.names())
        pair = self.comparable(outer_references, self.references(inner))
        if pair is None:
            return self.expressions(outer_references).condition()
        return f"{pair[0]} {self.random.choice(['=', '<', '>='])} {pair[1]}"

    def source(self, depth: int) -> Source:
        left = self.member([], depth)
        if self.random.random() < 0.4:
            return left

        right = self.member(left.members, depth)
        members = left.members + right.members
        join = self.random.choice(["JOIN", "LEFT JOIN", "LEFT JOIN", "FULL JOIN"])
        families = {column.name: column.family for column in right.star}
        shared = [column for column in left.star if column.name in families]
        alike = [column for column in shared if column.family == families[column.name]]

        if shared == alike and self.random.random() < 0.5:
            merged = shared
            sql = f"{left.sql} NATURAL {join} {right.sql}"
        elif alike and self.random.random() < 0.7:
            merged = [self.random.choice(alike)]
            sql = f"{left.sql} {join} {right.sql} USING ({merged[0].name})"
        else:
            merged = []
            pair = self.comparable(self.references(left, right.names()), self.references(right, left.names()))
            sql = f"{left.sql} {join} {right.sql} ON {' = '.join(pair) if pair else 'false'}"

        merged_names = [column.name for column in merged]
        others = [column for column in left.star + right.star if column.name not in merged_names]
        return Source(sql, merged + others, members)

    def member(self, beside: list[Relation], depth: int) -> Source:
        taken = [member.name for member in beside]
        alias = self.random.choice([name for name in RELATION_NAMES[-4:] if name not in taken])
        if depth > 0 and self.random.random() < 0.2:
            query = self.select(depth - 1)
            return Source(f"({query.sql}) AS {alias}", query.columns, [Relation(alias, query.columns)])

        relation = self.random.choice(self.relations)
        self.reads.add(relation.name)
        columns = [Column(column.name, column.family) for column in relation.columns]
        if relation.name not in taken and self.random.random() < 0.65:
            return Source(relation.name, columns, [Relation(relation.name, columns)])

        sql = f"{relation.name} AS {alias}"
        if self.random.random() < 0.25:
            first = new_column(self.random, [column.name for column in columns]).name
            columns[0] = Column(first, columns[0].family)
            sql += f" ({first})"
        return Source(sql, columns, [Relation(alias, columns)])

    def references(self, source: Source, shadowed: list[str] | None = None) -> list[Column]:
        """A way to write each column of the source: mostly by its bare name, if that is not ambiguous or shadowed."""
        in_sight = source.names() + (shadowed or [])
        references = []
        for member in source.members:
            for column in member.columns:
                is_bare = in_sight.count(column.name) == 1 and self.random.random() < 0.75
                references.append(Column(column.name if is_bare else f"{member.name}.{column.name}", column.family))
        return references

    def comparable(self, left: list[Column], right: list[Column]) -> tuple[str, str] | None:
        pairs = [(one.name, other.name) for one in left for other in right if one.family == other.family]
        return self.random.choice(pairs) if pairs else None

    def expressions(self, references: list[Column]) -> Expressions:
        return Expressions(self.random, references, self.may_ask_for_zone)


def own_name(reference: Column) -> str:
    return reference.name.split(".")[-1]
