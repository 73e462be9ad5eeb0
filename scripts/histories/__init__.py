"""Random histories of schema changes, sessions, writes and views. `check_histories.py` runs them.

`steps` makes the next statement for the present `schema`, out of `expressions` and `queries`. `history` runs it on the
`engines` and checks the outcome, allowing for the documented `differences` from PostgreSQL.
"""
