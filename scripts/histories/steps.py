"""The next statement of a history. It need not be valid: the engines must then agree in refusing it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from .expressions import Expressions, new_column, typed_literal, untyped_literal
from .queries import RELATION_NAMES, Queries
from .schema import TYPES, Column, Relation, Schema

# The families that each one can be cast to.
CONVERSIONS = {
    "INTEGER": ["DECIMAL", "DOUBLE", "TEXT"],
    "DECIMAL": ["INTEGER", "DECIMAL", "DOUBLE", "TEXT"],
    "DOUBLE": ["DECIMAL", "INTEGER"],
    "TEXT": ["TEXT", "INTEGER"],
    "BOOLEAN": ["TEXT"],
    "DATE": ["TIMESTAMP", "TIMESTAMPTZ"],
    "TIMESTAMP": ["DATE", "TIMESTAMPTZ"],
    "TIMESTAMPTZ": ["DATE", "TIMESTAMP"],
    "INTERVAL": ["INTERVAL"],
}


@dataclass
class Step:
    sql: str
    # Whether it may change what a view answers.
    changes_data: bool = False
    # It changes only how bvdb stores a table, and PostgreSQL is not told.
    is_physical: bool = False
    # The old and the new name of a table or view.
    renamed: tuple[str, str] | None = None
    # The view that it defines, what that reads, and whether it asks for the session's zone itself.
    view: str | None = None
    reads: set[str] = field(default_factory=set)
    asks_for_zone: bool = False


class Steps:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.schema = Schema()
        self.names_made = 0

    def next(self, schema: Schema) -> Step:
        self.schema = schema
        if len(schema.tables) < 2:
            return self.create_table()

        weights: dict[Callable[[], Step], float] = {
            self.create_table: 3 if len(schema.tables) < 4 else 0,
            self.create_view: 14 if len(schema.views) < 7 else 0,
            self.replace_view: 3 if schema.views else 0,
            self.replace_table: 0.5,
            self.create_index: 5,
            self.alter_table: 26,
            self.rename_column: 8,
            self.rename_relation: 4,
            self.change_storage: 2,
            self.drop: 2,
            self.insert: 20,
            self.update: 5,
            self.delete: 2,
        }
        return self.random.choices(list(weights), list(weights.values()))[0]()

    def table(self) -> Relation:
        return self.random.choice(self.schema.tables)

    def free_relation_name(self) -> str:
        return self.random.choice([name for name in RELATION_NAMES if name not in self.schema.names()])

    def rule_name(self) -> str:
        self.names_made += 1
        return f"r{self.names_made}"

    def maybe(self, text: str, chance: float) -> str:
        return text if self.random.random() < chance else ""

    def create_table(self) -> Step:
        return Step(f"CREATE TABLE {self.free_relation_name()} ({self.table_elements()})")

    def replace_table(self) -> Step:
        return Step(f"CREATE OR REPLACE TABLE {self.table().name} ({self.table_elements()})", changes_data=True)

    def table_elements(self) -> str:
        columns = [Column("id", "INTEGER")]
        elements = ["id BIGINT" + self.maybe(f" CONSTRAINT {self.rule_name()} PRIMARY KEY", 0.6)]
        for _ in range(self.random.randint(2, 4)):
            column = new_column(self.random, [column.name for column in columns])
            definition = self.column_definition(column, [column for column in columns if not column.is_generated])
            elements.append(definition)
            columns.append(Column(column.name, column.family, definition.endswith("STORED")))

        # PostgreSQL would merge a second key on id with the first.
        if self.random.random() < 0.4:
            elements.append(f"CONSTRAINT {self.rule_name()} {self.constraint(columns[1:])}")
        return ", ".join(elements)

    def column_definition(self, column: Column, readable: list[Column]) -> str:
        definition = f"{column.name} {self.random.choice(TYPES[column.family])}"
        chance = self.random.random()
        if chance < 0.2:
            expression = Expressions(self.random, readable).value(column.family)
            return f"{definition} GENERATED ALWAYS AS ({expression}) STORED"
        if chance < 0.6:
            return f"{definition}{self.maybe(' NOT NULL', 0.1)} DEFAULT {self.default(column.family)}"
        return definition

    def default(self, family: str) -> str:
        if self.random.random() < 0.6:
            return untyped_literal(self.random, family)
        return Expressions(self.random, [], may_ask_for_zone=True).value(family, 1)

    def constraint(self, columns: list[Column]) -> str:
        chance = self.random.random()
        column = self.random.choice(columns)
        parents = [
            f"{table.name} ({key.name})"
            for table in self.schema.tables
            for key in table.columns
            if [key.name] in table.keys and key.family == column.family
        ]
        if parents and chance < 0.6:
            actions = ["NO ACTION", "CASCADE", "SET NULL"]
            events = f"ON DELETE {self.random.choice(actions)} ON UPDATE {self.random.choice(actions)}"
            return f"FOREIGN KEY ({column.name}) REFERENCES {self.random.choice(parents)} {events}"
        if chance < 0.3:
            return f"UNIQUE ({column.name})"
        return f"CHECK ({Expressions(self.random, columns, may_ask_for_zone=chance > 0.8).condition()})"

    def create_view(self) -> Step:
        name = self.free_relation_name()
        queries = Queries(self.random, self.schema.tables * 2 + self.schema.views)
        query = queries.query()
        first = new_column(self.random, [column.name for column in query.columns]).name
        sql = f"CREATE VIEW {name}{self.maybe(f' ({first})', 0.15)} AS {query.sql}"
        return Step(sql, view=name, reads=queries.reads, asks_for_zone=queries.may_ask_for_zone)

    def replace_view(self) -> Step:
        view = self.random.choice(self.schema.views)
        queries = Queries(self.random, [other for other in self.schema.relations() if other is not view])
        query = queries.query_for(view.columns) if self.random.random() < 0.8 else queries.query()
        sql = f"CREATE OR REPLACE VIEW {view.name} AS {query.sql}"
        return Step(sql, changes_data=True, view=view.name, reads=queries.reads, asks_for_zone=queries.may_ask_for_zone)

    def create_index(self) -> Step:
        table = self.table()
        expressions = Expressions(self.random, table.columns)
        items = [expressions.over_a_column() + self.maybe(" DESC", 0.2)]
        if self.random.random() < 0.3:
            items.insert(self.random.randint(0, 1), self.random.choice(table.columns).name)
        unique = self.maybe("UNIQUE ", 0.15)
        return Step(f"CREATE {unique}INDEX {self.rule_name()} ON {table.name} ({', '.join(items)})")

    def alter_table(self) -> Step:
        """Actions are mostly about different columns: bvdb keeps to their order more closely than PostgreSQL does."""
        table = self.table()
        count = min(self.random.choice([1, 1, 1, 2, 3]), len(table.columns))
        subjects = self.random.sample(table.columns, count)
        taken = [column.name for column in table.columns]

        actions = []
        for subject in subjects:
            others = [column for column in table.columns if column is subject or column not in subjects]
            actions.append(self.action(table, subject, others, taken))

        changes_data = any(" TYPE " in action for action in actions)
        return Step(f"ALTER TABLE {table.name} {', '.join(actions)}", changes_data=changes_data)

    def action(self, table: Relation, subject: Column, readable: list[Column], taken: list[str]) -> str:
        weights = {"add": 7, "drop": 3, "retype": 5, "constrain": 3, "free": 1, "default": 2, "null": 1}
        match self.random.choices(list(weights), list(weights.values()))[0]:
            case "drop" if len(table.writable()) > 3:
                taken.remove(subject.name)
                return f"DROP COLUMN {subject.name}{self.maybe(' CASCADE', 0.25)}"
            # PostgreSQL converts a generated value that it has rounded, where bvdb computes it again.
            case "retype" if not (subject.is_generated and subject.family == "DECIMAL"):
                rule = self.random.choice(["SET NOT NULL", "DROP NOT NULL", "DROP DEFAULT"])
                actions = [self.retype(table, subject)]
                if not subject.is_generated and self.random.random() < 0.25:
                    actions.insert(self.random.randint(0, 1), f"ALTER {subject.name} {rule}")
                return ", ".join(actions)
            case "constrain":
                constraint = self.constraint(readable)
                validity = self.maybe(" NOT VALID", 0.3) if constraint.startswith("CHECK") else ""
                return f"ADD CONSTRAINT {self.rule_name()} {constraint}{validity}"
            case "free" if table.constraints:
                return f"DROP CONSTRAINT {self.random.choice(table.constraints)}{self.maybe(' CASCADE', 0.5)}"
            case "default" if not subject.is_generated:
                change = self.random.choice(["DROP DEFAULT", *[f"SET DEFAULT {self.default(subject.family)}"] * 3])
                return f"ALTER {subject.name} {change}"
            case "null":
                return f"ALTER {subject.name} {self.random.choice(['SET', 'DROP'])} NOT NULL"
            case _:
                column = new_column(self.random, taken)
                taken.append(column.name)
                return f"ADD COLUMN {self.column_definition(column, [it for it in readable if not it.is_generated])}"

    def retype(self, table: Relation, column: Column) -> str:
        family = self.random.choice(CONVERSIONS[column.family])
        type_name = self.random.choice(TYPES[family])
        action = f"ALTER {column.name} TYPE {type_name}"
        if column.is_generated:
            return action
        if self.random.random() < 0.35:
            return f"{action} USING {Expressions(self.random, table.columns, may_ask_for_zone=True).value(family, 1)}"
        return action + self.maybe(f" USING {column.name}::{type_name}", 0.9 if column.family == "TEXT" else 0.3)

    def rename_column(self) -> Step:
        table = self.table()
        name = new_column(self.random, [column.name for column in table.columns]).name
        return Step(f"ALTER TABLE {table.name} RENAME COLUMN {self.random.choice(table.columns).name} TO {name}")

    def rename_relation(self) -> Step:
        relation = self.random.choice(self.schema.relations())
        name = self.free_relation_name()
        return Step(f"ALTER {self.kind_of(relation)} {relation.name} RENAME TO {name}", renamed=(relation.name, name))

    def change_storage(self) -> Step:
        table = self.table()
        cluster = f"CLUSTER BY ({self.random.choice(table.columns).name})"
        action = self.random.choice([cluster, "CLUSTER BY NONE", "ADD SYSTEM VERSIONING", "ADD SYSTEM VERSIONING"])
        return Step(f"ALTER TABLE {table.name} {action}", is_physical=True)

    def drop(self) -> Step:
        if self.schema.indexes and self.random.random() < 0.4:
            return Step(f"DROP INDEX {self.random.choice(self.schema.indexes)}")
        relation = self.random.choice(self.schema.relations())
        return Step(f"DROP {self.kind_of(relation)} {relation.name}{self.maybe(' CASCADE', 0.4)}")

    def kind_of(self, relation: Relation) -> str:
        return "TABLE" if relation in self.schema.tables else "VIEW"

    def insert(self) -> Step:
        table = self.table()
        # A key is always given, because bvdb would number a missing INTEGER PRIMARY KEY.
        keyed = {name for key in table.keys for name in key}
        columns = [column for column in table.writable() if column.name in keyed or self.random.random() < 0.7]
        columns = columns or table.writable()

        rows = []
        for _ in range(self.random.randint(1, 3)):
            rows.append(f"({', '.join(self.inserted(column, column.name in keyed) for column in columns)})")
        names = ", ".join(column.name for column in columns)
        return Step(f"INSERT INTO {table.name} ({names}) VALUES {', '.join(rows)}{self.on_conflict(table)}", True)

    def inserted(self, column: Column, is_key: bool) -> str:
        values = [untyped_literal(self.random, column.family), typed_literal(self.random, column.family)]
        return self.random.choice(values if is_key else values * 4 + ["NULL", "DEFAULT"])

    def on_conflict(self, table: Relation) -> str:
        if not table.keys or self.random.random() < 0.4:
            return self.maybe(" ON CONFLICT DO NOTHING", 0.7)

        sides = [table.name, "excluded"]
        both = [Column(f"{side}.{column.name}", column.family) for side in sides for column in table.columns]
        key = ", ".join(self.random.choice(table.keys))
        condition = self.maybe(f" WHERE {Expressions(self.random, both).condition()}", 0.3)
        return f" ON CONFLICT ({key}) DO UPDATE SET {self.assignment(table, both)}{condition}"

    def assignment(self, table: Relation, readable: list[Column]) -> str:
        column = self.random.choice(table.writable())
        if column.family == "INTEGER" and self.random.random() < 0.3:
            return f"{column.name} = (SELECT count(*) FROM {self.random.choice(self.schema.relations()).name})"
        return f"{column.name} = {Expressions(self.random, readable, may_ask_for_zone=True).value(column.family, 1)}"

    def update(self) -> Step:
        table = self.table()
        condition = Expressions(self.random, table.columns).condition()
        return Step(f"UPDATE {table.name} SET {self.assignment(table, table.columns)} WHERE {condition}", True)

    def delete(self) -> Step:
        table = self.table()
        return Step(f"DELETE FROM {table.name} WHERE NOT {Expressions(self.random, table.columns).condition()}", True)
