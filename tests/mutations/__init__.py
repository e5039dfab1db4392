"""The mutants of `mutants.py`.

Each module has `ROWS` of name, file, old text and new text; and `GUARDS`, the tests that must
notice, by the mutant's name or else by its file.
"""
