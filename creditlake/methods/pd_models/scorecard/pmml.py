"""Write a scorecard as a Scorecard model of PMML 4.4, the exchange format that decision engines read."""

import math
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from creditlake.methods.pd_models.reason_codes import COLUMNS as REASON_COLUMNS
from creditlake.methods.pd_models.reason_codes import NEGLIGIBLE
from creditlake.methods.pd_models.scorecard.model import ScorecardModel
from creditlake.methods.pd_models.scorecard.points import PointsScale
from creditlake.methods.preprocessing.binning import Binning

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# A cut-off can equal the PD of many rows. This margin keeps an evaluator's rounding from moving them all across it.
_TIE_MARGIN = 1 + 1e-11


@dataclass(frozen=True)
class Reading:
    """How the values of one feature are read."""

    data_type: str = "double"
    missing: list[str] | list[float] = field(default_factory=list)  # values that stand for a missing one
    spellings: dict[str, list[str]] = field(default_factory=dict)  # by level, the texts that mean it
    ignores_case: bool = False  # and spaces at both ends; the spellings must then be in lower case
    typical_effect: float = 0  # A reason is measured from these log-odds.


@dataclass(frozen=True)
class Policy:
    """What a workspace adds to the card."""

    limits: tuple[float, float] | None  # the lowest and the highest score
    upper_pds: dict[str, float]  # by grade, from the safest
    cutoff: float  # the highest PD that is accepted


def as_pmml(
    model: ScorecardModel,
    scale: PointsScale,
    readings: dict[str, Reading],
    description: str,
    policy: Policy | None = None,
) -> str:
    """Return the document. Raise a ValueError if a name or a level has a character that XML cannot hold."""
    features = [binning.feature for binning in model.binnings]
    names = _FieldNames(features)
    root = Element("PMML", xmlns=_NAMESPACE, version="4.4")
    SubElement(SubElement(root, "Header", description=description), "Application", name="creditlake")
    dictionary = SubElement(root, "DataDictionary")
    for name in features:
        _field(dictionary, "DataField", name, readings[name].data_type)
    _field(dictionary, "DataField", names["target"], "double")

    base_log_odds = model.intercept + model.shift
    base_points = float(scale.base_points(base_log_odds))
    card = SubElement(
        root,
        "Scorecard",
        functionName="regression",
        initialScore=_text(base_points),
        useReasonCodes="true",
        reasonCodeAlgorithm="pointsBelow" if scale.doubling > 0 else "pointsAbove",
        baselineMethod="other",
    )
    schema = SubElement(card, "MiningSchema")
    for name in features:
        SubElement(schema, "MiningField", name=name)
    SubElement(schema, "MiningField", name=names["target"], usageType="target")

    points = Element("FieldRef", field=names["points"])
    bin_log_odds = _apply("/", _apply("-", base_points, points), scale.points_per_log_odds)
    good_to_bad_odds = _apply("exp", _apply("-", -base_log_odds, bin_log_odds))
    _add_outputs(card, names, points, _apply("/", 1.0, _apply("+", 1.0, good_to_bad_odds)), policy)

    transformations = SubElement(card, "LocalTransformations")
    characteristics = SubElement(card, "Characteristics")
    for binning, effects in zip(model.binnings, model.effects, strict=True):
        name = binning.feature
        reading = readings[name]
        if reading.ignores_case:
            text = Element("FieldRef", field=name)
            # JPMML's text functions refuse a missing value.
            folded = _apply("if", _apply("isNotMissing", text), _apply("lowercase", _apply("trimBlanks", text)))
            name = names[f"{name} in lower case"]
            _field(transformations, "DerivedField", name, "string").append(folded)
        characteristic = SubElement(
            characteristics,
            "Characteristic",
            name=binning.feature,
            reasonCode=binning.feature,
            baselineScore=_text(_baseline(scale, reading.typical_effect, len(characteristics))),
        )
        bin_points = scale.bin_points(effects)
        for position, predicate in _predicates(binning, name, reading):
            SubElement(characteristic, "Attribute", partialScore=_text(bin_points[position])).append(predicate)
    if not len(transformations):
        card.remove(transformations)

    indent(root)
    document = tostring(root, encoding="unicode")
    if character := _NOT_IN_XML.search(document):
        raise ValueError(f"a feature's name or level holds the character {character[0]!r}, which XML does not allow")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{document}\n'


class _FieldNames:
    """The names of the fields that the document adds. One that a feature already has gets the prefix `model_`."""

    def __init__(self, features: list[str]) -> None:
        self.features = features

    def __getitem__(self, name: str) -> str:
        return self[f"model_{name}"] if name in self.features else name


def _baseline(scale: PointsScale, typical_effect: float, position: int) -> float:
    """Return the points below which a feature is a reason. A negligible loss against the typical points is none."""
    negligible = scale.points_per_log_odds * NEGLIGIBLE
    if scale.whole:
        # Equal losses are common, and evaluators order them differently. The fraction puts the earlier feature first.
        negligible = math.floor(negligible) + 1 - 1 / (position + 2)
    return float(scale.bin_points(typical_effect)) - negligible


def _add_outputs(card: Element, names: _FieldNames, points: Element, pd: Element, policy: Policy | None) -> None:
    output = SubElement(card, "Output")

    def add(name: str, data_type: str, expression: Element) -> None:
        _field(output, "OutputField", names[name], data_type, feature="transformedValue").append(expression)

    _field(output, "OutputField", names["points"], "double", feature="predictedValue")
    add("pd", "double", pd)
    if policy and policy.limits:
        lowest, highest = policy.limits
        add("score", "double", _apply("min", _apply("max", points, lowest), highest))
    else:
        add("score", "double", points)
    if policy:
        add("grade", "string", _classes(names["pd"], policy.upper_pds))
        add("decision", "string", _classes(names["pd"], {"accept": policy.cutoff, "refuse": 1}))
    for rank, name in enumerate(REASON_COLUMNS, start=1):
        _field(output, "OutputField", names[name], "string", feature="reasonCode", rank=str(rank))


def _classes(pd_field: str, upper_pds: dict[str, float]) -> Element:
    """Return an expression for the first class whose upper bound the PD does not exceed."""
    discretize = Element("Discretize", field=pd_field)
    left_margin: dict[str, str] = {}
    for name, upper_pd in upper_pds.items():
        right_margin = _text(upper_pd * _TIE_MARGIN)
        bin_element = SubElement(discretize, "DiscretizeBin", binValue=name)
        SubElement(bin_element, "Interval", left_margin, closure="openClosed", rightMargin=right_margin)
        left_margin = {"leftMargin": right_margin}
    return discretize


def _predicates(binning: Binning, name: str, reading: Reading) -> list[tuple[int, Element]]:
    """Return each bin's position and condition. The first condition that holds decides, and the last always holds."""

    def compare(operator: str, value: str | float) -> Element:
        return Element("SimplePredicate", field=name, operator=operator, value=_text(value))

    is_missing = Element("SimplePredicate", field=name, operator="isMissing")
    missing_bin = len(binning.labels) - 1
    predicates = [(missing_bin, _any_of([is_missing, *(compare("equal", value) for value in reading.missing)]))]
    if binning.edges is None:
        for position, group in enumerate(binning.groups):
            texts = dict.fromkeys(text for level in group for text in reading.spellings[level])
            predicates.append((position, _any_of([compare("equal", text) for text in texts])))
        return [*predicates, (missing_bin - 1, Element("True"))]
    for position, value in enumerate(binning.special, start=binning.ordinary_count):
        predicates.append((position, compare("equal", value)))
    predicates += [(position, compare("lessOrEqual", edge)) for position, edge in enumerate(binning.edges)]
    return [*predicates, (len(binning.edges), Element("True"))]


def _any_of(predicates: list[Element]) -> Element:
    # Evaluators differ in how they unquote the texts of a SimpleSetPredicate, so each text has its own predicate.
    if len(predicates) == 1:
        return predicates[0]
    compound = Element("CompoundPredicate", booleanOperator="or")
    compound.extend(predicates)
    return compound


def _field(parent: Element, tag: str, name: str, data_type: str, **attributes: str) -> Element:
    optype = "categorical" if data_type == "string" else "continuous"
    return SubElement(parent, tag, {"name": name, "optype": optype, "dataType": data_type, **attributes})


def _apply(function: str, *arguments: Element | float) -> Element:
    call = Element("Apply", function=function)
    for argument in arguments:
        if isinstance(argument, Element):
            call.append(argument)
        else:
            SubElement(call, "Constant", dataType="double").text = _text(argument)
    return call


def _text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    # Evaluators differ in how they spell infinity, and only an infinite value lies beyond the largest finite one.
    return repr(math.nextafter(value, 0) if math.isinf(value) else float(value))
