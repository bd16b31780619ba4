"""What a column's name suggests about its content, in English, Italian, German, French, Spanish and Portuguese.

Every pattern is matched against `as_words(name)`. A name is only a hint, so callers also look at the values.
"""

import re
import unicodedata
from dataclasses import dataclass


def as_words(name: str) -> str:
    """Turn a name such as LoanID, loan_id or "Échéance" into lower-case words without accents."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)", " ", plain)
    return re.sub(r"[\W_]+", " ", spaced).casefold().strip()


@dataclass(frozen=True)
class Hint:
    """A test of a name. It holds if the name matches `pattern`, and does not match `unless`."""

    pattern: str
    unless: str | None = None

    def __call__(self, name: str) -> bool:
        words = as_words(name)
        return bool(re.search(self.pattern, words)) and not (self.unless and re.search(self.unless, words))


def any_word(words: str) -> str:
    """Return a pattern for any of these whole words, which are separated by spaces."""
    return rf"\b(?:{'|'.join(words.split())})\b"


# Keys

_PARTY = (
    "borrower customer cust client member obligor debtor applicant company firm issuer entity counterparty person "
    "cliente debitore azienda impresa societa kunden? schuldner firma entreprise societe emprunteur empresa deudor "
    "prestatario devedor"
)
_FACILITY = (
    "loan account acct contract facility application card listing deal mortgage prestito mutuo contratto conto pratica "
    "rapporto kredit darlehen konto vertrags? pret contrat compte dossier prestamo contrato cuenta emprestimo conta "
    "agreement credito finanziamento operacion operacao"
)
_NUMBER = "id key no nr num number nummer numero code codice codigo ref"
_REGISTER_NUMBER = (
    "ssn ndg vat cif nif dni nie nit rut ruc rfc curp cpf cnpj siren siret steuernummer lei duns cik gvkey permno"
)
_PARTY_OR_FACILITY = "|".join(f"{_PARTY} {_FACILITY}".split())
_COUNT_OR_AMOUNT = r"\b(number|num|no|numero|nr) (of|de|di)\b|^(n|num)\b.*s$|" + any_word(
    "days months years count cnt amount amt turnover sales revenue paid payable population txn transactions"
)

identifies = Hint(
    any_word(f"id uuid guid iban cusip isin {_REGISTER_NUMBER}")
    + rf"|codice fiscale|partita iva|\b(?:{_PARTY_OR_FACILITY}) ?(?:{'|'.join(_NUMBER.split())})\b"
    + rf"|{any_word(_NUMBER)}( d[eio])? (?:{_PARTY_OR_FACILITY})$",
    unless=_COUNT_OR_AMOUNT,
)
may_identify = Hint(any_word(f"{_NUMBER} reference index row"), unless=_COUNT_OR_AMOUNT)
is_row_label = Hint(r"^(rownames|unnamed|column \d+|index|row)\b|\brow$")
is_ticker = Hint(any_word("ticker symbol tic"))
is_party = Hint(rf"^(?:{'|'.join(_PARTY.split())})$")
is_party_name = Hint(
    r"^(name|nome|nom|nombre|cognome|surname|prenom|vorname|nachname|apellidos?|sobrenome|conm|denominazione)$"
    rf"|\b(?:{'|'.join(_PARTY.split())}|first|last|full|given|family|middle|legal|business|corporate|holder) ?name$"
    rf"|^(name|nome|nom|nombre)( of| d[aeiou]l?)? (?:{'|'.join(_PARTY.split())})$"
    r"|ragione sociale|raison sociale|razon social|razao social|firmenname"
)
is_of_loan = Hint(rf"\b(?:{'|'.join(_FACILITY.split())})")
is_of_lender = Hint(
    any_word(
        "branch dealer agent broker officer store merchant supplier manufacturer product region state city pincode "
        "employee employer bank servicer channel campaign sector industry filiale agenzia sucursal agence"
    )
)

# Text that describes a borrower, and says nothing that a model could use

is_contact = Hint(
    any_word(
        "address addr street email mail phone telephone tel mobile fax url website zip zipcode postcode postal city "
        "town indirizzo comune telefono cap adresse anschrift strasse plz ort telefon rue ville direccion calle ciudad "
        "endereco morada cidade cep"
    ),
    unless=any_word("state country region year month time flag has type tier size rating score rate ratio market")
    + f"|{_COUNT_OR_AMOUNT}",
)
is_free_text = Hint(
    any_word(
        "name desc description comments? notes? remarks? memo title text narrative employer descrizione commento "
        "beschreibung bemerkung kommentar commentaire descripcion comentarios? observaciones descricao observacoes"
    )
)

# Dates

_CALENDAR = (
    "date dt day period month year yr quarter qtr fy time data giorno periodo mese anno esercizio trimestre datum "
    "stichtag monat jahr quartal periode mois annee exercice fecha mes ano anio ejercicio exercicio yyyymm yyyymmdd "
    "yearmonth ym datadate fyear asof asofdate snapshot vintage cohort"
)
_REPORTING = (
    "as of at report reporting reference ref observation obs statement rating fiscal financial accounting calendar "
    "balance sheet cut off cutoff end ending monthly act id key di de du da do riferimento bilancio chiusura "
    "berichts referencia corte arrete sas"
)
has_date_word = Hint(any_word("date dt datum fecha") + r"|^data\b|\w(date|datum)$", unless=r"\b(to|since|from) date\b")
has_calendar_word = Hint(
    any_word(f"{_CALENDAR} d") + r"|\w(date|datum)$",
    unless=any_word("per income amount amt payment salary revenue sales balance"),
)
is_reporting_date = Hint(rf"^(?=.*{any_word(_CALENDAR + ' as')})(?:{any_word(f'{_CALENDAR} {_REPORTING}')} ?)+$")
_LATER_OR_OTHER_EVENT = (
    r"\b(birth|dob|born|nascita|geburt|naissance|nacimiento|nascimento|matur|matr\b|due|scadenza|fallig|echeance|vencim|expir"
    r"|end\b|clos|last|latest|next|earliest|first (credit|record)|default|chg|charge|writ|paid|pay|pymnt|settle"
    r"|hardship|recover|updat|modif|extract|load|found|incorpor|hire|employ|since|delinq|pull|passport|licen|built)"
)
is_decision_date = Hint(
    r"\b(orig|issue|approv|appl|grant|book|decision|vintage|erogaz|concess|delibera|richiesta|antrag|bewillig|octroi"
    r"|demande|otorg|solicit|aprob|aprov|contrata)",
    unless=_LATER_OR_OTHER_EVENT,
)
is_start_date = Hint(
    r"\b(disburs|fund|start|effective|creat|listing|loan|contract|auszahl|vertrag|desembols|inizio|inicio|debut)",
    unless=_LATER_OR_OTHER_EVENT,
)
is_other_date = Hint(rf"{_LATER_OR_OTHER_EVENT}|\b(open|member|customer|client|join|regist)")

# Outcomes

may_be_target = Hint(
    any_word("default defaulted bad status target outcome class label rating failed bankrupt stato esito estado statut")
)
is_grade = Hint(any_word("rating grade class classe note calificacion risk"))
is_stage = Hint(any_word("stage staging stadio stufe etapa estagio"))
looks_ahead = Hint(any_word("next within ahead future fwd forward horizon") + r"|\b\d+ ?(m|y|months?|years?)\b")
is_state = Hint(any_word("in is status state stato estado statut"))
counts_arrears = Hint(
    r"\bdpd\b|(days|months|mths) (past due|in arrears|late|overdue|delinquent|behind)|(past due|arrears|overdue"
    r"|delinquency|late) (days|months|status|bucket)|^(arrears|delinquency)$|giorni (di )?(ritardo|scaduto)"
    r"|tage (im )?verzug|jours (de )?retard|dias (de |en |em )?(mora|atraso)",
    unless=any_word("max worst ever mean avg times number num previous prior past(?!.due) hist history bureau"),
)

_BEFORE_THE_LOAN = any_word("prev previous prior past(?!.due) hist history historical bureau other within")
follows_default = Hint(
    r"recover(y|ies|ed)|charged? ?off|chg ?off|writ(e|ten) ?off|\blgd\b|loss (amount|given)|principal loss"
    r"|collection (fees?|costs?)|(date|days|months) (of|to|in) default|default (date|amount|balance)|at default"
    r"|\bsettlement\b|\bhardship\b|forbear|foreclos|\b(recuper|perdita|abschreib|recouvr|castigo)",
    unless=rf"{_BEFORE_THE_LOAN}|^(n|num|number|no|nr)\b.*offs$",  # A credit bureau counts earlier charge-offs.
)
_INSTALMENTS = (
    "rate capitale interessi importo totale raten betrag zinsen echeances mensualites capital interets montant cuotas "
    "monto importe intereses total parcelas prestacoes valor juros"
)
_PAID = r"(pagat[eio]|rimborsat[eio]|[bg]ezahlte?r?|getilgte?r?|payee?s?|remboursee?s?|pagad[ao]s?|pagas)"
follows_origination = Hint(
    r"total (pymnt|payments?|paid|repaid|rec|received|collected)\b|\b(rec|out) (prncp|int)\b|\b(pymnt|payment) plan"
    r"|(payments?|principal|interest|fees?|amount|amt|capital|instal?lments?) (received|paid|repaid|collected|made)"
    r"|(received|paid|repaid|collected) (payments?|principal|interest|fees?|amount|amt|capital|to date)"
    r"|(outstanding|remaining|unpaid|residual) (principal|capital)|(principal|capital) (outstanding|remaining)"
    r"|\b(last|latest|current|updated|refreshed) (fico|credit pull|(credit |bureau |behaviou?ral )?score)"
    r"|\b(last|next) pymnt|paid ?off|pay ?off|prepa(id|yment)|^lp\b|(debito|capitale) residuo|capitale rimborsato"
    r"|restschuld|capital restant|(saldo|capital) (pendiente|devedor|insoluto)|(valor|total) pago\b"
    r"|(months|days) since (orig|disburs|funding)"
    rf"|{any_word(_INSTALMENTS)} {_PAID}\b|\b{_PAID} {any_word(_INSTALMENTS)}",
    unless=_BEFORE_THE_LOAN + r"|prosper|prepa\w+ penalty",
)
may_follow_origination = Hint(
    r"(current|outstanding|remaining|closing) (balance|amount|upb|term)|^balance$|balance (gross|outstanding)"
    r"|\b(last|latest|next) (payment|repayment|instal?lment)|months on book|^mob$|loan age|late fees?"
    r"|(amount|amt) (past due|overdue|in arrears)|(past due|overdue|arrears) (amount|amt)"
    r"|(principal|interest|loan) balance|restructur|reschedul|modification|saldo (actual|atual|attuale)",
    unless=_BEFORE_THE_LOAN,
)

# Features

is_balance = Hint(r"^(current |closing |outstanding |account )?(balance|bal|saldo|solde|outstanding)( amount| amt)?$")
is_payment = Hint(r"^(payments?|pagamento|zahlung|paiement|pago|amount paid|paid)( amount| amt)?$")
is_limit = Hint(r"^(credit |card )?(limit|limite|fido|plafond)( bal| amount| amt)?$")
is_code = Hint(
    r"\b(code|id|type|branch|region|sector|ateco|nace|naics|sic|education|marriage|marital|purpose|codice|tipo)$"
    r"|\b(category|categoria|categorie|kategorie)( numeric)?$|^(cd|cod|code|codice|codigo|tipo) "
)
is_quantity = Hint(
    any_word(
        "n no nr nb num number count cnt total tot sum amount amt times time years? yrs? months? mths? mo days? age "
        "term terms tenor tenure duration length seniority size children dependents dependants kids members people "
        "inq inquiries enquiries delinq derog late defaults accounts acc accts credits loans cards lines trades tl "
        "rec rate pct percent percentage ratio score income balance principal limit since numero anzahl nombre anni "
        "mesi jahre monate ans mois anos meses eta alter edad idade durata laufzeit duree plazo prazo"
    )
)
is_protected = Hint(
    any_word(
        "sex sesso gender geschlecht sexe sexo genero race raza ethnicity religion marital marriage nationality "
        "nazionalita nationalite nacionalidad nacionalidade foreign disability"
    )
)
