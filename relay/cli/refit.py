"""linesel refit"""

import sys
from pathlib import Path

import click

from relay.cli.common import Failed, checked_settings, encoding_option, say
from relay.offline import refit, replay
from settings.model import Settings
from settings.text import significant

_FITS = (("ratio", refit.fit_ratio), ("drop_percent", refit.fit_drop))


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--settings", type=click.Path(path_type=Path), help="By default the .toml beside each record.")
@encoding_option
def command(folder: Path, settings: Path | None, encoding: str | None) -> None:
    """Fit the zsv_threshold coefficients to the COMTRADE records named in FOLDER/labels.json.

    Prints the lines for the settings file. A label is {"faults": []} for no fault, or
    {"faults": [{"inception_s": 0.3}]}, with "until_s" for a fault that went out by itself.

    The file maps each record's name to its label, and each record must begin with 6 healthy cycles. Each
    value lies midway between the records that it must part. Where those overlap, the ones on the wrong side
    are named, so look at the margin before you use it.
    """
    chosen = checked_settings(settings) if settings else None
    try:
        labels = refit.read_labels(folder / "labels.json")
    except refit.RefitError as error:
        raise Failed(error) from None
    cases, problems = _measure(folder, labels, chosen, encoding)
    lines = []
    for key, fitted in _FITS:
        try:
            fit = fitted(cases)
        except refit.RefitError as error:
            problems.append(f"{key} is not fitted: {error}")
            continue
        basis = f"margin {significant(fit.margin, 2)}, from {fit.below} + {fit.above} records"
        lines.append(f"{key} = {significant(fit.threshold, 5)}  # {basis}")
        if fit.misfits:
            say(f"Warning: on the wrong side of {key}: {', '.join(fit.misfits)}", err=True)
    if lines:
        click.echo("\n".join(["[protection.zsv_threshold]", *lines]))
    for problem in problems:
        say(f"Error: {problem}", err=True)
    sys.exit(int(bool(problems)))


def _measure(
    folder: Path, labels: dict[str, refit.Label], settings: Settings | None, encoding: str | None
) -> tuple[list[refit.Case], list[str]]:
    files = {path.stem: path for path in sorted(folder.glob("*")) if path.suffix.lower() in (".cfg", ".cff")}
    cases, problems = [], []
    hidden = not sys.stderr.isatty()
    with click.progressbar(labels.items(), label="Measuring", file=sys.stderr, hidden=hidden) as items:
        for name, label in items:
            if name not in files:
                problems.append(f"{name} is left out: the folder has no .cfg or .cff of that name")
                continue
            try:
                record = replay.load(files[name], settings, encoding)
                cases.append(refit.measure(name, label, record.block, record.rate_hz, record.settings))
            except (ValueError, OSError, refit.RefitError) as error:
                problems.append(f"{name} is left out: {error}")
    return cases, problems
