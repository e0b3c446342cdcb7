"""The benchmarks. Run `python -m bench --help` in the project's folder."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the stand-in and the references
