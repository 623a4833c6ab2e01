"""The files of a validation: a CSV file for each table, a page, and the record that lists them."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from tariffopt.formats import FORMAT_VERSION
from tariffopt.output.manifest import Files, with_record
from tariffopt.output.record import plain, versions
from tariffopt.reading import write_csv
from tariffopt.settings.overrides import as_tree
from tariffopt.validation.page import render_validation

if TYPE_CHECKING:
    from tariffopt.validation.result import Validation


def render_files(validation: "Validation") -> Files:
    files = {"validation.html": render_validation(validation).encode()}
    tables = validation.tables()
    if len(validation.rejected):
        tables["rejected_rows"] = validation.rejected
    with TemporaryDirectory() as folder:
        for name, table in tables.items():
            write_csv(table, path := Path(folder) / f"{name}.csv")
            files[path.name] = path.read_bytes()
    record = {
        "format_version": FORMAT_VERSION,
        "method": validation.method,
        "choice": validation.choice,
        "scores": validation.scores,
        "warnings": validation.warnings,
        "study": as_tree(validation.study, defaults=True),
        "input_hashes": validation.input_hashes,
        "versions": versions(),
    }
    return with_record(files, "validation.json", plain(record))
