"""The section on the additive model, which draws each of its shapes and pairs."""

from collections import defaultdict

from creditlake.report import charts
from creditlake.report.blocks import Chart, Grid, Note, Section
from creditlake.report.queries import PortfolioTables, Row

_MAX_RANKED_TERMS = 15
_SHAPE_HEIGHT_PIXELS = 130
_PAIR_HEIGHT_PIXELS = 260
_MAX_LABEL_PIXELS = 110
_SIGNS = {1: " (higher is never safer)", -1: " (higher is never riskier)", None: ""}
# The champion, or else the first challenger that is an additive model.
_IS_SHOWN = """(portfolio, model_version) = ($portfolio, $version) and model = (
    select model from gam_terms where (portfolio, model_version) = ($portfolio, $version)
    order by model <> $model, model limit 1)"""


def additive_model(tables: PortfolioTables) -> Section:
    terms = tables.rows(f"from gam_terms where {_IS_SHOWN} order by rank")
    if not terms:
        return Section("Additive model")
    bins = _by_term(tables.rows(f"from gam_shapes where {_IS_SHOWN} order by bin_number"))
    cells = _by_term(tables.rows(f"from gam_pairs where {_IS_SHOWN} order by bin_number, second_bin_number desc"))
    [base] = [row for row in bins["(base)", None] if row["kind"] == "base"]
    shapes = [term for term in terms if term["second_feature"] is None]
    pairs = [term for term in terms if term["second_feature"] is not None]
    shape_points = [row["points"] for rows in bins.values() for row in rows if row is not base]
    pair_limit = max((abs(row["points"]) for rows in cells.values() for row in rows), default=0)

    model = terms[0]["model"]
    role = "the champion" if model == tables.champion["model"] else "a challenger"
    intro = (
        f"This is {model}, {role}. A score is {base['points']:,.1f} base points, plus the points of the borrower's bin "
        "in each shape, plus those of its cell in each pair. A higher score is safer, and zero points are the average. "
        "All shapes have the same scale of points. Each bin is drawn equally wide, whatever its range of values. "
        "The tables gam_shapes and gam_pairs have every figure."
    )
    pair_note = (
        "A pair adds points for a combination of two features. Blue is safer than the two shapes say, and orange is "
        "riskier. The points of a cell with few training rows follow from the cells around it. Missing values, if the "
        "training rows had any, are in the last column and the top row."
    )
    return Section.from_blocks(
        "Additive model",
        intro,
        _ranking_chart(terms),
        *(_shape_chart(term, bins[term["feature"], None], shape_points) for term in shapes),
        Note(pair_note if pairs else ""),
        *(_pair_chart(term, cells[term["feature"], term["second_feature"]], pair_limit) for term in pairs),
        Grid("All shapes and pairs", list(map(_summary, terms)), max_rows=len(terms), collapsed=True),
    )


def _by_term(rows: list[Row]) -> dict[tuple[str, str | None], list[Row]]:
    rows_by_term = defaultdict(list)
    for row in rows:
        rows_by_term[row["feature"], row.get("second_feature")].append(row)
    return rows_by_term


def _summary(term: Row) -> Row:
    name = " × ".join(feature for feature in (term["feature"], term["second_feature"]) if feature is not None)
    return {"term": name, "mean_absolute_points": term["mean_absolute_points"], "points_range": term["points_range"]}


def _ranking_chart(terms: list[Row]) -> Chart:
    rows = list(map(_summary, terms[:_MAX_RANKED_TERMS]))
    axis = charts.numeric_axis("mean_absolute_points")
    chart = charts.bars("The shapes and pairs that move the score most", rows, label="term", value=axis)
    chart.wide = True
    return chart


def _shape_chart(term: Row, bins: list[Row], all_points: list[float]) -> Chart:
    # Ranges are in their own order, and categories in the order of their points.
    in_order = sorted(bins, key=lambda row: (0, row["points"]) if row["kind"] == "levels" else (1, row["bin_number"]))
    rows = [
        {
            "bin": _label(row),
            "points": row["points"],
            "rows": row["n"],
            "kind": row["kind"] if row["kind"] in ("missing", "special", "other") else "ordinary",
        }
        for row in in_order
        if row["n"]
    ]
    points = charts.numeric_axis("points", domain=[min(all_points), max(all_points)])
    chart = charts.columns(term["feature"] + _SIGNS[term["expected_sign"]], rows, _bin_axis("bin"), points)
    # An axis has no room for every label, so a legend names the bins that are not ranges or categories.
    kinds = {"missing": "#d9730d", "special": "#1b8a6b", "other": "#8e4a9e", "ordinary": "#1f5fa8"}
    present = [kind for kind in kinds if kind != "ordinary" and any(row["kind"] == kind for row in rows)]
    chart.spec["height"] = _SHAPE_HEIGHT_PIXELS
    chart.spec["mark"]["tooltip"] = {"content": "data"}
    chart.spec["encoding"]["color"] = {
        "field": "kind",
        "scale": {"domain": list(kinds), "range": list(kinds.values())},
        "legend": {"title": None, "values": present, "orient": "right", "symbolSize": 60} if present else None,
    }
    return chart


def _pair_chart(term: Row, cells: list[Row], limit: float) -> Chart:
    """`limit` is the largest number of points, up or down, in any pair. Bins without training rows are left out."""
    across = {row["bin_number"] for row in cells if row["n"]}
    up = {row["second_bin_number"] for row in cells if row["n"]}
    rows = [
        {
            "across": _label(row),
            "up": _label(row, "second_"),
            "points": round(row["points"], 1),
            "rows": round(row["n"]),
        }
        for row in cells
        if row["bin_number"] in across and row["second_bin_number"] in up
    ]
    colours = {"domain": [-limit, 0, limit], "range": ["#b35806", "#f7f7f7", "#1f5fa8"], "interpolate": "lab"}
    spec = {
        "height": _PAIR_HEIGHT_PIXELS,
        "mark": {"type": "rect", "tooltip": {"content": "data"}},
        "encoding": {
            "x": _bin_axis("across"),
            "y": _bin_axis("up"),
            "color": {
                "field": "points",
                "type": "quantitative",
                "scale": colours,
                "legend": {"title": "Points", "orient": "right"},
            },
        },
    }
    return Chart(f"{term['feature']} (across) and {term['second_feature']} (up)", rows, spec)


def _bin_axis(field: str) -> charts.Spec:
    return charts.ordinal_axis(field, labelAngle=0, labelSeparation=6, labelLimit=_MAX_LABEL_PIXELS, ticks=False)


def _label(row: Row, prefix: str = "") -> str:
    """A range is named by one bound, which is short enough for an axis."""
    lower, upper = row[f"{prefix}lower"], row[f"{prefix}upper"]
    if row[f"{prefix}kind"] != "range":
        return str(row[f"{prefix}bin"])
    if upper is not None:
        return f"≤ {upper:,.12g}"
    return "any number" if lower is None else f"> {lower:,.12g}"
