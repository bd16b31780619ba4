"""Read an XBRL instance, SDMX data or an XML reply of the World Bank as a table. DTDs and entities are refused."""

import io
import re
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.readers.json_records import Record, from_records
from creditlake.sources.readers.limits import MAX_NESTING, nesting_error

# The start of XML or HTML, such as "<?xml", "<html" or "<wb:data".
_MARKUP_START = re.compile(
    rb"\s*<(?:\?xml|!doctype|!--|html|table|(?:\w+:)?(?:xbrl|data|error|StructureSpecificData)\b)", re.IGNORECASE
)
# "<!DOCTYPE html" or "<html" anywhere, or "<table" at the start.
_WEB_PAGE = re.compile(rb"<(?:!doctype )?html|^\s*<table", re.IGNORECASE)
_WEB_PAGE_SAMPLE_BYTES = 1000
_SDMX_GROUP_KEY = ("COUNTRY", "INDICATOR")  # the dimensions by which the IMF groups its series
_INLINE_XBRL_NAMESPACE = b"/inlineXBRL"
# Such as <?xml version="1.0" encoding="ISO-8859-1"?>.
_XML_DECLARATION = re.compile(rb"^\s*<\?xml[^>]*\?>")


def recognises(text: bytes) -> bool:
    return bool(_MARKUP_START.match(text))


def parse(text: bytes, file: str) -> Element:
    """Return the root element. `text` must be UTF-8, whatever encoding it declares.

    Namespaces are removed from the tags, because they change from year to year.
    """
    depth = 0
    try:
        events = iterparse(io.BytesIO(_XML_DECLARATION.sub(b"", text)), ("start", "end"), forbid_dtd=True)
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise nesting_error(file)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(f"{file} declares a DTD or entities, which are refused. Export it without them.") from None
    except ParseError as error:
        raise InputError(f"{file} is not well-formed XML ({error}). Fetch it again.") from None
    return events.root


def read(text: bytes, file: str) -> Cells:
    """Return a row for each fact or record. A row's line is its position, from 1."""
    if _WEB_PAGE.search(text[:_WEB_PAGE_SAMPLE_BYTES]):
        if _INLINE_XBRL_NAMESPACE in text:
            raise InputError(
                f"{file} is a report in inline XBRL, which cannot be read. Use its XBRL instance instead. "
                "At the SEC, that is the filing's file whose name ends in _htm.xml."
            )
        raise InputError(f"{file} is a web page, not a table. Download it again, or save it as xlsx or CSV.")
    root = parse(text, file)
    if root.tag == "error":
        raise InputError(f"{file} is an error from a server ({text_of(root)}). Download it again.")
    if root.tag == "xbrl":
        records = _xbrl_facts(root)
    elif root.tag == "data":
        records = [_world_bank_record(row) for row in root]
    elif root.tag == "StructureSpecificData":
        records = _sdmx_observations(root)
    else:
        raise InputError(
            f"{file} is XML, but not XBRL, structure-specific SDMX or a reply of the World Bank. "
            "Save it as xlsx or CSV."
        )
    lines = list(range(1, len(records) + 1))
    return replace(from_records(records, lines, file), number_style="point")


def text_of(element: Element) -> str:
    """Return all the text inside an element, on one line."""
    return " ".join("".join(element.itertext()).split())


def _world_bank_record(row: Element) -> Record:
    """Return the row in the shape that it has in the World Bank's JSON."""
    record: Record = {}
    for cell in row:
        if "id" in cell.attrib:
            record[cell.tag] = {"id": cell.get("id"), "value": cell.text}
        else:
            record[cell.tag] = cell.text
    return record


def _sdmx_observations(root: Element) -> list[Record]:
    """Return the rows that the same reply has in SDMX-CSV.

    A `Group` holds attributes, such as the last actual year, for the series that have its dimensions.
    """
    structure = root.find("Header/Structure")
    common: Record = {"STRUCTURE_ID": None if structure is None else structure.get("structureID")}
    for dataset in root.iter("DataSet"):
        common["PUBLICATION_DATE"] = dataset.get("PUBLICATION_DATE")
    groups: dict[tuple[str | None, ...], Record] = {}
    for group in root.iter("Group"):
        attributes = {name: value for name, value in group.items() if not name.startswith("{")}
        groups.setdefault(tuple(map(group.get, _SDMX_GROUP_KEY)), {}).update(attributes)
    records = []
    for series in root.iter("Series"):
        country, indicator = map(series.get, _SDMX_GROUP_KEY)
        shared = common | groups.get((None, indicator), {}) | groups.get((country, indicator), {}) | series.attrib
        records += [shared | observation.attrib for observation in series.iter("Obs")]
    return records


def _xbrl_facts(root: Element) -> list[Record]:
    contexts = {context.get("id"): _xbrl_context(context) for context in root.iter("context")}
    # The measure "iso4217:EUR" gives the unit "EUR".
    units = {unit.get("id"): (unit.findtext("measure") or "").rpartition(":")[2] for unit in root.iter("unit")}
    return [
        {
            "concept": fact.tag,
            **contexts[fact.get("contextRef")],
            "unit": units.get(fact.get("unitRef")),
            # A fact without a unit is text, such as the firm's name. It would be a bad cell among the amounts.
            "value": fact.text if fact.get("unitRef") else None,
            "text": None if fact.get("unitRef") else fact.text,
            "decimals": fact.get("decimals"),
        }
        for fact in root.iter()
        if fact.get("contextRef") in contexts
    ]


def _xbrl_context(context: Element) -> Record:
    identifier = context.find("entity/identifier")
    return {
        "identifier": context.findtext("entity/identifier"),
        "scheme": None if identifier is None else identifier.get("scheme"),
        "start": context.findtext("period/startDate"),
        "end": context.findtext("period/endDate") or context.findtext("period/instant"),
        # A fact for one member of a dimension, such as a region, is only a part of the firm's total.
        "is_part": any(member.tag in ("explicitMember", "typedMember") for member in context.iter()),
    }
