"""A command run in the test's own process, which spares the seconds that starting Python and torch takes."""

import io
import os
import sys
from subprocess import CompletedProcess
from unittest import mock

from hybridcast.cli.main import main


def hybridcast(*arguments, env=None, status=0, stdin=b""):
    command = ["hybridcast", *map(str, arguments)]
    given, out, err = (
        io.TextIOWrapper(io.BytesIO(content), "utf-8", write_through=True) for content in (stdin, b"", b"")
    )
    ended = 0
    with (
        mock.patch.multiple(sys, argv=command, stdin=given, stdout=out, stderr=err),
        mock.patch.dict(os.environ, env or {}),
        mock.patch("signal.signal"),  # Handlers and logging belong to the whole process, and so to the later tests.
        mock.patch("hybridcast.cli.console.show_logs"),
    ):
        try:
            main()
        except SystemExit as stop:
            ended = stop.code
    done = CompletedProcess(command, ended, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert done.returncode == status, done.stderr
    return done
