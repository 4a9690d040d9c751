"""SciPy's scrambled Sobol points, without importing scipy.stats, which takes as long as a small analysis.

The tests hold these points equal to SciPy's, bit for bit. Beyond the table, SciPy makes them itself.
"""

import numpy as np
from numpy.typing import NDArray

# The first 12 direction integers of each of the first 64 dimensions (Joe and Kuo, 2008), two to a line.
_TABLE = """
1 1 1 1 1 1 1 1 1 1 1 1                     1 3 5 15 17 51 85 255 257 771 1285 3855
1 3 3 9 29 23 71 197 209 627 1907 1369      1 3 1 5 31 29 81 147 433 149 719 3693
1 1 1 11 31 55 61 157 181 191 1291 3851     1 1 3 3 25 9 43 251 449 449 1347 323
1 3 5 13 11 37 31 227 381 143 241 3889      1 1 5 5 17 9 9 45 237 633 65 1601
1 1 5 5 5 53 53 113 113 353 1873 785        1 1 7 11 19 37 69 91 103 871 913 1009
1 1 5 1 1 27 79 35 175 695 1021 2333        1 1 1 3 11 43 75 43 425 37 1813 1317
1 3 5 5 31 35 113 51 31 133 1197 1511       1 3 3 9 7 49 33 163 483 681 2023 2129
1 1 1 15 21 21 77 157 61 371 1001 2257      1 3 1 13 27 49 35 133 331 475 1389 1707
1 1 1 15 7 5 123 103 287 321 1109 255       1 3 1 15 13 25 27 109 131 897 1687 2495
1 1 5 5 19 61 87 187 463 599 225 3331       1 3 7 11 23 15 103 65 67 327 75 2135
1 3 7 13 13 15 69 81 339 887 733 925        1 1 3 13 7 35 63 113 401 19 221 2999
1 3 5 9 1 25 53 137 331 813 193 2777        1 3 1 13 9 35 107 57 427 201 1429 1825
1 3 1 5 27 61 31 149 287 245 1945 751       1 1 5 11 19 41 61 213 5 385 655 2183
1 3 5 3 3 13 69 157 207 521 519 1551        1 1 7 13 1 19 1 181 109 779 161 117
1 3 7 5 13 19 59 247 109 861 1087 3827      1 1 3 9 25 29 41 3 471 445 803 3503
1 3 5 13 23 1 55 151 485 951 155 1481       1 3 7 3 13 59 17 43 109 629 849 359
1 3 1 3 5 53 69 255 265 463 153 3115        1 1 5 5 23 33 13 175 379 895 167 1077
1 1 7 7 1 61 123 139 403 341 825 3903       1 1 7 9 13 61 49 223 243 885 951 719
1 3 3 5 3 55 33 55 65 965 323 2377          1 3 1 15 31 13 49 245 337 1011 1137 1343
1 3 5 15 31 59 63 97 185 923 1773 679       1 3 1 11 11 11 77 249 121 715 1385 931
1 3 1 11 27 43 71 9 317 647 1621 823        1 1 7 15 21 11 81 45 437 997 1891 43
1 3 7 3 25 31 65 79 381 951 267 2743        1 3 1 1 19 11 3 205 277 111 2045 2773
1 1 5 9 19 21 29 157 253 509 185 2741       1 3 7 11 1 33 89 185 381 319 683 3983
1 3 3 3 15 9 79 71 207 989 1785 2865        1 3 7 11 15 39 119 27 407 781 1597 81
1 1 3 1 11 31 97 225 27 863 341 3923        1 1 1 3 23 43 57 177 7 843 1547 2489
1 3 7 7 17 17 37 71 443 265 1561 1905       1 3 1 5 27 63 123 213 383 177 1911 151
1 1 3 5 11 43 53 133 503 675 1057 2787      1 3 5 5 29 17 47 173 479 417 1059 4069
1 3 3 11 3 1 109 9 69 929 1507 227          1 1 1 5 17 39 23 5 343 113 881 593
1 3 1 5 25 15 31 103 499 817 819 2865       1 1 1 11 11 17 63 105 183 881 721 2161
1 1 5 11 9 29 97 231 363 745 1241 2621      1 1 5 15 19 45 41 7 383 361 473 2333
1 3 7 7 31 19 83 137 221 105 187 1215       1 1 1 3 23 15 111 223 83 201 1865 1577
1 1 5 13 31 15 55 25 161 809 985 2813       1 1 3 13 25 47 39 87 257 41 2025 2267
"""
_DIRECTIONS = np.array(_TABLE.split(), np.uint32).reshape(64, 12) << np.arange(31, 19, -1, dtype=np.uint32)
_PLACES = np.uint32(1) << np.arange(32, dtype=np.uint32)


def sobol_bits(dimensions: int, bits: int, rng: np.random.Generator) -> NDArray[np.uint32]:
    """2**bits points, as fractions of 2**32, with a linear matrix scramble and a digital shift."""
    if dimensions > len(_DIRECTIONS) or bits > _DIRECTIONS.shape[1]:
        from scipy.stats import qmc

        return (qmc.Sobol(dimensions, bits=32, rng=rng).random_base2(bits) * 2.0**32).astype(np.uint32)
    [rng] = rng.spawn(1)
    points = (rng.integers(2, size=(dimensions, 32), dtype=np.uint32) @ _PLACES)[None]
    matrices = np.tril(rng.integers(2, size=(dimensions, 32, 32), dtype=np.uint32)) | np.eye(
        32, dtype=np.uint32
    )
    rows = matrices @ _PLACES[::-1]
    directions = (np.bitwise_count(_DIRECTIONS[:dimensions, :bits, None] & rows[:, None]) & 1) @ _PLACES[::-1]
    for direction in directions.T:  # in Gray code order, each half mirrors the one before
        points = np.concatenate([points, points[::-1] ^ direction])
    return points
