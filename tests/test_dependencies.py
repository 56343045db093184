"""The shipped code imports only what the wheel declares, and nothing that is marked private."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.support import ROOT

PACKAGES = ("protocols", "relay", "settings", "sim_ied")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def names(requirements):
    return {re.match(r"[\w.-]+", line)[0].lower().replace("_", "-") for line in requirements}


def outside_imports():
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
                above = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                for parts in (above + alias.name.split(".") for alias in node.names):
                    if parts[0] not in (*PACKAGES, *sys.stdlib_module_names):
                        yield parts


def test_every_outside_import_is_declared_and_public():
    imports, owners = list(outside_imports()), packages_distributions()
    # Several distributions share the package hat, each with a part of its own name.
    distributions = (f"hat-{parts[1]}" if parts[0] == "hat" else owners[parts[0]][0] for parts in imports)
    # pydantic documents pydantic_core's types as its own, and pins that package exactly.
    used = names(distributions) - {"pydantic-core"}
    assert used == names(PROJECT["dependencies"]) - {"pyiec61850-ng"}  # which is loaded by ctypes
    assert [parts for parts in imports if any(part.startswith("_") for part in parts)] == []


def test_every_dependency_has_a_tested_version():
    tested = names(re.findall(r"(?m)^\w.*", (ROOT / "constraints.txt").read_text(encoding="utf-8")))
    assert names(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]) <= tested
