"""Settings from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import PathLike, read_text
from lestereo_gpu.settings import Settings


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's settings, checked, and its `preset` if it names one."""
    text = read_text(path, strict=True)
    try:
        values = {name.replace("-", "_"): value for name, value in tomllib.loads(text).items()}
        if isinstance(weights := values.get("mccnn_weights"), str):
            values["mccnn_weights"] = str(Path(path).parent / weights)
        preset = Settings.preset(str(values.get("preset", "balanced")))
        # One by one, as the command line may bring the other end of the range.
        for name, value in values.items():
            if name == "max_disparity" and isinstance(value, int):
                preset.replace(min_disparity=min(value, 0), max_disparity=value)
            elif name != "preset":
                preset.replace(**{name: value})
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error
    return values
