"""From a user's file to z-scores: the stages that ``meta`` and ``genomics`` share.

1. ``files`` turns any file into a grid of text.
2. ``_roles`` decides what each column holds, by the headers in ``layouts.toml`` (``_layouts``).
3. ``_cells`` turns text into numbers, and notes their rounding and their faults.
4. ``_readings`` computes z by each of the ``_routes`` that the columns support.
5. ``_conventions`` tries what the table leaves unsaid, and keeps what makes the readings agree.
6. ``_choice`` gives each row its best reading.
7. ``_agreement`` checks the other readings against it. Stages 5 and 6 use its measures too.

Any stage may raise a ``TableError``, or add to the reader's ``Notes`` (``_errors``).

Glossary, for a table with the headers ``study, OR, low, high, p``:

role
    What a column holds. ``OR`` is the estimate, and ``low`` is the lower limit.
layout
    The headers and habits of one program, such as RevMan or PLINK.
route
    A formula from some roles to z. This table has two: by the interval, and by the p-value.
reading
    One route applied to the table's rows, under one convention.
convention
    What the numbers leave unsaid: that ``OR`` is a ratio, that the intervals are at 95%, and that
    the p-values are two-sided.
slack
    How far rounding may have moved a number. The slack of 0.25 is 0.005.
span
    A reading's result, with the range that the slack of its cells allows.
gap
    How far two spans are apart. It is 0 if rounding explains the difference.
"""
