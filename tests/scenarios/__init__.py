"""Cases that once went wrong, frozen by `linesel-sim show --brief --seed N`.

Each in hard/ must be judged right. In those of doubtful/ the relay cannot know, and must say so.
Those in elements/ must be judged right with the element model.
"""

from pathlib import Path

from sim_ied.files import load_scenario

_FOLDER = Path(__file__).parent
HARD = sorted(path.stem for path in _FOLDER.glob("hard/*.toml"))
ELEMENTS = sorted(path.stem for path in _FOLDER.glob("elements/*.toml"))
DOUBTFUL = sorted(path.stem for path in _FOLDER.glob("doubtful/*.toml"))


def frozen(name):
    return load_scenario(_FOLDER / f"{name}.toml")
