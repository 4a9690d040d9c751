"""Writes the generated circuits into netlists/."""

from sser.files import write_text
from sser.formats.bench_writer import bench_text
from sser.netlist.generators import multiplier
from sser.resources import data_folder

if __name__ == "__main__":
    for bits in (4, 8, 16, 24):
        comments = [f"{bits} x {bits} array multiplier, p = a * b", "Written by scripts/make_netlists.py."]
        write_text(data_folder("netlists") / f"mul_{bits}.bench", bench_text(multiplier(bits), comments))
