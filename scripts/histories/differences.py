"""The statements that one engine accepts and the other refuses, on purpose. Each comment gives the rule."""

import re

# Patterns for the statement, and for PostgreSQL's error.
ONLY_BVDB_ACCEPTS = [
    # A definition follows the type of a column that it reads.
    (" TYPE ", "cannot alter type of a column used by a (view|generated column)"),
    # A replaced view may have other columns, if the views above it keep their meaning.
    ("OR REPLACE VIEW", "cannot (change|drop) .*view"),
    ("OR REPLACE TABLE", "syntax error"),
    # Constraints hold at the end of a statement, and not after each row.
    ("^UPDATE", "duplicate key"),
    # An upsert may meet a row twice, if its WHERE keeps it from writing the row twice.
    ("DO UPDATE .* WHERE", "cannot affect row a second time"),
    # % takes a DOUBLE too.
    (" TYPE ", "operator does not exist: double precision %"),
    # A quoted default is read as the new type.
    (" TYPE ", "default for column .* cannot be cast"),
    # Text has one order, so a constant needs no collation.
    ("", "could not determine which collation"),
]

# Patterns for the statement, and for bvdb's error.
ONLY_POSTGRESQL_ACCEPTS = [
    # The two ends of a foreign key have the same type.
    ("", "foreign key .* joins"),
    # The cast of a generated column to its new type may not depend on the time zone either.
    (" TYPE (DATE|TIMESTAMP)", "cannot be stored"),
    # A definition must fit a column's new type as it was written. PostgreSQL keeps the casts that it once added.
    (" TYPE ", r"in \(.*(operator does not exist: .* \+ TEXT|function \w+\((?!TEXT).*does not exist)"),
    (" TYPE BIGINT", r'in \(.*invalid input for type INTEGER: "[a-zA-Z]'),
    # PostgreSQL notices when the view is read.
    ("OR REPLACE VIEW", "would depend on itself"),
    # PostgreSQL was not told of CLUSTER BY and of system versioning.
    ("DROP COLUMN", "is clustered by"),
    (" TYPE |GENERATED|INDEX", "in the table's history"),
]


def is_listed(differences: list[tuple[str, str]], sql: str, error: str) -> bool:
    return any(re.search(statement, sql) and re.search(message, error) for statement, message in differences)
