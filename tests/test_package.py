"""The package as a whole: its layers, and its life in other processes."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import skrum

SOURCE = Path(skrum.__file__).parent
MAY_IMPORT = {
    "_core": set(),
    "oracles": {"_core"},
    "solvers": {"_core", "oracles"},
    "_input": {"_core"},
    "io": {"_core", "_input"},
    "datasets": {"_core", "_input", "io"},
    "_estimators": {"_core", "_input", "oracles", "solvers"},
    "metrics": {"_core", "_estimators"},
    "_decisions": {"_core", "_input", "oracles", "solvers", "_estimators"},
    "_persistence": {"_core", "_input", "_estimators"},
    "plots": {"_core", "_estimators", "_decisions"},
}


def run(program, **options):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_imports_point_down():
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skrum"):
                assert node.module.split(".")[1] in {layer, *MAY_IMPORT[layer]}, path


def test_a_second_process_compiles_nothing():
    program = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import skrum
    X, y, _, _ = skrum.datasets.make_choices(500, 9, random_state=0)
    for oracle in ("auto", "local_search"):
        skrum.RUMClassifier(oracle=oracle, max_iter=5, random_state=0).fit(X, y).predict(X)
print(len(compiled.buffer), "matplotlib" in sys.modules)
"""
    run(program)
    assert run(program) == ["0", "False"]


def test_works_where_no_cache_can_be_written(tmp_path):
    # A file in each cache folder's place stops even root from writing there.
    package = shutil.copytree(
        SOURCE, tmp_path / "skrum", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__")
    environment = {**os.environ, "HOME": nowhere, "XDG_CACHE_HOME": nowhere}
    environment.pop("NUMBA_CACHE_DIR", None)
    program = """
import skrum
print(skrum.__file__, skrum.RUMClassifier().fit([["a", "b"]], ["b"]).predict([["a", "b"]])[0])
"""
    assert run(program, cwd=tmp_path, env=environment) == [str(package / "__init__.py"), "b"]


def test_absurd_input_is_refused_in_little_memory(tmp_path):
    (tmp_path / "a.blt").write_text("1000000000 1\n1 1 0\n0\n")
    program = """
import tracemalloc, skrum
tracemalloc.start()
for call in (
    lambda: skrum.io.read_rankings("a.blt"),
    lambda: skrum.datasets.rankings_to_slates([range(700)], 5),
):
    try:
        call()
    except ValueError:
        print("refused")
print(tracemalloc.get_traced_memory()[1] < 2e7)
"""
    environment = {**os.environ, "PYTHONPATH": str(SOURCE.parent)}
    assert run(program, cwd=tmp_path, env=environment) == ["refused", "refused", "True"]
