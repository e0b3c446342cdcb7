"""Each folder here holds what a release offered and what it stored. See docs/contributing.md."""

import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy that the test may write to."""
    return shutil.copytree(request.param, tmp_path / "release")


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())
