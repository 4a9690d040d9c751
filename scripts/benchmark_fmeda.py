"""CPU time of an FMEDA with a long worksheet, step by step, beside a plain read of the same table.

python scripts/benchmark_fmeda.py [ROWS]
"""

import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import pandas as pd

from sser.fmeda.analysis import analyze_fmeda
from sser.report.output import write_json
from sser.report.workbook import write_workbook

MODES_OF_A_SUBPART = 5
MECHANISMS = 40

Value = TypeVar("Value")


def write_project(folder: Path, rows: int) -> Path:
    draw = random.Random(1)
    structure = ["Part,Sub-part,Technology,Gates"]
    worksheet = [
        "ID,Part,Sub-part,Failure mode,Distribution,Safe fraction,SPF,Mechanism,MPF,Latent mechanism"
    ]
    for subpart in range(rows // MODES_OF_A_SUBPART):
        address = f"Part {subpart // 20},Block {subpart}"
        structure.append(f"{address},mos-digital,{draw.randrange(100, 9000)}")
        for mode in range(MODES_OF_A_SUBPART):
            first, second = (f"SM{draw.randrange(MECHANISMS)}" for _ in range(2))
            shares = f"{100 / MODES_OF_A_SUBPART}%,{draw.randrange(50)}%"
            worksheet.append(f"F{len(worksheet)},{address},mode {mode},{shares},yes,{first},yes,{second}")
    register = ["ID,Coverage,Latent coverage"]
    register += [f"SM{number},{draw.choice((60, 90, 99))}%,60%" for number in range(MECHANISMS)]
    tables = {"structure": structure, "worksheet": worksheet, "mechanisms": register}
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    project = folder / "project.toml"
    project.write_text(
        'component = {name = "Large", lifetime_h = 10000}\n'
        'iec62380 = {year = 2020, mission = "motor-control", hours = "operating", junction_rise_k = 20}\n'
        'goal = [{id = "SG1", asil = "D"}]\n'
        "[tables]\n" + "".join(f'{name} = "{name}.csv"\n' for name in tables)
    )
    return project


def timed(step: Callable[[], Value]) -> tuple[Value, float]:
    start = time.process_time()
    return step(), time.process_time() - start


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        project, book = write_project(folder, rows), folder / "book.xlsx"
        seconds = {}
        result, seconds["read CSV, analyse, advise"] = timed(lambda: analyze_fmeda(project))
        _, seconds["write JSON"] = timed(lambda: write_json(folder / "result.json", result.to_dict()))
        _, seconds["write the workbook"] = timed(lambda: write_workbook(result, book))
        again, seconds["read the workbook, analyse, advise"] = timed(lambda: analyze_fmeda(book))
        _, plain = timed(lambda: pd.read_excel(book, "Worksheet"))
    assert again.goals[0].total == result.goals[0].total
    print(
        f"{len(result.worksheet):,} rows; pandas.read_excel takes {plain:.2f} s of CPU for that sheet alone"
    )
    for step, taken in seconds.items():
        print(f"{step:36}{taken:6.2f} s  {taken / plain:5.2f} x")


if __name__ == "__main__":
    main()
