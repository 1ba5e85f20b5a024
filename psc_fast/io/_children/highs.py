"""Read an MPS or LP file with HiGHS into plain arrays, along with what HiGHS logged."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray


def read(path: str) -> dict[str, NDArray[Any]]:
    """Return the model by columns. `path` is in a scratch folder, which takes the log too."""
    log = Path(path).with_suffix(".log")
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("log_file", str(log))
    # Keep as many coefficients as HiGHS allows.
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.setOptionValue("infinite_cost", np.inf)
    failed = highs.readModel(path) == highspy.HighsStatus.kError
    highs.setOptionValue("log_file", "")
    highs.ensureColwise()
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    del highs  # its copy of the model makes room for the lists below
    kinds = highspy.HighsVarType
    types = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_)
    return {
        "failed": np.array(failed),
        "log": np.array(log.read_text(encoding="utf-8", errors="replace")),
        "format": np.array("csc"),
        "shape": np.array([lp.num_row_, lp.num_col_]),
        "data": np.array(lp.a_matrix_.value_, dtype=float),
        "indices": np.array(lp.a_matrix_.index_, dtype=np.int32),
        "indptr": np.array(lp.a_matrix_.start_, dtype=np.int32),
        "lower": np.array(lp.row_lower_, dtype=float),
        "upper": np.array(lp.row_upper_, dtype=float),
        "x_lower": np.array(lp.col_lower_, dtype=float),
        "x_upper": np.array(lp.col_upper_, dtype=float),
        "row_names": np.array(lp.row_names_, dtype=str),
        "column_names": np.array(lp.col_names_, dtype=str),
        "cost": np.array(lp.col_cost_, dtype=float),
        "offset": np.array(lp.offset_),
        "maximised": np.array(lp.sense_ == highspy.ObjSense.kMaximize),
        "hessian_data": np.array(hessian.value_, dtype=float),  # of the lower triangle
        "hessian_indices": np.array(hessian.index_, dtype=np.int32),
        "hessian_indptr": np.array(hessian.start_, dtype=np.int32),
        "integer": np.isin(types, [int(kinds.kInteger), int(kinds.kSemiInteger)]),
        "semi": np.isin(types, [int(kinds.kSemiContinuous), int(kinds.kSemiInteger)]),
    }
