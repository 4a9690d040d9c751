"""The library file: it comes back as it was written, and a spoilt one is refused."""

import io
import json
import zipfile
from dataclasses import is_dataclass, replace

import numpy as np
import pytest

from sser.errors import InputError
from sser.library.storage import default_library, read_library, write_library


@pytest.fixture(scope="module")
def small():
    library = default_library()
    inverter = library.cells["INV_X1"]
    cell = replace(inverter, stages=(replace(inverter.stages[0], model=0),))
    return replace(library, stages=(library.stages[inverter.stages[0].model],), cells={"INV_X1": cell})


@pytest.fixture
def path(small, tmp_path):
    write_library(small, tmp_path / "small.sserlib")
    return tmp_path / "small.sserlib"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            if content is not None:
                archive.writestr(member, content)


def on_array(change):
    def spoil(content):
        np.save(stream := io.BytesIO(), change(np.load(io.BytesIO(content))), allow_pickle=True)
        return stream.getvalue()

    return spoil


def arrays_of(stage):
    groups = [vars(stage), *(vars(part) for part in vars(stage).values() if is_dataclass(part))]
    return [table for group in groups for table in group.values() if isinstance(table, np.ndarray)]


def test_a_library_comes_back_as_it_was_and_gives_the_same_file(small, path):
    again = read_library(path)
    for name in vars(small).keys() - {"stages", "files"}:
        assert getattr(again, name) == getattr(small, name), name
    assert again.stages[0].circuit == small.stages[0].circuit
    for ours, theirs in zip(arrays_of(again.stages[0]), arrays_of(small.stages[0]), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    write_library(again, path.with_name("again"))
    assert path.with_name("again").read_bytes() == path.read_bytes()


def test_rounding_is_small_and_has_no_bias(small, path):
    stage = small.stages[0]
    loss_ps = np.random.default_rng(0).uniform(1, 9, stage.pulses.width_loss_ps.shape)
    write_library(
        replace(small, stages=(replace(stage, pulses=replace(stage.pulses, width_loss_ps=loss_ps)),)), path
    )
    error = read_library(path).stages[0].pulses.width_loss_ps / loss_ps - 1
    assert np.abs(error).max() < 0.004 and abs(error.mean()) < 1e-4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.update(format_version=3), "format version 3.*upgrade"),
        (lambda m: m.update(format_version="1"), "damaged"),
        (lambda m: m.pop("cells"), "damaged"),
        (lambda m: m.update(sigma=0), "out of range"),
        (lambda m: m["process"].update(window_ps=float("nan")), "not a number"),
        (lambda m: m["process"].update(window_ps=-100), "out of range"),
        (lambda m: m["process"].update(wire_load_ff=-1), "out of range"),
        (lambda m: m["stages"][0].update(input_count=7), "bad function"),
        (lambda m: m["cells"][0].update(transistors=float("inf")), "damaged"),
        (lambda m: m["cells"][0]["stages"][0].update(model=1), "missing stage"),
        (lambda m: m["cells"][0]["stages"][0].update(size=0), "misconnected"),
    ],
)
def test_a_spoilt_manifest_is_refused(path, change, cause):
    def spoil(content):
        change(manifest := json.loads(content))
        return json.dumps(manifest)

    rewrite(path, "manifest.json", spoil)
    with pytest.raises(InputError, match=rf"small\.sserlib: .*{cause}"):
        read_library(path)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("strike/width_ps", on_array(lambda table: table.astype(object)), "not a plain table"),
        ("strike/width_ps", on_array(lambda table: table[..., :-1].copy()), "wrong shape"),
        ("pulses/width_loss_ps", on_array(lambda table: table[:1]), "wrong shape"),
        ("edges/delay_ps", on_array(lambda table: table * np.nan), "NaN"),
        ("arc_of", on_array(lambda table: table + 1), "missing arc"),
        ("loads_ff", on_array(lambda table: table[::-1].copy()), "do not rise"),
        ("drain_area_um2", on_array(lambda table: -table), "area"),
        ("drain_area_um2", on_array(lambda table: 0 * table), "area"),
        ("recovery_mix", on_array(lambda table: 0 * table), "recover in no time"),
        ("deviation_per_slew", on_array(lambda table: table[:1]), "wrong shape"),
        ("pulse_direction", on_array(lambda table: table[:1]), "wrong shape"),
        ("hold_kohm", lambda content: content[:-4], "not a plain table"),
        ("hold_kohm", lambda content: None, "damaged"),
    ],
)
def test_a_spoilt_table_is_refused(path, name, spoil, cause):
    rewrite(path, f"0/{name}.npy", spoil)
    with pytest.raises(InputError, match=cause):
        read_library(path)


def test_a_cut_file_is_refused_and_a_flipped_bit_never_changes_a_table(small, path):
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for length in (0, 3, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            read_library(path)
    for place in [*rng.integers(len(content), size=30), *(len(content) - 1 - rng.integers(3000, size=60))]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 1 << place % 8]) + content[place + 1 :])
        try:
            stage = read_library(path).stages[0]
        except InputError:
            continue
        assert all(map(np.array_equal, arrays_of(stage), arrays_of(small.stages[0])))
