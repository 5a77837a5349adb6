"""The plug-in for napari. It needs the `napari` extra."""
