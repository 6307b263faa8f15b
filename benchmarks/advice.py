"""What each setting does to the fit on full scans."""

import numpy as np
from datasets import Case
from full_scans import scans
from report import data_folder, publish

from napari_isf import segment
from napari_isf.evaluation import majority_dice

_SOFT_TISSUE = {"intensity_range": (-160, 240)}
_CHOICES = {
    "`tissue`": {},
    **{f"α {alpha}": {"alpha": alpha} for alpha in (0.1, 0.2, 1)},
    "Smoothing 1": {"sigma": 1},
    "Soft-tissue window": _SOFT_TISSUE,
    **{
        f"`{method}`": {"method": method}
        for method in ("merged", "grid-mean", "dynamic")
    },
}
_KINDS = ("MR", "CT", "EM")


def _fit(case: Case, **options: object) -> float:
    labels = segment(
        case.image, 5000, **(case.options | {"method": "tissue"} | options)
    )
    return majority_dice(labels, case.truths[0])


def main() -> None:
    cases = dict(scans(data_folder(__doc__)))
    kinds = np.array(
        [n.split("_")[-2][:2].upper() if "_" in n else "CT" for n in cases]
    )
    fits = np.full((len(_CHOICES), len(cases)), np.nan)
    for row, options in zip(fits, _CHOICES.values(), strict=True):
        for column, case in enumerate(cases.values()):
            if kinds[column] == "CT" or "intensity_range" not in options:
                row[column] = _fit(case, **options)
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
