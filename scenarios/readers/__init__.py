"""Readers of session logs and of carbon and price series, whoever published them.

`tables` turns a file's bytes into the columns of text that `columns` defines. `values` reads numbers, times
and units from a column. `sessions` and `series` decide which column holds what, by its name in `vocabulary`
and by its values, unless `layouts` knows the publisher.
"""
