"""Small SCL files, and a system configurator that places the relay's ICD in one and binds it."""

import copy
from xml.sax.saxutils import quoteattr

from lxml import etree

NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
PAIR = ("instMag.i", "q")


def tag(name, content="", /, **attributes):
    given = "".join(
        f" {key}={quoteattr(str(value))}" for key, value in attributes.items() if value is not None
    )
    return f"<{name}{given}>{content}</{name}>"


def node(ln_class, prefix="", desc=None, device="MU", content="", inst=None, data_object=None):
    data_object = data_object or {"TCTR": "AmpSv", "TVTR": "VolSv", "XCBR": "Pos", "XSWI": "Pos"}[ln_class]
    return {
        "ln_class": ln_class,
        "prefix": prefix,
        "desc": desc,
        "device": device,
        "content": content,
        "inst": inst,
        "do": data_object,
    }


def cts(number=1, phases="ABCN", **more):
    return [node("TCTR", f"I{number:02}{phase}", **more) for phase in phases]


def vts(number=1, phases="ABCN", **more):
    return [node("TVTR", f"U{number:02}{phase}", **more) for phase in phases]


def values(data_object, **paths):
    """A DOI, from values such as sVC_scaleFactor=0.1."""
    content = ""
    for path, value in paths.items():
        *holders, name = path.split("_")
        part = tag("DAI", tag("Val", str(value)), name=name)
        for holder in reversed(holders):
            part = tag("SDI", part, name=holder)
        content += part
    return tag("DOI", content, name=data_object)


def ied(name, /, measured=(), switches=(), attributes=PAIR, positions=("stVal", "q"), appid=1, **control):
    """An IED with one stream and one GOOSE, as its ConnectedAP and its IED element."""
    counts, devices, datasets = {}, {"MU": ""}, {"Meas": "", "Pos": ""}
    for dataset, items, parts in (("Meas", measured, attributes), ("Pos", switches, positions)):
        for item in items:
            counts[item["ln_class"]] = counts.get(item["ln_class"], 0) + 1
            inst, common = (
                item["inst"] or counts[item["ln_class"]],
                {"prefix": item["prefix"], "lnClass": item["ln_class"]},
            )
            element = tag(
                "LN", item["content"], **common, inst=inst, desc=item["desc"], lnType=item["ln_class"]
            )
            devices[item["device"]] = devices.get(item["device"], "") + element
            for part in parts:
                datasets[dataset] += tag(
                    "FCDA", ldInst=item["device"], **common, lnInst=inst, doName=item["do"], daName=part
                )
    control = {"name": "msv", "datSet": "Meas", "confRev": 3, "smvID": f"{name}MU01", "smpRate": 80} | control
    root = "".join(tag("DataSet", entries, name=dataset) for dataset, entries in datasets.items())
    root += tag("GSEControl", name="gcb", datSet="Pos", confRev=7) * bool(switches)
    root += tag("SampledValueControl", **control) * bool(measured)
    devices["MU"] = tag("LN0", root, lnClass="LLN0", inst="") + devices["MU"]
    server = "".join(tag("LDevice", content, inst=device) for device, content in devices.items())
    blocks = "".join(
        tag(kind, tag("Address", tag("P", f"{base + appid:04X}", type="APPID")), ldInst="MU", cbName=block)
        for kind, block, base in (("GSE", "gcb", 0x3000), ("SMV", "msv", 0x4000))
    )
    return tag("ConnectedAP", blocks, iedName=name, apName="P"), tag(
        "IED", tag("AccessPoint", tag("Server", server), name="P"), name=name
    )


def level(kv, bays="", name="V", **more):
    return tag("VoltageLevel", tag("Voltage", str(kv), multiplier="k", unit="V") + bays, name=name, **more)


def scd(*ieds, levels=None, templates=""):
    plant = tag("Substation", level(20) if levels is None else levels, name="S")
    network = tag("Communication", tag("SubNetwork", "".join(point for point, _ in ieds), name="P"))
    return tag(
        "SCL",
        plant + network + "".join(element for _, element in ieds) + tag("DataTypeTemplates", templates),
        xmlns=NAMESPACE,
    )


class Configurator:
    """Does to an SCD what an engineer does in a system configuration tool."""

    def __init__(self, station, icd, name, ip="192.0.2.50"):
        self.root, template = etree.fromstring(station), etree.fromstring(icd)
        self.ied = copy.deepcopy(template.find("{*}IED"))
        self.ied.set("name", name)
        types = self.root.find("{*}DataTypeTemplates")
        types.addprevious(self.ied)
        for added in list(template.find("{*}DataTypeTemplates")):
            alike = types.findall(added.tag)
            alike[-1].addnext(added) if alike else types.append(added)
        self.points = template.findall(".//{*}ConnectedAP")
        for point in self.points:
            point.set("iedName", name)
            self.root.find(".//{*}SubNetwork").append(point)
        self.address("IP", ip)

    def address(self, kind, text):
        next(
            part for point in self.points for part in point.iterfind(f".//{{*}}P[@type='{kind}']")
        ).text = text

    def bind(self, channel, ied, device, prefix, ln_class, instance, control):
        """Its value and its quality, to what the ICD asks for."""
        inputs = [e for e in self.ied.iter("{*}ExtRef") if e.get("desc").endswith(f"({channel})")]
        assert len(inputs) == 2
        for element in inputs:
            data_object, attribute = element.get("intAddr").rpartition(";")[2].split("/")
            element.attrib.update(
                {
                    "iedName": ied,
                    "ldInst": device,
                    "prefix": prefix,
                    "lnClass": ln_class,
                    "lnInst": str(instance),
                }
            )
            element.attrib.update(
                {
                    "doName": data_object,
                    "daName": attribute,
                    "serviceType": element.get("pServT"),
                }
            )
            if control:
                element.attrib.update(
                    {"srcLDInst": control[0], "srcLNClass": "LLN0", "srcCBName": control[1]}
                )
        return inputs

    def save(self, path):
        path.write_bytes(etree.tostring(self.root))
        return path
