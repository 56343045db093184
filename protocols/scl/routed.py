"""Finds the routed streams of an SCL file. The reader leaves them out, as they travel in UDP."""

from pathlib import Path

from lxml import etree


def routed_streams(path: Path) -> list[tuple[str, str]]:
    """Each R-SV control block's name and smvID; none if the file cannot be parsed as it stands."""
    found = []
    try:
        with path.open("rb") as file:
            for _, element in etree.iterparse(file, resolve_entities=False, no_network=True):
                name = etree.QName(element).localname
                if name == "SampledValueControl" and element.find("{*}Protocol") is not None:
                    found.append((element.get("name", ""), element.get("smvID", "")))
                if name != "Protocol":
                    element.clear()
    except (OSError, etree.XMLSyntaxError):
        return []
    return found
