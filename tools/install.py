"""Install the pins of one extra into the running environment: by default ``site``, the book's.

The pins are complete, so pip has nothing to resolve and the list can be shared among the cores.
"""

import os
import subprocess
import sys
from pathlib import Path

PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]


def pins_of(extra: str, requirements: Path) -> list[str]:
    """The lines of a file of pins whose comment names this extra."""
    lines = (line.partition("#") for line in requirements.read_text("utf-8").splitlines())
    return [pin.strip() for pin, _, extras in lines if extra in extras.split()]


if __name__ == "__main__":
    extra = sys.argv[1] if sys.argv[1:] else "site"
    pins = pins_of(extra, Path("requirements.txt"))
    if not pins:
        sys.exit(f"No pin in requirements.txt is marked {extra!r}.")
    print(f"Installing {len(pins)} packages into {sys.prefix}", flush=True)
    shares = min(os.cpu_count() or 1, 4, len(pins))
    jobs = [subprocess.Popen([*PIP, *pins[k::shares]]) for k in range(shares)]
    failures = [job.wait() for job in jobs]
    if any(failures) or (extra == "site" and subprocess.call([*PIP, "--editable", "."])):
        sys.exit("The installation failed; pip's message is above.")
