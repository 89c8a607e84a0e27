"""``python -m benchmarks [screen] [large] [matrix] [analyze] [book]`` prints a Markdown table."""

import sys
import tempfile
from pathlib import Path

from . import files, others

PARTS = {
    "screen": files.million,
    "large": files.ten_million,
    "matrix": others.matrix,
    "analyze": others.analyze,
    "book": others.book,
}

print("| Job | Result |\n|---|---|")
for name in sys.argv[1:] or PARTS:
    with tempfile.TemporaryDirectory() as folder:
        PARTS[name](Path(folder))
