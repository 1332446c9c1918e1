"""The options of every command that reads a file. Each is a field of `Source`."""

import shlex
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from hybridcast_online.errors import HybridcastError, OptionsError, printable
from hybridcast_online.series.periods import FREQUENCIES

PATH = click.Path(path_type=Path)
_Command = Callable[..., None]


def together(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _gives_whole_command(command: _Command) -> _Command:
    """Where a file needs several more flags, end the error with the command that has them all."""

    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except OptionsError as error:
            if len(error.options) == 1:
                raise
            whole = printable(shlex.join(["hybridcast", *sys.argv[1:], *error.flags]))
            raise HybridcastError(f"{error.cause} Together, with the first of each choice: {whole}") from None

    return run


def reads_file(required: bool) -> Callable[[_Command], _Command]:
    return together(
        _gives_whole_command,
        click.argument("file", type=PATH, required=required),
        click.option(
            "--signal", "signals", metavar="[NAME=]FILE", multiple=True, help="A signal file; may be repeated."
        ),
        click.option(
            "--total",
            "totals",
            metavar="[NAME=]FILE",
            multiple=True,
            help="Totals that the counts, or the signal NAME, become shares of; none takes no column as totals.",
        ),
        click.option("--id", "id_column", metavar="COLUMN", help="The column that names the series."),
        click.option("--time", "time_column", metavar="COLUMN", help="The column of dates."),
        click.option("--value", "value_column", metavar="COLUMN", help="The column of values."),
        click.option("--group", metavar="A,B", help="Columns that identify the series, such as market,category."),
        click.option("--posts", is_flag=True, help="Each row is a post: count the rows, or sum their --value."),
        click.option("--fill", type=click.Choice(["zero"]), help="For exports that leave out their rows of zero."),
        click.option(
            "--year", type=click.IntRange(1900, 2200), metavar="YEAR", help="Of the earliest date, if dates have none."
        ),
        click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or the file in a zip."),
        click.option("--encoding", metavar="NAME", help="The code page of text that is not Unicode, such as cp1251."),
        click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, for 1.234 or 1,234."),
        click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates such as 01/02/2024."),
        click.option(
            "--duplicates", type=click.Choice(["sum", "mean", "last"]), help="What to make of rows with the same date."
        ),
        click.option(
            "--frequency", type=click.Choice(FREQUENCIES), help="By default the dates tell; finer rows are aggregated."
        ),
        click.option(
            "--timezone", metavar="NAME", help="Where days and hours begin, such as Europe/Berlin; bare times are UTC."
        ),
        click.option(
            "--aggregate", type=click.Choice(["sum", "mean"]), help="How --frequency aggregates; sum by default."
        ),
        click.option(
            "--align", is_flag=True, help="Move dates to the nearest week of the counts; for send, of the deployment."
        ),
        click.option("--season", type=click.IntRange(min=1), metavar="N", help="Periods in a season; 1 for none."),
        click.option("--events", type=PATH, metavar="FILE", help="Past and planned events, and periods to ignore."),
        click.option("--holidays", metavar="US,FR", help="Countries whose public holidays may matter too."),
        click.option("--bounds", metavar="LO,HI", help="Keep forecasts inside these, as for an index or a percentage."),
    )
