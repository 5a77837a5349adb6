from scipy import ndimage

import imdiffuse


def median(image, size=3):
    """Take the median of a square or a cube around each pixel."""
    return ndimage.median_filter(image, size)


def register():
    size = {"type": "integer", "minimum": 1, "description": "The side, in pixels."}
    imdiffuse.register_stage(
        "median", median, arguments={"size": size}, reach=lambda size: size // 2
    )
