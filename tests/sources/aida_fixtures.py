"""Simulated statements under AIDA's own labels, and yearly exports of them."""

import numpy as np

from tests.sources.accounts_fixtures import workbook

CREDITORS = ("Obblig.ni", "Obblig.ni convert.", "Soci per Finanziamenti", "Banche", "Altri finanziatori")
ACCRUED_ASSETS = "RATEI E RISCONTI (assets)"
ACCRUED_LIABILITIES = "RATEI E RISCONTI (liabilities)"


def debt_labels(term):
    """Return the labels of the financial debts that are due `entro` or `oltre` the year."""
    return [f"{name} {term}" + (" l'esercizio" if name == "Banche" else "") for name in CREDITORS]


def statements(seed, n):
    """Return each label's amounts in thousands, to the euro. Every sum holds, and rare items are mostly zero."""
    rng = np.random.default_rng(seed)
    lines = {}

    def draw(label, low, high, share_of_firms=1.0):
        lines[label] = (rng.uniform(low, high, n) * (rng.permutation(n) < share_of_firms * n)).round(3)
        return lines[label]

    def total(label, *parts):
        lines[label] = sum(parts).round(3)
        return lines[label]

    fixed = total(
        "TOTALE IMMOBILIZZAZIONI",
        draw("TOTALE IMMOB. IMMATERIALI", 10, 200),
        draw("TOTALE IMMOB. MATERIALI", 500, 2000),
        draw("TOTALE IMMOB. FINANZIARIE", 9000, 20000, share_of_firms=0.08),
    )
    current = total(
        "ATTIVO CIRCOLANTE",
        draw("TOTALE RIMANENZE", 100, 900),
        draw("TOTALE CREDITI", 500, 2000),
        draw("TOTALE ATTIVITA' FINANZIARIE", 50, 500, share_of_firms=0.08),
        draw("TOT. DISPON. LIQUIDE", 10, 500),
    )
    unpaid = draw("CREDITI VERSO SOCI", 10, 50, share_of_firms=0.08)
    assets = total("TOTALE ATTIVO", unpaid, fixed, current, draw(ACCRUED_ASSETS, 5, 90, share_of_firms=0.9))
    short, long = (sum(draw(label, 10, 150) for label in debt_labels(term)) for term in ("entro", "oltre"))
    debts = total(
        "TOTALE DEBITI",
        total("DEBITI A BREVE", short, draw("Fornitori entro", 200, 900)),
        total("DEBITI A OLTRE", long, draw("Fornitori oltre", 5, 50)),
    )
    others = draw("TOTALE FONDI RISCHI", 5, 90) + draw("TRATTAMENTO DI FINE RAPPORTO", 20, 200)
    total("TOTALE PATRIMONIO NETTO", assets, -debts, -others, -draw(ACCRUED_LIABILITIES, 5, 90, share_of_firms=0.9))
    total("TOTALE PASSIVO", assets)

    production = total("TOT. VAL. DELLA PRODUZIONE", draw("Ricavi vendite e prestazioni", 4000, 6000), 40)
    ebit = total("RISULTATO OPERATIVO", production, -draw("COSTI DELLA PRODUZIONE", 3500, 5000))
    total("EBITDA", ebit, draw("TOT Ammortamenti e svalut.", 50, 200))
    pre_tax = total(
        "RISULTATO PRIMA DELLE IMPOSTE",
        ebit,
        total("TOTALE PROVENTI E ONERI FINANZIARI", -draw("TOT Oneri finanziari", 10, 90), 3),
        draw("TOTALE RETTIFICHE ATT. FINANZ.", -90, -10, share_of_firms=0.08),
        draw("TOTALE PROVENTI/ONERI STRAORDINARI", -50, 50, share_of_firms=0.08),
    )
    total("UTILE/PERDITA DI ESERCIZIO", pre_tax, -draw("Imposte sul reddito", 0, 100))
    return lines


def columns_of(lines, year, labels=None, not_filed=()):
    """Return a header and its cells for each label. The firms at the positions `not_filed` have no statement."""
    return [
        (
            f"{label.partition(' (')[0]}\nmigl EUR\n{year}",
            ["n.d." if firm in not_filed else float(value) for firm, value in enumerate(lines[label])],
        )
        for label in labels or lines
    ]


def export(columns, ids=None):
    """Return a workbook with these columns, after the row number, the firm's name and its Partita IVA."""
    headers, cells = zip(*columns, strict=True)
    rows = [
        [f"{firm + 1}.", f"SIMULATA {firm} S.R.L.", ids[firm] if ids else f"{firm + 1:011d}", *figures]
        for firm, figures in enumerate(zip(*cells, strict=True))
    ]
    header = ["", "Ragione sociale", "Partita IVA", *headers]
    return workbook(Strategia_di_ricerca=[["Nome prodotto", "Aida"]], Risultati=[header, *rows])
