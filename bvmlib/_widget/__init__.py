"""The slider: `explore`.

`sweeps` computes what is shown, `picture` draws it, and `controls` wires it to ipywidgets. Only
`explore` may be imported without ipywidgets and matplotlib.
"""
