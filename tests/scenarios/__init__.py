"""Cases that once went wrong, frozen by `linesel-sim show --brief --seed N`.

Each in hard/ must be judged right. In those of doubtful/ the relay cannot know, and must say so.
"""

from pathlib import Path

from sim_ied.files import load_scenario

_FOLDER = Path(__file__).parent
HARD = sorted(path.stem for path in _FOLDER.glob("hard/*.toml"))
DOUBTFUL = sorted(path.stem for path in _FOLDER.glob("doubtful/*.toml"))


def frozen(name):
    return load_scenario(_FOLDER / f"{name}.toml")
