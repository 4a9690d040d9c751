"""A characterised library, on the terminal."""

from sser.library.model import Library
from sser.report.output import console, table

# Mean errors on unseen samples in Kuo, Peng and Wen, ISQED 2010.
PUBLISHED_ERRORS = {
    "strike_mean": 0.0035,
    "strike_deviation": 0.0021,
    "propagation_mean": 0.0037,
    "propagation_deviation": 0.0150,
}


def print_library(library: Library) -> None:
    out, record = console(), library.record
    out.print(
        f"{library.name}: logic cells {len(library.cells)}, kinds of stage {len(library.stages)}, "
        f"flip-flops {len(library.flip_flops)}",
        style="bold",
    )
    out.print(
        f"{record['stage_samples']:,} samples from {record['trees']:,} strikes in {record['simulator']}\n"
    )
    errors = table(
        "Table", "Unseen samples", "Mean error", "Median", "Bias", "Published", title="Pulses over 50 ps"
    )
    for name, error in record["table_errors"].items():
        errors.add_row(
            name.replace("_", " "),
            f"{error['samples']:,}",
            f"{error['mean_error']:.2%}",
            f"{error['median_error']:.2%}",
            f"{error['bias_ps']:+.2f} ps",
            f"{PUBLISHED_ERRORS[name]:.2%}",
        )
    out.print(errors)
    by_reason: dict[str, list[str]] = {}
    for name, reason in record["skipped_cells"].items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        out.print(f"Skipped, as {reason}: {', '.join(names)}")
    for note in library.notes:
        out.print(note)
