"""From a pipeline file and some images to outputs. Nothing here is public under these names.

The way of an image: `_config` reads the pipeline, `_inputs` finds the files, `_formats` decodes
them, `_image` says what their axes and values mean, `_stages` filters them in memory or in chunks,
and `_outputs` names and remembers the results. Around that are `_batch`, `_golden`, `_sheets`, the
Python interface in `_api` and the command line in `_cli`.
"""
