"""The real command on the stand-in: `python tests/standin run --backend cuda ...`.

STANDIN_ORDER sets the order of threads and blocks: 0 forward, 1 reverse, more for a shuffle.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    import standin
    from lestereo_gpu.cli import main
    from lestereo_gpu.device import discovery

    if (runtime := standin.install()) is not None:
        runtime.order = int(os.environ.get("STANDIN_ORDER", 0))
        runtime.device.capacity = runtime.pinned.capacity = 8 << 30
        del runtime.uuids[1:]
        discovery.driver_installed = lambda: True
    main()
