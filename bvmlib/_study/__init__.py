"""From a spreadsheet and a function to a verdict: what notebook 11 runs.

inputs.py reads the notebook's parameters, and study.py runs the library on them. verdict.py,
tables.py and pictures.py each make some of the sections that report.py lays out.
"""
