"""Saved results must open in later releases, so the fields of each tag are frozen.

At a release, add the new tags and fields with ``python -m tests.results.test_stored_results``.
"""

import copy
import io
import json
import pickle
import re
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from subprocess import check_output

import pytest
from numpy.testing import assert_allclose

import adaptive_cluster as ac
from adaptive_cluster._util import storage
from tests.results.every_kind import every_kind

FROZEN = Path(__file__).parents[1] / "reference" / "stored_fields.json"


def stored_fields():
    """The fields that are written under each tag, with and without the data."""
    fields, tags = defaultdict(set), {kind: tag for tag, kind in storage.STORED.items()}

    class Recorder(pickle.Pickler):
        def reducer_override(self, value):
            if type(value) in tags:
                fields[tags[type(value)]].update((*value.__reduce_ex__(4), None)[2] or ())
            return NotImplemented

    slim = [copy.copy(res) for res in every_kind().values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for res in slim:
            res.remove_data()
    Recorder(io.BytesIO()).dump([*every_kind().values(), *slim])
    del fields["remains"]  # It holds whichever facts it is given.
    return fields


def paths_in(saved):
    """Our modules that a pickle names. Searching the bytes finds those in nested pickles too."""
    return set(re.findall(rb"adaptive_cluster\.[\w.]+", saved))


def test_a_file_names_no_module_of_ours():
    found = {name: paths_in(pickle.dumps(res)) for name, res in every_kind().items()}
    assert not any(found.values()), "Give the classes in these modules @stored_as."


def test_an_untagged_class_would_be_noticed():
    summary = every_kind()["HC1"].summary()
    assert paths_in(pickle.dumps({"nested": pickle.dumps(summary)}))


def test_stored_fields_stay_and_new_ones_have_defaults():
    frozen = json.loads(FROZEN.read_text())
    assert not set(frozen) - set(storage.STORED), "Saved results hold these tags."
    for tag, fields in stored_fields().items():
        then = set(frozen.get(tag, fields))
        assert not then - fields, f"{tag!r} no longer stores these, which needs a migration."
        lacking = [name for name in fields - then if not hasattr(storage.STORED[tag], name)]
        assert not lacking, f"Older states of {tag!r} lack these: give each a class-level default."


def test_importing_the_package_registers_every_tag():
    sources = (path.read_text("utf-8") for path in Path(ac.__file__).parent.rglob("*.py"))
    tags = [tag for text in sources for tag in re.findall(r'@stored_as\("(.+)"\)', text)]
    # In this process, other tests' imports would make up for a module that the package leaves out.
    program = "import adaptive_cluster as ac; print(*ac._util.storage.STORED)"
    assert sorted(tags) == sorted(check_output([sys.executable, "-c", program], text=True).split())


def test_a_tag_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="already belongs to Factor"):
        storage.stored_as("factor")(type("Other", (), {}))


def test_every_kind_of_result_loads_whole():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for res in every_kind().values():
            loaded = pickle.loads(pickle.dumps(res))
            assert_allclose(loaded.pvalues, res.pvalues, rtol=1e-10)
            assert (loaded.notes, loaded.clusters) == (res.notes, res.clusters)


def test_a_file_from_a_newer_release_is_refused(monkeypatch):
    res = every_kind()["HC1"]
    unknown_class = pickle.dumps(res).replace(b"formula-design", b"futures-design")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        later_format = pickle.dumps(res)
    for saved in (unknown_class, later_format):
        with pytest.raises(ValueError, match=r"newer release.*Upgrade"):
            pickle.loads(saved)


if __name__ == "__main__":
    entries = json.loads(FROZEN.read_text()) | stored_fields()
    lines = (f"  {json.dumps(tag)}: {json.dumps(sorted(entries[tag]))}" for tag in sorted(entries))
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
