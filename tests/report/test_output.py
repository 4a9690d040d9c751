import json

import numpy as np
import pandas as pd
import pytest

from sser.formats.sheet import Column, read_sheet
from sser.report import output


def test_json_takes_numpy_values_and_refuses_nan(tmp_path, capsys):
    output.write_json("-", {"a": np.arange(2), "b": np.float32(0.5)})
    assert json.loads(capsys.readouterr().out) == {"a": [0, 1], "b": 0.5}
    (tmp_path / "r.json").write_text("kept")
    with pytest.raises(ValueError, match="not JSON compliant"):
        output.write_json(tmp_path / "r.json", {"a": float("nan")})
    assert (tmp_path / "r.json").read_text() == "kept"


def test_csv_text_stays_text_and_reads_back(tmp_path):
    names = ["=1+1", "+5V", "-x", "@a", "µ"]
    output.write_csv(tmp_path / "t.csv", pd.DataFrame({"name": names, "value": -1.5}))
    assert (tmp_path / "t.csv").read_text("utf-8").startswith("\ufeffname,value\n'=1+1,-1.5\n'+5V,-1.5\n'-x,")
    assert [row.values["name"] for row in read_sheet(tmp_path / "t.csv", [Column("name")]).rows] == names


def test_the_console_prints_markup_and_control_codes_literally(capsys):
    text = "[red]q[0][/] :smile: \x1b[2J"
    rows = output.table(text, title=text)
    rows.add_row(text)
    output.console().print(rows, text)
    assert capsys.readouterr().out.count("[red]q[0][/] :smile: \\x1b[2J") == 4
