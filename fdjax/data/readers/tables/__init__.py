"""Tables with a row for each example: text, Excel and Parquet, and folders of them."""

from fdjax.data.readers.tables.forms import TableOptions, is_table, stem, suffix, table_form
from fdjax.data.readers.tables.splits import looks_like_table, read_table, read_table_folder

__all__ = [
    "TableOptions",
    "is_table",
    "looks_like_table",
    "read_table",
    "read_table_folder",
    "stem",
    "suffix",
    "table_form",
]
