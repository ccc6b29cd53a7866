"""Rewrite ``requirements.txt`` with uv, and mark each pin with the extras that need it.

A pin stays as it is while it can, so delete its line to upgrade a package.
"""

import subprocess
from pathlib import Path

FILE = Path("requirements.txt")
EXTRAS = ["site", "test", "lint", "browse", "lab"]
_OPTIONS = "--universal --python-version 3.12 --no-annotate --no-header --quiet"


def resolved(extras: list[str], *options: str) -> list[str]:
    command = ["uv", "pip", "compile", "pyproject.toml", *_OPTIONS.split(), *options]
    return subprocess.check_output(
        command + [f"--extra={x}" for x in extras], text=True
    ).splitlines()


def name(pin: str) -> str:
    return pin.partition("==")[0]


if __name__ == "__main__":
    resolved(EXTRAS, f"--output-file={FILE}")
    pins = FILE.read_text("utf-8").splitlines()
    needs = {x: set(map(name, resolved([x], f"--constraint={FILE}"))) for x in EXTRAS}
    lines = []
    for pin in pins:  # every command installs the site's
        extras = (
            ["site"] if name(pin) in needs["site"] else [x for x in EXTRAS if name(pin) in needs[x]]
        )
        lines.append(f"{pin}  # {' '.join(extras)}\n")
    FILE.write_text("".join(lines), "utf-8")
