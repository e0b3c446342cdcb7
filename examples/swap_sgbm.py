"""A program for OpenCV's SGBM, in which only the matcher's name has changed.

python examples/swap_sgbm.py LEFT RIGHT OUT.png
"""

import sys

import cv2

from lestereo_gpu import StereoLE_create

left, right = (cv2.imread(path) for path in sys.argv[1:3])

# This line was: matcher = cv2.StereoSGBM_create(...)
matcher = StereoLE_create(minDisparity=0, numDisparities=64, blockSize=5, P1=600, P2=2400)
disparity = matcher.compute(left, right).astype("float32") / 16

valid = disparity >= matcher.getMinDisparity()
print(f"{valid.mean():.0%} of the pixels are matched")
picture = cv2.convertScaleAbs(disparity * valid, alpha=255 / matcher.getNumDisparities())
cv2.imwrite(sys.argv[3], cv2.applyColorMap(picture, cv2.COLORMAP_TURBO))
