"""No part of a password in creditlake.toml is shown or published. The passwords are generated."""

import copy
import json
import pickle
import random
import re
import string
import tomllib
import traceback

import pytest
import tomlkit

from creditlake.config.redaction import public_address, public_configuration
from creditlake.config.secrets import Secret
from creditlake.config.workspace import parse
from creditlake.errors import ConfigError

BASE = '[portfolios.a]\ntarget = "y"\nsources.s.path = "x.csv"\n'
PIECES = re.compile("Zq7|Xk9|Wv5")
USERS = ["risk", "ann@bank.test", "ann.lee", "BANK\\ann", "bank/ann", "ann%40bank", "ann lee", "zoë", ""]
ADDRESSES = [
    "postgresql://{user}:{password}@db.bank.test:5432/core?sslmode=require",
    "postgres://{user}:{password}@db",
    "postgresql://{user}:{password}@[::1]/core",
    "postgresql+psycopg://{user}:{password}@127.0.0.1/core",
    "https://{user}:{password}@bank.test/book.csv",
    "https://{user}:{password}@bank.test/book.csv?mail=ann@bank.test",
    "postgresql://db/core?password={password}",
    "https://bank.test/book.csv?year=2020&password={password}",
    "host=db user='{user}' password = '{password}'",
    "Server=db;Uid={user};Pwd={password};",
]


def passwords(count, seed):
    """Each has three recognisable pieces, with any other characters around them."""
    rng = random.Random(seed)
    filler = [*string.punctuation, *"/@:/@: é€0a", "5432/", "://", "%40"]
    for _ in range(count):
        parts = ["".join(rng.choices(filler, k=rng.randint(0, 2))) for _ in range(4)]
        yield rng.choice(USERS), "{}Zq7{}Xk9{}Wv5{}".format(*parts)


def configurations(address):
    """The address in each place where someone might write it."""
    source = {"url": address} if address.startswith("http") else {"database": address, "query": "select 1"}
    yield tomlkit.dumps({"portfolios": {"a": {"sources": {"s": source}}}})
    yield BASE + tomlkit.dumps({"postgres": {"database": address}})
    yield BASE + tomlkit.dumps({"postgres": {"database_env": address}})
    yield BASE + tomlkit.dumps({"notifications": {"blocks": [address]}})
    yield f"# Until May: {address}\n{BASE}"
    yield f"{BASE}# database = {json.dumps(address)}\n"


@pytest.mark.parametrize("template", ADDRESSES)
def test_a_generated_password_is_neither_published_nor_quoted_in_an_error(template):
    for user, password in passwords(25, seed=template):
        for text in configurations(template.format(user=user, password=password)):
            public = public_configuration(text)
            assert not PIECES.search(public), text
            assert tomllib.loads(public).keys() == tomllib.loads(text).keys()
            assert public_configuration(public) == public  # Otherwise every run would clean the lake again.
            try:
                parse(text)
            except ConfigError as error:
                assert not PIECES.search("".join(traceback.format_exception(error))), text


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://risk:a/b@db/core",
        "postgresql://risk:12/b@db/core",
        "postgresql://ann@bank:pw@db/core",
        "postgresql://ann%40bank:pw@db/core",
        "postgresql://db/core?pass%77ord=pw",
        "mysql://risk:a/b@db/core",
        "risk:pw@db/core",
        "https://risk:a/b@bank.test/book",
        "https://risk:/ab@bank.test/book",
        "https://risk:pw@bank.test/book",
    ],
)
def test_an_address_with_a_password_is_refused_with_the_remedy(address):
    with pytest.raises(ConfigError, match="keep the password out of this file; name an environment variable"):
        parse(next(configurations(address)))


def test_an_address_given_as_a_path_is_refused():
    with pytest.raises(ConfigError, match=r"sources\.s\.path: keep the password out"):
        parse(BASE.replace("x.csv", "sftp://risk:pw@bank.test/x.csv"))


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://risk@db:5432/core",
        "postgresql://ann%40bank@db1:5432,db2:5432/core",
        "postgresql://db:5432/core?user=ann@bank.test",
        "postgresql://risk@[::1]:5432/core",
        "postgresql:///core?host=/run/postgresql",
        "host=db port=5432 user=ann@bank",
        "C:\\data\\a@b.db",
        "sqlite:///C:/data/a@b.db",
        "https://bank.test:8443/book?mail=ann@bank.test",
        "https://bank.test/data/ESTAT:nama@flow/all?from=12:30",
        "http://127.0.0.1:8080/books@2/all.csv",
    ],
)
def test_an_address_without_a_password_is_accepted_and_published_as_written(address):
    text = next(configurations(address)) + f"# See {address}, or ask ann@bank.test\n# password_env = 'PW'\n"
    [source] = parse(text).portfolios["a"].sources.values()
    assert address in (source.database, *source.url)
    assert public_configuration(text) == text


@pytest.mark.parametrize(
    ("address", "public"),
    [
        ("https://ann@bank.test:pw@bank.test/a", "https://ann@bank.test:***@bank.test/a"),
        ("https://bank.test/a?api_key=a'b c&d&year=2020", "https://bank.test/a?api_key=***&year=2020"),
        (f"https://{'t0ken' * 6}@bank.test/a", "https://***@bank.test/a"),
    ],
)
def test_a_url_that_worked_in_the_first_release_is_still_accepted(address, public):
    assert parse(next(configurations(address))).portfolios["a"].sources["s"].url == [address]
    assert public_address(address) == public


def test_toml_escapes_do_not_disguise_an_address():
    assert "Zq7" not in public_configuration('url = """https://ann@bank\\u003aZq7\\\n  \\u0040bank.test/a"""')


def test_a_secret_cannot_be_printed_or_serialised(monkeypatch):
    monkeypatch.setenv("PW", " Zq7\n")
    secret = Secret.from_environment("PW")
    assert (secret.reveal(), f"{secret} {secret!r} {[secret]}") == ("Zq7", "*** *** [***]")
    for serialise in (pickle.dumps, json.dumps, copy.copy, vars):
        with pytest.raises(TypeError):
            serialise(secret)
    with pytest.raises(ConfigError, match=r"variable \*\*\* is not set"):
        Secret.from_environment("Zq7/Xk9!")
