"""Runs the command line, in this process or as a user's shell would."""

import contextlib
import io
import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace
from unittest import mock

from lestereo_gpu.cli import main

COMMAND = [sys.executable, "-P", "-m", "lestereo_gpu"]


def invoke(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["lestereo-gpu", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        mock.patch("lestereo_gpu.cli.gc"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return SimpleNamespace(status=stop.code or 0, out=out.getvalue(), err=err.getvalue())


def succeed(*arguments):
    ended = invoke(*arguments)
    assert ended.status == 0, ended.err
    return ended


def refuse(*arguments):
    """The one line of a command that ends with status 2."""
    ended = invoke(*arguments)
    assert ended.status == 2, ended.err
    (line,) = ended.err.splitlines()
    return line


def start(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def record(folder):
    return json.loads((folder / "run.json").read_text())


def wait_until(condition, seconds=120):
    """The limit only ends a hang; it is no measure of speed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def statuses(out):
    return {
        pair["name"]: pair["status"]
        for pair in json.loads((out / "summary.json").read_text())["pairs"]
    }
