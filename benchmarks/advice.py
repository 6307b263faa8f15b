"""What each setting does to the fit on full scans, for docs/how-to/settings.md."""

import numpy as np
from full_scans import scans
from report import data_folder, publish

from napari_isf import segment
from napari_isf.evaluation import majority_dice

_SOFT_TISSUE = {"intensity_range": (-160, 240)}
_CHOICES = {
    "The defaults": {},
    **{f"α {alpha}": {"alpha": alpha} for alpha in (0.05, 0.2, 0.5)},
    "α 0.2, smoothing 1": {"alpha": 0.2, "sigma": 1},
    "Soft-tissue window": _SOFT_TISSUE,
    **{
        f"`{method}`": {"method": method}
        for method in ("merged", "dynamic", "mix-mean", "grid-root", "slic-isf")
    },
    "`merged`, α 0.2": {"method": "merged", "alpha": 0.2},
    "`merged`, soft-tissue window": {"method": "merged", **_SOFT_TISSUE},
}
_KINDS = ("MR", "CT", "EM")


def main() -> None:
    cases = dict(scans(data_folder(__doc__)))
    kinds = np.array([n.split("_")[1].upper() if "_" in n else "CT" for n in cases])
    fits = np.full((len(_CHOICES), len(cases)), np.nan)
    for row, options in zip(fits, _CHOICES.values(), strict=True):
        for column, case in enumerate(cases.values()):
            if kinds[column] == "CT" or "intensity_range" not in options:
                labels = segment(case.image, 5000, **(case.options | options))
                row[column] = majority_dice(labels, case.truths[0])
    rows = [
        (
            name,
            *(f"{row[kinds == kind].mean():.3f}".replace("nan", "") for kind in _KINDS),
            f"{np.nanmin(row - fits[0]):+.3f}",
        )
        for name, row in zip(_CHOICES, fits, strict=True)
    ]
    counts = (f"{kind} ({np.count_nonzero(kinds == kind)})" for kind in _KINDS)
    publish("advice", ("Setting", *counts, "Worst change"), rows)


if __name__ == "__main__":
    main()
