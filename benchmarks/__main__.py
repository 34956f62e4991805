"""Every benchmark of speed and scale. Each rewrites its own tables in docs/."""

import subprocess
import sys

if __name__ == "__main__":
    for name in (
        "composite_speed",
        "first_run",
        "speed",
        "scale",
        "importing",
        "atlas",
        "refits",
        "qtl_speed",
        "load",
        "large_requests",
        "views",
    ):
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
