"""Invented accounts in the providers' layouts."""

import io

import xlsxwriter


def workbook(**sheets):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name.replace("_", " "))
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
    return packed.getvalue()


def xbrl(years, code="00123456789"):
    """Return a filing. `years` maps a year to its facts.

    The context ids do not show the year, and the later year comes last, so that a reader can rely on neither.
    """
    parts = []
    for position, (year, facts) in enumerate(sorted(years.items())):
        context = f"c{9 - position}"
        entity = f'<entity><identifier scheme="x">{code}</identifier></entity>'
        parts.append(f'<context id="{context}">{entity}<period><instant>{year}-12-31</instant></period></context>')
        parts += [f'<ci:{name} contextRef="{context}" unitRef="u">{value}</ci:{name}>' for name, value in facts.items()]
    firm_details = {
        "CodiceFiscale": code,
        "Denominazione": "Società Inventata",
        "SettoreAttivitaPrevalenteAteco": "25.62.00",
    }
    parts += [
        f'<ci:DatiAnagrafici{name} contextRef="c9">{value}</ci:DatiAnagrafici{name}>'
        for name, value in firm_details.items()
    ]
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>'
        '<xbrl xmlns="http://www.xbrl.org/2003/instance" xmlns:ci="urn:itcc-ci:2018-11-04">'
        f'<unit id="u"><measure>iso4217:EUR</measure></unit>{"".join(parts)}</xbrl>'
    ).encode("latin-1")


def abridged(scale=1):
    """Return the facts of one year in the abridged Italian form, multiplied by `scale`."""
    facts = {
        "TotaleImmobilizzazioni": 3_500_017,
        "TotaleAttivoCircolante": 4_500_004,
        "TotaleRimanenze": 900_003,
        "TotaleDisponibilitaLiquide": 600_001,
        "TotaleAttivo": 8_000_021,
        "TotalePatrimonioNetto": 2_000_012,
        "TotaleDebiti": 6_000_009,
        "DebitiEsigibiliEntroEsercizioSuccessivo": 3_000_002,
        "TotalePassivo": 8_000_021,
        "ValoreProduzioneRicaviVenditePrestazioni": 9_000_000,
        "DifferenzaValoreCostiProduzione": 400_000,
        "TotaleProventiOneriFinanziari": -150_000,
        "UtilePerditaEsercizio": 180_000,
    }
    return {name: value * scale for name, value in facts.items()}
