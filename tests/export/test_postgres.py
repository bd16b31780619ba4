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
