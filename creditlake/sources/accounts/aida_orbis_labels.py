"""The column labels that AIDA and Orbis use for the items on the chart.

In a formula, `|` separates alternatives, and each statement takes the first one that it has a value for. `a + b` adds
two columns. `?b` marks a minor column that may be absent; the sum is then taken without it, and a note says so.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Vocabulary:
    """One provider's labels."""

    provider: str
    items: dict[str, str]  # a formula for each item
    descriptors: dict[str, str]  # the columns that describe a firm, such as its name and sector
    ids: str  # the columns that can identify a firm
    closing_date: str  # the date on which a financial year ends
    last_year: str  # the last year for which the firm has a statement
    absent: tuple[str, ...]  # items that this layout does not have, and that are set to zero
    accruals: str | None = None  # a label that the accruals have on both sides of the balance sheet
    months_in_previous_year: int = 0  # a statement that closes in these first months of a year has the year before

    @property
    def formulas(self) -> list[str]:
        """Every formula and label of the vocabulary."""
        labels = [self.ids, self.closing_date, self.last_year, *filter(None, [self.accruals])]
        return [*self.items.values(), *self.descriptors.values(), *labels]


AIDA = Vocabulary(
    provider="AIDA",
    ids="Codice fiscale | Partita IVA | BvD ID number | Numero BvD ID | Numero CCIAA | Ragione sociale",
    closing_date="Chiusura bilancio | Data di chiusura ultimo bilancio | Data chiusura bilancio",
    last_year="Ultimo anno disp. | Ultimo anno disponibile",
    descriptors={
        "name": "Ragione sociale",
        "sector": "ATECO 2007 codice | ATECO 2007 | ATECO 2025 codice | ATECO 2022 codice | ATECO | NACE Rev. 2",
        "procedure": "Procedura/Cessazione",
        "procedure_date": "Data di inizio procedura/cessazione | Data inizio procedura | Data procedura/cessazione",
    },
    items={
        "total_assets": "TOTALE ATTIVO | Totale Attività | TOTALE PASSIVO",
        "unpaid_capital": "CREDITI VERSO SOCI",
        "fixed_assets": "TOTALE IMMOBILIZZAZIONI | TOTALE IMMOBILIZZAZIONI sep.ind. Di quelle conc. In loc. Finanz.",
        "intangible_assets": "TOTALE IMMOB. IMMATERIALI | Immobilizzazioni immateriali",
        "tangible_assets": "TOTALE IMMOB. MATERIALI | Immobilizzazioni materiali",
        "financial_fixed_assets": "TOTALE IMMOB. FINANZIARIE | Immobilizzazioni finanziarie",
        "current_assets": "ATTIVO CIRCOLANTE | TOTALE ATTIVO CIRCOLANTE",
        "inventory": "TOTALE RIMANENZE | Rimanenze",
        "receivables": "TOTALE CREDITI | Crediti a breve + Crediti a oltre",
        "securities": "TOTALE ATTIVITA' FINANZIARIE",
        "cash": "TOT. DISPON. LIQUIDE | Totale disponibilità liquide | Disponibilità liquide",
        "accrued_assets": "RATEI E RISCONTI ATTIVI",
        "total_funding": "TOTALE PASSIVO",
        "equity": "TOTALE PATRIMONIO NETTO | Patrimonio Netto",
        "share_capital": "Capitale sociale",
        "provisions": "TOTALE FONDI RISCHI",
        "severance_fund": "TRATTAMENTO DI FINE RAPPORTO",
        "total_debt": "TOTALE DEBITI",
        "current_liabilities": "DEBITI A BREVE | Total debiti entro l'esercizio | Totale debiti entro l'esercizio",
        "non_current_liabilities": "DEBITI A OLTRE | Total debiti oltre l'esercizio | Totale debiti oltre l'esercizio",
        "accrued_liabilities": "RATEI E RISCONTI PASSIVI",
        "payables": "Fornitori entro + ?Fornitori oltre",
        "financial_debt": "Debiti Finanziari",
        "short_term_debt": (
            "Banche entro l'esercizio + ?Obblig.ni entro + ?Obblig.ni convert. entro + ?Soci per Finanziamenti entro"
            " + ?Altri finanziatori entro"
        ),
        "long_term_debt": (
            "Banche oltre l'esercizio + ?Obblig.ni oltre + ?Obblig.ni convert. oltre + ?Soci per Finanziamenti oltre"
            " + ?Altri finanziatori oltre"
        ),
        "sales": "Ricavi vendite e prestazioni | Ricavi delle vendite",
        "production_value": "TOT. VAL. DELLA PRODUZIONE | Totale valore della produzione | Valore della produzione",
        "operating_costs": "COSTI DELLA PRODUZIONE | Totale costi della produzione",
        "materials": "Materie prime e consumo",
        "services": "Servizi",
        "leases": "Godimento beni di terzi | Godimento di beni di terzi",
        "personnel": "Totale costi del personale",
        "depreciation": "TOT Ammortamenti e svalut.",
        "other_operating_costs": (
            "Variazione materie + Accantonamenti per rischi + Altri accantonamenti + Oneri diversi di gestione"
        ),
        "value_added": "Valore Aggiunto",
        "ebitda": "EBITDA",
        "ebit": "RISULTATO OPERATIVO",
        "net_financial_income": "TOTALE PROVENTI E ONERI FINANZIARI",
        "interest_expense": "TOT Oneri finanziari | Totale Oneri finanziari | Oneri finanziari",
        "value_adjustments": "TOTALE RETTIFICHE ATT. FINANZ.",
        "extraordinary_items": "TOTALE PROVENTI/ONERI STRAORDINARI",
        "pre_tax_income": "RISULTATO PRIMA DELLE IMPOSTE",
        "taxes": "Totale Imposte sul reddito correnti, differite e anticipate | Imposte sul reddito",
        "net_income": "UTILE/PERDITA DI ESERCIZIO | Utile Netto",
        "employees": "Dipendenti | Dipendenti (Ultimo anno)",
    },
    absent=("other_funding", "after_tax_items"),
    accruals="RATEI E RISCONTI",
)

ORBIS = Vocabulary(
    provider="Orbis",
    ids="BvD ID number | Orbis ID number | Company name Latin alphabet | Company name",
    closing_date="Closing date",
    last_year="Last avail. year | Last avail. yr",
    descriptors={
        "name": "Company name Latin alphabet | Company name",
        "country": "Country ISO code | Country",
        "sector": "NACE Rev. 2, core code (4 digits) | NACE Rev. 2 code",
    },
    items={
        "total_assets": (
            "Total assets | Total shareh. funds & liab. | Total shareholders' funds and liabilities"
            " | Fixed assets + Current assets | Non-current assets + Current assets"
        ),
        "fixed_assets": "Fixed assets | Non-current assets",
        "intangible_assets": "Intangible fixed assets | Intangible assets",
        "tangible_assets": "Tangible fixed assets",
        "financial_fixed_assets": "Other fixed assets | Other non-current assets",
        "current_assets": "Current assets",
        "inventory": "Stock | Stocks",
        "receivables": "Debtors",
        "cash": "Cash & cash equivalent | Cash and cash equivalent | Of which cash and cash equivalent",
        "total_funding": "Total shareh. funds & liab. | Total shareholders' funds and liabilities",
        "equity": "Shareholders funds",
        "share_capital": "Capital",
        "retained_earnings": "Other shareholders funds",
        "current_liabilities": "Current liabilities",
        "non_current_liabilities": "Non-current liabilities",
        "payables": "Creditors",
        "short_term_debt": "Loans | Loans & short-term debt",
        "long_term_debt": "Long term debt",
        "sales": "Sales",
        "production_value": "Operating revenue (Turnover)",
        "gross_profit": "Gross profit",
        "materials": "Material costs",
        "personnel": "Costs of employees",
        "depreciation": "Depreciation & Amortization | Depreciation",
        "value_added": "Added value",
        "ebitda": "EBITDA",
        "ebit": "Operating P/L [=EBIT] | Operating profit (loss) [EBIT] | EBIT",
        "net_financial_income": "Financial P/L | Financial profit (loss)",
        "interest_expense": "Interest paid | Financial expenses",
        "pre_tax_income": "P/L before tax | Profit (loss) before tax [PBT]",
        "taxes": "Taxation | Income tax expenses (benefit)",
        "after_tax_items": "Extr. and other P/L",
        "net_income": "P/L for period [=Net income] | Profit (loss) for the period [Net income] | Net income",
        "market_value": "Market capitalisation",
        "employees": "Number of employees",
    },
    absent=(
        "unpaid_capital",
        "accrued_assets",
        "provisions",
        "severance_fund",
        "accrued_liabilities",
        "other_funding",
        "value_adjustments",
        "extraordinary_items",
    ),
    months_in_previous_year=3,
)

ORBIS_IN_ITALIAN = replace(
    ORBIS,
    ids="Numero BvD ID | Codice fiscale/Partita IVA | Ragione sociale Caratteri latini",
    closing_date="Data chiusura",
    last_year="Ultimo anno disp.",
    descriptors={
        "name": "Ragione sociale Caratteri latini",
        "country": "Paese",
        "sector": "Codice NACE Rev. 2, core code (4 cifre)",
    },
    items={
        "total_assets": "Totale Attivo | Totale passivo | Immobilizzazioni + Attività correnti",
        "fixed_assets": "Immobilizzazioni",
        "intangible_assets": "Immobilizzazioni immateriali",
        "tangible_assets": "Immobilizzazioni materiali",
        "financial_fixed_assets": "Altre immobilizzazioni",
        "current_assets": "Attività correnti",
        "inventory": "Rimanenze",
        "receivables": "Crediti verso clienti",
        "cash": "Disponibilità liquide e mezzi equivalenti",
        "total_funding": "Totale passivo",
        "equity": "Patrimonio netto",
        "share_capital": "Capitale sociale",
        "retained_earnings": "Riserve e altri fondi",
        "current_liabilities": "Passività correnti",
        "non_current_liabilities": "Passività non correnti",
        "payables": "Debiti vs Fornitori",
        "short_term_debt": "Debiti",  # This is Orbis's translation of "Loans".
        "long_term_debt": "Indebitamento a lungo termine",
        "sales": "Ricavi vendite e prestazioni",
        "production_value": "Totale valore della produzione",
        "gross_profit": "Margine sui consumi",
        "materials": "Costi per materie prime",
        "personnel": "Costo del personale",
        "depreciation": "Ammortamenti e svalutazioni",
        "value_added": "Valore aggiunto",
        "ebitda": "EBITDA",
        "ebit": "Risultato operativo [EBIT]",
        "net_financial_income": "Proventi/oneri finanziari",
        "interest_expense": "Interessi corrisposti | Oneri finanziari",
        "pre_tax_income": "Utile/Perdita prima delle imposte | Utile/Perdita al netto delle imposte + Totale imposte",
        "taxes": "Totale imposte",
        "after_tax_items": "Totale proventi/oneri straordinari e di altra natura",
        "net_income": "Utile/perdita di esercizio [utile netto]",
        "employees": "Numero dipendenti",
    },
)

# If an export fits several equally well, the first is taken.
VOCABULARIES = (AIDA, ORBIS, ORBIS_IN_ITALIAN)
