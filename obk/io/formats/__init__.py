"""The readers of the file formats.

Each format's module has `read(data, options)`, which returns the file's arrays by name.
`archives` unpacks files for them, `cells` serves `table`, and `clean_lines` serves `matrix_market`.
"""
