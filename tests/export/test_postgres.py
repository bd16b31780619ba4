import re
from datetime import datetime

import psycopg
import pytest

from creditlake.data_lake.catalogue import TABLES
from tests.support import PASSWORD, change, loan_book


def test_tables_arrive_whole_with_keys_and_comments_and_views_keep_working(running, postgres, monkeypatch):
    monkeypatch.setenv("PG_PASSWORD", PASSWORD)
    running.configure({"postgres": {"database": postgres, "password_env": "PG_PASSWORD", "schema_name": "Risk lake"}})
    running.write("sql/views/by_grade.sql", "select grade, count(*) as n from current_scores group by all")
    running.run("2021-01-02")
    with psycopg.connect(postgres, password=PASSWORD, autocommit=True, options='-c search_path="Risk\\ lake"') as db:

        def one(sql):
            return db.execute(sql).fetchone()[0]

        def assert_copied():
            assert {name: one(f"select count(*) from {name}") for name in TABLES} == {
                n: running.table(n).height for n in TABLES
            }
            assert one("select sum(pd) from scores") == pytest.approx(running.table("scores")["pd"].sum())

        assert_copied()
        assert one("select obj_description('scores'::regclass)") == TABLES["scores"].meaning
        key = one(
            "select pg_get_constraintdef(oid) from pg_constraint "
            "where conrelid = 'current_scores'::regclass and contype = 'p'"
        )
        assert key == "PRIMARY KEY (portfolio, entity_id)"
        db.execute("create view mine as select entity_id from current_scores")

        # A table that refuses its rows, late in the transaction, leaves all the others as they were.
        odd = 'a "b", \\N\'; drop table runs; --'
        running.deliver("2021.csv", change(loan_book(2021, [1]), "id", {0: odd}))
        db.execute("alter table inputs add constraint blocked check (file <> 'in/2021.csv')")
        running.attempt("2021-01-03").refused(1, "PostgreSQL keeps its last publication", "blocked")
        assert (one("select count(*) from mine"), running.table("current_scores").height) == (1200, 1300)

        db.execute("alter table inputs drop constraint blocked")
        running.run("2021-01-04")
        assert_copied()
        assert one("select count(*) from mine") == one("select sum(n) from by_grade") == 1300
        assert db.execute("select from mine where entity_id = %s", [odd]).rowcount == 1


@pytest.fixture
def copy(running, postgres, monkeypatch, request):
    """A connection to a schema with a name of 80 bytes, which the workspace publishes to."""
    schema = request.node.name[5:25] + "è" * 30
    monkeypatch.setenv("PG_PASSWORD", PASSWORD)
    running.configure({"postgres": {"database": postgres, "password_env": "PG_PASSWORD", "schema_name": schema}})
    with psycopg.connect(postgres, password=PASSWORD, autocommit=True) as db:
        db.execute(f'set search_path = "{schema}"')
        yield db


def test_long_names_work_every_night_and_are_never_merged(running, copy):
    view, column = "v" * 70, "€" * 30
    for day in (2, 3):
        running.write(f"sql/views/{view}.sql", f'select {day} as "{column}"')
        running.run(f"2021-01-0{day}")
        assert copy.execute(f'select "{column}" from {view}').fetchall() == [(day,)]

    twin = running.write(f"sql/views/{view}2.sql", f'select 9 as "{column}"')
    running.attempt("2021-01-04").refused(1, "63 bytes", f"'{view}' and '{view}2'", "Shorten one")
    twin.unlink()
    running.write(f"sql/views/{view}.sql", f'select 1 as "{column}a", 2 as "{column}b"')
    running.attempt("2021-01-05").refused(1, "63 bytes", f"'{column}a' and '{column}b'")
    assert copy.execute(f"select * from {view}").fetchall() == [(3,)]


def test_a_column_follows_its_type_unless_a_view_holds_it(running, copy):
    running.write("sql/views/facts.sql", "select 1 as a, date '2021-01-31' as b, '7' as c, '7' as d")
    running.run("2021-01-02")
    copy.execute("create view mine as select d from facts")
    running.write("sql/views/facts.sql", "select 'x' as a, timestamp '2021-01-31 12:30' as b, 7 as c, 7 as d")
    running.run("2021-01-03")
    assert copy.execute("select * from facts").fetchall() == [("x", datetime(2021, 1, 31, 12, 30), 7, "7")]

    copy.execute("create view hers as select c from facts")
    running.write("sql/views/facts.sql", "select 'seven' as c")
    running.attempt("2021-01-04").refused(1, "'c' of facts has changed from numeric to text", "hers", "Drop that view")
    assert copy.execute("select * from hers").fetchall() == [(7,)]


def test_a_password_that_an_earlier_release_copied_is_removed(running, copy):
    running.run("2021-01-02")
    record = running.lake / "runs/000001-2021-01-01/run.json"
    record.write_text(record.read_text().replace('"configuration": "', '"configuration": "# postgres://u:Zq7/x@h\\n'))
    copy.execute("update runs set configuration = 'Zq7'; update inputs set file = 'Zq7'")
    running.run("2021-01-03")
    assert not re.search("Zq7", str([copy.execute(f"table {name}").fetchall() for name in ("runs", "inputs")]))
