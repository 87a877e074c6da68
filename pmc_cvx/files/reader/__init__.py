"""Read counts from the files that people have.

A table goes through plain stages: bytes (``source``), cells (``text``, ``workbook`` or ``parquet``,
which give ``cells`` of ``words``), the table's ``extent``, its labels (``layout`` and
``text_columns``), its numbers (``frames``), and a last look for what is not counts (``screening``).
Files of arrays take a short cut (``arrays``, ``market``, ``hdf``, ``tenx``).

Each stage guesses only where one reading is plausible, and otherwise names the option that settles
it. It obeys every option, and notes for the ``account`` all that it chooses or skips.
"""
