"""docs/alarms.md has each alarm that the source can raise, and no other."""

import ast
import re

from relay.core import alarm_codes
from relay.service.process_bus.supervision import TEXTS
from tests.support import ROOT

PAGE = (ROOT / "docs/alarms.md").read_text(encoding="utf-8")
HEADS = " ".join(re.findall(r"(?m)^- (`.+?): ", PAGE))
CODE_PLACES = {"raise_alarm": 1, "Alarm": 2}


def codes_raised(source):
    """Where a call's code is a variable, it comes from a table in the same module whose rows begin with it."""
    nodes = list(ast.walk(ast.parse(source)))
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        place = CODE_PLACES.get(ast.unparse(call.func).rpartition(".")[2], len(call.args))
        match call.args[place:]:
            case [ast.Constant(code), *_]:
                yield code
            case [ast.Name(), *_]:
                for node in nodes:
                    match node:
                        case ast.Tuple([ast.Constant(str(code)), *_, ast.Constant(str(text))]) if " " in text:
                            yield code


def test_the_search_sees_literal_and_tabled_codes():
    source = 'e.raise_alarm(b, "one", "", t); ROWS = [("two", 1, "A text.")]; e.raise_alarm(b, code, "", t)'
    assert set(codes_raised(source)) == {"one", "two"}


def test_the_page_and_the_source_have_the_same_alarms():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "relay").rglob("*.py"))
    raised = {code for source in sources if "larm(" in source for code in codes_raised(source)}
    assert set(re.findall(r"`(\w+)`", HEADS)) == raised | set(TEXTS) | alarm_codes.IMPAIRING


def test_the_cores_impairing_alarms_are_marked():
    assert set(re.findall(r"`(\w+)` ●", HEADS)) >= alarm_codes.IMPAIRING
