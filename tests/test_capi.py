"""A Cython module, compiled here against the package, calls the solver without the GIL."""

import importlib.util
import os
import re
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc
from psc_fast import capi

GUIDE = (Path(__file__).parents[1] / "docs" / "embedding.md").read_text()
SETUP = re.search(r"```python\n(.*?)```", GUIDE, re.S)[1]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    source = (Path(__file__).parent / "embedding" / "client.pyx").read_text()
    (folder / "client.pyx").write_text(source + re.search(r"```cython(.*?)```", GUIDE, re.S)[1])
    command = [sys.executable, "-c", SETUP, "build_ext", "--inplace"]
    subprocess.run(command, cwd=folder, env=os.environ | {"CFLAGS": "-O0"}, check=True, timeout=300)
    (library,) = (path for path in folder.glob("client.*") if path.suffix in (".so", ".pyd"))
    spec = importlib.util.spec_from_file_location("client", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize(("slack", "status"), [(0.1, "feasible"), (-0.1, "infeasible")])
def test_same_bits_as_python(client, once, slack, status):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(200, 10)))
    upper = A @ rng.normal(size=10) + slack
    expected, x = psc.solve(A, upper=upper), np.empty(10)
    outcome = client.solve(A.indptr, A.indices, A.data, upper, x, once)
    assert outcome == (status, expected.iterations + 1)
    assert x.tobytes() == expected.x.tobytes()


def test_an_error_comes_back_as_a_code_and_a_message(client):
    A = sp.csr_array(np.eye(3))
    with pytest.raises(ValueError, match="column index 2"):
        client.solve(A.indptr, A.indices, A.data, np.ones(3), np.empty(2), False)


def test_projection_and_configuration(client):
    x = np.array([3.0, 4.0])
    assert client.project_onto_unit_ball(x)
    np.testing.assert_allclose(x, [0.6, 0.8])
    assert client.config() == psc.show_config()


def test_cython_sees_all_of_the_header():
    header = Path(psc.get_include(), "psc.h").read_text()
    assert set(re.findall(r"^PSC_API .*?(psc_\w+)\(", header, re.M)) == set(capi.__pyx_capi__)
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    bodies = " ".join(re.findall(r"typedef (?:struct|enum) \w+ \{(.*?)\}", code, re.S))
    members = set(re.findall(r"(\w+)(?:\[\w+\])?(?:[,;]| =)", bodies)) - {"reserved"}
    declared = re.findall(r"\w+", Path(psc.__file__).with_name("_psc.pxd").read_text())
    assert {name for name in members if not name.isdigit()} <= set(declared)


def test_the_package_has_the_version_of_the_header():
    try:
        assert version("psc-fast") == psc.__version__
    except PackageNotFoundError:
        pytest.skip("the package is built in place but not installed")
