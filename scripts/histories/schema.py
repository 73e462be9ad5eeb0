"""What a database holds just now, as far as the generator needs to know. It is read back from bvdb."""

import re
from dataclasses import dataclass, field

from .engines import Session

# For each family of types, as bvdb names it, the spellings that mean the same in both engines.
TYPES = {
    "INTEGER": ["BIGINT"],
    "DECIMAL": ["NUMERIC(12,2)", "NUMERIC(12,1)", "NUMERIC"],
    "DOUBLE": ["DOUBLE PRECISION"],
    "TEXT": ["TEXT", "TEXT", "VARCHAR(30)"],
    "BOOLEAN": ["BOOLEAN"],
    "DATE": ["DATE"],
    "TIMESTAMP": ["TIMESTAMP"],
    "TIMESTAMPTZ": ["TIMESTAMPTZ"],
    "INTERVAL": ["INTERVAL"],
}


@dataclass(frozen=True)
class Column:
    # Its name, or in a query the text that refers to it.
    name: str
    family: str
    is_generated: bool = False


@dataclass
class Relation:
    name: str
    columns: list[Column] = field(default_factory=list)
    constraints: list[str] = field(default_factory=list)
    # The columns of each primary key and unique constraint.
    keys: list[list[str]] = field(default_factory=list)

    def writable(self) -> list[Column]:
        return [column for column in self.columns if not column.is_generated]


@dataclass
class Schema:
    tables: list[Relation] = field(default_factory=list)
    views: list[Relation] = field(default_factory=list)
    indexes: list[str] = field(default_factory=list)

    def relations(self) -> list[Relation]:
        return self.tables + self.views

    def names(self) -> list[str]:
        return sorted(relation.name for relation in self.relations())


def family_of(type_name: str) -> str:
    name = type_name.split("(")[0]
    return "TEXT" if name == "VARCHAR" else name


def read_schema(bvdb: Session) -> Schema:
    schema = Schema()
    for line in bvdb.require(".schema"):
        line = line.replace('"', "")
        if match := re.match(r"CREATE TABLE (\w+)", line):
            schema.tables.append(Relation(match[1]))
        elif match := re.match(r"CREATE (?:UNIQUE )?INDEX (\w+)", line):
            schema.indexes.append(match[1])
        elif match := re.match(r"CREATE VIEW (\w+)", line):
            schema.views.append(Relation(match[1]))
        elif match := re.match(r"  CONSTRAINT (\w+) (?:(?:PRIMARY KEY|UNIQUE) \((.*)\))?", line):
            schema.tables[-1].constraints.append(match[1])
            if match[2]:
                schema.tables[-1].keys.append(match[2].split(", "))
        elif match := re.match(r"  (\w+) (\w+)", line):
            schema.tables[-1].columns.append(Column(match[1], family_of(match[2]), " STORED" in line))

    descriptions = bvdb.query([f"DESCRIBE {view.name}" for view in schema.views])
    for view, description in zip(schema.views, descriptions, strict=True):
        view.columns = [Column(name, family_of(type_name)) for name, type_name, *_ in description.rows]
    return schema
