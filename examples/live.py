"""Prints the distance straight ahead, for each frame of a side-by-side camera or video.

python examples/live.py 0 rig.yml          # the first camera; Ctrl-C ends it
python examples/live.py video.mp4 rig.yml
"""

import sys

import cv2
import numpy as np

from lestereo_gpu import Matcher, read_calibration

source, calibration = sys.argv[1], read_calibration(sys.argv[2:])
capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
if not capture.isOpened():
    sys.exit(f"{source} cannot be opened")

with Matcher(preset="fast") as matcher:
    result = None
    while (frame := capture.read()[1]) is not None:
        # The frame before steadies this one, and the Matcher keeps the rig's rectification.
        both = frame[..., ::-1]
        result = matcher.match(both, stereo_layout="lr", calibration=calibration, prior=result)
        middle = tuple(slice(2 * side // 5, 3 * side // 5) for side in result.valid.shape)
        depths = result.depth()[middle][result.valid[middle]]
        print(f"{np.median(depths):.2f} m" if depths.size else "nothing is matched ahead")
