"""Seeded random use of real windows, with the invariants checked all the while."""

import json
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from report import data_folder, python

PHANTOM_SEEDS, SCAN_SEEDS = range(40), range(8)
HELD = "Seeds in which all held"


def tally(seed: int, *scan: Path) -> Counter[str]:
    script = Path(__file__).with_name("random_user.py")
    try:
        found = json.loads(python(script, seed, *scan))
    except subprocess.CalledProcessError as error:
        found = {"fault": str(error), "checks": {}}
    print(f"Seed {seed}", *scan, found["fault"] or "held", flush=True)
    return Counter(found["checks"] | {HELD: int(not found["fault"])})


def main(data: Path) -> bool:
    knee = data / "knee/mr.nii.gz"
    with ThreadPoolExecutor(2) as pool:
        scans = sum(pool.map(lambda seed: tally(seed, knee), SCAN_SEEDS), Counter())
        phantoms = sum(pool.map(tally, PHANTOM_SEEDS), Counter())
    for name in sorted(phantoms | scans):
        print(f"{name}: {phantoms[name]:,} on phantoms, {scans[name]:,} on the knee")
    return (phantoms[HELD], scans[HELD]) == (len(PHANTOM_SEEDS), len(SCAN_SEEDS))


if __name__ == "__main__":
    sys.exit(not main(data_folder(__doc__)))
