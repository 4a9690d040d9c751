"""The parts' failure rates against temperature."""

import numpy as np

from sser.board.model import Board


def rates_fit(board: Board, junction_c: np.ndarray) -> np.ndarray:
    """[part]; zero without a failure model."""
    pairs = zip(board.parts, junction_c[:, None], strict=True)
    return np.array([part.failure.rate_fit(own_c)[0] if part.failure else 0.0 for part, own_c in pairs])


def rate_table_fit(board: Board, temperatures_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[model, temperature], and each part's row. Row 0 is zero, for parts without a failure model."""
    models = {id(part.failure): part.failure for part in board.parts if part.failure}
    row_of = {key: row for row, key in enumerate(models, 1)}
    rows = [np.zeros(len(temperatures_c)), *(model.rate_fit(temperatures_c) for model in models.values())]
    return np.array(rows), np.array([row_of.get(id(part.failure), 0) for part in board.parts])
