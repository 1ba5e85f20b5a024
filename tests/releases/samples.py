"""What a release is asked to store. Add to it whatever a new release can store or run.

The problem is x + y >= 4, x <= 1, y <= 2 and x - y <= 5 in [0, 10]^2. Its least penalty is 1/6,
at (4/3, 7/3), where each of the first three rows misses by 1/3.
"""

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
from psc_fast import imaging, io, therapy

A = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0], [1.0, -1.0]])
BOUNDS = {"lower": np.array([4, -np.inf, -np.inf, -np.inf]), "upper": np.array([np.inf, 1, 2, 5])}
PROBLEM = BOUNDS | {"domain": psc.Box(0, 10)}
NAMES = ["demand", "supply", "supply", "größe"]
DOSE = np.array([[1.0, 0.2], [0.9, 0.4], [0.8, 0.5], [0.1, 0.6], [0.2, 0.7]])
STRUCTURES = {"target": [0, 1, 2], "cord": [3, 4]}

LIMITS = "name,lower,upper\ndemand,4,inf\nsupply,-inf,1\nsupply,-inf,2\nbalance,-inf,5\n"
MPS = """\
NAME SMALL
ROWS
 N COST
 G DEMAND
 L FIRST
 L SECOND
COLUMNS
 X DEMAND 1 FIRST 1
 Y DEMAND 1 SECOND 1
RHS
 RHS DEMAND 4 FIRST 1
 RHS SECOND 2
ENDATA
"""
# The least of 2 x + 3 y with x + y >= 4 and x <= 1 is 11, at (1, 3).
PRICED_MPS = """\
NAME PRICED
ROWS
 N COST
 G DEMAND
 L SUPPLY
COLUMNS
 X COST 2 DEMAND 1
 X SUPPLY 1
 Y COST 3 DEMAND 1
RHS
 RHS DEMAND 4 SUPPLY 1
ENDATA
"""
# With the first two rows hard, the least sum is 5.5, at (1, 3). Their multipliers are -4 and 3.
FIT = PROBLEM | {"hard": np.array([True, True, False, False]), "objective": psc.Distance()}

FORMATS = ["npy", "txt", "csv", "mtx", "npz", "mat"]
VOLUME_FORMATS = ["npy", "tif", "h5"]
SOLVE = "solve problems/csr.npz"
FIT_COMMAND = "fit problems/csr.npz --hard-rows 0-1 --distance 0 --objective-rtol 1e-8"
PRICED = "fit problems/priced.mps --hard all --file-objective"
RECONSTRUCT = "reconstruct problems/scan.h5 --center 5.5 --cell-size 0.5"
# Each has one right x, or runs a fixed number of steps of a fixed formula.
COMMANDS = [
    *(f"{SOLVE} -o outputs/infeasible.{kind}" for kind in FORMATS),
    f"{SOLVE} --penalty-rtol 1e-10 --json outputs/infeasible.json",
    f"{SOLVE} --upper 9 --box 0 2 --weights 2 --output outputs/feasible.npz",
    f"{SOLVE} --upper 9 --box 0 2 -o outputs/feasible.mat --json outputs/feasible.json",
    f"{SOLVE} --x0 7 --max-iter 0 -o outputs/start.npy --json outputs/max_iter.json",
    f"{SOLVE} --box -inf inf --weights problems/weights.npy --json outputs/weighted.json",
    f"{SOLVE} --ball 1 --center 0.5 --normalize -o outputs/ball.txt",
    f"{SOLVE} --simplex 2 --huber 5 --penalty-rtol 1e-8 -o outputs/simplex.txt",
    f"{SOLVE} --method cq --step 0.1 --relaxation 0.5 --max-iter 3 -o outputs/cq.txt",
    f"{SOLVE} --method sart --blocks 1 --seed 1 --max-iter 3 -o outputs/sart.txt",
    f"{SOLVE} --noise-level 100 --time-limit 600 --threads 1 --low-memory --no-mpi --progress",
    f"{SOLVE} --atol 5 --rtol 0 --top 1 -q --plot plot.svg",
    f"{SOLVE} --method simplex",
    "solve problems/dense.npz:A --equal problems/dense.npz:b --quiet -o outputs/equal.txt",
    "solve problems/folder -o outputs/folder.npy",
    "solve problems/A.txt --lower problems/limits.csv --upper problems/limits.csv --decimal . "
    "-o outputs/table.csv",
    "solve problems/model.mps -o outputs/model.csv",
    *(f"{FIT_COMMAND} -o outputs/optimal.{kind}" for kind in FORMATS),
    f"{FIT_COMMAND} --json outputs/optimal.json --plot plot.svg",
    f"{FIT_COMMAND} --x0 7 --multipliers 0 --distance-weight 2 -o outputs/heavier.txt",
    "fit problems/csr.npz --total-variation 2 --tv-weight 0.1 --tv-smoothing 0.01 "
    "--objective-rtol 1e-8 -o outputs/variation.txt",
    "fit problems/csr.npz --hard all --linear 1 --json outputs/conflicting.json",
    "fit problems/A.txt --lower 0 --hard all --linear -1",
    f"{PRICED} -o outputs/priced.npz --json outputs/priced.json",
    f"{PRICED} -o outputs/priced.mat",
    f"{PRICED} --names -o outputs/named.csv",
    f"{PRICED} --names -o outputs/named.txt",
    *(f"{RECONSTRUCT} -o outputs/volume.{kind}" for kind in VOLUME_FORMATS),
    *(f"{RECONSTRUCT} --slices 1 --method fbp -o outputs/volume_slice.{k}" for k in VOLUME_FORMATS),
    f"{RECONSTRUCT} --bin 2 --method fbp --no-clean -o outputs/volume_binned.h5",
    f"{RECONSTRUCT} --total-variation 0.001 --max-iter 5 --allow-negative --threads 1 --memory 1 "
    "--no-mpi -q --preview plot.svg",
    "reconstruct problems/cone.npy --values integrals --arc 360 --center 5.5 --beam cone "
    "--source-distance 40 --detector-distance 0 --pixel-size 1 --size 10 --method fbp --no-clean "
    "-o outputs/volume_cone.npy",
    "demo --size 8 --views 6",
    "config",
    "--version",
]


def write_problems(folder):
    def arrays(matrix, index):
        indices, indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
        return {"data": matrix.data, "indices": indices, "indptr": indptr, "shape": matrix.shape}

    beside = BOUNDS | {"x_lower": 0, "x_upper": 10, "row_names": NAMES}
    whole = arrays(sp.csr_array(A), np.int32) | beside
    narrow = arrays(sp.csr_array(A, dtype=np.float32), np.int64) | beside | {"x_upper": [9, 10]}
    (folder / "folder").mkdir(parents=True)
    for name, array in whole.items():
        np.save(folder / "folder" / name, array)
    np.savez(folder / "csr.npz", **whole)
    np.savez_compressed(folder / "float32.npz", **narrow)
    np.savez(folder / "dense.npz", A=A.astype(np.int64), lower=-1, upper=5.5, b=[3, 1, 2, -1])
    for layout in ("csr", "csc", "coo", "bsr", "dia"):
        sp.save_npz(folder / f"scipy_{layout}.npz", sp.csr_matrix(A).asformat(layout))
    np.save(folder / "weights.npy", [1.0, 2.0, 3.0, 4.0])
    np.savetxt(folder / "A.txt", A, fmt="%g")
    (folder / "limits.csv").write_text(LIMITS)
    (folder / "model.mps").write_text(MPS)
    (folder / "priced.mps").write_text(PRICED_MPS)


def blob():
    """Two slices of a smooth object off the axis, so that a flip or a swap shows."""
    y, x = np.mgrid[:12, :12]
    return np.multiply.outer([0.2, 0.3], np.exp(-((x - 6.5) ** 2 + (y - 5) ** 2 / 2) / 4))


def geometries():
    turn, distances = np.arange(16) * np.pi / 8, {"source_distance": 40, "detector_distance": 0}
    return {
        "parallel_beam": imaging.ParallelBeam(turn / 2, 12, cell_size=0.5, pixel_size=0.5),
        "fan_beam": imaging.FanBeam(turn, 14, **distances, image_shape=(12, 12), center=6),
        "cone_beam": imaging.ConeBeam(turn, (2, 12), **distances, image_shape=(2, 12, 12)),
    }


def write_scans(folder):
    import h5py

    parallel, _, cone = geometries().values()
    np.save(folder / "cone.npy", cone.forward(blob()).astype(np.float32))
    counts = 100 + 50_000 * np.exp(-parallel.forward(blob()))
    with h5py.File(folder / "scan.h5", "w") as file:
        file["exchange/data"] = counts.round().astype(np.uint16)
        file["exchange/data_white"] = np.full((1, 2, 12), 50_100, np.uint16)
        file["exchange/data_dark"] = np.full((1, 2, 12), 100, np.uint16)
        file["exchange/theta"] = np.rad2deg(parallel.angles)


def settings():
    """The values that a user constructs. Each must equal its stored self."""
    variation = psc.TotalVariation((1, 2))
    return {
        "box": psc.Box(0, 1),
        "box_of_vectors": psc.Box([0, -np.inf], [1, 2]),
        "ball": psc.Ball(2),
        "ball_with_center": psc.Ball(0.5, center=[1, -1]),
        "simplex": psc.Simplex(2),
        "log_weights": psc.LogWeights([1, 2, 3, 4], 0.5),
        "huber_weights": psc.HuberWeights(0.25),
        "uniform_weights": psc.UniformWeights(),
        "custom_weights": psc.CustomWeights(np.tanh, 1),
        "total_variation": variation,
        "superiorization": psc.Superiorization(variation, step=0.5, decay=0.9, steps=2),
        "min_dose": therapy.MinDose("target", 50, percent=95, weight=2),
        "max_dose": therapy.MaxDose("cord", 20),
        "status": psc.Status.INFEASIBLE,
        "distance": psc.Distance([1, 2], weight=3),
        "linear": psc.Linear([1, 0.5]),
        "smoothed_variation": psc.TotalVariation((1, 2), 0.5, smoothing=0.1, axes=[1]),
        "dose_in_cc": therapy.MaxDose("cord", 30, cc=0.5, priority=2),
        "min_mean_dose": therapy.MinMeanDose("target", 52, weight=2),
        "max_mean_dose": therapy.MaxMeanDose("cord", 1, priority=3),
        "min_eud": therapy.MinEUD("target", 50, -10),
        "max_eud": therapy.MaxEUD("cord", 35, 8, priority=2),
    }


def scan():
    projector = imaging.parallel_beam(4, 4)
    return projector, (projector @ imaging.shepp_logan(4).ravel()).reshape(4, -1)


def results(problems):
    """The values that psc_fast returns."""
    seen = []
    infeasible = psc.solve(A, **PROBLEM, penalty_rtol=1e-10, callback=seen.append)
    goals = [settings()["min_dose"], therapy.MaxDose("cord", 20, percent=50)]
    conflicting = [therapy.MinDose("target", 50), therapy.MaxDose("cord", 1)]
    return {
        "infeasible": infeasible,
        "feasible": psc.solve(A, lower=BOUNDS["lower"]),
        "max_iter": psc.solve(A, **PROBLEM, max_iter=0),
        "certificate": infeasible.certificate,
        "history": infeasible.history,
        "progress": seen[0],
        "conflicts": infeasible.conflicts(names=NAMES),
        "problem": io.read_problem(problems / "csr.npz"),
        "bare_problem": io.read_problem(problems / "scipy_csc.npz"),
        "reconstruction": imaging.reconstruct(*scan(), (4, 4), noise=0.01),
        "plan": therapy.find_plan(DOSE, STRUCTURES, goals),
        "impossible_plan": therapy.find_plan(DOSE, STRUCTURES, conflicting),
        "optimal": psc.fit(A, **FIT, objective_rtol=1e-8),
        "conflicting_fit": psc.fit(A, **FIT | {"hard": np.array([True, True, True, False])}),
        "unbounded": psc.fit(A, lower=0, hard=np.ones(4, bool), objective=psc.Linear(-1)),
        "priced_problem": io.read_problem(problems / "priced.mps"),
        "ranked_plan": ranked_plan(),
    }


def ranked_plan():
    """Only the last goal, which has the lowest priority, is missed."""
    names = ["min_mean_dose", "min_eud", "dose_in_cc", "max_eud", "max_mean_dose"]
    patient = {"voxel_cc": 0.5, "beamlets": [[0, 0, 0], [0, 0, 1]], "scenarios": [0.98 * DOSE]}
    grid = np.arange(6).reshape(1, 2, 3) < len(DOSE)
    return therapy.find_plan(DOSE, STRUCTURES, map(settings().get, names), **patient, grid=grid)


def images(problems):
    """The values of imaging with a geometry, which compare by identity."""
    read = imaging.read_scan(problems / "scan.h5", center=5.5, cell_size=0.5)
    volume = imaging.reconstruct(read.geometry, read.sinogram, noise=0.001)
    return geometries() | {"scan": read, "volume": volume}
