import pytest

from creditlake.config.workspace import Workspace


@pytest.mark.parametrize(("text", "size"), [("2GB", 2 * 10**9), ("1.5 GiB", 3 * 2**29), ("800mb", 8 * 10**8)])
def test_the_memory_limit_has_a_unit(bank, text, size):
    bank.configure({"memory_limit": text})
    assert Workspace.load(bank.root).settings.memory_limit == size


@pytest.mark.parametrize("value", [4, "4", "0GB", "-1GB", "much"])
def test_another_memory_limit_is_refused(bank, value):
    bank.configure({"memory_limit": value})
    bank.attempt().refused(2, "memory_limit", '"4GB"')
