"""Fixtures that the docstrings' examples need too."""

import pytest

from jaxfilt.models.laws.registry import LAWS

collect_ignore_glob = ["*conftest.py"]  # they hold no examples, and their equal names would clash as modules


@pytest.fixture(autouse=True)
def built_in_laws():
    """What one test registers is gone by the next."""
    before = dict(LAWS)
    yield
    LAWS.clear()
    LAWS.update(before)


@pytest.fixture(autouse=True)
def examples_in_an_empty_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The verbs' examples each compile something, and the physics' take no time."""
    for item in (item for item in items if isinstance(item, pytest.DoctestItem)):
        item.add_marker("quick" if "physics" in item.path.parts else "slow")
