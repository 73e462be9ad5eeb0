"""Random names, values and expressions."""

import re
from collections.abc import Collection
from random import Random

from .schema import TYPES, Column

# There are few names, each with a usual type, so that tables share them: joins then match, and names get captured.
USUAL_FAMILY = {
    "id": "INTEGER",
    "n": "INTEGER",
    "k": "INTEGER",
    "price": "DECIMAL",
    "ratio": "DOUBLE",
    "note": "TEXT",
    "code": "TEXT",
    "flag": "BOOLEAN",
    "due": "DATE",
    "wall": "TIMESTAMP",
    "seen": "TIMESTAMPTZ",
    "sent": "TIMESTAMPTZ",
    "span": "INTERVAL",
}

# The times lie within hours of each other and of midnight, so that a change of zone changes comparisons.
LOCAL_TIMES = ["2031-01-01", "2031-01-01 05:00", "2031-01-01 12:00", "2031-01-01 22:30", "2031-03-30 02:30"]
VALUES = {
    "INTEGER": [str(number) for number in range(8)],
    "DECIMAL": ["0.5", "1.25", "2.00", "3.75", "10.10"],
    "DOUBLE": ["0.25", "1", "2.5", "7"],
    "TEXT": ["a", "b", "B", "ab", "1", "02", "10"],
    "BOOLEAN": ["true", "false"],
    "DATE": ["2030-12-31", "2031-01-01", "2031-01-02", "2031-01-31"],
    "TIMESTAMP": LOCAL_TIMES,
    "TIMESTAMPTZ": [*LOCAL_TIMES, "2031-01-01 03:00+00", "2031-01-01 09:00-08"],
    "INTERVAL": ["1 month", "29 days", "1 day", "90 minutes", "7 hours"],
}

# In a template, <DATE> stands for an expression of that family, and <'DATE> for a literal that has no type of its own.
IMMUTABLE = {
    "INTEGER": ["<INTEGER> + <INTEGER>", "<INTEGER> / 2", "<INTEGER> % 3", "length(<TEXT>)::BIGINT"],
    "DECIMAL": ["<DECIMAL> + <INTEGER>", "<DECIMAL> * 1.0", "<DECIMAL> * 1.00", "round(<DECIMAL>, 1)"],
    "DOUBLE": ["<DOUBLE> + <INTEGER>", "<DOUBLE> / 4"],
    "TEXT": ["lower(<TEXT>)", "left(<TEXT> || <'TEXT>, 4)", "CAST(<INTEGER> AS TEXT)"],
    "BOOLEAN": [
        "<BOOLEAN> OR <BOOLEAN>",
        "<TIMESTAMPTZ> > <'TIMESTAMPTZ>",
        "<TIMESTAMPTZ> BETWEEN '2030-12-31 20:00' AND <'TIMESTAMPTZ>",
        "<TIMESTAMPTZ> NOT IN (<'TIMESTAMPTZ>, <'TIMESTAMPTZ>)",
    ],
    "DATE": ["<DATE> + 1", "<TIMESTAMP>::DATE"],
    "TIMESTAMP": [
        "<DATE> + INTERVAL '1 month'",
        "<DATE> + INTERVAL '30 days'",
        "<TIMESTAMP> + <INTERVAL>",
        "<TIMESTAMPTZ> AT TIME ZONE 'Europe/Berlin'",
    ],
    "TIMESTAMPTZ": ["<TIMESTAMP> AT TIME ZONE 'Asia/Tokyo'", "greatest(<TIMESTAMPTZ>, <'TIMESTAMPTZ>)"],
    "INTERVAL": ["<TIMESTAMPTZ> - <'TIMESTAMPTZ>", "<TIMESTAMP> - <TIMESTAMP>", "<INTERVAL> * 2"],
}

# These ask for the session's zone.
ZONED = {
    "BOOLEAN": ["<TIMESTAMPTZ> >= <DATE>"],
    "DATE": ["<TIMESTAMPTZ>::DATE"],
    "TIMESTAMP": ["<TIMESTAMPTZ>::TIMESTAMP"],
    "TIMESTAMPTZ": ["<TIMESTAMPTZ> + <INTERVAL>", "date_trunc('day', <TIMESTAMPTZ>)"],
}


def new_column(random: Random, taken: Collection[str]) -> Column:
    """A column whose name is not taken, and whose type is mostly the usual one for the name."""
    free = [name for name in USUAL_FAMILY if name not in taken]
    name = random.choice(free) if free else f"c{random.randrange(1000)}"
    if name in USUAL_FAMILY and random.random() < 0.9:
        return Column(name, USUAL_FAMILY[name])
    return Column(name, random.choice(list(TYPES)))


def untyped_literal(random: Random, family: str) -> str:
    return f"'{random.choice(VALUES[family])}'"


def typed_literal(random: Random, family: str) -> str:
    text = untyped_literal(random, family)
    type_name = "NUMERIC" if family == "DECIMAL" else TYPES[family][0]
    return random.choice([f"{type_name} {text}", f"{text}::{type_name}", f"CAST({text} AS {type_name})"])


class Expressions:
    """Makes expressions over some columns."""

    def __init__(self, random: Random, columns: list[Column], may_ask_for_zone: bool = False) -> None:
        self.random = random
        self.columns = columns
        self.may_ask_for_zone = may_ask_for_zone

    def value(self, family: str, depth: int = 2) -> str:
        if depth == 0 or self.random.random() < 0.2:
            names = [column.name for column in self.columns if column.family == family]
            return self.random.choice(names) if names else typed_literal(self.random, family)

        templates = [
            *IMMUTABLE[family],
            f"coalesce(<{family}>, <'{family}>)",
            f"CASE WHEN <BOOLEAN> THEN <{family}> ELSE <'{family}> END",
        ]
        if self.may_ask_for_zone:
            templates += ZONED.get(family, [])
        return self.fill(self.random.choice(templates), depth)

    def condition(self) -> str:
        """A condition that reads a column, and that most rows pass."""
        column = self.random.choice(self.columns)
        literal = untyped_literal(self.random, column.family)
        comparison = f"{column.name} {self.random.choice(['<>', '<>', '>=', '<='])} {literal}"
        if self.random.random() < 0.6:
            return comparison
        return f"({comparison} OR {self.value('BOOLEAN')})"

    def over_a_column(self) -> str:
        """An expression that is more than a column, and reads one."""
        column = self.random.choice(self.columns)
        operand = f"<{column.family}>"
        templates = [template for family in IMMUTABLE.values() for template in family if operand in template]
        return self.fill(self.random.choice(templates).replace(operand, column.name, 1), 1)

    def fill(self, template: str, depth: int) -> str:
        def operand(match: re.Match[str]) -> str:
            return untyped_literal(self.random, match[2]) if match[1] else self.value(match[2], depth - 1)

        return "(" + re.sub(r"<(')?([A-Z]+)>", operand, template) + ")"
