"""Many features across studies: ``dirrep screen``.

A feature is what one row of a results file is about: a variant, a gene or a protein.
``read_features`` goes through these stages, in this order.

1. ``_read``: which files to read, from the arguments or from a manifest. It calls the rest.
2. ``_columns``: which column plays which role, judged from each file's first rows.
3. ``_file``: each file as a compact table. ``_scores`` gives its z-scores, and ``_variants`` gives
   its names, positions and alleles in forms that can be compared.
4. ``_catalogue``: which rows of which files are the same feature.
5. ``_align``: which allele each z-score refers to.
6. ``_join``: one matrix of z-scores, with an account of every row.
7. ``_checks``: whether the studies agree with each other. These checks only warn.

A single file is a matrix of z-scores already, and ``_matrix`` reads it in place of stages 3 to 6.
Either way the result is ``Features``, in ``_features``, which also lists the reasons for which a
row can be left out. The outputs are made from it.

- ``_procedures``: the tests of all features, with control of the error rate across them.
- ``_summary``: the answer in words and small tables, as the terminal shows it.
- ``_report``: the HTML page.
- ``_plots``: its figures. Both use ``_loci``, which groups neighbouring variants.
- ``_result_tables``: the table of results, with one row per feature.
"""
