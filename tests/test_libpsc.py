"""libpsc as a C programmer gets it: built, installed, moved, found and linked."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from openmp_runtimes import each_runtime, preloading
from sample_scans import discs

import psc_fast as psc
from psc_fast import imaging
from psc_fast._core import METHODS

ROOT = Path(__file__).parents[1]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
STRICT = "-Wall -Wextra -Wpedantic -Wconversion -Werror"
GUIDE = (ROOT / "docs" / "embedding.md").read_text()
GUIDE_PROGRAM = re.search(r"```c\n(.*?)```", GUIDE, re.S)[1]
GUIDE_OUTPUT = "infeasible: x = (0.50, 0.50), penalty 1.00\n"


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool, path=PATH), reason=f"needs {tool}")


pytestmark = [needs("cmake"), pytest.mark.skipif(sys.platform != "linux", reason="reads ELF files")]


def run(*command, cwd=None, text=True, **variables):
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=os.environ | {"PATH": PATH} | variables,
        capture_output=True,
        text=text,
        timeout=600,
    )
    assert done.returncode == 0, (done.stdout, done.stderr)
    return done.stdout


def build(source, folder, *options):
    run("cmake", "-S", source, "-B", folder, *options)
    run("cmake", "--build", folder, "--parallel", os.cpu_count())
    return folder


def install(built, folder):
    """Install, then move the installation and delete our build, so that neither is relied on."""
    run("cmake", "--install", built, "--prefix", folder / "first")
    shutil.rmtree(folder / "build", ignore_errors=True)
    return (folder / "first").rename(folder / "moved")


def build_host(folder, language, command, *options):
    """The guide's program, in a project that gets libpsc by `command`."""
    source = "main.cpp" if language == "CXX" else "main.c"
    (folder / source).write_text(GUIDE_PROGRAM)
    (folder / "CMakeLists.txt").write_text(
        f"""cmake_minimum_required(VERSION 3.20)
        project(host LANGUAGES {language})
        {command}
        add_executable(main {source})
        target_link_libraries(main PRIVATE psc::psc)
        """
    )
    return build(folder, folder / "build", *options)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """An optimised build takes a minute, so CI names the one that it has just tested."""
    folder = tmp_path_factory.mktemp("shared")
    options = "-DBUILD_SHARED_LIBS=ON", "-DPSC_TESTS=OFF", "-DCMAKE_INSTALL_LIBDIR=lib"
    built = os.environ.get("PSC_TEST_SHARED_BUILD")
    return install(built or build(ROOT / "src_c", folder / "build", *options), folder)


@pytest.fixture(scope="module")
def static(tmp_path_factory):
    """Built as a subdirectory of a host, whose program is kept beside the installation."""
    folder, language = tmp_path_factory.mktemp("static"), "CXX" if shutil.which("c++") else "C"
    command = f'add_subdirectory("{ROOT / "src_c"}" psc)'
    built = build_host(folder, language, command, "-DPSC_INSTALL=ON", "-DCMAKE_INSTALL_LIBDIR=lib")
    (built / "main").rename(folder / "main")
    return install(built, folder)


@pytest.fixture(scope="module")
def examples(shared, tmp_path_factory):
    options = [f"-DCMAKE_PREFIX_PATH={shared}", f"-DCMAKE_C_FLAGS=-O2 {STRICT}"]
    return build(ROOT / "examples" / "c", tmp_path_factory.mktemp("examples"), *options)


def symbols(library, *options):
    lines = run("nm", "--defined-only", "--extern-only", *options, library).splitlines()
    return {words[2] for words in map(str.split, lines) if len(words) == 3}


def test_the_shared_library_exports_the_headers_and_no_more(shared):
    library = shared / "lib" / "libpsc.so"
    header = "".join(path.read_text() for path in (shared / "include").glob("*.h"))
    assert symbols(library, "--dynamic") == set(re.findall(r"^PSC_API .*?(\w+)\(", header, re.M))
    assert "[libpsc.so.0]" in run("readelf", "--dynamic", library)


def test_the_static_library_has_only_prefixed_symbols(static):
    names = symbols(static / "lib" / "libpsc.a")
    assert "psc_solve" in names
    assert [name for name in names if not name.startswith("psc_")] == []


@needs("pkg-config")
@pytest.mark.parametrize("kind", ["shared", "static"])
def test_pkg_config(kind, request, tmp_path):
    lib = request.getfixturevalue(kind) / "lib"
    search = {"PKG_CONFIG_PATH": str(lib / "pkgconfig")}
    assert run("pkg-config", "--modversion", "psc", **search).strip() == psc.__version__
    flags = run("pkg-config", "--cflags", "--libs", "psc", **search).split()
    (tmp_path / "main.c").write_text(GUIDE_PROGRAM)
    run("cc", "-std=c11", *STRICT.split(), "main.c", *flags, "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main", LD_LIBRARY_PATH=str(lib)) == GUIDE_OUTPUT


@pytest.mark.parametrize("language", ["C", "CXX"])
def test_find_package(language, static, tmp_path):
    if language == "CXX" and not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    search = f"-DCMAKE_PREFIX_PATH={static}"
    folder = build_host(tmp_path, language, "find_package(psc REQUIRED)", search)
    assert run(folder / "main") == GUIDE_OUTPUT


def test_add_subdirectory(static):
    assert run(static.parent / "main") == GUIDE_OUTPUT


def compiled(source, prefix, program, *flags):
    lib = prefix / "lib"
    linking = f"-L{lib}", f"-Wl,-rpath,{lib}", "-lpsc"
    run("cc", *flags, source, f"-I{prefix}/include", *linking, "-o", program)
    return program


@pytest.mark.parametrize(("page", "count"), [("embedding.md", 2), ("projectors.md", 1)])
def test_the_guides_programs_print_what_they_say(page, count, shared, tmp_path):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    programs = re.findall(r"```c\n(.*?)```\n\nIt prints `(.*?)`", text, re.S)
    assert len(programs) == count
    for code, output in programs:
        (tmp_path / "main.c").write_text(code)
        program = compiled(tmp_path / "main.c", shared, tmp_path / "main", *STRICT.split())
        assert run(program) == output + "\n"


@pytest.fixture(scope="module")
def solve_files(shared, tmp_path_factory):
    source = ROOT / "tests" / "embedding" / "solve_files.c"
    return compiled(source, shared, tmp_path_factory.mktemp("program") / "solve_files")


@pytest.mark.parametrize("kernels", ["", "portable"])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("slack", [0.1, -0.1])
def test_c_gives_the_same_bits_as_python(
    solve_files, kernels, threads, slack, tmp_path, monkeypatch
):
    monkeypatch.setenv("PSC_KERNELS", kernels)
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(3000, 300)) * (rng.random((3000, 300)) < 0.3))
    upper = A @ rng.dirichlet(np.full(300, 0.01)) + slack
    for name in ("indptr", "indices", "data"):
        getattr(A, name).tofile(tmp_path / name)
    upper.tofile(tmp_path / "upper")
    domains = [None, psc.Ball(1), psc.Simplex()]
    for method, domain in [(method, 0) for method in METHODS] + [("auto", 1), ("auto", 2)]:
        result = psc.solve(
            A, upper=upper, method=method, domain=domains[domain], threads=threads, max_iter=25
        )
        arguments = (*A.shape, METHODS[method], domain, threads)
        output = run(solve_files, *arguments, cwd=tmp_path, text=False)
        assert result.iterations > 0
        assert output == np.append(result.x, result.penalty).tobytes(), (method, domain)


@pytest.fixture(scope="module")
def reconstruct_file(shared, tmp_path_factory):
    source = ROOT / "tests" / "embedding" / "reconstruct_file.c"
    return compiled(source, shared, tmp_path_factory.mktemp("program") / "reconstruct_file")


@pytest.mark.parametrize("beam", ["parallel", "fan", "cone"])
def test_c_gives_the_same_image_as_python(reconstruct_file, beam, tmp_path):
    angles, lengths = 0.125 * np.arange(50), {"source_distance": 90, "detector_distance": 0}
    geometry = {
        "parallel": imaging.ParallelBeam(angles, 32, image_shape=(4, 32, 32)),
        "fan": imaging.FanBeam(angles, 32, image_shape=(4, 32, 32), **lengths),
        "cone": imaging.ConeBeam(angles, (4, 32), **lengths),
    }[beam]
    data = geometry.forward(np.stack([discs(32)] * 4)) + 0.1
    data = (data + np.random.default_rng(0).normal(0, 0.01, data.shape)).astype(np.float32)
    data[..., 11] = 0
    data.tofile(tmp_path / "sinogram")
    found = imaging.reconstruct(geometry, data, threads=2)
    output = run(
        reconstruct_file, ["parallel", "fan", "cone"].index(beam), cwd=tmp_path, text=False
    )
    assert "left out dead or faulty cells: 11" in found.notes
    assert output == found.image.astype(np.float32).tobytes()


HOST, PLUGIN = (ROOT / "tests" / "embedding" / name for name in ("host.c", "plugin.c"))
STORIES = ["exit", *re.findall(r"^ +STORY\((\w+)\)", HOST.read_text(), re.M)]


@pytest.fixture(scope="module")
def hosts(shared, static, tmp_path_factory):
    """The command for each way to hold libpsc. The static one is linked as pkg-config says."""
    if "omp_get_max_threads" not in run("nm", static / "lib" / "libpsc.a"):
        pytest.skip("needs OpenMP")
    out, search = tmp_path_factory.mktemp("hosts"), {"PKG_CONFIG_PATH": f"{static}/lib/pkgconfig"}
    archive = run("pkg-config", "--cflags", "--libs", "psc", **search).split()
    run("cc", HOST, "-pthread", "-ldl", "-o", out / "host")
    run("cc", HOST, PLUGIN, "-rdynamic", *archive, "-o", out / "whole")
    run("cc", PLUGIN, "-shared", "-fPIC", *archive, "-o", out / "static.so")
    compiled(PLUGIN, shared, out / "shared.so", "-shared", "-fPIC")
    return {
        "shared": [out / "host", out / "shared.so"],
        "static in a plugin": [out / "host", out / "static.so"],
        "static in the program": [out / "whole", ""],
    }


@needs("pkg-config")
@each_runtime
@pytest.mark.parametrize("story", STORIES)
def test_the_host_survives(hosts, runtime, story):
    for linking, command in hosts.items():
        if "unload" not in story or linking != "static in the program":
            run(*command, story, **preloading(runtime))


@needs("pkg-config")
@each_runtime
@pytest.mark.parametrize("story", ["fork_and_exit_twice", "work_during_unload"])
def test_a_host_that_binds_threads_survives(hosts, runtime, story):
    for linking in ("shared", "static in a plugin"):
        run(*hosts[linking], story, OMP_PROC_BIND="true", **preloading(runtime))


def test_the_example_of_a_flawed_scan(examples):
    output = run(examples / "reconstruct")
    axis, error = map(float, re.search(r"cell ([\d.]+);.* error ([\d.]+)%", output).groups())
    assert abs(axis - 48.25) < 0.2 and error < 10
    assert "1 faulty cell, 1 outlier" in output


def test_the_imaging_example(examples, tmp_path):
    output = run(examples / "reconstruct_stack", tmp_path / "stack.pgm")
    slices = re.findall(r"feasible after (\d+) iterations, error ([\d.]+)%", output)
    assert len(slices) == 6
    assert max(float(error) for _, error in slices) < 10
    *header, pixels = (tmp_path / "stack.pgm").read_bytes().split(b"\n", 3)
    assert header == [b"P5", b"384 64", b"255"]
    picture = np.frombuffer(pixels, np.uint8).reshape(64, 6, 64) / 255
    np.testing.assert_allclose(picture[46:51, :, 24:30].mean(axis=(0, 2)), 0.3, atol=0.02)
    assert picture[:4, :, :4].max() < 0.02


@needs("mpicc")
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_mpi_example(examples, ranks):
    output = run("mpiexec", "-n", ranks, examples / "reconstruct_mpi")
    reports = re.findall(r"(\d+) rows: feasible after (\d+) iterations, error ([\d.]+)%", output)
    assert reports == [(str(60 * 92 // ranks), *reports[0][1:])] * ranks
    assert float(reports[0][2]) < 10
