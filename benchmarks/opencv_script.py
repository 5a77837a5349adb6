"""What a user of OpenCV would write in the place of enhance.yaml: INPUT OUTPUT.

With two more, the strength of non-local means and a gain, it stands for configs/enhance.yaml.
"""

import sys

import cv2

image = cv2.imread(sys.argv[1])
if dark := sys.argv[3:]:
    image = cv2.fastNlMeansDenoisingColored(image, h=float(dark[0]), hColor=2 * float(dark[0]))
    image = cv2.convertScaleAbs(image, alpha=float(dark[1]))
luma, red, blue = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb))
luma = luma if dark else cv2.bilateralFilter(luma, 7, 10, 1.4)
luma = cv2.createCLAHE(1 if dark else 2, (8, 8)).apply(luma)
settings = cv2.IMWRITE_JPEG_QUALITY, 95
settings += cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
cv2.imwrite(sys.argv[2], cv2.cvtColor(cv2.merge([luma, red, blue]), cv2.COLOR_YCrCb2BGR), settings)
