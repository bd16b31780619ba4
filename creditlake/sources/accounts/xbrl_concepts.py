"""The XBRL concepts from which each item on the chart is taken.

In a formula, `|` separates alternatives, with the preferred one first. `+` adds concepts. `*` stands for any part of
a name, and all the concepts that match are added.
"""

# Bonds, and loans from shareholders, banks and other lenders.
_LENDERS = (
    "DebitiObbligazioni*",
    "DebitiDebitiVersoSociFinanziamenti",
    "DebitiDebitiVersoBanche",
    "DebitiDebitiVersoAltriFinanziatori",
)
_DUE_WITHIN_YEAR = "EsigibiliEntroEsercizioSuccessivo"
_DUE_AFTER_YEAR = "EsigibiliOltreEsercizioSuccessivo"
_TAXES = "ImposteRedditoEsercizioCorrentiDifferiteAnticipate"

# The Italian taxonomy, itcc-ci. The abridged and micro forms give debts as two totals, by maturity. The ordinary form
# gives them by creditor.
XBRL = {
    "total_assets": "TotaleAttivo",
    "unpaid_capital": "TotaleCreditiVersoSociVersamentiAncoraDovuti",
    "fixed_assets": "TotaleImmobilizzazioni",
    "intangible_assets": "TotaleImmobilizzazioniImmateriali",
    "tangible_assets": "TotaleImmobilizzazioniMateriali",
    "financial_fixed_assets": "TotaleImmobilizzazioniFinanziarie",
    "current_assets": "TotaleAttivoCircolante",
    "inventory": "TotaleRimanenze",
    "receivables": "TotaleCrediti",
    "securities": "TotaleAttivitaFinanziarieNonCostituisconoImmobilizzazioni",
    "cash": "TotaleDisponibilitaLiquide",
    "accrued_assets": "AttivoRateiRisconti",
    "total_funding": "TotalePassivo",
    "equity": "TotalePatrimonioNetto",
    "share_capital": "PatrimonioNettoCapitale",
    "provisions": "TotaleFondiRischiOneri",
    "severance_fund": "TrattamentoFineRapportoLavoroSubordinato",
    "total_debt": "TotaleDebiti",
    "current_liabilities": f"Debiti{_DUE_WITHIN_YEAR} | Debiti*{_DUE_WITHIN_YEAR}",
    "non_current_liabilities": f"Debiti{_DUE_AFTER_YEAR} | Debiti*{_DUE_AFTER_YEAR}",
    "accrued_liabilities": "PassivoRateiRisconti",
    "payables": "DebitiDebitiVersoFornitoriTotaleDebitiVersoFornitori",
    "short_term_debt": " + ".join(lender + _DUE_WITHIN_YEAR for lender in _LENDERS),
    "long_term_debt": " + ".join(lender + _DUE_AFTER_YEAR for lender in _LENDERS),
    "sales": "ValoreProduzioneRicaviVenditePrestazioni",
    "production_value": "TotaleValoreProduzione",
    "operating_costs": "TotaleCostiProduzione",
    "materials": "CostiProduzioneMateriePrimeSussidiarieConsumoMerci",
    "services": "CostiProduzioneServizi",
    "leases": "CostiProduzioneGodimentoBeniTerzi",
    "personnel": "CostiProduzionePersonaleTotaleCostiPersonale",
    "depreciation": "CostiProduzioneAmmortamentiSvalutazioniTotaleAmmortamentiSvalutazioni",
    "ebit": "DifferenzaValoreCostiProduzione",
    "net_financial_income": "TotaleProventiOneriFinanziari",
    "interest_expense": "ProventiOneriFinanziariInteressiAltriOneriFinanziariTotaleInteressiAltriOneriFinanziari",
    "value_adjustments": "TotaleRettificheValoreAttivita*Finanziarie",
    "extraordinary_items": "TotalePartiteStraordinarie",
    "pre_tax_income": "RisultatoPrimaImposte",
    "taxes": f"{_TAXES}Totale{_TAXES}",
    "net_income": "UtilePerditaEsercizio | PatrimonioNettoUtilePerditaEsercizio",
}
# Items that the taxonomy does not have. They are set to zero.
NOT_IN_XBRL = ("other_funding", "after_tax_items")

_FINANCIAL_INCOME = (
    "ProventiOneriFinanziariProventiPartecipazioniTotaleProventiPartecipazioni",
    "ProventiOneriFinanziariAltriProventiFinanziariTotaleAltriProventiFinanziari",
    "ProventiOneriFinanziariUtiliPerditeCambi",
)
_OTHER_COSTS = (
    "CostiProduzioneVariazioniRimanenzeMateriePrimeSussidiarieConsumoMerci",
    "CostiProduzioneAccantonamentiRischi",
    "CostiProduzioneAltriAccantonamenti",
    "CostiProduzioneOneriDiversiGestione",
)


def _lines(*items: str) -> tuple[str, ...]:
    return tuple(XBRL[item] for item in items)


# Each total of the Italian layout and its lines, the outer totals first. A line with a minus sign is subtracted.
XBRL_TOTALS = (
    ("TotaleAttivo", _lines("unpaid_capital", "fixed_assets", "current_assets", "accrued_assets")),
    ("TotaleImmobilizzazioni", _lines("intangible_assets", "tangible_assets", "financial_fixed_assets")),
    ("TotaleAttivoCircolante", _lines("inventory", "receivables", "securities", "cash")),
    ("TotalePassivo", _lines("equity", "provisions", "severance_fund", "total_debt", "accrued_liabilities")),
    ("TotaleDebiti", (f"Debiti{_DUE_WITHIN_YEAR}", f"Debiti{_DUE_AFTER_YEAR}")),
    ("TotaleProventiOneriFinanziari", (*_FINANCIAL_INCOME, f"-{XBRL['interest_expense']}")),
    ("TotaleCostiProduzione", (*_lines("materials", "services", "leases", "personnel", "depreciation"), *_OTHER_COSTS)),
    ("UtilePerditaEsercizio", (XBRL["pre_tax_income"], f"-{XBRL['taxes']}")),
)
# The debts to each kind of creditor. If they add up to the total, a creditor's line that is omitted is zero.
XBRL_DEBTS_BY_CREDITOR = " + ".join(
    creditor + maturity
    for creditor in ("DebitiObbligazioni*", "DebitiDebiti*", "DebitiAcconti", "DebitiAltriDebiti")
    for maturity in (_DUE_WITHIN_YEAR, _DUE_AFTER_YEAR)
)
XBRL_CREDITOR_LINES = (f"DebitiDebitiVersoBanche{_DUE_WITHIN_YEAR}", f"DebitiDebitiVersoBanche{_DUE_AFTER_YEAR}")

# US GAAP concepts come first, then IFRS. Equity and net income include minority interests, as total assets do.
SEC = {
    "total_assets": "Assets",
    "tangible_assets": (
        "PropertyPlantAndEquipmentNet"
        " | PropertyPlantAndEquipmentAndFinanceLeaseRightOfUseAssetAfterAccumulatedDepreciationAndAmortization"
        " | PublicUtilitiesPropertyPlantAndEquipmentNet | PropertyPlantAndEquipmentAndCapitalizedSoftwareNet"
        " | PropertyPlantAndEquipment | PropertyPlantAndEquipmentIncludingRightofuseAssets"
    ),
    "current_assets": "AssetsCurrent | CurrentAssets",
    "inventory": "InventoryNet | InventoryNetOfAllowancesCustomerAdvancesAndProgressBillings | Inventories",
    "receivables": (
        "AccountsReceivableNetCurrent | ReceivablesNetCurrent | AccountsNotesAndLoansReceivableNetCurrent"
        " | TradeAndOtherCurrentReceivables | CurrentTradeReceivables"
    ),
    "cash": "CashAndCashEquivalentsAtCarryingValue | CashAndCashEquivalents | Cash",
    "total_funding": "LiabilitiesAndStockholdersEquity | EquityAndLiabilities",
    "equity": (
        "StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest | StockholdersEquity"
        " | PartnersCapitalIncludingPortionAttributableToNoncontrollingInterest | PartnersCapital"
        " | LimitedLiabilityCompanyLlcMembersEquityIncludingPortionAttributableToNoncontrollingInterest"
        " | MembersEquity | Equity"
    ),
    "retained_earnings": "RetainedEarningsAccumulatedDeficit | RetainedEarnings",
    "total_liabilities": "Liabilities",
    "current_liabilities": "LiabilitiesCurrent | CurrentLiabilities",
    "payables": (
        "AccountsPayableCurrent | AccountsPayableTradeCurrent"
        " | TradeAndOtherCurrentPayables | TradeAndOtherCurrentPayablesToTradeSuppliers"
    ),
    "gross_profit": "GrossProfit",
    "ebit": "OperatingIncomeLoss | ProfitLossFromOperatingActivities",
    "interest_expense": (
        "InterestExpense | InterestExpenseNonoperating | InterestAndDebtExpense | InterestExpenseDebt"
        " | FinanceCosts | InterestExpenseOnBorrowings"
    ),
    "pre_tax_income": (
        "IncomeLossFromContinuingOperationsBeforeIncomeTaxesExtraordinaryItemsNoncontrollingInterest"
        " | IncomeLossFromContinuingOperationsBeforeIncomeTaxesMinorityInterestAnd* | ProfitLossBeforeTax"
    ),
    "net_income": "ProfitLoss | NetIncomeLoss",
}
# Items that these taxonomies do not have. They are set to zero.
NOT_IN_SEC = ("value_adjustments", "extraordinary_items")

# Intangible assets are the sum of these, or else the one line that holds both.
SEC_INTANGIBLE_PARTS = (
    "Goodwill",
    "IntangibleAssetsNetExcludingGoodwill | IntangibleAssetsOtherThanGoodwill"
    " | FiniteLivedIntangibleAssetsNet + IndefiniteLivedIntangibleAssetsExcludingGoodwill",
)
SEC_INTANGIBLE_TOTAL = "IntangibleAssetsNetIncludingGoodwill | IntangibleAssetsAndGoodwill"

# The lines from which the debt items are computed. They overlap, so they must not simply be added up.
SEC_DEBT = {
    "all_debt": "DebtLongtermAndShorttermCombinedAmount | Borrowings",
    "all_current_debt": "DebtCurrent | CurrentBorrowingsAndCurrentPortionOfNoncurrentBorrowings",
    "short_term_borrowings": (
        "ShortTermBorrowings | ShorttermBorrowings"
        " | CommercialPaper + ShortTermBankLoansAndNotesPayable + OtherShortTermBorrowings + LinesOfCreditCurrent"
    ),
    "commercial_paper": "CommercialPaper",
    "current_maturities": (
        "LongTermDebtAndCapitalLeaseObligationsCurrent | LongTermDebtCurrent | CurrentPortionOfLongtermBorrowings"
    ),
    "current_instruments": (
        "ConvertibleDebtCurrent + ConvertibleNotesPayableCurrent + NotesPayableCurrent + SeniorNotesCurrent"
        " + LoansPayableCurrent + SecuredDebtCurrent + UnsecuredDebtCurrent + OtherLongTermDebtCurrent"
        " | NotesPayableToBankCurrent + LoansPayableToBankCurrent + NotesPayableRelatedPartiesClassifiedCurrent"
    ),
    "non_current_debt": "LongTermDebtAndCapitalLeaseObligations | LongTermDebtNoncurrent | LongtermBorrowings",
    "all_long_term_debt": "LongTermDebtAndCapitalLeaseObligationsIncludingCurrentMaturities | LongTermDebt",
    "repayments_next_year": "LongTermDebtMaturitiesRepaymentsOfPrincipalInNextTwelveMonths",
    "non_current_instruments": (
        "ConvertibleDebtNoncurrent + ConvertibleLongTermNotesPayable + LongTermNotesPayable + SeniorLongTermNotes"
        " + LongTermLoansPayable + LongTermLineOfCredit + SecuredLongTermDebt + UnsecuredLongTermDebt"
        " + OtherLongTermDebtNoncurrent"
        " | LongTermLoansFromBank + NotesPayableToBankNoncurrent + NotesPayableRelatedPartiesNoncurrent"
    ),
    # A balance sheet that does not separate current liabilities lists its debts without their maturity.
    "instruments": (
        "DebtAndCapitalLeaseObligations | SecuredDebt + UnsecuredDebt + SeniorNotes + NotesPayable + LoansPayable"
        " + ConvertibleDebt + ConvertibleNotesPayable + LineOfCredit + SubordinatedDebt"
    ),
}

# Depreciation and amortisation are the largest of the totals, or else the sum of the two charges.
SEC_DEPRECIATION_TOTALS = (
    "DepreciationDepletionAndAmortization",
    "DepreciationAndAmortization",
    "DepreciationAmortizationAndAccretionNet",
    "DepreciationAndAmortisationExpense",
    "AdjustmentsForDepreciationAndAmortisationExpense",
)
SEC_DEPRECIATION = (
    "Depreciation",
    "OtherDepreciationAndAmortization",
    "DepreciationExpense",
    "AdjustmentsForDepreciationExpense",
    "DepreciationPropertyPlantAndEquipment + DepreciationRightofuseAssets",
)
SEC_AMORTISATION = (
    "AmortizationOfIntangibleAssets | AdjustmentsForAmortisationExpense | AmortisationExpense"
    " | AmortisationIntangibleAssetsOtherThanGoodwill"
)
SEC_AMORTISED_ASSETS = "FiniteLivedIntangibleAssetsNet"
SEC_DEPRECIATION_WITH_IMPAIRMENT = (
    "DepreciationAmortisationAndImpairmentLossReversalOfImpairmentLossRecognisedInProfitOrLoss"
    " | AdjustmentsForDepreciationAndAmortisationExpenseAndImpairmentLossReversalOfImpairmentLoss*"
)

# Sales are the largest of these.
SEC_REVENUES = (
    "Revenues",
    "RevenueFromContractWithCustomerExcludingAssessedTax",
    "SalesRevenueNet",
    "SalesRevenueGoodsNet",
    "SalesRevenueServicesNet",
    "RevenueFromContractWithCustomerIncludingAssessedTax",
    "RegulatedAndUnregulatedOperatingRevenue",
    "RevenuesNetOfInterestExpense",
    "Revenue",
    "RevenueFromContractsWithCustomers",
)
