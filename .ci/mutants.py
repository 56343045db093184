"""Mutation tests of the trip's path: `make mutants`.

mutmut changes the code in one place at a time, and runs the tests that reach that place. A mutant that passes
them has survived. This fails unless the survivors are exactly those that have a reason in survivors.toml.

It adds to mutmut's operators and reads its results, neither of which mutmut documents: keep its version pinned.
"""

import argparse
import ast
import contextlib
import re
import shutil
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator
from configparser import ConfigParser
from pathlib import Path

import libcst as cst
from mutmut.mutation.data import SourceFileMutationData
from mutmut.mutation.diff_apply import get_diff_for_mutant
from mutmut.mutation.mutators import mutation_operators
from mutmut.stats import status_by_exit_code
from mutmut.utils.format_utils import orig_function_and_class_names_from_key

ROOT = Path(__file__).resolve().parent.parent
CONFIG = ROOT / ".ci/mutants.cfg"
REASONS = "tests/relay/trip_path/survivors.toml"
STAGE = ROOT / "mutants"
CONTEXT_TOKENS = 4

Survivor = tuple[str, str, str]
"""File, function and change. It has no line number, so it outlives edits elsewhere."""


def drop_operand(node: cst.BooleanOperation) -> Iterator[cst.CSTNode]:
    """`a and b` becomes `a`, and `b`: one guard alone is removed."""
    is_chain = isinstance(node.left, cst.BooleanOperation) and type(node.left.operator) is type(node.operator)
    for kept in (node.left,) if is_chain else (node.left, node.right):
        yield kept.with_changes(lpar=[*node.lpar, *kept.lpar], rpar=[*kept.rpar, *node.rpar])


def force_condition(node: cst.If | cst.CompIf) -> Iterator[cst.CSTNode]:
    for value in ("True", "False"):
        yield node.with_changes(test=cst.Name(value))


def drop_effect(node: cst.SimpleStatementLine) -> Iterator[cst.CSTNode]:
    """A call, or a write to anything but a local name, is left out."""
    match node.body[0]:
        case cst.Assign(targets=[cst.AssignTarget(target=cst.Name())]):
            pass
        case cst.Expr(value=cst.Call()) | cst.Assign() | cst.AugAssign() | cst.Del():
            yield node.with_changes(body=[cst.Pass()])


def without_property_decorators(source: str) -> str:
    """mutmut skips decorated functions, so `@property` becomes a call. Each statement also gets one line."""
    tree = ast.parse(source)
    for owner in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for method in [node for node in owner.body if isinstance(node, ast.FunctionDef)]:
            if [ast.unparse(decorator) for decorator in method.decorator_list] == ["property"]:
                method.decorator_list = []
                owner.body += ast.parse(f"{method.name} = property({method.name})").body
    return ast.unparse(tree)


def stage(files: list[str]) -> None:
    for folder in ("relay", "settings", "tests/relay"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, STAGE / folder, ignore=ignored, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/__init__.py", STAGE / "tests")
    shutil.copy(CONFIG, STAGE / "setup.cfg")
    for file in files:
        (STAGE / file).write_text(without_property_decorators((ROOT / file).read_text("utf-8")), "utf-8")
        shutil.copystat(ROOT / file, STAGE / file)  # mutmut goes by the time to see what has changed


def results(file: str) -> SourceFileMutationData:
    data = SourceFileMutationData(path=Path(file))
    data.load()
    return data


def unkilled(data: SourceFileMutationData) -> list[str]:
    """A time-out is among them: a busy machine must not hide a survivor."""
    return [name for name, code in data.exit_code_by_key.items() if status_by_exit_code[code] != "killed"]


def forget_survivors(files: list[str]) -> None:
    Path("mutants/mutmut-stats.json").unlink(missing_ok=True)  # or an edited test voids its kills too
    for data in map(results, files):
        if names := unkilled(data):
            data.exit_code_by_key.update(dict.fromkeys(names))
            data.save()


def shared_start(old: list[str], new: list[str]) -> int:
    alike = [a == b for a, b in zip(old, new, strict=False)]
    return [*alike, False].index(False)


def change(diff: str) -> str:
    """As `age_s «>= → >» delay_s`."""
    old, new = (
        re.findall(r"\s*(?:[\w.]+|[<>=!|&+-]=|\S)", " ".join(re.findall(rf"(?m)^{sign} +(.*)", diff)))
        for sign in ("-", r"\+")
    )
    start = shared_start(old, new)
    end = shared_start(old[start:][::-1], new[start:][::-1])
    was, becomes = ("".join(tokens[start : len(tokens) - end]).strip() for tokens in (old, new))
    before, after = "".join(old[:start][-CONTEXT_TOKENS:]), "".join(old[len(old) - end :][:CONTEXT_TOKENS])
    return " ".join(f"{before} «{was} → {becomes}» {after}".split())


def survivors(file: str) -> Iterator[Survivor]:
    for name in unkilled(results(file)):
        function, owner = orig_function_and_class_names_from_key(name)
        yield file, f"{owner}.{function}" if owner else function, change(get_diff_for_mutant(name, path=file))


def explained() -> Iterator[Survivor]:
    for file, entries in tomllib.loads((ROOT / REASONS).read_text("utf-8")).items():
        for entry in entries:
            if entry.get("why"):
                yield file, entry["in"], entry["change"]


def judge(files: list[str]) -> int:
    counts = {file: len(results(file).exit_code_by_key) for file in files}
    found, listed = Counter(survivor for file in files for survivor in survivors(file)), Counter(explained())
    problems = [
        *(f"No mutants: {file}" for file in files if not counts[file]),
        *(f"Survives with no reason: {' | '.join(each)}" for each in (found - listed).elements()),
        *(f"Has a reason but does not survive: {' | '.join(each)}" for each in (listed - found).elements()),
    ]
    for file, count in counts.items():
        print(f"{file}: {count} mutants, {len(unkilled(results(file)))} survive")
    print(f"In all: {sum(counts.values())} mutants, {found.total()} survive")
    print("\n".join(problems) or f"Each survivor has its reason in {REASONS}.")
    return 1 if problems else 0


def main() -> int:
    parser = argparse.ArgumentParser(description="Mutation tests of the trip's path.")
    parser.add_argument("--again", action="store_true", help="try only survivors and changed functions")
    options = parser.parse_args()
    config = ConfigParser()
    config.read(CONFIG, "utf-8")
    files = config["mutmut"]["only_mutate"].split()
    mutation_operators.extend(
        [
            (cst.BooleanOperation, "guard", drop_operand),
            (cst.If | cst.CompIf, "guard", force_condition),
            (cst.SimpleStatementLine, "effect", drop_effect),
        ]
    )
    if STAGE.exists() and not options.again:
        shutil.rmtree(STAGE)
    stage(files)
    with contextlib.chdir(STAGE):
        from mutmut.__main__ import cli  # reads setup.cfg as it is imported

        forget_survivors(files)
        cli(["run", "--max-children", "1"], standalone_mode=False)
        return judge(files)


if __name__ == "__main__":
    sys.exit(main())
