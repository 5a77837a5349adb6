"""Running the examples of a page of the manual, in the working folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import yaml

import imdiffuse
from tests import pictures

#: Shell lines with these need a cluster, a person or the checkout. Other tests cover what they do.
NOT_RUN = re.compile(r"dask |--scheduler|make |pip install|pipeline tune|ssh |git |devices --")


def run_examples(page):
    """A YAML pipeline is saved as job.yaml, for the commands after it."""
    Path("photos").mkdir()
    for name in ("photo.jpg", "photo.png", "photos/a.jpg", "photos/b.jpg"):
        iio.imwrite(name, pictures.photo()[:60, :80])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "yaml" and "stages" in yaml.safe_load(code):
            Path("job.yaml").write_text(code)
            imdiffuse.load_pipeline("job.yaml")
        elif language == "sh":
            lines = "\n".join(line for line in code.splitlines() if not NOT_RUN.search(line))
            subprocess.run(["sh", "-ec", lines], check=True, env=os.environ | {"PATH": path})
