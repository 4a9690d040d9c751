from sser.library.storage import default_library
from sser.spice.table_errors import poor_fit_notes


def test_a_library_that_fails_its_own_check_says_so():
    errors = dict(default_library().record["table_errors"])
    assert poor_fit_notes("sound", errors) == []
    (note,) = poor_fit_notes("rough", errors | {"strike_mean": {"mean_error": 1.15}})
    assert note.startswith("Do not rely on the library rough: its pulse widths are 115% from")
