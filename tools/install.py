"""Install the pinned packages and this one into the running environment, on several cores.

The pins are complete, so pip has nothing to resolve and the list can be shared out.
"""

import compileall
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]

if __name__ == "__main__":
    pins, shares = Path("requirements.txt").read_text().splitlines(), min(os.cpu_count() or 1, 4)
    print(f"Installing {len(pins)} packages into {sys.prefix}", flush=True)
    jobs = [subprocess.Popen([*PIP, *pins[k::shares]]) for k in range(shares)]
    failures = [job.wait() for job in jobs]
    if any(failures) or subprocess.call([*PIP, "--editable", "."]):
        sys.exit("The installation failed; pip's message is above.")
    # Without bytecode, each import of ArviZ can take several seconds.
    unused = re.compile(r"site-packages.*[/\\](tests|pip|debugpy|playwright|mypyc?|jedi)[/\\]")
    compileall.compile_dir(sysconfig.get_path("purelib"), rx=unused, quiet=2, workers=0)
