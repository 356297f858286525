"""From a spreadsheet and a function to a verdict: what notebook 11 runs.

inputs.py and tolerance.py read the notebook's parameters. analysis.py runs the library on them,
quoted.py chooses the values to quote, and claim.py judges new points. verdict.py, cautions.py,
tables.py and pictures.py each write some of the sections that report.py lays out.
"""
