"""Write the lake of the present format as a fixture: python -m tests.data_lake.lake_fixture

Do it once for each new format. The fixture of a released format is never written again.
"""

import shutil
import subprocess
import tempfile
from datetime import date
from pathlib import Path

from creditlake.data_lake.lake import FORMAT_VERSION
from creditlake.starter import simulated_firms, simulation
from tests.support import Bank, command, loan_book

AS_OF = "2021-01-01"
CONFIG = """\
# Simulated data.
memory_limit = "4MB"  # The larger portfolios are then stored in chunks.

[portfolios.loans]
id = "id"
period = "month"
target = "bad"
horizon_months = 3
models = ["logistic", "scorecard", "lda", "qda", "knn", "tree", "mlp", "adaboost", "genetic", "boosting"]
options = { boosting = { max_rounds = 20 }, adaboost = { rounds = 10 }, mlp = { layers = [4] } }
tuning = { folds = 3, max_candidates = 1 }
missing = { exact_rows = 100 }
risk = { exposure = "age" }
sources.book.path = "loans.csv"

[portfolios.firms]
kind = "corporate"
id = "firm"
period = "year"
models = ["logistic", "altman"]
sources.statements.path = "firms.csv"

[portfolios.cards]
kind = "behavioural"
id = "card_id"
period = "month"
horizon_months = 1
features = ["utilisation", "worst_arrears_3m"]
behaviour = { status = "months_late", balance = "balance", limit = "limit" }
sources.histories.path = "cards.csv"

[portfolios.countries]
kind = "sovereign"
models = ["ordinal", "logit_pd", "boosting"]
options.boosting.max_rounds = 20
missing = { method = "srmi", draws = 2 }
sources.macro = { path = "macro.csv", format = "macro_series" }
sources.ratings = { path = "actions.csv", format = "rating_actions" }
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        bank, (macro, actions) = Bank(Path(folder)), simulation.countries(range(2016, 2021), 2016, n=40)
        bank.write("creditlake.toml", CONFIG)
        files = {
            "loans": loan_book(n=30),
            "firms": simulated_firms.statements(range(2016, 2020), n=130),
            "cards": simulation.cards([date(2020, month, 28) for month in range(8, 13)], 120),
            "macro": macro,
            "actions": actions,
        }
        for name, rows in files.items():
            bank.write(f"{name}.csv", rows.write_csv())
        for day in ("2020-12-01", AS_OF):
            subprocess.run(command("run", "-w", folder, "--as-of", day), check=True)
        shutil.rmtree(bank.root / ".prefect", ignore_errors=True)
        subprocess.run(command("prune", "-w", folder, "--keep-days", 0), check=True)
        shutil.rmtree(bank.lake / "cache")
        for name in ("report.html", "creditlake.duckdb"):  # large, and any run writes them again
            (bank.lake / "published" / name).unlink()
        shutil.make_archive(
            str(Path(__file__).with_name(f"format_{FORMAT_VERSION}")), "xztar", folder, owner="root", group="root"
        )


if __name__ == "__main__":
    main()
